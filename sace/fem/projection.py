"""Initial states on a mesh: their L2 projection, or their nodal values."""

import functools
from collections.abc import Callable

import numpy as np

from sace.fem import quadrature
from sace.fem.sines import Sines
from sace.fem.solvers import MASS_PREFIX, PetscSolver
from sace.fem.space import Space
from sace.model.domain import Box
from sace.model.expression import Expr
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
        key, unknowns = f"initial.{state.name}", self._space.unknowns
        nodal = self._nodal_values(state.shape)
        # At a fixed node 0/0 is harmless, as in x*log(x), since that value is not used.
        nodal[np.isnan(nodal) & unknowns.is_fixed] = 0
        size = self._finite(nodal, key)
        at_walls = self._space.largest(nodal[unknowns.is_fixed])
        if at_walls > 1e-8 * size + 1e-14:
            self._note(
                f"{key} is not zero on the boundary (it reaches {at_walls:.3g}); the solution is, "
                "so it starts with a boundary layer, whose gradient grows as the mesh is refined"
            )
        if state.interpolate:
            return unknowns.constrain(nodal)[:, None]
        load = self._load(state.shape, key)
        self._finite(load, key)
        values = np.zeros((self._space.size, 1))
        self._mass_solver.solve(load, values)
        return values

    def _sines(self, series: SineSeries) -> Sines:
        domain = self._space.domain
        return Sines(domain.origin, domain.size, series.coefficients.shape)

    def _nodal_values(self, shape: Expr | SineSeries) -> np.ndarray:
        space = self._space
        if not isinstance(shape, SineSeries):
            return quadrature.at_points(shape)(space.points)
        if isinstance(space.domain, Box):
            return self._sines(shape).values_on_grid(space)(shape.coefficients)[:, 0]
        return self._sines(shape).series_at(shape.coefficients, space.points)

    def _load(self, shape: Expr | SineSeries, key: str) -> np.ndarray:
        space = self._space
        if isinstance(shape, SineSeries):
            return self._sines(shape).load_of(space, shape.coefficients, key)
        load = quadrature.load(space, quadrature.at_points(shape), quadrature.smooth_degree(space))
        return space.update_ghosts(load, add=True)

    def _finite(self, values: np.ndarray, key: str) -> float:
        """The largest magnitude in `values`, unless it is absurd."""
        size = self._space.largest(values)
        if size > 1e50:
            raise InputError(
                key,
                "is not finite everywhere in the domain, or exceeds 1e50; look for a division by "
                "zero, or the root or logarithm of a negative number",
            )
        return size
