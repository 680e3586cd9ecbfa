"""A series of products of waves on a grid, one axis after the other, by tables or SciPy's FFT."""

import functools
import math
from collections.abc import Sequence

import numpy as np

from sace.kernels.native import lane_array
from sace.kernels.noise.lines import Way
from sace.runtime.action import Action
from sace.runtime.threads import Threads

_BLOCK = 1 << 14  # numbers


class OnGrid:
    """A `Transform` with one of the `ways` for each axis. In its result x varies fastest."""

    in_place = False

    def __init__(self, ways: Sequence[Way], threads: Threads | None = None) -> None:
        self._ways, self._threads = ways, threads or Threads()
        self.rows = math.prod(way.count for way in ways)
        self.points = math.prod(way.points for way in ways)

    def fold(self, modes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        pairs = list(zip(self._ways, modes, strict=True))
        places = tuple(way.places[own] for way, own in pairs)
        rows = np.ravel_multi_index(places, [way.count for way in self._ways], order="F")
        return rows, functools.reduce(np.multiply, (way.factors[own] for way, own in pairs))

    def bind(self, coefficients: np.ndarray, out: np.ndarray) -> list[Action]:
        actions, source, outer = [], coefficients, 1
        for way in reversed(self._ways):
            before = source.reshape(outer, way.count, -1)
            inner = before.shape[2]
            source = out if way is self._ways[0] else lane_array(outer * way.points, inner)
            after = source.reshape(outer, way.points, inner)
            pieces = self._pieces(outer, max(way.points, way.count), inner)
            calls = [way.bind(before[piece], after[piece]) for piece in pieces]
            actions.append(self._threads.share(calls))
            outer *= way.points
        return actions

    def _pieces(self, outer: int, length: int, inner: int) -> list[tuple[slice, ...]]:
        """Return blocks that fit the cache: BLAS passes over them twice, and the FFT more often."""
        lines = max(_BLOCK // length, 16)
        rows, columns = max(lines // inner, 1), min(lines, inner)
        return [
            (slice(row, row + rows), slice(None), slice(column, column + columns))
            for row in range(0, outer, rows)
            for column in range(0, inner, columns)
        ]
