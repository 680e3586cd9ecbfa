"""Meshes that are given in Python: as arrays, or by DOLFINx."""

from typing import Any

import numpy as np

from sace.model.meshes import cells
from sace.model.meshes.cells import Block, RawMesh, refuse, shape_named

_GOING_ROUND = {
    cells.QUADRILATERAL: [0, 1, 3, 2],
    cells.PYRAMID: [0, 1, 3, 2, 4],
    cells.HEXAHEDRON: [0, 1, 3, 2, 4, 5, 7, 6],
}
"""DOLFINx numbers the corners of a square line by line."""


def from_arrays(points: Any, simplices: Any) -> RawMesh:
    try:
        points, nodes = np.asarray(points, float), np.asarray(simplices)
    except (TypeError, ValueError):
        refuse("expected (points, cells) as two tables of numbers")
    if points.ndim not in (1, 2) or nodes.ndim != 2 or nodes.shape[1] - 1 not in cells.SIMPLICES:
        refuse("expected (points, cells), with 2, 3 or 4 nodes for each of the simplices")
    return RawMesh(points, [Block(cells.SIMPLICES[nodes.shape[1] - 1], nodes)])


def from_dolfinx(mesh: Any) -> RawMesh:
    """The whole mesh in its input numbering, which no partition affects."""
    topology, geometry = mesh.topology, mesh.geometry
    owned = topology.index_map(topology.dim).size_local
    ids, local = np.asarray(geometry.input_global_indices), geometry.dofmaps[0][:owned]
    piece = (ids, geometry.x, np.asarray(topology.original_cell_index[:owned]), ids[local])
    ids, x, order, nodes = map(np.concatenate, zip(*mesh.comm.allgather(piece), strict=True))
    points = np.zeros((ids.max() + 1, 3))
    points[ids] = x
    shape, nodes = shape_named(topology.cell_type.name, nodes.shape[1]), nodes[np.argsort(order)]
    if shape in _GOING_ROUND:
        nodes[:, : shape.corners] = nodes[:, _GOING_ROUND[shape]]
    return RawMesh(points, [Block(shape, nodes)])
