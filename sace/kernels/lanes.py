"""The kernels of lanes.c, bound to arrays. SciPy's products would allocate in every step."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from sace.kernels.native import bind, indices, library
from sace.runtime.action import Action, in_turn


class CompressedRows(NamedTuple):
    """A sparse matrix, as the leading arguments of a kernel."""

    rows: int
    start: np.ndarray
    column: np.ndarray
    value: np.ndarray


def compressed_rows(matrix: sparse.csr_array) -> CompressedRows:
    start, column = indices(matrix.indptr), indices(matrix.indices)
    return CompressedRows(matrix.shape[0], start, column, matrix.data)


def rows_in_views(rows: np.ndarray, views: Sequence[np.ndarray]) -> np.ndarray:
    """Count `rows`, which run through one of the `views` after another, from the first one's start.

    The views are equally long parts of one array, so a kernel reaches all through one pointer.
    """
    first = views[0]
    starts = np.array(
        [(view.ctypes.data - first.ctypes.data) // (8 * first.shape[1]) for view in views]
    )
    view, row = np.divmod(rows, len(first))
    return indices(starts[view] + row)


def _filled(*arrays: np.ndarray) -> list[tuple[Any, ...]]:
    """Pair kernels with arrays for elementwise work. One path is cut into full rows and a rest."""
    rows, lanes = arrays[0].shape
    if lanes > 1:
        return [(library("lanes.c", lanes), *arrays)]
    bulk = rows - rows % 8
    return [
        (library("lanes.c", 8), *(array[:bulk].reshape(-1, 8) for array in arrays)),
        (library("lanes.c", 1), *(array[bulk:] for array in arrays)),
    ]


def bind_largest(u: np.ndarray, out: np.ndarray) -> Action:
    """out = max |u|"""
    if u.shape[1] == 1:
        return bind(library("lanes.c", 8).largest_of_one, len(u), u, out)
    return bind(library("lanes.c", u.shape[1]).largest, len(u), u, out)


def bind_hand_over(part: np.ndarray, total: np.ndarray) -> Action:
    """total += part, and part = 0"""
    return in_turn(
        [bind(kernels.hand_over, len(a), a, b) for kernels, a, b in _filled(part, total)]
    )


def bind_multiply(
    matrix: sparse.csr_array, u: np.ndarray, out: np.ndarray, minus: np.ndarray | None = None
) -> Action:
    """out = matrix @ u − minus"""
    kernel = library("lanes.c", u.shape[1]).multiply
    return bind(kernel, *compressed_rows(matrix), u, out, minus)


def bind_multiply_add(matrix: sparse.csr_array, u: np.ndarray, out: np.ndarray) -> Action:
    """out += matrix @ u"""
    return bind(library("lanes.c", u.shape[1]).multiply_add, *compressed_rows(matrix), u, out)


def bind_combine(a: float, u: np.ndarray, b: float, v: np.ndarray, out: np.ndarray) -> Action:
    """out = a u + b v"""
    calls = [
        bind(kernels.combine, len(x), float(a), x, float(b), y, z)
        for kernels, x, y, z in _filled(u, v, out)
    ]
    return in_turn(calls)


def bind_move(sources: np.ndarray, targets: np.ndarray, u: np.ndarray, add: bool) -> Action:
    """u[targets] = u[sources], or with `add` +=, also where targets repeat"""
    kernel = library("lanes.c", u.shape[1]).move_rows
    return bind(kernel, len(sources), indices(sources), indices(targets), add, u)
