"""py-pde on Allen–Cahn, as a program of its own: it brings Numba, which would slow FFCx's import.

Arguments: dimension, cells, time. Prints the seconds of a step, its length, and ‖u‖² at that time
without noise. The method differs from sace's: finite differences, explicit Euler–Maruyama at its
stability limit, no taming, and py-pde's own additive white noise in place of the Q-Wiener process.
"""

import json
import math
import sys
import time

import pde

dim, cells, end = int(sys.argv[1]), int(sys.argv[2]), float(sys.argv[3])
step = 2.0 ** math.floor(math.log2(1 / (2 * dim * cells**2)))
grid = pde.CartesianGrid([[0, 1]] * dim, cells)
bump = pde.ScalarField.from_expression(grid, "*".join(f"sin(pi*{x})" for x in "xyz"[:dim]))


def stepper(noise: float):
    equation = pde.PDE({"u": "laplace(u) + 16*(u - u**3)"}, bc={"value": 0}, noise=noise)
    return pde.EulerSolver(equation, backend="numba", adaptive=False).make_stepper(bump, step)


decayed = bump.copy()
if end:
    stepper(0)(decayed, 0, end)
noisy, state, steps, seconds = stepper(1e-6), bump.copy(), max(10**7 // cells**dim, 8), []
for _ in range(4):  # the first round compiles
    start = time.perf_counter()
    noisy(state, 0, steps * step)
    seconds.append((time.perf_counter() - start) / steps)
print(json.dumps({"seconds": min(seconds), "step": step, "l2": (decayed**2).integral}))
