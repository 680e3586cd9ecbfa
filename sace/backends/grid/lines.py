"""The modes of the second difference along one axis, and the transforms to and from them."""

import functools
import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from sace.backends.grid.kernels.halved import Halved, Spare
from sace.kernels.products import bind_product
from sace.runtime.action import Action

LONGEST_DENSE = 2048  # cells; a longer line's matrix takes more than the iterations that it saves
_SHORT, _SHORT_IF_AWKWARD = 80, 200  # cells up to which a matrix product beats the FFT


@dataclass(frozen=True)
class Line:
    """The second difference along one axis, with its boundary conditions.

    `leaks` has a h / κ for each free end with the Robin coefficient a, and None for a Dirichlet
    end. A periodic line has no ends.
    """

    cells: int
    leaks: tuple[float | None, ...]

    @property
    def is_periodic(self) -> bool:
        return not self.leaks

    @property
    def free_ends(self) -> list[int]:
        """The indices of the free ends among the unknowns."""
        ends = zip((0, self.size - 1), self.leaks, strict=False)
        return [place for place, leak in ends if leak is not None]

    @property
    def size(self) -> int:
        return self.cells if self.is_periodic else self.cells + 1 - self.leaks.count(None)

    @property
    def _angles(self) -> np.ndarray:
        """Each mode's phase across a cell."""
        if self.is_periodic:
            return 2 * np.pi * np.arange(self.size) / self.cells
        return np.pi * (np.arange(self.size) + self.leaks.count(None) / 2) / self.cells

    @property
    def eigenvalues(self) -> np.ndarray:
        """The eigenvalues of minus the second difference."""
        return self._with_leaks[0] if any(self.leaks) else 4 * np.sin(self._angles / 2) ** 2

    def modes(self, places: np.ndarray) -> np.ndarray:
        """Return the modes as (place, mode). They are orthonormal if free ends weigh 1/2."""
        if any(self.leaks):
            return self._with_leaks[1][places]
        if self.is_periodic:
            phases = np.outer(places, self._angles)
            return (np.cos(phases) + np.sin(phases)) / math.sqrt(self.cells)
        if self.leaks[0] is None:
            return np.sin(np.outer(places + 1, self._angles)) * math.sqrt(2 / self.cells)
        modes = np.cos(np.outer(places, self._angles)) * math.sqrt(2 / self.cells)
        if self.leaks[1] is not None:
            modes[:, [0, -1]] /= math.sqrt(2)
        return modes

    @functools.cached_property
    def _with_leaks(self) -> tuple[np.ndarray, np.ndarray]:
        from scipy.linalg import eigh_tridiagonal

        diagonal, roots = np.full(self.size, 2.0), np.ones(self.size)
        diagonal[self.free_ends] += [2 * leak for leak in self.leaks if leak is not None]
        roots[self.free_ends] = math.sqrt(0.5)
        values, vectors = eigh_tridiagonal(diagonal, -1 / (roots[1:] * roots[:-1]))
        return np.maximum(values, 0), vectors / roots[:, None]


class LineTransform(Protocol):
    """A transform along the last or last but one axis. Its calls may spoil complex input."""

    count: int
    """The number of modes."""
    makes_complex: bool

    def bind_forward(
        self, load: np.ndarray, spectrum: np.ndarray, spare: Spare
    ) -> list[Action]: ...

    def bind_backward(
        self, spectrum: np.ndarray, values: np.ndarray, spare: Spare
    ) -> list[Action]: ...


def transform(line: Line, axis: int, takes_complex: bool, needs_fourier: bool) -> LineTransform:
    """Choose a transform. Without `needs_fourier`, a short periodic line takes cos + sin."""
    short = _SHORT if _is_smooth(line.cells) else _SHORT_IF_AWKWARD
    if line.is_periodic and (needs_fourier or line.cells > short):
        if line.cells * (1 + takes_complex) <= short and (takes_complex or axis == -1):
            return DenseFourier(line.cells, takes_complex)
        return Fourier(line.cells, axis, takes_complex)
    if any(line.leaks) or line.cells <= short:
        return Dense(line.modes(np.arange(line.size)), axis)
    return (QuarterWaves if len(line.free_ends) == 1 else HalfWaves)(line, axis)


def _is_smooth(n: int) -> bool:
    """Return whether `n` has only small factors, as the FFT likes."""
    return pow(2 * 3 * 5 * 7, 30, n) == 0


