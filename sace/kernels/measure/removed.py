"""Measure, on a field, how much of the drift taming removes."""

import math
from collections.abc import Callable
from typing import NamedTuple, Protocol

from mpi4py import MPI

import numpy as np

from sace.fem.space import Space
from sace.kernels.codegen import c_function
from sace.kernels.native import bind, defines, lane_array, library
from sace.model.domain import Box
from sace.model.expression import COORDINATES, ONE, Expr, U, apply, constant, symbol
from sace.runtime.action import Action

_NUDGE = 1e-3  # as in removed.c


class Sums(NamedTuple):
    """Integrals over the domain, where r is the part of the drift f that taming removes."""

    square: np.ndarray
    """The integral of u²."""
    work: np.ndarray
    """The integral of u f."""
    full: np.ndarray
    """The integral of |u f|."""
    removed: np.ndarray
    """The integral of |u r|."""
    slope: np.ndarray
    """The integral of u² f'."""
    front: np.ndarray
    """The volume, away from Dirichlet sides, where u is in the middle half between two wells."""
    phase: np.ndarray
    """The volume where u is in that middle half or beyond, as seen from the boundary value."""
    above: np.ndarray
    """The largest u, which is no integral."""
    below: np.ndarray
    """The largest −u."""


class Front(NamedTuple):
    """The layer between two neighbouring wells of the drift."""

    near: float
    far: float
    """The well that lies further from 0."""
    width: float


class TamingMeter:
    """Takes the `Sums` of fields on `space`, by the nodal quadrature.

    `kept` is the factor that taming puts on the `drift`. Without a `front`, none is looked for.
    """

    def __init__(self, space: Space, drift: Expr, kept: Expr, front: Front | None) -> None:
        self._space = space
        self._volume = space.node_volumes
        self._front_volume, self._middle, self._half_span = self._volume, 0.0, 0.0
        if front is not None:
            # A layer along a Dirichlet side looks like a front, but cannot move.
            if (is_near := _near_dirichlet_nodes(space, 1.5 * front.width)).any():
                self._front_volume = np.where(is_near, 0, self._volume)
            self._half_span = (front.far - front.near) / 2
            self._middle = front.near + self._half_span
        self._drift = c_function(drift, ["u"], "2", "drift")
        self._kept = c_function(kept, ["u"], "1", "kept")

    def bind(self, u: np.ndarray, out: np.ndarray, time: Callable[[], float]) -> list[Action]:
        """Return the calls that fill a row of `out` for each of the sums."""
        is_one_path = u.shape[1] == 1 and len(u) >= 8
        source = defines(ONE_PATH=is_one_path) + self._drift.source + self._kept.source
        measure = bind(
            library("measure/removed.c", 8 if is_one_path else u.shape[1], source).measure,
            len(u),
            self._volume,
            self._front_volume,
            self._middle,
            self._half_span,
            self._drift.numbers,
            self._kept.numbers,
            u,
            out,
        )
        integrals, extremes = out[:-2], out[-2:]
        return [
            measure,
            *self._space.bind_reduction(integrals),
            *self._space.bind_reduction(extremes, MPI.MAX),
        ]


class Integral(Protocol):
    def bind(
        self, u: np.ndarray, out: np.ndarray, work: np.ndarray, time: Callable[[], float]
    ) -> list[Action]: ...


class VaryingTamingMeter:
    """Takes the `Sums` of a `drift` that depends on more than u, by quadrature.

    The other sums are those of the `typical` meter, which is for the drift at one place and time.
    """

    def __init__(
        self, integral_of: Callable[[Expr], Integral], typical: TamingMeter, drift: Expr, kept: Expr
    ) -> None:
        self._typical = typical
        nudged = drift.with_u((1 - _NUDGE) * U)
        size = apply("abs", U * drift)
        integrands = {
            "work": U * drift,
            "full": size,
            "removed": size * (ONE - kept),
            "slope": (1 / _NUDGE) * U * (drift - nudged),
        }
        self._integrals = {
            Sums._fields.index(name): integral_of(apply("integral", integrand))
            for name, integrand in integrands.items()
        }

    def bind(self, u: np.ndarray, out: np.ndarray, time: Callable[[], float]) -> list[Action]:
        actions, work = self._typical.bind(u, out, time), lane_array(*u.shape)
        for row, integral in self._integrals.items():
            actions += integral.bind(u, out[row], work, time)
        return actions


def _near_dirichlet_nodes(space: Space, distance: float) -> np.ndarray:
    """Return for each row whether a Dirichlet node is within about `distance`."""
    if isinstance(box := space.domain, Box):
        nearest_side = constant(math.inf)
        for (axis, end), condition in space.boundary.by_side(box.dim).items():
            if condition.is_dirichlet:
                offset = symbol(COORDINATES[axis]) - float(box.origin[axis] + end * box.size[axis])
                nearest_side = apply("min", nearest_side, apply("abs", offset))
        return space.at_nodes(nearest_side) < distance

    from scipy.spatial import KDTree  # slow to import, and seldom needed

    fixed = np.concatenate(space.comm.allgather(space.points[space.unknowns.is_fixed]))
    if not len(fixed):
        return np.zeros(space.size, dtype=bool)
    nearest, _ = KDTree(fixed).query(space.points, eps=0.2, distance_upper_bound=distance)
    return np.isfinite(nearest)
