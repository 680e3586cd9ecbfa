"""Given values and fluxes in a batch's step, at a cost that goes with the walls' size."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from sace.fem import walls
from sace.fem.space import Space
from sace.kernels.given.table import Table
from sace.kernels.lanes import compressed_rows
from sace.kernels.native import bind, indices, library
from sace.runtime.action import Action


class WallData:
    """For a stage of the given `duration`, which takes the data at its end."""

    def __init__(self, space: Space, duration: float) -> None:
        values, fluxes = walls.given_values(space), walls.given_fluxes(space)
        self._table = table = Table([(data.formula, data.points) for data in (*values, *fluxes)])
        self._duration = duration
        self._values_change = any("t" in data.formula.symbols() for data in values)

        shape = (space.size, len(table.values))
        to_values, to_fluxes = sparse.csr_array(shape), sparse.csr_array(shape)
        for place, data in enumerate((*values, *fluxes)):
            chosen = sparse.eye_array(len(data.points), shape[1], k=table.starts[place])
            if place < len(values):
                to_values += data.matrix @ chosen
            else:
                to_fluxes += data.matrix @ chosen
        load = duration * to_fluxes
        if values:  # the fixed nodes' part of the left side goes to the right
            load -= (space.mass + duration * space.stiffness) @ to_values
        is_free = sparse.diags_array((~space.unknowns.is_fixed).astype(float))
        self._to_load, self._to_values = sparse.csr_array(is_free @ load), to_values

    def bind_load(self, load: np.ndarray, time: Callable[[], float]) -> list[Action]:
        """Add the walls' part to `load`. `time` tells when the stage starts."""
        actions = self._bind(self._to_load, load, add=True)
        if self._table.changes:
            actions.insert(0, lambda: self._table.go_to(time() + self._duration))
        return actions

    def bind_values(self, state: np.ndarray) -> list[Action]:
        """Give the fixed rows their new values, once the load has read the old ones."""
        return self._bind(self._to_values, state, add=False) if self._values_change else []

    def _bind(self, matrix: sparse.csr_array, out: np.ndarray, add: bool) -> list[Action]:
        matrix.eliminate_zeros()
        rows = indices(np.flatnonzero(np.diff(matrix.indptr)))
        if not len(rows):
            return []
        kernel = library("given/walls.c", out.shape[1]).from_data
        return [bind(kernel, *compressed_rows(matrix[rows]), rows, self._table.values, add, out)]
