"""What every kind of noise provides: its increment on a mesh, and what that leaves out."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sace.fem.sines import Synthesis
from sace.fem.space import Space
from sace.model import inputs
from sace.model.domain import Domain
from sace.model.equation import Equation
from sace.model.expression import Expr
from sace.noise.normals import Draw
from sace.runtime.errors import InputError
from sace.runtime.native import Action

type Binder = Callable[[np.ndarray, np.ndarray], list[Action]]


class Spread(NamedTuple):
    """What the theory needs to know of the modes e and their eigenvalues q."""

    trace: float
    variance: np.ndarray
    """Σ q e² at the nodes."""
    gradient: Callable[[], np.ndarray]
    """Σ q |∇e|² on the cells, which costs more."""


@dataclass(frozen=True)
class Field:
    """An increment over unit time: `draw` fills `rows` coefficients, which `bind` takes to nodes.

    With `is_load` these are integrals against the basis, and a mass solve gives the nodal values.
    """

    draw: Draw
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
    """Computed on demand; None for white noise, whose values have no variance."""


class Noise:
    """A Q-Wiener process.

    `projection` is "nodal" for the increment's values at the nodes, or "l2" for its L2 projection.
    """

    kind: str

    def __init__(self, projection: str) -> None:
        self.projection = inputs.choice("noise.projection", projection, ("nodal", "l2"))

    def check(self, domain: Domain, equation: Equation) -> None:
        """Refuse a problem that this noise does not suit."""

    def describe(self, domain: Domain) -> dict[str, object]:
        """The noise as a problem file's table."""
        return {"kind": self.kind, "projection": self.projection}

    def footprint(self, domain: Domain) -> tuple[int, int]:
        """The number of modes, and of entries in a dense table of them, for estimates of cost."""
        raise NotImplementedError

    def fields(self, spaces: list[Space], multilevel: bool = False) -> list[Field]:
        """The increment on each of `spaces`, coarse to fine, all driven by one Wiener path.

        For a `multilevel` sum, the law of each depends on its own mesh alone, and modes that the
        mesh cannot resolve may be left to finer ones.
        """
        raise NotImplementedError


def through_numpy(synthesis: Synthesis) -> Binder:
    return lambda coefficients, out: [lambda: np.copyto(out, synthesis(coefficients))]


def tabulated(table: np.ndarray, eigenvalues: np.ndarray, is_load: bool = False) -> Field:
    """The field of the modes 0, 1, ... that are the columns of `table`."""
    modes = np.arange(len(eigenvalues))

    def bind(coefficients: np.ndarray, out: np.ndarray) -> list[Action]:
        return [functools.partial(np.matmul, table, coefficients, out=out)]

    return Field(Draw(modes, modes, np.sqrt(eigenvalues)), len(modes), bind, is_load)


def spread_of(space: Space, modes: np.ndarray, eigenvalues: np.ndarray) -> Spread:
    """The spread of the P1 functions that are the columns of `modes`."""

    def gradient() -> np.ndarray:
        corners = space.points[space.cells]
        inverse = np.linalg.inv(corners[:, 1:] - corners[:, :1])
        total = np.zeros(len(corners))
        for mode, q in zip(modes.T, eigenvalues, strict=True):
            rises = mode[space.cells[:, 1:]] - mode[space.cells[:, :1]]
            total += q * np.square(np.einsum("cij,cj->ci", inverse, rises)).sum(axis=1)
        return total

    trace = space.comm.allreduce(np.sum(modes * (space.mass @ modes), axis=0) @ eigenvalues)
    return Spread(float(trace), modes**2 @ eigenvalues, gradient)


def checked_eigenvalues(formula: Expr, **values: np.ndarray) -> np.ndarray:
    eigenvalues = formula(**values)
    bad = np.flatnonzero(~(np.isfinite(eigenvalues) & (eigenvalues >= 0)))
    if len(bad):
        where = ", ".join(
            f"{name} = {np.broadcast_to(value, eigenvalues.shape).flat[bad[0]]:g}"
            for name, value in values.items()
        )
        reason = (
            f"must be finite and not negative, but gives {eigenvalues.flat[bad[0]]:g} at {where}"
        )
        raise InputError("noise.eigenvalues", reason)
    return eigenvalues


def share(part: float, whole: float) -> float:
    return float(part / whole) if whole else 0.0


def dropped_share(eigenvalues: Callable[..., np.ndarray], shape: tuple[int, ...]) -> float:
    """The share of the sum over all indices from 1 that lies beyond `shape`; 1 if it diverges.

    Far indices are taken in growing blocks, each at its middle, which is good to a few percent.
    """
    axes = []
    for kept in shape:
        edges = np.geomspace(1, 1e7 * kept, 60 if len(shape) == 3 else 200).round()
        edges = np.unique(np.r_[0:9, kept, edges[edges < 1e3 * kept], edges[::-3]])
        middle = np.sqrt((edges[:-1] + 1) * edges[1:]).round()
        axes.append((middle, np.diff(edges), edges[1:] <= kept, edges[1:] <= 1e6 * kept))
    middles, weights, inside, near = (
        np.meshgrid(*column, indexing="ij", sparse=True) for column in zip(*axes, strict=True)
    )
    with np.errstate(all="ignore"):
        terms = np.fmax(eigenvalues(*middles), 0) * functools.reduce(np.multiply, weights)
        tail = terms[~functools.reduce(np.logical_and, inside)].sum()
        far = terms[~functools.reduce(np.logical_and, near)].sum()
    return share(tail, terms.sum()) if np.isfinite(tail) and far <= 0.05 * tail else 1.0
