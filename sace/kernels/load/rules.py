"""The quadrature rule of a right-hand side, laid out for the kernel of load.c that suits it."""

import ctypes
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from sace.fem import rules
from sace.fem.space import Space
from sace.kernels.codegen import c_rule
from sace.kernels.lanes import CompressedRows, compressed_rows
from sace.kernels.load.table import steady_parts
from sace.kernels.native import defines, indices, structure
from sace.model.data import inward
from sace.model.derivative import plus
from sace.model.domain import Box
from sace.model.expression import Expr, symbol
from sace.model.simplices import gradients


class _GridRule(NamedTuple):
    lines: int
    columns: int
    node: np.ndarray
    weight: float
    sides: ctypes.Structure


class _Cells(NamedTuple):
    rows: int
    cells: int
    nodes: np.ndarray
    weight: np.ndarray
    gradient: np.ndarray | None


class _Nodes(NamedTuple):
    rows: int
    weight: np.ndarray


@dataclass(frozen=True)
class Rule:
    source: str
    """The C definitions that select the rule's kernel."""
    tables: _GridRule | CompressedRows | _Cells | _Nodes
    """The kernel's leading arguments."""
    integrands: dict[str, str]
    """The names under which the kernel calls the integrand, and on how many vectors at once."""
    at_points: Callable[[np.ndarray], np.ndarray]
    """Takes columns of nodal values to the rule's points, in the order of the kernel's look-ups."""
    scale: float = 1.0
    """The factor from what the kernel passes for u and dW to their values at the point."""
    factor: float = 1.0
    """A factor by which the integrand is to be multiplied, and which the tables make up for."""
    unit: Expr | None = None
    """The term whose coefficient becomes 1 by that `factor`."""
    replaces_state: bool = False
    points_on_a_cell: int = 0
    """The number of points that each cell has to itself, if the kernel goes cell by cell."""


def on_any_mesh(
    space: Space,
    degree: int,
    is_sloped: bool,
    sources: Sequence[Expr],
    everywhere: bool,
    fluxes: Sequence[Expr] = (),
) -> Rule:
    """Return the cheapest rule for the `sources`. Only `everywhere` must it fill fixed rows.

    Points that cells share are cheaper, but have no derivatives, and no data that jump. Points of
    a cell's own are moved inward also for data in the `fluxes`.
    """
    has_data = any(source.data for source in sources)
    if degree == rules.AT_NODES and not (is_sloped or has_data):
        return on_nodes(space)
    if (space.cell_dim, degree) != (2, 2) or is_sloped:
        return on_cells(space, degree, is_sloped, [*sources, *fluxes])
    return on_edges_of_cells(space, sources) if has_data else on_edges(space, everywhere)


def on_grid(space: Space, noise_at_zero: float) -> Rule:
    """Return the edge-midpoint rule on a rectangle's mesh."""
    box = space.domain
    assert isinstance(box, Box)
    # The factor makes dW's coefficient 1, which saves a multiplication on every edge.
    unit = symbol("dW") if 1e-10 < abs(noise_at_zero) < 1e10 else None
    factor = 2 / noise_at_zero if unit else 1.0
    nodes = box.node_grid(space.points).T
    on_sides = np.setdiff1d(nodes, nodes[1:-1, 1:-1], assume_unique=True)
    free = on_sides[~space.unknowns.is_fixed[on_sides]]
    free_edges = sparse.csr_array((0, space.size))
    if len(free):
        free_edges = _edges(sparse.tril(space.mass, -1) + sparse.triu(space.mass, 1))[free]

    def at_points(nodal: np.ndarray) -> np.ndarray:
        corners = nodal[nodes]
        others = np.stack([corners[1:, :-1], corners[:-1, 1:], corners[:-1, :-1]], axis=2)
        of_squares = (corners[1:, 1:, None] + others).reshape(-1, nodal.shape[1]) / 2
        return np.concatenate([of_squares, _midpoints(nodal, free, free_edges)])

    count, *edges = compressed_rows(free_edges / factor)
    grid = _GridRule(
        lines=nodes.shape[0],
        columns=nodes.shape[1],
        node=indices(nodes),
        weight=float(np.prod(box.spacing)) / 6 / factor,
        sides=structure(count, indices(free), *edges),
    )
    integrands = {"integrand": "3"} | ({"side_integrand": "COUNT"} if len(free) else {})
    source = defines(GRID_EDGES=True, FREE_SIDES=len(free) > 0)
    return Rule(source, grid, integrands, at_points, 0.5, factor, unit, replaces_state=True)


