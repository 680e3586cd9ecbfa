"""The fast back end: many paths side by side on one rank, in kernels compiled for the problem."""

import contextlib
import dataclasses
from collections.abc import Callable

from mpi4py import MPI

from sace.backends.protocol import Arrays, Runner, SolverMemory
from sace.fem.solvers import PetscSolver, Solver, factor_entries, options_name_a_solver
from sace.fem.space import Space
from sace.fem.unknowns import box_of_unknowns
from sace.kernels.load.load import Load
from sace.kernels.noise.normals import Draw
from sace.kernels.noise.transforms import grid_transform
from sace.kernels.solve.solver import LaneSolver
from sace.kernels.solve.symmetry import has_mirrors
from sace.model.domain import Domain
from sace.noise.field import Field
from sace.runtime.action import Action
from sace.scheme.method import Stage
from sace.scheme.problem import Problem
from sace.theory.drift import usual_size

# Bytes for each entry of the factor, fitted to benchmarks/scale.py.
_HELD, _WHILE_FACTORING = 10, 60
_LEFT_BY_SYMMETRY = {2: 0.86, 3: 0.63}  # of the entries, by dimension


class Batched:
    """A `Backend`."""

    name = "batched"

    def refusal(self, problem: Problem, ranks_per_sample: int) -> str | None:
        if problem.implicit_part is not None or ranks_per_sample > 1:
            return "batches need an explicit drift and one rank per sample"
        return None

    def widths(self, samples_per_rank: int) -> list[int]:
        over_half_full = [lanes for lanes in (32, 16, 8) if lanes < 2 * samples_per_rank]
        return [*over_half_full, 4]

    def solver_memory(self, domain: Domain) -> SolverMemory:
        entries, parts = factor_entries(domain), 1
        box = box_of_unknowns(domain)
        if box and has_mirrors(box):
            entries, parts = entries * _LEFT_BY_SYMMETRY[box.dim], 4  # factored one by one
        return SolverMemory(_HELD * entries, _WHILE_FACTORING * entries / parts)

    def space(self, domain: Domain, comm: MPI.Intracomm) -> Space:
        return Space(domain, comm, in_lines=True)

    def noise(self, field: Field, space: Space) -> Field:
        series, box = field.series, space.unknowns.box
        if series is None or box is None:
            return field
        transform = grid_transform(box, space.points, series.sines)
        targets, factors = transform.fold(series.modes)
        return dataclasses.replace(
            field,
            draw=Draw(series.numbers, targets, factors * series.scales),
            rows=transform.rows,
            bind=transform.bind,
            in_place=transform.in_place,
        )

    def solver(self, space: Space, duration: float, prefix: str) -> Solver:
        if options_name_a_solver(prefix):
            return PetscSolver(space, duration, prefix)
        return LaneSolver(space, duration, prefix)

    def runner(
        self, space: Space, problem: Problem, stage: Stage, solver_for: Callable[[float], Solver]
    ) -> Runner:
        size = usual_size(problem.equation, problem.damping)
        load = Load(space, stage.explicit, stage.noise, problem.quadrature_degree, size)
        return _Runner(load, solver_for(stage.duration))


class _Runner:
    def __init__(self, load: Load, solver: Solver) -> None:
        self._load, self.solver, self.description = load, solver, solver.description

    def bind(self, arrays: Arrays, resources: contextlib.ExitStack) -> dict[str, Action]:
        right_side = arrays.state if self._load.replaces_state else arrays.work
        return {
            "load": self._load.bind(arrays.state, arrays.increment, arrays.work),
            "solve": self.solver.bind(right_side, arrays.state, resources),
        }


BATCHED = Batched()
