"""Splitting for Allen–Cahn: the reaction's exact flow, which is bounded whatever the step."""

import math

from sace.model.equation import AllenCahn, Equation
from sace.model.expression import Expr, U, apply
from sace.runtime.errors import InputError
from sace.scheme.method import EULER_ORDERS, Method, Stage


def stages(equation: Equation, step: float) -> list[Stage]:
    if not isinstance(equation, AllenCahn):
        raise InputError(
            "scheme.method",
            "splitting needs the exact flow of the drift, so it is for Allen–Cahn (epsilon) only",
        )
    return [Stage(explicit=_flow(equation.epsilon, step), noise=equation.diffusion, duration=step)]


def _flow(epsilon: float, time: float) -> Expr:
    """u / √(a + (1 − a) u²) with a = exp(−2t / ε²), which solves u' = (u − u³) / ε²."""
    exponent = -min(2 * time / epsilon**2, 600)  # capped, so that u = 0 never gives 0 / 0
    a, one_less_a = math.exp(exponent), -math.expm1(exponent)
    return U * apply("rsqrt", a + one_less_a * U**2)


METHOD = Method(stages=stages, orders=EULER_ORDERS, calculus="ito")
