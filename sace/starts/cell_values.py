"""Values in the cells of a grid over the bounding box, such as the pixels of a picture."""

from typing import NamedTuple

import numpy as np

from sace.model.domain import Box, Domain
from sace.runtime.errors import InputError


class CellValues(NamedTuple):
    """The `values` by x, y, z. Their grid need not be the mesh's."""

    values: np.ndarray

    def at_nodes(self, key: str, domain: Domain, periodic: tuple[int, ...]) -> np.ndarray:
        """Return the mean over a box as large as a cell about each node.

        So fine detail is not aliased, and on a box the trapezoidal rule keeps the mean.
        """
        from scipy.interpolate import RegularGridInterpolator  # slow to import

        values = self.values
        if values.ndim != domain.dim or not values.size:
            reason = f"the cells have the shape {values.shape}, but the domain is {domain.dim}D"
            raise InputError(key, reason)
        if values.dtype.kind not in "biuf" or not np.isfinite(values).all():
            raise InputError(key, "the cells' values must be finite real numbers")
        mean = values.mean(dtype=float)
        sums = np.pad(values - mean, [(1, 0)] * domain.dim)  # small sums lose few digits
        for axis in range(domain.dim):
            sums = sums.cumsum(axis)
        integral = RegularGridInterpolator([np.arange(n + 1) for n in values.shape], sums)
        places = (domain.nodes() - domain.origin) / domain.size * values.shape
        reach = domain.spacing / domain.size * values.shape / 2
        low, high = (np.clip(places + side * reach, 0, values.shape) for side in (-1, 1))
        totals = sum(
            (-1) ** (domain.dim - sum(is_high)) * integral(np.where(is_high, high, low))
            for is_high in np.ndindex((2,) * domain.dim)
        )
        means = np.clip(mean + totals / np.prod(high - low, axis=1), values.min(), values.max())
        if not isinstance(domain, Box):
            return means
        grid = means.reshape([n + 1 for n in domain.cells], order="F")
        for axis in periodic:
            ends = np.moveaxis(grid, axis, 0)
            ends[0] = ends[-1] = (ends[0] + ends[-1]) / 2
        return grid
