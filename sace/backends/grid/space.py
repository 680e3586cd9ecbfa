"""The P1 space of a box, which stores neither its mesh nor its matrices."""

import functools
import math
from collections.abc import Callable

from mpi4py import MPI

import dolfinx
import numpy as np
import ufl
from scipy import sparse

from sace.backends.grid.kernels.load import GridLoad, on_brick
from sace.backends.grid.kernels.stencil import Stencil
from sace.backends.grid.nodes import Grid
from sace.backends.grid.unknowns import GridUnknowns
from sace.fem import boundary_data, rules
from sace.fem.blocks import Blocks
from sace.fem.facets import Facets
from sace.fem.p1 import MeshSpace
from sace.fem.space import Space
from sace.model.boundary import Boundary
from sace.model.domain import Box, Domain
from sace.model.expression import COORDINATES, ONE, ZERO, Expr, T, U, apply, symbol
from sace.model.geometry import grid_evaluation
from sace.runtime.action import Action, in_turn
from sace.runtime.errors import InputError
from sace.runtime.threads import Threads

_FEW_CELLS = 100_000  # NumPy is through with so many before a kernel is compiled
_CHUNK = 1 << 18  # nodes


def edge_weights(grid: Grid, diffusivity: Expr) -> np.ndarray:
    """Return the edges' weights in K: a gradient is the differences along a simplex's edges."""
    points = on_brick(rules.rule(grid.dim, rules.DIFFUSIVITY_DEGREE))
    if_positive = apply("if_less", 0, diffusivity, diffusivity, math.inf)
    weights = np.empty((grid.dim, grid.size))
    for axis, h in enumerate(grid.box.spacing):
        np.divide(GridLoad(grid, if_positive, points.along_edges(axis))(), h**2, weights[axis])
    if not np.isfinite(weights).all():
        raise InputError("equation.diffusivity", "must be positive and finite in every cell")
    return weights


class StepMatrix:
    """M + τK on all nodes. `edges` are the `edge_weights`, or None if κ is a number."""

    def __init__(self, space: Space, grid: Grid, duration: float, edges: np.ndarray | None) -> None:
        stencils = grid.stencils
        table = stencils.lumped_mass if space.is_lumped else stencils.mass
        if edges is None and duration:
            table = table + duration * space.diffusivity.value * stencils.laplacian
        self._stencil = Stencil(grid, table, edges, duration)
        self._robin = None
        if duration and any(condition.robin != ZERO for condition in space.boundary.conditions):
            self._robin = duration * boundary_data.robin_matrix(space)

    def bind(self, u: np.ndarray, out: np.ndarray) -> Action:
        """out = A u"""
        if self._robin is None:
            return self._stencil.bind(u, out)
        rows = np.flatnonzero(np.diff(self._robin.indptr))
        on_boundary = self._robin[rows]

        def add_robin() -> None:
            out[rows] += on_boundary @ u

        return in_turn([self._stencil.bind(u, out), add_robin])

    def diagonal(self) -> np.ndarray:
        return self._stencil.diagonal() + (0 if self._robin is None else self._robin.diagonal())

    def columns(self, nodes: np.ndarray) -> sparse.csr_array:
        found = self._stencil.columns(nodes)
        return found if self._robin is None else found + self._robin[nodes].T


