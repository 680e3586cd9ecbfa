"""Initial conditions on a mesh: their L2 projection, or their nodal values."""

import functools
from collections.abc import Callable

import numpy as np

from sace.fem import boundary_data, quadrature
from sace.fem.solvers import MassSolver, petsc_mass_solver
from sace.fem.space import Space
from sace.fem.wave_loads import loads_on_grid
from sace.fem.waves import Waves
from sace.model.expression import ZERO, Expr, T
from sace.model.initial import SineSeries, State
from sace.runtime.errors import InputError


class Projector:
    """Puts initial conditions on `space`, and tells `note` what users should know about them."""

    def __init__(
        self,
        space: Space,
        note: Callable[[str], None] = lambda _: None,
        mass_solver: Callable[[Space], MassSolver] = petsc_mass_solver,
    ) -> None:
        self._space, self._note, self._make_mass_solver = space, note, mass_solver
        dirichlet = boundary_data.given_values(space)
        self._dirichlet_values = boundary_data.in_rows(space, dirichlet, time=0.0)

    @functools.cached_property
    def _mass_solver(self) -> MassSolver:
        return self._make_mass_solver(self._space)

    def __call__(self, state: State) -> np.ndarray:
        """Return the initial condition, which is a formula or a sine series, as one column."""
        key, shape, space = f"initial.{state.name}", state.shape, self._space
        assert isinstance(shape, Expr | SineSeries)
        nodal = self._nodal_values(shape)
        # At a fixed node 0/0 is harmless, as in x*log(x), since that value is not used.
        is_unused = np.isnan(nodal) & space.unknowns.is_fixed
        nodal[is_unused] = self._dirichlet_values[is_unused]
        self.refuse_absurd(nodal, key)
        values = self.admit(nodal[:, None], key)
        if (means := space.across_seams(nodal)) is not nodal:
            values = self.admit(means[:, None])
        # Under the rule at the nodes, the projection is the interpolant.
        if not state.interpolate and not space.is_lumped:
            load = self._load(shape, key)
            self.refuse_absurd(load, key)
            if not space.boundary.is_zero:
                of_boundary = space.times_mass(self._dirichlet_values)
                load[:, 0] -= space.update_ghosts(of_boundary, add=True)
            self._mass_solver.solve(load, values)
        return values

    def admit(self, nodal: np.ndarray, key: str | None = None) -> np.ndarray:
        """Impose the boundary conditions on a copy of `nodal`. With a `key`, a change is noted."""
        space, is_fixed = self._space, self._space.unknowns.is_fixed
        values = nodal.copy()
        values[is_fixed] = self._dirichlet_values[is_fixed, None]
        space.make_periodic(values)
        if key is None:
            return values
        size, change = space.largest(nodal), values - nodal
        slack = 1e-8 if space.boundary.is_zero else 1e-4  # a tanh's tail seldom meets the boundary
        if (on_boundary := space.largest(change[is_fixed])) > slack * size + 1e-14:
            if space.boundary.is_zero:
                what = f"is not zero on the boundary (it reaches {on_boundary:.3g})"
            else:
                what = f"differs from the Dirichlet values by up to {on_boundary:.3g}"
            self._note(
                f"{key} {what}. The solution satisfies the boundary condition, so it starts with a "
                "boundary layer, whose gradient grows as the mesh is refined"
            )
        change[is_fixed] = 0
        if (jump := space.largest(change)) > 1e-3 * size + 1e-14:
            self._note(
                f"{key} is not periodic: it jumps by up to {jump:.3g} across the periodic boundary"
            )
        return values

    def _sines(self, series: SineSeries) -> Waves:
        domain = self._space.domain
        return Waves.of_kind("sine", domain.origin, domain.size, series.coefficients.shape)

    def _nodal_values(self, shape: Expr | SineSeries) -> np.ndarray:
        space = self._space
        if not isinstance(shape, SineSeries):
            return space.at_nodes(shape.replaced({T: ZERO}))
        return self._sines(shape).series_at_nodes(shape.coefficients, space)

    def _load(self, shape: Expr | SineSeries, key: str) -> np.ndarray:
        space = self._space
        if isinstance(shape, SineSeries):
            sines = self._sines(shape)
            if space.is_plain_box:
                return loads_on_grid(sines, space, key)(shape.coefficients.reshape(-1, 1))
            series = functools.partial(sines.series_at, shape.coefficients)
            load = quadrature.load(space, series, sines.quadrature_degree(space, key))
        else:
            load = space.load_of(shape, quadrature.smooth_degree(space))[:, None]
        return space.update_ghosts(load, add=True)

    def refuse_absurd(self, values: np.ndarray, key: str) -> None:
        if self._space.largest(values) > 1e50:
            raise InputError(
                key,
                "is not finite everywhere in the domain, or exceeds 1e50; look for a division by "
                "zero, or the root or logarithm of a negative number",
            )
