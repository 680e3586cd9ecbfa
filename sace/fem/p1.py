"""The discretisation by P1 elements, and its space on a DOLFINx mesh.

A discretisation says what the numbers are, and so is part of a job's identity. A back end says how
they are computed, and is not.
"""

import copy
import functools
from dataclasses import dataclass
from typing import ClassVar

from mpi4py import MPI

import dolfinx
import numpy as np
import ufl
from scipy import sparse

from sace.fem.blocks import Blocks
from sace.fem.facets import PERIODIC, Facets, boundary_facets, count_at_dofs, lie_on
from sace.fem.linear_system import LinearSystem
from sace.fem.meshes import mesh_of
from sace.fem.rules import AT_NODES, DEFAULT_DEGREE
from sace.fem.space import Space
from sace.fem.unknowns import Roles, find_roles, find_unknowns
from sace.model import inputs
from sace.model.boundary import ZERO_BOUNDARY, Boundary, parts_called
from sace.model.domain import Domain
from sace.model.expression import ONE, Expr
from sace.model.simplices import barycentric
from sace.runtime.errors import InputError


@dataclass(frozen=True)
class P1:
    """Continuous linear elements, with a quadrature rule for the right-hand side."""

    mass: str
    quadrature_degree: int
    order: ClassVar[int] = 2
    """The power of h in the L2 error of a smooth solution."""

    @classmethod
    def read(cls, mass: object, quadrature_degree: object) -> "P1":
        degree = inputs.integer("scheme.quadrature_degree", quadrature_degree, 2, 20)
        chosen = cls(inputs.choice("scheme.mass", mass, ("consistent", "lumped")), degree)
        if chosen.is_lumped and degree != DEFAULT_DEGREE:
            raise InputError(
                "scheme.quadrature_degree",
                "does not apply to a lumped mass matrix, whose quadrature points are the nodes; "
                "remove it",
            )
        return chosen

    @property
    def is_lumped(self) -> bool:
        return self.mass == "lumped"

    @property
    def rule_degree(self) -> int:
        return AT_NODES if self.is_lumped else self.quadrature_degree

    def describe(self) -> dict[str, object]:
        """Return the discretisation's keys of the [scheme] table."""
        table: dict[str, object] = {"quadrature_degree": self.quadrature_degree}
        return table | ({"mass": self.mass} if self.is_lumped else {})


