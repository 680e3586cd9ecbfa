"""The best batched step that we could write in NumPy and SciPy, given Allen–Cahn on a square grid.

Nodes lie line by line, boundary included, so the edges of one direction are two shifted slices
and no sparse matrix is needed. Operations work in place, on aligned chunks that stay in the cache.
Like sace, it tames small states by a series that is exact to rounding.
"""

import numpy as np
from numpy_batch import block_factors
from scipy.linalg.blas import dgemm

from sace.kernels.load.taming_series import series
from sace.kernels.native import lane_array
from sace.model.degrees import polynomial

CHUNK = 65_536  # values


class GridStep:
    def __init__(self, equation, space, step: float, lanes: int) -> None:
        self.rows = np.lexsort(space.domain.grid_index(space.points))
        self.side = side = space.domain.cells[0] + 1
        self.g = polynomial(equation.diffusion)
        # With s the sum of u at an edge's ends, τ f_τ ∝ s (s² − 4) / √(1 + tame s⁴).
        self.tame = step / 16
        # Up to |u| = reach, the series is good to 1e-16 of the step at the workloads' ε.
        terms, self.reach = (2, 1.2) if step <= 2**-14 else (3, 0.7 * (256 * step) ** -0.32)
        *lower, self.leading = series(self.tame, (2 * self.reach) ** 4, terms)
        self.monic = np.array(lower[::-1]) / self.leading
        self.cubic = -step / (8 * equation.epsilon**2) * self.leading
        self.size = max(CHUNK // lanes, 1)
        self.work = lane_array(4 * self.size, lanes).reshape(4, -1, lanes)
        self.load, self.linear = (lane_array(side * side, lanes) for _ in range(2))

        matrix = (space.mass + step * space.stiffness)[self.rows][:, self.rows]
        matrix *= 6 / (space.domain.h**2 * self.cubic)  # what the load leaves out
        self.lines = [slice(j * side + 1, (j + 1) * side - 1) for j in range(1, side - 1)]
        self.inverses, self.links = block_factors(matrix, self.lines)
        self.products = {}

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
            a, (s, t, x, q) = slice(start, stop), self.work[:, : stop - start]
            ends = u[start : stop + side + 1]
            small = max(ends.max(), -ends.min()) < self.reach
            for shift in (1, side, side + 1):
                b = slice(start + shift, stop + shift)
                np.add(u[a], u[b], out=s)
                np.square(s, out=t)
                np.square(t, out=x)
                t -= 4
                if not small:
                    x += 1 / self.tame
                    t /= np.sqrt(x, out=x)
                    t *= 1 / (np.sqrt(self.tame) * self.leading)
                elif len(self.monic) == 2:
                    x += self.monic[0] / 2
                    np.square(x, out=x)
                    x += self.monic[1] - self.monic[0] ** 2 / 4
                    t *= x
                else:
                    np.add(x, self.monic[0], out=q)
                    for coefficient in self.monic[1:]:
                        q *= x
                        q += coefficient
                    t *= q
                if slope is not None:
                    t += slope[a]
                    t += slope[b]
                t *= s
                t += linear[a]
                t += linear[b]
                load[a] += t
                load[b] += t
        if id(u) not in self.products:
            self.products[id(u)] = self.solve(load.T, u.T)
        for arguments in self.products[id(u)]:
            dgemm(*arguments)

    def solve(self, b: np.ndarray, x: np.ndarray) -> list[tuple]:
        """A block-tridiagonal solve as calls. BLAS sees the transposes, and so adds in place."""
        own = zip(self.lines, self.inverses, strict=True)
        return [
            *((-1.0, b[:, i], link.T, 1.0, b[:, j], 0, 1, 1) for i, j, link in self.links),
            *((1.0, b[:, i], inverse.T, 0.0, x[:, i], 0, 0, 1) for i, inverse in own),
            *((-1.0, x[:, j], link.T, 1.0, x[:, i], 0, 0, 1) for i, j, link in self.links[::-1]),
        ]
