"""The best batched step that we could write in NumPy and SciPy, given Allen–Cahn on a square grid.

Nodes lie line by line, boundary included, so the edges of one direction are two shifted slices
and no sparse matrix is needed. Operations work in place, on aligned chunks that stay in the cache.
"""

import numpy as np
from numpy_batch import block_factors
from scipy.linalg.blas import dgemm

from sace.model.expression import polynomial
from sace.runtime.native import lane_array

CHUNK = 32_768  # values


class GridStep:
    def __init__(self, equation, space, step: float, lanes: int) -> None:
        self.rows = np.lexsort(space.domain.grid_index(space.points))
        self.side = side = space.domain.cells[0] + 1
        self.g = polynomial(equation.diffusion)
        # With s the sum of u at an edge's ends, τ f_τ = cubic s (s² − 4) / √(s⁴ + tame).
        self.tame, self.cubic = 16 / step, -np.sqrt(step) / (2 * equation.epsilon**2)
        self.size = max(CHUNK // lanes, 1)
        self.work = lane_array(3 * self.size, lanes).reshape(3, -1, lanes)
        self.load, self.linear = (lane_array(side * side, lanes) for _ in range(2))

        matrix = (space.mass + step * space.stiffness)[self.rows][:, self.rows]
        matrix *= 6 / (space.domain.h**2 * self.cubic)  # what the load leaves out
        self.lines = [slice(j * side + 1, (j + 1) * side - 1) for j in range(1, side - 1)]
        self.inverses, self.links = block_factors(matrix, self.lines)

    def advance(self, u: np.ndarray, increment: np.ndarray) -> None:
        load, linear, side = self.load, self.linear, self.side
        np.multiply(increment, self.g[0], out=linear)
        linear += u
        linear *= 0.5 / self.cubic
        slope = increment * (self.g[1] / (4 * self.cubic)) if len(self.g) > 1 else None
        load.fill(0)
        end = len(u) - side - 1
        for start in range(0, end, self.size):
            stop = min(start + self.size, end)
            a, (s, t, q) = slice(start, stop), self.work[:, : stop - start]
            for shift in (1, side, side + 1):
                b = slice(start + shift, stop + shift)
                np.add(u[a], u[b], out=s)
                np.square(s, out=t)
                np.square(t, out=q)
                q += self.tame
                t -= 4
                t /= np.sqrt(q, out=q)
                if slope is not None:
                    t += slope[a]
                    t += slope[b]
                t *= s
                t += linear[a]
                t += linear[b]
                load[a] += t
                load[b] += t
        self.solve(load, u)

    def solve(self, b: np.ndarray, x: np.ndarray) -> None:
        """Block-tridiagonal. BLAS sees the transposes, and so adds its products in place."""
        b, x = b.T, x.T
        for here, after, coupling in self.links:
            dgemm(-1, b[:, here], coupling.T, 1, b[:, after], 0, 1, 1)
        for here, inverse in zip(self.lines, self.inverses, strict=True):
            dgemm(1, b[:, here], inverse.T, 0, x[:, here], 0, 0, 1)
        for here, after, coupling in reversed(self.links):
            dgemm(-1, x[:, after], coupling.T, 1, x[:, here], 0, 0, 1)
