"""Boundary data: the points at which they are needed, and what they add to a space's rows."""

import math
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from mpi4py import MPI

import numpy as np
from scipy import sparse

from sace.fem.rules import rule
from sace.fem.space import Space
from sace.model.expression import ZERO, Expr
from sace.model.geometry import wrapped
from sace.runtime.errors import InputError


class Data(NamedTuple):
    """A boundary `formula` in x, y, z and t. The `matrix` maps its values at `points` to rows."""

    key: str
    formula: Expr
    points: np.ndarray
    matrix: sparse.csr_array


class Times(NamedTuple):
    """When a stage takes the boundary data: weights, by the time since the time step began."""

    values: Mapping[float, float]
    fluxes: Mapping[float, float]
    """The weights of the fluxes, which are spans of time."""


def given_values(space: Space) -> list[Data]:
    """Return the nonzero Dirichlet data. Where different conditions meet, a node gets the mean."""
    conditions_at_row = np.zeros(space.size)
    for rows in space.unknowns.dirichlet_rows.values():
        conditions_at_row[rows] += 1
    found = []
    for number, rows in space.unknowns.dirichlet_rows.items():
        condition = space.boundary.conditions[number]
        if condition.data != ZERO:
            entries = (1 / conditions_at_row[rows], (rows, np.arange(len(rows))))
            matrix = sparse.csr_array(entries, shape=(space.size, len(rows)))
            points = wrapped(space.domain, space.boundary, space.points_at(rows))
            found.append(Data(f"{condition.key}.value", condition.data, points, matrix))
    return found


def given_fluxes(space: Space) -> list[Data]:
    """Return the nonzero fluxes, as integrals against the basis over this rank's facets."""
    return [
        Data(f"{condition.key}.flux", condition.flux, *_quadrature(space, number))
        for number, condition in enumerate(space.boundary.conditions)
        if condition.flux != ZERO
    ]


def _quadrature(space: Space, condition: int) -> tuple[np.ndarray, sparse.csr_array]:
    nodes = space.facets.nodes[space.facets.condition == condition]
    basis, weights = rule(space.dim - 1, space.facet_degree)
    corners = space.points_at(nodes)
    edges = corners[:, 1:] - corners[:, :1]
    scales = np.sqrt(np.linalg.det(edges @ edges.transpose(0, 2, 1)))
    # All three are shaped (facet, point, corner).
    values = scales[:, None, None] * (weights[:, None] * basis)
    rows = np.broadcast_to(nodes[:, None, :], values.shape)
    count = len(nodes) * len(weights)
    columns = np.arange(count).repeat(space.dim)
    matrix = sparse.csr_array((values.ravel(), (rows.ravel(), columns)), (space.size, count))
    return (basis @ corners).reshape(count, space.dim), matrix


def robin_matrix(space: Space) -> sparse.csr_array:
    """Return the part of K that comes from Robin conditions."""
    total = sparse.csr_array((space.size, space.size))
    for number, condition in enumerate(space.boundary.conditions):
        if condition.robin != ZERO:
            points, to_loads = _quadrature(space, number)
            basis = sparse.diags_array(1 / to_loads.sum(axis=0)) @ to_loads.T
            total += to_loads @ sparse.diags_array(condition.robin.at(points)) @ basis
    return total


def in_rows(space: Space, data: list[Data], time: float) -> np.ndarray:
    """Return the sum of what all the `data` add to the rows at a `time`."""
    total = np.zeros(space.size)
    for _, formula, points, matrix in data:
        total += matrix @ formula.at(points, t=time)
    return total


def check(space: Space, times: Iterable[float]) -> float:
    """Refuse data that are not finite at one of the `times`. Return the largest Dirichlet |u|."""
    for number, condition in enumerate(space.boundary.conditions):
        if not condition.robin.is_number:
            robin = condition.robin.at(_quadrature(space, number)[0])
            if not space.comm.allreduce(bool(np.all((robin >= 0) & (robin < 1e50))), MPI.LAND):
                reason = "must be finite and not negative everywhere on its part of the boundary"
                raise InputError(f"{condition.key}.robin", reason)
    values, fluxes, largest = given_values(space), given_fluxes(space), 0.0
    for time in times:
        for data in values:
            largest = max(largest, _finite_size(space, data, time))
        if time:  # no step takes the flux at time 0
            for data in fluxes:
                _finite_size(space, data, time)
    return largest


def _finite_size(space: Space, data: Data, time: float) -> float:
    size = space.largest(data.formula.at(data.points, t=time))
    if not math.isfinite(size) or size > 1e50:
        raise InputError(
            data.key, f"is not finite everywhere on its part of the boundary at t = {time:g}"
        )
    return size
