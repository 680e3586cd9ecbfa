"""The values of a series of waves along one axis: by a table, by the FFT, or by both and a window.

Each way takes an array shaped (outer, coefficient, inner) to one shaped (outer, point, inner).
"""

import functools
import math
from typing import NamedTuple, Protocol

import numpy as np
from scipy import sparse

from sace.fem.waves import Axis
from sace.kernels.products import bind_product
from sace.runtime.action import Action

MOST_IN_A_TABLE = 256  # modes; for more the FFT is faster


class Way(Protocol):
    count: int
    """The number of coefficients."""
    points: int
    places: np.ndarray
    factors: np.ndarray
    """For each mode: the coefficient that it adds to, and with what factor."""

    def bind(self, coefficients: np.ndarray, out: np.ndarray) -> Action: ...


class Aliases(NamedTuple):
    """The low modes that the modes of an axis look like at the nodes, by their indices."""

    lowest: np.ndarray
    factor: np.ndarray
    """The factor from each mode to a plain sine or cosine of that index."""


def aliases(axis: Axis, cells: int) -> Aliases:
    """Find the aliases. With a period of p cells, mode p − k is cosine k or minus sine k."""
    period = cells if axis.kind == "fourier" else 2 * cells
    k = abs(axis.indices) % period
    signs = np.where(axis.is_cosine, 1, np.sign(period - 2 * k) * (k > 0))
    lowest = np.minimum(k, period - k) * np.where(axis.indices < 0, -1, 1)
    return Aliases(np.where(signs == 0, axis.indices[0], lowest), signs * axis.norms)


def on_line(axis: Axis, start: float, length: float, cells: int, nodes: np.ndarray) -> Way:
    """Return a `Way` to some `nodes` of a line, which is the axis itself or lies within it."""
    if axis.length == length:
        return _on_lattice(axis, cells, nodes)
    x = start + length / cells * nodes
    if min(axis.count, cells) <= 2 * MOST_IN_A_TABLE:
        return ByTable(axis, x)
    return ByWindow(Window(axis, x))


def _on_lattice(axis: Axis, cells: int, nodes: np.ndarray) -> Way:
    """Return a `Way` to some `nodes` of the axis cut into `cells`. They may lie beyond its ends."""
    if axis.count > MOST_IN_A_TABLE:
        return ByFft(axis, cells, nodes)
    return ByTable(axis, axis.origin + axis.length / cells * nodes)


class ByTable:
    def __init__(self, axis: Axis, x: np.ndarray) -> None:
        self.count, self.points = axis.count, len(x)
        self.places, self.factors = np.arange(axis.count), np.ones(axis.count)
        self._table = axis.values(x)
        self._transposed = np.ascontiguousarray(self._table.T)

    def bind(self, coefficients: np.ndarray, out: np.ndarray) -> Action:
        if out.shape[2] == 1:
            return bind_product(coefficients[:, :, 0], self._transposed, out[:, :, 0])
        return bind_product(self._table, coefficients, out)


