"""Strang splitting: half the drift's flow, diffusion with the noise, and the other half.

Diffusion takes Alexander's L-stable step of second order, two solves with one matrix. With
Crank–Nicolson, which hardly damps short modes, the flow would make them grow wherever f′ > 0.
"""

import math

from sace.fem.boundary_data import Times
from sace.model.equation import Equation
from sace.model.expression import ZERO, U
from sace.scheme.method import FROZEN_NOISE, Method, Order, Orders, Stage, Terms
from sace.scheme.reaction import never_overshoots, reaction

_SHARE = 1 - math.sqrt(0.5)


def stages(equation: Equation, step: float) -> list[Stage]:
    half, part, onward = step / 2, _SHARE * step, (1 - _SHARE) / _SHARE
    noise = _SHARE * equation.diffusion.later(half)
    at_the_end, rest = Times({step: 1}, {step: part}), Terms((1 - onward) * U, noise)
    return [
        Stage(reaction(equation, 0, half), ZERO, 0.0, boundary_times=Times({0: 1}, {})),
        Stage(U, noise, part, sets_anchor=True),
        Stage(onward * U, ZERO, part, boundary_times=at_the_end, of_anchor=rest),
        Stage(reaction(equation, half, half), ZERO, 0.0, boundary_times=Times({step: 1}, {})),
    ]


METHOD = Method(
    stages=stages,
    orders=Orders(noiseless=2, additive=Order(1, 2), multiplicative=FROZEN_NOISE, at_boundary=1),
    calculus="ito",
    stable_as=never_overshoots,
)
