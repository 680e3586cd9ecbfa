"""The best batched step that we could write in NumPy and SciPy for any mesh.

Quadrature points are shared between cells, and are taken in chunks that stay in the cache. The
solve is SuperLU's or a block-tridiagonal one in dense BLAS, whichever is faster here.
"""

import timeit

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import splu
from workloads import BY_HAND

from sace.fem.quadrature import rule
from sace.model.simplices import determinants

CHUNK = 16_384  # values


def quadrature_points(space) -> tuple[sparse.csr_array, np.ndarray]:
    """The matrix from nodes to points, and the points' weights."""
    if space.dim == 2:
        edges = sparse.triu(space.mass, 1).tocoo()
        nodes, basis, weights = np.column_stack([edges.row, edges.col]), 0.5, 4 * edges.data
    else:
        basis, weights = rule(space.dim, 2)
        nodes, basis = (
            space.cells.repeat(len(weights), axis=0),
            np.tile(basis, (len(space.cells), 1)),
        )
        weights = np.outer(abs(determinants(space.points, space.cells)), weights).ravel()
    entries = (
        np.broadcast_to(basis, nodes.shape).ravel(),
        nodes.ravel(),
        np.arange(len(nodes) + 1) * nodes.shape[1],
    )
    return sparse.csr_array(entries, shape=(len(nodes), space.size)), weights


def block_factors(matrix: sparse.csr_array, blocks: list[slice]) -> tuple[list, list]:
    """The inverse of each block's Schur complement, and each block's link to the next."""
    inverses, couplings, update = [], [], 0
    for here, after in zip(blocks, [*blocks[1:], slice(0, 0)], strict=True):
        inverses.append(np.linalg.inv(matrix[here, here].toarray() - update))
        couplings.append(inverses[-1] @ matrix[here, after].toarray())
        update = matrix[after, here] @ couplings[-1]
    return inverses, list(zip(blocks, blocks[1:], couplings, strict=False))


def block_tridiagonal(matrix: sparse.csr_array):
    entries = matrix.tocoo()
    width = max(int(abs(entries.row - entries.col).max()), 32)
    blocks = [slice(start, start + width) for start in range(0, matrix.shape[0], width)]
    inverses, links = block_factors(matrix, blocks)

    def solve(b: np.ndarray) -> np.ndarray:
        x = np.empty_like(b)
        for here, after, coupling in links:
            b[after] -= coupling.T @ b[here]
        for here, inverse in zip(blocks, inverses, strict=True):
            np.matmul(inverse, b[here], out=x[here])
        for here, after, coupling in reversed(links):
            x[here] -= coupling @ x[after]
        return x

    return solve


class NumpyStep:
    def __init__(self, equation, space, step: float, lanes: int) -> None:
        inner = space.unknowns.rows  # every workload's noise vanishes on the boundary
        if hasattr(space.domain, "cells"):
            self.rows = inner[np.lexsort(space.domain.grid_index(space.points[inner]))]
        else:
            self.rows = inner[reverse_cuthill_mckee(space.mass[inner][:, inner], True)]
        self.equation, self.step = equation, step
        to_points, weights = quadrature_points(space)
        to_points = to_points[:, self.rows]
        order = np.argsort(
            to_points @ np.arange(len(self.rows)) / np.maximum(to_points.sum(axis=1), 1e-9)
        )
        to_points, size = to_points[order], CHUNK // lanes
        self.to_nodes = sparse.csr_array(to_points.T * weights[order])
        self.chunks = [
            (slice(i, i + size), to_points[i : i + size]) for i in range(0, len(order), size)
        ]
        self.values = np.empty((len(order), lanes))
        self.mass = space.mass[self.rows][:, self.rows]

        matrix = self.mass + step * space.stiffness[self.rows][:, self.rows]
        lu = splu(
            matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}
        )
        trial = np.ones((len(self.rows), lanes))
        self.solve = min(
            (lu.solve, block_tridiagonal(matrix)),
            key=lambda solve: min(timeit.repeat(lambda: solve(trial.copy()), number=1, repeat=3)),
        )

    def advance(self, u: np.ndarray, increment: np.ndarray) -> None:
        for where, to_points in self.chunks:
            at = to_points @ u
            f, g = BY_HAND[self.equation](np, at)
            size = np.square(at, out=at)
            for _ in range(int(self.equation.taming_exponent) // 2):
                np.square(size, out=size)
            size /= self.step
            size += self.step**-2
            values = np.divide(f, np.sqrt(size, out=size), out=self.values[where])
            if not isinstance(g, float):
                g *= to_points @ increment
                values += g
        load = self.to_nodes @ self.values
        load += self.mass @ (u + g * increment if isinstance(g, float) else u)
        u[:] = self.solve(load)
