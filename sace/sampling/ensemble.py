"""The levels that share each Wiener path, with all that is built once for them."""

import copy
import dataclasses
import math
from collections.abc import Callable

from mpi4py import MPI

import numpy as np

from sace.backends.base import Backend
from sace.fem import boundary_data
from sace.noise.increment import Increment
from sace.runtime.errors import RunawayError
from sace.runtime.text import show_step
from sace.sampling.noises import mesh_noises
from sace.sampling.plan import Plan
from sace.sampling.starts import Starts
from sace.sampling.steps import time_steps
from sace.scheme.problem import Problem
from sace.scheme.singular import refuse_singular


class Guard:
    """The `limit` on |u| for paths that `start` within a size, and the error for crossing it.

    This guard knows nothing of the equation. `sace.advice` has a sharper one that names the cause.
    """

    def __init__(
        self, problem: Problem, step: float, end: float, start: float, limit: float | None = None
    ) -> None:
        self.start, self._step, self._is_system = start, step, problem.equation.is_system
        # A drift of linear growth may rightly carry the solution over many orders of magnitude.
        self.limit = limit or max(start, 1.0) * (1e8 if problem.equation.taming_exponent else 1e50)

    def error(self, sample: int, time: float, state: str, reached: float) -> RunawayError:
        advice = f"Try the time step {show_step(self._step / 16)}."
        return RunawayError(self._blew_up(sample, time, state, reached, advice), sample, time, None)

    def _where(self, sample: int, time: float, state: str, reached: float) -> str:
        size, name = ("a field",) * 2 if self._is_system else ("|u|", "u")
        what = (
            f"{size} reached {reached:.3g}"
            if math.isfinite(reached)
            else f"{name} is no longer finite"
        )
        return f"in sample {sample} from the initial condition {state!r}, {what} by time {time:.6g}"

    def _blew_up(self, sample: int, time: float, state: str, reached: float, advice: str) -> str:
        where = self._where(sample, time, state, reached)
        return f"the solution blew up: {where} with the time step {show_step(self._step)}. {advice}"


class Ensemble:
    """The spaces, steps, initial values and noise of a plan, on the ranks of `comm`.

    The lists `spaces`, `steps`, `initial` (in the first sample) and `guards` have an entry for each
    level. `noises` has one for each distinct space.
    """

    def __init__(
        self,
        plan: Plan,
        comm: MPI.Intracomm,
        backend: Backend,
        note: Callable[[str], None],
        guard: Callable[[Problem, float, float, float], Guard] = Guard,
    ) -> None:
        self.plan, self.comm, self.backend = plan, comm, backend
        space_of = {domain: backend.space(plan.problem_on(domain), comm) for domain in plan.domains}
        self.distinct_spaces = distinct = list(space_of.values())
        self.spaces = [space_of[level.problem.domain] for level in plan.levels]
        self.finest = distinct[-1]

        times = np.linspace(0, plan.end, 9)
        fields = self.finest.fields
        on_boundary = {name: boundary_data.check(space, times) for name, space in fields.items()}
        for problem in plan.problems.values():
            refuse_singular(problem, self.finest)
        self.starts = Starts(plan, self.spaces, backend, note)
        self.noises = mesh_noises(plan, distinct, backend)
        self.steps = time_steps(plan, self.spaces, self.noises, backend)
        self.starts.complete_by([step.at_time_0 for step in self.steps])
        self.initial = self.starts.first
        self.guards = []
        for level, space, start in zip(plan.levels, self.spaces, self.initial, strict=True):
            size = space.largest(space.fields.evolving_part(start))
            size = max(size, *(on_boundary[name] for name in fields.evolving))
            self.guards.append(guard(level.problem, plan.step(level), plan.end, size))

    @property
    def finest_increment(self) -> Increment | None:
        """The noise increment on the finest mesh, or None. Of several it is the roughest."""
        increments = (noise.increment for noise in self.noises[self.finest])
        return max(increments, key=lambda it: (it.modes is None, it.dropped or 0), default=None)

    def nodal_noise(self) -> Increment:
        """Return the finest increment, with nodal values even where the steps take its spectrum."""
        increment, noise = self.noises[self.finest][0].increment, self.plan.levels[0].problem.noise
        if increment.is_spectrum and noise:
            return self.backend.increments(noise, [self.finest])[0]
        return increment

    @property
    def solver_description(self) -> str:
        return next(runner.description for stage, runner in self.steps[-1].stages if stage.duration)

    def only(self, level: int) -> "Ensemble":
        """Return the ensemble for a batch of just this level. It keeps the whole one's `starts`."""
        part, own = copy.copy(self), slice(level, level + 1)
        part.plan = dataclasses.replace(self.plan, levels=self.plan.levels[own])
        part.spaces, part.steps = self.spaces[own], self.steps[own]
        part.distinct_spaces = part.spaces
        part.initial, part.guards = self.initial[own], self.guards[own]
        return part

    def close(self) -> None:
        for space in self.distinct_spaces:
            space.close()
