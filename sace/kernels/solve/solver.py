"""One KSP for all lanes: its operator is (M + τK) ⊗ I, its preconditioner the exact inverse."""

import contextlib
import functools

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from sace.fem.solvers import shell_ksp
from sace.fem.space import Space
from sace.kernels.solve import in_place
from sace.kernels.solve.cholesky import Cholesky
from sace.kernels.solve.iteration import with_images
from sace.kernels.solve.symmetry import Symmetry
from sace.runtime.action import Action


class LaneSolver:
    """A `Solver` for a space that is `in_lines`, whose unknowns are therefore its first rows."""

    description = "preonly with lane-wise cholesky"

    def __init__(self, space: Space, step: float, prefix: str = "") -> None:
        self._space, self._prefix, self._size = space, prefix, space.unknowns.count
        self._matrix = space.unknowns.among(space.step_mass + step * space.stiffness)
        points = space.points[space.unknowns.rows]
        stretch = space.domain.h / space.domain.spacing  # cuts go across the side with most nodes
        self.factor = Cholesky(self._matrix, Symmetry(space, self._matrix), points * stretch)

    def bind(self, rhs: np.ndarray, out: np.ndarray, resources: contextlib.ExitStack) -> Action:
        lanes = rhs.shape[1]
        monitored = any(name.startswith("ksp_") for name in PETSc.Options(self._prefix).getAll())
        b, x = in_place.vectors(rhs[: self._size], out[: self._size], monitored)
        resources.callback(b.destroy)
        resources.callback(x.destroy)
        size, operator = lanes * self._size, Kronecker(self._matrix)
        with shell_ksp(size, operator, self._prefix, resources) as ksp:
            ksp.setType("preonly")
            self.factor.install(ksp.getPC(), lanes)
        return with_images(self._space, functools.partial(ksp.solve, b, x), rhs, out)


class Kronecker:
    """Multiplies by the operator, for PETSc's monitors and residual checks."""

    def __init__(self, matrix: sparse.csr_array) -> None:
        self._matrix = matrix

    def mult(self, _: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        y.array_w[:] = (self._matrix @ x.array_r.reshape(self._matrix.shape[0], -1)).ravel()
