"""Solve for several coupled fields through a PETSc KSP, on one rank or many.

The matrix has a row for each unknown, and none for fixed nodes or periodic images. It is summed
from the matrices of the ranks' own cells.
"""

import contextlib
from collections.abc import Sequence
from typing import Protocol

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from sace.fem.links import Links
from sace.fem.solvers import checked_options, configure, failure
from sace.fem.space import Space
from sace.runtime.action import Action

type Arrays = Sequence[np.ndarray]
"""An array of rows for each of the coupled fields."""


class CoupledSolver(Protocol):
    description: str

    def bind(self, rhs: Arrays, out: Arrays, resources: contextlib.ExitStack) -> Action:
        """Return a call that solves for the loads `rhs` of each rank's own cells, in every lane.

        It fills all rows of `out`, the fixed ones with 0. The call lives as long as `resources`.
        """


class CoupledUnknowns:
    """The unknowns of the fields with these `spaces`, in PETSc's order.

    Each rank's own ones follow each other, node by node. The last rank's end with so many `extra`
    ones, which follow the fields' rows in a local matrix. All lives as long as `resources`, by
    default those of the spaces.
    """

    def __init__(
        self, spaces: Sequence[Space], extra: int = 0, resources: contextlib.ExitStack | None = None
    ) -> None:
        first, self._comm = spaces[0], spaces[0].comm
        resources = first.resources if resources is None else resources
        self._free = [np.flatnonzero(~space.unknowns.is_fixed) for space in spaces]
        self._ends = np.cumsum([len(rows) for rows in self._free])[:-1]
        ids = [len(spaces) * it.unknowns.source_ids + i for i, it in enumerate(spaces)]
        owned = [it.unknowns.rows[it.unknowns.rows < first.owned] for it in spaces]
        by_node = np.argsort(np.concatenate(owned), kind="stable")
        own = np.concatenate(list(map(np.take, ids, owned)))[by_node]
        wanted = np.concatenate(list(map(np.take, ids, self._free)))
        self._links, self.count = Links(self._comm, own, wanted, resources), len(own)

        numbers = np.zeros(len(wanted))
        self._links.fetch(
            (self._comm.exscan(self.count) or 0) + np.arange(self.count, dtype=float), numbers
        )
        self._numbers = np.full(len(spaces) * first.size, -1, PETSc.IntType)
        rows = [i * first.size + free for i, free in enumerate(self._free)]
        self._numbers[np.concatenate(rows)] = numbers
        self._size = self.count + extra * (self._comm.rank == self._comm.size - 1)
        if extra:
            last = self._comm.allreduce(self.count) + np.arange(extra, dtype=PETSc.IntType)
            self._numbers = np.concatenate([self._numbers, last])

    def matrix(self, local: sparse.csr_array, out: PETSc.Mat | None = None) -> PETSc.Mat:
        """Sum the ranks' `local` matrices, which have the rows of one field after another."""
        matrix = out or PETSc.Mat().create(self._comm)
        if out is None:
            matrix.setSizes([(self._size, None)] * 2)
            matrix.setType("aij")
        # PETSc skips the entries with negative numbers. Its solvers need a place for each pivot.
        entries, diagonal = local.tocoo(), np.arange(local.shape[0])
        rows, columns = (self._numbers[np.r_[own, diagonal]] for own in entries.coords)
        if out is None:
            matrix.setPreallocationCOO(rows, columns)
        matrix.setValuesCOO(np.r_[entries.data, np.zeros(len(diagonal))])
        return matrix

    def summed(self, loads: Arrays) -> np.ndarray:
        """Return the sums of the `loads` of all ranks and images, at this rank's unknowns."""
        own = np.zeros((self.count, *loads[0].shape[1:]))
        self._links.add(np.concatenate(list(map(_rows_of, loads, self._free))), own)
        return own

    def picked(self, fields: Arrays) -> np.ndarray:
        """Return the values of the `fields` at this rank's unknowns."""
        copies = self.summed([np.ones_like(field) for field in fields])
        return self.summed(fields) / copies

    def spread(self, own: np.ndarray, fields: Arrays) -> None:
        """Give the `fields` the values of the unknowns, in all rows that are not fixed."""
        copies = np.zeros((sum(map(len, self._free)), *own.shape[1:]))
        self._links.fetch(np.ascontiguousarray(own), copies)
        for field, rows, values in zip(
            fields, self._free, np.split(copies, self._ends), strict=True
        ):
            field[rows] = values


def _rows_of(array: np.ndarray, rows: np.ndarray) -> np.ndarray:
    return array[rows]


def is_symmetric(matrix: sparse.csr_array) -> bool:
    return not matrix.nnz or abs(matrix - matrix.T).max() <= 1e-14 * abs(matrix).max()


def is_diffusion(spaces: Sequence[Space], local: sparse.csr_array) -> bool:
    """Return whether the matrix is that of one diffusing field, and so is positive definite."""
    own = (
        len(spaces) == 1
        and is_symmetric(local)
        and np.all(local.sum(axis=1) > -1e-12 * local.diagonal())
    )
    return all(spaces[0].comm.allgather(bool(own)))


class PetscCoupledSolver:
    """A `CoupledSolver` by any of PETSc's methods, which takes the lanes one by one."""

    def __init__(self, spaces: Sequence[Space], local: sparse.csr_array, prefix: str = "") -> None:
        self._space, self._unknowns = spaces[0], CoupledUnknowns(spaces)
        keep, matrix = self._space.resources.callback, self._unknowns.matrix(local)
        self._x, self._b = matrix.createVecs()
        self._ksp = PETSc.KSP().create(self._space.comm)
        for thing in (matrix, self._x, self._b, self._ksp):
            keep(thing.destroy)
        self._ksp.setOptionsPrefix(prefix)
        self._ksp.setOperators(matrix)
        is_definite = is_diffusion(spaces, local)
        matrix.setOption(matrix.Option.SPD, is_definite)
        self.description = configure(
            self._ksp, self._space, bool(prefix), is_definite, needs_pivots=not is_definite
        )
        with checked_options():
            self._ksp.setUp()

    def bind(self, rhs: Arrays, out: Arrays, resources: contextlib.ExitStack) -> Action:
        def solve() -> None:
            own = self._unknowns.summed(rhs)
            for column in own.T:
                self._b.array_w[:] = column
                self._ksp.solve(self._b, self._x)
                if self._ksp.getConvergedReason() >= 0:
                    column[:] = self._x.array_r
                elif self._space.largest(column) < 1e150:
                    raise failure(self._ksp, self.description, "Change the PETSc options.")
                else:  # no fault of the solver: the blow-up check reports it
                    column[:] = np.nan
            for field in out:
                field.fill(0)
            self._unknowns.spread(own, out)

        return solve
