"""The P1 space of a box, which stores neither its mesh nor its matrices."""

import contextlib
import functools
import math

from mpi4py import MPI

import dolfinx
import numpy as np
import ufl
from scipy import sparse

from sace.fem import rules
from sace.fem.facets import Facets
from sace.fem.grid import Grid
from sace.fem.grid_unknowns import GridUnknowns
from sace.fem.space import Space
from sace.grid.step_matrix import StepMatrix, edge_weights
from sace.kernels.grid.load import GridLoad
from sace.kernels.grid.stencil import Stencil
from sace.model.boundary import Boundary, Side
from sace.model.domain import Box
from sace.model.expression import COORDINATES, ONE, ZERO, Expr, T, U, symbol
from sace.runtime.threads import Threads

_FEW_CELLS = 100_000  # NumPy is through with so many before a kernel is compiled
_CHUNK = 1 << 18  # nodes


class GridSpace(Space):
    """A `Space` on one rank, whose rows are the nodes in input order.

    It has all that a `Space` has, but builds whatever is large at first use: arrays of points and
    cells for ParaView, say, or a DOLFINx mesh for eigenfunctions.
    """

    is_grid = True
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
        self.domain, self.dim, self.comm = box, box.dim, comm
        self.boundary, self.diffusivity, self.is_lumped = boundary, diffusivity, is_lumped
        self.facet_degree = rules.facet_degree(is_lumped)
        self.owned = self.size = box.num_nodes
        self.resources = contextlib.ExitStack()
        self.grid = Grid(box, threads)
        # One for this space and for its copies under other operators.
        self._meshed = functools.cache(lambda: Space(box, comm, False, boundary, ONE, is_lumped))
        self.unknowns = GridUnknowns(
            self.grid, boundary, lambda: self._meshed().unknowns.conditions
        )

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
        if self.domain.num_cells <= _FEW_CELLS:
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
        """Those on walls, without DOLFINx's numbers."""
        nodes, walls = [np.empty((0, self.dim), int)], [np.empty(0, int)]
        for side in (Side(axis, end) for axis in range(self.dim) for end in (0, 1)):
            if wall := self.boundary.on(side):
                nodes.append(self.grid.facets(side))
                walls.append(np.full(len(nodes[-1]), self.boundary.walls.index(wall)))
        return Facets(np.empty(0, int), np.concatenate(nodes), np.concatenate(walls))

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

    def on_cells(self, values: np.ndarray) -> dolfinx.fem.Function:
        return self._meshed().on_cells(values[self._meshed().cell_numbers])
