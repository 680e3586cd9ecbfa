"""Noise that is diagonal in the sine basis of a box: the paper's noise, and Matérn fields."""

import dataclasses
import functools
import math

import numpy as np

from sace.fem import quadrature
from sace.fem.sines import Sines, Wave
from sace.fem.space import Space
from sace.model import inputs
from sace.model.domain import Box, Domain
from sace.model.equation import Equation
from sace.model.inputs import Formula, Number
from sace.noise.field import (
    Field,
    Noise,
    Spread,
    checked_eigenvalues,
    dropped_share,
    share,
    through_numpy,
)
from sace.noise.grid import grid_transform
from sace.noise.normals import Draw
from sace.runtime.errors import InputError

_INDICES = ("k", "l", "m")
_RADIX = {1: 2**30, 2: 2**16, 3: 2**10}
"""Mode (k, l) has the number (k − 1) radix + (l − 1), so more modes leave the first as they are."""


class _SeriesNoise(Noise):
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
        modes = functools.reduce(lambda high, low: high * _RADIX[space.dim] + low, index)
        short = ((index.T + 1) * domain.spacing / sines.size > 1 - 1e-9).any(axis=1)
        scales = np.sqrt(eigenvalues) * ~(short & only_resolved)
        is_load = self.projection == "l2"
        if isinstance(domain, Box) and space.batched and not is_load:
            grid = grid_transform(space, sines)
            targets, factors = grid.fold(index)
            draw = Draw(modes, targets, factors * scales)
            field = Field(draw, grid.rows, grid.bind, in_place=grid.in_place)
        else:
            if isinstance(domain, Box):
                synthesis = sines.loads_on_grid(space) if is_load else sines.values_on_grid(space)
            elif is_load:
                degree = sines.quadrature_degree(space, "noise.projection")
                table = quadrature.load(space, sines.modes_at, degree, len(modes))
                synthesis = space.update_ghosts(table, add=True).__matmul__
            else:
                synthesis = sines.modes_at(space.points).__matmul__
            draw = Draw(modes, np.arange(len(modes)), scales)
            field = Field(draw, len(modes), through_numpy(synthesis), is_load)
        return dataclasses.replace(
            field,
            dropped=self._dropped(domain),
            unresolved=share(eigenvalues[short].sum(), eigenvalues.sum()),
            spread=functools.partial(_spread, space, sines, eigenvalues.reshape(sines.shape)),
        )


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
    trace = eigenvalues.sum() if own_box else space.comm.allreduce(np.sum(space.mass @ variance))
    return Spread(float(trace), variance, gradient)


class SineNoise(_SeriesNoise):
    """Q is diagonal in the orthonormal sine basis of the domain's bounding box.

    `modes` counts them per direction, and `eigenvalues` is a formula in their indices k, l, m.
    """

    kind = "sine"

    def __init__(self, modes: int, eigenvalues: Formula, *, projection: str = "nodal") -> None:
        super().__init__(projection)
        self.modes = inputs.integer("noise.modes", modes, 1)
        self.eigenvalues = inputs.formula("noise.eigenvalues", eigenvalues, _INDICES)

    def check(self, domain: Domain, equation: Equation) -> None:
        super().check(domain, equation)
        if not self.eigenvalues.symbols() <= set(indices := _INDICES[: domain.dim]):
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
        return dropped_share(
            lambda *index: self.eigenvalues(**dict(zip(_INDICES, index, strict=False))),
            (self.modes,) * domain.dim,
        )


class MaternNoise(_SeriesNoise):
    """A stationary field with the Matérn covariance, in which κ = √(2ν) / `correlation_length`.

    It is a sine series on a box so much larger than the domain that the walls change the
    covariance by under 1%. By default `modes` per direction keep 99% of the variance, if they can.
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
        peak = (4 * np.pi / self._kappa**2) ** half * math.exp(
            math.lgamma(nu + half) - math.lgamma(nu)
        )
        return self.variance * peak * (1 + squares) ** -(nu + half)

    def _dropped(self, domain: Domain) -> float:
        """The variance missing at the centre, where only odd modes are alive."""
        odd = self._eigenvalues(domain)[(slice(None, None, 2),) * domain.dim]
        kept = odd.sum() * np.prod(2 / self._sines(domain).size)
        return max(share(self.variance - kept, self.variance), 0.0)
