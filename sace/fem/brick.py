"""The nodes and cells of a box in input order, as DOLFINx numbers them, without a mesh.

A brick is one rectangle or cuboid of the box. A corner's number has bit a set if the corner lies at
the high end of axis a.
"""

import math

import numpy as np

from sace.model.boundary import Side
from sace.model.domain import Box, brick_simplices


def corners(dim: int) -> np.ndarray:
    """Return the positions of the unit brick's corners, shaped (corner, axis)."""
    return np.arange(2**dim)[:, None] >> np.arange(dim) & 1


class BoxNodes:
    """A box's nodes in input order, where x varies fastest. A line's nodes differ in x alone."""

    def __init__(self, box: Box) -> None:
        self.box, self.dim, self.size = box, box.dim, box.num_nodes
        self.shape = tuple(n + 1 for n in box.cells)
        self.strides = np.cumprod([1, *self.shape[:-1]])
        self.lines = math.prod(self.shape[1:])
        self.of_a_brick = (corners(self.dim) @ self.strides)[brick_simplices(self.dim)]
        """The corners of a brick's simplices, as offsets from its first node."""

    def index(self, rows: np.ndarray) -> np.ndarray:
        """The positions of nodes, along a new last axis."""
        return rows[..., None] // self.strides % self.shape

    def rows(self, lines: list[np.ndarray]) -> np.ndarray:
        """The nodes at all combinations of positions, in order."""
        parts = np.ix_(*(own * stride for own, stride in zip(lines, self.strides, strict=True)))
        return np.sum(np.broadcast_arrays(*parts), axis=0).ravel(order="F")

    def on_side(self, side: Side) -> np.ndarray:
        lines = [np.arange(n) for n in self.shape]
        lines[side.axis] = np.array([side.end * self.box.cells[side.axis]])
        return self.rows(lines)

    def cells(self) -> np.ndarray:
        """The corners of all simplices, in input order."""
        bricks = self.rows([np.arange(n) for n in self.box.cells])
        kind = np.int32 if self.size < 2**31 else np.int64
        cells = np.add.outer(bricks.astype(kind), self.of_a_brick.astype(kind))
        return cells.reshape(-1, self.dim + 1)

    def cell_pattern(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the cells of one line along x, their corners, and each line's first node."""
        lines = [np.arange(n) for n in self.box.cells]
        cells = np.add.outer(lines[0], self.of_a_brick).reshape(-1, self.dim + 1)
        return cells, self.box.spacing * self.index(cells), self.rows([lines[0][:1], *lines[1:]])

    def facets(self, side: Side) -> np.ndarray:
        """Return the corners of the facets on a `side`."""
        lines = [np.arange(n) for n in self.box.cells]
        lines[side.axis] = np.array([side.end * (self.box.cells[side.axis] - 1)])
        places = corners(self.dim)
        on_side = [own[places[own, side.axis] == side.end] for own in brick_simplices(self.dim)]
        offsets = [places[own] @ self.strides for own in on_side if len(own) == self.dim]
        return np.add.outer(self.rows(lines), offsets).reshape(-1, self.dim)
