"""Boundary data: the points at which they are needed, and what they add to a space's rows."""

import math
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from mpi4py import MPI

import numpy as np
from scipy import sparse

from sace.fem.rules import rule
from sace.fem.space import Space
from sace.model.data import inward
from sace.model.derivative import plus
from sace.model.expression import ZERO, Expr
from sace.model.geometry import wrapped
from sace.model.simplices import scales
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
            if space.boundary.joined:
                points = space.domain.nodes()[space.unknowns.source_ids[rows]]
            else:
                points = wrapped(space.domain, space.boundary, space.points_at(rows))
            found.append(Data(f"{condition.key}.value", condition.data, points, matrix))
    return found


def given_fluxes(space: Space) -> list[Data]:
    """Return the nonzero fluxes, as integrals against the basis over this rank's facets."""
    found = []
    for number, condition in enumerate(space.boundary.conditions):
        if condition.flux != ZERO:
            points, weights, to_points = facet_rule(space, number, condition.flux)
            matrix = sparse.csr_array(to_points.T * weights)
            found.append(Data(f"{condition.key}.flux", condition.flux, points, matrix))
    return found


class FacetRule(NamedTuple):
    points: np.ndarray
    weights: np.ndarray
    to_points: sparse.csr_array
    """The matrix from rows to the values of their P1 function at the points."""


def facet_rule(space: Space, condition: int, formula: Expr) -> FacetRule:
    """Return the rule for `formula` on this rank's facets with the condition of this number."""
    nodes = space.facets.nodes[space.facets.condition == condition, : space.cell_dim]
    basis, weights = rule(space.cell_dim - 1, space.facet_degree)
    corners = space.points_at(nodes)
    points = (inward(basis, formula) @ corners).reshape(-1, space.dim)
    sizes = scales(corners.reshape(-1, space.dim), np.arange(nodes.size).reshape(nodes.shape))
    entries = np.tile(basis, (len(nodes), 1)), nodes.repeat(len(weights), axis=0)
    starts = space.cell_dim * np.arange(len(points) + 1)
    to_points = sparse.csr_array((*map(np.ravel, entries), starts), (len(points), space.size))
    weights = np.outer(sizes, weights).ravel() * space.domain.weight.at(points)
    return FacetRule(points, weights, to_points)


def robin_matrix(space: Space) -> sparse.csr_array:
    """Return the part of K that comes from Robin conditions."""
    total = sparse.csr_array((space.size, space.size))
    for number, condition in enumerate(space.boundary.conditions):
        if condition.robin != ZERO:
            points, weights, to_points = facet_rule(space, number, condition.robin)
            total += (to_points.T * (weights * condition.robin.at(points))) @ to_points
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
        if not (formula := plus(condition.robin, condition.robin_in_t)).is_number:
            robin = formula.at(facet_rule(space, number, formula).points, t=np.vstack([*times]))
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
