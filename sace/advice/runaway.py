"""Detect a path that has blown up, and name the cause.

A blow-up can stay finite, and grow slowly, so a test for NaN will not do.

A path is stopped at ten times the size beyond which the time step amplifies every state, or ten
times that of the initial or the boundary data, whichever is largest. With frozen coefficients the
factor is 1000. Where the time step amplifies nothing, the bound is 1e8 times the initial size (at
least 1), or 1e50 times for an untamed drift. Paths are checked before every output time, and at
least every 16 time steps or at each coarsest one. For λ1 a lower bound may stand in, which is 0 on
a mesh whose boundary is not Dirichlet all round.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

from sace.advice import drift
from sace.advice.frozen import first_finding, least_stable
from sace.advice.stability import can_split, critical_step, power_of_two_below, unstable_size
from sace.advice.systems import Stability
from sace.model.equation import Equation
from sace.runtime.errors import RunawayError
from sace.runtime.text import show_step
from sace.sampling.ensemble import Guard
from sace.scheme.problem import Problem


class _Advice(NamedTuple):
    safe_step: float | None
    text: str


def safe_step_sentence(step: float) -> str:
    return f"A safe time step is {show_step(step)} ({step:.6g}) or smaller."


class StabilityGuard(Guard):
    """A `Guard` whose limit follows from the stability of the time step."""

    def __init__(
        self, problem: Problem, step: float, end: float, start: float, limit: float | None = None
    ) -> None:
        super().__init__(problem, step, end, start, limit)
        self._whole, self._end = problem, end
        self._problem, self._size = least_stable(problem, end, step), max(start, 1.0)
        self._unstable = unstable_size(self._problem, step, problem.damping)
        # Diffusion may hold a solution that the coefficients of one place alone would let grow.
        margin = 10 if problem.equation.is_local else 1000
        self.limit = limit or min(self.limit, margin * max(self._size, self._unstable))

    def error(self, sample: int, time: float, state: str, reached: float) -> RunawayError:
        if self._whole.system:
            limit = Stability(self._whole, self._end).limit(self._step)
            safe = power_of_two_below(min(limit, self._step / 2) or self._step / 16)
            message = self._blew_up(sample, time, state, reached, safe_step_sentence(safe))
            return RunawayError(message, sample, time, safe)
        if not self._whole.equation.has_formulas:
            return super().error(sample, time, state, reached)
        if not math.isfinite(reached) and (gap := self._found(drift.undefined)):
            # A drift that repels u from its gap does keep it away if the step is small enough.
            also = ", or try a smaller time step" if gap.key == "drift" else ""
            where = self._where(sample, time, state, reached)
            return RunawayError(f"{where}: {gap.message}{also}.", sample, time, None)
        safe_step, advice = self._advice()
        message = self._blew_up(sample, time, state, reached, advice)
        return RunawayError(message, sample, time, safe_step)

    def _found[T](self, test: Callable[[Equation], T]) -> T | None:
        return first_finding(test, self._whole, self._end)

    def _advice(self) -> _Advice:
        danger = self._found(drift.blow_up)
        if math.isfinite(self._unstable):
            safe_step, text = self._on_the_step()
            if danger:
                text = f"The time step need not be the cause, because {danger}. Otherwise: {text}"
            elif can_split(self._whole):
                text += (
                    ' The schemes "strang" and "splitting" are stable for this drift at any time '
                    "step."
                )
            return _Advice(safe_step, text)
        if danger:
            return _Advice(None, f"The time step is not the likely cause: {danger}.")
        return _Advice(
            None,
            "The drift is stable at this time step, so no time step is known to be safe: the "
            "equation itself may grow without bound, or the noise may be too strong. Try the time "
            f"step {show_step(self._step / 16)}.",
        )

    def _on_the_step(self) -> _Advice:
        problem = self._problem
        if for_all_states := critical_step(problem, problem.damping):
            safe = power_of_two_below(min(for_all_states, self._step / 2))
            return _Advice(safe, safe_step_sentence(safe))
        lead = "No time step is safe for all values of u unless the drift is fully tamed"
        if for_the_start := critical_step(problem, problem.damping, 2 * self._size):
            safe = power_of_two_below(min(for_the_start, self._step / 2))
            text = (
                f"{lead}, so the following holds for solutions of the size of the initial "
                f"condition. {safe_step_sentence(safe)}"
            )
            return _Advice(safe, text)
        return _Advice(None, f"{lead}.")
