"""The back end for large boxes: one path at a time, by stencils and fast transforms, in threads."""

import contextlib
import dataclasses
from collections.abc import Callable, Mapping, Sequence

from mpi4py import MPI

import numpy as np

from sace.backends.base import (
    Backend,
    KernelRunner,
    Measurer,
    Pace,
    Runner,
    Setting,
    SolverMemory,
    StageArrays,
    Use,
    usual_size,
)
from sace.backends.grid.kernels.load import GridGlobalTerm, GridLoad
from sace.backends.grid.kernels.white import white_increment
from sace.backends.grid.measure import GridFunctionals
from sace.backends.grid.model import Model
from sace.backends.grid.solver import GridSolver, OneOffMassSolver
from sace.backends.grid.space import GridSpace
from sace.backends.grid.spectral_noise import SpectralNoise, suits
from sace.fem.solvers import (
    MASS_PREFIX,
    MassSolver,
    Solver,
    options_name_a_method,
    options_name_a_solver,
)
from sace.fem.space import Space
from sace.fem.waves import Waves
from sace.kernels.lanes import bind_combine
from sace.kernels.native import lane_array
from sace.kernels.noise.products import OnGrid
from sace.kernels.noise.transforms import ways_on
from sace.model.domain import Box, Domain
from sace.model.expression import ZERO, Expr, symbol
from sace.noise.increment import Increment, Noise
from sace.noise.white import WhiteNoise
from sace.runtime.action import Action
from sace.runtime.threads import Threads
from sace.scheme.method import Stage, Terms
from sace.scheme.problem import Problem

_NODES_PER_THREAD = 50_000  # with fewer, waking a thread takes as long as its work
_LUMPED_LOAD, _LOAD = 2, {1: 3, 2: 3.5, 3: 11}  # nanoseconds a node, with the noise
_SET_UP, _A_CALL = 5e-7, 2.5e-5  # seconds for a node, and for an iteration's Python


class GridBackend(Backend):
    """The grid back end. It uses at most so many `threads`, which may run on all of the `cpus`."""

    name = "grid"
    stores_mesh = False

    def __init__(self, threads: int = 1, cpus: frozenset[int] = frozenset()) -> None:
        self.threads, self._cpus = threads, cpus

    def refusal(self, problem: Problem, ranks_per_sample: int) -> str | None:
        if problem.system:
            return "the grid back end is for a single field under [equation], not for a system"
        if not problem.equation.has_formulas:
            return "a WeakForm runs on the assembled back end only"
        if not isinstance(problem.domain, Box):
            return "the grid back end needs a box, not a mesh"
        if feature := _beyond_grids(problem):
            return f"the grid back end does not take {feature}"
        if problem.implicit_part is not None or ranks_per_sample > 1:
            return "the grid back end needs an explicit drift and one rank per sample"
        if any(options_name_a_solver(p) or options_name_a_method(p) for p in ("", MASS_PREFIX)):
            return "the grid back end stores no matrix for the solver that the PETSc options name"
        return None

    def solver_memory(
        self, problem: Problem, duration: float, lanes: int, ranks: int
    ) -> SolverMemory:
        model = model_of(problem, duration)
        arrays = 1 + 3 * model.corrects_edges + (0 if model.is_direct else 3)
        arrays += 0 if model.is_uniform else problem.domain.dim
        return SolverMemory(8.0 * arrays * problem.domain.num_nodes, 0)

    def pace(self, problem: Problem, duration: float, samples: int, ranks: int) -> Pace:
        model = model_of(problem, duration)
        nodes, threads = model.box.num_nodes, useful_threads(model.box, self.threads)
        load = _LUMPED_LOAD if problem.is_lumped else _LOAD[model.box.dim]
        a_node = 1e-9 * (load + model.nanoseconds) / threads**0.8
        return Pace(_SET_UP * nodes, samples * (a_node * nodes + _A_CALL * (1 + model.iterations)))

    def space(self, problem: Problem, comm: MPI.Intracomm) -> Space:
        box, diffusivity = problem.domain, problem.equation.diffusivity
        assert isinstance(box, Box)
        threads = Threads(useful_threads(box, self.threads), self._cpus)
        space = GridSpace(box, comm, threads, problem.boundary, diffusivity, problem.is_lumped)
        space.resources.callback(threads.close)
        return space

    def increments(
        self, noise: Noise, spaces: list[Space], multilevel: bool = False, uses: Sequence[Use] = ()
    ) -> list[Increment]:
        grids = [space.grid for space in spaces if isinstance(space, GridSpace)]
        if isinstance(noise, WhiteNoise) and len(grids) == 1:
            return [white_increment(grids[0], spaces[0].is_lumped)]
        found = noise.fields(spaces, multilevel)
        for i, grid in enumerate(grids):
            if (series := found[i].series) is None:
                continue
            own = [use for use in uses if use.problem.domain is grid.box]
            if own and all(_takes_spectrum(use, series.waves) for use in own):
                found[i] = found[i].as_spectrum()
            else:
                found[i] = found[i].through(OnGrid(ways_on(grid.box, series.waves), grid.threads))
        return found

    def mass_solver(self, space: Space) -> MassSolver:
        assert isinstance(space, GridSpace)
        return OneOffMassSolver(space)

    def solver(self, space: Space, duration: float, prefix: str) -> Solver:
        assert isinstance(space, GridSpace)
        return GridSolver(space, duration, prefix, space.resources)

    def runner(self, setting: Setting, stage: Stage) -> Runner:
        return _GridRunner(setting, stage, self)

    def measurer(self, space: Space, terms: Mapping[Expr, str]) -> Measurer:
        assert isinstance(space, GridSpace)
        return GridFunctionals(space, terms)

    def global_term(self, space: Space, term: Expr, degree: int) -> GridGlobalTerm:
        assert isinstance(space, GridSpace)
        return GridGlobalTerm(space.grid, term, degree)

    def squared_norm(self, space: Space) -> Callable[[np.ndarray, np.ndarray], Action]:
        assert isinstance(space, GridSpace)
        return space.mass_stencil.bind_square


