"""A sparse Cholesky factor, laid out for the lane-wise triangular solves of cholesky.c."""

import ctypes

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from sace.fem.ordering import elimination_order, symmetric_lu
from sace.fem.symmetry import Symmetry
from sace.model.domain import Domain
from sace.runtime.native import defines, indices, library

_PANEL = 6  # as in cholesky.c
_MARGIN = 96  # how many rows ahead the solve prefetches
_CACHED_ENTRIES = 200_000  # of the factor
_PETSC_CALLS = (
    "PCShellGetContext", "VecGetArrayRead", "VecRestoreArrayRead",
    "VecGetArrayWrite", "VecRestoreArrayWrite",
)  # fmt: skip


class Cholesky:
    """The inverse of a positive definite matrix that shares the symmetries of its mesh.

    Its rows belong to the nodes at `points`.
    """

    def __init__(self, matrix: sparse.csr_array, domain: Domain, points: np.ndarray) -> None:
        symmetry = Symmetry(domain, points)
        self._parts, self.entries = symmetry.parts, 0
        fields: list = [len(symmetry.images), indices(symmetry.images), symmetry.weights]
        stretch = domain.h / domain.spacing  # so that cuts go across the side with most nodes
        for part in range(symmetry.parts):
            rows, basis = symmetry.basis(part)
            if not len(rows):  # on the smallest meshes every node lies on a mirror
                fields += [0] * 4  # a Factor without panels
                continue
            block = sparse.csr_array(basis.T @ matrix @ basis)
            order = elimination_order(block, points[rows] * stretch)
            lower = _factor(block[order][:, order])
            self.entries += lower.nnz
            fields += _panels(lower, rows[order])
        self._fields = fields  # the Inverse of cholesky.c, which only points to them
        words = [f.ctypes.data if isinstance(f, np.ndarray) else f for f in fields]
        self._struct = np.array(words, dtype=np.uint64)

    def install(self, pc: PETSc.PC, lanes: int) -> None:
        """Make `pc` solve for `lanes` interleaved right sides, without passing through Python."""
        large = self.entries > _CACHED_ENTRIES
        constants = defines(PARTS=self._parts, MARGIN=_MARGIN, OUTGROWS_CACHE=large)
        petsc, kernels = ctypes.CDLL(PETSc.__file__), library("fem/cholesky.c", lanes, constants)
        kernels.connect_petsc(*(getattr(petsc, name) for name in _PETSC_CALLS))
        pc.setType(PETSc.PC.Type.SHELL)
        handle = ctypes.c_void_p(pc.handle)
        petsc.PCShellSetContext(handle, ctypes.c_void_p(self._struct.ctypes.data))
        petsc.PCShellSetApply(handle, kernels.apply)
        petsc.PCShellSetName(handle, b"sace lane-wise Cholesky")


def _factor(matrix: sparse.csr_array) -> sparse.csc_array:
    """L of L D Lᵀ, with 1 / D on its diagonal."""
    lu = symmetric_lu(matrix)  # PETSc keeps its factors to itself
    lower = lu.L
    lower.sort_indices()
    lower.data[lower.indptr[:-1]] = 1 / lu.U.diagonal()
    return lower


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


def _panels(lower: sparse.csc_array, own: np.ndarray) -> list[int | np.ndarray]:
    """The fields of cholesky.c's Factor. The unknown of column j lives in the row ``own[j]``."""
    size, first = lower.shape[0], _panel_bounds(lower)
    widths = np.diff(first)
    column = np.repeat(np.arange(size), np.diff(lower.indptr))
    panel = np.repeat(np.arange(len(widths)), widths)[column]
    keys, slot = np.unique(panel * size + lower.indices, return_inverse=True)
    owner, rows = np.divmod(keys, size)
    offsets = np.r_[0, np.cumsum(widths[owner])]
    values = np.zeros(offsets[-1])
    values[offsets[slot] + column - first[panel]] = lower.data
    shapes = np.column_stack([widths, np.bincount(owner)])
    return [len(widths), indices(shapes), indices(np.pad(own[rows], _MARGIN)), values]
