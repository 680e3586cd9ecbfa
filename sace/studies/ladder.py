"""Coarse levels beside a reference, in time or in space, all on one Wiener path."""

import dataclasses
import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from sace.fem import lanes
from sace.fem.space import Space
from sace.fem.transfer import prolongation
from sace.model import inputs
from sace.model.domain import Box, Domain, check_nested
from sace.model.inputs import Number
from sace.runtime.errors import InputError
from sace.runtime.native import Action, lane_array
from sace.sampling.batch import Batch
from sace.sampling.ensemble import Ensemble, Level, Plan
from sace.scheme.problem import Problem
from sace.studies.setting import Cases, Clock, describe, read_cases, reference_steps


@dataclass(frozen=True)
class Rung:
    """The levels numbered `coarse` and `reference` of the plan, with their τ or h."""

    case: str
    coarse: int
    reference: int
    size: float
    reference_size: float


@dataclass(frozen=True)
class Ladder:
    """`clock` counts the finest steps of any level."""

    refines: str
    levels: list[Level]
    rungs: list[Rung]
    clock: Clock
    description: dict[str, Any]

    def plan(self, seed: int) -> Plan:
        return Plan(self.levels, self.clock.step, self.clock.steps, seed)

    def by_case(self) -> dict[str, list[int]]:
        """The numbers of each case's rungs, coarse to fine."""
        names = [rung.case for rung in self.rungs]
        return {name: [i for i, other in enumerate(names) if other == name] for name in names}


def _at_least_two[T](key: str, values: list[T]) -> list[T]:
    if len(values) < 2 or len(set(values)) < len(values):
        raise InputError(key, "a rate needs at least two levels, all different")
    return values


def time_ladder(
    problem: Problem, initial: Cases, steps: Sequence[Number], reference_step: Number, end: Number
) -> Ladder:
    cases, key = read_cases(problem, initial, own_steps=True), "convergence.steps"
    taus = sorted((inputs.positive(key, step) for step in inputs.listed(key, steps)), reverse=True)
    own = reference_steps(initial)
    references = {
        name: inputs.positive("convergence.reference_step", own.get(name, reference_step))
        for name in (case.state.name for case in cases)
    }
    clock = Clock.read(min(references.values()), end)
    levels: list[Level] = []
    rungs = []
    for case in cases:
        state, variant = case.state, case.problem
        fine, reference = references[state.name], len(levels)
        for tau in [fine, *_at_least_two(key, taus)]:
            if len(levels) > reference:
                if tau <= fine:
                    raise InputError(key, f"{tau:g} is not coarser than the reference, {fine:g}")
                inputs.multiple(key, tau, fine, "the reference step")
                rungs.append(Rung(state.name, len(levels), reference, tau, fine))
            inputs.multiple("time.end", clock.end, tau)
            levels.append(Level(variant, state, inputs.multiple(key, tau, clock.step)))
    description = describe(problem, cases) | {
        "time": {"end": clock.end},
        "convergence": {"steps": taus, "reference_step": references},
    }
    return Ladder("time", levels, rungs, clock, description)


def space_ladder(
    problem: Problem,
    initial: Cases,
    step: Number,
    end: Number,
    meshes: tuple[Sequence[int] | None, int | None, Sequence[int] | None, int | None],
) -> Ladder:
    """`meshes` is (cells, reference_cells, refinements, reference_refinements)."""
    cases, clock = read_cases(problem, initial), Clock.read(step, end)
    *coarse, fine = domains = _domains(problem.domain, *meshes)
    on = functools.cache(lambda variant, domain: dataclasses.replace(variant, domain=domain))
    levels: list[Level] = []
    rungs = []
    for case in cases:
        state, variant = case.state, case.problem
        first, reference = len(levels), len(levels) + len(coarse)
        levels += [Level(on(variant, domain), state) for domain in domains]
        rungs += [Rung(state.name, first + i, reference, d.h, fine.h) for i, d in enumerate(coarse)]
    description = describe(problem, cases) | {
        "time": {"step": clock.step, "end": clock.end},
        "convergence": {"h": [domain.h for domain in coarse], "reference_h": fine.h},
    }
    return Ladder("space", levels, rungs, clock, description)


def _domains(
    domain: Domain,
    cells: Sequence[int] | None,
    reference_cells: int | None,
    refinements: Sequence[int] | None,
    reference_refinements: int | None,
) -> list[Domain]:
    """The coarse domains, then the reference. That is the problem's own unless one is named."""
    if (cells is None) == (refinements is None):
        raise InputError("convergence", "name the levels by either cells or refinements")
    if cells is not None:
        key = "convergence.cells"
        if not isinstance(domain, Box):
            raise InputError(key, "only a box has cells per side; use refinements for a mesh")
        counts = _at_least_two(
            key, sorted(inputs.integer(key, n, 2) for n in inputs.listed(key, cells))
        )
        if reference_cells is not None:
            domain = domain.with_cells(
                inputs.integer("convergence.reference_cells", reference_cells, 2)
            )
        coarse: list[Domain] = [domain.with_cells(n) for n in counts]
        for level in coarse:
            check_nested(level, domain, key)
        return [*coarse, domain]
    key = "convergence.refinements"
    times = _at_least_two(
        key, sorted(inputs.integer(key, n, 0, 20) for n in inputs.listed(key, refinements))
    )
    finest = times[-1] + 2 if reference_refinements is None else reference_refinements
    finest = inputs.integer("convergence.reference_refinements", finest, times[-1] + 1, 24)
    return [domain.refined(n) for n in [*times, finest]]


class Distances:
    """Measures the squared L2 distance between levels, exactly, on the finer one's mesh."""

    def __init__(self, ensemble: Ensemble) -> None:
        self._spaces = ensemble.spaces
        self.prolongation = functools.cache(self._prolongation)
        self._mass = functools.cache(lambda space: lanes.folded(space.mass))
        self._work = functools.lru_cache(1)(lane_array)

    @staticmethod
    def _prolongation(coarse: Space, fine: Space) -> sparse.csr_array:
        same = coarse is fine
        return sparse.eye_array(fine.size, format="csr") if same else prolongation(coarse, fine)

    def bind(self, batch: Batch, coarse: int, fine: int, out: np.ndarray) -> list[Action]:
        space, states = self._spaces[fine], batch.states
        difference = self._work(space.size, batch.lanes)
        prolong = self.prolongation(self._spaces[coarse], space)
        return [
            lanes.bind_multiply(prolong, states[coarse], difference, minus=states[fine]),
            lanes.bind_quadratic(self._mass(space), difference, out),
            *space.bind_reduction(out),
        ]
