"""Find the cells of a simplex mesh in which points lie.

DOLFINx's search needs a DOLFINx mesh, and its absolute tolerances cannot tell on which side of a
facet a point lies that has been moved just off it.
"""

from typing import NamedTuple

import numpy as np

from sace.model.simplices import chunks, gradients

_INSIDE = -1e-11  # the least barycentric coordinate


class Places(NamedTuple):
    cells: np.ndarray
    weights: np.ndarray
    """The barycentric coordinates of the nearest point of the mesh."""
    distances: np.ndarray


class Locator:
    """The search among cells with these `corners`, which are shaped (cell, corner, axis)."""

    def __init__(self, corners: np.ndarray) -> None:
        from scipy.spatial import KDTree  # slow to import, and boxes seldom need it

        centres = corners.mean(axis=1)
        self.corners, self._tree = corners, KDTree(centres)
        self._gradients = gradients(corners)
        self.radii = np.linalg.norm(corners - centres[:, None], axis=2).max(axis=1)
        self._last: tuple[np.ndarray, Places] | None = None

    def __call__(self, points: np.ndarray) -> Places:
        """Return the cell that holds each point, or else the nearest one."""
        # Several data on one mesh are mostly asked for at the same points.
        if self._last is None or not np.array_equal(self._last[0], points):
            parts = [self._search(points[some], 3) for some in chunks(len(points))]
            self._last = points.copy(), Places(*map(np.concatenate, zip(*parts, strict=True)))
        return self._last[1]

    def _search(self, points: np.ndarray, count: int) -> Places:
        """Try the `count` cells with the nearest centres, and more for the points in doubt."""
        count, each = min(count, len(self.corners)), np.arange(len(points))
        reaches, near = self._tree.query(points, list(range(1, count + 1)))
        offsets = points[:, None] - self.corners[near, 0]
        weights = np.einsum("pcx,pcxk->pck", offsets, self._gradients[near])
        weights = np.concatenate([1 - weights.sum(axis=2, keepdims=True), weights], axis=2)
        is_over = weights.min(axis=2) > _INSIDE
        weights = np.maximum(weights, 0)
        weights /= weights.sum(axis=2, keepdims=True)
        edges = self.corners[near, 1:] - self.corners[near, :1]
        gaps = np.linalg.norm(offsets - np.einsum("pck,pckx->pcx", weights[..., 1:], edges), axis=2)
        best = gaps.argmin(axis=1)
        found = Places(near[each, best], weights[each, best], gaps[each, best])

        # No cell whose centre lies beyond this bound can be nearer.
        may_be_nearer = reaches[:, -1] < found.distances + self.radii.max()
        is_held = is_over[each, best] & (found.distances < 1e-6 * self.radii[found.cells])
        is_far_off = (found.distances > self.radii.max()) & (count > 100)
        doubtful = np.flatnonzero(may_be_nearer & ~is_held & ~is_far_off)
        if count < len(self.corners) and len(doubtful):
            for some in np.array_split(doubtful, len(doubtful) * count // 50_000 + 1):
                for own, better in zip(found, self._search(points[some], 6 * count), strict=True):
                    own[some] = better
        return found
