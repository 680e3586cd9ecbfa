"""Sparse Cholesky and LU factors, laid out for the lane-wise triangular solves of cholesky.c.

The solves are our own for speed: PETSc's take the right-hand sides one at a time.
"""

import contextlib
import ctypes
from typing import NamedTuple

import numpy as np
from petsc4py import PETSc
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from sace.kernels.native import bind, defines, indices, library, structure
from sace.kernels.solve.ordering import elimination_order, symmetric_lu
from sace.kernels.solve.symmetry import Symmetry
from sace.runtime.action import Action
from sace.runtime.errors import SolverError

_PANEL = 6  # as in cholesky.c
_MARGIN = 96  # how many rows ahead the solve prefetches
_CACHED_ENTRIES = 200_000  # of the factor
_PETSC_CALLS = (
    "PCShellGetContext", "VecGetArrayRead", "VecRestoreArrayRead",
    "VecGetArrayWrite", "VecRestoreArrayWrite",
)  # fmt: skip


class _Panels(NamedTuple):
    """The Factor of cholesky.c."""

    panels: int
    row_count: int
    value_count: int
    shape: np.ndarray
    rows: np.ndarray
    values: np.ndarray


class _Inverse:
    """The Inverse of cholesky.c, whose factors have so many `entries` in so many `_parts`."""

    _inverse: ctypes.Structure
    _parts = 1
    entries = 0

    def install(self, pc: PETSc.PC, lanes: int) -> None:
        """Make `pc` solve for `lanes` interleaved right-hand sides, without calling Python."""
        kernels = _kernels(lanes, self._parts, self.entries)
        petsc = ctypes.CDLL(PETSc.__file__)
        kernels.connect_petsc(*(getattr(petsc, name) for name in _PETSC_CALLS))
        pc.setType(PETSc.PC.Type.SHELL)
        handle = ctypes.c_void_p(pc.handle)
        petsc.PCShellSetContext(handle, ctypes.byref(self._inverse))
        petsc.PCShellSetApply(handle, kernels.apply)
        petsc.PCShellSetName(handle, b"sace lane-wise Cholesky")


class Cholesky(_Inverse):
    """The inverse of a positive definite matrix that has the `symmetry` of its mesh.

    Its rows belong to the nodes at `points`, which are scaled so that cells are as wide as long.
    """

    def __init__(self, matrix: sparse.csr_array, symmetry: Symmetry, points: np.ndarray) -> None:
        self._parts = symmetry.parts
        factors: list[np.ndarray | int | None] = []
        for part in range(symmetry.parts):
            rows, basis = symmetry.basis(part)
            if not len(rows):  # on the smallest meshes every node lies on a mirror
                factors += [0, 0, 0, None, None, None]
                continue
            block = sparse.csr_array(basis.T @ matrix @ basis)
            order = elimination_order(block, points[rows])
            lower = _factor(block[order][:, order])
            self.entries += lower.nnz
            factors += _panels(lower, rows[order])
        sets = (indices(symmetry.images), indices(symmetry.slots), symmetry.weights)
        self._inverse = structure(len(symmetry.images), *sets, *factors, *factors)


class Factors(_Inverse):
    """The inverse of any matrix, eliminated in the order in which its unknowns stand.

    The right-hand side must be given in the order `rows`. Pivots leave the diagonal, which fills
    the factors, only if those without pivoting fail to solve a trial problem. The matrices of
    Cahn–Hilliard and its kin need none, since scaling makes them quasi-definite.
    """

    def __init__(self, matrix: sparse.csr_array, is_definite: bool) -> None:
        own = np.arange(matrix.shape[0])
        self.kind, self.rows = "cholesky" if is_definite else "lu", own
        if is_definite:
            lower = _factor(matrix)
            forward = backward = _panels(lower, own)
        else:
            lu = _stable_lu(matrix)
            lower, inverse_pivots = _with_inverse_pivots(lu), 1 / lu.U.diagonal()
            upper = sparse.csc_array((sparse.diags_array(inverse_pivots) @ lu.U).T)
            upper.sort_indices()
            # SuperLU may reorder the columns too, within subtrees of the elimination.
            places = np.argsort(lu.perm_c)
            self.rows = np.argsort(lu.perm_r)[lu.perm_c]
            forward, backward = _panels(lower, places), _panels(upper, places)
        self.entries = lower.nnz * (1 if is_definite else 2)
        self._inverse = structure(len(own), indices(own), indices(own), None, *forward, *backward)


