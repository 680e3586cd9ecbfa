"""What DOLFINx makes of one brick of a box's grid: its simplices, and the stencils of the forms.

A corner's number has bit a set if it lies at the high end of axis a. Along each axis a node is at
the low wall, inside or at the high wall, and these three places make its class. A box of two cells
a side has one node of each class, so its matrices hold every row that a larger box has.
"""

import functools
import itertools
import math
from typing import NamedTuple

from mpi4py import MPI

import numpy as np
from scipy import sparse

from sace.fem.space import Space
from sace.model.domain import Box


def corners(dim: int) -> np.ndarray:
    """Their positions in the unit brick, shaped (corner, axis)."""
    return np.arange(2**dim)[:, None] >> np.arange(dim) & 1


@functools.cache
def simplices(dim: int) -> np.ndarray:
    """The corners of each, both in DOLFINx's order, on which rules and white noise depend."""
    space = Space(Box([2] * dim, 2), MPI.COMM_SELF)
    of_first_brick = space.cells[np.argsort(space.cell_numbers)[: math.factorial(dim)]]
    return space.points[of_first_brick].round().astype(int) @ 2 ** np.arange(dim)


def low_ends(dim: int) -> np.ndarray:
    """A simplex has one edge along each axis. The corners at which they start: (simplex, axis)."""
    path = np.sort(simplices(dim))
    axes = np.log2(np.diff(path)).round().astype(int)
    return np.take_along_axis(path, np.argsort(axes), axis=1)


def neighbours(dim: int) -> np.ndarray:
    """The steps from a node to itself and to all within one brick, shaped (step, axis)."""
    return np.array(list(itertools.product((-1, 0, 1), repeat=dim)))[:, ::-1]


class Stencils(NamedTuple):
    """Each is shaped (class, step), where classes are numbered like the `neighbours`."""

    mass: np.ndarray
    lumped_mass: np.ndarray
    laplacian: np.ndarray


@functools.lru_cache(16)
def stencils(spacing: tuple[float, ...]) -> Stencils:
    dim = len(spacing)
    space = Space(Box([2 * h for h in spacing], 2), MPI.COMM_SELF)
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
