"""The reference back end: DOLFINx assembles the UFL forms, for one path on one rank or many."""

import contextlib
import functools
import math
from collections.abc import Callable
from typing import Any

from mpi4py import MPI

import dolfinx
import numpy as np
import ufl
from petsc4py import PETSc

from sace.backends.protocol import Arrays, Runner, SolverMemory
from sace.fem import quadrature, solvers
from sace.fem.jit import compile_form
from sace.fem.solvers import PetscSolver, Solver
from sace.fem.space import Space, stiffness_term
from sace.model.domain import Domain
from sace.model.expression import Expr
from sace.model.tracing import to_ufl
from sace.noise.field import Field
from sace.runtime.action import Action
from sace.scheme.method import Stage
from sace.scheme.problem import Problem
from sace.theory.drift import blow_up

_HELD = 24  # bytes for each entry of PETSc's factor, fitted to benchmarks/scale.py


class Assembled:
    """A `Backend`."""

    name = "assembled"

    def refusal(self, problem: Problem, ranks_per_sample: int) -> str | None:
        return None

    def widths(self, samples_per_rank: int) -> list[int]:
        return [1]

    def solver_memory(self, domain: Domain) -> SolverMemory:
        entries = solvers.factor_entries(domain) if solvers.suits_direct_solver(domain) else 0
        return SolverMemory(held=_HELD * entries, while_factoring=0)

    def space(self, domain: Domain, comm: MPI.Intracomm) -> Space:
        return Space(domain, comm)

    def noise(self, field: Field, space: Space) -> Field:
        return field

    def solver(self, space: Space, duration: float, prefix: str) -> Solver:
        return PetscSolver(space, duration, prefix)

    def runner(
        self, space: Space, problem: Problem, stage: Stage, solver_for: Callable[[float], Solver]
    ) -> Runner:
        forms = _Forms(space, stage, problem.quadrature_degree)
        if stage.implicit is None:
            return _Linear(forms, solver_for(stage.duration))
        return _Newton(forms, stage.implicit, stage.duration, blow_up(problem.equation))


class _Forms:
    """The state u, the increment dW, and a stage's right side."""

    def __init__(self, space: Space, stage: Stage, degree: int) -> None:
        self.space = space
        self.u, self.dW = dolfinx.fem.Function(space.V), dolfinx.fem.Function(space.V)
        self.v = ufl.TestFunction(space.V)
        basis, weights = quadrature.rule(space.dim, degree)
        rule = {"quadrature_points": basis[:, 1:].copy(), "quadrature_weights": weights}
        self.dx = ufl.Measure("dx", space.mesh, metadata={"quadrature_rule": "custom", **rule})

        explicit, noise = self.at(stage.explicit, self.u), self.at(stage.noise, self.u)
        self.load = (explicit + noise * self.dW) * self.v * self.dx

    def at(self, formula: Expr, u: dolfinx.fem.Function) -> Any:
        return to_ufl(formula, {"u": u}, functools.partial(dolfinx.fem.Constant, self.space.mesh))

    def set(self, arrays: Arrays) -> None:
        self.u.x.array[:] = arrays.state[:, 0]
        self.dW.x.array[:] = arrays.increment[:, 0]


class _Linear:
    """(Y, v) + τ (∇Y, ∇v) = load."""

    def __init__(self, forms: _Forms, solver: Solver) -> None:
        self._forms, self._load = forms, compile_form(forms.load)
        self.solver, self.description = solver, solver.description

    def bind(self, arrays: Arrays, resources: contextlib.ExitStack) -> dict[str, Action]:
        def load() -> None:
            self._forms.set(arrays)
            arrays.work.fill(0)
            dolfinx.fem.assemble_vector(arrays.work[:, 0], self._load)
            self._forms.space.update_ghosts(arrays.work, add=True)

        return {"load": load, "solve": self.solver.bind(arrays.work, arrays.state, resources)}


class _Newton:
    """(Y, v) + τ (∇Y, ∇v) − τ (f(Y), v) = load, by PETSc's SNES with the Jacobian from UFL.

    `danger` is what else to tell users if it fails.
    """

    def __init__(self, forms: _Forms, drift: Expr, duration: float, danger: str | None) -> None:
        from dolfinx.fem import petsc

        self._forms, self._danger, space = forms, danger, forms.space
        y, v = dolfinx.fem.Function(space.V), forms.v
        tau = dolfinx.fem.Constant(space.mesh, duration)
        left = (y * v + tau * stiffness_term(y, v) - tau * forms.at(drift, y) * v) * forms.dx
        residual = compile_form(left - forms.load)
        jacobian = compile_form(ufl.derivative(left, y))

        self._x, b = petsc.create_vector(space.V), petsc.create_vector(space.V)
        matrix = petsc.create_matrix(jacobian)
        self._snes = snes = PETSc.SNES().create(space.comm)
        for thing in (self._x, b, matrix, snes):
            space.resources.callback(thing.destroy)
        shared = {"u": y, "jacobian": jacobian, "bcs": space.unknowns.conditions}
        snes.setFunction(petsc.assemble_residual, b, kargs=shared | {"residual": residual})
        snes.setJacobian(petsc.assemble_jacobian, matrix, kargs=shared | {"preconditioner": None})
        snes.setTolerances(rtol=1e-11, atol=1e-300, stol=1e-12, max_it=200)
        self.description = f"Newton, {solvers.configure(snes.getKSP(), space)}"
        with solvers.checked_options():
            snes.setFromOptions()

    def bind(self, arrays: Arrays, resources: contextlib.ExitStack) -> dict[str, Action]:
        return {"solve": functools.partial(self._solve, arrays)}

    def _solve(self, arrays: Arrays) -> None:
        space, u = self._forms.space, arrays.state
        self._forms.set(arrays)
        self._x.array_w[:] = u[: space.owned, 0]
        self._snes.solve(None, self._x)
        if self._snes.getConvergedReason() >= 0:
            u[: space.owned, 0] = self._x.array_r
            space.unknowns.constrain(u)
            space.update_ghosts(u)
        elif not math.isfinite(self._snes.getFunctionNorm()):
            u[:] = np.nan  # no fault of the solver: the run-away check names the cause
        else:
            remedy = "Take a smaller step: the solution is unique only while τ (K3 − λ1) < 1."
            if self._danger:
                remedy += f" Also, {self._danger}."
            raise solvers.failure(self._snes, self.description, remedy)


ASSEMBLED = Assembled()
