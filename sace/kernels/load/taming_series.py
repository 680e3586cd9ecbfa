"""Replace the taming factor 1 / √(1 + c x), with x a power of |u|, by a series where that is exact.

The factor is close to 1, and multiplies a drift that the step has made small. So for the values
that a path dwells on, a few terms reach the rounding error. Beyond them the root is taken.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

from sace.model.expression import Expr, apply, constant

_MOST_TERMS = 6  # more cost as much as the root
_ROUNDING = 2.0**-53


class _TamingFactor(NamedTuple):
    """A taming factor, 1 / √(1 + c x)."""

    node: Expr
    c: float
    x: Expr


def with_series(integrand: Expr, size: float) -> Expr:
    """Return `integrand` with the shortest series that holds for |u| ≤ `size`, if any does."""
    factor = _find_factor(integrand)
    if factor is None:
        return integrand
    terms, end = _shortest_series(integrand, factor, size) or (0, 0.0)
    coefficients = np.zeros(_MOST_TERMS + 1)  # padded, so that the kernel is the same for any terms
    if terms:
        coefficients[: terms + 1] = series(factor.c, end, terms)

    def times(number: float) -> Expr:
        return apply("taming", factor.x, number, factor.c, end, terms, *number * coefficients)

    replacements = {factor.node: times(1.0)}
    for node in integrand.walk():
        # A number that multiplies the factor goes into the coefficients.
        if node.op == "*" and node.args[0].is_number and node.args[1] == factor.node:
            replacements[node] = times(node.args[0].value)
    return integrand.replaced(replacements)


def _find_factor(integrand: Expr) -> _TamingFactor | None:
    for node in integrand.walk():
        if node.op != "rsqrt" or node.args[0].op != "+":
            continue
        one, product = node.args[0].args
        if product == constant(1):
            one, product = product, one
        if one == constant(1) and product.op == "*":
            c, x = product.args
            is_power_of_u = x.op == "^" and x.symbols() == {"u"}
            if c.value > 0 and is_power_of_u and x(u=-1.0) > 0:  # an even one
                return _TamingFactor(node, c.value, x)
    return None


@np.errstate(all="ignore")
def _shortest_series(
    integrand: Expr, factor: _TamingFactor, size: float
) -> tuple[int, float] | None:
    """The fewest terms that are exact to rounding up to `size`, and the x up to which they are."""
    # Each row of u spans a range on which the series might hold, the widest first.
    u = np.outer(size * np.geomspace(4, 1, 30), np.linspace(-1, 1, 41))
    ends = factor.x(u=u[:, -1])
    drift_shares = np.ones(len(u))  # where coefficients enter, the factor itself must be exact
    if integrand.symbols() <= {"u", "dW"}:
        untamed = integrand.replaced({factor.node: constant(1)})(u=u, dW=0.0)
        without_drift = integrand.replaced({factor.node: constant(0)})(u=u, dW=0.0)
        drift_shares = abs(untamed - without_drift).max(axis=1) / abs(without_drift).max(axis=1)
    for terms in range(1, _MOST_TERMS + 1):
        # The remainder of interpolation at Chebyshev points, in the tamed term's share of the sum.
        taylor = math.comb(2 * terms + 2, terms + 1) / 4 ** (terms + 1)
        errors = 2 * taylor * factor.c * ends * (factor.c * ends / 4) ** terms * drift_shares
        exact_ends = ends[(errors <= _ROUNDING) & (ends > 1e-30)]
        if len(exact_ends):
            return terms, exact_ends[0]
    return None


def series(c: float, end: float, terms: int) -> list[float]:
    """Return the coefficients, lowest first. Exactness at 0 keeps the step's linearisation."""
    quotient = Chebyshev.interpolate(
        lambda x: np.expm1(-np.log1p(c * x) / 2) / x, terms - 1, [0, end]
    )
    return [1.0, *quotient.convert(kind=Polynomial).coef.tolist()]
