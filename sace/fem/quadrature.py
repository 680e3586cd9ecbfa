"""Load vectors of functions that are given at points, and the degrees of their rules."""

import functools
from collections.abc import Callable
from typing import Protocol

import numpy as np
from scipy import sparse

from sace.fem.rules import AT_NODES, rule
from sace.model.data import inward
from sace.model.degrees import degree_on_cell, is_linear
from sace.model.domain import Domain
from sace.model.expression import ONE, Expr

type PointFunction = Callable[[np.ndarray], np.ndarray]
"""Maps points (n, dim) to values (n, columns)."""

_CHUNK = 1 << 20  # values held at once


class HasCells(Protocol):
    """What quadrature needs of a `Space`."""

    domain: Domain
    dim: int
    cell_dim: int
    size: int
    degree: int
    pointwise_weight: Expr

    @property
    def points(self) -> np.ndarray: ...

    @property
    def elements(self) -> np.ndarray: ...

    def shape_functions(self, weights: np.ndarray) -> np.ndarray: ...

    def element_scales(self, corners: np.ndarray) -> np.ndarray: ...


def smooth_degree(space: HasCells) -> int:
    """Return the quadrature degree for non-polynomials. Fine meshes need less, and cost more."""
    return 8 if space.domain.num_cells <= 200_000 else 5


def degree_for(space: HasCells, integral: Expr) -> int:
    """Return an integral's quadrature degree. A linear one gets more: its weights are made once."""
    if integral.op == "nodal_integral":
        return AT_NODES
    (integrand,) = integral.args
    least = smooth_degree(space) if is_linear(integrand) else 2
    weight = space.domain.weight if integral.op == "boundary_integral" else space.pointwise_weight
    return min(max(degree_on_cell(weight * integrand, space.degree), least), 12)


def at_points(expr: Expr, time: float = 0.0) -> PointFunction:
    """Return `expr` as a function of position, with u = 1."""
    return functools.partial(expr.at, u=1.0, t=time)


def load_of(space: HasCells, formula: Expr, degree: int) -> np.ndarray:
    """Return the load vector of `formula` over this rank's cells, at u = 1 and t = 0."""
    return load(space, at_points(formula), degree, may_jump=bool(formula.data))[:, 0]


def load(
    space: HasCells, function: PointFunction, degree: int, columns: int = 1, may_jump: bool = False
) -> np.ndarray:
    """Return the integrals of `function` against every basis function, over this rank's cells."""
    basis, weights = rule(space.cell_dim, degree)
    tested = space.shape_functions(basis).T * weights
    result = np.zeros((space.size, columns))
    chunk = max(_CHUNK // (len(weights) * columns), 1)
    for start in range(0, len(space.elements), chunk):
        elements = space.elements[start : start + chunk]
        corners = elements[:, : space.cell_dim + 1]
        points = ((inward(basis) if may_jump else basis) @ space.points[corners]).reshape(
            -1, space.dim
        )
        values = function(points).reshape(len(points), columns)
        if space.pointwise_weight != ONE:
            values = values * space.pointwise_weight.at(points)[:, None]
        volumes = space.element_scales(corners).repeat(len(tested))
        nodes, rows = np.unique(elements.ravel(), return_inverse=True)
        to_nodes = sparse.csr_array((volumes, (rows, np.arange(elements.size))))
        with np.errstate(invalid="ignore"):
            by_element = tested @ values.reshape(len(elements), len(weights), columns)
            result[nodes] += to_nodes @ by_element.reshape(-1, columns)
    return result