def has_room_for_grid(space: Space) -> bool:
    """Return whether the rank has the whole grid, and room for a line and the free side nodes."""
    box = space.domain
    if not isinstance(box, Box) or box.symmetry or space.comm.size > 1:
        return False
    return space.unknowns.box is not None or min(box.cells) > 3


def on_edges(space: Space, everywhere: bool) -> Rule:
    """Return the edge-midpoint rule on any triangles. Only `everywhere` fills fixed rows."""
    lower = sparse.tril(space.mass, -1).tocoo()
    if not everywhere:
        is_fixed = space.unknowns.is_fixed
        lower.data[is_fixed[lower.row] & is_fixed[lower.col]] = 0
    edges = _edges(lower)
    return Rule(
        source=defines(EDGES=True),
        tables=compressed_rows(edges),
        integrands={"integrand": "COUNT"},
        at_points=lambda nodal: _midpoints(nodal, np.arange(space.size), edges),
        scale=0.5,
    )


def on_edges_of_cells(space: Space, formulas: Sequence[Expr]) -> Rule:
    """Return the edge-midpoint rule for `formulas` with data on the cells.

    Two triangles share their edge's point, unless a coefficient jumps there.
    """
    cells = np.concatenate([np.roll(space.cells, turn, axis=1) for turn in range(3)])
    later, earlier = cells[:, :2].max(axis=1), cells[:, :2].min(axis=1)
    order = np.lexsort((earlier, later))
    cells, later, earlier = cells[order], later[order], earlier[order]
    basis = inward(np.array([0.5, 0.5, 0]))

    is_shared = (later[1:] == later[:-1]) & (earlier[1:] == earlier[:-1])
    points = basis @ space.points[cells]
    coefficients = {it for formula in formulas for it in formula.coefficients()}
    for part in {it for coefficient in coefficients for it in steady_parts(coefficient)}:
        values = part.at(points)
        is_shared &= np.isclose(values[1:], values[:-1], rtol=1e-7, atol=0)
    kept = np.flatnonzero(np.concatenate([[len(cells) > 0], ~is_shared]))
    weights = np.add.reduceat(space.domain.scales(space.points, cells) / 12, kept)
    starts = np.searchsorted(later[kept], np.arange(space.size + 1))
    return Rule(
        source=defines(EDGES=True),
        tables=CompressedRows(space.size, indices(starts), indices(earlier[kept]), weights),
        integrands={"integrand": "COUNT"},
        at_points=lambda nodal: basis @ nodal[cells[kept]],
        scale=0.5,
    )


def _edges(of_mass: sparse.sparray) -> sparse.csr_array:
    """Return the edges' weights. The rule is exact for M, whose entry is a quarter of a weight."""
    edges = sparse.csr_array(2 * of_mass)
    edges.eliminate_zeros()
    edges.sort_indices()
    return edges


def _midpoints(nodal: np.ndarray, rows: np.ndarray, edges: sparse.csr_array) -> np.ndarray:
    return (nodal[rows.repeat(np.diff(edges.indptr))] + nodal[edges.indices]) / 2


def on_nodes(space: Space) -> Rule:
    """Return the nodal rule, which goes with a lumped mass matrix."""
    tables = _Nodes(space.size, space.node_volumes)
    return Rule(defines(AT_NODES=True), tables, {"integrand": "COUNT"}, lambda nodal: nodal)


def on_cells(space: Space, degree: int, with_gradients: bool, formulas: Sequence[Expr]) -> Rule:
    """Return a rule with points of each cell's own, at which the `formulas` are looked up."""
    cells = space.cells[space.cell_order]
    volumes = space.domain.scales(space.points, cells)
    slopes = gradients(space.points[cells]) if with_gradients else None
    basis, weights = rules.rule(space.cell_dim, degree)
    has_corner_points = (space.cell_dim, degree) in ((3, 2), (2, 2))
    inside = inward(basis, plus(*formulas))
    return Rule(
        source=defines(SPACE_DIM=space.dim, CORNER_POINTS=has_corner_points)
        + c_rule(basis, weights),
        tables=_Cells(space.size, len(cells), indices(cells), volumes, slopes),
        integrands={"integrand": "NODES" if has_corner_points else "1"},
        at_points=lambda nodal: (inside @ nodal[cells]).reshape(-1, nodal.shape[1]),
        points_on_a_cell=len(weights),
    )
