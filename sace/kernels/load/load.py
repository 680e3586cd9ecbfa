"""The right side of a step for many paths at once, by the kernel of load.c that suits the mesh."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from sace.fem import quadrature
from sace.fem.space import Space
from sace.kernels.codegen import c_function, c_rule
from sace.kernels.lanes import CompressedRows, compressed_rows
from sace.kernels.load.horner import rearranged
from sace.kernels.load.taming_series import with_series
from sace.kernels.native import bind, defines, indices, library
from sace.model.domain import Box
from sace.model.expression import Expr, symbol
from sace.model.meshes.simplices import determinants
from sace.runtime.action import Action


class Load:
    """The integrals of ``explicit(u) + noise(u) dW`` against the basis, by a rule of `degree`.

    `usual_size` is a guess at the largest |u| that paths dwell on. Only the speed depends on it.
    """

    def __init__(
        self, space: Space, explicit: Expr, noise: Expr, degree: int, usual_size: float
    ) -> None:
        self._rule = rule = _rule(space, degree, noise)
        integrand = rule.scale * noise * symbol("dW") + explicit
        integrand = rearranged(integrand, rule.scale, rule.factor)
        integrand = with_series(integrand, usual_size / rule.scale)
        function = c_function(integrand, ("u", "dW"), rule.at_once)
        self._numbers = function.numbers
        self._source = rule.source + defines(NUMBERS=len(function.numbers)) + function.source
        self.replaces_state = rule.replaces_state
        """Whether the right side ends up in u. Otherwise it is in the work array."""

    def bind(self, u: np.ndarray, increment: np.ndarray, work: np.ndarray) -> Action:
        kernel = library("load/load.c", u.shape[1], self._source).load
        return bind(kernel, *self._rule.tables, self._numbers, u, increment, work)


class _Grid(NamedTuple):
    lines: int
    columns: int
    node: np.ndarray
    weight: float


class _Cells(NamedTuple):
    rows: int
    cells: int
    nodes: np.ndarray
    weight: np.ndarray


@dataclass(frozen=True)
class _Rule:
    """A quadrature rule as load.c takes it."""

    source: str
    """The definitions that select its kernel."""
    tables: _Grid | CompressedRows | _Cells
    """That kernel's leading arguments."""
    at_once: str
    """How many vectors the kernel passes to the integrand."""
    scale: float = 1.0
    """From what the kernel passes for u and dW to their values at the point."""
    factor: float = 1.0
    """The integrand is to be multiplied by this, which the tables make up for."""
    replaces_state: bool = False


def _rule(space: Space, degree: int, noise: Expr) -> _Rule:
    if (space.dim, degree) != (2, 2):
        return _on_cells(space, degree)
    if box := space.unknowns.box:
        return _on_grid(box, space.points, float(noise(u=0.0)))
    return _on_edges(space)


def _on_grid(box: Box, points: np.ndarray, noise_at_zero: float) -> _Rule:
    # The factor makes dW's coefficient 1, which saves a multiplication on every edge.
    factor = 2 / noise_at_zero if 1e-10 < abs(noise_at_zero) < 1e10 else 1.0
    nodes = box.node_grid(points).T
    weight = float(np.prod(box.spacing)) / 6
    grid = _Grid(nodes.shape[0], nodes.shape[1], indices(nodes), weight / factor)
    source = defines(GRID_EDGES=True)
    return _Rule(source, grid, at_once="3", scale=0.5, factor=factor, replaces_state=True)


def _on_edges(space: Space) -> _Rule:
    # The rule is exact for the mass matrix, so an edge's entry is a quarter of its weight.
    edges = sparse.tril(space.mass, -1).tocoo()
    is_fixed = space.unknowns.is_fixed
    edges.data[is_fixed[edges.row] & is_fixed[edges.col]] = 0  # no unknown needs these
    edges = edges.tocsr()
    edges.eliminate_zeros()
    return _Rule(defines(EDGES=True), compressed_rows(2 * edges), at_once="COUNT", scale=0.5)


def _on_cells(space: Space, degree: int) -> _Rule:
    cells = space.cells[np.argsort(space.cells.min(axis=1), kind="stable")]
    weights = np.abs(determinants(space.points, cells))
    has_corner_points = (space.dim, degree) == (3, 2)
    return _Rule(
        source=defines(CORNER_POINTS=has_corner_points)
        + c_rule(*quadrature.rule(space.dim, degree)),
        tables=_Cells(space.size, len(cells), indices(cells), weights),
        at_once="NODES" if has_corner_points else "1",
    )
