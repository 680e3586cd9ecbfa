"""Noise that is diagonal in the sine basis of a box: the paper's noise, and Matérn fields."""

import functools
import math

import numpy as np

from sace.fem import quadrature
from sace.fem.sines import Sines, Synthesis, Wave
from sace.fem.space import Space
from sace.kernels.noise.normals import Draw
from sace.model import inputs
from sace.model.domain import Box, Domain
from sace.model.equation import Equation
from sace.model.inputs import Formula, Number
from sace.noise.eigenvalues import checked_eigenvalues, dropped_share, share
from sace.noise.field import Field, NodalSeries, Noise, Spread, through_numpy
from sace.runtime.errors import InputError

_INDICES = ("k", "l", "m")
_RADIX = {1: 2**30, 2: 2**16, 3: 2**10}
"""Mode (k, l) has the number (k − 1) radix + (l − 1), so more modes leave the first as they are."""


class _SeriesNoise(Noise):
    """A kind of series states its sines, their eigenvalues, and what its truncation drops."""

    def _sines(self, domain: Domain) -> Sines:
        raise NotImplementedError

    def _eigenvalues(self, domain: Domain) -> np.ndarray:
        raise NotImplementedError

    def _dropped(self, domain: Domain) -> float:
        raise NotImplementedError

    def _count(self, domain: Domain) -> int:
        """The modes along the axis that has most."""
        raise NotImplementedError

    def check(self, domain: Domain, equation: Equation) -> None:
        if self._count(domain) > _RADIX[domain.dim]:
            raise InputError("noise.modes", f"at most {_RADIX[domain.dim]} in {domain.dim}D")

    def footprint(self, domain: Domain) -> tuple[int, int]:
        modes = self._count(domain) ** domain.dim
        if isinstance(domain, Box):
            return modes, sum(domain.cells) * self._count(domain)
        return modes, modes * domain.num_nodes

    def fields(self, spaces: list[Space], multilevel: bool = False) -> list[Field]:
        return [self._field(space, multilevel) for space in spaces]

    def _field(self, space: Space, only_resolved: bool) -> Field:
        domain = space.domain
        sines, eigenvalues = self._sines(domain), self._eigenvalues(domain).ravel()
        index = np.indices(sines.shape).reshape(space.dim, -1)
        place_values = _RADIX[space.dim] ** np.arange(space.dim)[::-1]
        numbers = place_values @ index
        half_waves_per_cell = (index.T + 1) * domain.spacing / sines.size
        is_short = (half_waves_per_cell > 1 - 1e-9).any(axis=1)
        scales = np.sqrt(eigenvalues)
        if only_resolved:
            scales[is_short] = 0
        is_load = self.projection == "l2"
        return Field(
            draw=Draw(numbers, np.arange(len(numbers)), scales),
            rows=len(numbers),
            bind=through_numpy(_loads(space, sines) if is_load else _values(space, sines)),
            is_load=is_load,
            dropped=self._dropped(domain),
            unresolved=share(eigenvalues[is_short].sum(), eigenvalues.sum()),
            spread=functools.partial(_spread, space, sines, eigenvalues.reshape(sines.shape)),
            series=None if is_load else NodalSeries(sines, index, numbers, scales),
        )


def _values(space: Space, sines: Sines) -> Synthesis:
    if not isinstance(space.domain, Box):
        table = sines.modes_at(space.points)
        return functools.partial(np.matmul, table)
    # Built at first use, which never comes if the back end has a faster way.
    on_grid = functools.cache(lambda: sines.values_on_grid(space))
    return lambda coefficients: on_grid()(coefficients)


def _loads(space: Space, sines: Sines) -> Synthesis:
    if space.unknowns.box:
        return sines.loads_on_grid(space)
    degree = sines.quadrature_degree(space, "noise.projection")
    table = quadrature.load(space, sines.modes_at, degree, math.prod(sines.shape))
    return functools.partial(np.matmul, space.update_ghosts(table, add=True))


def _spread(space: Space, sines: Sines, eigenvalues: np.ndarray) -> Spread:
    # Σ q e² and its like are series in the squares of the waves.
    def squares(wave: Wave) -> Wave:
        return lambda phase: wave(phase) ** 2

    scale = np.prod(np.sqrt(2 / sines.size))
    waves = [squares(np.sin)] * space.dim
    variance = scale * sines.series_at(eigenvalues, space.points, waves)

    def gradient() -> np.ndarray:
        centres = space.points[space.cells].mean(axis=1)
        total = np.zeros(len(centres))
        for axis, frequency in enumerate(np.ix_(*sines.frequencies)):
            turned = [*waves[:axis], squares(np.cos), *waves[axis + 1 :]]
            total += scale * sines.series_at(eigenvalues * frequency**2, centres, turned)
        return total

    own_box = isinstance(space.domain, Box) and np.array_equal(sines.size, space.domain.size)
    if own_box:  # the modes are orthonormal
        return Spread(float(eigenvalues.sum()), variance, gradient)
    return Spread(float(space.comm.allreduce(np.sum(space.mass @ variance))), variance, gradient)


