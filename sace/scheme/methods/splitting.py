"""Splitting for Allen–Cahn: the reaction's exact flow, which is bounded whatever the step."""

import math

from sace.model.equation import AllenCahn, Equation
from sace.model.expression import Expr, U, apply
from sace.runtime.errors import InputError


def explicit(equation: Equation, step: float) -> Expr:
    if not isinstance(equation, AllenCahn):
        reason = (
            "splitting needs the exact flow of the drift, so it is for Allen–Cahn (epsilon) only"
        )
        raise InputError("scheme.method", reason)
    # Capped, so that the flow at u = 0 is never 0 / 0.
    exponent = -min(2 * step / equation.epsilon**2, 600)
    return U * apply("rsqrt", math.exp(exponent) + -math.expm1(exponent) * U**2)
