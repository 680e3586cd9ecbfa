"""The tamed scheme of Cai and Liu: the drift is explicit, and divided by √(1 + τ |u|^(2q))."""

from sace.model.equation import Equation
from sace.model.expression import Expr, U, apply


def explicit(equation: Equation, step: float) -> Expr:
    q = equation.taming_exponent
    if q == 0:
        return U + step * equation.drift
    size = (apply("abs", U) if q % 1 else U) ** (2 * q)
    return U + step * equation.drift * apply("rsqrt", 1 + step * size)
