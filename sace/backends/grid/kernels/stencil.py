"""A symmetric matrix on all the nodes of a grid, which is never stored."""

import functools

import numpy as np
from scipy import sparse

from sace.backends.grid.kernels.calls import bind_lines, grid_library
from sace.backends.grid.nodes import Grid, neighbours
from sace.kernels.codegen import c_table
from sace.kernels.native import Argument, defines
from sace.runtime.action import Action, in_turn


class Stencil:
    """A matrix that is given by a `table` like those of `Stencils`.

    `edges` has a weight for each axis and node. Times `scale`, it adds the square of the difference
    to the next node.
    """

    def __init__(
        self, grid: Grid, table: np.ndarray, edges: np.ndarray | None = None, scale: float = 1.0
    ) -> None:
        self._grid, self._edges, self._scale = grid, edges, float(scale)
        steps = neighbours(grid.dim)
        is_used = table.any(axis=0) | ~steps.any(axis=1)
        self._steps, self._table = steps[is_used], np.ascontiguousarray(table[:, is_used])

    def bind(self, u: np.ndarray, out: np.ndarray) -> Action:
        """out = A u"""
        return self._bind(u, out, squares=False)

    def bind_square(self, u: np.ndarray, out: np.ndarray) -> Action:
        """out = u · A u"""
        lines = np.zeros(self._grid.lines)
        total = functools.partial(np.sum, lines, out=out, keepdims=True)
        return in_turn([self._bind(u, lines, squares=True), total])

    def _bind(self, u: np.ndarray, out: np.ndarray, squares: bool) -> Action:
        grid = self._grid
        source = defines(STEPS=len(self._steps), EDGES=self._edges is not None, SQUARES=squares)
        kernels = grid_library(grid, "stencil.c", source + c_table("STEP", self._steps))

        def arguments() -> list[Argument]:
            line = np.zeros(grid.shape[0] * squares)
            return [self._table, self._edges, self._scale, u, line, out]

        return bind_lines(grid, kernels.multiply, arguments)

    def diagonal(self) -> np.ndarray:
        found = self._grid.by_class(self._table[:, ~self._steps.any(axis=1)])
        if self._edges is not None:
            for weights, stride in zip(self._edges, self._grid.strides, strict=True):
                found += self._scale * weights
                found[stride:] += self._scale * weights[:-stride]
        return found

    def columns(self, nodes: np.ndarray) -> sparse.csr_array:
        """Return the matrix's columns for a few `nodes`."""
        grid, own = self._grid, nodes[:, None]
        rows, values = [own + self._steps @ grid.strides], [self._table[grid.classes(nodes)]]
        if self._edges is not None:
            for weights, stride in zip(self._edges, grid.strides, strict=True):
                # No edge starts at a high side, so the one before a low side has the weight 0.
                up, down = self._scale * weights[own], self._scale * weights[own - stride]
                rows += [own, own + stride, own - stride]
                values += [up + down, -up, -down]
        all_values = np.hstack(values)
        column, entry = np.nonzero(all_values)
        entries = (all_values[column, entry], (np.hstack(rows)[column, entry], column))
        return sparse.csr_array(entries, (grid.size, len(nodes)))
