"""Additive Fourier noise on a periodic box, which goes straight into a right-hand side's spectrum.

M multiplies each complex mode by a number. So the load vector of a series is a series of the same
modes, and no pass over the nodes is needed for it.
"""

import math

import numpy as np
from scipy import sparse

from sace.backends.grid.model import Model
from sace.backends.grid.space import GridSpace
from sace.fem.waves import Axis, Waves
from sace.runtime.action import Action


def suits(waves: Waves, model: Model) -> bool:
    """Whether a solve by this `model` can take a series of these `waves` into its spectrum."""
    along = zip(waves.axes, model.box.cells, strict=True)
    is_resolved = all(axis.kind == "fourier" and axis.count < cells for axis, cells in along)
    return is_resolved and model.takes_spectra and not model.prefers_jacobi


class SpectralNoise:
    """The load vector of `factor` times a series, transformed along all axes but the last."""

    def __init__(self, space: GridSpace, waves: Waves, factor: float) -> None:
        box, stencils = space.grid.box, space.grid.stencils
        self._shape = waves.shape
        numbers = [np.arange(-(count // 2), count // 2 + 1) for count in waves.shape]
        numbers[0] = numbers[0][numbers[0] >= 0]  # as in a real FFT
        self._to_complex = list(map(_to_complex, waves.axes, numbers))
        self._places = [own % cells for own, cells in zip(numbers, box.cells, strict=True)][::-1]

        mass = stencils.lumped_mass if space.is_lumped else stencils.mass
        symbol = mass[3**box.dim // 2].reshape((3,) * box.dim).T
        for own, cells in zip(numbers, box.cells, strict=True):
            shifts = np.exp(2j * np.pi / cells * np.outer([-1, 0, 1], own))
            symbol = np.tensordot(symbol, shifts, (0, 0))
        self._scales = np.ascontiguousarray(factor * math.prod(box.cells) * symbol.real.T)

    def bind(self, coefficients: np.ndarray, spectrum: np.ndarray) -> Action:
        """Bind a call that adds the noise to a `spectrum`, which is indexed by [z, y, x]."""
        planes, *across, along_x = self._places
        padded = np.zeros((len(spectrum), *self._scales.shape[1:]), complex)
        values = np.zeros_like(padded)
        low_modes: np.ndarray = spectrum[..., : len(along_x)]
        blocks = [(low_modes, values)]
        if across:  # the negative wave numbers stand at the end
            half = len(across[0]) // 2
            blocks = [(low_modes[:, : half + 1], values[:, half:])]
            blocks += [(low_modes[:, -half:], values[:, :half])] if half else []

        def add() -> None:
            series = coefficients
            for count, matrix in zip(self._shape, self._to_complex, strict=True):
                series = (matrix @ series.reshape(count, -1)).T  # which moves this axis to the back
            padded[planes] = series.reshape(self._scales.shape[::-1]).T * self._scales
            np.fft.ifft(padded, axis=0, out=values)
            for total, part in blocks:
                total += part

        return add


def _to_complex(axis: Axis, numbers: np.ndarray) -> np.ndarray | sparse.csr_array:
    """Return the map from sine and cosine coefficients to those of exp(2πikx/L), k in `numbers`."""
    cosines, sines = axis.places(abs(numbers)), axis.places(-abs(numbers))
    halves = axis.norms[cosines] * np.where(numbers, 0.5, 1)
    entries = np.concatenate([halves, -1j * np.sign(numbers) * halves])
    rows = np.tile(np.arange(len(numbers)), 2)
    matrix = sparse.csr_array((entries, (rows, np.r_[cosines, sines])), (len(numbers), axis.count))
    return matrix.toarray() if axis.count < 32 else matrix
