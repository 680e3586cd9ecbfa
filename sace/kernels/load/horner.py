"""Rearrange a formula in u for few multiplications, which are what a right-hand side costs."""

import functools
import itertools
import math
import operator

import numpy as np

from sace.model.degrees import polynomial
from sace.model.expression import Expr, U, apply, constant

_MOST_COEFFICIENTS = 6  # expanding a higher power of a sum would cancel digits


def rearranged(expr: Expr, scale: float, factor: float, unit: Expr | None = None) -> Expr:
    """Return `factor` times `expr` at `scale` * u, as a u + b, with both numbers folded in.

    The factor may have been chosen so that the term `unit` needs none. A number that merely happens
    to be 1 stays, so that the form, and with it the kernel, is the same for all values.
    """
    slopes, rest = [], []
    for coefficients, other in _terms(expr, scale):
        if unit and other == unit and math.isclose(factor * coefficients[0], 1, rel_tol=1e-15):
            rest.append(unit)
        elif coefficients[0]:
            rest.append(_times(constant(factor * coefficients[0]), other))
        if coefficients[1:].any():
            slopes.append(_polynomial_times(factor * coefficients[1:], other))
    if slopes:
        rest.insert(0, functools.reduce(operator.add, slopes) * U)
    return functools.reduce(operator.add, rest) if rest else constant(0)


def _times(a: Expr, b: Expr | None) -> Expr:
    return a if b is None else a * b


def _polynomial_times(coefficients: np.ndarray, other: Expr | None) -> Expr:
    """Multiply a polynomial by `other`, where a series can absorb the leading coefficient."""
    leading = coefficients[-1]
    if other is None or len(coefficients) == 1 or abs(leading) <= 1e-30 * abs(coefficients).max():
        return _times(_horner(coefficients), other)
    return _horner(coefficients / leading, is_monic=True) * (constant(leading) * other)


def _terms(expr: Expr, scale: float) -> list[tuple[np.ndarray, Expr | None]]:
    """Split `expr` into a sum of polynomials, each alone or times something else."""
    if (coefficients := _coefficients(expr, scale)) is not None:
        return [(coefficients, None)]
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
    """Return `expr` at `scale` * u, with every polynomial inside it in Horner's form."""
    if expr == U and scale == 1:
        return U
    if (coefficients := _coefficients(expr, scale)) is not None:
        return _horner(coefficients)
    if not expr.args:
        return expr
    return apply(expr.op, *(_within(arg, scale) for arg in expr.args))


def _horner(coefficients: np.ndarray, is_monic: bool = False) -> Expr:
    """Return the polynomial in Horner's form, skipping the powers that it lacks."""
    powers = sorted({0, len(coefficients) - 1, *np.flatnonzero(coefficients).tolist()})[::-1]
    result = constant(coefficients[-1])
    for higher, lower in itertools.pairwise(powers):
        rise = U ** (higher - lower)
        result = rise if is_monic and higher == powers[0] else result * rise
        if coefficients[lower]:
            result += coefficients[lower]
    return result
