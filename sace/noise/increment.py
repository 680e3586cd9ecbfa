"""What every kind of noise provides: its increment on a mesh, and what that leaves out."""

import dataclasses
import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from sace.fem.space import Space
from sace.fem.waves import Synthesis, Waves
from sace.kernels.noise.normals import Draw, Drawing
from sace.kernels.noise.transforms import Transform
from sace.model import inputs
from sace.model.domain import Domain
from sace.model.equation import Equation
from sace.model.simplices import gradients
from sace.runtime.action import Action

type Binder = Callable[[np.ndarray, np.ndarray], list[Action]]
"""Gives the calls that take an array of coefficients to an array of rows."""


class Spread(NamedTuple):
    """What the theory needs to know of the modes e and their eigenvalues q."""

    trace: float
    variance: np.ndarray
    """Σ q e² at the nodes."""
    gradient: Callable[[], np.ndarray]
    """Σ q |∇e|² on the cells, which costs more."""


class Modes(NamedTuple):
    """The modes e as a mesh sees them. The two arrays have an entry for each mode."""

    kept: np.ndarray
    """The share of each mode's square that is left in the increment."""
    stiffness: np.ndarray
    """The rate at which the mesh's −Δ damps each mode."""
    variance: Callable[[np.ndarray], np.ndarray]
    """Maps a factor for each mode to Σ factor q e² at the nodes."""


class NodalSeries(NamedTuple):
    """An increment as a series at the nodes, which a back end may evaluate in a faster way."""

    waves: Waves
    modes: np.ndarray
    """Each mode's place along each axis, shaped (axis, mode)."""
    numbers: np.ndarray
    """Each mode's number in the Wiener path."""
    scales: np.ndarray


@dataclass(frozen=True)
class Increment:
    """An increment over unit time: `draw` fills `rows` coefficients, which `bind` takes to nodes.

    With `is_load` these are integrals against the basis, and a mass solve gives the nodal values.
    """

    draw: Drawing
    rows: int
    bind: Binder
    is_load: bool = False
    in_place: bool = False
    """Whether the coefficients may lie in the array that gets the values."""
    dropped: float | None = None
    """The share of the trace in modes beyond the truncation, where that is known."""
    unresolved: float = 0.0
    """The share of the kept trace in modes too short for the mesh."""
    spread: Callable[[], Spread] | None = None
    """Computes the `Spread` on demand. None for white noise, whose values have no variance."""
    modes: Callable[[], Modes] | None = None
    """Computes the `Modes` on demand. It is None for white noise."""
    series: NodalSeries | None = None
    is_spectrum: bool = False
    """Whether time steps take the coefficients of the `series` in place of nodal values."""

    def as_spectrum(self) -> "Increment":
        assert self.series
        numbers, scales = self.series.numbers, self.series.scales
        draw, rows = Draw(numbers, np.arange(len(numbers)), scales), len(numbers)
        return dataclasses.replace(
            self, draw=draw, rows=rows, bind=lambda *_: [], in_place=True, is_spectrum=True
        )

    def through(self, transform: Transform) -> "Increment":
        """Return the same increment, with its `series` evaluated by a faster `transform`."""
        assert self.series
        targets, factors = transform.fold(self.series.modes)
        return dataclasses.replace(
            self,
            draw=Draw(self.series.numbers, targets, factors * self.series.scales),
            rows=transform.rows,
            bind=transform.bind,
            in_place=transform.in_place,
        )


class Noise:
    """A Q-Wiener process.

    `projection` is "nodal" for the increment's values at the nodes, or "l2" for its L2 projection.
    """

    kind: str

    def __init__(self, projection: str) -> None:
        self.projection = inputs.choice("noise.projection", projection, ("nodal", "l2"))

    def check(self, domain: Domain, equation: Equation) -> None:
        """Raise an `InputError` if this noise does not suit the domain or the equation."""

    def describe(self, domain: Domain) -> dict[str, object]:
        """The noise as a problem file's table."""
        return {"kind": self.kind, "projection": self.projection}

    def fixed_on(self, domain: Domain) -> "Noise":
        """Return this noise with every default that depends on the mesh fixed for `domain`."""
        return self

    def footprint(self, domain: Domain) -> tuple[int, int]:
        """The number of modes, and of entries in a dense table of them, for estimates of cost."""
        raise NotImplementedError

    def suits_grids(self, is_alone: bool) -> bool:
        """Return whether the noise works on a box without a stored mesh.

        `is_alone` says whether that box is the only mesh of the study.
        """
        return False

    def memory(self, domain: Domain, lanes: int, ranks: int, on_one_grid: bool) -> float:
        """Estimate the bytes that the noise needs on each of the `ranks` that share a sample."""
        modes, table = self.footprint(domain)
        return (150 + 8 * lanes) * modes + 16 * table / ranks

    def fields(self, spaces: list[Space], multilevel: bool = False) -> list[Increment]:
        """The increment on each of `spaces`, coarse to fine, all driven by one Wiener path.

        For a `multilevel` sum, the law of each depends on its own mesh alone, and modes that the
        mesh cannot resolve may be left to finer ones.
        """
        raise NotImplementedError


def through_numpy(synthesis: Synthesis) -> Binder:
    def bind(coefficients: np.ndarray, out: np.ndarray) -> list[Action]:
        return [lambda: np.copyto(out, synthesis(coefficients))]

    return bind


def tabulated(table: np.ndarray, eigenvalues: np.ndarray, is_load: bool = False) -> Increment:
    """Return the increment whose modes 0, 1, ... are the columns of `table`."""
    modes = np.arange(len(eigenvalues))

    def bind(coefficients: np.ndarray, out: np.ndarray) -> list[Action]:
        return [functools.partial(np.matmul, table, coefficients, out=out)]

    return Increment(Draw(modes, modes, np.sqrt(eigenvalues)), len(modes), bind, is_load)


def spread_of(space: Space, modes: np.ndarray, eigenvalues: np.ndarray) -> Spread:
    """Return the spread of the P1 functions that are the columns of `modes`."""

    def gradient() -> np.ndarray:
        corners = space.points[space.cells]
        inverse = gradients(corners)
        total = np.zeros(len(corners))
        for mode, q in zip(modes.T, eigenvalues, strict=True):
            rises = mode[space.cells[:, 1:]] - mode[space.cells[:, :1]]
            total += q * np.square(np.einsum("cij,cj->ci", inverse, rises)).sum(axis=1)
        return total

    trace = space.comm.allreduce(np.sum(modes * space.times_mass(modes), axis=0) @ eigenvalues)
    return Spread(float(trace), modes**2 @ eigenvalues, gradient)


def modes_of(space: Space, values: np.ndarray, eigenvalues: np.ndarray, is_load: bool) -> Modes:
    """Return the `Modes` whose nodal values are the columns of `values`."""

    def squares(matrix: sparse.sparray) -> np.ndarray:
        return space.comm.allreduce(np.sum(values * (matrix @ values), axis=0)) + 1e-300

    norms = squares(space.step_mass)
    # Interpolation flattens a mode between the nodes, which a projection makes up for.
    kept = norms / (norms if is_load else squares(sparse.diags_array(space.node_volumes)))
    stiffness = squares(space.with_laplacian().stiffness) / norms
    return Modes(kept, stiffness, lambda factors: values**2 @ (factors * eigenvalues))
