"""The fast back end: many paths side by side, in kernels compiled for the problem.

At h = 1/32 none of these buys more than 5% of a step, so they are left out for the code's sake:

- pruning tiny entries of the factor, a minimum-fill ordering, other rules for its panels;
- batches of 16 to 48 paths in place of 32, and huge pages;
- hoisting Philox's first rounds, and shorter polynomials or a reciprocal root in Box–Muller;
- drawing, summing and transforming the noise line by line;
- merging the symmetry transform, the range check or the observables into a neighbouring pass;
- a whole step for each call from Python.

One Cholesky factor serves all lanes. On a square or a cube it first splits the field by two mirror
symmetries, if the boundary conditions and κ have them. What does not depend on u is tabulated at
the quadrature points: once a time step for all paths, and once a run for the parts without t.
"""

import contextlib
import math
from collections.abc import Sequence
from typing import NamedTuple

from mpi4py import MPI

import numpy as np
from scipy import sparse

from sace.backends.base import (
    SET_UP_A_NODE,
    Backend,
    KernelRunner,
    Pace,
    Runner,
    Setting,
    SolverMemory,
    StageArrays,
    Use,
    usual_size,
)
from sace.backends.systems import KernelSolve, block_sizes, factor_size
from sace.fem.coupled import CoupledSolver
from sace.fem.reactions import ReactionLoad, at_anchor, reactions
from sace.fem.solvers import (
    MASS_PREFIX,
    Solver,
    factor_entries,
    options_name_a_method,
    options_name_a_solver,
    petsc_solver,
)
from sace.fem.space import Space
from sace.kernels.lanes import bind_multiply_add
from sace.kernels.load.load import Load
from sace.kernels.native import lane_array
from sace.kernels.noise.transforms import grid_transform
from sace.kernels.solve.coupled import LaneCoupledSolver
from sace.kernels.solve.iteration import LaneIteration
from sace.kernels.solve.solver import LaneSolver
from sace.kernels.solve.substructures import Substructures
from sace.kernels.solve.symmetry import has_mirrors
from sace.model.degrees import is_linear
from sace.model.domain import Box
from sace.model.expression import ZERO
from sace.model.geometry import sample_points
from sace.noise.increment import Increment, Noise
from sace.runtime.action import Action
from sace.scheme.method import Stage, Terms
from sace.scheme.problem import Problem
from sace.scheme.systems.solves import Solve

# Bytes for each entry of the factor, fitted to benchmarks/scale.py.
_HELD, _WHILE_FACTORING = 10, 60
_IN_PETSC = 24
_OF_INTERFACE = 60  # for each entry of the factor of the interface between the ranks
_LEFT_BY_SYMMETRY = {2: 0.86, 3: 0.63}  # of the entries, by dimension
_MATRIX = {1: 120, 2: 200, 3: 400}  # bytes a node

# Seconds. Those by dimension are for a node of one path.
_A_NODE, _A_CALL = {1: 5e-9, 2: 8e-9, 3: 2.5e-8}, 5e-6  # while the factor is small
_LOAD, _AN_ENTRY, _AN_ITERATION = {1: 3e-9, 2: 3e-9, 3: 1e-8}, 1e-10, {1: 2e-9, 2: 2e-9, 3: 3e-9}
_FACTORING = 1.5e-9  # for each unit of entries² / nodes
_IN_MUMPS, _GATHERED = 1e-9, 1e-7  # for an entry of the interface's factor, and for a node
_IN_MUMPS_ALONE = 3e-9  # for an entry, in a solve for one lane
_AN_EXCHANGE = 3e-5  # of ghosts and sums on a slow network, for each doubling of the ranks
_MUMPS_EXCHANGES = 20  # that take as long as a call of MUMPS
_SHARING = 1.25  # the factor by which ranks that wait for each other are slower


