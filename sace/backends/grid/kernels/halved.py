"""Sine and cosine transforms between ends of one kind, by a real FFT that is as long as the line.

SciPy's extend the line to twice its length, and take twice the time. Instead, after Cooley, Lewis
and Welch (1970), take y[j] = s (f[j] + f[n−j]) + (f[j] − f[n−j]) / 2 with s = sin(πj/n). The FFT
of y has the even sine coefficients in its imaginary part, and the differences of the odd ones in
its real part. Cosines go alike. Summing the differences costs a digit or two of the sixteen.
"""

import ctypes
import functools
import math
from collections.abc import Callable

import numpy as np

from sace.backends.grid.kernels.calls import FOLDER
from sace.kernels.native import bind, defines, library, source_of, start, strides
from sace.runtime.action import Action

type Spare = Callable[[tuple[int, ...], type, str], np.ndarray]
"""Lends a thread its work array of a shape, a type and a name."""


def spares() -> Spare:
    return functools.cache(lambda shape, kind, _: np.zeros(shape, kind))


class Halved:
    """Σ f[j] √(2/n) sin or cos(πjk/n), along the last or the last but one `axis` of real arrays.

    The two ends of f count half.
    """

    def __init__(self, cells: int, is_cosine: bool, axis: int) -> None:
        self._cells, self._is_cosine, self._axis = cells, is_cosine, axis
        angles = np.pi * np.arange(cells) / cells
        s = np.sin(angles)
        weights = [0.5 - s, 0.5 + s] if is_cosine else [s + 0.5, s - 0.5]
        self._table = math.sqrt(2 / cells) * np.array([*weights, np.cos(angles)])

    def bind(
        self, source: np.ndarray, target: np.ndarray, spare: Spare, ends: tuple[float, float]
    ) -> list[Action]:
        """Bind the transform. For cosines, `ends` scale the end values of source and target."""
        n, axis, shape = self._cells, self._axis, list(source.shape)
        shape[axis] = n
        folded = spare(tuple(shape), float, "folded")
        shape[axis] = n // 2 + 1
        spectrum = spare(tuple(shape), complex, "spectrum")
        odd = spare((folded.size // n,), float, "odd")

        f, y, fft, result = map(self._in_three, (source, folded, spectrum, target))
        size = np.array(y.shape)
        kernels = self._kernels(n - 1 if axis == -1 else y.shape[2])
        fold, unfold = kernels.fold, kernels.unfold
        if axis == -1:
            fold, unfold = kernels.fold_along_x, kernels.unfold_along_x
        return [
            bind(fold, size, strides(f), strides(y), self._table, ends[0], start(f), folded, odd),
            functools.partial(np.fft.rfft, folded, axis=axis, out=spectrum),
            bind(
                unfold, size, strides(fft), strides(result), ends[1], spectrum, odd, start(result)
            ),
        ]

    def _in_three(self, array: np.ndarray) -> np.ndarray:
        """Return a view of `array` that is indexed by [outer, place, inner]."""
        array = array[None] if array.ndim == 2 else array
        return array.swapaxes(1, 2) if self._axis == -1 else array

    def _kernels(self, neighbours: int) -> ctypes.CDLL:
        lanes = next(lanes for lanes in (8, 2, 1) if lanes <= neighbours)
        generated = defines(COSINES=self._is_cosine) + source_of(f"{FOLDER}/grid.h")
        return library(f"{FOLDER}/halved.c", lanes, generated)