class ByFft:
    def __init__(self, axis: Axis, cells: int, nodes: np.ndarray) -> None:
        self._kind, self._cells, self.points = axis.kind, cells, len(nodes)
        lowest, factors = aliases(axis, cells)
        self.places = axis.places(lowest)
        self.count = int(self.places.max()) + 1
        # SciPy counts a wave twice, unless it is its own mirror image in the spectrum.
        highest = cells / 2 if axis.kind == "fourier" else cells
        self.factors = factors * np.where(lowest % highest == 0, 1, 0.5)

        # Each of the nodes repeats one of those that the transform gives, perhaps with a sign.
        self._signs = None
        self._repeats = nodes % cells
        if axis.kind != "fourier":
            beyond_end = nodes % (2 * cells) - cells
            self._repeats = cells - abs(beyond_end)
            if axis.kind == "sine":
                self._signs = -np.sign(beyond_end * self._repeats).astype(float)[:, None]
                self._repeats = np.clip(self._repeats - 1, 0, cells - 2)

    def bind(self, coefficients: np.ndarray, out: np.ndarray) -> Action:
        return functools.partial(self._apply, coefficients, out)

    def _apply(self, coefficients: np.ndarray, out: np.ndarray) -> None:
        from scipy import fft

        if self._kind == "sine":
            values = fft.dst(coefficients, 1, self._cells - 1, axis=1)
        elif self._kind == "cosine":
            values = fft.dct(coefficients, 1, self._cells + 1, axis=1)
        else:
            outer, count, inner = coefficients.shape
            spectrum = np.zeros((outer, self._cells // 2 + 1, inner), complex)
            spectrum.real[:, : (count + 1) // 2] = coefficients[:, ::2]
            spectrum.imag[:, 1 : count // 2 + 1] = -coefficients[:, 1::2]
            values = fft.irfft(spectrum, self._cells, axis=1, norm="forward")
        np.take(values, self._repeats, 1, out, mode="clip")
        if self._signs is not None:
            out *= self._signs


class Fineness(NamedTuple):
    width: int
    """The width of a window, in nodes of the lattice."""
    oversampling: float
    """Half the number of lattice nodes in the shortest wavelength."""


EXACT, ROUGH = Fineness(14, 2), Fineness(8, 1.25)
"""These meet a series to 1e-12 and to 1e-4 of its size. ROUGH takes a third of the time."""


class Window:
    """A series at any `x`, as in a non-uniform FFT.

    Its values on a lattice are averaged over a window around each x. That damps a wave by the
    window's Fourier transform, by which the lattice's waves are therefore divided. The window is
    exp(β √(1 − s²)), of Barnett, Magland and af Klinteberg (2019).

    Their library FINUFFT transforms complex arrays, one path after the other. Here real sines and
    cosines go through for all lanes at once, in the batch's own layout, and the points' weights are
    computed once for a run.
    """

    def __init__(self, axis: Axis, x: np.ndarray, fineness: Fineness = EXACT) -> None:
        from scipy.fft import next_fast_len

        width, oversampling = fineness
        self.width = width
        self._beta = 0.976 * np.pi * (1 - 0.5 / oversampling) * width
        half_waves = axis.frequencies[-1] * axis.length / np.pi
        cells = next_fast_len(max(math.ceil(oversampling * half_waves), 2), True)
        places = (x - axis.origin) * (cells / axis.length)
        first = np.ceil(places - width / 2).astype(np.int64)
        self.weights = self._shape(((first - places)[:, None] + np.arange(width)) / (width / 2))
        """For each x, the weights of `width` nodes from its `first` on."""
        lowest = first.min() if len(x) else 0
        self.first = first - lowest
        self.lattice = _on_lattice(
            axis, cells, lowest + np.arange(self.first.max(initial=0) + width)
        )

        s, quadrature = np.polynomial.legendre.leggauss(4 * width)
        phases = np.outer(axis.frequencies * (axis.length / cells * width / 2), s)
        damping = np.cos(phases) @ (quadrature * self._shape(s)) * (width / 2)
        self.lattice.factors = self.lattice.factors / damping

    def _shape(self, s: np.ndarray) -> np.ndarray:
        return np.exp(self._beta * (np.sqrt(np.maximum(1 - s**2, 0)) - 1))


class ByWindow:
    def __init__(self, window: Window) -> None:
        self._lattice = lattice = window.lattice
        self.count, self.places, self.factors = lattice.count, lattice.places, lattice.factors
        self.points = len(window.first)
        columns = window.first[:, None] + np.arange(window.width)
        starts = window.width * np.arange(self.points + 1)
        self._average = sparse.csr_array((window.weights.ravel(), columns.ravel(), starts))

    def bind(self, coefficients: np.ndarray, out: np.ndarray) -> Action:
        return functools.partial(self._apply, coefficients, out)

    def _apply(self, coefficients: np.ndarray, out: np.ndarray) -> None:
        outer, _, inner = coefficients.shape
        values = np.empty((outer, self._lattice.points, inner))
        self._lattice.bind(coefficients, values)()
        averages = self._average @ values.transpose(1, 0, 2).reshape(self._lattice.points, -1)
        out[:] = averages.reshape(-1, outer, inner).transpose(1, 0, 2)
