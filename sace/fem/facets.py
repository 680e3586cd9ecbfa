"""The facets on the boundary of a mesh, and the boundary condition that holds on each."""

from typing import NamedTuple

import dolfinx
import numpy as np

from sace.model.boundary import Boundary, Side
from sace.model.domain import Box, Domain
from sace.model.mesh import Mesh
from sace.model.meshes.parts import Part
from sace.model.simplices import is_among

PERIODIC = -1


class Facets(NamedTuple):
    """The boundary facets of this rank's cells."""

    numbers: np.ndarray
    """DOLFINx's numbers of the facets."""
    nodes: np.ndarray
    """A row of nodes for each facet, which starts with its corners."""
    condition: np.ndarray
    """Each facet's index in `Boundary.conditions`, or PERIODIC."""


def boundary_facets(V: dolfinx.fem.FunctionSpace, domain: Domain, boundary: Boundary) -> Facets:
    """Find the boundary facets of the mesh of `domain`, with dofs as nodes."""
    topology, dim = V.mesh.topology, domain.cell_dim
    topology.create_connectivity(dim - 1, dim)
    topology.create_connectivity(dim, dim - 1)
    numbers = dolfinx.mesh.exterior_facet_indices(topology)
    to_cells = topology.connectivity(dim - 1, dim)
    cells = to_cells.array[to_cells.offsets[numbers]]
    of_cells = topology.connectivity(dim, dim - 1).array.reshape(-1, dim + 1)[cells]
    closures = np.array(
        [V.dofmap.dof_layout.entity_closure_dofs(dim - 1, i) for i in range(dim + 1)]
    )
    nodes = V.dofmap.list[cells[:, None], closures[np.argmax(of_cells == numbers[:, None], axis=1)]]
    if dim == 1:  # DOLFINx 0.11 takes a vertex between two ranks for an end
        is_end = count_at_dofs(V, V.dofmap.list)[nodes[:, 0]] == 1
        numbers, nodes = numbers[is_end], nodes[is_end]
    conditions = boundary.conditions
    rest = conditions.index(boundary.rest) if boundary.rest else PERIODIC
    condition = np.full(len(numbers), rest)
    for part in filter(None, boundary.joined):
        condition[lie_on(part, V.mesh, domain, numbers)] = PERIODIC
    for named, own in boundary.named:
        condition[lie_on(named, V.mesh, domain, numbers)] = conditions.index(own)
    return Facets(numbers, nodes, condition)


def lie_on(
    part: Side | Part, mesh: dolfinx.mesh.Mesh, domain: Domain, facets: np.ndarray
) -> np.ndarray:
    """Return whether each of DOLFINx's `facets` belongs to the `part`."""
    dim = domain.cell_dim
    corners = dolfinx.mesh.entities_to_geometry(mesh, dim - 1, facets).reshape(len(facets), dim)
    if isinstance(part, Side):
        assert isinstance(domain, Box)
        lines = domain.grid_index(mesh.geometry.x[corners.ravel(), :dim])[part.axis]
        return np.all(lines.reshape(corners.shape) == part.end * domain.cells[part.axis], axis=1)
    assert isinstance(domain, Mesh)
    ids = np.asarray(mesh.geometry.input_global_indices)[corners]
    return is_among(np.sort(ids), domain.facets(part))


def count_at_dofs(V: dolfinx.fem.FunctionSpace, dofs: np.ndarray) -> np.ndarray:
    """Count how often each of this rank's dofs occurs in `dofs`, summed over the ranks."""
    counts = dolfinx.la.vector(V.dofmap.index_map)
    counts.array[:] = np.bincount(dofs.ravel(), minlength=len(counts.array))
    counts.scatter_reverse(dolfinx.la.InsertMode.add)
    counts.scatter_forward()
    return counts.array.copy()
