"""A sparse Cholesky factor, laid out for the lane-wise triangular solves of cholesky.c."""

import ctypes

import numpy as np
from petsc4py import PETSc
from scipy import sparse
from scipy.sparse.linalg import splu

from sace.runtime.native import indices, library

_PANEL = 6  # as in cholesky.c
_PETSC_CALLS = (
    "PCShellGetContext", "VecGetArrayRead", "VecRestoreArrayRead",
    "VecGetArrayWrite", "VecRestoreArrayWrite",
)  # fmt: skip


class Cholesky:
    """L D Lᵀ of a positive definite matrix, whose rows are already in the order of elimination."""

    def __init__(self, matrix: sparse.csr_array) -> None:
        # PETSc keeps its factors to itself. Without pivoting, SuperLU's U is D Lᵀ.
        lu = splu(matrix.tocsc(), "NATURAL", diag_pivot_thresh=0, options={"SymmetricMode": True})
        lower, pivots = lu.L, lu.U.diagonal()
        del lu
        lower.sort_indices()
        lower.data[lower.indptr[:-1]] = 1 / pivots
        self.entries: int = lower.nnz
        self._arrays = _panels(lower)
        words = [len(pivots), len(self._arrays[0]) - 1, *(a.ctypes.data for a in self._arrays)]
        self._struct = np.array(words, dtype=np.uint64)  # the Factor of cholesky.c

    def install(self, pc: PETSc.PC, lanes: int) -> None:
        """Make `pc` solve for `lanes` interleaved right sides, without passing through Python."""
        size = f"#define OUTGROWS_CACHE {int(self.entries > 200_000)}"
        petsc, kernels = ctypes.CDLL(PETSc.__file__), library("fem/cholesky.c", lanes, size)
        kernels.connect_petsc(*(getattr(petsc, name) for name in _PETSC_CALLS))
        pc.setType(PETSc.PC.Type.SHELL)
        handle = ctypes.c_void_p(pc.handle)
        petsc.PCShellSetContext(handle, ctypes.c_void_p(self._struct.ctypes.data))
        petsc.PCShellSetApply(handle, kernels.apply)
        petsc.PCShellSetName(handle, b"sace lane-wise Cholesky")


def _panel_bounds(lower: sparse.csc_array) -> np.ndarray:
    """Join neighbouring columns while streaming their rows once saves more than zeros cost."""
    size = lower.shape[0]
    counts = np.diff(lower.indptr).tolist()
    parents = lower.indices[np.minimum(lower.indptr[:-1] + 1, lower.nnz - 1)].tolist()
    bounds, width = [0], 1
    for j in range(1, size):
        # A parent has all the rows of its child; those it has besides are zeros in the panel.
        zeros = width * (counts[j] - counts[j - 1] + 1)
        if width < _PANEL and parents[j - 1] == j and zeros <= counts[j - 1]:
            width += 1
        else:
            bounds.append(j)
            width = 1
    return np.array([*bounds, size])


def _panels(lower: sparse.csc_array) -> tuple[np.ndarray, ...]:
    size, first = lower.shape[0], _panel_bounds(lower)
    widths = np.diff(first)
    column = np.repeat(np.arange(size), np.diff(lower.indptr))
    panel = np.repeat(np.arange(len(widths)), widths)[column]
    keys, slot = np.unique(panel * size + lower.indices, return_inverse=True)
    owner, rows = np.divmod(keys, size)
    offsets = np.r_[0, np.cumsum(widths[owner])]
    values = np.zeros(offsets[-1])
    values[offsets[slot] + column - first[panel]] = lower.data
    below = rows >= first[owner + 1]
    start = np.searchsorted(owner[below], np.arange(len(first)))
    return indices(first), indices(start), indices(rows[below]), values