class SineNoise(_SeriesNoise):
    """The paper's noise, W = Σ √q e β, where the e are the orthonormal sines of the bounding box.

    Args:
        modes: How many sines to take in each direction.
        eigenvalues: q, as a formula in the indices k, l, m, from 1: one for each dimension.
        projection: "nodal" (default) takes the increment's values at the nodes, and "l2" its L2
            projection.

    Example:
        >>> noise = sace.SineNoise(modes=64, eigenvalues="(1 + k^2 + l^2)^-3")
    """

    kind = "sine"

    def __init__(self, modes: int, eigenvalues: Formula, *, projection: str = "nodal") -> None:
        super().__init__(projection)
        self.modes = inputs.integer("noise.modes", modes, 1)
        self.eigenvalues = inputs.formula("noise.eigenvalues", eigenvalues, _INDICES)

    def check(self, domain: Domain, equation: Equation) -> None:
        super().check(domain, equation)
        indices = _INDICES[: domain.dim]
        if not self.eigenvalues.symbols() <= set(indices):
            reason = f"in {domain.dim}D the modes have only the indices {', '.join(indices)}"
            raise InputError("noise.eigenvalues", reason)
        if self.modes**domain.dim <= 1 << 20:  # more wait for the memory check
            self._eigenvalues(domain)

    def describe(self, domain: Domain) -> dict[str, object]:
        return super().describe(domain) | {
            "modes": self.modes,
            "eigenvalues": str(self.eigenvalues),
        }

    def _count(self, domain: Domain) -> int:
        return self.modes

    def _sines(self, domain: Domain) -> Sines:
        return Sines(domain.origin, domain.size, [self.modes] * domain.dim)

    def _eigenvalues(self, domain: Domain) -> np.ndarray:
        index = np.ix_(*[np.arange(1.0, self.modes + 1)] * domain.dim)
        return checked_eigenvalues(self.eigenvalues, **dict(zip(_INDICES, index, strict=False)))

    def _dropped(self, domain: Domain) -> float:
        def eigenvalues(*index: np.ndarray) -> np.ndarray:
            return self.eigenvalues(**dict(zip(_INDICES, index, strict=False)))

        return dropped_share(eigenvalues, (self.modes,) * domain.dim)


class MaternNoise(_SeriesNoise):
    """Noise whose increments are a stationary field with the Matérn covariance.

    It is a sine series on a box so much larger than the domain that the walls change the
    covariance by under 1%.

    Args:
        correlation_length: ℓ. The covariance is a function of √(2ν) r / ℓ.
        smoothness: ν. With 1/2 the covariance is exponential, and for large ν nearly Gaussian.
        variance: At a point, over unit time; 1 by default.
        modes: How many sines to take in each direction. By default enough for 99% of the variance,
            but at most 4096 in 1D, 128 in 2D and 32 in 3D.
        projection: "nodal" (default) takes the increment's values at the nodes, and "l2" its L2
            projection.

    Example:
        >>> noise = sace.MaternNoise(correlation_length=0.1, smoothness=2.5)
    """

    kind = "matern"

    def __init__(
        self,
        correlation_length: Number,
        smoothness: Number,
        *,
        variance: Number = 1,
        modes: int | None = None,
        projection: str = "nodal",
    ) -> None:
        super().__init__(projection)
        self.correlation_length = inputs.positive("noise.correlation_length", correlation_length)
        self.smoothness = inputs.positive("noise.smoothness", smoothness)
        self.variance = inputs.number("noise.variance", variance, minimum=0)
        self.modes = None if modes is None else inputs.integer("noise.modes", modes, 1)
        self._kappa = math.sqrt(2 * self.smoothness) / self.correlation_length
        # A wall acts through a point's mirror image, at twice the margin.
        self._margin = (2.0 + 0.75 / self.smoothness) * self.correlation_length

    def describe(self, domain: Domain) -> dict[str, object]:
        return super().describe(domain) | {
            "correlation_length": self.correlation_length,
            "smoothness": self.smoothness,
            "variance": self.variance,
            "modes": self._count(domain),
        }

    def _count(self, domain: Domain) -> int:
        if self.modes:
            return self.modes
        from scipy.special import betaincinv

        # The variance above the frequency ω is a beta integral up to κ² / (κ² + ω²).
        bound = max(betaincinv(self.smoothness, domain.dim / 2, 0.01), 1e-300)
        waves = self._kappa * math.sqrt(1 / bound - 1) * (domain.size.max() + 2 * self._margin)
        return math.ceil(min(waves / np.pi + 1, {1: 4096, 2: 128, 3: 32}[domain.dim]))

    def _sines(self, domain: Domain) -> Sines:
        shape = [self._count(domain)] * domain.dim
        return Sines(domain.origin - self._margin, domain.size + 2 * self._margin, shape)

    def _eigenvalues(self, domain: Domain) -> np.ndarray:
        """The spectral density at each mode's frequency."""
        nu, half = self.smoothness, domain.dim / 2
        squares = sum((w / self._kappa) ** 2 for w in np.ix_(*self._sines(domain).frequencies))
        gamma_ratio = math.exp(math.lgamma(nu + half) - math.lgamma(nu))
        peak = (4 * np.pi / self._kappa**2) ** half * gamma_ratio
        return self.variance * peak * (1 + squares) ** -(nu + half)

    def _dropped(self, domain: Domain) -> float:
        """The variance missing at the centre, where only odd modes are alive."""
        odd = self._eigenvalues(domain)[(slice(None, None, 2),) * domain.dim]
        kept = odd.sum() * np.prod(2 / self._sines(domain).size)
        return max(share(self.variance - kept, self.variance), 0.0)
