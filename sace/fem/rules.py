"""Quadrature rules with positive weights."""

import functools
import math

import basix
import numpy as np

from sace.model.data import CELLS

AT_CENTRES = 0
"""The degree of the rule with one point on each cell."""
AT_NODES = 1
"""The degree of the rule whose points are the corners. It lumps the mass matrix."""
DEFAULT_DEGREE = 2
DIFFUSIVITY_DEGREE = 5


def facet_degree(is_lumped: bool) -> int:
    return AT_NODES if is_lumped else 4


@functools.cache
def rule(dim: int, degree: int) -> tuple[np.ndarray, np.ndarray]:
    """Return barycentric points, and weights that sum to the reference cell's volume.

    Positive weights carry the scheme's L2 estimates over to the quadrature.
    """
    if dim == 0:
        return np.ones((1, 1)), np.ones(1)
    if degree == AT_CENTRES:
        return np.full((1, dim + 1), 1 / (dim + 1)), np.full(1, 1 / math.factorial(dim))
    if degree == AT_NODES:
        return np.eye(dim + 1), np.full(dim + 1, 1 / math.factorial(dim + 1))
    if (dim, degree) == (2, 2):  # edge midpoints, which neighbouring triangles share
        return (1 - np.eye(3)) / 2, np.full(3, 1 / 6)
    if (dim, degree) == (3, 2):  # point i lies towards corner i
        return (5 - 5**0.5) / 20 + np.eye(4) / 5**0.5, np.full(4, 1 / 24)
    cell = getattr(basix.CellType, CELLS[dim])
    points, weights = basix.make_quadrature(cell, degree)
    if (dim, degree) in ((3, 4), (3, 5)):  # the default has points on faces, where data may jump
        points, weights = basix.make_quadrature(cell, degree, basix.QuadratureType.xiao_gimbutas)
    if weights.min() <= 0:
        points, weights = basix.make_quadrature(cell, degree, basix.QuadratureType.gauss_jacobi)
    return np.column_stack([1 - points.sum(axis=1), points]), weights
