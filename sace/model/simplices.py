"""The geometry and uniform refinement of simplex meshes held as arrays of points and cells.

Refinement is our own so that the nodes' numbers, which checkpoints rely on, owe nothing to ranks.
"""

import itertools
import math
from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

# A cell's children, each vertex given as the midpoint of two of the parent's. In this order
# (Freudenthal's), repeated refinement yields only a few shapes of tetrahedra, so none degenerates.
_CHILDREN = {
    0: ["00"],
    1: ["00 01", "01 11"],
    2: ["00 01 02", "01 11 12", "02 12 22", "01 02 12"],
    3: ["00 01 02 03", "01 11 12 13", "02 12 22 23", "03 13 23 33",
        "01 02 03 13", "01 02 12 13", "02 03 13 23", "02 12 13 23"],
}  # fmt: skip
_AT_ONCE = 1 << 16  # cells


def chunks(count: int) -> list[slice]:
    """Cut a pass over so many cells into pieces, whose work arrays take little memory."""
    return [slice(first, first + _AT_ONCE) for first in range(0, max(count, 1), _AT_ONCE)]


def determinants(points: np.ndarray, cells: np.ndarray) -> np.ndarray:
    found = np.empty(len(cells))
    for some in chunks(len(cells)):
        found[some] = np.linalg.det(points[cells[some, 1:]] - points[cells[some, :1]])
    return found


