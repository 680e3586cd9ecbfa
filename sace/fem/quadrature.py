"""Quadrature rules with positive weights, and loads of functions given at points."""

import functools
from collections.abc import Callable

import basix
import numpy as np
from scipy import sparse

from sace.fem.space import Space
from sace.model.expression import COORDINATES, Expr, degree_on_cell, is_linear
from sace.model.meshes.simplices import determinants
from sace.model.tracing import CELLS

type PointFunction = Callable[[np.ndarray], np.ndarray]
"""Maps points (n, dim) to values (n, columns)."""

_CHUNK = 1 << 20  # values held at once


@functools.cache
def rule(dim: int, degree: int) -> tuple[np.ndarray, np.ndarray]:
    """Barycentric points, and weights that sum to the reference cell's volume.

    Positive weights carry the scheme's L2 estimates over to the quadrature.
    """
    if (dim, degree) == (2, 2):  # edge midpoints, which neighbouring triangles share
        return (1 - np.eye(3)) / 2, np.full(3, 1 / 6)
    if (dim, degree) == (3, 2):  # point i lies towards corner i
        return (5 - 5**0.5) / 20 + np.eye(4) / 5**0.5, np.full(4, 1 / 24)
    cell = getattr(basix.CellType, CELLS[dim])
    points, weights = basix.make_quadrature(cell, degree)
    if weights.min() <= 0:
        points, weights = basix.make_quadrature(cell, degree, basix.QuadratureType.gauss_jacobi)
    return np.column_stack([1 - points.sum(axis=1), points]), weights


def smooth_degree(space: Space) -> int:
    """The degree for functions that are no polynomials. Fine meshes need less, and cost more."""
    return 8 if space.domain.num_cells <= 200_000 else 5


def degree_for(space: Space, integrand: Expr) -> int:
    """The degree of an integral's rule. A linear one's weights are made once, so it gets more."""
    least = smooth_degree(space) if is_linear(integrand) else 2
    return min(max(degree_on_cell(integrand), least), 12)


def at_points(expr: Expr) -> PointFunction:
    """`expr` as a function of position, with u = 1."""

    def values(points: np.ndarray) -> np.ndarray:
        return expr(u=1.0, **dict(zip(COORDINATES, points.T, strict=False)))

    return values


def load(space: Space, function: PointFunction, degree: int, columns: int = 1) -> np.ndarray:
    """The integrals of `function` against every basis function, over this rank's cells."""
    basis, weights = rule(space.dim, degree)
    result = np.zeros((space.size, columns))
    chunk = max(_CHUNK // (len(weights) * columns), 1)
    for start in range(0, len(space.cells), chunk):
        cells = space.cells[start : start + chunk]
        points = (basis @ space.points[cells]).reshape(-1, space.dim)
        values = function(points).reshape(len(cells), len(weights), columns)
        volumes = np.abs(determinants(space.points, cells)).repeat(space.dim + 1)
        nodes, rows = np.unique(cells.ravel(), return_inverse=True)
        corners_to_nodes = sparse.csr_array((volumes, (rows, np.arange(cells.size))))
        with np.errstate(invalid="ignore"):
            at_corners = (basis.T * weights) @ values
            result[nodes] += corners_to_nodes @ at_corners.reshape(-1, columns)
    return result
