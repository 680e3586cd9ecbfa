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
from sace.model.domain import Box
from sace.runtime.action import Action

_FAST_CELLS = (4, 8, 16, 32, 64)  # as in fast_transform.c
_IN_C = {"sine": "sines", "cosine": "cosines", "fourier": "fourier"}
_MOST_DENSE = 400  # modes, summed over the axes; beyond that SciPy's FFT is faster


class Transform(Protocol):
    rows: int
    """Those of the coefficients."""
    in_place: bool

    def fold(self, modes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For modes, as places along each axis: the row that each adds to, and its factor."""

    def bind(self, coefficients: np.ndarray, out: np.ndarray) -> list[Action]: ...


def grid_transform(box: Box, points: np.ndarray, waves: Waves) -> Transform:
    """For rows at `points`. Each axis of `waves` is that of `box`, or surrounds it evenly."""
    lines = [_Line(*along) for along in zip(waves.axes, box.cells, box.size, strict=True)]
    nodes = box.node_grid(points)[*(line.nodes for line in lines)]
    if all(line.is_own for line in lines):
        if all(line.cells in _FAST_CELLS and line.cells <= 2 * line.axis.count for line in lines):
            return FastTransform(lines, nodes)
        if sum(min(line.axis.count, line.cells) for line in lines) > _MOST_DENSE:
            return LongTransform(lines, nodes)
    return DenseTransform(lines, nodes)


class _Aliases(NamedTuple):
    """For each mode of an axis: the index of the low mode that it looks like at the nodes."""

    lowest: np.ndarray
    factor: np.ndarray
    """From the mode to a plain sine or cosine of that index."""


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
        """Those that get a value: a sine series vanishes at its own ends."""
        return slice(1, -1) if self.is_own and self.axis.kind == "sine" else slice(None)

    def aliases(self) -> _Aliases:
        """With a period of p cells, wave p − k is cosine k at the nodes, or minus sine k."""
        axis = self.axis
        if not self.is_own:
            return _Aliases(axis.indices, axis.norms)
        period = self.cells if axis.kind == "fourier" else 2 * self.cells
        k = abs(axis.indices) % period
        signs = np.where(axis.is_cosine, 1, np.sign(period - 2 * k) * (k > 0))
        lowest = np.minimum(k, period - k) * np.where(axis.indices < 0, -1, 1)
        return _Aliases(np.where(signs == 0, axis.indices[0], lowest), signs * axis.norms)


def _folded(
    lines: list[_Line], modes: np.ndarray, places: list[np.ndarray]
) -> tuple[tuple[np.ndarray, ...], np.ndarray]:
    """Where each of the `modes` goes, given the `places` of each axis' modes, and its factor."""
    factors = [line.aliases().factor[own] for line, own in zip(lines, modes, strict=True)]
    positions = tuple(place[own] for place, own in zip(places, modes, strict=True))
    return positions, functools.reduce(np.multiply, factors)


class FastTransform:
    """By halving, in place: the coefficient of mode (k, l) starts in the row of node (k, l)."""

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
    """By a matrix for each axis, which suits any number of cells and modes."""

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


class LongTransform:
    """By SciPy's FFT, for many modes on long lines."""

    in_place = False

    def __init__(self, lines: list[_Line], nodes: np.ndarray) -> None:
        self._lines, self._nodes, self.rows = lines, nodes, nodes.size

    def fold(self, modes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        places = [line.axis.places(line.aliases().lowest) for line in self._lines]
        positions, factors = _folded(self._lines, modes, places)
        for line, own in zip(self._lines, modes, strict=True):
            # SciPy counts a wave twice, unless it is its own mirror image in the spectrum.
            highest = line.cells / 2 if line.axis.kind == "fourier" else line.cells
            factors = factors * np.where(line.aliases().lowest[own] % highest == 0, 1, 0.5)
        return np.ravel_multi_index(positions, self._nodes.shape), factors

    def bind(self, coefficients: np.ndarray, out: np.ndarray) -> list[Action]:
        def synthesise() -> None:
            values = coefficients.reshape(*self._nodes.shape, -1)
            for axis, line in enumerate(self._lines):
                values = np.moveaxis(_by_fft(line, np.moveaxis(values, axis, 0)), 0, axis)
            out[self._nodes] = values

        return [synthesise]


def _by_fft(line: _Line, coefficients: np.ndarray) -> np.ndarray:
    """Along the first axis."""
    from scipy import fft

    if line.axis.kind == "sine":
        return fft.dst(coefficients, 1, axis=0)
    if line.axis.kind == "cosine":
        return fft.dct(coefficients, 1, axis=0)
    spectrum = coefficients[::2].astype(complex)
    spectrum.imag[1:] = -coefficients[1::2][: len(spectrum) - 1]
    values = fft.irfft(spectrum, line.cells, axis=0, norm="forward")
    return np.concatenate([values, values[:1]])
