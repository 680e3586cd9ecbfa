"""The step as UFL forms that DOLFINx assembles, for one path on one rank or many."""

import contextlib
import functools
import math
from typing import Any

import dolfinx
import numpy as np
import ufl
from petsc4py import PETSc

from sace.fem import quadrature
from sace.fem.jit import compile_form
from sace.fem.solvers import Solver, checked_options, configure, failure
from sace.fem.space import Space
from sace.model.expression import Expr
from sace.model.tracing import to_ufl
from sace.runtime.native import Action
from sace.scheme.drift import blow_up
from sace.scheme.problem import Problem


class _Forms:
    """The state u, the increment dW, and the step's right side."""

    def __init__(self, space: Space, problem: Problem, step: float) -> None:
        self.space = space
        self.u, self.dW = dolfinx.fem.Function(space.V), dolfinx.fem.Function(space.V)
        self.v = ufl.TestFunction(space.V)
        basis, weights = quadrature.rule(space.dim, problem.quadrature_degree)
        rule = {"quadrature_points": basis[:, 1:].copy(), "quadrature_weights": weights}
        self.dx = ufl.Measure("dx", space.mesh, metadata={"quadrature_rule": "custom", **rule})

        reaction = self.at(problem.explicit_part(step), self.u)
        g = self.at(problem.equation.diffusion, self.u)
        self.load = (reaction + g * self.dW) * self.v * self.dx

    def at(self, formula: Expr, u: dolfinx.fem.Function) -> Any:
        return to_ufl(formula, {"u": u}, functools.partial(dolfinx.fem.Constant, self.space.mesh))

    def set(self, u: np.ndarray, increment: np.ndarray) -> None:
        self.u.x.array[:], self.dW.x.array[:] = u[:, 0], increment[:, 0]


class AssembledStep:
    """(Y, v) + τ (∇Y, ∇v) = load."""

    def __init__(self, space: Space, problem: Problem, step: float, solver: Solver) -> None:
        self._forms = _Forms(space, problem, step)
        self._load = compile_form(self._forms.load)
        self.solver, self.description = solver, solver.description

    def bind(
        self,
        u: np.ndarray,
        increment: np.ndarray,
        work: np.ndarray,
        resources: contextlib.ExitStack,
    ) -> dict[str, Action]:
        def load() -> None:
            self._forms.set(u, increment)
            work.fill(0)
            dolfinx.fem.assemble_vector(work[:, 0], self._load)
            self._forms.space.update_ghosts(work, add=True)

        return {"load": load, "solve": self.solver.bind(work, u, resources)}


class ImplicitStep:
    """(Y, v) + τ (∇Y, ∇v) − τ (f(Y), v) = load, by PETSc's SNES with the Jacobian from UFL."""

    def __init__(self, space: Space, problem: Problem, step: float) -> None:
        from dolfinx.fem import petsc

        assert problem.implicit_part is not None
        self._danger = blow_up(problem.equation)
        self._forms = forms = _Forms(space, problem, step)
        y = dolfinx.fem.Function(space.V)
        tau, v = dolfinx.fem.Constant(space.mesh, step), forms.v
        drift = forms.at(problem.implicit_part, y)
        left = (y * v + tau * ufl.inner(ufl.grad(y), ufl.grad(v)) - tau * drift * v) * forms.dx
        residual = compile_form(left - forms.load)
        jacobian = compile_form(ufl.derivative(left, y))

        self._x, b = petsc.create_vector(space.V), petsc.create_vector(space.V)
        matrix, self._snes = petsc.create_matrix(jacobian), PETSc.SNES().create(space.comm)
        for thing in (self._x, b, matrix, self._snes):
            space.resources.callback(thing.destroy)
        shared = {"u": y, "jacobian": jacobian, "bcs": [space.bc]}
        self._snes.setFunction(petsc.assemble_residual, b, kargs=shared | {"residual": residual})
        self._snes.setJacobian(
            petsc.assemble_jacobian, matrix, kargs=shared | {"preconditioner": None}
        )
        self._snes.setTolerances(rtol=1e-11, atol=1e-300, stol=1e-12, max_it=200)
        self.description = f"Newton, {configure(self._snes.getKSP(), space)}"
        with checked_options():
            self._snes.setFromOptions()

    def bind(
        self,
        u: np.ndarray,
        increment: np.ndarray,
        work: np.ndarray,
        resources: contextlib.ExitStack,
    ) -> dict[str, Action]:
        space = self._forms.space

        def solve() -> None:
            self._forms.set(u, increment)
            self._x.array_w[:] = u[: space.owned, 0]
            self._snes.solve(None, self._x)
            reason = self._snes.getConvergedReason()
            if reason < 0 and not math.isfinite(self._snes.getFunctionNorm()):
                u[:] = np.nan  # no fault of the solver: the run-away check names the cause
                return
            if reason < 0:
                remedy = "Take a smaller step: the solution is unique only while τ (K3 − λ1) < 1."
                if self._danger:
                    remedy += f" Also, {self._danger}."
                raise failure(self._snes, self.description, remedy)
            u[: space.owned, 0] = np.where(space.interior[: space.owned], self._x.array_r, 0)
            space.update_ghosts(u)

        return {"solve": solve}
