"""A rank's part of a linear system on a distributed mesh, and its interface to the other parts."""

import contextlib
from collections.abc import Callable

import numpy as np
from scipy import sparse

from sace.fem.links import Links
from sace.fem.space import Space
from sace.runtime.action import Action, in_turn


class Part:
    """The rows of a space that is `in_lines` which are not fixed, counted from the first of them.

    The first `own` rows are this rank's unknowns. The rest are copies of unknowns: ghosts, and
    periodic images alike. The rows from `interior` on are the interface, where a node has several
    rows. Matrices and loads are those of a rank's own cells, so there they are parts of a sum.
    """

    def __init__(self, space: Space) -> None:
        unknowns, self._owned = space.unknowns, space.owned
        first = int(np.count_nonzero(unknowns.is_fixed[: space.owned]))
        self.size = int(np.count_nonzero(~unknowns.is_fixed))
        self.rows = slice(first, first + self.size)
        self.own = int(np.count_nonzero(unknowns.rows < space.owned))
        own, copied = np.split(unknowns.source_ids[self.rows], [self.own])
        self.links = Links(space.comm, own, copied, space.resources, first=self.own)
        repeats = np.ones(self.size)
        self.share(repeats)
        self.interior = int(np.flatnonzero(repeats > 1).min(initial=self.size))

    def of(self, matrix: sparse.csr_array) -> sparse.csr_array:
        return matrix[self.rows][:, self.rows]

    def share(self, values: np.ndarray) -> None:
        """Give each row of the interface the sum over all the rows of its node."""
        self.links.add(values, values)
        self.links.fetch(values, values)

    def bind(
        self,
        bind_solve: Callable[[np.ndarray, np.ndarray, contextlib.ExitStack], Action],
        rhs: np.ndarray,
        out: np.ndarray,
        resources: contextlib.ExitStack,
    ) -> Action:
        """Bind a solve for these rows. The ghosts' load is cleared, as their owners hold it too."""
        ghosts = rhs[self._owned : self.rows.stop]
        solve = bind_solve(rhs[self.rows], out[self.rows], resources)
        return in_turn([lambda: ghosts.fill(0), solve])
