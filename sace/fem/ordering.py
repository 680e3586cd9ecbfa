"""Nested dissection by coordinates: a node order that keeps the Cholesky factor sparse."""

import numpy as np

_LEVELS = 39  # base-3 digits that fit in an int64


def nested_dissection(points: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Order the nodes as: one half, the other half, the separator between them; recursively.

    All parts of a level are cut at once. The result depends on the geometry alone, so every rank
    finds the same order and rounds alike.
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
