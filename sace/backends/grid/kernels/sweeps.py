"""Tridiagonal systems that are constant along their diagonals, but for the two ends.

Two sweeps cost a fifth of a transform and its inverse. LAPACK's would store a pivot for each node,
and take the systems one at a time.

Inner rows are l x[j−1] + a x[j] + l̄ x[j+1]. With a = c (1 + |ρ|²) and l = −c ρ, the sweeps
y[j] = b[j] + ρ y[j−1] and x[j] = y[j] / c + ρ̄ x[j+1] solve them on an endless line. The true ends
differ from that by a matrix of rank 2. So by Woodbury's formula they act as two more sources, which
are linear in the endless solution at the ends.
"""

import math
from typing import NamedTuple

import numpy as np

from sace.backends.grid.kernels.calls import FOLDER
from sace.kernels.native import bind, defines, lane_array, library, simd_width
from sace.runtime.action import Action
from sace.runtime.threads import Threads

_LANES = 8


class Tridiagonals(NamedTuple):
    """Tridiagonal systems. Arrays have an entry for each system, and are real but for `lower`."""

    size: int
    lower: np.ndarray
    row_sum: np.ndarray
    """a + 2 Re l, which is given in place of a since it may be far smaller."""
    ends: tuple[np.ndarray | None, np.ndarray | None]
    """What a free end has on the diagonal beyond a / 2. None for an end that has a."""
    is_cyclic: bool


class Sweeps:
    """Solves `systems`. With `in_pairs` the right-hand sides are complex, as when `lower` is."""

    def __init__(self, systems: Tridiagonals, in_pairs: bool) -> None:
        self._size, self._is_complex = systems.size, np.iscomplexobj(systems.lower)
        numbers = _coefficients(systems)
        largest = max(abs(numbers[0]).max(), 1e-30)
        self._depth = min(math.ceil(42 / -math.log(min(largest, 1 - 1e-15))), self._size)

        self.width = numbers.shape[1] * (1 + in_pairs)
        """The doubles that are used in a plane."""
        self._lanes = _LANES if self.width > 2 else self.width
        self._padded = self._lanes * math.ceil(self.width / self._lanes)
        parts = [numbers.real.repeat(1 + in_pairs, axis=1)]
        if self._is_complex:
            parts.append(np.kron(numbers.imag, [-1, 1]))
        table = np.pad(parts, [(0, 0), (0, 0), (0, self._padded - self.width)])
        vector = min(simd_width(), self._lanes)
        by_vector = table.reshape(len(parts), len(numbers), -1, vector).transpose(1, 2, 0, 3)
        self._table = lane_array(table.size, 1).reshape(by_vector.shape)
        self._table[:] = by_vector

    def array(self) -> np.ndarray:
        """Return an array for right-hand sides, with a row for each plane."""
        return lane_array(self._size, self._padded)

    def bind(self, b: np.ndarray, x: np.ndarray, threads: Threads) -> Action:
        kernel = library(f"{FOLDER}/sweeps.c", self._lanes, defines(COMPLEX=self._is_complex)).solve
        vectors = self._table.shape[1]
        shared = (self._size, vectors, self._depth, self._table)
        parts = threads.split(vectors)
        return threads.share([bind(kernel, *shared, p.start, p.stop, b, x) for p in parts])


def _coefficients(systems: Tridiagonals) -> np.ndarray:
    """Return the coefficients in the order of sweeps.c, shaped (coefficient, system)."""
    lower, row_sum = systems.lower.ravel(), systems.row_sum.ravel()
    a = row_sum - 2 * lower.real
    # This is c (1 − |ρ|²), from ratios so that no square underflows.
    root = a * np.sqrt(row_sum / a * (1 - 2 * lower.real / a) - 4 * (lower.imag / a) ** 2)
    c = (a + root) / 2
    ratio = -lower / c
    low, high = (
        c * abs(ratio) ** 2 if extra is None else extra.ravel() - root / 2 for extra in systems.ends
    )
    corner = lower * systems.is_cyclic
    change = (
        np.array([[low, corner], [corner.conj(), high]]).transpose(2, 0, 1) / root[:, None, None]
    )
    across, one = ratio ** (systems.size - 1), np.ones(len(a))
    response = np.array([[one, across.conj()], [across, one]]).transpose(2, 0, 1)
    mixing = -np.linalg.solve(np.eye(2) + change @ response, change)
    return np.array([ratio, 1 / c, 1 / root, *mixing.reshape(-1, 4).T])
