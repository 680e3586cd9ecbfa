"""A sparse Cholesky factor, laid out for the lane-wise triangular solves of cholesky.c.

The solves are our own for speed: PETSc's take the right-hand sides one at a time.
"""

import ctypes
from typing import NamedTuple

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from sace.kernels.native import defines, indices, library, structure
from sace.kernels.solve.ordering import elimination_order, symmetric_lu
from sace.kernels.solve.symmetry import Symmetry

_PANEL = 6  # as in cholesky.c
_MARGIN = 96  # how many rows ahead the solve prefetches
_CACHED_ENTRIES = 200_000  # of the factor
_PETSC_CALLS = (
    "PCShellGetContext", "VecGetArrayRead", "VecRestoreArrayRead",
    "VecGetArrayWrite", "VecRestoreArrayWrite",
)  # fmt: skip


class _Panels(NamedTuple):
    """The arrays of one part's factor, which cholesky.c describes."""

    shape: np.ndarray
    rows: np.ndarray
    values: np.ndarray


class Cholesky:
    """The inverse of a positive definite matrix that has the `symmetry` of its mesh.

    Its rows belong to the nodes at `points`, which are scaled so that cells are as wide as long.
    """

    def __init__(self, matrix: sparse.csr_array, symmetry: Symmetry, points: np.ndarray) -> None:
        self._parts = symmetry.parts
        self.entries = 0
        factors: list[np.ndarray | int | None] = []
        for part in range(symmetry.parts):
            rows, basis = symmetry.basis(part)
            if not len(rows):  # on the smallest meshes every node lies on a mirror
                factors += [0, None, None, None]
                continue
            block = sparse.csr_array(basis.T @ matrix @ basis)
            order = elimination_order(block, points[rows])
            lower = _factor(block[order][:, order])
            self.entries += lower.nnz
            panels = _panels(lower, rows[order])
            factors += [len(panels.shape), *panels]
        sets = (indices(symmetry.images), indices(symmetry.slots), symmetry.weights)
        self._inverse = structure(len(symmetry.images), *sets, *factors)

    def install(self, pc: PETSc.PC, lanes: int) -> None:
        """Make `pc` solve for `lanes` interleaved right-hand sides, without calling Python."""
        large = self.entries > _CACHED_ENTRIES
        constants = defines(PARTS=self._parts, MARGIN=_MARGIN, OUTGROWS_CACHE=large)
        kernels = library("solve/cholesky.c", lanes, constants)
        petsc = ctypes.CDLL(PETSc.__file__)
        kernels.connect_petsc(*(getattr(petsc, name) for name in _PETSC_CALLS))
        pc.setType(PETSc.PC.Type.SHELL)
        handle = ctypes.c_void_p(pc.handle)
        petsc.PCShellSetContext(handle, ctypes.byref(self._inverse))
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


def _panels(lower: sparse.csc_array, own: np.ndarray) -> _Panels:
    """Cut the factor into panels. The unknown of column j lives in the row ``own[j]``."""
    size = lower.shape[0]
    first_columns = _panel_bounds(lower)
    widths = np.diff(first_columns)
    # For each entry of the factor:
    column = np.repeat(np.arange(size), np.diff(lower.indptr))
    panel = np.repeat(np.arange(len(widths)), widths)[column]
    # A slot is one row of one panel, and holds as many values as the panel is wide.
    slots, slot_of_entry = np.unique(panel * size + lower.indices, return_inverse=True)
    panel_of_slot, row_of_slot = np.divmod(slots, size)
    slot_starts = np.r_[0, np.cumsum(widths[panel_of_slot])]
    values = np.zeros(slot_starts[-1])
    values[slot_starts[slot_of_entry] + column - first_columns[panel]] = lower.data
    heights = np.bincount(panel_of_slot)
    return _Panels(
        shape=indices(np.column_stack([widths, heights])),
        rows=indices(np.pad(own[row_of_slot], _MARGIN)),
        values=values,
    )
