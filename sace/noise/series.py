"""Noise that is diagonal in a basis of waves on a box."""

import functools
import math

import numpy as np

from sace.fem import quadrature
from sace.fem.space import Space
from sace.fem.wave_loads import loads_on_grid
from sace.fem.waves import Factor, Synthesis, Waves
from sace.kernels.noise.normals import Draw
from sace.model.boundary import Boundary
from sace.model.domain import Box, Domain
from sace.model.equation import Equation
from sace.noise.eigenvalues import share
from sace.noise.field import Field, Modes, NodalSeries, Noise, Spread, through_numpy
from sace.runtime.errors import InputError

_RADIX = {1: 2**30, 2: 2**16, 3: 2**10}
"""The mode at the places (i, j) has the number i radix + j, so more modes leave the first alone."""


class SeriesNoise(Noise):
    """A kind of series states its waves, their eigenvalues, and what its truncation drops."""

    def _waves(self, domain: Domain, boundary: Boundary) -> Waves:
        raise NotImplementedError

    def _eigenvalues(self, domain: Domain, waves: Waves) -> np.ndarray:
        raise NotImplementedError

    def _dropped(self, domain: Domain, waves: Waves) -> float:
        raise NotImplementedError

    def _count(self, domain: Domain) -> int:
        """The modes along the axis that has most."""
        raise NotImplementedError

    def check(self, domain: Domain, equation: Equation) -> None:
        if self._count(domain) > _RADIX[domain.dim]:
            reason = f"at most {_RADIX[domain.dim]} waves along an axis in {domain.dim}D"
            raise InputError("noise.modes", reason)

    def footprint(self, domain: Domain) -> tuple[int, int]:
        modes = self._count(domain) ** domain.dim
        if isinstance(domain, Box):
            terms = 4**domain.dim if self.projection == "l2" else 1
            return modes, terms * sum(domain.cells) * self._count(domain) + (terms - 1) * modes
        return modes, modes * domain.num_nodes

    def fields(self, spaces: list[Space], multilevel: bool = False) -> list[Field]:
        return [self._field(space, multilevel) for space in spaces]

    def _field(self, space: Space, only_resolved: bool) -> Field:
        domain = space.domain
        waves = self._waves(domain, space.boundary)
        eigenvalues = self._eigenvalues(domain, waves).ravel()
        places = np.indices(waves.shape).reshape(space.dim, -1)
        place_values = _RADIX[space.dim] ** np.arange(space.dim)[::-1]
        numbers = place_values @ places
        is_short = np.zeros(len(numbers), dtype=bool)
        for frequencies, h, own in zip(waves.frequencies, domain.spacing, places, strict=True):
            is_short |= (frequencies * h / np.pi > 1 - 1e-9)[own]
        scales = np.sqrt(eigenvalues)
        if only_resolved:
            scales[is_short] = 0
        is_load = self.projection == "l2"
        return Field(
            draw=Draw(numbers, np.arange(len(numbers)), scales),
            rows=len(numbers),
            bind=through_numpy(_loads(space, waves) if is_load else _values(space, waves)),
            is_load=is_load,
            dropped=self._dropped(domain, waves),
            unresolved=share(eigenvalues[is_short].sum(), eigenvalues.sum()),
            spread=functools.partial(_spread, space, waves, eigenvalues.reshape(waves.shape)),
            modes=functools.partial(_modes, space, waves, eigenvalues, scales > 0, is_load),
            series=None if is_load else NodalSeries(waves, places, numbers, scales),
        )


def _values(space: Space, waves: Waves) -> Synthesis:
    if not isinstance(space.domain, Box):
        table = waves.modes_at(space.points)
        return functools.partial(np.matmul, table)
    # Built at first use, which never comes if the back end has a faster way.
    on_grid = functools.cache(lambda: waves.values_on_grid(space))
    return lambda coefficients: on_grid()(coefficients)


def _loads(space: Space, waves: Waves) -> Synthesis:
    if isinstance(space.domain, Box):
        return loads_on_grid(waves, space, "noise.projection")
    degree = waves.quadrature_degree(space, "noise.projection")
    table = quadrature.load(space, waves.modes_at, degree, math.prod(waves.shape))
    return functools.partial(np.matmul, space.update_ghosts(table, add=True))


def _squared(factor: Factor) -> Factor:
    return lambda x: factor(x) ** 2


def variance_at(waves: Waves, eigenvalues: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Σ q e², which is a series in the squares of the waves."""
    return waves.series_at(eigenvalues, points, [_squared(axis.values) for axis in waves.axes])


def _variance(waves: Waves, eigenvalues: np.ndarray, space: Space) -> np.ndarray:
    return waves.series_at_nodes(eigenvalues, space, [_squared(axis.values) for axis in waves.axes])


def _modes(
    space: Space, waves: Waves, eigenvalues: np.ndarray, is_drawn: np.ndarray, is_load: bool
) -> Modes:
    """By the symbols of the matrices on a grid, which serve for other meshes to order h²."""
    kept, stiffness = is_drawn.reshape(waves.shape).astype(float), np.zeros(waves.shape)
    for frequency, h in zip(np.ix_(*waves.frequencies), space.domain.spacing, strict=True):
        cosine = np.cos(frequency * h)
        mass = 1 if space.is_lumped else (2 + cosine) / 3
        kept *= np.sinc(frequency * h / (2 * np.pi)) ** 4 / mass if is_load else mass
        stiffness += 2 * (1 - cosine) / (h**2 * mass)

    def variance(factors: np.ndarray) -> np.ndarray:
        return _variance(waves, factors * eigenvalues, space)

    return Modes(kept.ravel(), stiffness.ravel(), variance)


def _spread(space: Space, waves: Waves, eigenvalues: np.ndarray) -> Spread:
    variance = _variance(waves, eigenvalues, space)

    def gradient() -> np.ndarray:
        centres = space.points[space.cells].mean(axis=1)
        total = np.zeros(len(centres))
        for along, frequency in zip(waves.axes, np.ix_(*waves.frequencies), strict=True):
            squares = [_squared(a.turned if a is along else a.values) for a in waves.axes]
            total += waves.series_at(eigenvalues * frequency**2, centres, squares)
        return total

    lengths = [axis.length for axis in waves.axes]
    if isinstance(space.domain, Box) and np.array_equal(lengths, space.domain.size):
        return Spread(float(eigenvalues.sum()), variance, gradient)  # the modes are orthonormal
    return Spread(float(space.comm.allreduce(space.node_volumes @ variance)), variance, gradient)