def scales(points: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """Return each simplex's size over the reference cell's. It may lie in a larger space."""
    if cells.shape[1] == points.shape[1] + 1:
        return np.abs(determinants(points, cells))
    edges = points[cells[:, 1:]] - points[cells[:, :1]]
    if edges.shape[1:] == (2, 3):  # which loses fewer digits on a thin triangle
        return np.linalg.norm(np.cross(edges[:, 0], edges[:, 1]), axis=1)
    return np.sqrt(abs(np.linalg.det(edges @ edges.transpose(0, 2, 1))))


def gradients(corners: np.ndarray) -> np.ndarray:
    """Return the gradients of the barycentric coordinates but the first, as (cell, axis, corner).

    On a surface they are tangential.
    """
    edges = corners[:, 1:] - corners[:, :1]
    if edges.shape[1] == edges.shape[2]:
        return np.ascontiguousarray(np.linalg.inv(edges))
    transposed = edges.transpose(0, 2, 1)
    return transposed @ np.linalg.inv(edges @ transposed)


def barycentric(corners: np.ndarray, points: np.ndarray) -> np.ndarray:
    """The coordinates of each point in its own simplex; `corners` is (point, corner, axis)."""
    edges, offsets = corners[:, 1:] - corners[:, :1], (points - corners[:, 0])[..., None]
    if edges.shape[1] == edges.shape[2]:
        weights = np.linalg.solve(edges.transpose(0, 2, 1), offsets)[..., 0]
    else:
        weights = np.sum(gradients(corners) * offsets, axis=1)
    return np.column_stack([1 - weights.sum(axis=1), weights])


def grouped(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return an order in which equal rows follow each other, and where each group starts."""
    order = np.lexsort(rows.T)
    ordered = rows[order]
    return order, np.flatnonzero(np.r_[True, np.any(ordered[1:] != ordered[:-1], axis=1)])


def distinct(rows: np.ndarray) -> np.ndarray:
    if not len(rows):
        return rows
    order, starts = grouped(rows)
    return rows[order[starts]]


def places_in(table: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Return the index in `table` of each of the `rows`, or −1 if it is missing."""
    if not len(rows):
        return np.zeros(0, int)
    order, starts = grouped(np.vstack([table, rows]))
    first = np.minimum.reduceat(order, starts)
    found = np.empty(len(order), int)
    found[order] = np.where(first < len(table), first, -1).repeat(
        np.diff(starts, append=len(order))
    )
    return found[len(table) :]


def is_among(rows: np.ndarray, table: np.ndarray) -> np.ndarray:
    """Whether each of `rows` is also a row of `table`."""
    return places_in(table, rows) >= 0


def facets_in_turn(cells: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Yield the facets of cells with sorted nodes, in batches that keep equal facets together.

    A batch has the nodes of its facets, their cells, and the corners of those that they lack.
    """
    n, batches = cells.shape[1], min(len(chunks(len(cells))), 16)
    without = np.array([[i for i in range(n) if i != corner] for corner in range(n)])
    batch_of = np.column_stack([(cells[:, i] % batches).astype(np.int8) for i in without[:, 0]])
    for batch in range(batches):
        cell, corner = np.nonzero(batch_of == batch)
        if len(cell):
            yield cells[cell[:, None], without[corner]], cell, corner


def boundary_facets(cells: np.ndarray) -> np.ndarray:
    """The facets that only one cell has, each with its nodes sorted."""
    found = []
    for facets, _, _ in facets_in_turn(np.sort(cells, axis=1)):
        order, starts = grouped(facets)
        found.append(facets[order[starts[np.diff(starts, append=len(order)) == 1]]])
    return distinct(np.concatenate(found))


def _faces(cells: np.ndarray, size: int) -> np.ndarray:
    """Every cell's faces of `size` vertices."""
    corners = list(itertools.combinations(range(cells.shape[1]), size))
    return np.sort(cells, axis=1)[:, corners].reshape(-1, size)


def _count_faces(cells: np.ndarray, size: int) -> int:
    """Count the distinct faces that have `size` vertices."""
    _, starts = grouped(_faces(cells, size))
    return len(starts)


def children(dim: int) -> np.ndarray:
    """Return the two corners of a cell that each corner of each of its children lies between."""
    return np.array([[list(map(int, pair)) for pair in child.split()] for child in _CHILDREN[dim]])


def _children(simplices: np.ndarray, num_nodes: int) -> np.ndarray:
    """Return the children's nodes, each named by the two old nodes around it, in one number."""
    pattern = children(simplices.shape[1] - 1)
    ends = np.sort(simplices[:, pattern], axis=-1).reshape(-1, simplices.shape[1], 2)
    return ends[..., 0] * num_nodes + ends[..., 1]


def refine(points: np.ndarray, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Halve every edge."""
    names, new_cells = np.unique(_children(cells, len(points)), return_inverse=True)
    first, second = np.divmod(names, len(points))
    return (points[first] + points[second]) / 2, new_cells


def midpoints_after(cells: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """Return the numbers that `refine` gives to the midpoints of these pairs of nodes."""
    num_nodes = int(cells.max()) + 1
    names = ends.min(axis=-1) * num_nodes + ends.max(axis=-1)
    return np.searchsorted(np.unique(_children(cells, num_nodes)), names)


def facets_after(cells: np.ndarray, tables: list[np.ndarray], refinements: int) -> list[np.ndarray]:
    """The pieces of each table's facets after refining, in the node numbers that `refine` gives."""
    for _ in range(refinements):
        num_nodes = int(cells.max()) + 1
        names, cells = np.unique(_children(cells, num_nodes), return_inverse=True)
        tables = [np.searchsorted(names, _children(facets, num_nodes)) for facets in tables]
    return [np.sort(facets, axis=1) for facets in tables]


def nodes_after(cells: np.ndarray, refinements: int) -> int:
    """The node count after refining: each face gains the interior points of a lattice."""
    sizes = range(1, cells.shape[1] + 1)
    return sum(_count_faces(cells, n) * math.comb(2**refinements - 1, n - 1) for n in sizes)


def components(pairs: tuple[np.ndarray, np.ndarray], count: int) -> np.ndarray:
    """Number the connected parts of `count` things, which the `pairs` link."""
    links = sparse.coo_array((np.ones(len(pairs[0]), bool), pairs), (count, count))
    return connected_components(links, directed=False)[1]


def lowest_linked(pairs: np.ndarray, count: int) -> np.ndarray:
    """Return for each of `count` nodes the lowest of those that a chain of `pairs` links it to."""
    classes = components((pairs[:, 0], pairs[:, 1]), count)
    _, lowest = np.unique(classes, return_index=True)
    return lowest[classes]
