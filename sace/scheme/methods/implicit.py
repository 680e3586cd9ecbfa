"""The drift-implicit Euler scheme, which takes a Newton solve for every step of every path."""

from sace.model.equation import Equation
from sace.model.expression import Expr, U


def explicit(equation: Equation, step: float) -> Expr:
    return U


def implicit(equation: Equation) -> Expr:
    return equation.drift
