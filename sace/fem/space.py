"""A discretisation on one mesh: its rows, its integrals, its matrices and its values at points."""

import contextlib
import copy
import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from mpi4py import MPI

import dolfinx
import numpy as np
import ufl
from scipy import sparse

from sace.fem import quadrature
from sace.fem.blocks import Blocks
from sace.fem.facets import Facets
from sace.fem.fields import Fields
from sace.fem.jit import compile_form
from sace.fem.links import Links
from sace.fem.rules import AT_NODES, DIFFUSIVITY_DEGREE, facet_degree, rule
from sace.fem.unknowns import Unknowns
from sace.model.boundary import Boundary
from sace.model.data import inward
from sace.model.domain import Box, Domain
from sace.model.expression import COORDINATES, ONE, ZERO, Expr
from sace.model.tracing import to_ufl
from sace.runtime.action import Action
from sace.runtime.errors import InputError


@dataclass(frozen=True)
class Weighted:
    """A measure with the weight of a symmetry. Multiply by it, and call it, as any other."""

    weight: Any
    measure: ufl.Measure

    def __rmul__(self, integrand: Any) -> ufl.Form:
        return self.weight * integrand * self.measure

    def __call__(self, part: int) -> "Weighted":
        return Weighted(self.weight, self.measure(part))


