"""The inverse of a `Model`: transforms across the last axis, and tridiagonal solves along it."""

import functools

import numpy as np

from sace.backends.grid.edges import EdgeCorrection
from sace.backends.grid.kernels.sweeps import Sweeps, Tridiagonals
from sace.backends.grid.lines import Line, LineTransform, transform
from sace.backends.grid.model import Model
from sace.backends.grid.nodes import mirrored_mean
from sace.backends.grid.space import GridSpace
from sace.backends.grid.spectrum import PlaneTransform
from sace.backends.grid.unknowns import GridUnknowns
from sace.runtime.action import Action, do_nothing, in_turn


class FastInverse:
    name = "fast transforms"

    def __init__(self, space: GridSpace, model: Model) -> None:
        self._grid, self._unknowns = space.grid, space.unknowns
        *leading, last = model.lines
        transforms: list[LineTransform] = []
        needs_fourier = model.keeps_own_mass or model.takes_spectra
        for axis, line in enumerate(leading):
            takes_complex = any(before.makes_complex for before in transforms)
            transforms.append(transform(line, -1 - axis, takes_complex, needs_fourier))
        self._planes = PlaneTransform(transforms, space.grid.threads)

        counts = [own.count for own in transforms]
        symbol = _Symbol(space, model, leading, counts)
        self._sweeps = Sweeps(symbol.along(last), self._planes.is_complex)
        self._spectrum = self._sweeps.array()
        self.add_to_spectrum: Action = do_nothing
        """Adds any further part of the right-hand side to the spectrum."""
        self._edge_correction = None
        if model.corrects_edges:
            self._trial = self._sweeps.array()
            all_modes = _Symbol(space, model, leading, [line.size for line in leading])
            self._edge_correction = EdgeCorrection(
                space, model, all_modes.eigenvalues(last), self._planes
            )

    @property
    def spectrum(self) -> np.ndarray:
        return self._planes.in_rows(self._spectrum)

    def bind(self, b: np.ndarray, x: np.ndarray) -> Action:
        """Bind the solve, which reads and writes only the unknowns."""
        planes, threads = self._planes, self._grid.threads
        spectrum = self.spectrum
        actions = [planes.bind_forward(self._block(b), spectrum), lambda: self.add_to_spectrum()]
        if self._edge_correction:
            actions.append(self._sweeps.bind(self._spectrum, self._trial, threads))
            actions += self._edge_correction.bind(planes.in_rows(self._trial), spectrum)
        actions.append(self._sweeps.bind(self._spectrum, self._spectrum, threads))
        return in_turn([*actions, planes.bind_backward(spectrum, self._block(x))])

    def _block(self, field: np.ndarray) -> np.ndarray:
        return self._grid.view(field.ravel())[*self._unknowns.spans].T


class _Symbol:
    """What the model does to the first `counts` modes of the `leading` lines, within a plane.

    Arrays are indexed like a plane of the spectrum.
    """

    def __init__(
        self, space: GridSpace, model: Model, leading: list[Line], counts: list[int]
    ) -> None:
        dim, stencils = space.dim, space.grid.stencils
        volume, inside = space.domain.spacing.prod(), 3**dim // 2
        mass = stencils.lumped_mass if space.is_lumped else stencils.mass
        if not model.keeps_own_mass:
            mass = mirrored_mean(mass, dim)
        # Indexed by the step along [z, y, x], and then by the modes in place of the last two.
        by_step = mass[inside].reshape((3,) * dim)
        *couplings, self._coupling = volume * model.couplings
        bending = np.zeros(counts[::-1])
        for axis, (line, count) in enumerate(zip(leading, counts, strict=True)):
            eigenvalues = line.eigenvalues[:count]
            shift = np.maximum(1 - eigenvalues / 2, -1)
            if model.keeps_own_mass:
                shift = np.exp(2j * np.pi * np.arange(count) / line.cells)
            shifts = np.array([shift.conj(), np.ones(count), shift])
            place = dim - 1 - axis
            by_step = np.moveaxis(np.tensordot(by_step, shifts, (place, 0)), -1, place)
            bending += couplings[axis] * eigenvalues.reshape(-1, *[1] * axis)
        self._below, self._level = np.asarray(by_step[0]), by_step[1].real + bending

    def along(self, last: Line) -> Tridiagonals:
        row_sum = np.asarray(self._level + 2 * self._below.real)
        low, high = (
            None if leak is None else np.full(row_sum.shape, leak * self._coupling)
            for leak in last.leaks or (None, None)
        )
        lower = np.asarray(self._below - self._coupling)
        return Tridiagonals(last.size, lower, row_sum, (low, high), last.is_periodic)

    def eigenvalues(self, last: Line) -> np.ndarray:
        """Return the model's eigenvalues, over the modes of the `last` line too."""
        row_sum = self._level + 2 * self._below.real
        return row_sum + np.multiply.outer(last.eigenvalues, self._coupling - self._below.real)


class Jacobi:
    name = "jacobi"

    def __init__(self, diagonal: np.ndarray, unknowns: GridUnknowns) -> None:
        unknowns.bind_gather(diagonal)()
        self._inverse = np.divide(1, diagonal, out=diagonal, where=diagonal > 0)

    def bind(self, b: np.ndarray, x: np.ndarray) -> Action:
        return functools.partial(np.multiply, self._inverse, b.ravel(), x.ravel())
