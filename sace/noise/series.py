"""Noise that is diagonal in a basis of waves on a box.

On a box the series is a separable transform, with aliased modes folded: by halving where the cells
per side are a power of two up to 64, and by SciPy's FFT for many modes. Integrals against the basis
are separable too. For sines between Dirichlet conditions they have a closed form, which also
projects sine series exactly. At scattered nodes a long series is transformed on a finer grid and
spread by a window, to 1e-12.
"""

import functools
import math

import numpy as np
from scipy import sparse

from sace.fem import quadrature
from sace.fem.space import Space
from sace.fem.wave_loads import loads_on_grid
from sace.fem.waves import Axis, Synthesis, Waves
from sace.kernels.noise.lines import EXACT, MOST_IN_A_TABLE, Fineness
from sace.kernels.noise.normals import Draw
from sace.kernels.noise.scattered import Scattered, beats_a_table, series_at
from sace.model.boundary import Boundary
from sace.model.domain import Box, Domain
from sace.model.equation import Equation
from sace.noise.eigenvalues import share
from sace.noise.increment import Increment, Modes, NodalSeries, Noise, Spread, through_numpy
from sace.runtime.errors import InputError

RADIX = {1: 2**30, 2: 2**16, 3: 2**10}
"""The mode at the places (i, j) has the number i radix + j, so more modes leave the first alone."""
_LONG_LINE = 2 * MOST_IN_A_TABLE  # modes


