"""Carry a user's UFL forms, with their Functions and tags, over to any of sace's own meshes.

The user's mesh lies on the user's ranks, whereas each group of ranks builds a mesh of its own, and
perhaps a refined one. So the data are gathered once, cell by cell in input order. Every cell of
sace's mesh lies within one of the user's, where a Lagrange Function is one polynomial. DOLFINx's
interpolation between meshes would search for points, and so pick either side of a jump.
"""

import hashlib
from collections.abc import Callable, Mapping
from typing import Any

import basix
import dolfinx
import numpy as np
import ufl
from ufl.algorithms import expand_derivatives, extract_type

from sace.fem.jit import compile_form
from sace.fem.space import Space
from sace.model.data import CELLS, rounded
from sace.model.domain import Domain
from sace.model.mesh import Mesh
from sace.model.meshes.given import cell_order
from sace.model.simplices import barycentric
from sace.runtime.action import Action
from sace.runtime.errors import InputError

_MEASURES = {"cell": "dx", "exterior_facet": "ds"}

type Rules = Mapping[str, dict[str, Any]] | None
"""By type of integral, the quadrature metadata for those that have none of their own."""


def _facets_of_cells(mesh: dolfinx.mesh.Mesh) -> np.ndarray:
    dim = mesh.topology.dim
    mesh.topology.create_connectivity(dim, dim - 1)
    return mesh.topology.connectivity(dim, dim - 1).array.reshape(-1, dim + 1)


def _opposite(local: np.ndarray, dim: int) -> np.ndarray:
    """Return the corners opposite a simplex's facets, or the other way round."""
    return 1 - local if dim == 1 else local


