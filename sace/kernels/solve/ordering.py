"""Node orders that keep the Cholesky factor sparse.

They depend on the mesh alone, so every rank finds the same order and rounds alike. SuperLU offers
no nested dissection, and the cuts of a geometric one keep whole grid lines together for the panels.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import depth_first_order
from scipy.sparse.linalg import SuperLU, splu

_SMALL = {1: 0, 2: 3000, 3: 0}  # by dimension: up to so many nodes, minimum degree fills less
_LEVELS = 39  # base-3 digits that fit in an int64
_LOW, _HIGH, _PLACED = 0, 1, 2


def symmetric_lu(matrix: sparse.csr_array, order: str = "NATURAL") -> SuperLU:
    """SuperLU's factors without pivoting, so that U is D Lᵀ."""
    return splu(matrix.tocsc(), order, diag_pivot_thresh=0, options={"SymmetricMode": True})


def elimination_order(matrix: sparse.csr_array, points: np.ndarray) -> np.ndarray:
    """Order the rows of a positive definite matrix, which belong to the nodes at `points`."""
    if len(points) <= _SMALL[points.shape[1]]:
        return _minimum_degree(matrix)
    return _nested_dissection(points, np.column_stack(sparse.tril(matrix, -1).coords))


def _minimum_degree(matrix: sparse.csr_array) -> np.ndarray:
    """SuperLU's order, with every subtree of the elimination kept together, as panels need."""
    lu = symmetric_lu(matrix, "MMD_AT_PLUS_A")
    size = matrix.shape[0]
    below = sparse.tril(lu.L, -1)
    parents = np.full(size, size)
    np.minimum.at(parents, below.col, below.row)
    # Numbered backwards, so that the search enters the last and largest child first.
    links = (size - parents, size - np.arange(size))
    tree = sparse.csr_array((np.ones(size), links), (size + 1, size + 1))
    downwards = depth_first_order(tree, 0, return_predecessors=False)
    upwards = size - downwards[1:][::-1]  # without the root, which joins the separate trees
    return np.argsort(lu.perm_c)[upwards]


def _nested_dissection(points: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Order the nodes as: one half, the other half, the separator between them; recursively.

    All parts of a level are cut at once.
    """
    # A node's address gains a digit at each level, and sorting by it gives the order.
    address = np.zeros(len(points), dtype=np.int64)
    active = np.lexsort(points.T)
    a, b = edges.T
    for _ in range(_LEVELS):
        if not len(active):
            break
        active = active[np.argsort(address[active], kind="stable")]
        digit = np.full(len(points), _PLACED)
        digit[active] = _halves(points[active], address[active])
        # The separator is made of the high ends of the edges that join two halves.
        is_cut = digit[a] + digit[b] == _LOW + _HIGH
        high_ends = np.where(digit[a[is_cut]] == _HIGH, a[is_cut], b[is_cut])
        digit[high_ends] = _PLACED
        address = 3 * address + digit
        active = active[digit[active] != _PLACED]
        is_active = (digit[a] != _PLACED) & (digit[b] != _PLACED)
        a, b = a[is_active], b[is_active]
    return np.lexsort((*points.T, address))


def _halves(points: np.ndarray, address: np.ndarray) -> np.ndarray:
    """The side of each point when its part, a run of equal addresses, is cut across its length."""
    _, starts, part, sizes = np.unique(
        address, return_index=True, return_inverse=True, return_counts=True
    )
    extent = np.maximum.reduceat(points, starts) - np.minimum.reduceat(points, starts)
    along = points[np.arange(len(points)), extent.argmax(axis=1)[part]]
    median = along[np.lexsort((along, part))][starts + sizes // 2]
    # The margin keeps a grid line on one side in spite of rounding.
    threshold = median - 1e-9 * extent.max(axis=1)
    side = np.where(along >= threshold[part], _HIGH, _LOW)
    return np.where(sizes[part] > 2, side, _PLACED)
