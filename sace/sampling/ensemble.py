"""The levels that share each Wiener path, with all that is built once for them."""

import copy
import dataclasses
import functools
import math
from collections.abc import Callable

from mpi4py import MPI

import numpy as np

from sace.backends.base import Backend, Runner, Setting, Use
from sace.fem import boundary_data
from sace.fem.solvers import MASS_PREFIX, Solver
from sace.fem.space import Space
from sace.model.equation import Equation
from sace.model.expression import Expr
from sace.noise.increment import Increment
from sace.runtime.errors import RunawayError
from sace.runtime.text import show_step
from sace.sampling.plan import Plan
from sace.sampling.starts import Starts
from sace.scheme.calculus import VARIANCE, variance
from sace.scheme.method import Stage
from sace.scheme.problem import Problem
from sace.scheme.singular import refuse_singular

type Step = list[tuple[Stage, Runner]]
"""The stages of a level's method."""


class Guard:
    """The `limit` on |u| for paths that `start` within a size, and the error for crossing it.

    This guard knows nothing of the equation. `sace.advice` has a sharper one that names the cause.
    """

    def __init__(
        self, problem: Problem, step: float, end: float, start: float, limit: float | None = None
    ) -> None:
        self.start, self._step = start, step
        # A drift of linear growth may rightly carry the solution over many orders of magnitude.
        self.limit = limit or max(start, 1.0) * (1e8 if problem.equation.taming_exponent else 1e50)

    def error(self, sample: int, time: float, state: str, reached: float) -> RunawayError:
        advice = f"Try the time step {show_step(self._step / 16)}."
        return RunawayError(self._blew_up(sample, time, state, reached, advice), sample, time, None)

    def _where(self, sample: int, time: float, state: str, reached: float) -> str:
        what = f"|u| reached {reached:.3g}" if math.isfinite(reached) else "u is no longer finite"
        return f"in sample {sample} from the initial condition {state!r}, {what} by time {time:.6g}"

    def _blew_up(self, sample: int, time: float, state: str, reached: float, advice: str) -> str:
        where = self._where(sample, time, state, reached)
        return f"the solution blew up: {where} with the time step {show_step(self._step)}. {advice}"


class Ensemble:
    """The spaces, steps, initial values and noise of a plan, on the ranks of `comm`.

    The lists `spaces`, `steps`, `initial` (in the first sample) and `guards` have an entry for each
    level. `increments` and `mass_solvers` have one for each distinct space that needs it.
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

        on_boundary = boundary_data.check(self.finest, np.linspace(0, plan.end, 9))
        for problem in plan.problems.values():
            refuse_singular(problem, self.finest)
        self.starts = Starts(plan, self.spaces, backend, note)
        self.initial = self.starts.first
        self.guards = []
        for level, space, start in zip(plan.levels, self.spaces, self.initial, strict=True):
            size = max(space.largest(start), on_boundary)
            self.guards.append(guard(level.problem, plan.step(level), plan.end, size))

        self.increments: dict[Space, Increment] = {}
        noise = plan.levels[0].problem.noise
        if noise and any(level.problem.is_random for level in plan.levels):
            uses = [Use(level.problem, plan.step(level)) for level in plan.levels]
            found = backend.increments(noise, distinct, plan.multilevel, uses)
            self.increments = dict(zip(distinct, found, strict=True))
        self.mass_solvers = {
            space: backend.solver(space, 0.0, MASS_PREFIX)
            for space, increment in self.increments.items()
            if increment.is_load
        }
        self.steps = _steps(plan, self.spaces, self.increments, backend)

    @property
    def finest_increment(self) -> Increment | None:
        """The noise increment on the finest mesh, or None without noise."""
        return self.increments.get(self.finest)

    def nodal_noise(self) -> Increment:
        """Return the finest increment, with nodal values even where the steps take its spectrum."""
        increment, noise = self.increments[self.finest], self.plan.levels[0].problem.noise
        if increment.is_spectrum and noise:
            return self.backend.increments(noise, [self.finest])[0]
        return increment

    @property
    def solver_description(self) -> str:
        return next(runner.description for stage, runner in self.steps[-1] if stage.duration)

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


def _steps(
    plan: Plan, spaces: list[Space], noise: dict[Space, Increment], backend: Backend
) -> list[Step]:
    """Set up each level's time step. Levels share steps where they can, and steps share solvers."""

    @functools.cache
    def under(space: Space, diffusivity: Expr) -> Space:
        return space.with_diffusivity(diffusivity)

    @functools.cache
    def solvers(space: Space, own_operator: Equation | None) -> dict[float, Solver]:
        return {}

    @functools.cache
    def step(space: Space, problem: Problem, length: float) -> Step:
        own, fields = under(space, problem.equation.diffusivity), {}
        if problem.calculus.corrects:
            fields[VARIANCE] = variance(
                problem.equation, problem.calculus, own, noise[space], length, backend.mass_solver
            )
        shared = solvers(own, None if problem.equation.has_formulas else problem.equation)
        setting = Setting(own, problem, shared, fields, noise.get(space))
        return [(stage, backend.runner(setting, stage)) for stage in problem.stages(length)]

    return [
        step(space, level.problem, plan.step(level))
        for level, space in zip(plan.levels, spaces, strict=True)
    ]
