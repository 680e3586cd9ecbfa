"""Noise with the Matérn covariance."""

import copy
import math
from collections.abc import Sequence

import numpy as np

from sace.fem.waves import Axis, Waves
from sace.kernels.noise.lines import EXACT, ROUGH, Fineness
from sace.model import inputs
from sace.model.boundary import Boundary
from sace.model.domain import Box, Domain
from sace.model.equation import Equation
from sace.model.inputs import Number
from sace.noise.eigenvalues import share
from sace.noise.series import RADIX, SeriesNoise, variance_at
from sace.runtime.errors import InputError

FEW_WAVES = {1: 4096, 2: 128, 3: 32}
"""The most modes along an axis by default, unless the mesh is large."""
_LARGE = 3e8  # nodes times those modes


class MaternNoise(SeriesNoise):
    """Noise whose increments are a stationary field with the Matérn covariance.

    The noise is a sine series on a box that is so much larger than the domain that its boundary
    changes the covariance by less than 1%. Along a periodic axis it is a Fourier series: the
    covariance is summed over the periods, and scaled to the stated variance.

    Args:
        correlation_length: The length ℓ. The covariance at a distance r is a function of √(2ν)
            r / ℓ.
        smoothness: The parameter ν. The covariance is exponential for ν = 1/2, and nearly Gaussian
            for large ν.
        variance: The variance of the noise at a point, per unit time; 1 by default.
        modes: The number of modes in each direction, as one number or a list. By default there are
            enough for 99% of the variance, but at most 4096 in 1D, 128 in 2D and 32 in 3D. On a
            large mesh, that limit rises to about two modes for each node.
        projection: How the noise increment is put on the mesh: "nodal" (default) takes its values
            at the nodes, and "l2" takes its L2 projection.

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
        modes: int | Sequence[int] | None = None,
        projection: str = "nodal",
    ) -> None:
        super().__init__(projection)
        self.correlation_length = inputs.positive("noise.correlation_length", correlation_length)
        self.smoothness = inputs.positive("noise.smoothness", smoothness)
        self.variance = inputs.number("noise.variance", variance, minimum=0)
        self.modes = _read_modes(modes)
        self.has_default_modes = modes is None
        self._kappa = math.sqrt(2 * self.smoothness) / self.correlation_length
        # The larger box's boundary acts through a point's mirror image, at twice the margin.
        self._margin = (2.0 + 0.75 / self.smoothness) * self.correlation_length

    def check(self, domain: Domain, equation: Equation) -> None:
        if isinstance(self.modes, list):
            inputs.listed("noise.modes", self.modes, domain.dim)
        super().check(domain, equation)

    def describe(self, domain: Domain) -> dict[str, object]:
        return super().describe(domain) | {
            "correlation_length": self.correlation_length,
            "smoothness": self.smoothness,
            "variance": self.variance,
            "modes": self._modes_on(domain),
        }

    def fixed_on(self, domain: Domain) -> "MaternNoise":
        return self if self.modes else with_modes(self, self._modes_on(domain))

    def _shape(self, domain: Domain) -> tuple[int, ...]:
        modes = self._modes_on(domain)
        return tuple(modes) if isinstance(modes, list) else (modes,) * domain.dim

    def _fineness(self, domain: Domain) -> Fineness:
        """An error of 1e-4 hides in the boundary's 1%. A single mode count keeps released paths."""
        is_list = isinstance(self._modes_on(domain), list)
        return ROUGH if is_list and not isinstance(domain, Box) else EXACT

    def _modes_on(self, domain: Domain) -> int | list[int]:
        if self.modes:
            return self.modes
        from scipy.special import betaincinv

        # The variance above the frequency ω is a beta integral up to κ² / (κ² + ω²).
        dim, few = domain.dim, FEW_WAVES[domain.dim]
        bound = max(betaincinv(self.smoothness, dim / 2, 0.01), 1e-300)
        highest, lengths = self._kappa * math.sqrt(1 / bound - 1), domain.size + 2 * self._margin
        needed = highest * lengths.max() / np.pi + 1
        if needed <= few or domain.num_nodes * few**dim <= _LARGE or self.projection == "l2":
            return math.ceil(min(needed, few))
        # Modes far shorter than the cells would cost much, and add nothing that the mesh can hold.
        affordable = (max(2 * domain.num_nodes, few**dim) / lengths.prod()) ** (1 / dim)
        counts = min(highest / np.pi, affordable) * lengths + 1
        return [min(math.ceil(count), RADIX[dim]) for count in counts]

    def _waves(self, domain: Domain, boundary: Boundary) -> Waves:
        if boundary.joined and not boundary.periodic:
            reason = "Matérn noise can be periodic only across the axes of the bounding box"
            raise InputError("noise.kind", f'{reason}; use kind = "eigen" or "white"')
        axes, along = [], zip(domain.origin, domain.size, self._shape(domain), strict=True)
        for axis, (origin, length, count) in enumerate(along):
            if axis in boundary.periodic:  # with a cosine for each sine
                axes.append(Axis("fourier", origin, length, count - 1 + count % 2))
            else:
                axes.append(Axis("sine", origin - self._margin, length + 2 * self._margin, count))
        return Waves(axes)

    def _eigenvalues(self, domain: Domain, waves: Waves) -> np.ndarray:
        """The spectral density at each mode's frequency."""
        nu, half = self.smoothness, domain.dim / 2
        squares = sum((w / self._kappa) ** 2 for w in np.ix_(*waves.frequencies))
        gamma_ratio = math.exp(math.lgamma(nu + half) - math.lgamma(nu))
        peak = (4 * np.pi / self._kappa**2) ** half * gamma_ratio
        density = self.variance * peak * (1 + squares) ** -(nu + half)
        if all(axis.kind == "sine" for axis in waves.axes):
            return density
        # A point is correlated with its own images, which would add to its variance.
        return density / max(share(_at_centre(domain, waves, density), self.variance), 1)

    def _dropped(self, domain: Domain, waves: Waves) -> float:
        missing = self.variance - _at_centre(domain, waves, self._eigenvalues(domain, waves))
        return share(missing, self.variance) if missing > 1e-12 * self.variance else 0.0


def with_modes(noise: MaternNoise, modes: int | list[int]) -> MaternNoise:
    other = copy.copy(noise)
    other.modes = modes
    return other


def _read_modes(modes: object) -> int | list[int] | None:
    if inputs.is_list(modes):
        return [inputs.integer("noise.modes", n, 1) for n in inputs.listed("noise.modes", modes)]
    return None if modes is None else inputs.integer("noise.modes", modes, 1)


def _at_centre(domain: Domain, waves: Waves, eigenvalues: np.ndarray) -> float:
    return float(variance_at(waves, eigenvalues, (domain.origin + domain.size / 2)[None])[0])
