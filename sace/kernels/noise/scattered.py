"""A series of waves at scattered points, for a cost near linear in the points and the modes."""

import functools
import math

import numpy as np

from sace.fem.waves import Waves
from sace.kernels.native import bind, defines, indices, lane_array, library, start
from sace.kernels.noise.lines import EXACT, Fineness, Window
from sace.kernels.noise.products import OnGrid
from sace.runtime.action import Action, in_turn

_SMALL_TABLE = 4e6  # entries
_TILE = 4  # nodes of the lattice; points are taken tile by tile, so that their windows stay cached


def beats_a_table(modes: int, points: int, dim: int) -> bool:
    """Whether windows are cheaper than a table of every mode at every point."""
    return modes > 2 * EXACT.width**dim and modes * points > _SMALL_TABLE


class Scattered:
    """A `Transform`: the series on a lattice, and then a `Window` around each of the `points`."""

    in_place = False

    def __init__(self, waves: Waves, points: np.ndarray, fineness: Fineness = EXACT) -> None:
        windows = [Window(axis, x, fineness) for axis, x in zip(waves.axes, points.T, strict=True)]
        self._lattice = OnGrid([window.lattice for window in windows])
        self.rows, self.fold = self._lattice.rows, self._lattice.fold
        self._sides = [window.lattice.points for window in windows]
        firsts = tuple(window.first for window in windows)
        order = np.lexsort([*firsts, *(first // _TILE for first in firsts)])
        self._first = np.ravel_multi_index(firsts, self._sides, order="F")[order]
        self._weights = np.stack([window.weights[order] for window in windows], axis=1)
        self._targets = indices(order)

    def bind(self, coefficients: np.ndarray, out: np.ndarray) -> list[Action]:
        """Bind the transform for eight lanes at a time, whose windows fit the fastest cache."""
        lanes, sides = min(out.shape[1], 8), self._sides
        group, values = lane_array(self.rows, lanes), lane_array(self._lattice.points, lanes)
        to_lattice = in_turn(self._lattice.bind(group, values))
        shape = defines(DIM=len(sides), SPAN=self._weights.shape[2])
        kernel = library("noise/scattered.c", lanes, shape).average
        tables = (len(out), sides[0], math.prod(sides[:2]), self._first, self._targets)
        actions: list[Action] = []
        for first in range(0, out.shape[1], lanes):
            own = np.s_[:, first : first + lanes]
            average = bind(kernel, *tables, self._weights, values, out.shape[1], start(out[own]))
            actions += [functools.partial(np.copyto, group, coefficients[own]), to_lattice, average]
        return actions


def series_at(waves: Waves, coefficients: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Evaluate one series at the `points`, by a table or by windows, whichever is cheaper."""
    if not beats_a_table(coefficients.size, len(points), len(waves.axes)):
        return waves.series_at(coefficients, points)
    transform = Scattered(waves, points)
    rows, factors = transform.fold(np.indices(waves.shape).reshape(len(waves.axes), -1))
    folded = np.bincount(rows, factors * coefficients.ravel(), transform.rows)
    values = np.zeros((len(points), 1))
    in_turn(transform.bind(folded[:, None], values))()
    return values[:, 0]
