"""The semi-implicit Euler scheme. Under a superlinear drift its moments explode."""

from sace.model.equation import Equation
from sace.model.expression import U
from sace.scheme.method import EULER_ORDERS, Method, Stage


def stages(equation: Equation, step: float) -> list[Stage]:
    return [Stage(explicit=U + step * equation.drift, noise=equation.diffusion, duration=step)]


METHOD = Method(stages=stages, orders=EULER_ORDERS, calculus="ito")
