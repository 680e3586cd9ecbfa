"""The DOLFINx mesh of a domain, of which each rank supplies a share. No cell is on two ranks."""

import math
from collections.abc import Callable, Iterator
from typing import Any

from mpi4py import MPI

import basix.ufl
import dolfinx
import numpy as np

from sace.fem.blocks import split_evenly
from sace.fem.brick import BoxNodes
from sace.model.data import CELLS
from sace.model.domain import Box, Domain
from sace.model.mesh import Mesh


def mesh_of(domain: Domain, comm: MPI.Intracomm) -> dolfinx.mesh.Mesh:
    if isinstance(domain, Box):
        return _of_box(domain, comm)
    assert isinstance(domain, Mesh)
    points, cells = domain.arrays()
    return create_mesh(comm, points[_share(len(points), comm)], cells[_share(len(cells), comm)])


def create_mesh(
    comm: MPI.Intracomm,
    points: np.ndarray,
    cells: np.ndarray,
    partitioner: Callable[..., Any] | None = None,
) -> dolfinx.mesh.Mesh:
    """Create a mesh from each rank's consecutive share of the `points` and of the `cells`."""
    element = basix.ufl.element("Lagrange", CELLS[cells.shape[1] - 1], 1, shape=points.shape[1:])
    return dolfinx.mesh.create_mesh(comm, cells, element, points, partitioner)


def _share(total: int, comm: MPI.Intracomm) -> slice:
    return slice(*split_evenly(total, comm.size)[comm.rank : comm.rank + 2])


def _of_box(box: Box, comm: MPI.Intracomm) -> dolfinx.mesh.Mesh:
    """Mesh a box as DOLFINx does, whose first rank would make all of a rectangle.

    Each rank gets a smaller box, on whose lines a series of waves is a product of transforms.
    """
    grid, dim = BoxNodes(box), box.dim
    nodes, bricks = _share(box.num_nodes, comm), _share(math.prod(box.cells), comm)
    spacing = (box.origin + box.size - box.origin) / box.cells  # rounded as in DOLFINx
    points = box.origin + spacing * grid.index(np.arange(nodes.start, nodes.stop))
    index = np.array(np.unravel_index(np.arange(bricks.start, bricks.stop), box.cells, order="F"))
    cells = np.add.outer(grid.strides @ index, grid.of_a_brick).reshape(-1, dim + 1)
    if comm.size == 1:
        return create_mesh(comm, points, cells)

    def faces(cuts: tuple[int, ...]) -> tuple[int, float]:
        """The largest part's bricks, and a measure of the faces between the parts."""
        sides = np.ceil(np.divide(box.cells, cuts))
        return round(8 * math.log2(sides.prod())), float(np.sum(np.divide(cuts, box.cells)))

    cuts = min(_factorisations(comm.size, dim), key=faces)
    places = index * np.array(cuts)[:, None] // np.array(box.cells)[:, None]
    ranks = np.ravel_multi_index(tuple(places), cuts, order="F").repeat(len(grid.of_a_brick))
    destinations = dolfinx.cpp.graph.AdjacencyList_int32(ranks.astype(np.int32)[:, None])
    return create_mesh(comm, points, cells, lambda *_: destinations)


def _factorisations(number: int, count: int) -> Iterator[tuple[int, ...]]:
    if count == 1:
        yield (number,)
        return
    for first in range(1, number + 1):
        if number % first == 0:
            yield from ((first, *rest) for rest in _factorisations(number // first, count - 1))