class _OneBlock(Blocks):
    """The rows are the nodes in input order, so no table of their places is needed."""

    def __init__(self, size: int) -> None:
        self.start, self.stop = 0, size

    def from_rows(self, values: np.ndarray) -> np.ndarray:
        return values.copy()

    def to_rows(self, block: np.ndarray) -> np.ndarray:
        return block.copy()

    def bind_whole(self, u: np.ndarray) -> tuple[np.ndarray, list[Action]]:
        return u, []

    def picker(self, numbers: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        return lambda values: values.take(numbers, axis=0)


class GridSpace(Space):
    """A `Space` on one rank, whose rows are the nodes in input order.

    It has all that a `Space` has, but builds whatever is large at first use: arrays of points and
    cells for ParaView, say, or a DOLFINx mesh for eigenfunctions.
    """

    samples_at_once = 1
    _OF_THE_OPERATOR = (*Space._OF_THE_OPERATOR, "_edge_weights")
    unknowns: GridUnknowns

    def __init__(
        self,
        box: Box,
        comm: MPI.Intracomm,
        threads: Threads,
        boundary: Boundary,
        diffusivity: Expr = ONE,
        is_lumped: bool = False,
    ) -> None:
        super().__init__(box, comm, boundary, diffusivity, is_lumped)
        self.owned = self.size = box.num_nodes
        self.grid, self.blocks = Grid(box, threads), _OneBlock(self.size)
        # One for this space and for its copies under other operators.
        self._meshed = functools.cache(
            lambda: MeshSpace(box, comm, False, boundary, ONE, is_lumped)
        )
        self.unknowns = GridUnknowns(self.grid, boundary, lambda: self._meshed().unknowns.bcs)

    def evaluation(self, points: np.ndarray) -> sparse.csr_array:
        box = self.grid.box
        low, high = box.origin - 1e-10 * box.spacing, box.origin + box.size + 1e-10 * box.spacing
        is_inside = np.all((points > low) & (points < high), axis=1)
        matrix = grid_evaluation(box, points)
        if not is_inside.all():
            matrix = sparse.csr_array(sparse.diags_array(is_inside.astype(float)) @ matrix)
            matrix.eliminate_zeros()
        return matrix

    def make_periodic(self, values: np.ndarray) -> None:
        self.unknowns.bind_copy_to_images(values)()

    def rows_are_nodes_of(self, domain: Domain) -> bool:
        return domain.describe() == self.domain.describe()

    def grid_lines(self) -> tuple[list[np.ndarray], Callable[[np.ndarray], np.ndarray]]:
        return list(map(np.arange, self.grid.shape)), lambda values: values.T.reshape(self.size, -1)

    def cell_pattern(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return self.grid.cell_pattern()

    def points_at(self, rows: np.ndarray) -> np.ndarray:
        return self.domain.origin + self.domain.spacing * self.grid.index(rows)

    def at_nodes(self, formula: Expr) -> np.ndarray:
        grid, values = self.grid, np.empty(self.size)
        ends = zip(self.domain.origin, self.domain.origin + self.domain.size, strict=True)
        *across, last = (np.linspace(*own, n) for own, n in zip(ends, grid.shape, strict=True))
        planes = math.ceil(_CHUNK / grid.strides[-1])
        for start in range(0, len(last), planes):
            part = slice(start, start + planes)
            place = zip(map(symbol, COORDINATES), np.ix_(*across, last[part]), strict=False)
            grid.view(values)[..., part] = formula.evaluate(dict(place))
        return values

    def load_of(self, formula: Expr, degree: int) -> np.ndarray:
        formula = formula.replaced({U: ONE, T: ZERO})
        if formula.is_number:
            return self.grid.by_class(formula.value * self.grid.stencils.lumped_mass.sum(axis=1))
        if self.domain.num_cells <= _FEW_CELLS or formula.data:
            return super().load_of(formula, degree)
        return GridLoad(self.grid, formula, degree)()

    @functools.cached_property
    def mass_stencil(self) -> Stencil:
        return Stencil(self.grid, self.grid.stencils.mass)

    def times_mass(self, values: np.ndarray) -> np.ndarray:
        products = np.empty(values.T.shape)
        columns = values.reshape(self.size, -1).T
        for column, product in zip(columns, products.reshape(-1, self.size), strict=True):
            self.mass_stencil.bind(np.ascontiguousarray(column), product)()
        return products.T

    @functools.cached_property
    def _edge_weights(self) -> np.ndarray:
        return edge_weights(self.grid, self.diffusivity)

    def step_matrix(self, duration: float) -> StepMatrix:
        varies = duration and not self.diffusivity.is_number
        return StepMatrix(self, self.grid, duration, self._edge_weights if varies else None)

    def times_step_matrix(self, duration: float, columns: sparse.csr_array) -> sparse.csr_array:
        nodes = np.flatnonzero(np.diff(columns.indptr))
        return self.step_matrix(duration).columns(nodes) @ columns[nodes]

    @functools.cached_property
    def node_volumes(self) -> np.ndarray:
        return self.load_of(ONE, rules.AT_NODES)

    @functools.cached_property
    def facets(self) -> Facets:  # type: ignore[override]
        """The boundary facets off the periodic sides, without DOLFINx's numbers."""
        nodes, conditions = [np.empty((0, self.dim), int)], [np.empty(0, int)]
        for side, condition in self.boundary.by_side(self.dim).items():
            nodes.append(self.grid.facets(side))
            conditions.append(np.full(len(nodes[-1]), self.boundary.conditions.index(condition)))
        return Facets(np.empty(0, int), np.concatenate(nodes), np.concatenate(conditions))

    @functools.cached_property
    def points(self) -> np.ndarray:  # type: ignore[override]
        return self.domain.nodes()

    @functools.cached_property
    def cells(self) -> np.ndarray:  # type: ignore[override]
        return self.grid.cells()

    @property
    def cell_numbers(self) -> np.ndarray:
        return np.arange(self.domain.num_cells)

    @functools.cached_property
    def ids(self) -> np.ndarray:  # type: ignore[override]
        return np.arange(self.size)

    # The rest needs DOLFINx's mesh.

    @functools.cached_property
    def mesh(self) -> dolfinx.mesh.Mesh:
        return self._meshed().mesh

    @functools.cached_property
    def V(self) -> dolfinx.fem.FunctionSpace:
        return self._meshed().V

    @functools.cached_property
    def dofs(self) -> np.ndarray:  # type: ignore[override]
        return np.argsort(self._meshed().ids)

    @functools.cached_property
    def ds(self) -> ufl.Measure:
        return self._meshed().ds

    def ds_on(self, key: str, part: str, degree: int) -> ufl.Measure:
        return self._meshed().ds_on(key, part, degree)

    def on_cells(self, values: np.ndarray) -> dolfinx.fem.Function:
        return self._meshed().on_cells(values[self._meshed().cell_numbers])
