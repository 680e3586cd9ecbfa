"""The P1 space on a domain's mesh, whole on one rank or spread over several."""

import contextlib
import copy
import functools
import math
from typing import Any

from mpi4py import MPI

import basix.ufl
import dolfinx
import numpy as np
import ufl
from scipy import sparse

from sace.fem import quadrature
from sace.fem.facets import boundary_facets
from sace.fem.jit import compile_form
from sace.fem.rules import AT_NODES, DIFFUSIVITY_DEGREE, facet_degree, rule
from sace.fem.unknowns import find_roles, find_unknowns
from sace.model.boundary import ZERO_WALLS, Boundary
from sace.model.domain import Box, Domain, Mesh
from sace.model.expression import COORDINATES, ONE, ZERO, Expr
from sace.model.meshes.simplices import determinants
from sace.model.tracing import CELLS, to_ufl
from sace.runtime.action import Action
from sace.runtime.errors import InputError


def create_mesh(comm: MPI.Intracomm, points: np.ndarray, cells: np.ndarray) -> dolfinx.mesh.Mesh:
    """A DOLFINx mesh from arrays that every rank of `comm` has."""
    dim = points.shape[1]
    element = basix.ufl.element("Lagrange", CELLS[dim], 1, shape=(dim,))
    own_cells = np.array_split(cells, comm.size)[comm.rank]
    own_points = np.array_split(points, comm.size)[comm.rank]
    return dolfinx.mesh.create_mesh(comm, own_cells, element, own_points)


def _mesh_of(domain: Domain, comm: MPI.Intracomm) -> dolfinx.mesh.Mesh:
    if isinstance(domain, Mesh):
        return create_mesh(comm, *domain.arrays())
    assert isinstance(domain, Box)
    corners = np.array([domain.origin, domain.origin + domain.size])
    unshared = dolfinx.mesh.GhostMode.none
    if domain.dim == 1:
        return dolfinx.mesh.create_interval(comm, *domain.cells, corners[:, 0], ghost_mode=unshared)
    create = dolfinx.mesh.create_rectangle if domain.dim == 2 else dolfinx.mesh.create_box
    return create(comm, corners, domain.cells, ghost_mode=unshared)


