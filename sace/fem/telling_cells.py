"""The cells, facets or time steps on which to examine a formula, however many there are in all.

Cells on which the formula stands out are all taken, and a sample stands for the rest. They
come from the domain alone, so they are the same on any ranks and back end.
"""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sace.model import simplices
from sace.model.boundary import Boundary, Condition, Side
from sace.model.bounds import Bounds, bounds
from sace.model.domain import Box, Domain
from sace.model.expression import COORDINATES, Expr, symbol
from sace.model.mesh import Mesh

_MOST = 2048


class Function(NamedTuple):
    """A `formula`, and the `names` of its symbols in the order of a point's coordinates."""

    formula: Expr
    names: Sequence[str] = COORDINATES

    def at(self, points: np.ndarray) -> np.ndarray:
        return self.formula(**dict(zip(self.names, np.moveaxis(points, -1, 0), strict=False)))

    def bounds(self, low: np.ndarray, high: np.ndarray) -> Bounds:
        """Return finite bounds in each box, given its `low` and `high` corners."""
        sides = zip(self.names, low.T, high.T, strict=False)
        least, most = bounds(self.formula, {symbol(name): (a, b) for name, a, b in sides})
        zeros = np.zeros(len(low))
        return np.clip(least, -1e100, 1e100) + zeros, np.clip(most, -1e100, 1e100) + zeros

    def variation(self, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        least, most = self.bounds(low, high)
        return most - least


class Cells(NamedTuple):
    """Simplices of any dimension."""

    corners: np.ndarray
    """The corners of the simplices, shaped (cell, corner, axis)."""
    counts: np.ndarray
    """How many cells of the mesh each simplex stands for."""

    @property
    def dim(self) -> int:
        return self.corners.shape[1] - 1

    @property
    def measures(self) -> np.ndarray:
        """The total measure of the cells that each simplex stands for."""
        edges = self.corners[:, 1:] - self.corners[:, :1]
        squares = abs(np.linalg.det(edges @ edges.transpose(0, 2, 1)))
        return self.counts * np.sqrt(squares) / math.factorial(self.dim)

    def thinned(self, function: Function) -> "Cells":
        if len(self.counts) <= _MOST:
            return self
        ranges = function.bounds(self.corners.min(axis=1), self.corners.max(axis=1))
        chosen, factors = _sample(self.measures, ranges, _MOST)
        return Cells(self.corners[chosen], factors * self.counts[chosen])

    def refined(self, function: Function) -> "Cells":
        """Return the cells with every edge halved."""
        count, corners, axes = self.corners.shape
        nodes = np.arange(count * corners).reshape(count, corners)
        points, cells = simplices.refine(self.corners.reshape(-1, axes), nodes)
        return Cells(points[cells], self.counts.repeat(2**self.dim)).thinned(function)


def _sample(measures: np.ndarray, ranges: Bounds, count: int) -> tuple[np.ndarray, ...]:
    """Return the numbers of `count` items and their weights, which leave every sum unbiased.

    It is the priority sampling of Duffield, Lund and Thorup. An item's chance grows with its
    measure, and with the function's variation and magnitude on it.
    """
    least, most = ranges
    parts = (measures, measures * (most - least), measures * np.maximum(-least, most))
    sizes = np.sum([part / part.sum() for part in parts if part.any()], axis=0)
    priorities = sizes / (1 - np.random.default_rng(len(sizes)).random(len(sizes)))
    order = np.argpartition(-priorities, count)
    chosen = np.sort(order[:count])
    return chosen, np.maximum(1, priorities[order[count]] / sizes[chosen])


def telling_bricks(
    function: Function, origin: np.ndarray, spacing: np.ndarray, counts: Sequence[int], most: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the lowest corners of some bricks of a grid, and how many each stands for."""
    low, high, weights = np.zeros((1, len(counts)), int), np.array([counts]), np.ones(1)
    while (high - low).max() > 1:
        for axis in range(len(counts)):
            long = np.flatnonzero(high[:, axis] - low[:, axis] > 1)
            upper_low, upper_high = low[long], high[long]
            upper_low[:, axis] = high[long, axis] = (low[long, axis] + high[long, axis]) // 2
            low, high = np.vstack([low, upper_low]), np.vstack([high, upper_high])
            weights = np.r_[weights, weights[long]]
        if len(low) > most:
            ranges = function.bounds(origin + spacing * low, origin + spacing * high)
            chosen, factors = _sample(weights * np.prod(high - low, 1, float), ranges, most)
            low, high, weights = low[chosen], high[chosen], factors * weights[chosen]
    return origin + spacing * low, weights


def of_grid(
    function: Function, origin: np.ndarray, spacing: np.ndarray, counts: Sequence[int]
) -> Cells:
    """Return cells of a grid that is cut like a `Box`. It is flat along an axis with spacing 0."""
    lowest, weights = telling_bricks(function, origin, spacing, counts, _MOST)
    steps = np.diag(spacing)[spacing > 0]
    paths = [np.cumsum([0 * spacing, *order], axis=0) for order in itertools.permutations(steps)]
    corners = (lowest[:, None, None] + paths).reshape(-1, *paths[0].shape)
    return Cells(corners, weights.repeat(len(paths))).thinned(function)


def of_domain(function: Function, domain: Domain) -> Cells:
    if isinstance(domain, Box):
        return of_grid(function, domain.origin, domain.spacing, domain.cells)
    assert isinstance(domain, Mesh)
    points, cells = domain.unrefined().arrays()
    return _on_a_mesh(function, domain, points, cells)


def of_condition(
    function: Function, domain: Domain, boundary: Boundary, condition: Condition
) -> Cells:
    """Return the facets on which this boundary condition holds."""
    if isinstance(domain, Box):
        sides = [side for side, own in boundary.by_side(domain.dim).items() if own == condition]
        parts = [_of_side(function, domain, side) for side in sides]
        return Cells(*map(np.concatenate, zip(*parts, strict=True))).thinned(function)
    assert isinstance(domain, Mesh)
    given = domain.unrefined()
    facets = domain.unrefined_boundary()
    holds = np.full(len(facets), condition == boundary.rest)
    for joined in filter(None, boundary.joined):
        holds[simplices.is_among(facets, given.facets(joined))] = False
    for part, other in boundary.named:
        assert not isinstance(part, Side)
        holds[simplices.is_among(facets, given.facets(part))] = other == condition
    return _on_a_mesh(function, domain, given.nodes(), facets[holds])


def _of_side(function: Function, box: Box, side: Side) -> Cells:
    is_normal = np.arange(box.dim) == side.axis
    origin = box.origin + side.end * is_normal * box.size
    counts = np.where(is_normal, 1, box.cells).tolist()
    return of_grid(function, origin, box.spacing * ~is_normal, counts)


def _on_a_mesh(function: Function, mesh: Mesh, points: np.ndarray, unrefined: np.ndarray) -> Cells:
    corners = (points[unrefined[some]] for some in simplices.chunks(len(unrefined)))
    parts = [Cells(own, np.ones(len(own))).thinned(function) for own in corners]
    cells = Cells(*map(np.concatenate, zip(*parts, strict=True))).thinned(function)
    for _ in range(round(math.log2(mesh.unrefined().h / mesh.h))):
        cells = cells.refined(function)
    return cells
