"""When a step makes large states grow, and how to tell a path that has run away.

Taming bounds the drift by a multiple of |u| / √τ, which can still throw a large state beyond its
mirror image. Diffusion divides by 1 + τλ1 at least. Where the first wins, large states grow.
"""

import math

import numpy as np

from sace.model.inputs import show_step
from sace.runtime.errors import RunawayError
from sace.scheme import drift
from sace.scheme.problem import Problem

_SIZES = np.geomspace(1e-2, 1e8, 501)


def _overshoots(problem: Problem, step: float, eigenvalue: float) -> np.ndarray:
    """For each of _SIZES, whether a state of that size, of either sign, is thrown further out."""
    u = np.array([_SIZES, -_SIZES])
    return np.any(-problem.explicit_part(step)(u=u) / u > 1 + step * eigenvalue, axis=0)


def unstable_size(problem: Problem, step: float, eigenvalue: float) -> float:
    """The size beyond which every state grows at this step; infinite if large states shrink."""
    grows = _overshoots(problem, step, eigenvalue)
    return float(_SIZES[np.flatnonzero(~grows).max(initial=-1) + 1]) if grows[-1] else math.inf


def critical_step(problem: Problem, eigenvalue: float, size: float = math.inf) -> float:
    """The step above which states up to `size` start to grow: inf if none does, 0 if all do."""

    def grows(step: float) -> bool:
        return bool(_overshoots(problem, step, eigenvalue)[size >= _SIZES].any())

    # Where the map outgrows every multiple of u, any step loses to a large enough state.
    u = np.array([[1e7, 1e8], [-1e7, -1e8]])
    near, far = np.abs(problem.explicit_part(1.0)(u=u) / u).max(axis=0)
    if math.isinf(size) and not far < 1.5 * near + 1 and grows(1.0):
        return 0.0
    unsafe = next((2.0**-n for n in range(100, -3, -1) if grows(2.0**-n)), math.inf)
    if unsafe in (math.inf, 2.0**-100):
        return math.inf if unsafe == math.inf else 0.0
    safe = unsafe / 2
    for _ in range(20):
        middle = (safe + unsafe) / 2
        safe, unsafe = (safe, middle) if grows(middle) else (middle, unsafe)
    return safe


def restless_well(problem: Problem, step: float, eigenvalue: float, size: float) -> float | None:
    """A stable state within `size` that the step overshoots by more each time, if there is one."""
    wells = drift.wells(problem.equation)
    wells = wells[abs(wells) <= size]
    nudges, explicit = 1e-4 * np.maximum(abs(wells), 1e-6), problem.explicit_part(step)
    slopes = (explicit(u=wells + nudges) - explicit(u=wells - nudges)) / (2 * nudges)
    restless = wells[-slopes > 1 + step * eigenvalue]
    return float(restless[-1]) if len(restless) else None


def power_of_two_below(step: float) -> float:
    return 2.0 ** math.floor(math.log2(step))


class Guard:
    """The bound on |u| for paths that start within `size`, and the error for crossing it.

    A run-away can stay finite, and grow slowly, so a test for NaN will not do.
    """

    def __init__(self, problem: Problem, step: float, size: float, limit: float | None) -> None:
        self._problem, self._step, self._size = problem, step, max(size, 1.0)
        self.start = size
        self._eigenvalue = problem.domain.box_eigenvalue
        self._unstable = unstable_size(problem, step, self._eigenvalue)
        # A drift of linear growth may rightly carry the solution over many orders of magnitude.
        far = 1e8 if problem.equation.taming_exponent else 1e50
        self.limit = limit or min(far * self._size, 10 * max(self._size, self._unstable))

    def error(self, sample: int, time: float, state: str, reached: float) -> RunawayError:
        what = f"|u| reached {reached:.3g}" if math.isfinite(reached) else "u is no longer finite"
        where = f"in sample {sample} from {state!r}, {what} by time {time:.6g}"
        gap = None if math.isfinite(reached) else drift.undefined(self._problem.equation)
        if gap is not None:
            key, cause = gap
            # A drift that repels u from its gap does keep it away if the step is small enough.
            also = ", or try a smaller step" if key == "drift" else ""
            return RunawayError(f"{where}: {cause}{also}.", sample, time, None)
        danger = drift.blow_up(self._problem.equation)
        if math.isinf(self._unstable):
            safe, remedy = None, self._other_causes(danger)
        elif everywhere := critical_step(self._problem, self._eigenvalue):
            safe = power_of_two_below(min(everywhere, self._step / 2))
            remedy = f"A safe step is {show_step(safe)} ({safe:.6g}) or smaller."
        else:
            bound = critical_step(self._problem, self._eigenvalue, 2 * self._size)
            safe = power_of_two_below(min(bound, self._step / 2)) if bound else None
            remedy = "No step is safe for all states unless the drift is tamed in full" + (
                f"; for states of the initial size a safe step is {show_step(safe)}."
                if safe
                else "."
            )
        if danger and math.isfinite(self._unstable):
            remedy = f"The step need not be the cause, as {danger}. Otherwise: {remedy}"
        message = f"the solution ran away: {where} with step {show_step(self._step)}. {remedy}"
        return RunawayError(message, sample, time, safe)

    def _other_causes(self, danger: str | None) -> str:
        if danger:
            return f"The step is not the likely cause: {danger}."
        return (
            "The drift is stable at this step, so no step is known to be safe: the equation itself "
            "may grow without bound, or the noise may be too strong. "
            f"Try the step {show_step(self._step / 16)}."
        )
