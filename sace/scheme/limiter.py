"""Taming that leaves the drift exactly as it is, until a step would move u by more than its size.

A smooth factor costs accuracy at every u. This one acts only where the step is too long for the
drift anyway, and there it halves u from step to step. A source, f at u = 0, is always let through.

A system is left untamed: one field may rightly move another by more than that one's size.
"""

import math

from sace.model.equation import Equation
from sace.model.expression import GRADIENT, ONE, ZERO, Expr, U, apply, symbol


def change(equation: Equation, step: float) -> Expr:
    """Return τ f, cut off at the limit."""
    whole = step * equation.drift
    if not equation.taming_exponent or equation.is_system:
        return whole
    if equation.drift.functionals():
        return whole * kept_share(equation, step)
    bound = _bound(whole)
    return apply("max", apply("min", whole, bound), apply("neg", bound))


def kept_share(equation: Equation, step: float) -> Expr:
    if equation.is_system:
        return ONE
    whole = step * equation.drift
    if equation.drift.functionals():
        # One factor for the whole domain keeps what integrals in the drift are there to conserve.
        bound = apply("max_norm", U)
        integrals = {term: term for term in whole.functionals()}
        flat = whole.replaced(integrals | {symbol(name): ZERO for name in GRADIENT})
        up, down = (apply("abs", flat.with_u(sign * bound) - _source(flat)) for sign in (1, -1))
        size = apply("max", up, down)
    else:
        bound, size = _bound(whole), apply("abs", whole)
    return apply("if_less", bound, size, apply("/", bound, size), 1)


def _bound(whole: Expr) -> Expr:
    source = _source(whole)
    return apply("abs", U) if source == ZERO else apply("abs", U) + apply("abs", source)


def _source(whole: Expr) -> Expr:
    at_zero = whole.with_u(ZERO)
    return at_zero if all(math.isfinite(node.value) for node in at_zero.walk()) else ZERO
