"""A KSP that iterates on all lanes together, for meshes whose factor would not pay.

It is our own for speed: one pass over the matrix serves every lane, where PETSc's CG takes the
right-hand sides one at a time.
"""

import contextlib
import ctypes
import functools
from collections.abc import Callable

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from sace.fem.solvers import failure, shell_ksp
from sace.fem.space import Space
from sace.kernels.lanes import bind_move
from sace.kernels.native import CALLBACK, bind, indices, lane_array, library, structure
from sace.kernels.solve.part import Part
from sace.runtime.action import Action, in_turn

_TOLERANCE, _MASS_TOLERANCE = 1e-11, 1e-14
"""The tolerances of the preconditioned residual, relative to the right-hand side."""


def _scaled(
    matrix: sparse.csr_array, scale: np.ndarray, interior: int, own: int
) -> ctypes.Structure:
    """Return the Matrix of iteration.c, with rows and columns multiplied by `scale`."""
    scaling = sparse.diags_array(scale)
    scaled = (scaling @ matrix @ scaling).tocoo()
    is_lower, triangles = scaled.col < np.minimum(scaled.row, interior), []
    for chosen in (is_lower, ~is_lower & (scaled.col != scaled.row)):
        entries = (scaled.data[chosen], (scaled.row[chosen], scaled.col[chosen]))
        triangle = sparse.csr_array(entries, scaled.shape)
        triangles += [indices(triangle.indptr), indices(triangle.indices), triangle.data]
    return structure(len(scale), interior, own, *triangles, scaled.diagonal(), scale)


class LaneIteration:
    """A `Solver` for a space that is `in_lines`. A step's solve starts from what `out` holds."""

    description = "lane-wise cg with incomplete cholesky"

    def __init__(self, space: Space, step: float, prefix: str = "") -> None:
        self._space, self._prefix, self._is_step = space, prefix, step > 0
        self._part = part = Part(space) if space.comm.size > 1 else None
        matrix = space.step_mass + step * space.stiffness
        matrix = part.of(matrix) if part else space.unknowns.among(matrix)
        self._size = size = matrix.shape[0]
        bounds = (part.interior, part.own) if part else (size, size)

        def summed(values: np.ndarray) -> np.ndarray:
            if part:
                part.share(values)
            return values

        # From a unit diagonal, so that no product of entries underflows on a tiny domain.
        scale, pivots = summed(matrix.diagonal()) ** -0.5, np.zeros(size)
        bind(library("solve/iteration.c", 8).pivots, _scaled(matrix, scale, *bounds), pivots)()
        self._matrix = _scaled(matrix, scale / np.sqrt(np.maximum(summed(pivots), 0.5)), *bounds)
        # The levels that share a solver take turns, and so share its work space too.
        self._work = functools.lru_cache(1)(
            lambda lanes: [lane_array(size, lanes) for _ in range(4)]
        )
        self.iterations = 0
        """The number of iterations of the last solve."""

    def bind(self, rhs: np.ndarray, out: np.ndarray, resources: contextlib.ExitStack) -> Action:
        if self._part:
            return self._part.bind(self._bind, rhs, out, resources)
        solve = self._bind(rhs[: self._size], out[: self._size], resources)
        return with_images(self._space, solve, rhs, out)

    def _bind(
        self, given: np.ndarray, solution: np.ndarray, resources: contextlib.ExitStack
    ) -> Action:
        part, lanes = self._part, given.shape[1]
        comm, own = self._space.comm, part.own if part else self._size
        *work, spare = self._work(lanes)
        is_in_place = np.may_share_memory(given, solution)
        load = spare if is_in_place else given
        ranks = _ranks(part, comm, residual=work[0]) if part else None
        kernels = library("solve/iteration.c", lanes)
        kernel = bind(kernels.solve, self._matrix, ranks, load, solution, *work)

        b, x = (PETSc.Vec().createWithArray(array[:own], comm=comm) for array in (load, solution))
        resources.callback(b.destroy)
        resources.callback(x.destroy)
        with shell_ksp(own * lanes, None, self._prefix, resources, comm) as ksp:
            ksp.setType("python")
            ksp.setPythonContext(_Method(kernel))
            ksp.getPC().setType("none")  # the kernel has it
            ksp.setInitialGuessNonzero(True)
            ksp.setTolerances(rtol=_TOLERANCE if self._is_step else _MASS_TOLERANCE, max_it=10_000)

        def solve() -> None:
            if is_in_place:
                np.copyto(load, given)
            if is_in_place or not self._is_step:
                solution.fill(0)
            elif part:  # the iteration would keep any difference between the copies of a node
                part.links.fetch(solution, solution)
            ksp.solve(b, x)
            self.iterations = ksp.getIterationNumber()
            if ksp.getConvergedReason() < 0:
                raise failure(ksp, self.description, "Try the PETSc option -pc_type gamg.")

        return solve


def _ranks(part: Part, comm: MPI.Intracomm, residual: np.ndarray) -> ctypes.Structure:
    """Return the Ranks of iteration.c."""
    sums = np.zeros((2, residual.shape[1]))
    share, total = lambda: part.share(residual), lambda: comm.Allreduce(MPI.IN_PLACE, sums)
    return structure(CALLBACK(share), CALLBACK(total), sums)


class _Method:
    """PETSc's side of a `kernel` that is bound to the KSP's two vectors."""

    def __init__(self, kernel: Callable[..., int]) -> None:
        self._kernel = kernel

    def solve(self, ksp: PETSc.KSP, _: PETSc.Vec, __: PETSc.Vec) -> None:
        iterations = self._kernel(ctypes.c_double(ksp.rtol), ctypes.c_int64(ksp.max_it))
        reasons = ksp.ConvergedReason
        ksp.setIterationNumber(ksp.max_it if iterations < 0 else iterations)
        ksp.setConvergedReason(
            reasons.DIVERGED_MAX_IT if iterations < 0 else reasons.CONVERGED_RTOL
        )


def with_images(space: Space, solve: Action, rhs: np.ndarray, out: np.ndarray) -> Action:
    """Wrap `solve`: a periodic image adds its right-hand side to its source, and gets its value."""
    images = np.flatnonzero(space.unknowns.is_image)
    if not len(images):
        return solve
    sources = np.argsort(space.ids)[space.unknowns.source_ids[images]]
    gather = bind_move(images, sources, rhs, add=True)
    return in_turn([gather, solve, bind_move(sources, images, out, add=False)])
