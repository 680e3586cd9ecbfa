"""Values that a rank needs of nodes which other ranks own, moved for all lanes at once."""

import contextlib
import functools

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from sace.runtime.parallel import unlimited


class Links:
    """Links from copies of nodes to their owners' rows, as a PETSc star forest.

    `owned` has the input numbers of the nodes in this rank's first rows, and `copied` those of the
    nodes that it wants, from the row `first` on. Arrays are contiguous, and may be the same one.
    """

    def __init__(
        self,
        comm: MPI.Intracomm,
        owned: np.ndarray,
        copied: np.ndarray,
        resources: contextlib.ExitStack,
        first: int = 0,
    ) -> None:
        self.owners = first_holders(comm, owned, copied)
        """The rank and the row that each copy repeats."""
        self._forest = PETSc.SF().create(comm)
        resources.callback(self._forest.destroy)
        rows = np.arange(first, first + len(copied), dtype=PETSc.IntType)
        self._forest.setGraph(len(owned), rows, self.owners.ravel())
        self._forest.setUp()

    def fetch(self, owned: np.ndarray, copies: np.ndarray) -> None:
        """Give each of the `copies` its owner's values."""
        arguments = (_row_type(*copies.shape[1:]), owned, copies, MPI.REPLACE)
        self._forest.bcastBegin(*arguments)
        self._forest.bcastEnd(*arguments)

    def add(self, copies: np.ndarray, owned: np.ndarray) -> None:
        """Add each of the `copies` to its owner's values."""
        arguments = (_row_type(*copies.shape[1:]), copies, owned, MPI.SUM)
        self._forest.reduceBegin(*arguments)
        self._forest.reduceEnd(*arguments)


@functools.cache
def _row_type(lanes: int = 1) -> MPI.Datatype:
    # PETSc cannot add a derived type of one number.
    return MPI.DOUBLE.Create_contiguous(lanes).Commit() if lanes > 1 else MPI.DOUBLE


def first_holders(comm: MPI.Intracomm, held: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Return for each `wanted` node the first rank that has it among its `held` ones, and where.

    No rank lists all nodes. Node i is registered with the rank i mod size, and looked up there.
    """

    def by_registrar(ids: np.ndarray) -> list[np.ndarray]:
        counts = np.bincount(ids % comm.size, minlength=comm.size)
        return np.split(np.argsort(ids % comm.size, kind="stable"), np.cumsum(counts)[:-1])

    swap, asked = unlimited(comm).alltoall, by_registrar(wanted)
    entries = [
        np.column_stack([held[rows], np.full(len(rows), comm.rank), rows])
        for rows in by_registrar(held)
    ]
    register = np.concatenate(swap(entries))
    questions = swap([wanted[places] for places in asked])
    ids, first = np.unique(register[:, 0], return_index=True)
    answers = register[first[np.searchsorted(ids, np.concatenate(questions))], 1:]
    bounds = np.cumsum([len(question) for question in questions])[:-1]
    found = np.empty((len(wanted), 2), PETSc.IntType)
    found[np.concatenate(asked)] = np.concatenate(swap(np.split(answers, bounds)))
    return found