class Source:
    """The mesh of the user's Function `u`, and the data on it, whole on every rank.

    `u` and the Constant `time` are the only ones that sace gives values of its own.
    """

    def __init__(self, u: dolfinx.fem.Function, time: dolfinx.fem.Constant | None) -> None:
        self.u, self.time, self.mesh = u, time, u.function_space.mesh
        mesh, self.dim = self.mesh, self.mesh.topology.dim
        is_simplex = mesh.topology.cell_type.name == CELLS[self.dim]
        if not is_simplex or mesh.geometry.dofmaps[0].shape[1] != self.dim + 1:
            raise InputError(
                "equation.u", "needs a mesh of straight intervals, triangles or tetrahedra"
            )
        if mesh.geometry.dim != self.dim:
            raise InputError(
                "equation.u",
                f"needs a mesh with {self.dim} coordinates; read it with gdim={self.dim}",
            )
        if mesh.geometry.x.dtype != np.float64:
            raise InputError("equation.u", "needs a mesh in double precision (dtype=np.float64)")
        self._owned = mesh.topology.index_map(self.dim).size_local
        self._order = cell_order(mesh)
        self.corners = self._gathered(mesh.geometry.x[mesh.geometry.dofmaps[0], : self.dim])
        self.values: dict[Any, np.ndarray] = {}
        """Those of each Constant, and of each Function as (cell, dof, component)."""
        self._as_read: list[tuple[Callable[[], np.ndarray], np.ndarray]] = []
        self._regions: dict[tuple[Any, int], np.ndarray] = {}

    def _gathered(self, by_cell: np.ndarray) -> np.ndarray:
        return np.concatenate(self.mesh.comm.allgather(by_cell[: self._owned]))[self._order]

    def read(self, key: str, form: ufl.Form) -> "PortableForm":
        """Gather what `form` holds. All ranks of the user's mesh must call this."""
        form = expand_derivatives(form)
        if any(domain != self.mesh.ufl_domain() for domain in form.ufl_domains()):
            raise InputError(key, "must lie on the mesh of u alone")
        digest = hashlib.sha256(form.signature().encode())
        for thing in (*form.coefficients(), *form.constants()):
            if thing is self.u or thing is self.time:
                digest.update(b"unknown")
                continue
            if thing not in self.values:
                self.values[thing] = self._values_of(key, thing)
            digest.update(rounded(self.values[thing]))
        for integral in form.integrals():
            if (region := self.region(key, integral)) is not None:
                digest.update(region.tobytes())
        return PortableForm(self, key, form, digest.hexdigest()[:16])

    def _values_of(self, key: str, thing: Any) -> np.ndarray:
        if isinstance(thing, dolfinx.fem.Constant):
            self._as_read.append((lambda: thing.value, thing.value.copy()))
            return thing.value.copy()
        if not isinstance(thing, dolfinx.fem.Function):
            raise InputError(key, "holds a UFL symbol without values; use DOLFINx's own classes")
        V, element = thing.function_space, thing.ufl_element()
        if V.mesh is not self.mesh:
            raise InputError(key, f"holds the Function {thing.name!r} of another mesh")
        is_plain = not (element.is_mixed or element.is_quadrature or element.is_symmetric)
        if not (is_plain and element.element_family == basix.ElementFamily.P):
            reason = (
                f"holds the Function {thing.name!r}; interpolate it into a Lagrange or DG space"
            )
            raise InputError(key, reason)
        self._as_read.append((lambda: thing.x.array, thing.x.array.copy()))
        values = self._gathered(thing.x.array.reshape(-1, V.dofmap.bs)[V.dofmap.list])
        if not np.isfinite(values).all():
            raise InputError(key, f"holds the Function {thing.name!r}, which is not finite")
        return values

    def region(self, key: str, integral: ufl.classes.Integral) -> np.ndarray | None:
        """Return whether each cell, or each facet of each cell, has the integral's tag."""
        kind, tag, tags = (
            integral.integral_type(),
            integral.subdomain_id(),
            integral.subdomain_data(),
        )
        if kind not in _MEASURES:
            raise InputError(key, f"may hold integrals dx and ds, but none of the type {kind}")
        if tag == "everywhere":
            return None
        dim = self.dim - (kind != "cell")
        if getattr(tags, "dim", None) != dim:
            what = f"{_MEASURES[kind]}({tag}) needs MeshTags of dimension {dim}"
            raise InputError(key, f"{what} as the measure's subdomain_data")
        if (tags, tag) not in self._regions:
            own = np.arange(self._owned) if kind == "cell" else _facets_of_cells(self.mesh)
            self._regions[tags, tag] = self._gathered(np.isin(own, tags.find(tag)))
        return self._regions[tags, tag]

    def check(self, domain: Domain) -> None:
        """Refuse a domain that is not this mesh or a refinement of it."""
        if isinstance(domain, Mesh) and domain.dim == self.dim:
            points, cells = domain.unrefined().arrays()
            if points[cells].shape == self.corners.shape:
                apart = abs(points[cells].mean(axis=1) - self.corners.mean(axis=1)).max()
                if apart <= 1e-9 * domain.size.max():
                    return
        raise InputError(
            "domain", "a WeakForm needs sace.Mesh(mesh) of its own mesh, or a refinement"
        )

    def refuse_changes(self) -> None:
        if not all(np.array_equal(now(), then) for now, then in self._as_read):
            raise InputError(
                "equation",
                "a Function or a Constant has changed since the WeakForm read it; build the "
                "WeakForm and the Problem again",
            )


class _Regions(list):
    """Pairs of a number and its entities, which DOLFINx takes in place of MeshTags."""

    def ufl_id(self) -> int:
        return id(self)


