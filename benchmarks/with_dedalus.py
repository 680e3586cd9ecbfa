"""PFHub 1a in Dedalus, by RK443.

Arguments: cells, steps. Prints the free energy at t = 100, and the seconds after the set-up.
"""

import json
import logging
import sys
import time

import dedalus.public as d3
import numpy as np

logging.disable(logging.INFO)
cells, steps = map(int, sys.argv[1:])
coordinates = d3.CartesianCoordinates("x", "y")
distributor = d3.Distributor(coordinates, dtype=np.float64)
bases = [d3.RealFourier(own, cells, bounds=(0, 200)) for own in coordinates.coords]
w = distributor.Field(name="w", bases=bases)
x, y = (own + 100 / cells for own in distributor.local_grids(*bases))
waves = np.cos(0.105 * x) * np.cos(0.11 * y) + (np.cos(0.13 * x) * np.cos(0.087 * y)) ** 2
w["g"] = 0.01 * (waves + np.cos(0.025 * x - 0.15 * y) * np.cos(0.07 * x - 0.02 * y))

problem = d3.IVP([w], namespace={"w": w})
problem.add_equation("dt(w) + 10*lap(lap(w)) = lap(100*w*w*w - 4*w)")
solver = problem.build_solver(d3.RK443)
solver.step(100 / steps)  # which factors the matrices
begun = time.perf_counter()
for _ in range(steps - 1):
    solver.step(100 / steps)
seconds = (time.perf_counter() - begun) * steps / (steps - 1)
energy = d3.integ(5 * (w * w - 0.04) ** 2 + d3.grad(w) @ d3.grad(w)).evaluate()["g"]
print(json.dumps([energy.item(), seconds]))
