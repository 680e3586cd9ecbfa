"""M + τK on a grid: a stencil, with weights on the edges where κ varies, and the Robin walls."""

import math

import numpy as np
from scipy import sparse

from sace.fem import rules, walls
from sace.fem.grid import Grid
from sace.fem.space import Space
from sace.kernels.grid.load import GridLoad
from sace.kernels.grid.rules import on_brick
from sace.kernels.grid.stencil import Stencil
from sace.model.expression import ZERO, Expr, apply
from sace.runtime.action import Action, in_turn
from sace.runtime.errors import InputError


def edge_weights(grid: Grid, diffusivity: Expr) -> np.ndarray:
    """A gradient is the differences along a simplex's edges, so K is a sum over these."""
    points = on_brick(rules.rule(grid.dim, rules.DIFFUSIVITY_DEGREE))
    if_positive = apply("if_less", 0, diffusivity, diffusivity, math.inf)
    weights = np.empty((grid.dim, grid.size))
    for axis, h in enumerate(grid.box.spacing):
        np.divide(GridLoad(grid, if_positive, points.along_edges(axis))(), h**2, weights[axis])
    if not np.isfinite(weights).all():
        raise InputError("equation.diffusivity", "must be positive and finite in every cell")
    return weights


class StepMatrix:
    """On all nodes, whatever their role. `edges` are the `edge_weights`, unless κ is a number."""

    def __init__(self, space: Space, grid: Grid, duration: float, edges: np.ndarray | None) -> None:
        stencils = grid.stencils
        table = stencils.lumped_mass if space.is_lumped else stencils.mass
        if edges is None and duration:
            table = table + duration * space.diffusivity.value * stencils.laplacian
        self._stencil = Stencil(grid, table, edges, duration)
        self._robin = None
        if duration and any(wall.robin != ZERO for wall in space.boundary.walls):
            self._robin = duration * walls.robin_matrix(space)

    def bind(self, u: np.ndarray, out: np.ndarray) -> Action:
        """out = A u"""
        if self._robin is None:
            return self._stencil.bind(u, out)
        rows = np.flatnonzero(np.diff(self._robin.indptr))
        at_walls = self._robin[rows]

        def add_robin() -> None:
            out[rows] += at_walls @ u

        return in_turn([self._stencil.bind(u, out), add_robin])

    def diagonal(self) -> np.ndarray:
        return self._stencil.diagonal() + (0 if self._robin is None else self._robin.diagonal())

    def columns(self, nodes: np.ndarray) -> sparse.csr_array:
        found = self._stencil.columns(nodes)
        return found if self._robin is None else found + self._robin[nodes].T
