"""A box's nodes with the threads that work on them, and the stencils of the forms.

Along each axis a node is at the low end, inside or at the high end, and these three places make its
class. A box of two cells a side has one node of each class, so the matrices that DOLFINx assembles
there hold every row that a larger box has.
"""

import functools
import itertools
from typing import NamedTuple

from mpi4py import MPI

import numpy as np
from scipy import sparse

from sace.fem.brick import BoxNodes
from sace.fem.p1 import MeshSpace
from sace.model.domain import Box, brick_simplices
from sace.runtime.threads import Threads


class Grid(BoxNodes):
    def __init__(self, box: Box, threads: Threads) -> None:
        super().__init__(box)
        self.threads = threads

    @property
    def stencils(self) -> "Stencils":
        return stencils(tuple(self.box.spacing.tolist()))

    def view(self, values: np.ndarray) -> np.ndarray:
        """An array with a row for each node, indexed by [x, y, z, ...] in its place."""
        stored = values.reshape(*self.shape[::-1], *values.shape[1:], order="C")
        return stored.transpose(*range(self.dim)[::-1], *range(self.dim, stored.ndim))

    def classes(self, rows: np.ndarray) -> np.ndarray:
        index = self.index(rows)
        return (np.sign(index) + (index == self.box.cells)) @ 3 ** np.arange(self.dim)

    def by_class(self, values: np.ndarray) -> np.ndarray:
        """A field that has one of the `values` in each class of nodes."""
        field = values.reshape((3,) * self.dim)
        for axis, n in enumerate(self.box.cells[::-1]):
            field = field.repeat([1, n - 1, 1], axis)
        return field.ravel()


def low_ends(dim: int) -> np.ndarray:
    """Return the corners at which each simplex's edge along each axis starts: (simplex, axis)."""
    path = np.sort(brick_simplices(dim))
    axes = np.log2(np.diff(path)).round().astype(int)
    return np.take_along_axis(path, np.argsort(axes), axis=1)


def neighbours(dim: int) -> np.ndarray:
    """The steps from a node to itself and to all within one brick, shaped (step, axis)."""
    return np.array(list(itertools.product((-1, 0, 1), repeat=dim)))[:, ::-1]


class Stencils(NamedTuple):
    """The stencils, each shaped (class, step). Classes are numbered like the `neighbours`."""

    mass: np.ndarray
    lumped_mass: np.ndarray
    laplacian: np.ndarray


@functools.lru_cache(16)
def stencils(spacing: tuple[float, ...]) -> Stencils:
    dim = len(spacing)
    space = MeshSpace(Box([2 * h for h in spacing], 2), MPI.COMM_SELF)
    rows, steps = np.argsort(space.ids), neighbours(dim)
    reached = 1 + steps[:, None] + steps
    is_inside = np.all((reached >= 0) & (reached <= 2), axis=2)

    def by_class(matrix: sparse.sparray) -> np.ndarray:
        columns = rows[np.clip(reached, 0, 2) @ 3 ** np.arange(dim)]
        return is_inside * matrix.toarray()[rows[:, None], columns]

    # Gradients along the diagonals cancel, but for rounding.
    laplacian = by_class(space.stiffness) * (abs(steps).sum(axis=1) <= 1)
    lumped = by_class(sparse.diags_array(space.node_volumes))
    return Stencils(by_class(space.mass), lumped, laplacian)


def mirrored_mean(stencil: np.ndarray, dim: int) -> np.ndarray:
    """The mean over the mesh's mirror images, which sines and cosines diagonalise."""
    table = stencil.reshape((3,) * 2 * dim)
    for axis in range(dim):
        table = (table + np.flip(table, (axis, dim + axis))) / 2
    return table.reshape(stencil.shape)
