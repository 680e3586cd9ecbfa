"""The kernels of lanes.c and survey.c, bound to arrays."""

import numpy as np
from scipy import sparse

from sace.runtime.native import Action, bind, defines, indices, library


def _rows(matrix: sparse.csr_array) -> tuple[int, np.ndarray, np.ndarray, np.ndarray]:
    return matrix.shape[0], indices(matrix.indptr), indices(matrix.indices), matrix.data


def bind_largest(u: np.ndarray, out: np.ndarray) -> Action:
    return bind(library("fem/lanes.c", u.shape[1]).largest, len(u), u, out)


def bind_hand_over(part: np.ndarray, total: np.ndarray) -> Action:
    return bind(library("fem/lanes.c", part.shape[1]).hand_over, len(part), part, total)


def bind_multiply(
    matrix: sparse.csr_array, u: np.ndarray, out: np.ndarray, minus: np.ndarray | None = None
) -> Action:
    kernel = library("fem/lanes.c", u.shape[1]).multiply
    return bind(kernel, *_rows(matrix), u, out, 0 if minus is None else minus)


def folded(matrix: sparse.csr_array) -> sparse.csr_array:
    """The lower triangle with the same quadratic form as a symmetric matrix, at half the work."""
    return sparse.csr_array(sparse.tril(matrix) + sparse.tril(matrix, -1))


def bind_quadratic(matrix: sparse.csr_array, u: np.ndarray, out: np.ndarray) -> Action:
    return bind_survey(matrix, np.empty(0), [], u, out, np.empty(0))


def bind_survey(
    matrix: sparse.csr_array,
    weights: np.ndarray,
    places: list[int],
    u: np.ndarray,
    square: np.ndarray,
    out: np.ndarray,
    size: np.ndarray | None = None,
) -> Action:
    """The quadratic form into `square`, ``weights.T @ u`` into ``out[places]``, and max |u|."""
    wanted = defines(FORMS=len(places), SIZE=size is not None)
    kernel = library("fem/survey.c", u.shape[1], wanted).survey
    tables = (*_rows(matrix), weights, indices(places))
    return bind(kernel, *tables, u, square, out, 0 if size is None else size)
