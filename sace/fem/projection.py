"""Initial states on a mesh: their L2 projection, or their nodal values."""

import functools
from collections.abc import Callable

import numpy as np

from sace.fem import quadrature
from sace.fem.functionals import at_points
from sace.fem.sines import Sines
from sace.fem.solvers import MASS_PREFIX, PetscSolver
from sace.fem.space import Space
from sace.model.domain import Box
from sace.model.initial import SineSeries, State
from sace.runtime.errors import InputError


class Projector:
    """Puts initial states on `space`, and tells `note` what users should know about them."""

    def __init__(self, space: Space, note: Callable[[str], None] = lambda _: None) -> None:
        self._space, self._note = space, note

    @functools.cached_property
    def _mass_solver(self) -> PetscSolver:
        return PetscSolver(self._space, 0.0, MASS_PREFIX)

    def __call__(self, state: State) -> np.ndarray:
        """The state as one column."""
        space, shape, key = self._space, state.shape, f"initial.{state.name}"
        if isinstance(shape, SineSeries):
            sines = Sines(space.domain.origin, space.domain.size, shape.coefficients.shape)
            if isinstance(space.domain, Box):
                nodal = sines.values_on_grid(space)(shape.coefficients)[:, 0]
            else:
                nodal = sines.series_at(shape.coefficients, space.points)
        else:
            nodal = at_points(shape)(space.points)
        # On the boundary 0/0 is harmless, as in x*log(x), since those values are not used.
        nodal[np.isnan(nodal) & ~space.interior] = 0
        size = self._finite(nodal, key)
        if (edge := space.largest(nodal[~space.interior])) > 1e-8 * size + 1e-14:
            self._note(
                f"{key} is not zero on the boundary (it reaches {edge:.3g}); the solution is, "
                "so it starts with a boundary layer, whose gradient grows as the mesh is refined"
            )
        if state.interpolate:
            return np.where(space.interior, nodal, 0)[:, None]
        if isinstance(shape, SineSeries):
            load = sines.load_of(space, shape.coefficients, key)
        else:
            load = quadrature.load(space, at_points(shape), quadrature.smooth_degree(space))
            space.update_ghosts(load, add=True)
        self._finite(load, key)
        values = np.zeros((space.size, 1))
        self._mass_solver.solve(load, values)
        return values

    def _finite(self, values: np.ndarray, key: str) -> float:
        size = self._space.largest(values)
        if size > 1e50:
            raise InputError(
                key,
                "is not finite everywhere in the domain, or exceeds 1e50; look for a division by "
                "zero, or the root or logarithm of a negative number",
            )
        return size
