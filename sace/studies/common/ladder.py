"""Coarse levels beside a reference, in time or in space, all on one Wiener path."""

import dataclasses
import functools
import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from sace.model import inputs
from sace.model.domain import Box, Domain, check_nested
from sace.model.expression import Expr
from sace.model.inputs import Number
from sace.runtime.errors import InputError
from sace.sampling.plan import Level, Plan, on_domain
from sace.scheme.own import Scheme, name_of
from sace.scheme.problem import Problem
from sace.scheme.spaces import AS_SPECTRAL
from sace.studies.common.cases import Cases, describe, read_cases, reference_steps
from sace.studies.common.clock import Clock


class Meshes(NamedTuple):
    """The levels in space, as users name them."""

    cells: Sequence[int] | None
    reference_cells: int | None
    refinements: Sequence[int] | None
    reference_refinements: int | None


type Exact = dict[str, Expr]
"""An exact solution, by field."""


class Comparison(NamedTuple):
    """What the levels are measured against. By default each scheme has its own fine solution."""

    schemes: Sequence[Scheme] = ()
    """Those that take the place of the problem's own, if any."""
    reference_scheme: Scheme | None = None
    exact: Exact | None = None
    reference_space: str | None = None

    def describe(self, problem: Problem) -> dict[str, Any]:
        """Return the keys of the [convergence] table. Those that are not set are left out."""

        def described(scheme: Scheme) -> object:
            return (
                scheme
                if isinstance(scheme, str)
                else dataclasses.replace(problem, scheme=scheme).describe()["scheme"]
            )

        exact = {name: str(formula) for name, formula in (self.exact or {}).items()}
        keys = {
            "schemes": list(map(described, self.schemes)),
            "reference_scheme": self.reference_scheme and described(self.reference_scheme),
            "reference_space": self.reference_space,
            "exact": exact if problem.system else exact.get("u"),
        }
        return {key: value for key, value in keys.items() if value}


_ALONE = Comparison()


@dataclass(frozen=True)
class Rung:
    """The levels numbered `coarse` and `reference` of the plan, with their τ or h.

    Against an exact solution a level is its own `reference`, whose size is 0. The `scheme` is named
    only where several are listed.
    """

    case: str
    coarse: int
    reference: int
    size: float
    reference_size: float
    scheme: str | None = None

    @property
    def labels(self) -> dict[str, str]:
        """The columns that tell its curve from the others in a table."""
        return {"initial": self.case} | ({"scheme": self.scheme} if self.scheme else {})

    @property
    def curve(self) -> str:
        return curve_name(self.labels)


def curve_name(row: Mapping[str, Any]) -> str:
    return ", ".join(str(row[column]) for column in ("initial", "scheme") if column in row)


@dataclass(frozen=True)
class Ladder:
    """`clock` counts the finest steps of any level."""

    refines: str
    levels: list[Level]
    rungs: list[Rung]
    clock: Clock
    description: dict[str, Any]
    comparison: Comparison

    def plan(self, seed: int) -> Plan:
        return Plan(self.levels, self.clock.step, self.clock.steps, seed)

    def declares_orders(self, curve: str) -> bool:
        """Return whether an order is expected of this curve. A user's scheme need not state one."""
        level = self.levels[self.rungs[self.by_case()[curve][0]].coarse]
        if self.refines == "space":
            return not level.problem.is_spectral
        return level.problem.method.orders is not None

    def by_case(self) -> dict[str, list[int]]:
        """Return the numbers of each curve's rungs, coarse to fine."""
        numbers: dict[str, list[int]] = {}
        for i, rung in enumerate(self.rungs):
            numbers.setdefault(rung.curve, []).append(i)
        return numbers


def _check_levels(key: str, values: Sequence[float]) -> None:
    if len(values) < 2 or len(set(values)) < len(values):
        raise InputError(key, "a convergence rate needs at least two levels, all different")


class _Sized(NamedTuple):
    level: Level
    size: float


class _Builder:
    """Collects the levels and the rungs, one case at a time."""

    def __init__(self, comparison: Comparison) -> None:
        self._comparison = comparison
        self.levels: list[Level] = []
        self.rungs: list[Rung] = []
        # Levels that share a problem go on sharing one, and so share their kernels.
        self._changed = functools.cache(dataclasses.replace)

    def _add(self, level: Level, scheme: Scheme | None, space: str | None = None) -> int:
        changes = dict(AS_SPECTRAL) if space not in (None, level.problem.space) else {}
        if scheme is not None and scheme != level.problem.scheme:
            changes["scheme"] = scheme
        if changes:
            level = dataclasses.replace(level, problem=self._changed(level.problem, **changes))
        self.levels.append(level)
        return len(self.levels) - 1

    def add(self, coarse: list[_Sized], fine: _Sized | None, is_fine_first: bool) -> None:
        """Checkpoints rely on the order of the levels, which differs between time and space."""
        schemes: Sequence[Scheme | None] = self._comparison.schemes or [None]
        reference = self._comparison.reference_scheme, self._comparison.reference_space
        common = len(self.levels) + (0 if is_fine_first else len(schemes) * len(coarse))
        if fine and is_fine_first:
            self._add(fine.level, *reference)
        for scheme, (level, size) in itertools.product(schemes, coarse):
            number, name = self._add(level, scheme), name_of(scheme) if scheme else None
            against = (common, size, fine.size) if fine else (number, size, 0.0)
            self.rungs.append(Rung(level.state.name, number, *against, name))
        if fine and not is_fine_first:
            self._add(fine.level, *reference)


