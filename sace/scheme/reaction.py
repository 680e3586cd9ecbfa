"""The flow of the drift alone, point by point, which splitting methods follow whatever the step."""

import math

import numpy as np
from scipy.special import exprel

from sace.model.degrees import polynomial
from sace.model.equation import AllenCahn, Equation
from sace.model.expression import FLOWING, GRADIENT, Expr, U, apply
from sace.runtime.errors import InputError

_LARGEST_EXPONENT = 600  # so that u = 0 never gives 0 / 0


def reaction(equation: Equation, start: float, time: float) -> Expr:
    """Return what the flow of u' = f makes of u over `time`, from `start` within the step."""
    drift = equation.drift
    if equation.is_system:
        raise InputError(
            "scheme.method",
            "splitting follows the flow of a single field, so it cannot take a system. Use the "
            'scheme "midpoint" or "heun"',
        )
    if drift.functionals() or not drift.symbols().isdisjoint(GRADIENT):
        raise InputError(
            "scheme.method",
            "splitting integrates the drift at each point separately, so the drift cannot contain "
            'a derivative or an integral of u. Use the scheme "tamed" or "heun" for such a drift',
        )
    if isinstance(equation, AllenCahn):
        exponent = -min(2 * time / equation.epsilon**2, _LARGEST_EXPONENT)
        return _cubic(math.exp(exponent), -math.expm1(exponent))
    if (coefficients := polynomial(drift)) is not None:
        source, a, square, cube, *higher = np.pad(coefficients, (0, 3)).tolist()
        is_odd_cubic = not any([source, square, *higher]) and cube <= 0
        if is_odd_cubic and abs(exponent := -2 * a * time) < _LARGEST_EXPONENT:
            return _cubic(math.exp(exponent), -2 * cube * time * float(exprel(exponent)))
    rate = drift.later(start + time / 2)  # of second order, if it changes in time
    if "u" not in rate.symbols():
        return U + time * rate
    return apply("flow", rate.with_u(FLOWING), U, time)


def _cubic(decay: float, weight: float) -> Expr:
    """Return the flow of a u − b u³, under which 1/u² obeys a linear equation."""
    return U * apply("rsqrt", decay + weight * U**2)


def never_overshoots(equation: Equation, step: float) -> Expr:
    return U
