"""Replace the taming factor 1 / √(1 + c x), with x a power of |u|, by a series where that is exact.

The factor is close to 1, and multiplies a drift that the step has made small. So for the states
that a path dwells on, a few terms reach the rounding error. Beyond them the root is taken.
"""

import math

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

from sace.model.expression import Expr, apply, constant
from sace.scheme.problem import Problem

_MOST_TERMS = 6  # more cost as much as the root
_ROUNDING = 2.0**-53


def usual_size(problem: Problem) -> float:
    """A guess at the largest |u| that paths dwell on. Only the speed depends on it."""
    u = np.outer([1, -1], np.geomspace(0.5, 100, 120))
    grows = problem.equation.drift(u=u) / u > problem.domain.box_eigenvalue
    return 4 / 3 * float(abs(u[grows]).max(initial=0.5))


def with_series(integrand: Expr, size: float) -> Expr:
    """`integrand`, a formula in u and dW, with the shortest series that holds for |u| ≤ `size`."""
    for root in integrand.walk():
        match root:
            case Expr("rsqrt", (Expr("+", (one, Expr("*", (c, x))) | (Expr("*", (c, x)), one)),)):
                if one == constant(1) and c.value > 0 and x.op == "^" and x(u=-1.0) > 0:
                    return _shortened(integrand, root, c.value, x, size)
    return integrand


@np.errstate(all="ignore")
def _shortened(integrand: Expr, root: Expr, c: float, x: Expr, size: float) -> Expr:
    u = np.outer(size * np.geomspace(4, 1, 30), np.linspace(-1, 1, 41))
    whole, rest = (integrand.replaced({root: constant(v)})(u=u, dW=0.0) for v in (1, 0))
    shares, ends = abs(whole - rest).max(axis=1) / abs(rest).max(axis=1), x(u=u[:, -1])
    for terms in range(1, _MOST_TERMS + 1):
        # The remainder of interpolation at Chebyshev points, in the tamed term's share of the sum.
        taylor = math.comb(2 * terms + 2, terms + 1) / 4 ** (terms + 1)
        errors = 2 * taylor * c * ends * (c * ends / 4) ** terms * shares
        if len(exact := ends[(errors <= _ROUNDING) & (ends > 1e-30)]):
            break
    else:
        return integrand
    coefficients = series(c, exact[0], terms)

    def times(number: float) -> Expr:
        total = constant(number * coefficients[-1])
        for coefficient in coefficients[-2::-1]:
            total = total * x + number * coefficient
        return apply("taming", x, exact[0], total, number, c)

    # A number that multiplies the factor goes into the coefficients.
    products = (n for n in integrand.walk() if n.op == "*" and n.args[1] == root)
    multiples = {n: times(n.args[0].value) for n in products if n.args[0].is_number}
    return integrand.replaced({root: times(1.0)} | multiples)


def series(c: float, end: float, terms: int) -> list[float]:
    """The coefficients in x, lowest first. Exact at 0, so that the step's linearisation is."""
    quotient = Chebyshev.interpolate(
        lambda x: np.expm1(-np.log1p(c * x) / 2) / x, terms - 1, [0, end]
    )
    return [1.0, *quotient.convert(kind=Polynomial).coef.tolist()]
