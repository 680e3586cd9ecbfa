"""A rank's part of a linear system on a distributed mesh, and its interface to the other parts."""

import contextlib
from collections.abc import Callable

import numpy as np
from scipy import sparse

from sace.fem.links import Links, first_holders
from sace.fem.p1 import MeshSpace
from sace.fem.space import Space
from sace.runtime.action import Action, in_turn
from sace.runtime.parallel import unlimited


class Part:
    """The `rows` of a space that is `in_lines` which are not fixed.

    The first of them are the `interior`. The others are copies of the nodes of the interface, which
    have several rows: on several ranks, or as periodic images. Matrices and loads are those of a
    rank's own cells, so at the copies they are parts of a sum.

    A node of the interface is owned by the first rank that has it, so that all nodes between two
    ranks have one owner. Values at the nodes that a rank owns lie in arrays of their own.
    """

    def __init__(self, space: Space) -> None:
        assert isinstance(space, MeshSpace)
        self._space, is_fixed = space, space.unknowns.is_fixed
        first = int(np.count_nonzero(is_fixed[: space.owned]))
        self.rows = slice(first, first + int(np.count_nonzero(~is_fixed)))
        self.interior = int(np.count_nonzero(~space.is_repeated[self.rows]))
        ids = space.unknowns.source_ids[self.rows][self.interior :]
        ranks, rows = first_holders(space.comm, ids, ids).T
        own = np.flatnonzero((ranks == space.comm.rank) & (rows == np.arange(len(ids))))
        points = space.points[self.rows][self.interior :][own]
        self.own = own[np.lexsort(space.domain.grid_index(points))]
        """A copy of each node that this rank owns, line by line."""
        self.links = Links(space.comm, ids[self.own], ids, space.resources)

    def of(self, matrix: sparse.csr_array) -> sparse.csr_array:
        return matrix[self.rows][:, self.rows]

    def summed(self, at_copies: np.ndarray) -> np.ndarray:
        whole = np.zeros(len(self.own))
        self.links.add(at_copies, whole)
        return whole

    def copied(self, at_own: np.ndarray) -> np.ndarray:
        copies = np.zeros(len(self.links.owners))
        self.links.fetch(at_own, copies)
        return copies

    def by_owner(self, at_copies: sparse.csr_array) -> tuple[sparse.csr_array, sparse.csr_array]:
        """Sum a matrix among this rank's own nodes, and return the entries that join two owners."""
        comm, entries, (ranks, rows) = self._space.comm, at_copies.tocoo(), self.links.owners.T
        owner = np.where(ranks[entries.row] == ranks[entries.col], ranks[entries.row], -1)

        def to(rank: int) -> np.ndarray:
            its = owner == rank
            return np.array([entries.data[its], rows[entries.row[its]], rows[entries.col[its]]])

        values, *places = np.hstack(unlimited(comm).alltoall(list(map(to, range(comm.size)))))
        own = sparse.csr_array((values, np.array(places, int)), (len(self.own),) * 2)
        entries.data = np.where(owner < 0, entries.data, 0)
        entries.eliminate_zeros()
        return own, entries.tocsr()

    def bind(
        self,
        bind_solve: Callable[[np.ndarray, np.ndarray, contextlib.ExitStack], Action],
        rhs: np.ndarray,
        out: np.ndarray,
        resources: contextlib.ExitStack,
    ) -> Action:
        """Bind a solve for these rows. It clears the ghosts' load, which the owned rows hold."""
        ghosts = rhs[self._space.owned : self.rows.stop]
        solve = bind_solve(rhs[self.rows], out[self.rows], resources)
        return in_turn([lambda: ghosts.fill(0), solve])