class Batched(Backend):
    """The batched back end, which solves by a Cholesky factor unless it `iterates`."""

    name = "batched"

    def __init__(self, iterates: bool = False) -> None:
        self._iterates = iterates

    def refusal(self, problem: Problem, ranks_per_sample: int) -> str | None:
        if system := problem.system:
            if self._iterates:
                return "the iteration is for one diffusing field"
            if not all(group.is_linear for group in system.groups):
                return "a nonlinear constraint needs Newton's method, and so the assembled back end"
        elif not problem.equation.has_formulas:
            return "a WeakForm runs on the assembled back end only"
        if problem.implicit_part is not None:
            return "batches need an explicit drift"
        if problem.space == "P2":
            return "P2 elements run on the assembled back end only"
        if any(condition.robin_in_t != ZERO for condition in problem.conditions):
            return "a Robin coefficient in t changes the matrix, which batches factor only once"
        if self._iterates and any(options_name_a_method(p) for p in ("", MASS_PREFIX)):
            return "the PETSc options name another method than the iteration"
        return None

    def widths(self, samples_per_rank: int) -> list[int]:
        over_half_full = [lanes for lanes in (32, 16, 8) if lanes < 2 * samples_per_rank]
        return [*over_half_full, 4]

    def solver_memory(
        self, problem: Problem, duration: float, lanes: int, ranks: int
    ) -> SolverMemory:
        nodes = problem.domain.num_nodes
        if self._iterates:
            return SolverMemory((_MATRIX[problem.domain.cell_dim] + 32.0 * lanes) * nodes, 0)
        if problem.system:
            entries, sizes = factor_entries(problem.domain, problem.boundary), block_sizes(problem)
            held = (_HELD if ranks == 1 else _IN_PETSC) * entries * sum(map(factor_size, sizes))
            return SolverMemory(held, _WHILE_FACTORING * entries * max(sizes) ** 2)
        entries, parts = _factor(problem, ranks)
        held = _HELD * entries + _OF_INTERFACE * _interface(problem, ranks).entries
        return SolverMemory(held, _WHILE_FACTORING * entries / parts)

    def pace(self, problem: Problem, duration: float, samples: int, ranks: int) -> Pace:
        dim, nodes = problem.domain.cell_dim, problem.domain.num_nodes
        if problem.system:
            return _pace_of_system(problem, samples, ranks)
        set_up, interface = SET_UP_A_NODE[dim] * nodes / ranks, _interface(problem, ranks)
        if self._iterates:
            exchanges = _iterations(problem, duration)
            a_path = (_LOAD[dim] + _AN_ITERATION[dim] * exchanges) * nodes / ranks
        else:
            entries, parts = _factor(problem, ranks)
            set_up = max(set_up, _FACTORING * entries**2 / nodes / math.sqrt(parts) / ranks)
            a_path = max(_A_NODE[dim] * nodes, _LOAD[dim] * nodes + _AN_ENTRY * entries) / ranks
            # MUMPS gathers the interface on one rank, and gains little from the others.
            a_path += _IN_MUMPS * interface.entries / math.sqrt(ranks) + _GATHERED * interface.nodes
            exchanges = _MUMPS_EXCHANGES
        a_batch = _A_CALL
        if ranks > 1:
            set_up, a_path = _SHARING * set_up, _SHARING * a_path
            a_batch += exchanges * _AN_EXCHANGE * (1 + math.log2(ranks))
        paths = 8 * math.ceil(samples / 8)  # fewer take hardly less time
        return Pace(set_up, paths * a_path + math.ceil(samples / 32) * a_batch)

    def space(self, problem: Problem, comm: MPI.Intracomm) -> Space:
        return problem.mesh_space(comm, in_lines=True)

    def increments(
        self, noise: Noise, spaces: list[Space], multilevel: bool = False, uses: Sequence[Use] = ()
    ) -> list[Increment]:
        found = noise.fields(spaces, multilevel)
        for i, space in enumerate(spaces):
            if (series := found[i].series) and isinstance(box := space.domain, Box) and space.size:
                found[i] = found[i].through(grid_transform(box, space.points, series.waves))
        return found

    def solver(self, space: Space, duration: float, prefix: str) -> Solver:
        if options_name_a_solver(prefix):
            return petsc_solver(space, duration, prefix)
        if self._iterates:
            return LaneIteration(space, duration, prefix)
        return (LaneSolver if space.comm.size == 1 else Substructures)(space, duration, prefix)

    def runner(self, setting: Setting, stage: Stage) -> Runner:
        return _Runner(setting, stage, self)

    def system_runner(self, setting: Setting, solve: Solve) -> Runner:
        return KernelSolve(setting, solve, self)

    def coupled_solver(
        self, spaces: Sequence[Space], matrix: sparse.csr_array, prefix: str = ""
    ) -> CoupledSolver:
        if spaces[0].comm.size > 1 or options_name_a_solver(prefix):
            return super().coupled_solver(spaces, matrix, prefix)
        return LaneCoupledSolver(spaces, matrix, prefix)


def _pace_of_system(problem: Problem, samples: int, ranks: int) -> Pace:
    dim, nodes, sizes = problem.domain.cell_dim, problem.domain.num_nodes, block_sizes(problem)
    entries = factor_entries(problem.domain, problem.boundary)
    factoring = _FACTORING * entries**2 / nodes * sum(size**3 for size in sizes)
    an_entry = _AN_ENTRY if ranks == 1 else _IN_MUMPS_ALONE
    a_path = len(problem.boundaries) * _LOAD[dim] * nodes
    a_path += an_entry * entries * sum(size**2 for size in sizes)
    paths = 8 * math.ceil(samples / 8) if ranks == 1 else max(samples, 4)
    a_batch = _A_CALL * len(sizes) * math.ceil(samples / 32)
    return Pace(
        max(SET_UP_A_NODE[dim] * nodes, factoring) / ranks, paths * a_path / ranks + a_batch
    )


