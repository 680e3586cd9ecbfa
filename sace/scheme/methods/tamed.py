"""The tamed scheme of Cai and Liu: the drift is explicit, and divided by √(1 + τ |u/s|^(2q))."""

from sace.model.equation import Equation
from sace.model.expression import Expr, U, apply


def explicit(equation: Equation, step: float) -> Expr:
    if equation.taming_exponent == 0:
        return U + step * equation.drift
    return U + step * equation.drift * kept_share(equation, step)


def kept_share(equation: Equation, step: float) -> Expr:
    q, scale = equation.taming_exponent, equation.taming_scale
    scaled = U if scale == 1 else (1 / scale) * U
    size = apply("abs", scaled) if q % 1 else scaled
    return apply("rsqrt", 1 + step * size ** (2 * q))
