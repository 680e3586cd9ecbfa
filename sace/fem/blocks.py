"""Fields in input order, cut into one block for each rank.

A mesh may be partitioned differently each time it is built. Whatever is merged across groups of
ranks or stored passes through this layout, which depends on the number of ranks alone.
"""

import numpy as np

from sace.fem.space import Space
from sace.runtime.action import Action
from sace.runtime.parallel import unlimited


def split_evenly(total: int, parts: int) -> list[int]:
    """The `parts` + 1 bounds of consecutive ranges whose lengths differ by one at most."""
    return [(total * part + parts - 1) // parts for part in range(parts + 1)]


class Blocks:
    """Moves arrays, whose first axis runs over nodes, between a space's rows and blocks."""

    def __init__(self, space: Space) -> None:
        self._space = space
        bounds = split_evenly(space.domain.num_nodes, space.comm.size)
        self.start, self.stop = bounds[space.comm.rank : space.comm.rank + 2]
        if space.is_grid:  # whose rows are the one block
            return
        ids = space.ids[: space.owned]
        order = np.argsort(ids)
        self._rows = np.split(order, np.searchsorted(ids[order], bounds[1:-1]))
        """For each rank, our rows that lie in its block."""
        arriving = self._swap([ids[rows] for rows in self._rows])
        self._places = [numbers - self.start for numbers in arriving]
        """For each rank, where its rows lie in our block."""

    def _swap(self, pieces: list[np.ndarray]) -> list[np.ndarray]:
        return unlimited(self._space.comm).alltoall(pieces) if len(pieces) > 1 else pieces

    def from_rows(self, values: np.ndarray) -> np.ndarray:
        if self._space.is_grid:
            return values.copy()
        block = np.empty((self.stop - self.start, *values.shape[1:]))
        pieces = self._swap([values[rows] for rows in self._rows])
        for places, piece in zip(self._places, pieces, strict=True):
            block[places] = piece
        return block

    def to_rows(self, block: np.ndarray) -> np.ndarray:
        if self._space.is_grid:
            return block.copy()
        values = np.empty((self._space.size, *block.shape[1:]))
        pieces = self._swap([block[places] for places in self._places])
        for rows, piece in zip(self._rows, pieces, strict=True):
            values[rows] = piece
        return self._space.update_ghosts(values)


def bind_whole(space: Space, u: np.ndarray) -> tuple[np.ndarray, list[Action]]:
    """The field `u` in input order on each of its ranks, and the calls that put it there."""
    if space.is_grid:
        return u, []
    whole, own = np.zeros((space.domain.num_nodes, u.shape[1])), space.ids[: space.owned]

    def place() -> None:
        if space.comm.size > 1:
            whole.fill(0)
        whole[own] = u[: space.owned]

    return whole, [place, *space.bind_reduction(whole)]
