"""Fields in input order, cut into one block for each rank.

A mesh may be partitioned differently each time it is built. Whatever is merged across groups of
ranks or stored passes through this layout, which depends on the number of ranks alone.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from sace.model.meshes.cells import rows_of
from sace.runtime.action import Action
from sace.runtime.parallel import unlimited


def split_evenly(total: int, parts: int) -> list[int]:
    """Return the `parts` + 1 bounds of consecutive ranges whose lengths differ by one at most."""
    return [(total * part + parts - 1) // parts for part in range(parts + 1)]


class Blocks:
    """Moves arrays, whose first axis runs over nodes, between the rows of a `Space` and blocks."""

    def __init__(self, space: Any) -> None:
        self._space = space
        bounds = split_evenly(space.domain.num_nodes, space.comm.size)
        self.start, self.stop = bounds[space.comm.rank : space.comm.rank + 2]
        self._ids = ids = space.ids[: space.owned]
        order = np.argsort(ids)
        self._rows = np.split(order, np.searchsorted(ids[order], bounds[1:-1]))
        """For each rank, our rows that lie in its block."""
        arriving = self._swap([ids[rows] for rows in self._rows])
        self._places = [numbers - self.start for numbers in arriving]
        """For each rank, where its rows lie in our block."""

    def _swap(self, pieces: list[np.ndarray]) -> list[np.ndarray]:
        return unlimited(self._space.comm).alltoall(pieces) if len(pieces) > 1 else pieces

    def from_rows(self, values: np.ndarray) -> np.ndarray:
        block = np.empty((self.stop - self.start, *values.shape[1:]))
        pieces = self._swap([values[rows] for rows in self._rows])
        for places, piece in zip(self._places, pieces, strict=True):
            block[places] = piece
        return block

    def to_rows(self, block: np.ndarray) -> np.ndarray:
        values = np.empty((self._space.size, *block.shape[1:]))
        pieces = self._swap([block[places] for places in self._places])
        for rows, piece in zip(self._rows, pieces, strict=True):
            values[rows] = piece
        return self._space.update_ghosts(values)

    def bind_whole(self, u: np.ndarray) -> tuple[np.ndarray, list[Action]]:
        """Return an array for all of `u` in input order, and the calls that fill it."""
        space = self._space
        field = np.zeros((space.domain.num_nodes, u.shape[1]))

        def place() -> None:
            if space.comm.size > 1:
                field.fill(0)
            field[self._ids] = u[: space.owned]

        return field, [place, *space.bind_reduction(field)]

    def picker(self, numbers: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        """Return a function from rows to the nodes with these `numbers`. Rank 0 gets them all."""
        comm, own_places = self._space.comm, np.flatnonzero(np.isin(numbers, self._ids))
        rows = rows_of(self._ids, numbers[own_places])
        places = np.concatenate(unlimited(comm).gather(own_places) or [own_places])

        def pick(values: np.ndarray) -> np.ndarray:
            own = values.take(rows, axis=0)
            if comm.size == 1 or (pieces := unlimited(comm).gather(own)) is None:
                return own
            picked = np.empty((len(numbers), own.shape[1]))
            picked[places] = np.concatenate(pieces)
            return picked

        return pick
