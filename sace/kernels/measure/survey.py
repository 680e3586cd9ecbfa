"""A quadratic form, linear forms and max |u| of a field, in the one pass of survey.c."""

import numpy as np
from scipy import sparse

from sace.kernels.lanes import compressed_rows
from sace.kernels.native import bind, defines, indices, library
from sace.runtime.action import Action


def folded(matrix: sparse.csr_array) -> sparse.csr_array:
    """The lower triangle with the same quadratic form as a symmetric matrix, at half the work."""
    return sparse.csr_array(sparse.tril(matrix) + sparse.tril(matrix, -1))


def bind_quadratic(matrix: sparse.csr_array, u: np.ndarray, out: np.ndarray) -> Action:
    """out = u · matrix u"""
    return bind_survey(matrix, u, square=out, weights=np.empty(0), out=out, places=[])


def bind_survey(
    matrix: sparse.csr_array,
    u: np.ndarray,
    *,
    square: np.ndarray,
    weights: np.ndarray,
    out: np.ndarray,
    places: list[int],
    size: np.ndarray | None = None,
) -> Action:
    """square = u · matrix u, out[places] = weights.T @ u, and size = max |u|."""
    wanted = defines(FORMS=len(places), SIZE=size is not None)
    kernel = library("measure/survey.c", u.shape[1], wanted).survey
    return bind(kernel, *compressed_rows(matrix), weights, indices(places), u, square, out, size)
