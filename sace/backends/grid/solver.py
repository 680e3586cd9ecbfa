"""A KSP for one path on a grid, whose matrix and preconditioner are shells around kernels.

Fast transforms solve directly where they diagonalise the operator: as a rule, if κ is constant and
the box is periodic or the mass lumped. Otherwise they precondition a warm-started CG, or Jacobi
does where the mass dominates.
"""

import contextlib
import ctypes
import functools
import math
from collections.abc import Callable

import numpy as np
from petsc4py import PETSc

from sace.backends.grid.inverse import FastInverse, Jacobi
from sace.backends.grid.model import Model
from sace.backends.grid.space import GridSpace
from sace.backends.grid.spectral_noise import SpectralNoise
from sace.fem.solvers import MASS_PREFIX, failure, shell_ksp
from sace.kernels.native import lane_array
from sace.model.expression import ZERO
from sace.runtime.action import Action, do_nothing, in_turn


class GridSolver:
    """A `Solver`. Where it iterates, it starts from what `out` holds.

    Its vectors have a row for every node. Fixed rows hold 0. So do the images in a right-hand side,
    while in a solution they repeat their sources: products of the two count each unknown once.
    """

    def __init__(
        self, space: GridSpace, duration: float, prefix: str, resources: contextlib.ExitStack
    ) -> None:
        self._space, grid = space, space.grid
        model = Model.of(grid.box, space.boundary, space.diffusivity, space.is_lumped, duration)
        self._matrix, self._is_direct = space.step_matrix(duration), model.is_direct
        self._inverse: Jacobi | FastInverse
        if model.prefers_jacobi:
            self._inverse = Jacobi(self._matrix.diagonal(), space.unknowns)
        else:
            self._inverse = FastInverse(space, model)

        with shell_ksp(space.size, _Shell(self._bind_product), prefix, resources) as ksp:
            ksp.setType("preonly" if model.is_direct else "cg")
            ksp.getPC().setType("python")
            ksp.getPC().setPythonContext(_Shell(self._bind_inverse))
            if not model.is_direct:
                # The preconditioned norm would cost a last transform, whose result is thrown away.
                ksp.setNormType(ksp.NormType.UNPRECONDITIONED)
                ksp.setInitialGuessNonzero(True)
                ksp.setTolerances(rtol=model.tolerance, atol=1e-300, max_it=10_000)
                ksp.setConvergenceTest(_Convergence())
        self._ksp, self.description = ksp, f"{ksp.getType()} with {self._inverse.name}"

    def _bind_product(self, x: np.ndarray, y: np.ndarray) -> Action:
        return in_turn([self._matrix.bind(x, y), self._space.unknowns.bind_gather(y)])

    def _bind_inverse(self, b: np.ndarray, x: np.ndarray) -> Action:
        unknowns = self._space.unknowns
        constraints = [unknowns.bind_constrain(x), unknowns.bind_copy_to_images(x)]
        return in_turn([self._inverse.bind(b, x), *constraints])

    def bind(self, rhs: np.ndarray, out: np.ndarray, resources: contextlib.ExitStack) -> Action:
        unknowns = self._space.unknowns
        before: list[Action] = []
        after: list[Action] = []
        if np.may_share_memory(rhs, out):
            rhs, given = lane_array(*rhs.shape), rhs
            before += [functools.partial(np.copyto, rhs, given), functools.partial(out.fill, 0)]
        if any(own.value not in (None, ZERO) for own in self._space.boundary.conditions):
            rows = np.concatenate(list(unknowns.dirichlet_rows.values()))
            held = np.zeros((len(rows), 1))
            before.insert(0, functools.partial(np.take, out, rows, 0, held))
            after.append(functools.partial(out.__setitem__, rows, held))
        before.append(unknowns.bind_gather(rhs))
        if not self._is_direct:
            before += [unknowns.bind_constrain(out), unknowns.bind_copy_to_images(out)]
        b, x = (PETSc.Vec().createWithArray(array, comm=PETSc.COMM_SELF) for array in (rhs, out))
        resources.callback(b.destroy)
        resources.callback(x.destroy)

        def solve() -> None:
            b.stateIncrease()  # or PETSc goes on with the norm that it knows
            self._ksp.solve(b, x)
            if self._ksp.getConvergedReason() >= 0:
                return
            if self._space.largest(rhs) < 1e140:
                raise failure(self._ksp, self.description, 'Try assembler = "batched".')
            out.fill(np.nan)  # no fault of the solver: the blow-up check reports it

        return in_turn([*before, solve, *after])

    def with_noise(self, solve: Action, noise: SpectralNoise, coefficients: np.ndarray) -> Action:
        """Return a bound `solve` whose right-hand side also has this `noise`."""
        inverse = self._inverse
        assert self._is_direct and isinstance(inverse, FastInverse)
        add = noise.bind(coefficients, inverse.spectrum)

        def run() -> None:
            inverse.add_to_spectrum = add
            solve()
            inverse.add_to_spectrum = do_nothing  # for the other stages that share this solver

        return run

    @property
    def iterations(self) -> int:
        """The number of iterations of the last solve."""
        return self._ksp.getIterationNumber()


class _Shell:
    """PETSc's matrix or preconditioner, from a function that binds a call to two arrays."""

    def __init__(self, bind: Callable[[np.ndarray, np.ndarray], Action]) -> None:
        self._bind = bind
        self._calls: dict[tuple[int, int], Action] = {}

    def mult(self, _: object, x: PETSc.Vec, y: PETSc.Vec) -> None:
        # A KSP passes the same few vectors again and again.
        addresses = (x.array_r.ctypes.data, y.array_w.ctypes.data)
        if addresses not in self._calls:
            kind = ctypes.c_double * x.getSize()
            arrays = (np.ctypeslib.as_array(kind.from_address(at)) for at in addresses)
            self._calls[addresses] = self._bind(*arrays)
        with np.errstate(all="ignore"):
            self._calls[addresses]()

    apply = mult


class _Convergence:
    """PETSc's convergence test, but with one iteration at least, so that slow change goes on."""

    def __call__(self, ksp: PETSc.KSP, iteration: int, residual: float) -> int:
        reasons = ksp.ConvergedReason
        if iteration == 0:
            self._enough = max(ksp.rtol * (ksp.getRhs().norm() or residual), ksp.atol)
        if not math.isfinite(residual):
            return reasons.DIVERGED_NANORINF
        if residual <= self._enough and (iteration > 0 or residual < 1e-100):
            return reasons.CONVERGED_RTOL
        return reasons.ITERATING


class OneOffMassSolver:
    """A `MassSolver` that holds no memory between its solves."""

    def __init__(self, space: GridSpace) -> None:
        self._space = space

    def solve(self, rhs: np.ndarray, out: np.ndarray) -> None:
        with contextlib.ExitStack() as resources:
            GridSolver(self._space, 0.0, MASS_PREFIX, resources).bind(rhs, out, resources)()
