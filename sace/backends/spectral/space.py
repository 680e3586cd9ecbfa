"""The spectral space of a box, whose fields are stored as their values at the nodes."""

import copy
import functools
from collections.abc import Callable

from mpi4py import MPI

import numpy as np
from scipy import sparse

from sace.backends.grid.space import GridSpace
from sace.backends.grid.unknowns import GridUnknowns
from sace.backends.spectral.modes import Modes, weights_along
from sace.fem.waves import Axis, Waves
from sace.kernels.native import lane_array
from sace.model.boundary import Boundary
from sace.model.domain import Box, Domain
from sace.model.expression import Expr
from sace.runtime.action import Action, in_turn
from sace.runtime.threads import Threads
from sace.scheme.spectral import Kinds, dirichlet_value, kinds_of, turned

_LESS_THE_VALUE = 3  # the number of a work array


class SpectralSpace(GridSpace):
    """A field here is its Dirichlet value plus a sum of modes, of which a share is `kept`.

    Integrals take the trapezoid rule. Pictures, phases and the maximum norm see the nodes alone.
    """

    def __init__(
        self,
        box: Box,
        comm: MPI.Intracomm,
        threads: Threads,
        boundary: Boundary,
        diffusivity: Expr,
        kept: float,
    ) -> None:
        super().__init__(box, comm, threads, boundary, diffusivity, is_lumped=True)
        self.kept = kept
        self.scratch = functools.cache(lambda _, lanes: lane_array(box.num_nodes, lanes))
        """Returns the work array with some number, for so many lanes. All fields share them."""
        self.spare_spectrum = functools.cache(lambda _, lanes: self.modes().spectrum(lanes))
        self.resources.callback(self.scratch.cache_clear)
        self.resources.callback(self.spare_spectrum.cache_clear)

    def with_boundary(self, boundary: Boundary) -> "SpectralSpace":
        other = copy.copy(self)
        other.boundary, other._fields = boundary, None
        other.unknowns = GridUnknowns(self.grid, boundary, list)
        vars(other).pop("facets", None)
        return other

    @property
    def kinds(self) -> Kinds:
        return kinds_of(self.boundary, self.dim)

    def modes(self, turned_axis: int | None = None) -> Modes:
        """Return the modes of the field, or those of its derivative along an axis."""
        return Modes(
            self.grid.box, turned(self.kinds, turned_axis), self.grid.threads, self.scratch
        )

    def waves(self) -> Waves:
        """Return the same modes as real orthonormal functions, without the shortest."""
        box = self.grid.box
        along = zip(self.kinds, box.origin, box.size, box.cells, strict=True)
        counts = [{"sine": n - 1, "cosine": n, "fourier": (n - 1) | 1} for n in box.cells]
        return Waves([Axis(*own[:3], it[own[0]]) for own, it in zip(along, counts, strict=True)])

    def bind_spectrum(self, values: np.ndarray, spectrum: np.ndarray) -> list[Action]:
        """Return the calls that find the amplitudes of a field, or of a difference of two."""
        if not dirichlet_value(self.boundary):
            return self.modes().bind_forward(values, spectrum)
        rest = self.scratch(_LESS_THE_VALUE, values.shape[1])
        subtract = functools.partial(np.subtract, values, values[0], rest)  # a Dirichlet node
        return [subtract, *self.modes().bind_forward(rest, spectrum)]

    def bind_values(self, spectrum: np.ndarray, out: np.ndarray, weight: float = 1) -> list[Action]:
        """Return the calls that sum the modes, and add the Dirichlet value with a `weight`."""
        actions = self.modes().bind_inverse(spectrum, out)
        if value := weight * dirichlet_value(self.boundary):
            actions.append(functools.partial(np.add, out, value, out))
        return actions

    def bind_resampled(self, values: np.ndarray, box: Box, out: np.ndarray) -> Action:
        """Bind a call that takes a field from another grid of the `box`, by the modes of both."""
        other = SpectralSpace(box, self.comm, self.grid.threads, self.boundary, self.diffusivity, 1)
        theirs, ours = other.modes(), self.modes()
        given, found = (modes.spectrum(values.shape[1]) for modes in (theirs, ours))
        source, target = theirs.shared_with(ours), ours.shared_with(theirs)

        def copy_modes() -> None:
            found.fill(0)
            found[target] = given[source]

        return in_turn(
            [*other.bind_spectrum(values, given), copy_modes, *self.bind_values(found, out)]
        )

    def resampler(self, home: Domain) -> Callable[[np.ndarray], np.ndarray]:
        assert isinstance(home, Box)
        given, out = np.zeros((home.num_nodes, 1)), np.zeros((self.size, 1))
        resample = self.bind_resampled(given, home, out)

        def on_this_grid(values: np.ndarray) -> np.ndarray:
            given[:, 0] = values
            given[0] = dirichlet_value(self.boundary) if "sine" in self.kinds else given[0]
            resample()
            return out[:, 0].copy()

        return on_this_grid

    def across_seams(self, values: np.ndarray) -> np.ndarray:
        means = values.copy()
        for axis in self.boundary.periodic:
            lines = np.moveaxis(self.grid.view(means), axis, 0)
            lines[0] = lines[-1] = (lines[0] + lines[-1]) / 2
        return means

    def _weights(self, of_modes: list[np.ndarray]) -> np.ndarray:
        """Return the nodal weights of a functional that is 1 for the constant 1."""
        along = zip(self.kinds, self.grid.box.cells, of_modes, strict=True)
        factors = [weights_along(*own) for own in along]
        weights = functools.reduce(np.multiply.outer, factors[::-1]).ravel()
        weights[0] += 1 - weights.sum()  # for the Dirichlet value, and otherwise rounding
        return weights

    def point_weights(self, point: np.ndarray) -> np.ndarray:
        box = self.grid.box
        shares = (point - box.origin) / box.size
        along = zip(shares, box.cells, strict=True)
        return self._weights([np.exp(1j * np.pi * x * np.arange(n + 1)) for x, n in along])

    def integral_weights(self) -> np.ndarray:
        """Return the weights for the field's own integral. For sines the trapezoid rule errs."""
        numbers = (np.arange(n + 1) for n in self.grid.box.cells)
        means = [np.exp(0.5j * np.pi * j) * np.sinc(j / 2) for j in numbers]
        return self.domain.measure * self._weights(means)

    @functools.cached_property
    def node_volumes(self) -> np.ndarray:
        box = self.grid.box
        lines = [
            h * np.r_[0.5, np.ones(n - 1), 0.5] for h, n in zip(box.spacing, box.cells, strict=True)
        ]
        return functools.reduce(np.multiply.outer, lines[::-1]).ravel()

    @functools.cached_property
    def mass(self) -> sparse.csr_array:
        return sparse.diags_array(self.node_volumes, format="csr")

    def times_mass(self, values: np.ndarray) -> np.ndarray:
        return (self.node_volumes * values.T).T

    def exact_eigenpairs(self, count: int) -> tuple[np.ndarray, np.ndarray] | None:
        if not self.diffusivity.is_number:
            return None
        waves = self.waves()
        squares = sum(own**2 for own in np.ix_(*waves.frequencies))
        lowest = np.argsort(squares, axis=None, kind="stable")[:count]
        chosen = np.zeros((np.size(squares), len(lowest)))
        chosen[lowest, np.arange(len(lowest))] = 1
        return self.diffusivity.value * np.ravel(squares)[lowest], waves.values_on_grid(self)(
            chosen
        )

    def tail(self, values: np.ndarray) -> float:
        """Return the share of the norm of a field's gradient in the shortest quarter of the modes.

        Unlike the share of the field's own norm, it does not shrink in a box with few interfaces.
        """
        modes, spectrum, box = self.modes(), self.modes().spectrum(1), self.grid.box
        in_turn(self.bind_spectrum(np.ascontiguousarray(values[:, None]), spectrum))()
        waves = [modes.along(axis, abs(own)) for axis, own in enumerate(modes.half_waves)]
        squares = abs(spectrum) ** 2
        squares *= sum((own / size) ** 2 for own, size in zip(waves, box.size, strict=True))
        short = (own > 0.75 * self.kept * n for own, n in zip(waves, box.cells, strict=True))
        rounding = (1e-12 * self.largest(values) / box.spacing.min()) ** 2 + 1e-300
        in_tail = squares.sum(where=functools.reduce(np.logical_or, short))
        return float(np.sqrt(in_tail / (squares.sum() + rounding)))
