"""The orthonormal sine basis of a box, at the nodes of a mesh and against its basis functions."""

import functools
import itertools
import math
from collections.abc import Callable, Sequence

import numpy as np

from sace.fem import quadrature
from sace.fem.space import Space
from sace.runtime.errors import InputError

type Synthesis = Callable[[np.ndarray], np.ndarray]
"""Maps coefficients (mode, column) to rows (node, column)."""

type Wave = Callable[[np.ndarray], np.ndarray]

_MAX_DEGREE = {1: 200, 2: 60, 3: 30}


class Sines:
    """The products of √(2/L) sin(kπx/L), k ≤ `shape`, on the box from `origin` of sides `size`."""

    def __init__(self, origin: np.ndarray, size: np.ndarray, shape: Sequence[int]) -> None:
        self.origin, self.size, self.shape = origin, size, tuple(shape)
        self.frequencies = [
            np.arange(1, n + 1) * np.pi / L for n, L in zip(shape, size, strict=True)
        ]

    def factor(self, axis: int, x: np.ndarray, wave: Wave = np.sin) -> np.ndarray:
        """One axis' functions at the coordinates `x`, shaped (point, mode)."""
        phases = np.outer(x - self.origin[axis], self.frequencies[axis])
        return math.sqrt(2 / self.size[axis]) * wave(phases)

    def modes_at(self, points: np.ndarray) -> np.ndarray:
        """Every mode at every point, shaped (point, mode)."""
        table = np.ones((len(points), 1))
        for axis, x in enumerate(points.T):
            product = table[:, :, None] * self.factor(axis, x)[:, None, :]
            table = product.reshape(len(points), math.prod(product.shape[1:]))
        return table

    def series_at(
        self, coefficients: np.ndarray, points: np.ndarray, waves: Sequence[Wave] = (np.sin,) * 3
    ) -> np.ndarray:
        """One series at scattered points, without a table of all its modes."""
        values = np.empty(len(points))
        rest = math.prod(self.shape[1:])
        chunk = max((1 << 21) // max(rest, self.shape[0]), 1)
        for start in range(0, len(points), chunk):
            x = points[start : start + chunk].T
            partial = self.factor(0, x[0], waves[0]) @ coefficients.reshape(-1, rest)
            for axis in range(1, len(x)):
                partial = partial.reshape(len(partial), self.shape[axis], -1)
                partial = np.einsum("pkr,pk->pr", partial, self.factor(axis, x[axis], waves[axis]))
            values[start : start + chunk] = partial[:, 0]
        return values

    def values_on_grid(self, space: Space) -> Synthesis:
        """Series at the nodes of a box's mesh, one axis at a time."""
        return self._separable(space, [np.sin] * space.dim)

    def loads_on_grid(self, space: Space) -> Synthesis:
        """The exact integrals of series against the basis functions of the inner nodes of a box.

        Such a basis function is a box spline along the axes and the diagonal, so its Fourier
        transform is a product of sincs. The diagonal's sinc turns pairs of sines into cosines.
        """
        h = space.domain.spacing
        halves = np.ix_(*(w * dx / (2 * np.pi) for w, dx in zip(self.frequencies, h, strict=True)))
        along_axes = functools.reduce(np.multiply, map(np.sinc, halves)) * h.prod()
        terms = []
        for is_cosine in itertools.product((False, True), repeat=space.dim):
            pairs, unpaired = divmod(sum(is_cosine), 2)
            if unpaired:
                continue
            weight = (-1) ** pairs * along_axes * _diagonal_sinc(halves, is_cosine) / 2**space.dim
            waves = [np.cos if cosine else np.sin for cosine in is_cosine]
            terms.append((weight.reshape(-1, 1), self._separable(space, waves)))

        def synthesise(coefficients: np.ndarray) -> np.ndarray:
            return np.sum([series(weight * coefficients) for weight, series in terms], axis=0)

        return synthesise

    def _separable(self, space: Space, waves: Sequence[Wave]) -> Synthesis:
        """Series of products of the `waves`, one for each axis, on a grid."""
        box = space.domain
        factors, places = [], []
        for axis, index in enumerate(box.grid_index(space.points)):
            # Only the grid lines that pass through this rank's nodes.
            lines, line_of_node = np.unique(index, return_inverse=True)
            x = box.origin[axis] + box.spacing[axis] * lines
            factors.append(self.factor(axis, x, waves[axis]))
            places.append(line_of_node)

        def synthesise(coefficients: np.ndarray) -> np.ndarray:
            values = coefficients.reshape(*self.shape, -1)
            for factor in factors:  # each pass moves its axis to the back
                values = np.tensordot(values, factor, (0, 1))
            return np.moveaxis(values, 0, -1)[tuple(places)]

        return synthesise

    def quadrature_degree(self, space: Space, key: str) -> int:
        """A degree that integrates the shortest wave to rounding on an unstructured mesh."""
        corners = space.points[space.cells]
        highest = np.array([frequencies[-1] for frequencies in self.frequencies])
        phase = space.largest(np.ptp(corners, axis=1) @ highest)
        degree = math.ceil(0.7 * phase) + 12
        if degree > _MAX_DEGREE[space.dim]:
            raise InputError(
                key,
                f"{phase / (2 * np.pi):.0f} waves in one cell are too many to project on this "
                "mesh; use fewer modes, a finer mesh, or nodal values",
            )
        return degree

    def load_of(self, space: Space, coefficients: np.ndarray, key: str) -> np.ndarray:
        """One series against the basis function of every unknown."""
        if space.unknowns.box:
            return self.loads_on_grid(space)(coefficients.reshape(-1, 1))
        series = functools.partial(self.series_at, coefficients)
        load = quadrature.load(space, series, self.quadrature_degree(space, key))
        return space.update_ghosts(load, add=True)


def _diagonal_sinc(halves: Sequence[np.ndarray], is_cosine: Sequence[bool]) -> np.ndarray:
    """The part of sinc(sum of `halves`) that is odd in the cosines' axes and even in the others.

    It is summed over all mirror images, and so is 2^dim times too large.
    """
    total = np.zeros(())
    for signs in itertools.product((1, -1), repeat=len(halves)):
        parity = math.prod(sign for sign, cosine in zip(signs, is_cosine, strict=True) if cosine)
        mirrored = sum(sign * half for sign, half in zip(signs, halves, strict=True))
        total = total + parity * np.sinc(mirrored)
    return total
