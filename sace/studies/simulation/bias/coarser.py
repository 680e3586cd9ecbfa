"""The runs that a simulation is compared with: at twice the time step, and on a coarser mesh."""

import dataclasses
from typing import NamedTuple

from sace.advice.limits import is_lattice
from sace.advice.review import is_quietly_unstable
from sace.advice.systems import interface_width
from sace.jobs.job import Job
from sace.model.derivative import may_jump
from sace.model.domain import Box, Domain
from sace.model.expression import COORDINATES, PHASES, Expr, is_slope
from sace.model.mesh import Mesh
from sace.noise.increment import Increment
from sace.runtime.errors import InputError, Interrupted, RunawayError, SolverError, Stopped
from sace.sampling.plan import Level, Plan, on_domain
from sace.scheme.method import Order
from sace.scheme.problem import Problem
from sace.studies.common.error_bars import SOURCES
from sace.studies.common.rates import declared_order

FAILURES = (InputError, RunawayError, SolverError)
"""The errors of a coarser run that only cost an error bar."""
ON_DEMAND = "set error_check = true to check anyway"


class Coarser(NamedTuple):
    """A level for each initial condition, with a time step or mesh `ratio` times as coarse."""

    source: str
    ratio: float
    levels: list[Level]

    def order(self, problem: Problem, noise: Increment | None, observable: Expr) -> Order:
        if self.source == "step":
            order = declared_order("time", problem, noise)
            # A stiff problem shows the order 4 only at short time steps.
            return Order(*(min(it, 3) for it in order)) if problem.scheme == "etdrk4" else order
        order = declared_order("space", problem, noise)
        coarser = self.levels[0].problem
        if problem.system and interface_width(coarser) < coarser.domain.h:
            return Order(*(min(part, 1) for part in order))  # that mesh is too coarse to show 2
        return Order(*(min(part, _highest_order(problem, observable)) for part in order))

    @property
    def gives_a_bound(self) -> bool:
        """Whether the error falls at an unknown rate, so that its size can only be bounded."""
        return self.source == "mesh" and self.levels[0].problem.is_spectral

    def __str__(self) -> str:
        if self.gives_a_bound:
            return "with fewer modes"
        if self.source == "step":
            return "at twice the time step"
        if self.source == "mass":
            return "with a lumped mass"
        return f"on a mesh {'twice' if self.ratio == 2 else f'{self.ratio} times'} as coarse"

    def explain(self, failure: Exception) -> str:
        if isinstance(failure, RunawayError):
            return f"{self} the solution blows up"
        if isinstance(failure, SolverError):
            return f"{self} a solve fails"
        return f"the run {self} is refused ({failure})"


def _highest_order(problem: Problem, observable: Expr) -> int:
    """Return the order in h that the error bar of an `observable` may rely on."""
    order, terms = problem.discretisation.order, observable.functionals()
    has_slopes = (
        term.form.holds_gradient("exterior_facet")
        if term.form
        else term.op == "boundary_integral" and any(map(is_slope, term.symbols()))
        for term in terms
    )
    if any(has_slopes):  # whose errors do not cancel on the boundary as they do over the cells
        return order - 1
    # P2 measures phases and the maximum between its nodes as P1 does. A mesh may have re-entrant
    # corners, and data may jump, either of which leaves less than the safety factor allows for.
    is_linear = any(term.op in (*PHASES, "max_norm") for term in terms)
    jumps = any(may_jump(formula, name) for formula in problem.formulas for name in COORDINATES)
    return min(order, 2) if is_linear or jumps or isinstance(problem.domain, Mesh) else order


def explain_stop(job: Job, stop: Stopped) -> str:
    """Return why a stopped check gives no error bar, or raise `stop` if the job must stop too."""
    if job.folder is not None or isinstance(stop, Interrupted):
        raise stop
    # No checkpoint holds the run's own numbers, so they must be returned.
    return "the run was stopped before that"


def note_obstacles(job: Job, obstacles: dict[str, str]) -> None:
    """Say why there is no error bar, for each source in `obstacles`."""
    for reason in dict.fromkeys(obstacles.values()):
        names = (SOURCES[name] for name, its in obstacles.items() if its == reason)
        sources = " and the ".join(names)
        job.notes.note(f"there is no error bar for the {sources}: {reason}")


def coarser_runs(plan: Plan) -> tuple[list[Coarser], dict[str, str]]:
    """Return the coarser runs that exist, and by source why the others do not."""
    runs, obstacles = [], {}
    if plan.ticks < 2:
        obstacles["step"] = "a run of one time step cannot be repeated at twice that"
    else:
        doubled = [dataclasses.replace(level, stride=2) for level in plan.levels]
        runs.append(Coarser("step", 2, doubled))

    problem = plan.levels[0].problem
    nested = (_with_fewer_modes if problem.is_spectral else nested_in)(problem.domain)
    if is_lattice(problem):  # the run's note on that says so already
        return runs, obstacles
    if nested is None and isinstance(problem.domain, Box):
        obstacles["mesh"] = (
            "no coarser mesh nests in this one; take even numbers of cells, 4 or more"
        )
    elif nested is None:
        obstacles["mesh"] = "the mesh has no coarser version; read a coarser one, and set refine"
    else:
        domain, ratio = nested
        runs.append(Coarser("mesh", ratio, on_domain(plan.levels, domain)))
    return runs, obstacles


def without_unstable(runs: list[Coarser], obstacles: dict[str, str], job: Job) -> list[Coarser]:
    """Move an unstable run to the `obstacles`, since it would give an absurd error bar."""
    others = [run for run in runs if run.source != "step"]
    if others != runs and job.tried(lambda it: is_quietly_unstable(it, 2 * it.plan.tick)):
        obstacles["step"] = "twice the time step is unstable"
        return others
    return runs


def _with_fewer_modes(domain: Domain) -> tuple[Domain, float] | None:
    """Find a grid with about three quarters of the modes. With half, a run would often fail."""
    assert isinstance(domain, Box)
    cells = [max(3 * n // 8 * 2, 2) for n in domain.cells]
    ratios = [n / own for n, own in zip(domain.cells, cells, strict=True) if n > own]
    return (domain.with_cells(cells), min(ratios)) if ratios else None


def nested_in(domain: Domain) -> tuple[Domain, float] | None:
    """Find a coarser mesh and its ratio. Noise and initial conditions need a nested one."""
    if isinstance(domain, Box):
        for ratio in (2, 3, 5):
            if all(count % ratio == 0 and count > ratio for count in domain.cells):
                return domain.with_cells([count // ratio for count in domain.cells]), ratio
    if isinstance(domain, Mesh) and domain.refinements:
        return domain.refined(-1), 2
    return None


def beside(plan: Plan, runs: list[Coarser]) -> Plan:
    """Join the levels of `plan` and of the `runs`, up to the last time step that all finish."""
    levels = [*plan.levels, *(level for run in runs for level in run.levels)]
    period = max(level.stride for level in levels)
    return dataclasses.replace(plan, levels=levels, ticks=plan.ticks - plan.ticks % period)