class Placement:
    """The data of a `source` on the mesh of a `space`. Forms from one placement can be added."""

    def __init__(self, source: Source, space: Space) -> None:
        source.refuse_changes()
        self._source, self._space = source, space
        # Refinement numbers the children of a cell in a row.
        self._parents = space.cell_numbers // (space.domain.num_cells // len(source.corners))
        self._copies: dict[Any, Any] = {}
        self.regions = {kind: _Regions() for kind in _MEASURES}

    def _in_parents(self, cells: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Take barycentric `weights` in these `cells` to those in their parents."""
        points = np.einsum("ck,ckd->cd", weights, self._space.points[self._space.cells[cells]])
        return barycentric(self._source.corners[self._parents[cells]], points)

    def _copy(self, thing: Any) -> Any:
        space, values = self._space, self._source.values[thing]
        if isinstance(thing, dolfinx.fem.Constant):
            return dolfinx.fem.Constant(space.mesh, values)
        V = dolfinx.fem.functionspace(space.mesh, thing.ufl_element())
        copy, element = dolfinx.fem.Function(V), V.element.basix_element
        cells, at_points = np.arange(len(space.cells)), []
        for point in element.points:
            weights = np.tile([1 - point.sum(), *point], (len(cells), 1))
            basis = element.tabulate(0, self._in_parents(cells, weights)[:, 1:].copy())[0, :, :, 0]
            at_points.append(np.einsum("cb,cbk->ck", basis, values[self._parents]))
        # In a Legendre or a Bernstein basis the dofs are not the values at those points.
        by_cell = np.einsum("bp,pck->cbk", element.interpolation_matrix, at_points)
        copy.x.array.reshape(-1, V.dofmap.bs)[V.dofmap.list] = by_cell
        return copy

    def _entities(self, kind: str, region: np.ndarray | None) -> np.ndarray:
        """Return the cells of a region, or its pairs of a cell and a facet on the boundary."""
        space, dim = self._space, self._space.dim
        if kind == "cell":
            assert region is not None
            return np.flatnonzero(region[self._parents])
        cells, facets = np.nonzero(np.isin(_facets_of_cells(space.mesh), space.facets.numbers))
        pairs = np.column_stack([cells, facets])
        if region is None:
            return pairs
        middles = (1 - np.eye(dim + 1)[_opposite(facets, dim)]) / dim
        of_parents = _opposite(self._in_parents(cells, middles).argmin(axis=1), dim)
        return pairs[region[self._parents[cells], of_parents]]

    def _measure(self, key: str, integral: ufl.classes.Integral, rules: Rules) -> ufl.Measure:
        kind, region = integral.integral_type(), self._source.region(key, integral)
        number: int | str = "everywhere"
        # DOLFINx 0.11's own ds would take a vertex between two ranks for an end of an interval.
        if kind != "cell" or region is not None:
            entities, number = self._entities(kind, region), len(self.regions[kind]) + 1
            if not self._space.comm.allreduce(len(entities)):
                what = "cell" if kind == "cell" else "facet of the boundary"
                raise InputError(key, f"no {what} has the tag {integral.subdomain_id()}")
            self.regions[kind].append((number, entities.ravel().astype(np.int32)))
        rule = integral.metadata() or (rules or {}).get(kind)
        return ufl.Measure(kind, self._space.mesh, number, rule, self.regions[kind])

    def form(
        self, portable: "PortableForm", u: Any, time: Any, *arguments: Any, rules: Rules = None
    ) -> ufl.Form:
        """Return the form with these expressions for u, the time and the form's `arguments`."""
        form, source = portable.form, self._source
        swaps: dict[Any, Any] = dict(zip(form.arguments(), arguments, strict=True))
        for thing in (*form.coefficients(), *form.constants()):
            if thing is source.u or thing is source.time:
                swaps[thing] = u if thing is source.u else time
                continue
            if thing not in self._copies:
                self._copies[thing] = self._copy(thing)
            swaps[thing] = self._copies[thing]
        for quantity in extract_type(form, ufl.classes.GeometricQuantity):
            swaps[quantity] = type(quantity)(self._space.mesh)
        return sum(
            ufl.replace(integral.integrand(), swaps) * self._measure(portable.key, integral, rules)
            for integral in form.integrals()
        )


class PortableForm:
    """A `form` whose data its `source` has read. `key` names it in errors."""

    def __init__(self, source: Source, key: str, form: ufl.Form, checksum: str) -> None:
        self.source, self.key, self.form, self.checksum = source, key, form, checksum

    def holds_gradient(self, kind: str | None = None) -> bool:
        """Return whether a derivative of u stands in any integral, or in one of this `kind`."""
        integrals = self.form.integrals_by_type(kind) if kind else self.form.integrals()
        gradients = (it for part in integrals for it in extract_type(part, ufl.classes.Grad))
        return any(gradient.ufl_operands[0] is self.source.u for gradient in gradients)

    @property
    def is_affine(self) -> bool:
        """Whether u enters linearly, if at all."""
        slope = expand_derivatives(ufl.derivative(self.form, self.source.u))
        return all(thing is not self.source.u for thing in slope.coefficients())

    def binder(
        self, space: Space
    ) -> Callable[[np.ndarray, np.ndarray, Callable[[], float]], Action]:
        """For a form without arguments, return the `Binder` that assembles this rank's part."""
        u, time = dolfinx.fem.Function(space.V), dolfinx.fem.Constant(space.mesh, 0.0)
        compiled = compile_form(Placement(self.source, space).form(self, u, time))

        def measure(values: np.ndarray, out: np.ndarray, now: Callable[[], float]) -> None:
            time.value = now()
            for lane, column in enumerate(values.T):
                u.x.array[space.dofs] = column
                out[lane] = dolfinx.fem.assemble_scalar(compiled)

        return lambda values, out, now: lambda: measure(values, out, now)
