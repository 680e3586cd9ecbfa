"""The tamed scheme of Cai and Liu: the drift is explicit, and divided by √(1 + τ |u/s|^(2q))."""

from sace.model.equation import Equation
from sace.model.expression import Expr, U, apply
from sace.scheme.method import EULER_ORDERS, Method, Stage


def stages(equation: Equation, step: float) -> list[Stage]:
    change = step * equation.drift
    if equation.taming_exponent > 0:
        change = change * kept_share(equation, step)
    return [Stage(explicit=U + change, noise=equation.diffusion, duration=step)]


def kept_share(equation: Equation, step: float) -> Expr:
    q, scale = equation.taming_exponent, equation.taming_scale
    # One factor for the whole domain keeps what integrals in the drift are there to conserve.
    size = apply("max_norm", U) if equation.drift.functionals() else U
    if scale != 1:
        size = (1 / scale) * size
    if not q.is_integer():  # otherwise the power is even
        size = apply("abs", size)
    return apply("rsqrt", 1 + step * size ** (2 * q))


METHOD = Method(
    stages=stages, orders=EULER_ORDERS, calculus="ito", kept_share=kept_share, is_proved=True
)
