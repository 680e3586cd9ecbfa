"""Meshes that are given in Python: as arrays, or by DOLFINx."""

from typing import Any

import numpy as np

from sace.model import inputs
from sace.model.meshes import cells
from sace.model.meshes.cells import Block, Group, RawMesh, refuse, shape_named
from sace.model.meshes.groups import is_whole, labelled
from sace.model.meshes.parts import refuse_parts
from sace.runtime.errors import InputError

_GOING_ROUND = {
    cells.QUADRILATERAL: [0, 1, 3, 2],
    cells.PYRAMID: [0, 1, 3, 2, 4],
    cells.HEXAHEDRON: [0, 1, 3, 2, 4, 5, 7, 6],
}
"""DOLFINx numbers the corners of a square line by line."""
_FACETS = {
    "interval": cells.POINT,
    "triangle": cells.INTERVAL,
    "quadrilateral": cells.INTERVAL,
    "tetrahedron": cells.TRIANGLE,
    "hexahedron": cells.QUADRILATERAL,
}


def read(source: Any) -> RawMesh:
    if hasattr(source, "topology"):
        return from_dolfinx(source)
    if hasattr(source, "physical_groups"):
        return from_mesh_data(source)
    return from_arrays(*inputs.listed("domain.mesh", source, 2))


def from_arrays(points: Any, simplices: Any) -> RawMesh:
    try:
        points, nodes = np.asarray(points, float), np.asarray(simplices)
    except (TypeError, ValueError):
        refuse("expected (points, cells) as two tables of numbers")
    if points.ndim not in (1, 2) or nodes.ndim != 2 or nodes.shape[1] - 1 not in cells.SIMPLICES:
        refuse("expected (points, cells), with 2, 3 or 4 nodes for each of the simplices")
    return RawMesh(points, [Block(cells.SIMPLICES[nodes.shape[1] - 1], nodes)])


def _nodes_of_own_cells(mesh: Any) -> np.ndarray:
    owned = mesh.topology.index_map(mesh.topology.dim).size_local
    return np.asarray(mesh.geometry.input_global_indices)[mesh.geometry.dofmaps[0][:owned]]


def cell_order(mesh: Any) -> np.ndarray:
    """Return the order, the same for any partition, of the cells that the ranks own in turn."""
    nodes = _nodes_of_own_cells(mesh)
    try:
        keys = np.asarray(mesh.topology.original_cell_index[: len(nodes)])[:, None]
    except RuntimeError:  # a submesh has input numbers for its nodes alone
        keys = np.sort(nodes, axis=1)
    return np.lexsort(np.concatenate(mesh.comm.allgather(keys)).T)


def from_dolfinx(mesh: Any) -> RawMesh:
    """The whole mesh in its input numbering, which no partition affects."""
    geometry = mesh.geometry
    piece = (np.asarray(geometry.input_global_indices), geometry.x, _nodes_of_own_cells(mesh))
    ids, x, nodes = map(np.concatenate, zip(*mesh.comm.allgather(piece), strict=True))
    points = np.zeros((ids.max() + 1, 3))
    points[ids] = x
    shape = shape_named(mesh.topology.cell_type.name, nodes.shape[1])
    nodes = nodes[cell_order(mesh)]
    if shape in _GOING_ROUND:
        nodes[:, : shape.corners] = nodes[:, _GOING_ROUND[shape]]
    return RawMesh(points, [Block(shape, nodes)])


def from_mesh_data(data: Any) -> RawMesh:
    """Read what DOLFINx's Gmsh reader returns: a mesh, tags for each dimension, and names."""
    groups = [] if data.facet_tags is None else from_facet_tags(data.mesh, data.facet_tags)
    if data.cell_tags is not None:
        groups += from_cell_tags(data.mesh, data.cell_tags)
    for tags in (data.ridge_tags, data.peak_tags):
        if tags is not None:
            numbers = np.unique(np.concatenate(data.mesh.comm.allgather(np.unique(tags.values))))
            groups += [Group(None, int(number), tags.dim, []) for number in numbers]
    names = {(dim, tag): name for name, (dim, tag) in data.physical_groups.items() if name}
    named = [group._replace(name=names.get((group.dim, group.number))) for group in groups]
    return from_dolfinx(data.mesh)._replace(groups=named)


def from_cell_tags(source: Any, tags: Any) -> list[Group]:
    """The cells of every rank for each value of DOLFINx's MeshTags, in the input numbering."""
    mesh = getattr(source, "mesh", source)
    topology = getattr(mesh, "topology", None)
    if topology is None or tags.topology is not topology._cpp_object or tags.dim != topology.dim:
        reason = "expected MeshTags of the cells of the DOLFINx mesh that is the source"
        raise InputError("domain.cell_tags", reason)
    nodes = np.asarray(mesh.geometry.input_global_indices)[mesh.geometry.dofmaps[0][tags.indices]]
    nodes, values = map(
        np.concatenate, zip(*mesh.comm.allgather((nodes, tags.values)), strict=True)
    )
    if not is_whole(values):
        raise InputError("domain.cell_tags", "the MeshTags have values that are not whole numbers")
    return labelled([Block(shape_named(topology.cell_type.name, nodes.shape[1]), nodes)], [values])


def from_facet_tags(source: Any, tags: Any) -> list[Group]:
    """The facets of every rank for each value of DOLFINx's MeshTags, in the input numbering."""
    mesh = getattr(source, "mesh", source)
    if not hasattr(mesh, "topology"):
        refuse_parts(
            "MeshTags need their DOLFINx mesh as the source; pass that mesh, or give the parts as "
            "a dict"
        )
    topology, dim = mesh.topology, mesh.topology.dim
    if tags.topology is not topology._cpp_object:
        refuse_parts("the MeshTags belong to another mesh; give the one that they were made on")
    if tags.dim != dim - 1:
        refuse_parts(f"the MeshTags have dimension {tags.dim}; tag facets, of dimension {dim - 1}")
    shape = _FACETS.get(topology.cell_type.name)
    if shape is None:
        refuse_parts("DOLFINx cannot tag facets of two shapes; give a dict of functions of x")

    from dolfinx.mesh import entities_to_geometry  # slow to import, and files need none

    topology.create_connectivity(dim - 1, dim)
    topology.create_connectivity(dim, dim - 1)
    facets = topology.index_map(dim - 1)
    exists = (tags.indices >= 0) & (tags.indices < facets.size_local + facets.num_ghosts)
    local = entities_to_geometry(mesh, dim - 1, tags.indices[exists])[:, : shape.corners]
    # Ghosts count too, since a facet may be tagged only on a rank that does not own it.
    piece = (np.asarray(mesh.geometry.input_global_indices)[local], tags.values, exists)
    nodes, values, exists = map(np.concatenate, zip(*mesh.comm.allgather(piece), strict=True))
    if not exists.all():
        refuse_parts("the MeshTags mark a facet that does not exist; use each rank's local indices")
    if not is_whole(values):
        refuse_parts(
            "the MeshTags have values that are not whole numbers; number the parts with integers"
        )
    return labelled([Block(shape, nodes)], [values])
