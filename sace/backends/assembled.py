"""The reference back end: DOLFINx assembles the UFL forms, for one path on one rank or many."""

import contextlib
import functools

import dolfinx
import ufl

from sace.backends.base import (
    SET_UP_A_NODE,
    Backend,
    Pace,
    Runner,
    Setting,
    SolverMemory,
    StageArrays,
)
from sace.backends.newton import Newton
from sace.backends.systems import AssembledSolve, NewtonSolve, block_sizes, factor_size
from sace.fem import solvers
from sace.fem.jit import compile_form
from sace.fem.solvers import PetscSolver, Solver
from sace.model.expression import ZERO
from sace.runtime.action import Action
from sace.scheme.forms import StageForms
from sace.scheme.method import Stage
from sace.scheme.problem import Problem
from sace.scheme.systems.solves import Solve
from sace.scheme.weak_form import stage_forms

_HELD = 24  # bytes for each entry of PETSc's factor, fitted to benchmarks/scale.py
_A_NODE, _A_CALL = {1: 3e-7, 2: 7e-7, 3: 3e-6}, 2e-4  # seconds


class Assembled(Backend):
    name = "assembled"

    def solver_memory(
        self, problem: Problem, duration: float, lanes: int, ranks: int
    ) -> SolverMemory:
        domain = problem.nodal_domain
        is_factored = solvers.suits_direct_solver(domain)
        if problem.system:
            sizes = [size for size in block_sizes(problem) if size > 1 or is_factored]
            entries = solvers.factor_entries(domain, problem.boundary)
            return SolverMemory(_HELD * entries * sum(map(factor_size, sizes)), 0)
        entries = solvers.factor_entries(domain, problem.boundary) if is_factored else 0
        factors = 1 if problem.equation.has_formulas else 2  # a user's form gets L and U
        return SolverMemory(held=_HELD * factors * entries, while_factoring=0)

    def pace(self, problem: Problem, duration: float, samples: int, ranks: int) -> Pace:
        dim, nodes = problem.domain.cell_dim, problem.nodal_domain.num_nodes
        a_path = len(problem.boundaries) * (_A_NODE[dim] * nodes / ranks + _A_CALL)
        return Pace(SET_UP_A_NODE[dim] * nodes, samples * a_path)

    def runner(self, setting: Setting, stage: Stage) -> Runner:
        space, problem = setting.space, setting.problem
        forms = stage_forms(problem.equation, space, stage, problem.rule_degree, setting.fields)
        if stage.implicit is not None or forms.implicit_reactions:
            return Newton(forms, stage.implicit or ZERO)
        make = functools.partial(PetscSolver, space, forms.a, symmetric=forms.is_symmetric)
        return _Linear(forms, setting.solver(stage.duration, make))

    def system_runner(self, setting: Setting, solve: Solve) -> Runner:
        implicit = (solve.reactions(setting.space, name).implicit for name in solve.right)
        if solve.nonlinear or any(implicit):
            return NewtonSolve(setting, solve)
        return AssembledSolve(setting, solve, self)


class _Linear:
    """A stage that solves the linear problem a == L."""

    def __init__(self, forms: StageForms, solver: Solver) -> None:
        # The Dirichlet values' part of the left side goes to the right.
        load = forms.L - ufl.action(forms.a, forms.fixed) if forms.has_values else forms.L
        self._forms, self._load = forms, compile_form(load)
        self.solver, self.description = solver, solver.description

    def bind(self, arrays: StageArrays, resources: contextlib.ExitStack) -> dict[str, Action]:
        state, increment, anchor, work, time = arrays

        def load() -> None:
            self._forms.take(state, increment, anchor, time())
            work.fill(0)
            dolfinx.fem.assemble_vector(work[:, 0], self._load)
            self._forms.space.update_ghosts(work, add=True)
            self._forms.fix(state[:, 0])

        return {"load": load, "solve": self.solver.bind(work, state, resources)}


ASSEMBLED = Assembled()
