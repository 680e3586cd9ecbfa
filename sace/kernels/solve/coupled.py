"""Solve for several coupled fields in all lanes at once, on one rank, by triangular factors."""

import contextlib
import functools
from collections.abc import Sequence

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from sace.fem.coupled import Arrays, is_diffusion
from sace.fem.solvers import shell_ksp
from sace.fem.space import Space
from sace.kernels.lanes import bind_multiply, rows_in_views
from sace.kernels.native import lane_array
from sace.kernels.solve import in_place
from sace.kernels.solve.cholesky import Factors
from sace.kernels.solve.ordering import elimination_order
from sace.kernels.solve.solver import Kronecker
from sace.runtime.action import Action, in_turn


class LaneCoupledSolver:
    """A `CoupledSolver` for the matrix `local`, which has the rows of one field after another.

    The unknowns are gathered node by node in the order of elimination, solved for in place behind a
    KSP, and spread to their rows again.
    """

    def __init__(self, spaces: Sequence[Space], local: sparse.csr_array, prefix: str = "") -> None:
        self._prefix, first = prefix, spaces[0]
        expansion = sparse.block_diag([it.unknowns.expansion() for it in spaces], format="csr")
        nodes = np.concatenate([it.unknowns.rows for it in spaces])
        matrix = sparse.csr_array(expansion.T @ local @ expansion)
        order = _node_by_node(first, nodes, matrix)
        self._matrix = matrix[order][:, order]
        self.factors = Factors(self._matrix, is_diffusion(spaces, local))
        self.description = f"preonly with lane-wise {self.factors.kind}"
        self._matrix = self._matrix[self.factors.rows]
        self._spread = [sparse.csr_array(it) for it in _by_field(expansion[:, order], len(spaces))]
        self._gather = sparse.csr_array(expansion[:, order[self.factors.rows]].T)
        self._unknowns = functools.lru_cache(1)(functools.partial(lane_array, len(order)))

    def bind(self, rhs: Arrays, out: Arrays, resources: contextlib.ExitStack) -> Action:
        lanes = rhs[0].shape[1]
        unknowns = self._unknowns(lanes)
        monitored = any(name.startswith("ksp_") for name in PETSc.Options(self._prefix).getAll())
        b, x = in_place.vectors(unknowns, unknowns, monitored)
        resources.callback(b.destroy)
        resources.callback(x.destroy)
        with shell_ksp(unknowns.size, Kronecker(self._matrix), self._prefix, resources) as ksp:
            ksp.setType("preonly")
            self.factors.install(ksp.getPC(), lanes)
        rows = self._gather.copy()
        rows.indices = rows_in_views(rows.indices, rhs)
        gather = bind_multiply(rows, rhs[0], unknowns)
        spread = [
            bind_multiply(own, unknowns, field)
            for own, field in zip(self._spread, out, strict=True)
        ]
        return in_turn([gather, functools.partial(ksp.solve, b, x), *spread])


def _by_field(matrix: sparse.csr_array, fields: int) -> list[sparse.csr_array]:
    size = matrix.shape[0] // fields
    return [matrix[i * size : (i + 1) * size] for i in range(fields)]


def _node_by_node(space: Space, rows: np.ndarray, matrix: sparse.csr_array) -> np.ndarray:
    """Order the unknowns, which lie in these `rows`, so that those of a node stay together."""
    used, node = np.unique(rows, return_inverse=True)
    to_nodes = sparse.csr_array((np.ones(len(node)), (np.arange(len(node)), node)))
    links = to_nodes.T @ (abs(matrix) + abs(matrix.T)) @ to_nodes
    # The order needs a positive definite matrix with this pattern.
    dominant = sparse.csr_array(sparse.diags_array(2 * links.sum(axis=1)) - links)
    stretch = space.domain.h / space.domain.spacing  # cuts go across the side with most nodes
    place = np.argsort(elimination_order(dominant, space.points[used] * stretch))
    return np.argsort(place[node], kind="stable")
