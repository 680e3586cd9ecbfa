"""The back end for large boxes: one path at a time, by stencils and fast transforms, in threads."""

import contextlib

from mpi4py import MPI

from sace.backends.protocol import Arrays, Runner, Setting, SolverMemory
from sace.fem.solvers import MASS_PREFIX, MassSolver, Solver, options_name_a_solver
from sace.fem.space import Space
from sace.grid.model import Model
from sace.grid.solver import GridSolver, OneOffMassSolver
from sace.grid.space import GridSpace
from sace.kernels.given.walls import WallData
from sace.kernels.grid.load import GridLoad
from sace.kernels.lanes import bind_combine
from sace.kernels.native import lane_array
from sace.kernels.noise.products import OnGrid
from sace.kernels.noise.transforms import ways_on
from sace.model.domain import Box
from sace.model.expression import ZERO, symbol
from sace.noise.field import Field
from sace.runtime.action import Action, in_turn
from sace.runtime.threads import Threads
from sace.scheme.method import Stage, Terms
from sace.scheme.problem import Problem
from sace.theory.frozen import usual_size_in

_NODES_PER_THREAD = 50_000  # with fewer, waking it takes as long as its work


class GridBackend:
    """A `Backend`, with at most so many `threads`, which may run on all of the `cpus`."""

    name = "grid"

    def __init__(self, threads: int = 1, cpus: frozenset[int] = frozenset()) -> None:
        self.threads, self._cpus = threads, cpus

    def refusal(self, problem: Problem, ranks_per_sample: int) -> str | None:
        if not isinstance(problem.domain, Box):
            return "the grid back end needs a box, not a mesh"
        if problem.implicit_part is not None or ranks_per_sample > 1:
            return "the grid back end needs an explicit drift and one rank per sample"
        if options_name_a_solver("") or options_name_a_solver(MASS_PREFIX):
            return "the grid back end stores no matrix for the solver that the PETSc options name"
        return None

    def widths(self, samples_per_rank: int) -> list[int]:
        return [1]

    def solver_memory(self, problem: Problem) -> SolverMemory:
        model = model_of(problem, max(stage.duration for stage in problem.stages(1.0)))
        arrays = 1 + model.corrects_rim + (0 if model.is_direct else 3)
        arrays += 0 if model.is_uniform else problem.domain.dim
        return SolverMemory(8.0 * arrays * problem.domain.num_nodes, 0)

    def space(self, problem: Problem, comm: MPI.Intracomm) -> Space:
        box, diffusivity = problem.domain, problem.equation.diffusivity
        assert isinstance(box, Box)
        threads = Threads(useful_threads(box, self.threads), self._cpus)
        space = GridSpace(box, comm, threads, problem.boundary, diffusivity, problem.is_lumped)
        space.resources.callback(threads.close)
        return space

    def noise(self, field: Field, space: Space) -> Field:
        assert isinstance(space, GridSpace)
        if (series := field.series) is None:
            return field
        grid = space.grid
        return field.through(
            OnGrid(ways_on(grid.box, series.waves, series.tolerance), grid.threads)
        )

    def mass_solver(self, space: Space) -> MassSolver:
        assert isinstance(space, GridSpace)
        return OneOffMassSolver(space)

    def solver(self, space: Space, duration: float, prefix: str) -> Solver:
        assert isinstance(space, GridSpace)
        return GridSolver(space, duration, prefix, space.resources)

    def runner(self, setting: Setting, stage: Stage) -> Runner:
        return _Runner(setting, stage)


def useful_threads(box: Box, available: int) -> int:
    return 1 if box.dim == 1 else max(min(available, box.num_nodes // _NODES_PER_THREAD), 1)


def model_of(problem: Problem, duration: float) -> Model:
    box, diffusivity = problem.domain, problem.equation.diffusivity
    assert isinstance(box, Box)
    return Model.of(box, problem.boundary, diffusivity, problem.is_lumped, duration)


def _load(setting: Setting, terms: Stage | Terms) -> GridLoad:
    space, problem, _, fields = setting
    assert isinstance(space, GridSpace)
    integrand = terms.explicit
    if terms.noise != ZERO:
        integrand = terms.noise * symbol("dW") + integrand
    return GridLoad(space.grid, integrand, problem.rule_degree, usual_size_in(problem), fields)


class _Runner:
    def __init__(self, setting: Setting, stage: Stage) -> None:
        self._load = _load(setting, stage)
        self._of_anchor = _load(setting, stage.of_anchor) if stage.of_anchor else None
        self._walls = WallData(setting.space, stage.duration, stage.wall_times)
        self.solver = setting.solver_for(stage.duration)
        self.description = self.solver.description

    def bind(self, arrays: Arrays, resources: contextlib.ExitStack) -> dict[str, Action]:
        state, increment, anchor, work, time = arrays
        load = self._load.bind(state, increment, work, time)
        if self._of_anchor:
            spare = lane_array(*work.shape)
            load += self._of_anchor.bind(anchor, increment, spare, time)
            load.append(bind_combine(1, work, 1, spare, work))
        load += self._walls.bind_load(work, time)
        solve = self.solver.bind(work, state, resources)
        return {"load": in_turn(load), "solve": in_turn([solve, *self._walls.bind_values(state)])}