class Space:
    """A field is an array with a row for each of this rank's nodes, whatever its role.

    Rows follow DOLFINx's dofs, owned ones first. With `in_lines`, which is for one rank, the
    unknowns come first instead, line by line. No cell is on two ranks. With `is_lumped`, steps
    integrate at the nodes, in cells and on walls. Norms and observables stay exact.
    """

    is_grid = False
    """Whether it is a `GridSpace`, whose rows are the nodes of a box in input order."""
    _OF_THE_OPERATOR: tuple[str, ...] = ("_cell_diffusivity", "stiffness_form", "stiffness")

    def __init__(
        self,
        domain: Domain,
        comm: MPI.Intracomm,
        in_lines: bool = False,
        boundary: Boundary = ZERO_WALLS,
        diffusivity: Expr = ONE,
        is_lumped: bool = False,
    ) -> None:
        self.domain, self.dim, self.comm = domain, domain.dim, comm
        self.boundary, self.diffusivity, self.is_lumped = boundary, diffusivity, is_lumped
        self.facet_degree = facet_degree(is_lumped)
        self.mesh = mesh = _mesh_of(domain, comm)
        self.V = V = dolfinx.fem.functionspace(mesh, ("Lagrange", 1))
        self.owned: int = V.dofmap.index_map.size_local
        self.size: int = self.owned + V.dofmap.index_map.num_ghosts
        self.resources = contextlib.ExitStack()
        """PETSc objects, whose collective destructors must not be left to the garbage collector."""

        vertex_of_dof = np.empty(self.size, dtype=int)
        vertex_of_dof[V.dofmap.list] = mesh.geometry.dofmaps[0]
        points = mesh.geometry.x[vertex_of_dof, : self.dim]
        ids = np.asarray(mesh.geometry.input_global_indices)[vertex_of_dof]
        facets = boundary_facets(V, domain, boundary, points, ids)
        roles = find_roles(V, domain, boundary, facets, points, ids)

        self.dofs = np.arange(self.size)
        """The DOLFINx dof of each row."""
        if in_lines:
            self.dofs = _line_by_line(domain, points, roles.is_fixed | roles.is_image)
        self.unknowns = find_unknowns(V, domain, boundary, roles, self.dofs)
        self.points: np.ndarray = points[self.dofs]
        self.ids: np.ndarray = ids[self.dofs]
        """The number of each node in the input, which is the same under every partition."""
        row_of_dof = np.argsort(self.dofs).astype(np.int32)
        self.cells: np.ndarray = row_of_dof[V.dofmap.list]
        """The rows of each cell's corners."""
        self.facets = facets._replace(nodes=row_of_dof[facets.nodes])

    def with_diffusivity(self, diffusivity: Expr) -> "Space":
        """The same space, under another operator."""
        if diffusivity == self.diffusivity:
            return self
        return self._under(diffusivity, self.boundary)

    def with_laplacian(self) -> "Space":
        """The same space under −Δ, on whose walls the same functions meet the conditions."""
        if self.diffusivity == ONE:
            return self
        return self._under(ONE, self.boundary.divided_by(self.diffusivity))

    def _under(self, diffusivity: Expr, boundary: Boundary) -> "Space":
        other = copy.copy(self)
        other.diffusivity, other.boundary = diffusivity, boundary
        for name in self._OF_THE_OPERATOR:
            vars(other).pop(name, None)
        return other

    def close(self) -> None:
        self.resources.close()

    # A run needs no more of the mesh than these methods give, so a grid does without one.

    def points_at(self, rows: np.ndarray) -> np.ndarray:
        return self.points[rows]

    def at_nodes(self, formula: Expr) -> np.ndarray:
        """The values of a formula in x, y and z."""
        return formula.at(self.points)

    def load_of(self, formula: Expr, degree: int) -> np.ndarray:
        """Its integrals against the basis over this rank's cells, at u = 1 and t = 0."""
        return quadrature.load(self, quadrature.at_points(formula), degree)[:, 0]

    def times_mass(self, values: np.ndarray) -> np.ndarray:
        return self.mass @ values

    def times_step_matrix(self, duration: float, columns: sparse.csr_array) -> sparse.csr_array:
        """(M + `duration` K) `columns`, which are 0 but near the walls."""
        return (self.step_mass + duration * self.stiffness) @ columns

    @property
    def cell_numbers(self) -> np.ndarray:
        """The number of each of the `cells` in the input."""
        return np.asarray(self.mesh.topology.original_cell_index)

    def on_cells(self, values: np.ndarray) -> dolfinx.fem.Function:
        """The function that has one of the `values` on each of the `cells`."""
        function = dolfinx.fem.Function(dolfinx.fem.functionspace(self.mesh, ("DG", 0)))
        function.x.array[function.function_space.dofmap.list[:, 0]] = values
        return function

    @functools.cached_property
    def mass_form(self) -> ufl.Form:
        return ufl.TrialFunction(self.V) * ufl.TestFunction(self.V) * ufl.dx

    @functools.cached_property
    def step_mass_form(self) -> ufl.Form:
        """The M of a step's M + τK."""
        if not self.is_lumped:
            return self.mass_form
        return ufl.TrialFunction(self.V) * ufl.TestFunction(self.V) * self.dx(AT_NODES)

    def dx(self, degree: int) -> ufl.Measure:
        """With the same rule as the batched kernels."""
        basis, weights = rule(self.dim, degree)
        points = {"quadrature_points": basis[:, 1:].copy(), "quadrature_weights": weights}
        return ufl.Measure("dx", self.mesh, metadata={"quadrature_rule": "custom", **points})

    @functools.cached_property
    def stiffness_form(self) -> ufl.Form:
        return self.operator(ufl.TrialFunction(self.V), ufl.TestFunction(self.V))

    def operator(self, u: Any, v: Any) -> ufl.Form:
        """The equation's linear part, −∇·(κ ∇u) with the Robin walls, tested with v."""
        given = self.diffusivity
        diffusivity = self.in_ufl(given) if given.is_number else self._cell_diffusivity
        form = diffusivity * ufl.inner(ufl.grad(u), ufl.grad(v)) * ufl.dx
        for number, wall in enumerate(self.boundary.walls):
            if wall.robin != ZERO:
                form += self.in_ufl(wall.robin) * u * v * self.ds(number)
        return form

    def in_ufl(self, formula: Expr, **symbols: Any) -> Any:
        """A formula in x, y, z and the other `symbols`. One compiled form serves all numbers."""
        place = dict(zip(COORDINATES, ufl.SpatialCoordinate(self.mesh), strict=False))
        return to_ufl(formula, place | symbols, functools.partial(dolfinx.fem.Constant, self.mesh))

    @functools.cached_property
    def ds(self) -> ufl.Measure:
        """On the boundary. ``ds(i)`` is on the wall ``boundary.walls[i]``."""
        numbers, _, wall = self.facets
        tags = dolfinx.mesh.meshtags(self.mesh, self.dim - 1, numbers, wall.astype(np.int32))
        metadata: dict[str, object] = {"quadrature_degree": self.facet_degree}
        if self.is_lumped and self.dim > 1:
            metadata["quadrature_rule"] = "vertex"
        return ufl.Measure("ds", self.mesh, subdomain_data=tags, metadata=metadata)

    @functools.cached_property
    def _cell_diffusivity(self) -> dolfinx.fem.Function:
        """κ's mean on each cell, which is all that P1 gradients see of it.

        The rule's points lie inside the cells, so κ may jump from one cell to the next.
        """
        basis, weights = rule(self.dim, DIFFUSIVITY_DEGREE)
        corners = self.points[self.cells]
        means, is_positive = np.zeros(len(corners)), True
        for point, weight in zip(basis, weights / weights.sum(), strict=True):
            values = self.diffusivity.at(point @ corners)
            is_positive &= bool(np.all(np.isfinite(values) & (values > 0)))
            means += weight * values
        if not self.comm.allreduce(is_positive, MPI.LAND):
            raise InputError("equation.diffusivity", "must be positive and finite in every cell")
        return self.on_cells(means)

    @functools.cached_property
    def mass(self) -> sparse.csr_array:
        """The mass matrix of this rank's cells, without boundary conditions."""
        return self.matrix(self.mass_form)

    @functools.cached_property
    def node_volumes(self) -> np.ndarray:
        """The integral of each basis function over this rank's cells."""
        corners = self.dim + 1
        per_corner = np.abs(determinants(self.points, self.cells)) / math.factorial(corners)
        return np.bincount(self.cells.ravel(), per_corner.repeat(corners), self.size)

    @functools.cached_property
    def step_mass(self) -> sparse.csr_array:
        return sparse.diags_array(self.node_volumes, format="csr") if self.is_lumped else self.mass

    @functools.cached_property
    def stiffness(self) -> sparse.csr_array:
        return self.matrix(self.stiffness_form)

    def matrix(self, form: ufl.Form) -> sparse.csr_array:
        matrix = dolfinx.fem.assemble_matrix(compile_form(form)).to_scipy(ghosted=True)
        return sparse.csr_array(matrix[self.dofs][:, self.dofs])

    @functools.cached_property
    def _exchange(self) -> Any:
        return dolfinx.la.vector(self.V.dofmap.index_map)

    def update_ghosts(self, values: np.ndarray, add: bool = False) -> np.ndarray:
        """Copy the owners' rows to the ghosts, in place; with `add`, sum over the ranks first."""
        if self.comm.size == 1:
            return values
        columns = values.T if values.ndim == 2 else [values]
        for column in columns:
            self._exchange.array[:] = column
            if add:
                self._exchange.scatter_reverse(dolfinx.la.InsertMode.add)
            self._exchange.scatter_forward()
            column[:] = self._exchange.array
        return values

    def bind_reduction(self, values: np.ndarray, op: MPI.Op = MPI.SUM) -> list[Action]:
        """The calls, if any, that combine the ranks' `values` in place."""
        if self.comm.size == 1:
            return []
        return [functools.partial(self.comm.Allreduce, MPI.IN_PLACE, values, op)]

    def largest(self, values: np.ndarray) -> float:
        """The largest magnitude on any rank; a NaN counts as infinite."""
        local = float(np.maximum(values.max(initial=0), 0 - values.min(initial=0)))
        return self.comm.allreduce(np.inf if np.isnan(local) else local, MPI.MAX)


def _line_by_line(domain: Domain, points: np.ndarray, is_last: np.ndarray) -> np.ndarray:
    """An order that keeps neighbours close in memory, and depends on the geometry alone."""
    return np.lexsort((*points.T, *domain.grid_index(points), is_last))  # the last key leads
