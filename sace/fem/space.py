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
from sace.fem.unknowns import find_unknowns, fixed_dofs
from sace.model.domain import Box, Domain, Mesh
from sace.model.tracing import CELLS
from sace.runtime.action import Action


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


def stiffness_term(u: Any, v: Any) -> Any:
    """The integrand of the equation's linear part, −Δu tested with v."""
    return ufl.inner(ufl.grad(u), ufl.grad(v))


class Space:
    """A field is an array with a row for each of this rank's nodes, fixed ones and ghosts included.

    Rows follow DOLFINx's dofs, owned ones first. With `in_lines`, which is for one rank, the
    unknowns come first instead, line by line. No cell is on two ranks.
    """

    def __init__(self, domain: Domain, comm: MPI.Intracomm, in_lines: bool = False) -> None:
        self.domain, self.dim, self.comm = domain, domain.dim, comm
        self.mesh = mesh = _mesh_of(domain, comm)
        self.V = V = dolfinx.fem.functionspace(mesh, ("Lagrange", 1))
        self.owned: int = V.dofmap.index_map.size_local
        self.size: int = self.owned + V.dofmap.index_map.num_ghosts
        self.resources = contextlib.ExitStack()
        """PETSc objects, whose collective destructors must not be left to the garbage collector."""

        vertex_of_dof = np.empty(self.size, dtype=int)
        vertex_of_dof[V.dofmap.list] = mesh.geometry.dofmaps[0]
        dof_points = mesh.geometry.x[vertex_of_dof, : self.dim]
        is_fixed = fixed_dofs(V)
        self.dofs = (
            _line_by_line(domain, dof_points, is_fixed) if in_lines else np.arange(self.size)
        )
        """The DOLFINx dof of each row."""
        self.unknowns = find_unknowns(domain, V, is_fixed, self.dofs)
        self.points: np.ndarray = dof_points[self.dofs]

        row_of_dof = np.argsort(self.dofs).astype(np.int32)
        self.cells: np.ndarray = row_of_dof[V.dofmap.list]
        """The rows of each cell's corners."""
        input_numbers = np.asarray(mesh.geometry.input_global_indices)
        self.ids: np.ndarray = input_numbers[vertex_of_dof[self.dofs]]
        """The number of each node in the input, which is the same under every partition."""

    def close(self) -> None:
        self.resources.close()

    @functools.cached_property
    def mass_form(self) -> ufl.Form:
        return ufl.TrialFunction(self.V) * ufl.TestFunction(self.V) * ufl.dx

    @functools.cached_property
    def stiffness_form(self) -> ufl.Form:
        return stiffness_term(ufl.TrialFunction(self.V), ufl.TestFunction(self.V)) * ufl.dx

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
        """The distributed matrix in DOLFINx's numbering, with `diagonal` in the fixed rows."""
        from dolfinx.fem.petsc import assemble_matrix

        matrix = assemble_matrix(compile_form(form), bcs=self.unknowns.conditions, diag=diagonal)
        self.resources.callback(matrix.destroy)
        matrix.assemble()
        matrix.setOption(matrix.Option.SPD, diagonal > 0)
        return matrix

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
        local = float(np.abs(values).max(initial=0))
        return self.comm.allreduce(np.inf if np.isnan(local) else local, MPI.MAX)


def _line_by_line(domain: Domain, points: np.ndarray, is_fixed: np.ndarray) -> np.ndarray:
    """An order that keeps neighbours close in memory, and depends on the geometry alone."""
    return np.lexsort((*points.T, *domain.grid_index(points), is_fixed))  # the last key leads
