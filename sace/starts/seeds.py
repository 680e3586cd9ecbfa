"""An initial condition of round seeds at random places."""

import functools
from collections.abc import Callable

import numpy as np
from scipy.special import ndtr

from sace.fem.space import Space
from sace.model import inputs
from sace.model.domain import Domain
from sace.model.inputs import Number
from sace.model.mesh import Mesh
from sace.model.simplices import scales
from sace.starts.drawn import BySample, Drawn, DrawSetting

_FAR = 20  # widths beyond the radius, where the profile is 0 to rounding


class Seeds(Drawn):
    """An initial condition of round seeds, whose centres are drawn uniformly in each sample.

    Each seed has the profile (1 − tanh((r − radius) / width)) / 2, where r is the distance from its
    centre. The profiles are summed, the sum is capped at 1, and seeds extend across periodic
    boundaries.

    Args:
        count: The number of seeds.
        radius: The distance from a centre at which the profile is 1/2.
        width: The width of a seed's edge; by default a quarter of the radius.
        inside: The value of u where the sum of the profiles is 1; 1 by default.
        outside: The value of u far from the seeds; 0 by default.

    Example:
        >>> start = sace.Seeds(25, radius=2.2, width="sqrt(2)")
    """

    def __init__(
        self,
        count: int,
        radius: Number,
        *,
        width: Number | None = None,
        inside: Number = 1,
        outside: Number = 0,
    ) -> None:
        self.count = inputs.integer("initial.seeds", count, 0, 10**6)
        self.radius = inputs.positive("initial.radius", radius)
        self.width = self.radius / 4 if width is None else inputs.positive("initial.width", width)
        self.inside = inputs.number("initial.inside", inside)
        self.outside = inputs.number("initial.outside", outside)

    def __str__(self) -> str:
        numbers = ", ".join(f"{name} = {value!r}" for name, value in vars(self).items())
        return f"seeds({numbers})"

    def extent(self, points: np.ndarray) -> tuple[float, float]:
        """Return the values outside and inside the seeds, the lower one first."""
        return min(self.inside, self.outside), max(self.inside, self.outside)

    def loss(self, h: float) -> str | None:
        return "its seeds fall between the nodes" if max(self.radius, self.width) < h else None

    def on(self, setting: DrawSetting) -> list[BySample]:
        numbers = setting.home.cell_dim + 1  # for each seed
        normals, spread = setting.normals(np.arange(self.count * numbers)), _spread(setting.home)

        def centres(sample: int) -> np.ndarray:
            return spread(ndtr(normals(sample)).reshape(self.count, numbers))

        return [functools.partial(self._values, space, centres) for space in setting.spaces]

    def _values(self, space: Space, centres: BySample, sample: int) -> np.ndarray:
        total = np.zeros(space.size)
        for centre in centres(sample):
            rows, squares = np.arange(space.size), np.zeros(space.size)
            for axis, length in enumerate(space.domain.size):
                offsets = space.points[rows, axis] - centre[axis]
                if axis in space.boundary.periodic:  # to the nearest image
                    offsets -= length * np.rint(offsets / length)
                squares += offsets**2
                is_near = squares < (self.radius + _FAR * self.width) ** 2
                rows, squares = rows[is_near], squares[is_near]
            total[rows] += (1 - np.tanh((np.sqrt(squares) - self.radius) / self.width)) / 2
        return self.outside + (self.inside - self.outside) * np.minimum(total, 1)


def _spread(domain: Domain) -> Callable[[np.ndarray], np.ndarray]:
    """Return a map from rows of dim + 1 uniform numbers to uniform points in the domain."""
    if not isinstance(domain, Mesh):
        return lambda numbers: domain.origin + domain.size * numbers[:, 1:]
    points, cells = domain.unrefined().arrays()
    volumes = np.cumsum(scales(points, cells))

    def spread(numbers: np.ndarray) -> np.ndarray:
        chosen = cells[np.searchsorted(volumes, numbers[:, 0] * volumes[-1])]
        barycentric = np.diff(np.sort(numbers[:, 1:]), prepend=0, append=1)
        return np.einsum("sc,scx->sx", barycentric, points[chosen])

    return spread
