"""The nodes of a box in input order, where x varies fastest, and the threads that work on them."""

import math

import numpy as np

from sace.fem import brick
from sace.model.boundary import Side
from sace.model.domain import Box
from sace.runtime.threads import Threads


class Grid:
    """A line is the nodes that differ in x alone."""

    def __init__(self, box: Box, threads: Threads) -> None:
        self.box, self.dim, self.size, self.threads = box, box.dim, box.num_nodes, threads
        self.shape = tuple(n + 1 for n in box.cells)
        self.strides = np.cumprod([1, *self.shape[:-1]])
        self.lines = math.prod(self.shape[1:])
        self.stencils = brick.stencils(tuple(box.spacing.tolist()))

    def view(self, values: np.ndarray) -> np.ndarray:
        """An array with a row for each node, indexed by [x, y, z, ...] in its place."""
        stored = values.reshape(*self.shape[::-1], *values.shape[1:], order="C")
        return stored.transpose(*range(self.dim)[::-1], *range(self.dim, stored.ndim))

    def index(self, rows: np.ndarray) -> np.ndarray:
        """The positions of nodes, along a new last axis."""
        return rows[..., None] // self.strides % self.shape

    def rows(self, lines: list[np.ndarray]) -> np.ndarray:
        """The nodes at all combinations of positions, in order."""
        parts = np.ix_(*(own * stride for own, stride in zip(lines, self.strides, strict=True)))
        return np.sum(np.broadcast_arrays(*parts), axis=0).ravel(order="F")

    def classes(self, rows: np.ndarray) -> np.ndarray:
        index = self.index(rows)
        return (np.sign(index) + (index == self.box.cells)) @ 3 ** np.arange(self.dim)

    def by_class(self, values: np.ndarray) -> np.ndarray:
        """A field that has one of the `values` in each class of nodes."""
        field = values.reshape((3,) * self.dim)
        for axis, n in enumerate(self.box.cells[::-1]):
            field = field.repeat([1, n - 1, 1], axis)
        return field.ravel()

    def on_side(self, side: Side) -> np.ndarray:
        lines = [np.arange(n) for n in self.shape]
        lines[side.axis] = np.array([side.end * self.box.cells[side.axis]])
        return self.rows(lines)

    def cells(self) -> np.ndarray:
        """The corners of all simplices, in input order."""
        bricks = self.rows([np.arange(n) for n in self.box.cells])
        offsets = (brick.corners(self.dim) @ self.strides)[brick.simplices(self.dim)]
        kind = np.int32 if self.size < 2**31 else np.int64
        return np.add.outer(bricks.astype(kind), offsets.astype(kind)).reshape(-1, self.dim + 1)

    def facets(self, side: Side) -> np.ndarray:
        """The corners of those on a side."""
        lines = [np.arange(n) for n in self.box.cells]
        lines[side.axis] = np.array([side.end * (self.box.cells[side.axis] - 1)])
        corners = brick.corners(self.dim)
        on_side = [own[corners[own, side.axis] == side.end] for own in brick.simplices(self.dim)]
        offsets = [corners[own] @ self.strides for own in on_side if len(own) == self.dim]
        return np.add.outer(self.rows(lines), offsets).reshape(-1, self.dim)
