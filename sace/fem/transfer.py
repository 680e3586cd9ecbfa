"""Values of P1 fields at given points, such as the nodes of another mesh.

They come as matrices, which are built once and serve all lanes. DOLFINx takes one field at a time.
"""

import dolfinx
import numpy as np
from scipy import sparse

from sace.fem.space import Space
from sace.model.domain import Box, Domain
from sace.model.geometry import grid_evaluation
from sace.model.meshes.simplices import barycentric


def evaluation(space: Space, points: np.ndarray) -> sparse.csr_array:
    """The matrix from nodal values to values at `points`; zero rows for points on other ranks."""
    if space.is_grid:
        return _on_a_grid(space.domain, points)
    padded = np.zeros((len(points), 3))
    padded[:, : space.dim] = points
    tree = dolfinx.geometry.bb_tree(space.mesh, space.dim, padding=1e-9 * space.domain.h)
    near = dolfinx.geometry.compute_collisions_points(tree, padded)
    # A candidate is a point with a cell that may hold it. Each point takes the first that does.
    point = np.repeat(np.arange(len(points)), np.diff(near.offsets))
    nodes = space.cells[near.array]
    weights = barycentric(space.points[nodes], points[point])
    inside = np.flatnonzero(weights.min(axis=1) > -1e-10)
    _, first = np.unique(point[inside], return_index=True)
    chosen = inside[first]

    values = weights[chosen].ravel()
    values[np.abs(values) < 1e-13] = 0
    rows, columns = point[chosen].repeat(space.dim + 1), nodes[chosen].ravel()
    matrix = sparse.csr_array((values, (rows, columns)), shape=(len(points), space.size))
    matrix.eliminate_zeros()
    return matrix


def _on_a_grid(box: Domain, points: np.ndarray) -> sparse.csr_array:
    assert isinstance(box, Box)
    slack = 1e-10 * box.spacing
    is_inside = np.all((points > box.origin - slack) & (points < box.origin + box.size + slack), 1)
    matrix = grid_evaluation(box, points)
    if not is_inside.all():
        matrix = sparse.csr_array(sparse.diags_array(is_inside.astype(float)) @ matrix)
        matrix.eliminate_zeros()
    return matrix


def prolongation(coarse: Space, fine: Space) -> sparse.csr_array:
    """A coarse field's values at the fine nodes: the same function, if the meshes nest."""
    return evaluation(coarse, fine.points)
