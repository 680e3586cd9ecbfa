"""Dirichlet values and fluxes in a batch's time step, at a cost in proportion to the boundary."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
from scipy import sparse

from sace.fem import boundary_data
from sace.fem.space import Space
from sace.kernels.lanes import compressed_rows, rows_in_views
from sace.kernels.load.table import Table
from sace.kernels.native import bind, library
from sace.runtime.action import Action


class BoundaryData:
    """The boundary data of the fields with these `spaces`, and the `times` of each in a stage.

    `times_matrix` multiplies by the stage's matrix. It and the arrays have one field after another.
    """

    def __init__(
        self,
        spaces: Sequence[Space],
        times_matrix: Callable[[sparse.csr_array], sparse.csr_array],
        times: Sequence[boundary_data.Times],
    ) -> None:
        values = _of_all(boundary_data.given_values, spaces, [own.values for own in times])
        fluxes = _of_all(boundary_data.given_fluxes, spaces, [own.fluxes for own in times])
        self._table = table = Table([(data.formula, data.points) for data in (*values, *fluxes)])
        is_mean = sum(times[0].values.values()) == 1
        self._values_change = not is_mean or any("t" in data.formula.symbols() for data in values)

        shape = (len(spaces) * spaces[0].size, len(table.values))
        to_values, load = sparse.csr_array(shape), sparse.csr_array(shape)
        for place, data in enumerate((*values, *fluxes)):
            chosen = sparse.eye_array(len(data.points), shape[1], k=table.starts[place])
            if place < len(values):
                to_values += data.matrix @ chosen
            else:
                load += data.matrix @ chosen
        if values:  # the fixed nodes' part of the left-hand side goes to the right
            load -= times_matrix(to_values)
        if load.nnz:
            is_free = np.concatenate([~space.unknowns.is_fixed for space in spaces])
            load = sparse.csr_array(sparse.diags_array(is_free.astype(float)) @ load)
        self._to_load, self._to_values = load, to_values

    def bind_load(self, loads: Sequence[np.ndarray], time: Callable[[], float]) -> list[Action]:
        """Add the boundary's part to the right-hand side. `time` tells when the step begins."""
        actions = self._bind(self._to_load, loads, add=True)
        if self._table.changes:
            actions.insert(0, lambda: self._table.go_to(time()))
        return actions

    def bind_values(self, fields: Sequence[np.ndarray], are_lost: bool = False) -> list[Action]:
        """Set the Dirichlet values if they change or `are_lost`, after the old ones are read."""
        is_needed = self._values_change or are_lost
        return self._bind(self._to_values, fields, add=False) if is_needed else []

    def _bind(self, matrix: sparse.csr_array, out: Sequence[np.ndarray], add: bool) -> list[Action]:
        matrix.eliminate_zeros()
        if not matrix.nnz:
            return []
        rows = np.flatnonzero(np.diff(matrix.indptr))
        kernel = library("load/boundary.c", out[0].shape[1]).from_data
        arguments = (rows_in_views(rows, out), self._table.values, add, out[0])
        return [bind(kernel, *compressed_rows(matrix[rows]), *arguments)]


def _of_all(
    given: Callable[[Space], list[boundary_data.Data]],
    spaces: Sequence[Space],
    weights: Sequence[Mapping[float, float]],
) -> list[boundary_data.Data]:
    """Return the data of all fields at their times, with matrices that lead to the rows of all."""
    if len(spaces) == 1:
        return _at_times(given(spaces[0]), weights[0])
    size = spaces[0].size
    return [
        data._replace(matrix=sparse.eye_array(len(spaces) * size, size, k=-i * size) @ data.matrix)
        for i, space in enumerate(spaces)
        for data in _at_times(given(space), weights[i])
    ]


def _at_times(
    given: list[boundary_data.Data], weights: Mapping[float, float]
) -> list[boundary_data.Data]:
    return [
        data._replace(formula=data.formula.later(delay), matrix=weight * data.matrix)
        for delay, weight in weights.items()
        for data in given
    ]
