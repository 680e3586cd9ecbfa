"""The fast back end: many paths side by side on one rank, in kernels compiled for the problem."""

import contextlib

from mpi4py import MPI

import numpy as np
from scipy import sparse

from sace.backends.protocol import Arrays, Runner, Setting, SolverMemory
from sace.fem.solvers import (
    MassSolver,
    PetscSolver,
    Solver,
    factor_entries,
    options_name_a_solver,
    petsc_mass_solver,
)
from sace.fem.space import Space
from sace.kernels.given.walls import WallData
from sace.kernels.lanes import bind_multiply_add
from sace.kernels.load.load import Load
from sace.kernels.native import lane_array
from sace.kernels.noise.transforms import grid_transform
from sace.kernels.solve.solver import LaneSolver
from sace.kernels.solve.symmetry import has_mirrors
from sace.model.degrees import is_linear
from sace.model.domain import Box
from sace.model.expression import ZERO
from sace.noise.field import Field
from sace.runtime.action import Action, in_turn
from sace.scheme.method import Stage, Terms
from sace.scheme.problem import Problem
from sace.theory.frozen import usual_size_in

# Bytes for each entry of the factor, fitted to benchmarks/scale.py.
_HELD, _WHILE_FACTORING = 10, 60
_LEFT_BY_SYMMETRY = {2: 0.86, 3: 0.63}  # of the entries, by dimension


class Batched:
    """A `Backend`."""

    name = "batched"
    threads = 1

    def refusal(self, problem: Problem, ranks_per_sample: int) -> str | None:
        if problem.implicit_part is not None or ranks_per_sample > 1:
            return "batches need an explicit drift and one rank per sample"
        return None

    def widths(self, samples_per_rank: int) -> list[int]:
        over_half_full = [lanes for lanes in (32, 16, 8) if lanes < 2 * samples_per_rank]
        return [*over_half_full, 4]

    def solver_memory(self, problem: Problem) -> SolverMemory:
        domain, boundary = problem.domain, problem.boundary
        entries, parts = factor_entries(domain, boundary), 1
        is_alike_all_round = boundary.is_fixed or (
            len(boundary.periodic) in (0, domain.dim) and boundary.is_closed
        )
        if has_mirrors(domain) and is_alike_all_round and problem.equation.diffusivity.is_number:
            entries, parts = entries * _LEFT_BY_SYMMETRY[domain.dim], 4  # factored one by one
        return SolverMemory(_HELD * entries, _WHILE_FACTORING * entries / parts)

    def space(self, problem: Problem, comm: MPI.Intracomm) -> Space:
        return problem.space(comm, in_lines=True)

    def noise(self, field: Field, space: Space) -> Field:
        series, box = field.series, space.domain
        if series is None or not isinstance(box, Box):
            return field
        return field.through(grid_transform(box, space.points, series.waves, series.tolerance))

    def mass_solver(self, space: Space) -> MassSolver:
        return petsc_mass_solver(space)

    def solver(self, space: Space, duration: float, prefix: str) -> Solver:
        if options_name_a_solver(prefix):
            return PetscSolver(space, duration, prefix)
        return LaneSolver(space, duration, prefix)

    def runner(self, setting: Setting, stage: Stage) -> Runner:
        return _Runner(setting, stage)


def _load(setting: Setting, terms: Stage | Terms, everywhere: bool = False) -> Load:
    space, problem, _, fields = setting
    size = usual_size_in(problem)
    return Load(space, terms.explicit, terms.noise, problem.rule_degree, size, everywhere, fields)


class _Runner:
    def __init__(self, setting: Setting, stage: Stage) -> None:
        self._load = _load(setting, stage)
        self._of_anchor = _AnchorLoad(setting, stage.of_anchor) if stage.of_anchor else None
        self._walls = WallData(setting.space, stage.duration, stage.wall_times)
        self.solver = setting.solver_for(stage.duration)
        self.description = self.solver.description

    def bind(self, arrays: Arrays, resources: contextlib.ExitStack) -> dict[str, Action]:
        right_side = arrays.state if self._load.replaces_state else arrays.work
        load = self._load.bind(arrays.state, arrays.increment, arrays.work, arrays.time)
        if self._of_anchor:
            load += self._of_anchor.bind(arrays, right_side)
        load += self._walls.bind_load(right_side, arrays.time)
        solve = self.solver.bind(right_side, arrays.state, resources)
        return {
            "load": in_turn(load),
            "solve": in_turn([solve, *self._walls.bind_values(arrays.state)]),
        }


class _AnchorLoad:
    """Adds to the free rows only, since the fixed ones may hold the state's values."""

    def __init__(self, setting: Setting, terms: Terms) -> None:
        space = setting.space
        self._load: Load | None = None
        if terms.noise == ZERO and terms.explicit.is_local and is_linear(terms.explicit):
            matrix = float(terms.explicit(u=1.0)) * space.step_mass  # which needs no quadrature
        else:
            self._load = _load(setting, terms, everywhere=True)
            matrix = sparse.eye_array(space.size, format="csr")
        self._matrix = space.unknowns.in_free_rows(matrix)

    def bind(self, arrays: Arrays, out: np.ndarray) -> list[Action]:
        if self._load is None:
            return [bind_multiply_add(self._matrix, arrays.anchor, out)]
        spare = lane_array(*out.shape)
        load = self._load.bind(arrays.anchor, arrays.increment, spare, arrays.time)
        return [*load, bind_multiply_add(self._matrix, spare, out)]


BATCHED = Batched()
