"""The reference back end: DOLFINx assembles the UFL forms, for one path on one rank or many."""

import contextlib
from collections.abc import Sequence

from mpi4py import MPI

import dolfinx

from sace.backends.forms import Forms
from sace.backends.newton import Newton
from sace.backends.protocol import SET_UP_A_NODE, Arrays, Pace, Runner, Setting, SolverMemory, Use
from sace.fem import solvers
from sace.fem.jit import compile_form
from sace.fem.solvers import MassSolver, PetscSolver, Solver
from sace.fem.space import Space
from sace.noise.field import Field
from sace.runtime.action import Action
from sace.scheme.method import Stage
from sace.scheme.problem import Problem
from sace.theory.drift import blow_up
from sace.theory.frozen import first_finding

_HELD = 24  # bytes for each entry of PETSc's factor, fitted to benchmarks/scale.py
_A_NODE, _A_CALL = {1: 3e-7, 2: 7e-7, 3: 3e-6}, 2e-4  # seconds


class Assembled:
    """A `Backend`."""

    name = "assembled"
    threads = 1
    stores_mesh = True

    def refusal(self, problem: Problem, ranks_per_sample: int) -> str | None:
        return None

    def widths(self, samples_per_rank: int) -> list[int]:
        return [1]

    def solver_memory(self, problem: Problem, duration: float, lanes: int) -> SolverMemory:
        is_factored = solvers.suits_direct_solver(problem.domain)
        entries = solvers.factor_entries(problem.domain, problem.boundary) if is_factored else 0
        return SolverMemory(held=_HELD * entries, while_factoring=0)

    def pace(self, problem: Problem, duration: float, samples: int, ranks: int) -> Pace:
        dim, nodes = problem.domain.dim, problem.domain.num_nodes
        a_path = _A_NODE[dim] * nodes / ranks + _A_CALL
        return Pace(SET_UP_A_NODE[dim] * nodes, samples * a_path)

    def space(self, problem: Problem, comm: MPI.Intracomm) -> Space:
        return problem.space(comm, in_lines=False)

    def noise(self, field: Field, space: Space, users: Sequence[Use] = ()) -> Field:
        return field

    def mass_solver(self, space: Space) -> MassSolver:
        return solvers.petsc_mass_solver(space)

    def solver(self, space: Space, duration: float, prefix: str) -> Solver:
        return PetscSolver(space, duration, prefix)

    def runner(self, setting: Setting, stage: Stage) -> Runner:
        forms = Forms(setting, stage)
        if stage.implicit is None:
            return _Linear(forms, setting.solver_for(stage.duration))
        return Newton(forms, stage.implicit, first_finding(blow_up, setting.problem, 0.0))


class _Linear:
    """(Y, v) + τ (κ ∇Y, ∇v) = load."""

    def __init__(self, forms: Forms, solver: Solver) -> None:
        # The fixed nodes' part of the left side goes to the right.
        load = forms.load - forms.left(forms.fixed) if forms.has_values else forms.load
        self._forms, self._load = forms, compile_form(load)
        self.solver, self.description = solver, solver.description

    def bind(self, arrays: Arrays, resources: contextlib.ExitStack) -> dict[str, Action]:
        def load() -> None:
            self._forms.set(arrays)
            arrays.work.fill(0)
            dolfinx.fem.assemble_vector(arrays.work[:, 0], self._load)
            self._forms.space.update_ghosts(arrays.work, add=True)
            self._forms.fix(arrays.state[:, 0])

        return {"load": load, "solve": self.solver.bind(arrays.work, arrays.state, resources)}


ASSEMBLED = Assembled()
