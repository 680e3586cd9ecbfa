"""Sine series at the nodes of a box's mesh, for batches of paths, one axis after the other.

They are our own for speed: on such short lines, they work in place and on all lanes at once.
"""

import math

import numpy as np

from sace.fem.sines import Sines
from sace.kernels.native import bind, defines, indices, lane_array, library
from sace.model.domain import Box
from sace.runtime.action import Action

_FAST_CELLS = (4, 8, 16, 32, 64)  # as in fast_transform.c


def grid_transform(box: Box, points: np.ndarray, sines: Sines) -> "DenseTransform | FastTransform":
    """For rows at `points`, with the inner nodes of `box` first and line by line.

    The box of `sines` is `box` itself, or surrounds it evenly.
    """
    nodes = box.node_grid(points)
    if not np.array_equal(sines.size, box.size):
        return DenseTransform(box, sines, nodes, own_box=False)
    inner = nodes[(slice(1, -1),) * box.dim]  # the series vanishes on its box's boundary
    if all(n in _FAST_CELLS and n <= 2 * k for n, k in zip(box.cells, sines.shape, strict=True)):
        return FastTransform(box, inner)
    return DenseTransform(box, sines, inner, own_box=True)


def _aliases(box: Box, index: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For modes (axis, k − 1): the low mode that each looks like at the nodes, and the sign.

    With n cells, mode 2n − k is minus mode k there, and mode n is zero.
    """
    cells = np.array(box.cells)[:, None]
    k = (index + 1) % (2 * cells)
    signs_by_axis = np.where(k == 0, 0, np.sign(cells - k))
    signs = np.prod(signs_by_axis, axis=0)
    lowest = np.minimum(k, 2 * cells - k)
    return np.where(signs != 0, lowest - 1, 0), signs


class FastTransform:
    """By halving, in place: the coefficient of mode (k, l) starts in the row of node (k, l)."""

    in_place = True

    def __init__(self, box: Box, nodes: np.ndarray) -> None:
        self._box, self._nodes, self.rows = box, nodes, int(nodes.max()) + 1

    def fold(self, index: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For modes (axis, k − 1): the coefficient that each adds to, and with which factor."""
        index, signs = _aliases(self._box, index)
        return self._nodes[*index], signs * np.prod(np.sqrt(2 / self._box.size))

    def bind(self, coefficients: np.ndarray, out: np.ndarray) -> list[Action]:
        actions: list[Action] = []
        for axis, cells in enumerate(self._box.cells):
            # The inner nodes come line by line, so a line's rows are evenly spaced.
            shape = defines(CELLS=cells, STRIDE=math.prod(self._nodes.shape[:axis]))
            kernel = library("noise/fast_transform.c", out.shape[1], shape).transform
            first = indices(np.sort(self._nodes.take(0, axis), axis=None))
            source = coefficients if axis == 0 else out
            actions.append(bind(kernel, len(first), first, source, out))
        return actions


class DenseTransform:
    """By a matrix for each axis, which suits any number of cells and modes."""

    in_place = False

    def __init__(self, box: Box, sines: Sines, nodes: np.ndarray, own_box: bool) -> None:
        self._box, self._nodes, self._own_box = box, nodes, own_box
        self._matrices = []
        for axis, points in enumerate(nodes.shape):
            modes = min(sines.shape[axis], points) if own_box else sines.shape[axis]
            first_line = 1 if own_box else 0
            first_half = first_line + np.arange((points + 1) // 2)
            x = box.origin[axis] + box.spacing[axis] * first_half
            matrix = sines.factor(axis, x)[:, :modes].T
            # The kernel takes modes in pairs, and points in fours.
            padded = np.pad(matrix, [(0, modes % 2), (0, -len(x) % 4)])
            self._matrices.append(np.ascontiguousarray(padded))
        self._shape = [len(matrix) for matrix in self._matrices]
        self.rows = math.prod(self._shape)

    def fold(self, index: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        signs = np.ones(index.shape[1])
        if self._own_box:
            index, signs = _aliases(self._box, index)
        return np.ravel_multi_index(tuple(index), self._shape), signs

    def bind(self, coefficients: np.ndarray, out: np.ndarray) -> list[Action]:
        lanes = out.shape[1]
        kernel = library("noise/dense_transform.c", lanes).transform
        actions: list[Action] = []
        source = coefficients
        # Each pass takes the last axis and moves it to the front, so all read contiguous lines.
        for axis, matrix in reversed(list(enumerate(self._matrices))):
            modes, half = matrix.shape
            lines, points = len(source) // modes, self._nodes.shape[axis]
            if axis == 0:
                target, places = out, self._nodes
            else:
                target, places = lane_array(points * lines, lanes), np.arange(points * lines)
            places = indices(places.reshape(points, lines).T)
            actions.append(bind(kernel, lines, modes, points, half, matrix, places, source, target))
            source = target
        return actions
