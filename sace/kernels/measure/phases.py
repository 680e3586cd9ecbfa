"""Measure a phase in every lane: its volume, its interface, and its particles or kinks.

The count is our own for speed, as a threshold may ask for it at every step.
"""

import ctypes
import math
from collections.abc import Callable

import numpy as np

from sace.fem.brick import BoxNodes
from sace.fem.facets import PERIODIC
from sace.fem.space import Space
from sace.kernels.native import bind, defines, indices, library, structure
from sace.model.boundary import Side
from sace.model.domain import Box, Domain
from sace.model.expression import Expr
from sace.model.mesh import Mesh
from sace.model.simplices import gradients, scales
from sace.runtime.action import Action, in_turn


def _mesh(
    domain: Domain, cells: np.ndarray, corners: np.ndarray, offsets: np.ndarray
) -> ctypes.Structure:
    """Return the Mesh of phases.c: `cells` with the points `corners`, repeated at `offsets`."""
    each = np.arange(cells.size).reshape(cells.shape)
    volumes = scales(corners.reshape(-1, domain.dim), each) / math.factorial(domain.cell_dim)
    slopes = np.ascontiguousarray(gradients(corners).swapaxes(1, 2))
    of_symmetry: list[np.ndarray | None] = [None, None]
    if domain.symmetry:
        of_symmetry = [corners[:, :, 0].copy(), domain.mean_weights(corners[:, :, 0])]
    arrays = (indices(cells), offsets.astype(np.int64), volumes, slopes, *of_symmetry)
    return structure(len(cells), len(offsets), *arrays)


def binder_of(space: Space, term: Expr) -> Callable[[np.ndarray, np.ndarray], Action]:
    """Return a binder that measures `term` of a field into a row, which the ranks must sum."""
    domain, (first, second) = space.domain, (arg.value for arg in term.args)
    power = (None, "axial", "spherical").index(domain.symmetry)
    constants = defines(
        DIM=space.cell_dim, AXES=space.dim, POWER=power, INTERFACE=term.op == "interface"
    )

    def kernels(u: np.ndarray) -> ctypes.CDLL:
        return library("measure/phases.c", u.shape[1], constants)

    if term.op in ("volume", "interface"):
        own = _mesh(domain, *space.cell_pattern())
        on_boundary = _on_boundary(space) if term.op == "interface" else None
        return lambda u, out: bind(kernels(u).size, own, first, second, on_boundary, u, out)

    # A count needs the whole field, in input order.
    nodes = domain.num_nodes
    if term.op == "kinks":
        order = indices(np.argsort(domain.nodes()[:, 0]))
        leading: tuple = (nodes, order, space.boundary.is_periodic, first, second)
    else:
        if isinstance(domain, Box):
            mesh = _mesh(domain, *BoxNodes(domain).cell_pattern())
        else:
            assert isinstance(domain, Mesh)
            points, cells = domain.arrays()
            mesh = _mesh(domain, cells, points[cells], np.zeros(1))
        twins = _twins(space)
        leading = (mesh, first, second, nodes, len(twins), twins, np.empty(nodes, np.int32))

    def binder(u: np.ndarray, out: np.ndarray) -> Action:
        field, gather = space.blocks.bind_whole(u)
        if space.comm.rank > 0:
            return in_turn([*gather, lambda: out.fill(0)])
        return in_turn([*gather, bind(getattr(kernels(u), term.op), *leading, field, out)])

    return binder


def _on_boundary(space: Space) -> np.ndarray:
    """Whether each row is a node of the boundary, to which periodic sides do not belong."""
    marks = np.zeros(space.size)
    marks[space.facets.nodes[space.facets.condition != PERIODIC]] = 1
    return space.update_ghosts(marks, add=True) > 0


def _twins(space: Space) -> np.ndarray:
    """Return the pairs of nodes that periodic boundary conditions identify."""
    if isinstance(space.domain, Mesh) and space.boundary.joined:
        sources = space.boundary.seams(space.domain).sources
        images = np.flatnonzero(sources != np.arange(len(sources)))
        return indices(np.column_stack([images, sources[images]]))
    pairs = [np.empty((0, 2))]
    for axis in space.boundary.periodic:
        assert isinstance(space.domain, Box)
        grid = BoxNodes(space.domain)
        pairs.append(np.transpose([grid.on_side(Side(axis, end)) for end in (0, 1)]))
    return indices(np.concatenate(pairs))