def _factor(problem: Problem, ranks: int) -> tuple[float, int]:
    """Return the factor's number of entries, and of parts that are factored one by one."""
    domain, boundary = problem.domain, problem.boundary
    entries = factor_entries(domain, boundary)
    is_alike_all_round = boundary.is_fixed or (
        len(boundary.periodic) in (0, domain.cell_dim) and boundary.is_closed
    )
    is_symmetric = has_mirrors(domain) and problem.equation.diffusivity.is_number
    if is_symmetric and is_alike_all_round and ranks == 1:
        return entries * _LEFT_BY_SYMMETRY[domain.cell_dim], 4
    return entries, 1


class _Interface(NamedTuple):
    nodes: float
    entries: float
    """The size of its factor."""


def _interface(problem: Problem, ranks: int) -> _Interface:
    """Estimate the interface between the parts of a mesh, as if it were a cube."""
    if ranks == 1:
        return _Interface(0, 0)
    domain, periodic = problem.domain, len(problem.boundary.periodic)
    cuts = domain.cell_dim * (ranks ** (1 / domain.cell_dim) - 1) + periodic
    nodes = 1.3 * cuts * domain.num_nodes ** (1 - 1 / domain.cell_dim)
    a_rank = 2 * nodes / ranks  # whose dense blocks fill in further with each level of cuts
    return _Interface(nodes, ranks * a_rank**2 * math.log2(ranks) / 2)


def _iterations(problem: Problem, duration: float) -> float:
    """Estimate a solve's iterations, which grow with the cells that a step diffuses across."""
    domain, diffusivity = problem.domain, problem.equation.diffusivity
    points = domain.origin[None] if diffusivity.is_number else sample_points(domain)
    reach = min(math.sqrt(duration * diffusivity.at(points).max()), domain.size.max() / 3)
    return 10 + 9 * reach / domain.spacing.min()


def _load(setting: Setting, terms: Stage | Terms, everywhere: bool = False) -> Load:
    space, problem, fields = setting.space, setting.problem, setting.fields
    size = usual_size(problem)
    return Load(space, terms.explicit, terms.noise, problem.rule_degree, size, everywhere, fields)


class _Runner(KernelRunner):
    def __init__(self, setting: Setting, stage: Stage, backend: Backend) -> None:
        self._load = _load(setting, stage)
        self._of_anchor = _AnchorLoad(setting, stage.of_anchor) if stage.of_anchor else None
        space = setting.space
        terms = reactions("u", space.boundary, stage.data_times, stage.duration, is_implicit=False)
        self._reactions = [ReactionLoad(space, *term) for term in terms.explicit.items()]
        super().__init__(setting, stage, backend)

    def bind(self, arrays: StageArrays, resources: contextlib.ExitStack) -> dict[str, Action]:
        right_side = arrays.state if self._load.replaces_state else arrays.work
        load = self._load.bind(arrays.state, arrays.increment, arrays.work, arrays.time)
        if self._of_anchor:
            load += self._of_anchor.bind(arrays, right_side)
        anchor = arrays.anchor if self._of_anchor else arrays.state
        for reaction in self._reactions:  # which must read u before the load may replace it
            values = {"u": arrays.state, at_anchor("u"): anchor}
            read, add = reaction.bind(values, right_side, arrays.time)
            load = [read, *load, add]
        solve = self.solver.bind(right_side, arrays.state, resources)
        return self._with_boundary(load, right_side, solve, arrays)


class _AnchorLoad:
    """The anchor's load vector. It skips the fixed rows, which may hold the solution's values."""

    def __init__(self, setting: Setting, terms: Terms) -> None:
        space = setting.space
        self._load: Load | None = None
        if terms.noise == ZERO and terms.explicit.is_local and is_linear(terms.explicit):
            matrix = float(terms.explicit(u=1.0)) * space.step_mass  # which needs no quadrature
        else:
            self._load = _load(setting, terms, everywhere=True)
            matrix = sparse.eye_array(space.size, format="csr")
        self._matrix = space.unknowns.in_free_rows(matrix)

    def bind(self, arrays: StageArrays, out: np.ndarray) -> list[Action]:
        if self._load is None:
            return [bind_multiply_add(self._matrix, arrays.anchor, out)]
        spare = lane_array(*out.shape)
        load = self._load.bind(arrays.anchor, arrays.increment, spare, arrays.time)
        return [*load, bind_multiply_add(self._matrix, spare, out)]


BATCHED, BATCHED_ITERATING = Batched(), Batched(iterates=True)
