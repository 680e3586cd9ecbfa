"""The transforms between values on a box's grid and the amplitudes of its modes.

Values are arrays [row][lane]. A spectrum is indexed by [z, y, x, lane], and is complex if an axis
is periodic. Along any other axis it has the modes 0 to n, of which sines lack the first and last.
"""

import functools
import math
from collections.abc import Callable

import numpy as np
import scipy.fft

from sace.kernels.native import lane_array
from sace.model.domain import Box
from sace.runtime.action import Action
from sace.runtime.threads import Threads
from sace.scheme.spectral import Kinds

_SHORT = 96  # cells along an axis, up to which BLAS beats the fast sine and cosine transforms

type Scratch = Callable[[int, int], np.ndarray]
"""Returns the work array with some number, for so many lanes."""


class Modes:
    """The modes of these `kinds` on the grid of a `box`."""

    def __init__(self, box: Box, kinds: Kinds, threads: Threads, scratch: Scratch) -> None:
        self.box, self.kinds, self._threads, self._scratch = box, kinds, threads, scratch
        self._periodic = [axis for axis, kind in enumerate(kinds) if kind == "fourier"]
        self.numbers = [np.arange(n + 1) for n in box.cells]
        """The signed wave numbers along each axis."""
        for axis in self._periodic:
            n = box.cells[axis]
            signed = (np.arange(n) + n // 2) % n - n // 2
            self.numbers[axis] = np.arange(n // 2 + 1) if axis == self._periodic[0] else signed
        self.half_waves = [
            own * (2 if kind == "fourier" else 1)
            for own, kind in zip(self.numbers, kinds, strict=True)
        ]
        """The signed numbers of half waves across the box. The shortest has one in each cell."""
        self.shape = tuple(len(own) for own in self.numbers)[::-1]

    def spectrum(self, lanes: int) -> np.ndarray:
        raw = lane_array(math.prod(self.shape), lanes * (2 if self._periodic else 1))
        return raw.view(complex if self._periodic else float).reshape(*self.shape, lanes)

    def along(self, axis: int, values: np.ndarray) -> np.ndarray:
        """Shape the `values` of an axis's modes, so that they broadcast against a spectrum."""
        return values.reshape(-1, *[1] * (axis + 1))

    def derivative(self, axis: int) -> np.ndarray:
        """Return the factor that takes a spectrum to its derivative's, in the `turned` modes."""
        half_waves = self.half_waves[axis]
        frequencies = np.pi / self.box.size[axis] * half_waves
        frequencies[abs(half_waves) == self.box.cells[axis]] = 0  # which has no slope at the nodes
        factor = {"fourier": 1j, "sine": 1, "cosine": -1}[self.kinds[axis]]
        return self.along(axis, factor * frequencies)

    def _grid(self, values: np.ndarray) -> np.ndarray:
        return values.reshape(*(n + 1 for n in self.box.cells[::-1]), -1)

    def _without_images(self, grid: np.ndarray) -> np.ndarray:
        return grid[*(slice(-1 if kind == "fourier" else None) for kind in self.kinds[::-1])]

    def bind_forward(self, values: np.ndarray, spectrum: np.ndarray) -> list[Action]:
        if not self._periodic:
            return self._real_passes(values, spectrum, is_inverse=False)
        is_mixed, (halved, *others) = len(self._periodic) < len(self.kinds), self._periodic
        middle = self._scratch(0, values.shape[1]) if is_mixed else values
        return [
            *self._real_passes(values, middle, is_inverse=False),
            self._pass(_real_fft, halved, self._without_images(self._grid(middle)), spectrum),
            *(self._pass(_fft, axis, spectrum, spectrum) for axis in others),
        ]

    def bind_inverse(self, spectrum: np.ndarray, values: np.ndarray) -> list[Action]:
        """Return the calls that fill all rows of `values`. They overwrite the `spectrum`."""
        if not self._periodic:
            return self._real_passes(spectrum, values, is_inverse=True)
        is_mixed, (halved, *others) = len(self._periodic) < len(self.kinds), self._periodic
        middle = self._grid(self._scratch(0, values.shape[1]) if is_mixed else values)
        lines = (np.moveaxis(middle, -2 - axis, 0) for axis in self._periodic)
        return [
            *(self._pass(_inverse_fft, axis, spectrum, spectrum) for axis in others),
            self._pass(_inverse_real_fft, halved, spectrum, self._without_images(middle)),
            *(functools.partial(np.copyto, own[-1], own[0]) for own in lines),
            *self._real_passes(middle, values, is_inverse=True),
        ]

    def _real_passes(
        self, source: np.ndarray, target: np.ndarray, is_inverse: bool
    ) -> list[Action]:
        """Return the sine and cosine transforms. The fast ones work in place, and BLAS does not."""
        axes = [axis for axis, kind in enumerate(self.kinds) if kind != "fourier"]
        source, target, actions = self._grid(source), self._grid(target), []
        for i, axis in reversed(list(enumerate(axes))):
            n, kind, before = self.box.cells[axis], self.kinds[axis], source
            if i:
                before = target if n > _SHORT else self._grid(self._scratch(i, target.shape[-1]))
            if n > _SHORT:
                transform = functools.partial(_sines_or_cosines, kind, is_inverse)
                actions.append(self._pass(transform, axis, before, target))
            else:
                actions.append(self._product(_matrix(kind, is_inverse, n), axis, before, target))
            target = before
        return actions[::-1]

    def _pass(self, transform: Callable, axis: int, source: np.ndarray, out: np.ndarray) -> Action:
        """Bind a `transform` along an axis. Threads share its lines."""
        place = self.box.dim - 1 - axis
        across = int(place == 0)
        parts = [
            (*[slice(None)] * across, slice(part.start, part.stop))
            for part in self._threads.split(source.shape[across])
        ]
        calls = [functools.partial(transform, source[it], out[it], place) for it in parts]
        return self._threads.share(calls)

    def _product(
        self, matrix: np.ndarray, axis: int, source: np.ndarray, out: np.ndarray
    ) -> Action:
        inner = math.prod(source.shape[self.box.dim - axis :])
        a, b = (it.reshape(-1, len(matrix), inner) for it in (source, out))
        if inner == 1:
            return functools.partial(np.matmul, a[..., 0], matrix.T, out=b[..., 0])
        parts = (slice(part.start, part.stop) for part in self._threads.split(len(a)))
        return self._threads.share(
            [functools.partial(np.matmul, matrix, a[s], b[s]) for s in parts]
        )

    def forward(self, values: np.ndarray) -> np.ndarray:
        spectrum = self.spectrum(values.shape[1])
        for action in self.bind_forward(np.ascontiguousarray(values), spectrum):
            action()
        return spectrum

    def shared_with(self, other: "Modes") -> tuple[np.ndarray, ...]:
        """Return the index of the modes that the `other` grid has too, without the shortest."""
        limits = np.minimum(self.box.cells, other.box.cells)
        found = [
            np.flatnonzero(abs(own) < n) for own, n in zip(self.half_waves, limits, strict=True)
        ]
        return np.ix_(*found[::-1])


def _real_fft(source: np.ndarray, out: np.ndarray, axis: int) -> None:
    np.fft.rfft(source, axis=axis, norm="forward", out=out)  # SciPy's are no faster, and allocate


def _inverse_real_fft(source: np.ndarray, out: np.ndarray, axis: int) -> None:
    np.fft.irfft(source, out.shape[axis], axis, norm="forward", out=out)


def _fft(source: np.ndarray, out: np.ndarray, axis: int) -> None:
    np.fft.fft(source, axis=axis, norm="forward", out=out)


def _inverse_fft(source: np.ndarray, out: np.ndarray, axis: int) -> None:
    np.fft.ifft(source, axis=axis, norm="forward", out=out)


def _sines_or_cosines(
    kind: str, is_inverse: bool, source: np.ndarray, out: np.ndarray, axis: int
) -> None:
    np.copyto(out, source)
    lines, transform = np.moveaxis(out, axis, 0), scipy.fft.dct
    if kind == "sine":
        lines[0] = lines[-1] = 0
        lines, transform = lines[1:-1], scipy.fft.dst
    norm = "backward" if is_inverse else "forward"  # either transform is its own inverse
    np.copyto(lines, transform(lines, 1, axis=0, norm=norm, overwrite_x=True))


@functools.lru_cache(32)
def _matrix(kind: str, is_inverse: bool, cells: int) -> np.ndarray:
    matrix = np.eye(cells + 1)
    _sines_or_cosines(kind, is_inverse, matrix, matrix, 0)
    return matrix


def weights_along(kind: str, cells: int, of_modes: np.ndarray) -> np.ndarray:
    """Return the nodal weights of a linear functional on the unit interval.

    It gives the wave with j half waves, exp(iπjx), the value ``of_modes[j]``, for j up to `cells`.
    """
    if kind == "fourier":
        return np.r_[np.fft.irfft(of_modes[::2].conj(), cells), 0]
    weights = np.array(of_modes.imag if kind == "sine" else of_modes.real)
    _sines_or_cosines(kind, False, weights, weights, 0)
    weights[1:-1] *= 2
    return weights
