"""The time to one accuracy on PFHub 8a, for sace and for a spectral code in JAX, on one core.

Both refine their cells and steps together, until the solid fraction at t = 100 is within 1%. Then
they take fewer steps, for as long as it stays so.
"""

import os
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"

from peers import JAX, on_cores, report_of

import sace

EXAMPLE = Path(__file__).parents[1] / "examples" / "pfhub-8a.toml"
CONVERGED, TOLERANCE = 0.015383, 0.01  # the example names its source
LADDER = (96, 128, 192, 256, 384, 512, 768, 1024, 1536, 2048)
FEWEST_STEPS = 150  # the explicit drift needs so many


def in_sace(mass: str):
    def run(cells: int, steps: int) -> tuple[float, float]:
        changes = {"domain.cells": cells, "time.step": 100 / steps, "output.every": 100}
        changes |= {"scheme.method": "midpoint", "scheme.mass": mass}
        result = sace.load_problem(EXAMPLE, changes).simulate(error_check=False, quiet=True)
        return result.mean("solid")[-1], result.run["timings"]["wall"]

    return run


def meets(name: str, run, cells: int, steps: int) -> bool:
    fraction, seconds = run(cells, steps)
    error = fraction / CONVERGED - 1
    print(f"{name:17} {cells:5}² cells {steps:5} steps {error:+8.2%} {seconds:7.2f} s", flush=True)
    return abs(error) <= TOLERANCE


def search(name: str, run) -> None:
    cells = next(cells for cells in LADDER if meets(name, run, cells, 2 * cells))
    steps = cells
    while steps >= FEWEST_STEPS and meets(name, run, cells, steps):
        steps //= 2


if __name__ == "__main__":
    with on_cores(1):
        search("JAX", lambda *sizes: report_of(JAX, "with_jax_pfhub.py", *sizes))
        for mass in ("lumped", "consistent"):
            search(f"sace, {mass}", in_sace(mass))
