"""Measure, on a field, how much of the drift taming removes."""

import math
from typing import NamedTuple

from mpi4py import MPI

import numpy as np

from sace.fem.codegen import c_function
from sace.fem.space import Space
from sace.model.domain import Box
from sace.model.equation import Equation
from sace.model.meshes.simplices import determinants
from sace.runtime.native import Action, bind, library
from sace.scheme.drift import wells
from sace.scheme.methods.tamed import kept_share


class Sums(NamedTuple):
    """Integrals over the domain, where r is the part of the drift f that taming removes."""

    square: np.ndarray
    """Of u²."""
    work: np.ndarray
    """Of u f."""
    full: np.ndarray
    """Of |u f|."""
    removed: np.ndarray
    """Of |u r|."""
    slope: np.ndarray
    """Of u² f'."""
    front: np.ndarray
    """The volume, away from walls, where u is in the middle half between two wells."""
    phase: np.ndarray
    """The volume where u is there or beyond, as seen from the wall's value."""
    above: np.ndarray
    """No integral: the largest u."""
    below: np.ndarray
    """The largest −u."""


class Tilt(NamedTuple):
    """Two neighbouring wells of the drift, of which taming makes one deeper than the other."""

    near: float
    far: float
    """The one that lies further from 0."""
    force: float
    """The mean of r between them."""
    width: float
    """That of a front between them."""


def tilt(equation: Equation, step: float) -> Tilt | None:
    """For the wells nearest to 0. None without two wells, or if taming treats them alike."""
    zeros = wells(equation)
    if len(zeros) < 2:
        return None
    first = int(np.maximum(abs(zeros[:-1]), abs(zeros[1:])).argmin())
    low, high = zeros[first : first + 2].tolist()
    u = np.linspace(low, high, 401)
    drift = equation.drift(u=u)
    removed = drift * (1 - kept_share(equation, step)(u=u))
    if not abs(removed.mean()) > 1e-6 * abs(removed).mean():
        return None
    barrier = abs(drift).mean() * (high - low) / 2
    near, far = sorted((low, high), key=abs)
    return Tilt(near, far, float(removed.mean()), (high - low) / math.sqrt(2 * barrier))


class Gauge:
    """Takes the `Sums` of fields on `space`, by the nodal quadrature."""

    def __init__(self, space: Space, equation: Equation, step: float) -> None:
        self._space, self.tilt = space, tilt(equation, step)
        share = np.abs(determinants(space.points, space.cells)) / math.factorial(space.dim + 1)
        volume = np.bincount(space.cells.ravel(), share.repeat(space.dim + 1), space.size)
        front_volume, middle, half_span = volume, 0.0, 0.0
        if self.tilt is not None:
            # A layer along a wall looks like a front, but cannot move.
            front_volume = volume * ~_near_walls(space, 1.5 * self.tilt.width)
            half_span = (self.tilt.far - self.tilt.near) / 2
            middle = self.tilt.near + half_span
        drift, drift_numbers = c_function(equation.drift, ["u"], "2", "drift")
        kept, kept_numbers = c_function(kept_share(equation, step), ["u"], "1", "kept")
        self._source = drift + kept
        self._tables = (volume, front_volume, middle, half_span, drift_numbers, kept_numbers)

    def bind(self, u: np.ndarray, out: np.ndarray) -> list[Action]:
        """Calls that fill a row of `out` for each of the sums."""
        kernel = library("scheme/removed.c", u.shape[1], self._source).measure
        return [
            bind(kernel, len(u), *self._tables, u, out),
            *self._space.bind_reduction(out[:-2]),
            *self._space.bind_reduction(out[-2:], MPI.MAX),
        ]


def _near_walls(space: Space, distance: float) -> np.ndarray:
    if isinstance(box := space.domain, Box):
        inside = space.points - box.origin
        return np.minimum(inside, box.size - inside).min(axis=1) < distance

    from scipy.spatial import KDTree  # slow to import, and seldom needed

    walls = np.concatenate(space.comm.allgather(space.points[~space.interior]))
    nearest, _ = KDTree(walls).query(space.points, eps=0.2, distance_upper_bound=distance)
    return np.isfinite(nearest)
