"""Node orders that keep the Cholesky factor sparse.

They depend on the mesh alone, so every rank finds the same order and rounds alike.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import depth_first_order
from scipy.sparse.linalg import SuperLU, splu

_SMALL = {1: 0, 2: 3000, 3: 0}  # by dimension: up to so many nodes, minimum degree fills less
_LEVELS = 39  # base-3 digits that fit in an int64


def symmetric_lu(matrix: sparse.csr_array, order: str = "NATURAL") -> SuperLU:
    """SuperLU's factors without pivoting, so that U is D Lᵀ."""
    return splu(matrix.tocsc(), order, diag_pivot_thresh=0, options={"SymmetricMode": True})


def elimination_order(matrix: sparse.csr_array, points: np.ndarray) -> np.ndarray:
    """For a positive definite matrix whose rows belong to the nodes at `points`."""
    if len(points) <= _SMALL[points.shape[1]]:
        return _minimum_degree(matrix)
    return _nested_dissection(points, np.column_stack(sparse.tril(matrix, -1).coords))


def _minimum_degree(matrix: sparse.csr_array) -> np.ndarray:
    """SuperLU's order, with every subtree of the elimination kept together, as panels need."""
    lu = symmetric_lu(matrix, "MMD_AT_PLUS_A")
    size, below = matrix.shape[0], sparse.tril(lu.L, -1)
    parents = np.full(size, size)
    np.minimum.at(parents, below.col, below.row)
    # Numbered backwards, so that the search enters the last and largest child first.
    links = (size - parents, size - np.arange(size))
    tree = sparse.csr_array((np.ones(size), links), (size + 1, size + 1))
    downwards = depth_first_order(tree, 0, return_predecessors=False)
    return np.argsort(lu.perm_c)[size - downwards[:0:-1]]


def _nested_dissection(points: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Order the nodes as: one half, the other half, the separator between them; recursively.

    All parts of a level are cut at once.
    """
    address = np.zeros(len(points), dtype=np.int64)  # a digit a level: low, high or separator
    active = np.lexsort(points.T)
    a, b = edges.T
    for _ in range(_LEVELS):
        if not len(active):
            break
        active = active[np.argsort(address[active], kind="stable")]
        _, starts, part, sizes = np.unique(address[active], True, True, True)
        x = points[active]
        extent = np.maximum.reduceat(x, starts) - np.minimum.reduceat(x, starts)
        along = x[np.arange(len(x)), extent.argmax(axis=1)[part]]
        median = along[np.lexsort((along, part))][starts + sizes // 2]
        # The margin keeps a grid line on one side in spite of rounding.
        high = along >= (median - 1e-9 * extent.max(axis=1))[part]
        digit = np.full(len(points), 2)
        digit[active] = np.where(sizes[part] > 2, high, 2)
        cut = digit[a] + digit[b] == 1
        digit[np.where(digit[a[cut]] == 1, a[cut], b[cut])] = 2
        address = 3 * address + digit
        active = active[digit[active] < 2]
        inside = (digit[a] < 2) & (digit[b] < 2)
        a, b = a[inside], b[inside]
    return np.lexsort((*points.T, address))
