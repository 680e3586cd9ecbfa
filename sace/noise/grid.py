"""Sine series at the nodes of a box's mesh, for batches of paths, through transform.c."""

import math

import numpy as np

from sace.fem.sines import Sines
from sace.fem.space import Space
from sace.model.domain import Box
from sace.runtime.native import Action, bind, indices, lane_array, library


class GridTransform:
    """The box of `sines` is the domain itself, or surrounds it evenly."""

    def __init__(self, space: Space, sines: Sines) -> None:
        box = space.domain
        assert isinstance(box, Box)
        self._cells = np.array(box.cells)[:, None]
        # On the domain's own box the series vanishes on the boundary, and high modes alias.
        self._own_box = np.array_equal(sines.size, box.size)
        skip = int(self._own_box)
        grid = np.empty([n + 1 for n in box.cells], dtype=int)
        grid[*box.grid_index(space.points)] = np.arange(space.size)
        self._nodes = indices(grid[*(slice(skip, n + 1 - skip) for n in box.cells)])
        self._matrices = []
        for axis, points in enumerate(self._nodes.shape):
            modes = min(sines.shape[axis], points) if self._own_box else sines.shape[axis]
            x = box.origin[axis] + box.spacing[axis] * (skip + np.arange((points + 1) // 2))
            matrix = sines.factor(axis, x)[:, :modes].T
            padded = np.pad(matrix, [(0, modes % 2), (0, -len(x) % 4)])
            self._matrices.append(np.ascontiguousarray(padded))
        self._shape = [len(matrix) for matrix in self._matrices]
        self.rows = math.prod(self._shape)

    def fold(self, index: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For modes (axis, k − 1): the coefficient that each adds to, and with which sign."""
        signs = np.ones(index.shape[1])
        if self._own_box:
            # At the nodes, mode 2n − k is minus mode k, and mode n is zero.
            k = (index + 1) % (2 * self._cells)
            signs = np.prod(np.sign(self._cells - k) * (k > 0), axis=0)
            index = np.where(signs, np.minimum(k, 2 * self._cells - k) - 1, 0)
        return np.ravel_multi_index(tuple(index), self._shape), signs

    def bind(self, coefficients: np.ndarray, out: np.ndarray) -> list[Action]:
        lanes = out.shape[1]
        kernel = library("noise/transform.c", lanes).transform
        actions: list[Action] = []
        source = coefficients
        # Each pass takes the last axis and moves it to the front, so all read contiguous lines.
        for axis, matrix in reversed(list(enumerate(self._matrices))):
            lines, points = len(source) // len(matrix), self._nodes.shape[axis]
            if axis == 0:
                target, places = out, self._nodes
            else:
                target, places = lane_array(points * lines, lanes), np.arange(points * lines)
            places = indices(places.reshape(points, lines).T)
            sizes = (lines, len(matrix), points, matrix.shape[1])
            actions.append(bind(kernel, *sizes, matrix, places, source, target))
            source = target
        return actions
