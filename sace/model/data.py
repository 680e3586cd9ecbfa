"""Data on the cells of a mesh, as leaves of formulas: values by group, and DOLFINx Functions.

Such a leaf is a function of the coordinates like any other. It may jump from cell to cell, so a
quadrature rule must take it just inside each cell, at the points that `inward` gives.
"""

import hashlib
from typing import Any

import basix
import numpy as np

from sace.model.expression import COORDINATES, Expr, symbol
from sace.model.locator import Locator

CELLS = {1: "interval", 2: "triangle", 3: "tetrahedron"}


def inward(basis: np.ndarray, formula: Expr | None = None) -> np.ndarray:
    """Move barycentric points a little towards the centre, unless the `formula` holds no data."""
    if formula is not None and not formula.data:
        return basis
    return basis + 1e-8 * (1 / basis.shape[-1] - basis)


def checksum(*arrays: np.ndarray) -> str:
    """Return a digest that ignores the last bits, which another partition may change."""
    digest = hashlib.sha256()
    for values in arrays:
        digest.update(rounded(values))
    return digest.hexdigest()[:12]


def rounded(values: np.ndarray) -> bytes:
    is_rounding = abs(values) < 1e-14 * abs(values).max(initial=0)
    mantissas, exponents = np.frexp(np.where(is_rounding, 0, values) * np.pi)
    return (np.ldexp(mantissas.round(7), exponents) + 0.0).tobytes()


class OnCells:
    """A polynomial on each cell of the `locator`, with a row of `values` for a Basix `element`.

    Without an element there is one value for each cell. Further than `reach` radii from its cell, a
    point gets NaN.
    """

    def __init__(
        self, locator: Locator, values: np.ndarray, element: Any = None, reach: float = np.inf
    ) -> None:
        self._locator, self._values, self._element, self._reach = locator, values, element, reach
        self.degree: int = element.degree if element else 0

    def __call__(self, *coordinates: np.ndarray) -> np.ndarray:
        points = np.stack(np.broadcast_arrays(*coordinates), axis=-1)
        cells, weights, distances = self._locator(points.reshape(-1, len(coordinates)))
        values = self._values[cells]
        if self._element:
            basis = self._element.tabulate(0, weights[:, 1:].copy())[0, :, :, 0]
            values = np.sum(values * basis, axis=1)
        is_reached = distances <= self._reach * self._locator.radii[cells]
        return np.where(is_reached, values, np.nan).reshape(points.shape[:-1])

    def as_formula(self) -> Expr:
        corners = self._locator.corners
        name = checksum(corners.mean(axis=1), np.sort(self._values.reshape(len(corners), -1)))
        place = tuple(map(symbol, COORDINATES[: corners.shape[2]]))
        return Expr("data", place, name=f"data_{name}", form=self)


def linear_element(dim: int) -> Any:
    return basix.create_element(basix.ElementFamily.P, getattr(basix.CellType, CELLS[dim]), 1)


def of_function(function: Any) -> Expr:
    """Return a DOLFINx Function as a formula. All ranks of its mesh must call this."""
    V, element = function.function_space, function.ufl_element()
    mesh, dim = V.mesh, V.mesh.topology.dim
    is_plain = not (element.is_mixed or element.is_quadrature or function.ufl_shape)
    if not (is_plain and element.element_family == basix.ElementFamily.P):
        raise ValueError("a Function must be a scalar in a Lagrange or DG space; interpolate it")
    if mesh.geometry.dofmaps[0].shape[1] != dim + 1:
        raise ValueError("a Function needs a mesh of straight intervals, triangles or tetrahedra")
    owned = mesh.topology.index_map(dim).size_local
    own = mesh.geometry.x[mesh.geometry.dofmaps[0][:owned]], function.x.array[V.dofmap.list[:owned]]
    corners, values = (
        np.concatenate(pieces, dtype=float)
        for pieces in zip(*mesh.comm.allgather(own), strict=True)
    )
    if not np.isfinite(values).all():
        raise ValueError("the Function is not finite")
    extents = np.ptp(corners, axis=(0, 1))
    corners = corners[:, :, extents > 1e-9 * extents.max()]
    order = np.lexsort((corners.mean(axis=1) / extents.max()).round(11).T)  # as on any ranks
    locator = Locator(corners[order])
    return OnCells(locator, values[order], V.element.basix_element, reach=0.5).as_formula()