def _stable_lu(matrix: sparse.csr_array) -> SuperLU:
    trial = np.cos(np.arange(matrix.shape[0]) ** 2.0)
    with contextlib.suppress(RuntimeError):  # a pivot is 0
        lu = symmetric_lu(matrix)
        found = lu.solve(load := matrix @ trial)
        if np.all(abs(matrix @ found - load) <= 1e-10 * (abs(matrix) @ abs(found))):
            return lu
    try:
        return splu(matrix.tocsc(), "COLAMD")
    except RuntimeError:
        raise SolverError("the matrix of the implicit terms is singular") from None


class PartialCholesky:
    """The elimination of a positive definite matrix's first rows, which belong to the `points`."""

    def __init__(self, matrix: sparse.csr_array, points: np.ndarray) -> None:
        count, size = len(points), matrix.shape[0]
        self._factor, self.entries = structure(0, 0, 0, None, None, None), 0
        if not count:
            self._rest = matrix.toarray()
            return
        order = np.r_[elimination_order(matrix[:count, :count], points), count:size]
        lower = _factor(matrix[order][:, order])
        last = lower[count:, count:].toarray()
        pivots = 1 / last.diagonal()
        np.fill_diagonal(last, 1)
        self._rest = (last * pivots) @ last.T
        self.entries = end = int(lower.indptr[count])
        first = (lower.data[:end], lower.indices[:end], lower.indptr[: count + 1])
        self._factor = structure(*_panels(sparse.csc_array(first, (size, count)), order))

    def pop_schur_complement(self) -> np.ndarray:
        """Hand over the matrix that the elimination leaves for the other rows."""
        return vars(self).pop("_rest")

    def bind_sweeps(self, x: np.ndarray) -> tuple[Action, Action]:
        """Return the calls before and after the solve for the other rows. All work in place."""
        kernels = _kernels(x.shape[1], 1, self.entries)
        forward, backward = kernels.sweep_forward, kernels.sweep_backward
        return bind(forward, self._factor, x), bind(backward, self._factor, x)


def _kernels(lanes: int, parts: int, entries: int) -> ctypes.CDLL:
    constants = defines(PARTS=parts, MARGIN=_MARGIN, OUTGROWS_CACHE=entries > _CACHED_ENTRIES)
    return library("solve/cholesky.c", lanes, constants)


def _factor(matrix: sparse.csr_array) -> sparse.csc_array:
    """L of L D Lᵀ, with 1 / D on its diagonal."""
    return _with_inverse_pivots(symmetric_lu(matrix))  # PETSc keeps its factors to itself


def _with_inverse_pivots(lu: SuperLU) -> sparse.csc_array:
    lower = lu.L
    lower.sort_indices()
    lower.data[lower.indptr[:-1]] = 1 / lu.U.diagonal()
    return lower


def _panel_bounds(lower: sparse.csc_array) -> np.ndarray:
    """Join neighbouring columns while streaming their rows once saves more than zeros cost."""
    size = lower.shape[1]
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
    size, columns = lower.shape
    first_columns = _panel_bounds(lower)
    widths = np.diff(first_columns)
    # For each entry of the factor:
    column = np.repeat(np.arange(columns), np.diff(lower.indptr))
    panel = np.repeat(np.arange(len(widths)), widths)[column]
    # A slot is one row of one panel, and holds as many values as the panel is wide.
    slots, slot_of_entry = np.unique(panel * size + lower.indices, return_inverse=True)
    panel_of_slot, row_of_slot = np.divmod(slots, size)
    slot_starts = np.r_[0, np.cumsum(widths[panel_of_slot])]
    values = np.zeros(slot_starts[-1])
    values[slot_starts[slot_of_entry] + column - first_columns[panel]] = lower.data
    heights = np.bincount(panel_of_slot)
    return _Panels(
        panels=len(widths),
        row_count=len(slots),
        value_count=len(values),
        shape=indices(np.column_stack([widths, heights])),
        rows=indices(np.pad(own[row_of_slot], _MARGIN)),
        values=values,
    )
