"""Series of waves at the nodes of a box's mesh, for batches of paths, one axis after the other.

On short lines they are our own for speed: they work in place, and on all lanes at once.
"""

import dataclasses
import functools
import math
from typing import NamedTuple, Protocol

import numpy as np

from sace.fem.waves import Axis, Waves
from sace.kernels.native import bind, defines, indices, lane_array, library
from sace.kernels.noise.lines import Aliases, Way, aliases, on_line
from sace.kernels.noise.products import OnGrid
from sace.model.domain import Box
from sace.runtime.action import Action

_FAST_CELLS = (4, 8, 16, 32, 64)  # as in fast_transform.c
_IN_C = {"sine": "sines", "cosine": "cosines", "fourier": "fourier"}
_MOST_DENSE = 400  # modes, summed over the axes; beyond that SciPy's FFT is faster


class Transform(Protocol):
    rows: int
    """The number of rows of the coefficients."""
    in_place: bool

    def fold(self, modes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the row that each mode adds to, and its factor. `modes` has places by axis."""

    def bind(self, coefficients: np.ndarray, out: np.ndarray) -> list[Action]: ...


def grid_transform(box: Box, points: np.ndarray, waves: Waves) -> Transform:
    """Choose a transform to rows at `points`. Each axis is the box's, or surrounds it evenly.

    The points are all nodes of the box, or of a smaller one that a rank holds.
    """
    if len(points) < box.num_nodes:
        index = box.grid_index(points)
        spans = [np.arange(own.min(), own.max() + 1) for own in index]
        return LongTransform(ways_on(box, waves, spans), np.lexsort(index))
    lines = [_Line(*along) for along in zip(waves.axes, box.cells, box.size, strict=True)]
    all_nodes = box.node_grid(points)
    nodes = all_nodes[*(line.nodes for line in lines)]
    if all(
        line.is_own and line.cells in _FAST_CELLS and line.cells <= 2 * line.axis.count
        for line in lines
    ):
        return FastTransform(lines, nodes)
    if sum(min(line.axis.count, line.cells) for line in lines) > _MOST_DENSE:
        return LongTransform(ways_on(box, waves), all_nodes.ravel(order="F"))
    return DenseTransform(lines, nodes)


class _Line(NamedTuple):
    """An `axis` of waves on a line of the grid."""

    axis: Axis
    cells: int
    length: float

    @property
    def is_own(self) -> bool:
        return self.axis.length == self.length

    @property
    def nodes(self) -> slice:
        """The nodes that get a value: a sine series vanishes at its own ends."""
        return slice(1, -1) if self.is_own and self.axis.kind == "sine" else slice(None)

    def aliases(self) -> Aliases:
        axis = self.axis
        return aliases(axis, self.cells) if self.is_own else Aliases(axis.indices, axis.norms)


def _folded(
    lines: list[_Line], modes: np.ndarray, places: list[np.ndarray]
) -> tuple[tuple[np.ndarray, ...], np.ndarray]:
    """Return where each mode goes, given the `places` of each axis' modes, and its factor."""
    factors = [line.aliases().factor[own] for line, own in zip(lines, modes, strict=True)]
    positions = tuple(place[own] for place, own in zip(places, modes, strict=True))
    return positions, functools.reduce(np.multiply, factors)


class FastTransform:
    """A transform by halving, in place: mode (k, l) starts in the row of node (k, l)."""

    in_place = True

    def __init__(self, lines: list[_Line], nodes: np.ndarray) -> None:
        self._lines, self._nodes, self.rows = lines, nodes, int(nodes.max()) + 1

    def fold(self, modes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        places = []
        for line in self._lines:
            index = line.aliases().lowest
            places.append(np.where(index < 0, index + line.cells, index) - (line.nodes.start or 0))
        positions, factors = _folded(self._lines, modes, places)
        return self._nodes[positions], factors

    def bind(self, coefficients: np.ndarray, out: np.ndarray) -> list[Action]:
        actions: list[Action] = []
        for axis, line in enumerate(self._lines):
            places = np.moveaxis(self._nodes, axis, -1).reshape(-1, self._nodes.shape[axis])
            places = places[np.argsort(places[:, 0])]
            steps = np.unique(np.diff(places))
            stride = steps[0] if len(steps) == 1 else 0
            shape = defines(CELLS=line.cells, STRIDE=stride, FIRST=line.nodes.start or 0)
            shape += f"#define KIND {_IN_C[line.axis.kind]}\n"
            kernel = library("noise/fast_transform.c", out.shape[1], shape).transform
            table = indices(places[:, 0] if stride else places)
            source = coefficients if axis == 0 else out
            actions.append(bind(kernel, len(table), table, source, out))
        return actions


class DenseTransform:
    """A transform by a matrix for each axis, which suits any number of cells and modes."""

    in_place = False

    def __init__(self, lines: list[_Line], nodes: np.ndarray) -> None:
        self._lines, self._nodes = lines, nodes
        self._places = [line.axis.places(line.aliases().lowest) for line in lines]
        self._matrices = []
        for line, places, points in zip(lines, self._places, nodes.shape, strict=True):
            kept = dataclasses.replace(line.axis, count=places.max() + 1)
            first_half = (line.nodes.start or 0) + np.arange((points + 1) // 2)
            margin = (kept.length - line.length) / 2
            x = kept.origin + margin + line.length / line.cells * first_half
            matrix = (kept.values(x) / kept.norms).T
            # The kernel takes modes in pairs, and points in fours.
            padded = np.pad(matrix, [(0, kept.count % 2), (0, -len(x) % 4)])
            self._matrices.append(np.ascontiguousarray(padded))
        self._shape = [len(matrix) for matrix in self._matrices]
        self.rows = math.prod(self._shape)

    def fold(self, modes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        positions, factors = _folded(self._lines, modes, self._places)
        return np.ravel_multi_index(positions, self._shape), factors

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


class LongTransform(OnGrid):
    """A transform for many modes on long lines. `rows` has each node's row, with x fastest."""

    def __init__(self, ways: list[Way], rows: np.ndarray) -> None:
        super().__init__(ways)
        self._rows = rows

    def bind(self, coefficients: np.ndarray, out: np.ndarray) -> list[Action]:
        values = lane_array(*out.shape)
        return [*super().bind(coefficients, values), lambda: out.__setitem__(self._rows, values)]


def ways_on(box: Box, waves: Waves, nodes: list[np.ndarray] | None = None) -> list[Way]:
    """Return a way for each axis, to all of the box's nodes along it or to those in `nodes`."""
    nodes = nodes or [np.arange(cells + 1) for cells in box.cells]
    along = zip(waves.axes, box.origin, box.size, box.cells, nodes, strict=True)
    return [on_line(*line) for line in along]
