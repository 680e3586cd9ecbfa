"""The structure factor and the correlation function of a field on a box, averaged over shells.

The field is mirrored at each boundary that is not periodic, so its modes there are cosines.
"""

import functools
import math
from collections.abc import Collection

import numpy as np

from sace.model.domain import Box


class _Shells:
    """The shells of a lattice's points, by their distance from its origin up to `reach`.

    Along each axis the lattice has `places`, each of which stands for `counts` points.
    """

    def __init__(
        self, places: list[np.ndarray], counts: list[np.ndarray], width: float, reach: float
    ) -> None:
        distances = np.sqrt(sum(own**2 for own in np.ix_(*places))).ravel()
        self._inside = np.flatnonzero(distances <= reach * (1 + 1e-9))
        distances = distances[self._inside]
        _, self._shell = np.unique(np.floor(distances / width + 0.5 + 1e-9), return_inverse=True)
        weights = functools.reduce(np.multiply.outer, counts).ravel()[self._inside]
        self._weights = weights / np.bincount(self._shell, weights)[self._shell]
        self.radii = np.bincount(self._shell, self._weights * distances)

    def means(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self._shell, self._weights * values.ravel()[self._inside])


class Spectrum:
    """The spectrum of fields on a `box`. Its axes are in the order of the memory: z, y, x."""

    def __init__(self, box: Box, periodic: Collection[int]) -> None:
        self._shape, self._volume = [n + 1 for n in box.cells[::-1]], box.measure
        is_ring = [axis in periodic for axis in range(box.dim)][::-1]
        self._rings = [axis for axis, ring in enumerate(is_ring) if ring]
        self._boundary = [axis for axis, ring in enumerate(is_ring) if not ring]
        self._distinct = tuple(slice(-1 if ring else None) for ring in is_ring)

        # Along each axis: the period in cells, and the steps from 0 that the transforms hold.
        periods, steps, counts = [], [], []
        for cells, ring in zip(box.cells[::-1], is_ring, strict=True):
            own = np.arange(cells + (not ring))
            periods.append(cells if ring else 2 * cells)
            steps.append(np.minimum(own, periods[-1] - own))
            counts.append(np.where(ring | (own % cells == 0), 1.0, 2.0))
        self._points, spacing = math.prod(periods), box.spacing[::-1]
        lowest = 2 * np.pi / (spacing * periods)
        waves = [own * k for own, k in zip(steps, lowest, strict=True)]
        self._by_wave = _Shells(waves, counts, lowest.min(), np.pi / spacing.min())
        shifts = [own * h for own, h in zip(steps, spacing, strict=True)]
        self._by_shift = _Shells(shifts, counts, spacing.min(), box.size.max() / 2)
        # A cosine is two complex modes, each with half of its square.
        self._of_modes = functools.reduce(np.multiply.outer, counts)

        self.wave_numbers, self.distances = self._by_wave.radii[1:], self._by_shift.radii

    @property
    def size(self) -> int:
        return len(self.wave_numbers) + len(self.distances) + 1

    def of(self, values: np.ndarray) -> np.ndarray:
        """Return, for a field in input order, its S at the `wave_numbers`, then the mean of
        u(x) u(x + r) at the `distances`, and last its mean."""
        from scipy import fft

        waves = values.reshape(self._shape)[self._distinct] / self._points
        waves = fft.fftn(fft.dctn(waves, 1, axes=self._boundary), axes=self._rings)
        power = waves.real**2 + waves.imag**2
        products = fft.fftn(fft.dctn(power, 1, axes=self._boundary), axes=self._rings).real
        factor = self._by_wave.means(self._volume * self._of_modes * power)[1:]
        return np.r_[factor, self._by_shift.means(products), waves.flat[0].real]