class Fourier:
    def __init__(self, cells: int, axis: int, takes_complex: bool) -> None:
        self.count = cells if takes_complex else cells // 2 + 1
        self.makes_complex, self._takes_complex = True, takes_complex
        # NumPy's are those of SciPy, but can write in place. A norm would cost a pass each way.
        pair = (np.fft.fft, np.fft.ifft) if takes_complex else (np.fft.rfft, np.fft.irfft)
        self._forward, self._backward = (functools.partial(f, n=cells, axis=axis) for f in pair)

    def bind_forward(self, load: np.ndarray, spectrum: np.ndarray, spare: Spare) -> list[Action]:
        if not self._takes_complex:
            return [functools.partial(self._forward, load, out=spectrum)]
        # Strided passes stay in the cached array, and only a plain copy goes to memory.
        in_place = functools.partial(self._forward, load, out=load)
        return [in_place, functools.partial(np.copyto, spectrum, load)]

    def bind_backward(self, spectrum: np.ndarray, values: np.ndarray, spare: Spare) -> list[Action]:
        if not self._takes_complex:
            return [functools.partial(self._backward, spectrum, out=values)]
        in_place = functools.partial(self._backward, values, out=values)
        return [functools.partial(np.copyto, values, spectrum), in_place]


class DenseFourier:
    """The Fourier transform by a matrix: for real arrays along x, or complex ones along y."""

    makes_complex = True

    def __init__(self, cells: int, takes_complex: bool) -> None:
        self.count = cells if takes_complex else cells // 2 + 1
        self._takes_complex, unit = takes_complex, np.eye(cells)
        if takes_complex:
            self._forward, self._backward = np.fft.fft(unit), np.fft.ifft(unit)
        else:  # real matrices, in which each mode has two columns or rows
            self._forward = _real(np.fft.rfft(unit))
            self._backward = np.fft.irfft(np.eye(2 * self.count).view(complex), cells)

    def bind_forward(self, load: np.ndarray, spectrum: np.ndarray, spare: Spare) -> list[Action]:
        if self._takes_complex:
            return [bind_product(self._forward, load, spectrum)]
        return [bind_product(load, self._forward, _real(spectrum))]

    def bind_backward(self, spectrum: np.ndarray, values: np.ndarray, spare: Spare) -> list[Action]:
        if self._takes_complex:
            return [bind_product(self._backward, spectrum, values)]
        return [bind_product(_real(spectrum), self._backward, values)]


class Dense:
    """A transform by the matrix `modes`, which may cover only some of the places."""

    makes_complex = False

    def __init__(self, modes: np.ndarray, axis: int) -> None:
        self._modes, self._transposed = map(np.ascontiguousarray, (modes, modes.T))
        self._axis = axis
        self.count = modes.shape[1]

    def bind_forward(self, load: np.ndarray, spectrum: np.ndarray, spare: Spare) -> list[Action]:
        if self._axis == -1:
            return [bind_product(load, self._modes, spectrum)]
        return [bind_product(self._transposed, _real(load), _real(spectrum))]

    def bind_backward(self, spectrum: np.ndarray, values: np.ndarray, spare: Spare) -> list[Action]:
        if self._axis == -1:
            return [bind_product(spectrum, self._transposed, values)]
        return [bind_product(self._modes, _real(spectrum), _real(values))]


class HalfWaves:
    """The sine or cosine transform of a line with two Dirichlet ends or two free ends."""

    makes_complex = False

    def __init__(self, line: Line, axis: int) -> None:
        self.count, self._halved = line.size, Halved(line.cells, bool(line.free_ends), axis)

    def bind_forward(self, load: np.ndarray, spectrum: np.ndarray, spare: Spare) -> list[Action]:
        return self._halved.bind(_real(load), _real(spectrum), spare, (2.0, math.sqrt(0.5)))

    def bind_backward(self, spectrum: np.ndarray, values: np.ndarray, spare: Spare) -> list[Action]:
        return self._halved.bind(_real(spectrum), _real(values), spare, (math.sqrt(2), 1.0))


class QuarterWaves:
    """The transform of a line with one free end. SciPy's include the root of that end's weight."""

    makes_complex = False

    def __init__(self, line: Line, axis: int) -> None:
        from scipy import fft

        self.count, self._axis, self._ends = line.size, axis, line.free_ends
        pair = (fft.dst, fft.idst) if line.leaks[0] is None else (fft.dct, fft.idct)
        how = {"type": 3, "axis": axis, "norm": "ortho"}
        self._forward, self._backward = (
            functools.partial(f, **how, overwrite_x=True) for f in pair
        )

    def _scale_ends(self, array: np.ndarray) -> list[Action]:
        ends = (np.moveaxis(array, self._axis, 0)[place : place + 1] for place in self._ends)
        return [functools.partial(np.multiply, end, math.sqrt(2), end) for end in ends]

    def bind_forward(self, load: np.ndarray, spectrum: np.ndarray, spare: Spare) -> list[Action]:
        own = _real(spectrum)
        return [
            functools.partial(np.copyto, spectrum, load),
            *self._scale_ends(spectrum),
            lambda: np.copyto(own, self._forward(own)),  # which is free if SciPy worked in place
        ]

    def bind_backward(self, spectrum: np.ndarray, values: np.ndarray, spare: Spare) -> list[Action]:
        own, out = _real(spectrum), _real(values)
        return [lambda: np.copyto(out, self._backward(own)), *self._scale_ends(values)]


def _real(array: np.ndarray) -> np.ndarray:
    """A complex array as one that is twice as long in its last axis."""
    return array.view(float)
