"""The levels that share each Wiener path, with all that is built once for them."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from mpi4py import MPI

import numpy as np

from sace.fem.blocks import Blocks
from sace.fem.projection import Projector
from sace.fem.solvers import MASS_PREFIX, Solver, make_solver
from sace.fem.space import Space
from sace.model.domain import Domain
from sace.model.initial import State
from sace.noise.field import Field
from sace.scheme.assembled import AssembledStep, ImplicitStep
from sace.scheme.batched import BatchedStep
from sace.scheme.problem import Problem
from sace.scheme.stability import Guard

type Step = BatchedStep | AssembledStep | ImplicitStep


@dataclass(frozen=True)
class Level:
    """A problem, solved from `state` with steps of `stride` ticks."""

    problem: Problem
    state: State
    stride: int = 1


@dataclass(frozen=True)
class Plan:
    """Levels on a Wiener path of `ticks` increments, each over the time `tick`.

    The levels have one noise. Plans with different `stream`s are independent.
    """

    levels: list[Level]
    tick: float
    ticks: int
    seed: int
    stream: int = 0
    multilevel: bool = False

    @property
    def period(self) -> int:
        """Every so many ticks all levels have finished a step, and a path can pause."""
        return math.lcm(*(level.stride for level in self.levels))

    @property
    def node_updates(self) -> float:
        """A sample's cost."""
        return sum(self.ticks / lv.stride * lv.problem.domain.num_nodes for lv in self.levels)

    @property
    def domains(self) -> list[Domain]:
        """The distinct domains, coarse to fine."""
        distinct = dict.fromkeys(level.problem.domain for level in self.levels)
        return sorted(distinct, key=lambda domain: domain.num_nodes)


class Ensemble:
    """The spaces, steps, initial values and noise of a plan, on the ranks of `comm`.

    The lists `spaces`, `steps`, `initial` and `guards` have an entry for each level.
    """

    def __init__(
        self,
        plan: Plan,
        comm: MPI.Intracomm,
        batched: bool,
        note: Callable[[str], None],
        runaway_limit: float | None = None,
    ) -> None:
        self.plan, self.comm = plan, comm
        meshes = {domain: Space(domain, comm, batched) for domain in plan.domains}
        self.spaces = [meshes[level.problem.domain] for level in plan.levels]
        self.blocks = {space: Blocks(space) for space in meshes.values()}
        self.finest = meshes[plan.domains[-1]]

        projectors = {space: Projector(space) for space in meshes.values()}
        projectors[self.finest] = Projector(self.finest, note)
        self.initial: list[np.ndarray] = []
        self.guards: list[Guard] = []
        for level, space in zip(plan.levels, self.spaces, strict=True):
            self.initial.append(projectors[space](level.state))
            size = space.largest(self.initial[-1])
            self.guards.append(Guard(level.problem, level.stride * plan.tick, size, runaway_limit))

        self.fields: dict[Space, Field] = {}
        if any(level.problem.is_random for level in plan.levels):
            fields = plan.levels[0].problem.noise.fields(list(meshes.values()), plan.multilevel)
            self.fields = dict(zip(meshes.values(), fields, strict=True))
        self.mass_solvers = {
            space: make_solver(space, 0.0, MASS_PREFIX)
            for space, field in self.fields.items()
            if field.is_load
        }
        self.steps = self._make_steps()

    def _make_steps(self) -> list[Step]:
        solvers: dict[tuple[Space, int], Solver] = {}
        steps: dict[tuple[Problem, int], Step] = {}
        for level, space in zip(self.plan.levels, self.spaces, strict=True):
            problem, stride, step = level.problem, level.stride, level.stride * self.plan.tick
            if (problem, stride) in steps:
                continue
            if problem.implicit_part is not None:
                steps[problem, stride] = ImplicitStep(space, problem, step)
                continue
            if (space, stride) not in solvers:
                solvers[space, stride] = make_solver(space, step)
            kind = BatchedStep if space.batched else AssembledStep
            steps[problem, stride] = kind(space, problem, step, solvers[space, stride])
        return [steps[level.problem, level.stride] for level in self.plan.levels]

    def close(self) -> None:
        for space in self.blocks:
            space.close()