class Space:
    """A space whose fields are arrays with a row for each of this rank's nodes, of any role.

    A subclass supplies the attributes below. No cell is on two ranks. With `is_lumped`, time steps
    integrate at the nodes, in cells and on the boundary. Norms and observables stay exact.

    Under a symmetry, P1 takes the mean of the weight on each cell. That keeps the order 2, and all
    kernels then need only other volumes for the cells.
    """

    mesh: dolfinx.mesh.Mesh
    V: dolfinx.fem.FunctionSpace
    size: int
    """The number of rows, of which the first `owned` belong to this rank."""
    owned: int
    dofs: np.ndarray
    """The DOLFINx dof of each row."""
    points: np.ndarray
    ids: np.ndarray
    """The number of each node in the input, which is the same under every partition."""
    cells: np.ndarray
    """The rows of each cell's corners."""
    degree = 1
    pointwise_weight = ONE
    """The part of a symmetry's weight that `element_scales` lacks."""
    facets: Facets
    unknowns: Unknowns
    blocks: Blocks
    samples_at_once = 8
    """Random initial conditions are drawn for this many samples at a time."""
    _fields: Fields | None = None
    _OF_THE_OPERATOR: tuple[str, ...] = ("kappa", "stiffness_form", "stiffness")

    def __init__(
        self,
        domain: Domain,
        comm: MPI.Intracomm,
        boundary: Boundary,
        diffusivity: Expr,
        is_lumped: bool,
    ) -> None:
        self.domain, self.dim, self.comm = domain, domain.dim, comm
        self.cell_dim, self._data = domain.cell_dim, dict[Expr, dolfinx.fem.Function]()
        self.boundary, self.diffusivity, self.is_lumped = boundary, diffusivity, is_lumped
        self.facet_degree = facet_degree(is_lumped)
        self.resources = contextlib.ExitStack()
        """PETSc objects, whose collective destructors must not be left to the garbage collector."""

    @property
    def fields(self) -> Fields:
        """The fields of a state on this mesh. Unless a system has set them, there is just u."""
        return self._fields or Fields({"u": self}, ("u",))

    @property
    def is_plain_box(self) -> bool:
        """Whether the cells are those of a box, and all alike, as closed forms need."""
        return isinstance(self.domain, Box) and self.degree == 1 and not self.domain.symmetry

    @functools.cached_property
    def elements(self) -> np.ndarray:
        """The rows of each element's nodes, which start with its corners."""
        return self.cells

    def shape_functions(self, weights: np.ndarray) -> np.ndarray:
        """Return an element's basis functions at the points with these barycentric `weights`."""
        return weights

    def element_scales(self, corners: np.ndarray) -> np.ndarray:
        """Return the measures of elements with these `corners`, over that of the reference cell."""
        return self.domain.scales(self.points, corners)

    def with_fields(self, spaces: dict[str, "Space"], evolving: tuple[str, ...]) -> "Space":
        """Return the space for the states of a system, whose fields have these `spaces`."""
        other = copy.copy(self)
        other._fields = Fields(spaces, evolving)
        return other

    def with_boundary(self, boundary: Boundary) -> "Space":
        """Return a space with the same rows, under other conditions with the same periodic axes."""
        raise NotImplementedError

    def with_diffusivity(self, diffusivity: Expr) -> "Space":
        """Return the same space, under another operator."""
        if diffusivity == self.diffusivity:
            return self
        return self._under(diffusivity, self.boundary)

    def with_laplacian(self) -> "Space":
        """Return this space under −Δ, with boundary conditions that the same functions meet."""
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

    def evaluation(self, points: np.ndarray) -> sparse.csr_array:
        """Return the matrix from rows to values at `points`, which is 0 for those of other ranks.

        One matrix serves all lanes, whereas DOLFINx evaluates one field at a time.
        """
        raise NotImplementedError

    def locate(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return which `points` lie in this rank's `elements`, one for each, and its weights."""
        raise NotImplementedError

    def make_periodic(self, values: np.ndarray) -> None:
        """Give the periodic images in each column of `values` the values of their sources."""
        raise NotImplementedError

    # A run needs no more of the mesh than the next methods give, so a subclass may do without one.

    def rows_are_nodes_of(self, domain: Domain) -> bool:
        """Return whether the rows are known to be the nodes of `domain`, in input order."""
        return False

    def resampler(self, home: Domain) -> Callable[[np.ndarray], np.ndarray] | None:
        """Return a map from nodal values on another mesh, or None to interpolate them linearly."""
        return None

    def across_seams(self, values: np.ndarray) -> np.ndarray:
        """Return the nodal values to take for data that jump across a periodic boundary."""
        return values

    def exact_eigenpairs(self, count: int) -> tuple[np.ndarray, np.ndarray] | None:
        """Return the lowest eigenvalues and eigenfunctions, if they are known in closed form."""
        return None

    def grid_lines(self) -> tuple[list[np.ndarray], Callable[[np.ndarray], np.ndarray]]:
        """Return the lines of a box that pass through this rank's nodes, along each axis.

        The function that comes with them takes values at their crossings, indexed by
        [column, x, y, z], to rows.
        """
        found = [np.unique(i, return_inverse=True) for i in self.domain.grid_index(self.points)]
        places = tuple(place for _, place in found)
        return [lines for lines, _ in found], lambda values: np.moveaxis(values, 0, -1)[places]

    def cell_pattern(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return some cells, their corners, and the offsets in rows at which they make the mesh."""
        return self.cells, self.points[self.cells], np.zeros(1)

    def points_at(self, rows: np.ndarray) -> np.ndarray:
        return self.points[rows]

    def at_nodes(self, formula: Expr) -> np.ndarray:
        """Return the values of a formula in x, y and z."""
        return formula.at(self.points)

    def load_of(self, formula: Expr, degree: int) -> np.ndarray:
        """Return the load vector of `formula` over this rank's cells, at u = 1 and t = 0."""
        return quadrature.load_of(self, formula, degree)

    def times_mass(self, values: np.ndarray) -> np.ndarray:
        return self.mass @ values

    def times_step_matrix(self, duration: float, columns: sparse.csr_array) -> sparse.csr_array:
        """Return (M + `duration` K) `columns`, for columns that are 0 except near the boundary."""
        return (self.step_mass + duration * self.stiffness) @ columns

    @property
    def cell_numbers(self) -> np.ndarray:
        """The number of each of the `cells` in the input."""
        return np.asarray(self.mesh.topology.original_cell_index)

    @functools.cached_property
    def cell_order(self) -> np.ndarray:
        """The order of the `cells` that follows the rows, and so keeps kernels in the cache."""
        return np.argsort(self.cells.min(axis=1), kind="stable")

    @property
    def cell_volumes(self) -> np.ndarray:
        return self.domain.scales(self.points, self.cells) / math.factorial(self.cell_dim)

    def on_cells(self, values: np.ndarray) -> dolfinx.fem.Function:
        """Return the function that has one of the `values` on each of the `cells`."""
        function = dolfinx.fem.Function(dolfinx.fem.functionspace(self.mesh, ("DG", 0)))
        function.x.array[function.function_space.dofmap.list[:, 0]] = values
        return function

    @functools.cached_property
    def mass_form(self) -> ufl.Form:
        return ufl.TrialFunction(self.V) * ufl.TestFunction(self.V) * self._weighted(ufl.dx)

    @functools.cached_property
    def step_mass_form(self) -> ufl.Form:
        """The form of M in a time step's M + τK."""
        if not self.is_lumped:
            return self.mass_form
        return ufl.TrialFunction(self.V) * ufl.TestFunction(self.V) * self.dx(AT_NODES)

    @functools.cached_property
    def weight(self) -> Any:
        """The weight of the symmetry in integrals over the cells, in UFL."""
        return self.on_cells(self.domain.mean_weights(self.points[self.cells, 0]))

    def _weighted(self, measure: ufl.Measure) -> ufl.Measure:
        if not self.domain.symmetry:
            return measure
        is_in_cells = measure.integral_type() == "cell"
        return Weighted(self.weight if is_in_cells else self.in_ufl(self.domain.weight), measure)

    def dx(self, degree: int) -> ufl.Measure:
        """Return the measure on the cells that has the quadrature rule of the batched kernels."""
        basis, weights = rule(self.cell_dim, degree)
        points = {"quadrature_points": basis[:, 1:].copy(), "quadrature_weights": weights}
        metadata = {"quadrature_rule": "custom", **points}
        return self._weighted(ufl.Measure("dx", self.mesh, metadata=metadata))

    @property
    def stiffness_measure(self) -> ufl.Measure:
        return self._weighted(ufl.dx)

    @functools.cached_property
    def stiffness_form(self) -> ufl.Form:
        """The form of K, which is −∇·(κ ∇u) with the Robin conditions."""
        u, v = ufl.TrialFunction(self.V), ufl.TestFunction(self.V)
        form = ufl.dot(self.kappa * ufl.grad(u), ufl.grad(v)) * self.stiffness_measure
        for number, condition in enumerate(self.boundary.conditions):
            if condition.robin != ZERO:
                form += self.in_ufl(condition.robin) * u * v * self.ds(number)
        return form

    def in_ufl(self, formula: Expr, /, **symbols: Any) -> Any:
        """Convert a formula in x, y, z and `symbols`. One compiled form serves all its numbers."""
        place = dict(zip(COORDINATES, ufl.SpatialCoordinate(self.mesh), strict=False))
        place |= {leaf.name: self._as_function(leaf) for leaf in formula.data}
        return to_ufl(formula, place | symbols, functools.partial(dolfinx.fem.Constant, self.mesh))

    def _as_function(self, leaf: Expr) -> dolfinx.fem.Function:
        """Return data as a DG Function. That is exact if each cell lies within one of theirs."""
        if leaf not in self._data:
            V = dolfinx.fem.functionspace(self.mesh, ("DG", leaf.form.degree))
            inside, geometry = V.element.basix_element.points, self.mesh.geometry
            basis = inward(np.column_stack([1 - inside.sum(axis=1), inside]))
            points = basis @ geometry.x[geometry.dofmaps[0], : self.dim]
            self._data[leaf] = function = dolfinx.fem.Function(V)
            function.x.array[V.dofmap.list.ravel()] = leaf.at(points.reshape(-1, self.dim))
        return self._data[leaf]

    @functools.cached_property
    def ds(self) -> ufl.Measure:
        """The boundary measure. ``ds(i)`` is the part that has ``boundary.conditions[i]``."""
        metadata: dict[str, object] = {"quadrature_degree": self.facet_degree}
        if self.is_lumped and self.cell_dim > 1:
            metadata["quadrature_rule"] = "vertex"
        return self._on_facets(self.facets.condition, metadata)

    def ds_on(self, key: str, part: str, degree: int) -> ufl.Measure:
        """Return the measure on the `part` of this name, or else on the whole boundary."""
        raise NotImplementedError

    def _on_facets(self, labels: np.ndarray, metadata: dict[str, object]) -> ufl.Measure:
        numbers, dim = self.facets.numbers, self.cell_dim - 1
        tags = dolfinx.mesh.meshtags(self.mesh, dim, numbers, labels.astype(np.int32))
        return self._weighted(ufl.Measure("ds", self.mesh, subdomain_data=tags, metadata=metadata))

    @functools.cached_property
    def kappa(self) -> Any:
        """The diffusivity in UFL, which is a scalar or a matrix."""
        diffusivity = self.diffusivity
        if not diffusivity.symbols():
            return self.in_ufl(diffusivity)
        is_positive = True

        def checked(points: np.ndarray) -> np.ndarray:
            nonlocal is_positive
            values = diffusivity.at(points)
            is_positive &= bool(np.all(np.isfinite(values) & (values > 0)))
            return values

        self.cell_means(checked)
        is_tensor = diffusivity.op == "tensor"
        if not self.comm.allreduce(is_positive, MPI.LAND):
            sign = "positive definite" if is_tensor else "positive"
            raise InputError("equation.diffusivity", f"must be {sign} and finite in every cell")
        entry = functools.cache(self._in_cells)
        if is_tensor:
            return ufl.as_matrix([list(map(entry, row)) for row in diffusivity.rows])
        return entry(diffusivity)

    def _in_cells(self, coefficient: Expr) -> Any:
        """Return the mean on each cell, which is all that P1 gradients see.

        The rule's points lie inside the cells, so the coefficient may jump from one to the next.
        """
        return self.on_cells(self.cell_means(coefficient.at))

    def cell_means(self, function: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """Return the mean of a `function` of points on each cell, as diffusivities take it."""
        basis, weights = rule(self.cell_dim, DIFFUSIVITY_DEGREE)
        corners = self.points[self.cells]
        means = np.zeros(len(corners))
        for point, weight in zip(basis, weights / weights.sum(), strict=True):
            means += weight * function(point @ corners)
        return means

    @functools.cached_property
    def mass(self) -> sparse.csr_array:
        """The mass matrix of this rank's cells, without boundary conditions."""
        return self.matrix(self.mass_form)

    @functools.cached_property
    def node_volumes(self) -> np.ndarray:
        """The integral of each linear basis function over this rank's cells."""
        corners = self.cell_dim + 1
        per_corner = self.domain.scales(self.points, self.cells) / math.factorial(corners)
        return np.bincount(self.cells.ravel(), per_corner.repeat(corners), self.size)

    @functools.cached_property
    def step_mass(self) -> sparse.csr_array:
        return sparse.diags_array(self.node_volumes, format="csr") if self.is_lumped else self.mass

    @functools.cached_property
    def stiffness(self) -> sparse.csr_array:
        return self.matrix(self.stiffness_form)

    def matrix(self, form: ufl.Form) -> sparse.csr_array:
        return self.assembled(compile_form(form))

    def assembled(self, form: dolfinx.fem.Form) -> sparse.csr_array:
        """Return the matrix of a compiled form over this rank's cells."""
        matrix = dolfinx.fem.assemble_matrix(form).to_scipy(ghosted=True)
        return sparse.csr_array(matrix[self.dofs][:, self.dofs])

    def assembled_load(self, form: dolfinx.fem.Form) -> np.ndarray:
        """Return the load vector of a compiled form over this rank's cells."""
        load = np.zeros(self.size)
        dolfinx.fem.assemble_vector(load, form)
        return load[self.dofs]

    @functools.cached_property
    def _ghosts(self) -> Links:
        owned, ghosts = np.split(self.ids, [self.owned])
        return Links(self.comm, owned, ghosts, self.resources, first=self.owned)

    def update_ghosts(self, values: np.ndarray, add: bool = False) -> np.ndarray:
        """Copy the owners' rows to the ghosts, in place; with `add`, sum over the ranks first."""
        if self.comm.size == 1:
            return values
        rows = np.ascontiguousarray(values, float)
        if add:
            self._ghosts.add(rows, rows)
        self._ghosts.fetch(rows, rows)
        if rows is not values:
            values[:] = rows
        return values

    def bind_sum(self, loads: np.ndarray) -> list[Action]:
        """Return the calls, if any, that sum the ranks' `loads` in the owners' rows."""
        return [functools.partial(self._ghosts.add, loads, loads)] if self.comm.size > 1 else []

    def bind_reduction(self, values: np.ndarray, op: MPI.Op = MPI.SUM) -> list[Action]:
        """Return the calls, if any, that combine the ranks' `values` in place."""
        if self.comm.size == 1:
            return []
        return [functools.partial(self.comm.Allreduce, MPI.IN_PLACE, values, op)]

    def largest(self, values: np.ndarray) -> float:
        """Return the largest magnitude on any rank. A NaN counts as infinite."""
        local = float(np.maximum(values.max(initial=0), 0 - values.min(initial=0)))
        return self.comm.allreduce(np.inf if np.isnan(local) else local, MPI.MAX)
