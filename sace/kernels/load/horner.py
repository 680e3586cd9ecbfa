"""Rearrange a formula in u so that it takes few multiplications, which are what a load costs."""

import functools
import operator

import numpy as np

from sace.model.degrees import polynomial
from sace.model.expression import Expr, U, apply, constant

_MOST_COEFFICIENTS = 6  # expanding a higher power of a sum would cancel digits


def rearranged(expr: Expr, scale: float, factor: float) -> Expr:
    """`factor` times `expr` at `scale` * u, in the form a u + b, with both numbers folded in."""
    slopes, rest = [], []
    for coefficients, other in _terms(expr, scale):
        if coefficients[0]:
            rest.append(_product(constant(factor * coefficients[0]), other))
        if coefficients[1:].any():
            slopes.append(_polynomial_times(factor * coefficients[1:], other))
    if slopes:
        rest.insert(0, functools.reduce(operator.add, slopes) * U)
    return functools.reduce(operator.add, rest) if rest else constant(0)


def _product(a: Expr, b: Expr) -> Expr:
    if a == constant(1):
        return b
    if b == constant(1):
        return a
    return a * b


def _polynomial_times(coefficients: np.ndarray, other: Expr) -> Expr:
    """The leading coefficient goes to `other`, where a series can absorb it."""
    leading = coefficients[-1]
    if other == constant(1) or abs(leading) <= 1e-30 * abs(coefficients).max():
        return _product(_horner(coefficients), other)
    return _product(_horner(coefficients / leading), _product(constant(leading), other))


def _terms(expr: Expr, scale: float) -> list[tuple[np.ndarray, Expr]]:
    """`expr` as a sum of polynomials, each times something else."""
    if (whole := _coefficients(expr, scale)) is not None:
        return [(whole, constant(1))]
    if expr.op == "+":
        return [term for arg in expr.args for term in _terms(arg, scale)]
    if expr.op == "*" and (left := _coefficients(expr.args[0], scale)) is not None:
        return [(left, _within(expr.args[1], scale))]
    return [(np.ones(1), _within(expr, scale))]


def _coefficients(expr: Expr, scale: float) -> np.ndarray | None:
    found = polynomial(expr)
    if found is None or len(found) > _MOST_COEFFICIENTS:
        return None
    return found * scale ** np.arange(len(found))


def _within(expr: Expr, scale: float) -> Expr:
    """`expr` at `scale` * u, with every polynomial inside it in Horner's form."""
    if (coefficients := _coefficients(expr, scale)) is not None:
        return _horner(coefficients)
    if not expr.args:
        return expr
    return apply(expr.op, *(_within(arg, scale) for arg in expr.args))


def _horner(coefficients: np.ndarray) -> Expr:
    degree = len(coefficients) - 1
    result = constant(coefficients[degree])
    for lower in reversed(np.flatnonzero(coefficients[:-1]).tolist()):
        result = _product(result, U ** (degree - lower)) + coefficients[lower]
        degree = lower
    return _product(result, U**degree) if degree else result
