"""Compile a kernel for a grid, and share its lines among the threads."""

import ctypes
from collections.abc import Callable, Sequence

from sace.backends.grid.nodes import Grid
from sace.kernels.native import Argument, bind, defines, library, source_of, structure
from sace.runtime.action import Action

FOLDER = "../backends/grid/kernels"
"""This folder, as `library` and `source_of` reach it."""


def grid_library(grid: Grid, file: str, generated: str) -> ctypes.CDLL:
    """Compile a kernel for `grid`, with vectors no longer than the inner nodes of a line."""
    lanes = next(lanes for lanes in (8, 2, 1) if lanes < grid.box.cells[0])
    header = defines(DIM=grid.dim) + source_of(f"{FOLDER}/grid.h")
    return library(f"{FOLDER}/{file}", lanes, header + generated)


def over_bricks(*, totals: bool = False, adds: bool = False) -> str:
    """The source that a kernel needs for a `sweep`."""
    return defines(TOTALS=totals, ADDS=adds) + source_of(f"{FOLDER}/bricks.h")


def bind_lines(
    grid: Grid, kernel: Callable[..., int], arguments: Callable[[], Sequence[Argument]]
) -> Action:
    """Share `kernel` among the threads. Each calls `arguments` for its own, after the lines."""
    box, absent = grid.box, 3 - grid.dim
    cells, origin = [*box.cells, *[0] * absent], [*map(float, box.origin), *[0.0] * absent]
    shape = structure(*cells, *origin, *map(float, box.spacing), *[1.0] * absent)
    parts = grid.threads.split(grid.lines)
    return grid.threads.share([bind(kernel, shape, p.start, p.stop, *arguments()) for p in parts])
