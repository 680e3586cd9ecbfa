"""Load vectors of functions that are given at points, and the degrees of their rules."""

import functools
from collections.abc import Callable
from typing import Protocol

import numpy as np
from scipy import sparse

from sace.fem.rules import AT_NODES, rule
from sace.model.degrees import degree_on_cell, is_linear
from sace.model.domain import Domain
from sace.model.expression import Expr
from sace.model.meshes.simplices import determinants

type PointFunction = Callable[[np.ndarray], np.ndarray]
"""Maps points (n, dim) to values (n, columns)."""

_CHUNK = 1 << 20  # values held at once


class HasCells(Protocol):
    """What quadrature needs of a `Space`."""

    domain: Domain
    dim: int
    size: int

    @property
    def points(self) -> np.ndarray: ...

    @property
    def cells(self) -> np.ndarray: ...


def smooth_degree(space: HasCells) -> int:
    """Return the quadrature degree for non-polynomials. Fine meshes need less, and cost more."""
    return 8 if space.domain.num_cells <= 200_000 else 5


def degree_for(space: HasCells, integral: Expr) -> int:
    """Return an integral's quadrature degree. A linear one gets more: its weights are made once."""
    if integral.op == "nodal_integral":
        return AT_NODES
    (integrand,) = integral.args
    least = smooth_degree(space) if is_linear(integrand) else 2
    return min(max(degree_on_cell(integrand), least), 12)


def at_points(expr: Expr, time: float = 0.0) -> PointFunction:
    """Return `expr` as a function of position, with u = 1."""
    return functools.partial(expr.at, u=1.0, t=time)


def load(space: HasCells, function: PointFunction, degree: int, columns: int = 1) -> np.ndarray:
    """Return the integrals of `function` against every basis function, over this rank's cells."""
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
