"""Measure a phase in every lane: its volume, its interface, and its particles or kinks.

The count is our own for speed, as a threshold may ask for it at every step.
"""

import ctypes
import math
from collections.abc import Callable

import numpy as np

from sace.fem import brick
from sace.fem.blocks import bind_whole
from sace.fem.facets import PERIODIC
from sace.fem.grid import Grid
from sace.fem.space import Space
from sace.kernels.native import bind, defines, indices, library
from sace.model.boundary import Side
from sace.model.domain import Box, Mesh
from sace.model.expression import Expr
from sace.runtime.action import Action, in_turn
from sace.runtime.threads import Threads


class _Mesh(ctypes.Structure):
    _fields_ = (
        ("cells", ctypes.c_int64),
        ("repeats", ctypes.c_int64),
        ("arrays", ctypes.c_void_p * 4),
    )

    def __init__(self, cells: np.ndarray, corners: np.ndarray, offsets: np.ndarray) -> None:
        """`corners` are the points of the `cells`, which repeat at the `offsets`."""
        edges = corners[:, 1:] - corners[:, :1]
        volumes = abs(np.linalg.det(edges)) / math.factorial(edges.shape[1])
        gradients = np.ascontiguousarray(np.linalg.inv(edges).swapaxes(1, 2))
        self._arrays = [indices(cells), offsets.astype(np.int64), volumes, gradients]
        super().__init__(len(cells), len(offsets), tuple(a.ctypes.data for a in self._arrays))


def _of_box(box: Box) -> _Mesh:
    """In input order: the bricks of one line along x, and the first node of each such line."""
    grid, lines = Grid(box, Threads()), [np.arange(n) for n in box.cells]
    of_a_brick = (brick.corners(box.dim) @ grid.strides)[brick.simplices(box.dim)]
    cells = np.add.outer(lines[0], of_a_brick).reshape(-1, box.dim + 1)
    return _Mesh(cells, box.spacing * grid.index(cells), grid.rows([lines[0][:1], *lines[1:]]))


def _stored(points: np.ndarray, cells: np.ndarray) -> _Mesh:
    return _Mesh(cells, points[cells], np.zeros(1))


def binder_of(space: Space, term: Expr) -> Callable[[np.ndarray, np.ndarray], Action]:
    """Gives the call that measures `term` of a field into a row, which the ranks must then sum."""
    domain, (first, second) = space.domain, (arg.value for arg in term.args)
    constants = defines(DIM=space.dim, INTERFACE=term.op == "interface")

    def kernels(u: np.ndarray) -> ctypes.CDLL:
        return library("measure/phases.c", u.shape[1], constants)

    if term.op in ("volume", "interface"):
        if space.is_grid and isinstance(domain, Box):
            own = _of_box(domain)
        else:
            own = _stored(space.points, space.cells)
        on_boundary = _on_boundary(space) if term.op == "interface" else None
        return lambda u, out: bind(kernels(u).size, own, first, second, on_boundary, u, out)

    # A count needs the whole field, in input order.
    nodes = domain.num_nodes
    if term.op == "kinks":
        order = indices(np.argsort(domain.nodes()[:, 0]))
        leading: tuple = (nodes, order, bool(space.boundary.periodic), first, second)
    else:
        assert isinstance(domain, Box | Mesh)
        mesh = _of_box(domain) if isinstance(domain, Box) else _stored(*domain.arrays())
        twins = _twins(space)
        leading = (mesh, first, second, nodes, len(twins), twins, np.empty(nodes, np.int32))

    def binder(u: np.ndarray, out: np.ndarray) -> Action:
        field, gather = bind_whole(space, u)
        if space.comm.rank > 0:
            return in_turn([*gather, lambda: out.fill(0)])
        return in_turn([*gather, bind(getattr(kernels(u), term.op), *leading, field, out)])

    return binder


def _on_boundary(space: Space) -> np.ndarray:
    """Whether each row is a node of the boundary, to which periodic sides do not belong."""
    marks = np.zeros(space.size)
    marks[space.facets.nodes[space.facets.wall != PERIODIC]] = 1
    return space.update_ghosts(marks, add=True) > 0


def _twins(space: Space) -> np.ndarray:
    """The pairs of nodes that periodic walls identify."""
    pairs = [np.empty((0, 2))]
    for axis in space.boundary.periodic:
        assert isinstance(space.domain, Box)
        grid = Grid(space.domain, Threads())
        pairs.append(np.transpose([grid.on_side(Side(axis, end)) for end in (0, 1)]))
    return indices(np.concatenate(pairs))
