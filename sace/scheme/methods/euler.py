"""The semi-implicit Euler scheme. Under a superlinear drift its moments explode."""

from sace.model.equation import Equation
from sace.model.expression import Expr, U


def explicit(equation: Equation, step: float) -> Expr:
    return U + step * equation.drift
