"""The load vector of white noise on a grid, from the same normals as on a stored mesh."""

import functools
import math

import numpy as np

from sace.backends.grid.kernels.calls import bind_lines, grid_library, over_bricks
from sace.backends.grid.nodes import Grid
from sace.kernels.codegen import c_table
from sace.kernels.native import Argument, defines, source_of
from sace.kernels.noise.normals import Position
from sace.model.domain import brick_simplices
from sace.noise.increment import Increment
from sace.noise.white import root_on_a_cell
from sace.runtime.action import Action


class WhiteLoads:
    """A `Drawing`. `root` takes a cell's normals to its sorted corners, for a determinant of 1."""

    def __init__(self, grid: Grid, root: np.ndarray) -> None:
        self._grid = grid
        corners = np.eye(2**grid.dim)
        table = np.concatenate(
            [root.T @ corners[own] for own in np.sort(brick_simplices(grid.dim))]
        )
        self._source = source_of("noise/normals.h") + over_bricks(adds=True)
        self._source += defines(NORMALS=len(table)) + c_table("ROOT", table)

    def bind(self, position: Position, out: np.ndarray, factor: float = 1.0) -> Action:
        grid = self._grid
        scale = factor * math.sqrt(grid.box.spacing.prod())

        def arguments() -> list[Argument]:
            return [position, scale, np.zeros((2**grid.dim, grid.shape[0])), out]

        return bind_lines(grid, grid_library(grid, "white.c", self._source).add_loads, arguments)


def white_increment(grid: Grid, is_lumped: bool) -> Increment:
    def bind_copy(loads: np.ndarray, out: np.ndarray) -> list[Action]:
        return [functools.partial(np.copyto, out, loads)]

    loads = WhiteLoads(grid, root_on_a_cell(grid.dim, is_lumped))
    return Increment(loads, grid.size, bind_copy, is_load=True)
