"""Dirichlet values and fluxes in a batch's time step, at a cost in proportion to the boundary."""

from collections.abc import Callable, Mapping

import numpy as np
from scipy import sparse

from sace.fem import boundary_data
from sace.fem.space import Space
from sace.kernels.lanes import compressed_rows
from sace.kernels.load.table import Table
from sace.kernels.native import bind, indices, library
from sace.runtime.action import Action


class BoundaryData:
    """The boundary data of a stage of the given `duration`, which takes them at these `times`."""

    def __init__(self, space: Space, duration: float, times: boundary_data.Times) -> None:
        values = _at_times(boundary_data.given_values(space), times.values)
        fluxes = _at_times(boundary_data.given_fluxes(space), times.fluxes)
        self._table = table = Table([(data.formula, data.points) for data in (*values, *fluxes)])
        is_mean = sum(times.values.values()) == 1
        self._values_change = not is_mean or any("t" in data.formula.symbols() for data in values)

        shape = (space.size, len(table.values))
        to_values, load = sparse.csr_array(shape), sparse.csr_array(shape)
        for place, data in enumerate((*values, *fluxes)):
            chosen = sparse.eye_array(len(data.points), shape[1], k=table.starts[place])
            if place < len(values):
                to_values += data.matrix @ chosen
            else:
                load += data.matrix @ chosen
        if values:  # the fixed nodes' part of the left-hand side goes to the right
            load -= space.times_step_matrix(duration, to_values)
        self._to_load = space.unknowns.in_free_rows(load) if load.nnz else load
        self._to_values = to_values

    def bind_load(self, load: np.ndarray, time: Callable[[], float]) -> list[Action]:
        """Add the boundary's part to the right-hand side. `time` tells when the step begins."""
        actions = self._bind(self._to_load, load, add=True)
        if self._table.changes:
            actions.insert(0, lambda: self._table.go_to(time()))
        return actions

    def bind_values(self, state: np.ndarray) -> list[Action]:
        """Set the new Dirichlet values, once the right-hand side has read the old ones."""
        return self._bind(self._to_values, state, add=False) if self._values_change else []

    def _bind(self, matrix: sparse.csr_array, out: np.ndarray, add: bool) -> list[Action]:
        matrix.eliminate_zeros()
        if not matrix.nnz:
            return []
        rows = indices(np.flatnonzero(np.diff(matrix.indptr)))
        kernel = library("load/boundary.c", out.shape[1]).from_data
        return [bind(kernel, *compressed_rows(matrix[rows]), rows, self._table.values, add, out)]


def _at_times(
    given: list[boundary_data.Data], weights: Mapping[float, float]
) -> list[boundary_data.Data]:
    return [
        data._replace(formula=data.formula.later(delay), matrix=weight * data.matrix)
        for delay, weight in weights.items()
        for data in given
    ]
