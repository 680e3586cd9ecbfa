"""A KSP that iterates on all lanes together, for meshes whose factor would not pay.

It is our own for speed: one pass over the matrix serves every lane, where PETSc's CG takes the
right-hand sides one at a time.
"""

import contextlib
import ctypes
import functools
from collections.abc import Callable
from typing import NamedTuple

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from sace.fem.solvers import failure, shell_ksp
from sace.fem.space import Space
from sace.kernels.lanes import bind_move
from sace.kernels.native import CALLBACK, Argument, bind, indices, lane_array, library, structure
from sace.kernels.solve.part import Part
from sace.runtime.action import Action, do_nothing, in_turn

_TOLERANCE, _MASS_TOLERANCE = 1e-11, 1e-14
"""The tolerances of the preconditioned residual, relative to the right-hand side."""


def _scaled(matrix: sparse.sparray, rows: np.ndarray, columns: np.ndarray) -> sparse.csr_array:
    return sparse.csr_array(sparse.diags_array(rows) @ matrix @ sparse.diags_array(columns))


def _triangle(matrix: sparse.csr_array) -> list[np.ndarray]:
    matrix.sort_indices()
    return [indices(matrix.indptr), indices(matrix.indices), matrix.data]


def _members(matrix: sparse.csr_array, scale: np.ndarray) -> list[Argument]:
    """Return the Matrix of iteration.c, with rows and columns multiplied by `scale`."""
    scaled = _scaled(matrix, scale[: matrix.shape[0]], scale)
    lower, upper = sparse.tril(scaled, -1, "csr"), sparse.triu(scaled, 1, "csr")
    return [matrix.shape[0], *_triangle(lower), *_triangle(upper), scaled.diagonal(), scale]


def _to_unit_pivots(matrix: sparse.csr_array, lost: np.ndarray | float = 0.0) -> np.ndarray:
    """Return the scale that makes the pivots 1. Earlier blocks have `lost` some of the diagonal."""
    # From a unit diagonal, so that no product of entries underflows on a tiny domain.
    scale = matrix.diagonal() ** -0.5
    pivots = 1 - lost * scale**2
    bind(library("solve/iteration.c", 8).pivots, structure(*_members(matrix, scale)), pivots)()
    return scale / np.sqrt(pivots)


class _Bound(NamedTuple):
    """An interface for the kernel's arrays, and the calls before and after a solve."""

    struct: ctypes.Structure | None
    before: Action
    after: Action


class _Interface:
    """The Interface of iteration.c for a `part` and its `matrix`, given the interior's `scale`."""

    def __init__(self, part: Part, matrix: sparse.csr_array, scale: np.ndarray) -> None:
        self.part, of_copies = part, matrix[part.interior :]
        to_interior = of_copies[:, : part.interior]
        own, left_out = part.by_owner(of_copies[:, part.interior :])
        lost = (to_interior @ sparse.diags_array(scale)).power(2).sum(axis=1)
        own_scale = _to_unit_pivots(own, part.summed(lost))
        self.scale = part.copied(own_scale)
        self._matrices = [
            *_triangle(_scaled(to_interior, self.scale, scale)),
            *_triangle(_scaled(left_out, self.scale, self.scale)),
            *_members(own, own_scale),
        ]

    def bind(self, comm: MPI.Intracomm, x: np.ndarray, t: np.ndarray) -> _Bound:
        part, links, lanes = self.part, self.part.links, x.shape[1]
        x_copies, t_copies = x[part.interior :], t[part.interior :]
        own_x, own_r, own_p, own_t, whole = (lane_array(len(part.own), lanes) for _ in range(5))
        of_sum, sums = lane_array(*x_copies.shape), np.zeros((2, lanes))

        def add() -> None:
            whole.fill(0)
            links.add(of_sum, whole)

        def take_guess() -> None:
            own_x[:] = x_copies[part.own]
            links.fetch(own_x, x_copies)

        calls = (
            add,
            lambda: links.fetch(own_t, t_copies),
            lambda: comm.Allreduce(MPI.IN_PLACE, sums),
        )
        arrays = (own_x, own_r, own_p, own_t, of_sum, whole, sums)
        struct = structure(len(x_copies), *self._matrices, *arrays, *map(CALLBACK, calls))
        return _Bound(struct, take_guess, lambda: links.fetch(own_x, x_copies))


class LaneIteration:
    """A `Solver` for a space that is `in_lines`. A step's solve starts from what `out` holds."""

    description = "lane-wise cg with incomplete cholesky"

    def __init__(self, space: Space, step: float, prefix: str = "") -> None:
        self._space, self._prefix, self._is_step = space, prefix, step > 0
        matrix = space.step_mass + step * space.stiffness
        self._interface = None
        if space.comm.size == 1:
            interior = matrix = space.unknowns.among(matrix)
            scale = _to_unit_pivots(matrix)
        else:
            part = Part(space)
            matrix = part.of(matrix)
            interior = matrix[: part.interior]
            scale = _to_unit_pivots(interior[:, : part.interior])
            self._interface = _Interface(part, matrix, scale)
            scale = np.concatenate([scale, self._interface.scale])
        self._size = size = matrix.shape[0]
        self._matrix = structure(*_members(interior, scale))
        # The levels that share a solver take turns, and so share its work space too.
        self._work = functools.lru_cache(1)(
            lambda lanes: [lane_array(size, lanes) for _ in range(4)]
        )
        self.iterations = 0
        """The number of iterations of the last solve."""

    def bind(self, rhs: np.ndarray, out: np.ndarray, resources: contextlib.ExitStack) -> Action:
        if self._interface:
            return self._interface.part.bind(self._bind, rhs, out, resources)
        solve = self._bind(rhs[: self._size], out[: self._size], resources)
        return with_images(self._space, solve, rhs, out)

    def _bind(
        self, given: np.ndarray, solution: np.ndarray, resources: contextlib.ExitStack
    ) -> Action:
        comm, lanes = self._space.comm, given.shape[1]
        *work, spare = self._work(lanes)
        is_in_place = np.may_share_memory(given, solution)
        load = spare if is_in_place else given
        interface = _Bound(None, do_nothing, do_nothing)
        if self._interface:
            interface = self._interface.bind(comm, solution, t=work[-1])
        kernels = library("solve/iteration.c", lanes)
        kernel = bind(kernels.solve, self._matrix, interface.struct, load, solution, *work)

        b, x = (PETSc.Vec().createWithArray(array, comm=comm) for array in (load, solution))
        resources.callback(b.destroy)
        resources.callback(x.destroy)
        with shell_ksp(load.size, None, self._prefix, resources, comm) as ksp:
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
            interface.before()
            ksp.solve(b, x)
            interface.after()
            self.iterations = ksp.getIterationNumber()
            if ksp.getConvergedReason() < 0:
                raise failure(ksp, self.description, "Try the PETSc option -pc_type gamg.")

        return solve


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
