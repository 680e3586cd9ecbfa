"""Strang splitting: half the drift's flow, Crank–Nicolson with the noise, and the other half."""

from sace.fem.walls import Times
from sace.model.equation import Equation
from sace.model.expression import ZERO, U
from sace.scheme.crank_nicolson import EXTRAPOLATION, damping, halfway
from sace.scheme.method import FROZEN_NOISE, Method, Order, Orders, Stage
from sace.scheme.reaction import never_overshoots, reaction


def stages(equation: Equation, step: float) -> list[Stage]:
    half = step / 2
    noise = 0.5 * equation.diffusion.later(half)
    return [
        Stage(reaction(equation, 0, half), ZERO, 0.0, walls=Times({0: 1}, {})),
        Stage(U, noise, half, walls=halfway(step), sets_anchor=True, mix=EXTRAPOLATION),
        *damping(step),
        Stage(reaction(equation, half, half), ZERO, 0.0, walls=Times({step: 1}, {})),
    ]


METHOD = Method(
    stages=stages,
    orders=Orders(noiseless=2, additive=Order(1, 2), multiplicative=FROZEN_NOISE),
    calculus="ito",
    stable_as=never_overshoots,
)
