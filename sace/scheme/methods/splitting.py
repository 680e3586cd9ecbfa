"""Lie splitting: the drift's own flow, which is bounded whatever the step, and then diffusion."""

from sace.model.equation import Equation
from sace.scheme.method import EULER_ORDERS, Method, Stage
from sace.scheme.reaction import never_overshoots, reaction


def stages(equation: Equation, step: float) -> list[Stage]:
    return [Stage(explicit=reaction(equation, 0, step), noise=equation.diffusion, duration=step)]


METHOD = Method(stages=stages, orders=EULER_ORDERS, calculus="ito", stable_as=never_overshoots)
