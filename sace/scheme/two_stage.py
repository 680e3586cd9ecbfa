"""Methods that take the drift and the noise twice, with Crank–Nicolson for diffusion.

With A = M + τK/2, Crank–Nicolson is Y = 2v − u for A v = M u + b/2, where b is the load vector of
the drift and the noise. So every stage here solves with the one matrix A.
"""

import functools
import math
from dataclasses import replace

from sace.fem.boundary_data import Times
from sace.model.equation import Equation
from sace.model.expression import ZERO, Expr, U
from sace.scheme import limiter
from sace.scheme.method import Method, Mix, Orders, Stage, Terms

EXTRAPOLATION = Mix(solved=2, given=0, anchor=-1)
_DAMPED_STEPS = 4


def two_stage_method(prediction: Mix | None, result: Mix, orders: Orders) -> Method:
    """Build a method whose stages solve A v = M u + b(τ f + g δW) / 2, with the step's first u.

    The second takes f and g at the `prediction`, which is made from the first v. The `result` is
    made from the second. Both take t half-way through the step.
    """

    def stages(equation: Equation, step: float, freezes_noise: bool = False) -> list[Stage]:
        change = 0.5 * limiter.change(equation, step).later(step / 2)
        noise = 0.5 * equation.diffusion.later(step / 2)
        late, early = (ZERO, noise) if freezes_noise else (noise, ZERO)
        half = functools.partial(Stage, duration=step / 2, boundary_times=halfway(step))
        return [
            half(U + change, noise, sets_anchor=True, mix=prediction),
            half(change, late, of_anchor=Terms(U, early), mix=result),
            *(_damping_with_drift(equation, step) if equation.algebraic else damping(step)),
        ]

    return Method(
        stages=stages,
        orders=orders,
        calculus="stratonovich",
        ito_stages=functools.partial(stages, freezes_noise=True),
        kept_share=limiter.kept_share,
        stable_as=_euler,
    )


def _euler(equation: Equation, step: float) -> Expr:
    """Return Euler's step. Like it, two stages damp a mode of eigenvalue λ while −τ f′ < 2 + τλ."""
    return U + limiter.change(equation, step)


def halfway(step: float) -> Times:
    """Return the times of v's boundary data. Their mean gives Y the values at the step's end."""
    return Times(values={0: 0.5, step: 0.5}, fluxes={step / 2: step / 2})


def damping(step: float) -> list[Stage]:
    """Return the stages that filter the change since the anchor, in the first time steps.

    Crank–Nicolson multiplies a mode by 1 − 2s, where s = 1 − A⁻¹M tends to 1 for short modes: it
    flips them, and leaves them their size. These multiply the change by 1 − s²/2, in two factors,
    and so the mode by 1 − 2s + s³. That ends short modes, and keeps the order. Rannacher's half
    steps would need the noise of half a step.
    """
    root, of_change = math.sqrt(0.5), Times(values={0: -1, step: 1}, fluxes={})
    stage = Stage(U, ZERO, step / 2, boundary_times=of_change, steps=_DAMPED_STEPS)
    return [
        replace(stage, of_anchor=Terms(-1 * U, ZERO), mix=Mix(root, 1 - root, root - 1)),
        replace(stage, mix=Mix(-root, 1 + root, 1)),
    ]


def _damping_with_drift(equation: Equation, step: float) -> list[Stage]:
    """Return the same filter, whose s is that of the whole equation with its boundary data.

    The equation of an algebraic field lies partly in the drift. Without that, the filter would
    take a smooth change near the boundary for short modes, and so lower the order to about 1.4.
    """
    root, half = math.sqrt(0.5), step / 2
    stage = Stage(
        U + half * equation.drift.later(step),
        ZERO,
        half,
        of_anchor=Terms(-1 * U - half * equation.drift, ZERO),
        boundary_times=Times(values={0: -1, step: 1}, fluxes={0: -half, step: half}),
        steps=_DAMPED_STEPS,
    )
    return [replace(stage, mix=Mix(own, 1 - own, own)) for own in (root, -root)]
