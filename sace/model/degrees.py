"""The degree of a formula: in u, in other symbols, and on a cell of the mesh."""

import numpy as np
from numpy.polynomial import polynomial as poly

from sace.model.expression import (
    COORDINATES,
    FUNCTIONALS,
    INTEGRALS,
    MAX_DEGREE,
    PLACE_AND_TIME,
    Expr,
    U,
    is_slope,
)


def polynomial(expr: Expr) -> np.ndarray | None:
    """The coefficients in u, lowest first; None if `expr` is no polynomial of modest degree."""
    if expr.is_number:
        return np.array([expr.value])
    if expr == U:
        return np.array([0.0, 1.0])
    parts = []
    for arg in expr.args:
        if (part := polynomial(arg)) is None:
            return None
        parts.append(part)
    match expr.op, parts:
        case "neg", [a]:
            result = -a
        case "+" | "-" | "*" as op, [a, b]:
            result = {"+": poly.polyadd, "-": poly.polysub, "*": poly.polymul}[op](a, b)
        case "/", [a, b] if len(b) == 1 and b[0]:
            result = a / b[0]
        case "^", [a, b] if len(b) == 1 and b[0] in range(MAX_DEGREE + 1):
            result = poly.polypow(a, int(b[0]), MAX_DEGREE)
        case _:
            return None
    return poly.polytrim(result) if len(result) <= MAX_DEGREE + 1 else None


def degree_in_u(expr: Expr) -> int | None:
    """The power of |u| like which `expr` grows at most; None if it is no polynomial in u.

    Derivatives of u count as coefficients, and an integral of a polynomial as that polynomial.
    """
    if (coefficients := polynomial(expr)) is not None:
        return len(coefficients) - 1
    if "u" not in expr.symbols():
        return 0
    degrees = [degree_in_u(arg) for arg in expr.args]
    match expr.op, degrees:
        case "integral" | "neg", [int(a)]:
            return a
        case "+" | "-", [int(a), int(b)]:
            return max(a, b)
        case "*", [int(a), int(b)]:
            return a + b
        case "/", [int(a), int(b)] if not _holds_local_u(expr.args[1]):
            return max(a - b, 0)
        case "^", [int(a), _] if expr.args[1].is_number and expr.args[1].value in range(MAX_DEGREE):
            return a * int(expr.args[1].value)
        case "if_less", [0, 0, int(a), int(b)]:
            return max(a, b)
    return None


def _holds_local_u(expr: Expr) -> bool:
    return expr == U or (expr.op not in FUNCTIONALS and any(map(_holds_local_u, expr.args)))


def is_affine(expr: Expr, names: set[str]) -> bool:
    """Whether the symbols with these `names` enter only linearly."""
    holders = [arg for arg in expr.args if arg.symbols() & names]
    is_sum = expr.op in ("+", "-", "neg", *INTEGRALS, "boundary_integral")
    is_scaled = expr.op == "*" and len(holders) == 1
    is_divided = expr.op == "/" and holders == [expr.args[0]]
    is_chosen = expr.op == "if_less" and not any(arg in holders for arg in expr.args[:2])
    if is_sum or is_scaled or is_divided or is_chosen:
        return all(is_affine(arg, names) for arg in holders)
    return not holders


def is_linear(expr: Expr) -> bool:
    """Whether `expr` is u times a function of the coordinates."""

    def fixed(node: Expr) -> bool:
        return node.symbols() <= set(COORDINATES)

    match expr.op, expr.args:
        case "+" | "-" | "neg", args:
            return all(map(is_linear, args))
        case "*", (a, b):
            return (is_linear(a) and fixed(b)) or (fixed(a) and is_linear(b))
        case "/", (a, b):
            return is_linear(a) and fixed(b)
    return expr == U


def degree_on_cell(expr: Expr, of_fields: int = 1) -> int:
    """The degree of `expr` on a cell; what is no polynomial counts as two degrees more."""
    if expr.op == "data":
        return expr.form.degree
    if expr.is_number or expr.name in PLACE_AND_TIME:
        return int(expr.name in COORDINATES)
    if not expr.args:
        return of_fields - is_slope(expr.name)
    degrees = [degree_on_cell(arg, of_fields) for arg in expr.args]
    last = expr.args[-1]
    if expr.op in ("+", "-", "neg") or not any(degrees):
        return max(degrees)
    if expr.op == "*" or (expr.op == "/" and not degrees[1]):
        return sum(degrees)
    if expr.op == "^" and last.is_number and last.value in range(MAX_DEGREE + 1):
        return degrees[0] * int(last.value)
    return max(degrees) + 2
