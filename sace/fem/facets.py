"""The facets on the boundary of a mesh, and the boundary condition that holds on each."""

from typing import NamedTuple

import dolfinx
import numpy as np

from sace.model.boundary import Boundary, Side
from sace.model.domain import Box, Domain, Mesh
from sace.model.meshes.simplices import is_among

PERIODIC = -1


class Facets(NamedTuple):
    """The boundary facets of this rank's cells."""

    numbers: np.ndarray
    """DOLFINx's numbers of the facets."""
    nodes: np.ndarray
    """The corners of the facets, shaped (facet, corner)."""
    condition: np.ndarray
    """Each facet's index in `Boundary.conditions`, or PERIODIC."""


def boundary_facets(
    V: dolfinx.fem.FunctionSpace,
    domain: Domain,
    boundary: Boundary,
    points: np.ndarray,
    ids: np.ndarray,
) -> Facets:
    """Find the boundary facets, with dofs as nodes. `ids` has the input number of each dof."""
    mesh, dim = V.mesh, domain.dim
    mesh.topology.create_connectivity(dim - 1, dim)
    mesh.topology.create_connectivity(dim, dim - 1)
    numbers = dolfinx.mesh.exterior_facet_indices(mesh.topology)
    dof_of_vertex = np.empty(len(mesh.geometry.x), dtype=int)
    dof_of_vertex[mesh.geometry.dofmaps[0]] = V.dofmap.list
    nodes = dof_of_vertex[dolfinx.mesh.entities_to_geometry(mesh, dim - 1, numbers)]
    nodes = nodes.reshape(len(numbers), dim)
    if dim == 1:  # DOLFINx 0.11 takes a vertex between two ranks for an end
        is_end = count_at_dofs(V, V.dofmap.list)[nodes[:, 0]] == 1
        numbers, nodes = numbers[is_end], nodes[is_end]
    conditions = boundary.conditions
    rest = conditions.index(boundary.rest) if boundary.rest else PERIODIC
    condition = np.full(len(numbers), rest)
    for part, named in boundary.named:
        if isinstance(part, Side):
            assert isinstance(domain, Box)
            lines = domain.grid_index(points[nodes.ravel()])[part.axis].reshape(nodes.shape)
            holds = np.all(lines == part.end * domain.cells[part.axis], axis=1)
        else:
            assert isinstance(domain, Mesh)
            holds = is_among(np.sort(ids[nodes]), domain.facets(part))
        condition[holds] = conditions.index(named)
    return Facets(numbers, nodes, condition)


def count_at_dofs(V: dolfinx.fem.FunctionSpace, dofs: np.ndarray) -> np.ndarray:
    """Count how often each of this rank's dofs occurs in `dofs`, summed over the ranks."""
    counts = dolfinx.la.vector(V.dofmap.index_map)
    counts.array[:] = np.bincount(dofs.ravel(), minlength=len(counts.array))
    counts.scatter_reverse(dolfinx.la.InsertMode.add)
    counts.scatter_forward()
    return counts.array.copy()
