"""The levels that share each Wiener path, with all that is built once for them."""

import copy
import dataclasses
import functools
from collections.abc import Callable

from mpi4py import MPI

import numpy as np

from sace.backends.protocol import Backend, Runner, Setting, Use
from sace.fem import walls
from sace.fem.blocks import Blocks
from sace.fem.solvers import MASS_PREFIX, Solver
from sace.fem.space import Space
from sace.model.expression import Expr
from sace.noise.field import Field
from sace.sampling.plan import Plan
from sace.sampling.starts import Starts
from sace.scheme.calculus import VARIANCE
from sace.scheme.method import Stage
from sace.scheme.problem import Problem
from sace.scheme.variance import variance
from sace.theory.runaway import Guard
from sace.theory.singular import refuse_singular

type Step = list[tuple[Stage, Runner]]
"""The stages of a level's method."""


class Ensemble:
    """The spaces, steps, initial values and noise of a plan, on the ranks of `comm`.

    The lists `spaces`, `steps`, `initial` (in the first sample) and `guards` have an entry for each
    level. `blocks`, `fields` and `mass_solvers` have one for each distinct space that needs it.
    """

    def __init__(
        self,
        plan: Plan,
        comm: MPI.Intracomm,
        backend: Backend,
        note: Callable[[str], None],
        runaway_limit: float | None = None,
    ) -> None:
        self.plan, self.comm, self.backend = plan, comm, backend
        space_of = {domain: backend.space(plan.problem_on(domain), comm) for domain in plan.domains}
        distinct = list(space_of.values())
        self.spaces = [space_of[level.problem.domain] for level in plan.levels]
        self.blocks = {space: Blocks(space) for space in distinct}
        self.finest = distinct[-1]

        at_walls = walls.check(self.finest, np.linspace(0, plan.end, 9))
        for problem in plan.problems.values():
            refuse_singular(problem, self.finest)
        self.starts = Starts(plan, self.spaces, backend, note)
        self.initial = self.starts.first
        self.guards = []
        for level, space, start in zip(plan.levels, self.spaces, self.initial, strict=True):
            size = max(space.largest(start), at_walls)
            step = plan.step(level)
            self.guards.append(Guard(level.problem, step, plan.end, size, runaway_limit))

        self.fields = _fields(plan, distinct, backend)
        self.mass_solvers = {
            space: backend.solver(space, 0.0, MASS_PREFIX)
            for space, field in self.fields.items()
            if field.is_load
        }
        self.steps = _steps(plan, self.spaces, self.fields, backend)

    @property
    def finest_field(self) -> Field | None:
        """None without noise."""
        return self.fields.get(self.finest)

    def nodal_noise(self) -> Field:
        """The finest field, with nodal values even where the steps take its spectrum."""
        field, noise = self.fields[self.finest], self.plan.levels[0].problem.noise
        if field.is_spectrum and noise:
            return self.backend.noise(noise.fields([self.finest])[0], self.finest)
        return field

    @property
    def solver_description(self) -> str:
        return next(runner.description for stage, runner in self.steps[-1] if stage.duration)

    def only(self, level: int) -> "Ensemble":
        """For a batch that advances just this level. Its starts are still those of the whole."""
        part, own = copy.copy(self), slice(level, level + 1)
        part.plan = dataclasses.replace(self.plan, levels=self.plan.levels[own])
        part.spaces, part.steps = self.spaces[own], self.steps[own]
        part.blocks = {space: self.blocks[space] for space in part.spaces}
        part.initial, part.guards = self.initial[own], self.guards[own]
        return part

    def close(self) -> None:
        for space in self.blocks:
            space.close()


def _fields(plan: Plan, spaces: list[Space], backend: Backend) -> dict[Space, Field]:
    noise = plan.levels[0].problem.noise
    if noise is None or not any(level.problem.is_random for level in plan.levels):
        return {}
    fields = noise.fields(spaces, plan.multilevel)

    def users(space: Space) -> list[Use]:
        own = (level for level in plan.levels if level.problem.domain is space.domain)
        return [Use(level.problem, plan.step(level)) for level in own]

    pairs = zip(spaces, fields, strict=True)
    return {space: backend.noise(field, space, users(space)) for space, field in pairs}


def _steps(
    plan: Plan, spaces: list[Space], noise: dict[Space, Field], backend: Backend
) -> list[Step]:
    """Levels share their steps where they can, and steps their solvers."""

    @functools.cache
    def under(space: Space, diffusivity: Expr) -> Space:
        return space.with_diffusivity(diffusivity)

    @functools.cache
    def solver(space: Space, duration: float) -> Solver:
        return backend.solver(space, duration, "" if duration else MASS_PREFIX)

    @functools.cache
    def step(space: Space, problem: Problem, length: float) -> Step:
        own, fields = under(space, problem.equation.diffusivity), {}
        if problem.calculus.corrects:
            fields[VARIANCE] = variance(problem, own, noise[space], length, backend.mass_solver)
        setting = Setting(own, problem, functools.partial(solver, own), fields, noise.get(space))
        return [(stage, backend.runner(setting, stage)) for stage in problem.stages(length)]

    return [
        step(space, level.problem, plan.step(level))
        for level, space in zip(plan.levels, spaces, strict=True)
    ]
