"""Which nodes are unknowns: the one place where the boundary condition meets the mesh.

Every wall has u = 0, so the nodes on it are fixed and all others are free.
"""

from dataclasses import dataclass

import dolfinx
import numpy as np
from scipy import sparse

from sace.model.domain import Box, Domain


@dataclass(frozen=True)
class Unknowns:
    """Sorts the rows of a space into free ones, which a step solves for, and fixed ones."""

    is_fixed: np.ndarray
    """For each of this rank's rows."""
    rows: np.ndarray
    """The free rows, ghosts included."""
    owned_rows: np.ndarray
    """The free rows that this rank solves for."""
    count: int
    """The number of unknowns on all ranks."""
    conditions: list[dolfinx.fem.DirichletBC]
    """The fixed values, as DOLFINx takes them."""
    box: Box | None
    """The box whose inner nodes are just the unknowns, if there is one.

    Closed forms and kernels for grids rely on that, and so ask here and not the domain.
    """

    def among(self, matrix: sparse.csr_array) -> sparse.csr_array:
        """The part of `matrix` that couples unknowns."""
        return matrix[self.rows][:, self.rows]

    def constrain(self, values: np.ndarray) -> np.ndarray:
        """Give the fixed rows of a field their values, in place."""
        values[self.is_fixed] = 0
        return values


def find_unknowns(
    domain: Domain, V: dolfinx.fem.FunctionSpace, is_fixed_dof: np.ndarray, dofs: np.ndarray
) -> Unknowns:
    """For a space whose rows hold the `dofs` of `V`. `is_fixed_dof` is from `fixed_dofs`."""
    is_fixed = is_fixed_dof[dofs]
    rows = np.flatnonzero(~is_fixed)
    owned_rows = rows[rows < V.dofmap.index_map.size_local]
    fixed = np.flatnonzero(is_fixed_dof).astype(np.int32)
    return Unknowns(
        is_fixed=is_fixed,
        rows=rows,
        owned_rows=owned_rows,
        count=V.mesh.comm.allreduce(len(owned_rows)),
        conditions=[dolfinx.fem.dirichletbc(0.0, fixed, V)],
        box=box_of_unknowns(domain),
    )


def box_of_unknowns(domain: Domain) -> Box | None:
    """`Unknowns.box`, which estimates of cost need before there is a mesh."""
    return domain if isinstance(domain, Box) else None


def fixed_dofs(V: dolfinx.fem.FunctionSpace) -> np.ndarray:
    """For each of this rank's dofs, whether its value is given."""
    topology = V.mesh.topology
    if topology.dim == 1:  # DOLFINx 0.11 takes a vertex between two ranks for an end
        return _cells_at_dofs(V) == 1
    topology.create_connectivity(topology.dim - 1, topology.dim)
    walls = dolfinx.mesh.exterior_facet_indices(topology)
    index_map = V.dofmap.index_map
    is_fixed = np.zeros(index_map.size_local + index_map.num_ghosts, dtype=bool)
    is_fixed[dolfinx.fem.locate_dofs_topological(V, topology.dim - 1, walls)] = True
    return is_fixed


def _cells_at_dofs(V: dolfinx.fem.FunctionSpace) -> np.ndarray:
    """How many cells, on any rank, meet at each dof."""
    counts = dolfinx.la.vector(V.dofmap.index_map)
    counts.array[:] = np.bincount(V.dofmap.list.ravel(), minlength=len(counts.array))
    counts.scatter_reverse(dolfinx.la.InsertMode.add)
    counts.scatter_forward()
    return counts.array.copy()
