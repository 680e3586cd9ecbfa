"""An implicit stage, by PETSc's SNES with the Jacobian from UFL."""

import contextlib
import functools
import math

import dolfinx
import numpy as np
import ufl
from petsc4py import PETSc

from sace.backends.base import StageArrays
from sace.fem import solvers
from sace.fem.jit import compile_form
from sace.fem.linear_system import LinearSystem
from sace.fem.reactions import tested_on_boundary
from sace.model.expression import GRADIENT, Expr
from sace.runtime.action import Action
from sace.runtime.errors import SolverError
from sace.scheme.forms import StageForms

_SMALLER_STEP = (
    "Use a smaller time step: the implicit equation has a unique solution only while τ (K3 − λ1) < "
    "1, where K3 bounds the slope of the drift."
)


class _NotFiniteError(ArithmeticError):
    """The residual is not finite. That is no fault of the solver: the blow-up check says why."""


class Newton:
    """A stage that solves a(Y, v) − τ (f(Y), v) = L(v), where f is the implicit `drift`.

    Its left side also has the implicit terms on the boundary.
    """

    def __init__(self, forms: StageForms, drift: Expr) -> None:
        self._forms, self._space, self._system = forms, forms.space, LinearSystem(forms.space)
        self._after = after = forms.symbols_for([drift])
        left = ufl.action(forms.a, after.u) - forms.tau * forms.tested(after, drift)
        left -= tested_on_boundary(forms.space, forms.implicit_reactions, after.formula)
        self._residual = compile_form(left - forms.L)
        self._jacobian = compile_form(ufl.derivative(left, after.u))

        self._x = self._system.vector()
        self._snes = snes = PETSc.SNES().create(forms.space.comm)
        forms.space.resources.callback(snes.destroy)
        snes.setFunction(self._assemble_residual, self._system.vector())
        snes.setJacobian(self._assemble_jacobian, self._system.changing_matrix(self._jacobian))
        snes.setTolerances(rtol=1e-11, atol=1e-300, stol=1e-12, max_it=200)
        symmetric = forms.is_symmetric and drift.symbols().isdisjoint(GRADIENT)
        linear = solvers.configure(snes.getKSP(), forms.space, symmetric=symmetric)
        self.description = f"Newton, {linear}"
        with solvers.checked_options():
            snes.setFromOptions()

    def _take(self, x: PETSc.Vec) -> np.ndarray:
        y = self._after.u.x.array
        self._system.take_values(x, y)
        self._forms.fix(y)
        return self._space.update_ghosts(y)

    def _assemble_residual(self, _: PETSc.SNES, x: PETSc.Vec, out: PETSc.Vec) -> None:
        self._take(x)
        residual = np.zeros(self._space.size)
        dolfinx.fem.assemble_vector(residual, self._residual)
        self._system.put_load(self._space.update_ghosts(residual, add=True), out)

    def _assemble_jacobian(
        self, _: PETSc.SNES, x: PETSc.Vec, out: PETSc.Mat, __: PETSc.Mat
    ) -> None:
        self._take(x)
        self._system.reassemble(out, self._jacobian)

    def bind(self, arrays: StageArrays, resources: contextlib.ExitStack) -> dict[str, Action]:
        return {"solve": functools.partial(self._step, arrays)}

    def _step(self, arrays: StageArrays) -> None:
        self._forms.take(arrays.state, arrays.increment, arrays.anchor, arrays.time())
        self._after.time.value = arrays.time() + self._forms.stage.duration
        self._system.put_values(arrays.state[:, 0], self._x)
        try:
            if self._after.global_terms:
                self._solve_with_integrals()
            else:
                self._solve()
        except _NotFiniteError:
            arrays.state[:] = np.nan
        else:
            arrays.state[:, 0] = self._take(self._x)

    def _solve(self) -> None:
        self._snes.solve(None, self._x)
        if self._snes.getConvergedReason() >= 0:
            return
        if not math.isfinite(self._snes.getFunctionNorm()):
            raise _NotFiniteError
        raise solvers.failure(self._snes, self.description, _SMALLER_STEP)

    def _solve_with_integrals(self) -> None:
        """Find the drift's integrals by a small outer iteration: they would fill the Jacobian."""
        after = self._after

        def mismatch(guess: np.ndarray) -> np.ndarray:
            after.set_global_terms(guess)
            self._solve()
            self._take(self._x)
            return after.measure() - guess

        self._take(self._x)
        guess = after.measure()
        miss = mismatch(guess)
        inverse = -np.eye(len(guess))  # of the mismatch's Jacobian, which Broyden's method learns
        for _ in range(50):
            before = after.u.x.array.copy()
            change = -inverse @ miss
            guess, last_miss = guess + change, miss
            miss = mismatch(guess)
            moved = self._space.largest(after.u.x.array - before)
            if moved <= 1e-13 * self._space.largest(before):
                return
            predicted = inverse @ (miss - last_miss)
            inverse += np.outer(change - predicted, change @ inverse) / (change @ predicted)
        raise SolverError(
            "the iteration for the integrals in the implicit drift did not converge. "
            f"{_SMALLER_STEP}"
        )
