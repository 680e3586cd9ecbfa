"""Which nodes are unknowns: the one place where the boundary's conditions sort the mesh's nodes.

A node with a Dirichlet condition is fixed. One on a periodic side may be an image: it repeats its
source on the opposite side. All others are unknowns. Fields have a row for each of the three
kinds, so whatever only reads a field need not tell them apart.
"""

from dataclasses import dataclass
from typing import NamedTuple

import dolfinx
import numpy as np
from scipy import sparse

from sace.fem.facets import Facets, count_at_dofs
from sace.model.boundary import Boundary
from sace.model.domain import Box, Domain
from sace.model.geometry import source_numbers
from sace.model.meshes.cells import rows_of
from sace.runtime.errors import InputError


class Roles(NamedTuple):
    """Which of this rank's dofs are fixed, and which are periodic images."""

    dirichlet_rows: dict[int, np.ndarray]
    """For each Dirichlet condition, by its place in `Boundary.conditions`: the dofs it fixes."""
    is_fixed: np.ndarray
    is_image: np.ndarray
    source_ids: np.ndarray


def find_roles(
    V: dolfinx.fem.FunctionSpace,
    domain: Domain,
    boundary: Boundary,
    facets: Facets,
    points: np.ndarray,
    ids: np.ndarray,
) -> Roles:
    """Find the role of each dof, given its point and its number among the nodes of `domain`."""
    dirichlet_rows, is_fixed = {}, np.zeros(len(ids), dtype=bool)
    for number, condition in enumerate(boundary.conditions):
        if condition.is_dirichlet:
            dirichlet_rows[number] = count_at_dofs(V, facets.nodes[facets.condition == number]) > 0
            is_fixed |= dirichlet_rows[number]
    source_ids = source_numbers(domain, boundary, points, ids) if boundary.is_periodic else ids
    return Roles(dirichlet_rows, is_fixed, (source_ids != ids) & ~is_fixed, source_ids)


@dataclass
class Unknowns:
    """The rows of a space, sorted into unknowns, fixed nodes and periodic images."""

    is_fixed: np.ndarray
    is_image: np.ndarray
    source_ids: np.ndarray
    """The input number of the node that each row repeats, which for most is their own."""
    dirichlet_rows: dict[int, np.ndarray]
    """The rows that each Dirichlet condition fixes, by its index in `Boundary.conditions`."""
    rows: np.ndarray
    """The rows of the unknowns, ghosts included."""
    count: int
    """The number of unknowns on all ranks."""
    bcs: list[dolfinx.fem.DirichletBC]
    """The fixed rows, as DOLFINx's matrices take them."""
    box: Box | None
    """The box whose inner nodes are just the unknowns, if there is one."""

    def expansion(self, ids: np.ndarray | None = None) -> sparse.csr_array:
        """The matrix from the unknowns with the input numbers `ids` to rows; 0 in fixed rows.

        On one rank the default will do: the unknowns in the order of their rows.
        """
        ids = self.source_ids[self.rows] if ids is None else ids
        free = np.flatnonzero(~self.is_fixed)
        columns = rows_of(ids, self.source_ids[free])
        shape = (len(self.is_fixed), len(ids))
        return sparse.csr_array((np.ones(len(free)), (free, columns)), shape)

    def among(self, matrix: sparse.csr_array) -> sparse.csr_array:
        """Return `matrix` restricted to the unknowns, on one rank."""
        if not self.is_image.any():
            return matrix[self.rows][:, self.rows]
        expansion = self.expansion()
        return sparse.csr_array(expansion.T @ matrix @ expansion)

    def in_free_rows(self, matrix: sparse.csr_array) -> sparse.csr_array:
        """Return `matrix` with its fixed rows emptied."""
        return sparse.csr_array(sparse.diags_array((~self.is_fixed).astype(float)) @ matrix)

    def constrain(self, values: np.ndarray) -> np.ndarray:
        """Set the fixed rows of a field to 0, in place."""
        values[self.is_fixed] = 0
        return values


def find_unknowns(
    V: dolfinx.fem.FunctionSpace, domain: Domain, boundary: Boundary, roles: Roles, dofs: np.ndarray
) -> Unknowns:
    """Find the unknowns of a space whose rows hold the `dofs` of `V`."""
    is_fixed, is_image = roles.is_fixed[dofs], roles.is_image[dofs]
    rows = np.flatnonzero(~is_fixed & ~is_image)
    count = V.mesh.comm.allreduce(int(np.count_nonzero(rows < V.dofmap.index_map.size_local)))
    if not count:
        reason = (
            "the mesh has no interior node, so the Dirichlet conditions fix every value; use "
            "smaller cells"
        )
        raise InputError("domain.mesh", reason)
    fixed = np.flatnonzero(roles.is_fixed).astype(np.int32)
    return Unknowns(
        is_fixed=is_fixed,
        is_image=is_image,
        source_ids=roles.source_ids[dofs],
        dirichlet_rows={
            condition: np.flatnonzero(holds[dofs])
            for condition, holds in roles.dirichlet_rows.items()
        },
        rows=rows,
        count=count,
        bcs=[dolfinx.fem.dirichletbc(0.0, fixed, V)],
        box=domain if isinstance(domain, Box) and boundary.is_fixed else None,
    )