def useful_threads(domain: Domain, available: int) -> int:
    return 1 if domain.dim == 1 else max(min(available, domain.num_nodes // _NODES_PER_THREAD), 1)


def model_of(problem: Problem, duration: float) -> Model:
    box, diffusivity = problem.domain, problem.equation.diffusivity
    assert isinstance(box, Box)
    return Model.of(box, problem.boundary, diffusivity, problem.is_lumped, duration)


def _takes_spectrum(use: Use, waves: Waves) -> bool:
    """Return whether the noise is additive and enters only where transforms solve."""

    def takes(stage: Stage) -> bool:
        if stage.of_anchor and stage.of_anchor.noise != ZERO:
            return False
        if stage.noise == ZERO:
            return True
        return stage.noise.is_number and suits(waves, model_of(use.problem, stage.duration))

    return suits(waves, model_of(use.problem, use.step)) and all(
        map(takes, use.problem.stages(use.step))
    )


def _load(setting: Setting, terms: Stage | Terms) -> GridLoad:
    space, problem, fields = setting.space, setting.problem, setting.fields
    assert isinstance(space, GridSpace)
    integrand = terms.explicit
    if terms.noise != ZERO:
        integrand = terms.noise * symbol("dW") + integrand
    return GridLoad(space.grid, integrand, problem.rule_degree, usual_size(problem), fields)


class _GridRunner(KernelRunner):
    def __init__(self, setting: Setting, stage: Stage, backend: Backend) -> None:
        space, increment, self._noise = setting.space, setting.noise, None
        if increment and increment.is_spectrum and stage.noise != ZERO:
            assert isinstance(space, GridSpace) and increment.series
            self._noise = SpectralNoise(space, increment.series.waves, stage.noise.value)
            stage = dataclasses.replace(stage, noise=ZERO)
        self._takes_values = not (increment and increment.is_spectrum)
        self._load = _load(setting, stage)
        self._of_anchor = _load(setting, stage.of_anchor) if stage.of_anchor else None
        super().__init__(setting, stage, backend)

    def bind(self, arrays: StageArrays, resources: contextlib.ExitStack) -> dict[str, Action]:
        state, increment, anchor, work, time = arrays
        values = increment if self._takes_values else state  # which the kernels then ignore
        load = self._load.bind(state, values, work, time)
        if self._of_anchor:
            spare = lane_array(*work.shape)
            load += self._of_anchor.bind(anchor, values, spare, time)
            load.append(bind_combine(1, work, 1, spare, work))
        solve = self.solver.bind(work, state, resources)
        if self._noise:
            assert isinstance(self.solver, GridSolver)
            solve = self.solver.with_noise(solve, self._noise, increment)
        return self._with_boundary(load, work, solve, arrays)


def _beyond_grids(problem: Problem) -> str | None:
    conditions = problem.boundary.conditions
    features = {
        "P2 elements": problem.space == "P2",
        "a symmetry": problem.domain.symmetry,
        "a tensor diffusivity": problem.equation.diffusivity.op == "tensor",
        "arrays or Functions as coefficients": any(it.data for it in problem.formulas),
        "a flux that depends on u": any(it.reaction != ZERO for it in conditions),
        "a Robin coefficient in t": any(it.robin_in_t != ZERO for it in conditions),
    }
    return next((name for name, is_present in features.items() if is_present), None)
