"""The P1 space on a domain's mesh, whole on one rank or spread over several."""

import contextlib
import functools
from typing import Any

from mpi4py import MPI

import basix.ufl
import dolfinx
import numpy as np
import ufl
from scipy import sparse

from sace.fem.jit import compile_form
from sace.model.domain import Box, Domain, Mesh
from sace.model.tracing import CELLS
from sace.runtime.native import Action, indices


def create_mesh(comm: MPI.Intracomm, points: np.ndarray, cells: np.ndarray) -> dolfinx.mesh.Mesh:
    """A DOLFINx mesh from arrays that every rank of `comm` has."""
    dim = points.shape[1]
    element = basix.ufl.element("Lagrange", CELLS[dim], 1, shape=(dim,))
    cells, points = (np.array_split(whole, comm.size)[comm.rank] for whole in (cells, points))
    return dolfinx.mesh.create_mesh(comm, cells, element, points)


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
    """A field is an array with a row for each of this rank's nodes, boundary and ghosts included.

    Rows follow DOLFINx's dofs, owned ones first. In a `batched` space, which lives on one rank,
    the interior nodes come first instead, line by line. No cell is on two ranks.
    """

    def __init__(self, domain: Domain, comm: MPI.Intracomm, batched: bool = False) -> None:
        self.domain, self.dim, self.comm, self.batched = domain, domain.dim, comm, batched
        self.mesh = mesh = _mesh_of(domain, comm)
        self.V = V = dolfinx.fem.functionspace(mesh, ("Lagrange", 1))
        self.owned: int = V.dofmap.index_map.size_local
        self.size: int = self.owned + V.dofmap.index_map.num_ghosts
        self.resources = contextlib.ExitStack()
        """PETSc objects, whose collective destructors must not be left to the garbage collector."""

        boundary = self._boundary_dofs()
        self.bc = dolfinx.fem.dirichletbc(0.0, boundary, V)
        interior = np.ones(self.size, dtype=bool)
        interior[boundary] = False

        cells = V.dofmap.list
        vertex = np.empty(self.size, dtype=int)
        vertex[cells] = mesh.geometry.dofmaps[0]
        points = mesh.geometry.x[vertex, : self.dim]
        self.dofs = _line_by_line(domain, points, interior) if batched else np.arange(self.size)
        """The DOLFINx dof of each row."""
        self.points: np.ndarray = points[self.dofs]
        self.interior: np.ndarray = interior[self.dofs]
        self.cells = indices(np.argsort(self.dofs)[cells]) if batched else cells
        self.ids: np.ndarray = np.asarray(mesh.geometry.input_global_indices)[vertex[self.dofs]]
        """The number of each node in the input, which is the same under every partition."""

    def _boundary_dofs(self) -> np.ndarray:
        if self.dim == 1:  # DOLFINx 0.11 takes a vertex between two ranks for an end
            cells = np.bincount(self.V.dofmap.list.ravel(), minlength=self.size).astype(float)
            return indices(np.flatnonzero(self.update_ghosts(cells, add=True) == 1))
        self.mesh.topology.create_connectivity(self.dim - 1, self.dim)
        facets = dolfinx.mesh.exterior_facet_indices(self.mesh.topology)
        return dolfinx.fem.locate_dofs_topological(self.V, self.dim - 1, facets)

    def close(self) -> None:
        self.resources.close()

    @functools.cached_property
    def mass_form(self) -> ufl.Form:
        return ufl.TrialFunction(self.V) * ufl.TestFunction(self.V) * ufl.dx

    @functools.cached_property
    def stiffness_form(self) -> ufl.Form:
        u, v = ufl.TrialFunction(self.V), ufl.TestFunction(self.V)
        return ufl.inner(ufl.grad(u), ufl.grad(v)) * ufl.dx

    @functools.cached_property
    def mass(self) -> sparse.csr_array:
        """The mass matrix of this rank's cells, without boundary conditions."""
        return self.matrix(self.mass_form)

    @functools.cached_property
    def stiffness(self) -> sparse.csr_array:
        return self.matrix(self.stiffness_form)

    def matrix(self, form: ufl.Form) -> sparse.csr_array:
        matrix = dolfinx.fem.assemble_matrix(compile_form(form)).to_scipy(ghosted=True)
        return sparse.csr_array(matrix[self.dofs][:, self.dofs])

    def petsc_matrix(self, form: ufl.Form, diagonal: float = 1.0) -> Any:
        """The distributed matrix in DOLFINx's numbering, with `diagonal` in the boundary's rows."""
        from dolfinx.fem.petsc import assemble_matrix

        matrix = assemble_matrix(compile_form(form), bcs=[self.bc], diag=diagonal)
        self.resources.callback(matrix.destroy)
        matrix.assemble()
        matrix.setOption(matrix.Option.SPD, diagonal > 0)
        return matrix

    @functools.cached_property
    def _exchange(self) -> Any:
        return dolfinx.la.vector(self.V.dofmap.index_map)

    def update_ghosts(self, values: np.ndarray, add: bool = False) -> np.ndarray:
        """Copy the owners' rows to the ghosts, in place; with `add`, sum over the ranks first."""
        if self.comm.size > 1:
            for column in values.T if values.ndim == 2 else [values]:
                self._exchange.array[:] = column
                if add:
                    self._exchange.scatter_reverse(dolfinx.la.InsertMode.add)
                self._exchange.scatter_forward()
                column[:] = self._exchange.array
        return values

    def bind_reduction(self, values: np.ndarray, op: MPI.Op = MPI.SUM) -> list[Action]:
        """The calls, if any, that combine the ranks' `values` in place."""
        reduce = functools.partial(self.comm.Allreduce, MPI.IN_PLACE, values, op)
        return [reduce] if self.comm.size > 1 else []

    def largest(self, values: np.ndarray) -> float:
        """The largest magnitude on any rank; a NaN counts as infinite."""
        local = float(np.abs(values).max(initial=0))
        return self.comm.allreduce(np.inf if np.isnan(local) else local, MPI.MAX)


def _line_by_line(domain: Domain, points: np.ndarray, interior: np.ndarray) -> np.ndarray:
    """An order that keeps neighbours close in memory, and depends on the geometry alone."""
    return np.lexsort((*points.T, *domain.grid_index(points), ~interior))
