"""Methods that take the drift and the noise twice: at the step's start, and at a prediction."""

import functools

from sace.model.equation import Equation
from sace.model.expression import ZERO, Expr, U
from sace.scheme import limiter
from sace.scheme.crank_nicolson import damping, halfway
from sace.scheme.method import Method, Mix, Orders, Stage, Terms


def two_stage_method(prediction: Mix | None, result: Mix, orders: Orders) -> Method:
    """Each stage solves A v = M u + load(τ f + g δW) / 2, with u at the step's start.

    The second takes f and g at the `prediction`, which is made from the first v. The `result` is
    made from the second. Both take t half-way through the step.
    """

    def stages(equation: Equation, step: float, freezes_noise: bool = False) -> list[Stage]:
        change = 0.5 * limiter.change(equation, step).later(step / 2)
        noise = 0.5 * equation.diffusion.later(step / 2)
        late, early = (ZERO, noise) if freezes_noise else (noise, ZERO)
        half = functools.partial(Stage, duration=step / 2, walls=halfway(step))
        return [
            half(U + change, noise, sets_anchor=True, mix=prediction),
            half(change, late, of_anchor=Terms(U, early), mix=result),
            *damping(step),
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
    """Like Euler's step, two stages damp a mode of eigenvalue λ while −τ f′ < 2 + τλ."""
    return U + limiter.change(equation, step)
