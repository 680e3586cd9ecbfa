"""The runs that a simulation is compared with: at twice the step, and on a coarser mesh."""

import dataclasses
from typing import NamedTuple

from sace.model.domain import Box, Domain, Mesh
from sace.noise.field import Field
from sace.noise.white import WhiteNoise
from sace.sampling.plan import Level, Plan, on_domain
from sace.scheme.method import Order
from sace.scheme.problem import Problem
from sace.studies.common.orders import declared_order


class Coarser(NamedTuple):
    """A level for each initial state, with a step or a mesh that is `ratio` times as coarse."""

    source: str
    ratio: int
    levels: list[Level]

    def order(self, problem: Problem, field: Field | None) -> Order:
        return declared_order("time" if self.source == "step" else "space", problem, field)

    def __str__(self) -> str:
        if self.source == "step":
            return "at twice the step"
        return f"on a mesh {'twice' if self.ratio == 2 else f'{self.ratio} times'} as coarse"


def coarser_runs(plan: Plan, ranks_per_sample: int) -> tuple[list[Coarser], dict[str, str]]:
    """Those that exist, and by source why the others do not."""
    runs, obstacles = [], {}
    if plan.ticks < 2:
        obstacles["step"] = "one step cannot be doubled"
    else:
        doubled = [dataclasses.replace(level, stride=2) for level in plan.levels]
        runs.append(Coarser("step", 2, doubled))

    problem = plan.levels[0].problem
    nested = _nested_in(problem.domain)
    if isinstance(problem.noise, WhiteNoise) and problem.noise.lattice:
        obstacles["mesh"] = "the mesh of a lattice model is part of the model"
    elif nested is None and isinstance(problem.domain, Box):
        obstacles["mesh"] = "no coarser mesh nests in it; take even numbers of cells, 4 or more"
    elif nested is None:
        obstacles["mesh"] = "it has no coarser one; take a coarser mesh, and refine that"
    elif ranks_per_sample > 1:
        obstacles["mesh"] = "two meshes need ranks_per_sample = 1"
    else:
        domain, ratio = nested
        runs.append(Coarser("mesh", ratio, on_domain(plan.levels, domain)))
    return runs, obstacles


def _nested_in(domain: Domain) -> tuple[Domain, int] | None:
    """A coarser mesh and its ratio. The noise and the starts carry over only to a nested one."""
    if isinstance(domain, Box):
        for ratio in (2, 3, 5):
            if all(count % ratio == 0 and count > ratio for count in domain.cells):
                return domain.with_cells([count // ratio for count in domain.cells]), ratio
    if isinstance(domain, Mesh) and domain.unrefined() is not domain:
        return domain.refined(-1), 2
    return None


def beside(plan: Plan, runs: list[Coarser]) -> Plan:
    """The levels of `plan`, and then those of the `runs`, until the last step that all finish."""
    levels = [*plan.levels, *(level for run in runs for level in run.levels)]
    period = max(level.stride for level in levels)
    return dataclasses.replace(plan, levels=levels, ticks=plan.ticks - plan.ticks % period)