class MeshSpace(Space):
    """The P1 space whose rows follow DOLFINx's dofs, on one rank or spread over several.

    With `in_lines` they run line by line instead, in the groups that the batches' solvers need.
    """

    def __init__(
        self,
        domain: Domain,
        comm: MPI.Intracomm,
        in_lines: bool = False,
        boundary: Boundary = ZERO_BOUNDARY,
        diffusivity: Expr = ONE,
        is_lumped: bool = False,
    ) -> None:
        super().__init__(domain, comm, boundary, diffusivity, is_lumped)
        self.meshed, self.mesh = domain, mesh_of(domain, comm)
        """The domain whose cells are the elements."""
        self.V = V = dolfinx.fem.functionspace(self.mesh, ("Lagrange", self.degree))
        self.owned = V.dofmap.index_map.size_local
        self.size = self.owned + V.dofmap.index_map.num_ghosts

        points, ids = self._find_nodes()
        facets = boundary_facets(V, domain, boundary)
        roles = find_roles(V, self.domain, boundary, facets, points, ids)

        self.dofs = np.arange(self.size)
        is_repeated = count_at_dofs(V, self.dofs) > 1
        is_repeated |= count_at_dofs(V, facets.nodes[facets.condition == PERIODIC]) > 0
        if in_lines:
            self.dofs = _line_by_line(domain, points, self._groups(roles, is_repeated))
        self.is_repeated = is_repeated[self.dofs]
        """Whether each row's node has further rows, on other ranks or as periodic images."""
        self.points = points[self.dofs]
        self.ids = ids[self.dofs]
        self.elements = np.argsort(self.dofs).astype(np.int32)[V.dofmap.list]
        if self.degree == 1:
            self.cells = self.elements
        self._take_boundary(facets, roles)
        self.blocks = Blocks(self)

    def _find_nodes(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the point and the input number of each dof."""
        vertices, geometry = np.empty(self.size, dtype=int), self.mesh.geometry
        vertices[self.V.dofmap.list] = geometry.dofmaps[0]
        return geometry.x[vertices, : self.dim], np.asarray(geometry.input_global_indices)[vertices]

    def _take_boundary(self, facets: Facets, roles: Roles) -> None:
        self.unknowns = find_unknowns(self.V, self.domain, self.boundary, roles, self.dofs)
        self.facets = facets._replace(nodes=np.argsort(self.dofs).astype(np.int32)[facets.nodes])

    def with_boundary(self, boundary: Boundary) -> "MeshSpace":
        if boundary == self.boundary:
            return self
        other, by_dof = copy.copy(self), np.argsort(self.dofs)
        other.boundary, other._fields = boundary, None
        for name in (*self._OF_THE_OPERATOR, "ds", "_system"):
            vars(other).pop(name, None)
        nodes = self.points[by_dof], self.ids[by_dof]
        facets = boundary_facets(self.V, self.meshed, boundary)
        other._take_boundary(facets, find_roles(self.V, self.domain, boundary, facets, *nodes))
        return other

    def _groups(self, roles: Roles, is_repeated: np.ndarray) -> np.ndarray:
        """Number each dof's group. On one rank, the unknowns come first.

        On several, the owned rows are the fixed ones, the interior and the interface. Of the ghosts
        the fixed ones come last, so that all other rows follow each other.
        """
        if self.comm.size == 1:
            return roles.is_fixed | roles.is_image
        own = np.where(roles.is_fixed, 0, 1 + is_repeated)
        return np.where(np.arange(self.size) < self.owned, own, 3 + roles.is_fixed)

    def locate(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        if self.domain.is_surface:
            return self._locate_nearby(points)
        padded = np.zeros((len(points), 3))
        padded[:, : self.dim] = points
        tree = dolfinx.geometry.bb_tree(self.mesh, self.dim, padding=1e-9 * self.domain.h)
        near = dolfinx.geometry.compute_collisions_points(tree, padded)
        # A candidate is a point with a cell that may hold it. Each point takes the first that does.
        point = np.repeat(np.arange(len(points)), np.diff(near.offsets))
        weights = barycentric(self.points[self.elements[near.array, : self.dim + 1]], points[point])
        inside = np.flatnonzero(weights.min(axis=1) > -1e-10)
        _, first = np.unique(point[inside], return_index=True)
        chosen = inside[first]
        return point[chosen], near.array[chosen], weights[chosen]

    def _locate_nearby(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Take each point near a surface to its nearest one. All ranks search all cells alike."""
        locator = self.domain.locator
        numbers, weights, distances = locator(points)
        own = np.full(self.domain.num_cells, -1)
        own[self.cell_numbers] = np.arange(len(self.cells))
        near = np.flatnonzero((own[numbers] >= 0) & (distances <= locator.radii[numbers] / 2))
        nearest = np.einsum("pk,pkx->px", weights[near], locator.corners[numbers[near]])
        cells = own[numbers[near]]
        return near, cells, barycentric(self.points[self.cells[cells]], nearest)

    def ds_on(self, key: str, part: str, degree: int) -> ufl.Measure:
        is_chosen = self.facets.condition != PERIODIC
        if parts := list(filter(None, parts_called(key, part or "all", self.meshed))):
            on_each = [lie_on(it, self.mesh, self.meshed, self.facets.numbers) for it in parts]
            is_chosen = np.any(on_each, axis=0)
        if not self.comm.allreduce(is_chosen.sum()):
            raise InputError(
                key, "boundary_integral(...) needs a boundary, and the domain has none"
            )
        return self._on_facets(is_chosen, {"quadrature_degree": degree})(1)

    def evaluation(self, points: np.ndarray) -> sparse.csr_array:
        inside, cells, weights = self.locate(points)
        values = self.shape_functions(weights).ravel()
        values[np.abs(values) < 1e-13] = 0
        rows, columns = inside.repeat(self.elements.shape[1]), self.elements[cells].ravel()
        matrix = sparse.csr_array((values, (rows, columns)), shape=(len(points), self.size))
        matrix.eliminate_zeros()
        return matrix

    @functools.cached_property
    def _system(self) -> LinearSystem:
        return LinearSystem(self)

    def make_periodic(self, values: np.ndarray) -> None:
        if self.boundary.is_periodic:
            self._system.make_periodic(values)


def _line_by_line(domain: Domain, points: np.ndarray, group: np.ndarray) -> np.ndarray:
    """Return an order that keeps neighbours close in memory, and depends on the geometry alone."""
    return np.lexsort((*points.T, *domain.grid_index(points), group))  # the last key leads