class SeriesNoise(Noise):
    """A series noise. Subclasses state its modes, eigenvalues, and what its truncation drops."""

    def _waves(self, domain: Domain, boundary: Boundary) -> Waves:
        raise NotImplementedError

    def _eigenvalues(self, domain: Domain, waves: Waves) -> np.ndarray:
        raise NotImplementedError

    def _dropped(self, domain: Domain, waves: Waves) -> float:
        raise NotImplementedError

    def _shape(self, domain: Domain) -> tuple[int, ...]:
        """Return the number of modes along each axis, or one more."""
        raise NotImplementedError

    def check(self, domain: Domain, equation: Equation) -> None:
        if max(self._shape(domain)) > RADIX[domain.dim]:
            reason = (
                f"there may be at most {RADIX[domain.dim]} modes along an axis in {domain.dim}D"
            )
            raise InputError("noise.modes", reason)

    def footprint(self, domain: Domain) -> tuple[int, int]:
        modes = math.prod(self._shape(domain))
        if isinstance(domain, Box) and not (domain.symmetry and self.projection == "l2"):
            terms = 4**domain.dim if self.projection == "l2" else 1
            entries = sum(map(math.prod, zip(domain.cells, self._shape(domain), strict=True)))
            if terms == 1:  # longer lines go by the FFT
                entries = min(entries, _LONG_LINE * sum(domain.cells))
            return modes, terms * entries + (terms - 1) * modes
        if self._is_scattered(domain):
            return modes, domain.dim * self._fineness(domain).width * domain.num_nodes
        return modes, modes * domain.num_nodes

    def suits_grids(self, is_alone: bool) -> bool:
        return True

    def memory(self, domain: Domain, lanes: int, ranks: int, on_one_grid: bool) -> float:
        own = super().memory(domain, lanes, ranks, on_one_grid)
        if self._is_scattered(domain):  # a lattice, and the passes on the way to it
            lattice = self._fineness(domain).oversampling ** domain.dim * self.footprint(domain)[0]
            return own + 24 * min(lanes, 8) * lattice
        return own

    def _fineness(self, domain: Domain) -> Fineness:
        return EXACT

    def _is_scattered(self, domain: Domain) -> bool:
        modes = math.prod(self._shape(domain))
        has_short_tables = isinstance(domain, Box) and (domain.dim > 1 or modes <= _LONG_LINE)
        if has_short_tables or self.projection == "l2":
            return False
        return beats_a_table(modes, domain.num_nodes, domain.dim)

    def fields(self, spaces: list[Space], multilevel: bool = False) -> list[Increment]:
        return [self._increment(space, multilevel) for space in spaces]

    def _increment(self, space: Space, only_resolved: bool) -> Increment:
        domain = space.domain
        waves = self._waves(domain, space.boundary)
        eigenvalues = self._eigenvalues(domain, waves).ravel()
        places = np.indices(waves.shape).reshape(space.dim, -1)
        place_values = RADIX[space.dim] ** np.arange(space.dim)[::-1]
        numbers = place_values @ places
        is_short = np.zeros(len(numbers), dtype=bool)
        for frequencies, h, own in zip(waves.frequencies, domain.spacing, places, strict=True):
            is_short |= (frequencies * h / np.pi > 1 - 1e-9)[own]
        scales = np.sqrt(eigenvalues)
        if only_resolved:
            scales[is_short] = 0
        is_load = self.projection == "l2"
        increment = Increment(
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
        if self._is_scattered(domain):
            return increment.through(Scattered(waves, space.points, self._fineness(domain)))
        return increment


def _values(space: Space, waves: Waves) -> Synthesis:
    """Return the map to nodal values. Its tables are built at first use, which may never come."""
    if not isinstance(space.domain, Box):
        table = functools.cache(lambda: waves.modes_at(space.points))
        return lambda coefficients: table() @ coefficients
    on_grid = functools.cache(lambda: waves.values_on_grid(space))
    return lambda coefficients: on_grid()(coefficients)


def _loads(space: Space, waves: Waves) -> Synthesis:
    if space.is_plain_box:
        return loads_on_grid(waves, space, "noise.projection")
    degree = waves.quadrature_degree(space, "noise.projection")
    table = quadrature.load(space, waves.modes_at, degree, math.prod(waves.shape))
    return functools.partial(np.matmul, space.update_ghosts(table, add=True))


def _squares(
    waves: Waves, weights: np.ndarray, turned: Axis | None = None
) -> tuple[Waves, np.ndarray]:
    """Write Σ weight e² as a cosine series: a mode's square is 1 ± cos(twice its phase).

    Along the axis `turned`, sines and cosines swap their places, as in a derivative.
    """
    axes = []
    for axis in waves.axes:
        numbers, modes = abs(axis.indices), np.arange(axis.count)
        length = axis.length / (4 if axis.kind == "fourier" else 2)
        axes.append(doubled := Axis("cosine", axis.origin, length, numbers.max() + 1))
        signs = np.where(axis.is_cosine != (axis is turned), 1, -1)
        rows = np.r_[0 * numbers, numbers]
        entries = np.tile(axis.norms**2 / 2, 2) * np.r_[abs(signs), signs] / doubled.norms[rows]
        matrix = sparse.csr_array((entries, (rows, np.r_[modes, modes])))
        weights = (matrix @ weights.reshape(axis.count, -1)).T  # which moves this axis to the back
    return Waves(axes), weights.reshape([axis.count for axis in axes])


def variance_at(waves: Waves, eigenvalues: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Return Σ q e² at the `points`."""
    return np.maximum(series_at(*_squares(waves, eigenvalues), points), 0)


def _variance(waves: Waves, eigenvalues: np.ndarray, space: Space) -> np.ndarray:
    if not isinstance(space.domain, Box) or space.dim == 1:
        return variance_at(waves, eigenvalues, space.points)
    cosines, coefficients = _squares(waves, eigenvalues)
    return np.maximum(cosines.values_on_grid(space)(coefficients)[:, 0], 0)


def _modes(
    space: Space, waves: Waves, eigenvalues: np.ndarray, is_drawn: np.ndarray, is_load: bool
) -> Modes:
    """Return the `Modes` from a grid's matrix symbols, which serve other meshes to order h²."""
    kept, stiffness = is_drawn.reshape(waves.shape).astype(float), np.zeros(waves.shape)
    for frequency, h in zip(np.ix_(*waves.frequencies), space.domain.spacing, strict=True):
        cosine = np.cos(frequency * h)
        mass = 1 if space.is_lumped else (2 + cosine) / 3
        if space.degree == 1:
            kept *= np.sinc(frequency * h / (2 * np.pi)) ** 4 / mass if is_load else mass
            stiffness += 2 * (1 - cosine) / (h**2 * mass)
        else:  # P2 has no errors of the order h²
            kept *= 1 - (1 - mass) ** 2
            stiffness += np.minimum(frequency**2, 15 / h**2)

    def variance(factors: np.ndarray) -> np.ndarray:
        return _variance(waves, factors * eigenvalues, space)

    return Modes(kept.ravel(), stiffness.ravel(), variance)


def _spread(space: Space, waves: Waves, eigenvalues: np.ndarray) -> Spread:
    variance = _variance(waves, eigenvalues, space)

    def gradient() -> np.ndarray:
        centres = space.points[space.cells].mean(axis=1)
        total = np.zeros(len(centres))
        for along, frequency in zip(waves.axes, np.ix_(*waves.frequencies), strict=True):
            total += series_at(*_squares(waves, eigenvalues * frequency**2, along), centres)
        return np.maximum(total, 0)

    lengths = [axis.length for axis in waves.axes]
    if space.is_plain_box and np.array_equal(lengths, space.domain.size):
        return Spread(float(eigenvalues.sum()), variance, gradient)  # the modes are orthonormal
    return Spread(float(space.comm.allreduce(space.node_volumes @ variance)), variance, gradient)
