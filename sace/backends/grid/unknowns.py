"""The unknowns of a grid. They fill a box of nodes, so slices take the place of lists."""

import functools
import math
from collections.abc import Callable

import dolfinx
import numpy as np

from sace.backends.grid.nodes import Grid
from sace.fem.unknowns import Unknowns
from sace.model.boundary import Boundary, Side
from sace.runtime.action import Action, in_turn


class GridUnknowns(Unknowns):
    """The unknowns of a grid. Arrays over all nodes and DOLFINx's `bcs` are made at first use."""

    def __init__(
        self, grid: Grid, boundary: Boundary, bcs: Callable[[], list[dolfinx.fem.DirichletBC]]
    ) -> None:
        self._grid, self._periodic, self._bcs = grid, boundary.periodic, bcs
        conditions = boundary.by_side(grid.dim)
        self.fixed_sides = [side for side in conditions if conditions[side].is_dirichlet]
        self.dirichlet_rows = {}
        for number, condition in enumerate(boundary.conditions):
            own = [grid.on_side(side) for side in self.fixed_sides if conditions[side] == condition]
            if own:
                self.dirichlet_rows[number] = np.unique(np.concatenate(own))
        self.spans = []
        """The positions of the unknowns along each axis."""
        for axis, nodes in enumerate(grid.shape):
            low, high = (Side(axis, end) in self.fixed_sides for end in (0, 1))
            self.spans.append(slice(int(low), nodes - (high or axis in boundary.periodic)))
        self.count = math.prod(span.stop - span.start for span in self.spans)
        self.box = grid.box if boundary.is_fixed else None

    def _ends(self, values: np.ndarray, axis: int) -> tuple[np.ndarray, np.ndarray]:
        """The sources and the images along a periodic axis."""
        free = [slice(None) if a in self._periodic else span for a, span in enumerate(self.spans)]
        lines = np.moveaxis(self._grid.view(values)[*free], axis, 0)
        return lines[:1], lines[-1:]

    def _fixed(self, values: np.ndarray) -> list[np.ndarray]:
        view = self._grid.view(values)
        ends = (slice(0, 1), slice(-1, None))
        return [np.moveaxis(view, axis, 0)[ends[end]] for axis, end in self.fixed_sides]

    def bind_copy_to_images(self, values: np.ndarray) -> Action:
        pairs = (self._ends(values, axis) for axis in self._periodic)
        return in_turn([functools.partial(np.copyto, images, sources) for sources, images in pairs])

    def bind_constrain(self, values: np.ndarray) -> Action:
        return in_turn([functools.partial(side.fill, 0) for side in self._fixed(values)])

    def bind_gather(self, load: np.ndarray) -> Action:
        """Add each image's entry to its source's, and leave 0 in all rows but the unknowns."""
        actions = [self.bind_constrain(load)]
        for sources, images in (self._ends(load, axis) for axis in self._periodic):
            actions.append(functools.partial(np.add, sources, images, sources))
            actions.append(functools.partial(images.fill, 0))
        return in_turn(actions)

    def sources(self, rows: np.ndarray) -> np.ndarray:
        index = self._grid.index(rows)
        for axis in self._periodic:
            index[:, axis] %= self._grid.box.cells[axis]
        return index @ self._grid.strides

    @functools.cached_property
    def is_fixed(self) -> np.ndarray:  # type: ignore[override]
        found = np.zeros(self._grid.size, dtype=bool)
        for side in self._fixed(found):
            side.fill(True)
        return found

    @functools.cached_property
    def is_image(self) -> np.ndarray:  # type: ignore[override]
        found = np.zeros(self._grid.size, dtype=bool)
        for axis in self._periodic:
            self._ends(found, axis)[1].fill(True)
        return found

    @functools.cached_property
    def source_ids(self) -> np.ndarray:  # type: ignore[override]
        return self.sources(np.arange(self._grid.size))

    @functools.cached_property
    def rows(self) -> np.ndarray:  # type: ignore[override]
        return np.flatnonzero(~self.is_fixed & ~self.is_image)

    @functools.cached_property
    def bcs(self) -> list[dolfinx.fem.DirichletBC]:  # type: ignore[override]
        return self._bcs()
