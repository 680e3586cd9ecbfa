"""What the two-stage methods share: half a step of diffusion, and the damping of rough starts.

With A = M + τK/2, Crank–Nicolson is Y = 2v − u for A v = M u + load/2. So every stage here solves
with the one matrix A.
"""

import math

from sace.fem.walls import Times
from sace.model.expression import ZERO, U
from sace.scheme.method import Mix, Stage, Terms

EXTRAPOLATION = Mix(solved=2, given=0, anchor=-1)
_DAMPED_STEPS = 4


def halfway(step: float) -> Times:
    """The walls of v. With the mean of the values, Y takes those at the step's end."""
    return Times(values={0: 0.5, step: 0.5}, fluxes={step / 2: step / 2})


def damping(step: float) -> list[Stage]:
    """Stages that filter the change since the anchor, in the first steps.

    Crank–Nicolson multiplies a mode by 1 − 2s, where s = 1 − A⁻¹M tends to 1 for short waves: it
    flips them, and leaves them their size. These multiply the change by 1 − s²/2, in two factors,
    and so the mode by 1 − 2s + s³. That ends short waves, and keeps the order. Rannacher's half
    steps would need the noise of half a step.
    """
    root, of_change = math.sqrt(0.5), Times(values={0: -1, step: 1}, fluxes={})
    first = Stage(
        U, ZERO, step / 2,
        walls=of_change,
        of_anchor=Terms(-1 * U, ZERO),
        mix=Mix(root, 1 - root, root - 1),
        steps=_DAMPED_STEPS,
    )  # fmt: skip
    second = Stage(
        U, ZERO, step / 2, walls=of_change, mix=Mix(-root, 1 + root, 1), steps=_DAMPED_STEPS
    )
    return [first, second]
