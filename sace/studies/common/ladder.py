"""Coarse levels beside a reference, in time or in space, all on one Wiener path."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from sace.model import inputs
from sace.model.domain import Box, Domain, check_nested
from sace.model.inputs import Number
from sace.runtime.errors import InputError
from sace.sampling.plan import Level, Plan, on_domain
from sace.scheme.problem import Problem
from sace.studies.common.cases import Cases, describe, read_cases, reference_steps
from sace.studies.common.clock import Clock


class Meshes(NamedTuple):
    """The levels in space, as users name them."""

    cells: Sequence[int] | None
    reference_cells: int | None
    refinements: Sequence[int] | None
    reference_refinements: int | None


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
        numbers: dict[str, list[int]] = {}
        for i, rung in enumerate(self.rungs):
            numbers.setdefault(rung.case, []).append(i)
        return numbers


def _check_levels(key: str, values: Sequence[float]) -> None:
    if len(values) < 2 or len(set(values)) < len(values):
        raise InputError(key, "a convergence rate needs at least two levels, all different")


def time_ladder(
    problem: Problem, initial: Cases, steps: Sequence[Number], reference_step: Number, end: Number
) -> Ladder:
    """For each case its reference, and then the `steps` from coarse to fine."""
    key = "convergence.steps"
    cases = read_cases(problem, initial, own_steps=True)
    taus = sorted((inputs.positive(key, step) for step in inputs.listed(key, steps)), reverse=True)
    own = reference_steps(initial)
    references = {}
    for case in cases:
        given = own.get(case.state.name, reference_step)
        references[case.state.name] = inputs.positive("convergence.reference_step", given)
    clock = Clock.read(min(references.values()), end)
    _check_levels(key, taus)

    def with_step(case: Level, tau: float) -> Level:
        inputs.multiple("time.end", clock.end, tau)
        return dataclasses.replace(case, stride=inputs.multiple(key, tau, clock.step))

    levels: list[Level] = []
    rungs = []
    for case in cases:
        fine, reference = references[case.state.name], len(levels)
        levels.append(with_step(case, fine))
        for tau in taus:
            if tau <= fine:
                raise InputError(key, f"{tau:g} is not coarser than the reference step, {fine:g}")
            inputs.multiple(key, tau, fine, "the reference step")
            rungs.append(Rung(case.state.name, len(levels), reference, tau, fine))
            levels.append(with_step(case, tau))
    description = describe(
        problem,
        cases,
        time={"end": clock.end},
        convergence={"steps": taus, "reference_step": references},
    )
    return Ladder("time", levels, rungs, clock, description)


def space_ladder(
    problem: Problem, initial: Cases, step: Number, end: Number, meshes: Meshes
) -> Ladder:
    """For each case the meshes from coarse to fine, of which the last is the reference."""
    cases, clock = read_cases(problem, initial), Clock.read(step, end)
    if (meshes.cells is None) == (meshes.refinements is None):
        raise InputError("convergence", "give the levels either as cells or as refinements")
    if meshes.cells is not None:
        domains = _boxes(problem.domain, meshes)
    else:
        domains = _refinements(problem.domain, meshes)
    *coarse, fine = domains
    by_case = zip(*(on_domain(cases, domain) for domain in domains), strict=True)

    levels: list[Level] = []
    rungs = []
    for case, on_each_mesh in zip(cases, by_case, strict=True):
        first, reference = len(levels), len(levels) + len(coarse)
        levels += on_each_mesh
        for i, domain in enumerate(coarse):
            rungs.append(Rung(case.state.name, first + i, reference, domain.h, fine.h))
    description = describe(
        problem,
        cases,
        time={"step": clock.step, "end": clock.end},
        convergence={"h": [domain.h for domain in coarse], "reference_h": fine.h},
    )
    return Ladder("space", levels, rungs, clock, description)


def _boxes(domain: Domain, meshes: Meshes) -> list[Domain]:
    """The reference is the problem's own mesh, unless another is named."""
    key = "convergence.cells"
    if not isinstance(domain, Box):
        raise InputError(key, "only a box has cells per side; use refinements for a mesh")
    counts = sorted(inputs.integer(key, n, 2) for n in inputs.listed(key, meshes.cells))
    _check_levels(key, counts)
    reference = domain
    if meshes.reference_cells is not None:
        cells = inputs.integer("convergence.reference_cells", meshes.reference_cells, 2)
        reference = domain.with_cells(cells)
    coarse = [domain.with_cells(n) for n in counts]
    for level in coarse:
        check_nested(level, reference, key)
    return [*coarse, reference]


def _refinements(domain: Domain, meshes: Meshes) -> list[Domain]:
    key = "convergence.refinements"
    times = sorted(inputs.integer(key, n, 0, 20) for n in inputs.listed(key, meshes.refinements))
    _check_levels(key, times)
    finest = times[-1] + 2 if meshes.reference_refinements is None else meshes.reference_refinements
    finest = inputs.integer("convergence.reference_refinements", finest, times[-1] + 1, 24)
    return [domain.refined(n) for n in [*times, finest]]
