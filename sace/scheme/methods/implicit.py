"""The drift-implicit Euler scheme, which takes a Newton solve for every step of every path."""

from sace.model.equation import Equation
from sace.model.expression import U
from sace.scheme.method import EULER_ORDERS, Method, Stage


def stages(equation: Equation, step: float) -> list[Stage]:
    return [Stage(explicit=U, noise=equation.diffusion, duration=step, implicit=equation.drift)]


METHOD = Method(stages=stages, orders=EULER_ORDERS, calculus="ito")
