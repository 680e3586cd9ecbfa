"""Values of P1 fields at given points, such as the nodes of another mesh."""

import dolfinx
import numpy as np
from scipy import sparse

from sace.fem.space import Space
from sace.model.meshes.simplices import barycentric


def evaluation(space: Space, points: np.ndarray) -> sparse.csr_array:
    """The matrix from nodal values to values at `points`; zero rows for points on other ranks."""
    padded = np.zeros((len(points), 3))
    padded[:, : space.dim] = points
    tree = dolfinx.geometry.bb_tree(space.mesh, space.dim, padding=1e-9 * space.domain.h)
    near = dolfinx.geometry.compute_collisions_points(tree, padded)
    point = np.repeat(np.arange(len(points)), np.diff(near.offsets))
    nodes = space.cells[near.array]
    weights = barycentric(space.points[nodes], points[point])
    inside = np.flatnonzero(weights.min(axis=1) > -1e-10)
    point, first = np.unique(point[inside], return_index=True)
    weights, nodes = weights[inside[first]], nodes[inside[first]]
    weights[np.abs(weights) < 1e-13] = 0
    entries = (weights.ravel(), (point.repeat(space.dim + 1), nodes.ravel()))
    matrix = sparse.csr_array(entries, shape=(len(points), space.size))
    matrix.eliminate_zeros()
    return matrix


def prolongation(coarse: Space, fine: Space) -> sparse.csr_array:
    """A coarse field's values at the fine nodes: the same function, if the meshes nest."""
    return evaluation(coarse, fine.points)