def time_ladder(
    problem: Problem,
    initial: Cases,
    steps: Sequence[Number],
    reference_step: Number | None,
    end: Number,
    comparison: Comparison = _ALONE,
) -> Ladder:
    """Return for each case its reference, and then the `steps` from coarse to fine."""
    key = "convergence.steps"
    cases = read_cases(problem, initial, own_steps=True)
    taus = sorted((inputs.positive(key, step) for step in inputs.listed(key, steps)), reverse=True)
    _check_levels(key, taus)
    given: dict[str, Number | None] = dict.fromkeys(
        (case.state.name for case in cases), reference_step
    )
    given |= reference_steps(initial, problem)
    if comparison.exact:
        _refuse_reference("reference_step", *given.values())
        references, length = {}, inputs.positive("time.end", end)
        ticks = math.lcm(*(inputs.multiple("time.end", length, tau) for tau in taus))
        clock = Clock.read(length / ticks, end)
    else:
        if None in given.values():
            raise InputError(
                "convergence.reference_step", "is missing; give it, or an exact solution"
            )
        references = {
            name: inputs.positive("convergence.reference_step", step)
            for name, step in given.items()
        }
        clock = Clock.read(min(references.values()), end)

    def with_step(case: Level, tau: float) -> _Sized:
        inputs.multiple("time.end", clock.end, tau)
        return _Sized(dataclasses.replace(case, stride=inputs.multiple(key, tau, clock.step)), tau)

    builder = _Builder(comparison)
    for case in cases:
        fine = with_step(case, references[case.state.name]) if references else None
        if fine:
            _check_coarser(taus, fine.size)
        builder.add([with_step(case, tau) for tau in taus], fine, is_fine_first=True)
    keys = {"steps": taus, "reference_step": references} | comparison.describe(problem)
    description = describe(problem, cases, time={"end": clock.end}, convergence=keys)
    return Ladder("time", builder.levels, builder.rungs, clock, description, comparison)


def space_ladder(
    problem: Problem,
    initial: Cases,
    step: Number,
    end: Number,
    meshes: Meshes,
    comparison: Comparison = _ALONE,
) -> Ladder:
    """Return for each case the meshes from coarse to fine, and then the reference."""
    cases, clock = read_cases(problem, initial), Clock.read(step, end)
    if (meshes.cells is None) == (meshes.refinements is None):
        raise InputError("convergence", "give the levels either as cells or as refinements")
    if comparison.exact:
        _refuse_reference("reference_cells", meshes.reference_cells)
        _refuse_reference("reference_refinements", meshes.reference_refinements)
    *coarse, fine = (_refinements if meshes.cells is None else _boxes)(problem.domain, meshes)
    for domain in () if comparison.exact else coarse:
        if not problem.is_spectral or domain.num_nodes >= fine.num_nodes:
            check_nested(domain, fine, "convergence.cells")
    domains = coarse if comparison.exact else [*coarse, fine]

    builder = _Builder(comparison)
    for levels in zip(*(on_domain(cases, domain) for domain in domains), strict=True):
        sized = [_Sized(level, level.problem.domain.h) for level in levels]
        builder.add(
            sized[: len(coarse)], None if comparison.exact else sized[-1], is_fine_first=False
        )
    keys = {
        "h": [domain.h for domain in coarse],
        "reference_h": None if comparison.exact else fine.h,
    }
    time = {"step": clock.step, "end": clock.end}
    description = describe(
        problem, cases, time=time, convergence=keys | comparison.describe(problem)
    )
    return Ladder("space", builder.levels, builder.rungs, clock, description, comparison)


def _check_coarser(steps: list[float], reference: float) -> None:
    key = "convergence.steps"
    for tau in steps:
        if tau <= reference:
            raise InputError(key, f"{tau:g} is not coarser than the reference step, {reference:g}")
        inputs.multiple(key, tau, reference, "the reference step")


def _refuse_reference(key: str, *values: object) -> None:
    if any(value is not None for value in values):
        raise InputError(f"convergence.{key}", "does not apply with an exact solution; remove it")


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
    return [*map(domain.with_cells, counts), reference]


def _refinements(domain: Domain, meshes: Meshes) -> list[Domain]:
    key = "convergence.refinements"
    times = sorted(inputs.integer(key, n, 0, 20) for n in inputs.listed(key, meshes.refinements))
    _check_levels(key, times)
    finest = times[-1] + 2 if meshes.reference_refinements is None else meshes.reference_refinements
    finest = inputs.integer("convergence.reference_refinements", finest, times[-1] + 1, 24)
    return [domain.refined(n) for n in [*times, finest]]
