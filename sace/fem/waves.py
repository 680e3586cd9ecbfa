"""Orthonormal bases of a box, of sines, cosines or both, at the nodes and against the elements."""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from sace.fem.space import Space
from sace.model.domain import Box
from sace.runtime.errors import InputError

type Synthesis = Callable[[np.ndarray], np.ndarray]
"""Maps coefficients (mode, column) to rows (node, column)."""
type Factor = Callable[[np.ndarray], np.ndarray]
"""Maps coordinates along one axis to a table (point, mode)."""

_MAX_DEGREE = {1: 200, 2: 60, 3: 30}


@dataclass(frozen=True)
class Axis:
    """The first `count` functions of a basis on the interval from `origin` of the given `length`.

    | `kind`  | Indices              | Index k stands for                        |
    | sine    | 1, 2, ...            | sin(kπx/L)                                |
    | cosine  | 0, 1, ...            | cos(kπx/L)                                |
    | fourier | 0, −1, 1, −2, 2, ... | cos(2kπx/L), or for k < 0 sin(2|k|πx/L)   |

    In this order they are even and odd about the middle in turn.
    """

    kind: str
    origin: float
    length: float
    count: int

    @functools.cached_property
    def indices(self) -> np.ndarray:
        place = np.arange(self.count)
        if self.kind == "fourier":
            return np.where(place % 2, -(place + 1) // 2, place // 2)
        return place + 1 if self.kind == "sine" else place

    def places(self, indices: np.ndarray) -> np.ndarray:
        """Return where the functions with these `indices` stand in the order."""
        if self.kind == "fourier":
            return 2 * abs(indices) - (indices < 0)
        return indices - 1 if self.kind == "sine" else indices

    @property
    def frequencies(self) -> np.ndarray:
        half_waves = abs(self.indices) * (2 if self.kind == "fourier" else 1)
        return half_waves * np.pi / self.length

    @property
    def is_cosine(self) -> np.ndarray:
        return (self.indices >= 0) & (self.kind != "sine")

    @property
    def norms(self) -> np.ndarray:
        return np.sqrt(np.where(self.indices == 0, 1, 2) / self.length)

    def values(self, x: np.ndarray) -> np.ndarray:
        """Return the functions' values at the coordinates `x`, shaped (point, mode)."""
        return self._table(x, self.is_cosine)

    def turned(self, x: np.ndarray) -> np.ndarray:
        """Return `values` with sines and cosines swapped: the derivatives over ± the frequency."""
        return self._table(x, ~self.is_cosine)

    def _table(self, x: np.ndarray, is_cosine: np.ndarray) -> np.ndarray:
        table = np.outer(x - self.origin, self.frequencies)
        np.cos(table, out=table, where=is_cosine)
        np.sin(table, out=table, where=~is_cosine)
        return self.norms * table


class Waves:
    """The products of one function from each of the `axes`."""

    def __init__(self, axes: Sequence[Axis]) -> None:
        self.axes = tuple(axes)
        self.shape = tuple(axis.count for axis in axes)
        self.frequencies = [axis.frequencies for axis in axes]

    @classmethod
    def of_kind(
        cls, kind: str, origin: np.ndarray, size: np.ndarray, shape: Sequence[int]
    ) -> "Waves":
        return cls([Axis(kind, *along) for along in zip(origin, size, shape, strict=True)])

    def modes_at(self, points: np.ndarray) -> np.ndarray:
        """Return every mode at every point, shaped (point, mode)."""
        table = np.ones((len(points), 1))
        for axis, x in zip(self.axes, points.T, strict=True):
            product = table[:, :, None] * axis.values(x)[:, None, :]
            table = product.reshape(len(points), math.prod(product.shape[1:]))
        return table

    def series_at(self, coefficients: np.ndarray, points: np.ndarray) -> np.ndarray:
        """Evaluate one series at scattered points, without a table of all its modes."""
        factors = [axis.values for axis in self.axes]
        values = np.empty(len(points))
        rest = math.prod(self.shape[1:])
        chunk = max((1 << 21) // max(rest, self.shape[0]), 1)
        for start in range(0, len(points), chunk):
            x = points[start : start + chunk].T
            partial = factors[0](x[0]) @ coefficients.reshape(-1, rest)
            for axis in range(1, len(x)):
                partial = partial.reshape(len(partial), self.shape[axis], -1)
                partial = np.einsum("pkr,pk->pr", partial, factors[axis](x[axis]))
            values[start : start + chunk] = partial[:, 0]
        return values

    def values_on_grid(self, space: Space, factors: Sequence[Factor] = ()) -> Synthesis:
        """Return the map from series to their values at a box's nodes, one axis at a time.

        `factors` may take the place of the axes' functions.
        """
        box = space.domain
        factors = factors or [axis.values for axis in self.axes]
        lines, to_rows = space.grid_lines()
        tables = [
            factor(origin + h * own)
            for factor, origin, h, own in zip(factors, box.origin, box.spacing, lines, strict=True)
        ]

        def synthesise(coefficients: np.ndarray) -> np.ndarray:
            values = coefficients.reshape(*self.shape, -1)
            for table in tables:  # each pass moves its axis to the back
                values = np.tensordot(values, table, (0, 1))
            return to_rows(values)

        return synthesise

    def series_at_nodes(self, coefficients: np.ndarray, space: Space) -> np.ndarray:
        """Evaluate one series at the nodes of `space`."""
        if isinstance(space.domain, Box):
            return self.values_on_grid(space)(coefficients)[:, 0]
        return self.series_at(coefficients, space.points)

    def quadrature_degree(self, space: Space, key: str) -> int:
        """Return a quadrature degree that integrates the shortest mode to rounding."""
        extents = space.domain.spacing  # as every cell of a box spans its brick
        if not space.is_plain_box:
            extents = np.ptp(space.points[space.elements], axis=1)
        highest = np.array([frequencies[-1] for frequencies in self.frequencies])
        phase = space.largest(np.atleast_2d(extents) @ highest)
        degree = math.ceil(0.7 * phase) + 12
        if degree > _MAX_DEGREE[space.cell_dim]:
            raise InputError(
                key,
                f"a mode with {phase / (2 * np.pi):.0f} wavelengths in one cell cannot be "
                "projected on this mesh; use fewer modes, a finer mesh, or nodal values",
            )
        return degree
