"""sace on large boxes, beside a spectral code in JAX and py-pde, on one core and in one run."""

import argparse
import os

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["NUMBA_NUM_THREADS"] = "1"

import numpy as np
from peers import JAX, PY_PDE, on_cores, report_of, waiting
from phase_field import STEP, on_box, timed
from split import bandwidth, stopwatches

from sace.output.tables import aligned
from sace.runtime.cache import processor

SIZES = {"512²": (2, 512, 1), "2048²": (2, 2048, 1), "128³": (3, 128, 1), "32³ × 32": (3, 32, 32)}
"""The dimension, the cells along a side, and the paths."""
WALLS = {"periodic": "periodic", "dirichlet": "zero", "neumann": "no flux"}
MASSES = ("lumped", "consistent")
BYTES = {"noise": 8, "load": 16, "solve": 48, "observers": 0.5}
"""What a node must at least read and write. The solve has a pass to the spectrum, one for its
sweeps, and one back."""


def steps_for(dim: int, cells: int, paths: int) -> int:
    return max(2**26 // (cells**dim * paths), 32)


def race(dim: int, cells: int, paths: int, rounds: int) -> dict:
    """Each contender's median, in ns for a cell of the box. They take turns."""
    steps, per_cell = steps_for(dim, cells, paths), (1 + 1 / cells) ** dim
    problems = {
        (mass, walls): on_box(dim, cells, walls, mass) for mass in MASSES for walls in WALLS
    }
    found = {key: [] for key in ["JAX", *problems]}
    for problem in problems.values():
        timed(problem, paths, 2)  # so that no round has to compile a kernel
    with waiting(JAX, "with_jax.py", dim, cells, paths, steps, 8) as jax_seconds:
        for _ in range(rounds):
            found["JAX"].append(1e9 * jax_seconds() / (steps * paths * cells**dim))
            for key, problem in problems.items():
                found[key].append(timed(problem, paths, steps).nanoseconds * per_cell)
    return {key: np.median(times) for key, times in found.items()}


def stages(dim: int, cells: int, paths: int, walls: str, mass: str) -> list[str]:
    problem, steps = on_box(dim, cells, walls, mass), steps_for(dim, cells, paths)
    with stopwatches() as spent:
        timed(problem, paths, steps)
    spent["noise"] = spent["normals"] + spent["field"]
    speed, work = bandwidth(32 * cells**dim), steps * paths * cells**dim
    return [f"{1e9 * spent[s] / work:.2g} ({1e9 * size / speed:.1g})" for s, size in BYTES.items()]


def on_two_cores(mass: str, walls: str, rounds: int) -> float:
    """How many times faster one path at 128³ is than on one core."""
    problem, times = on_box(3, 128, walls, mass), {1: [], 2: []}
    for _ in range(rounds):
        for cores, own in times.items():
            with on_cores(cores):
                own.append(timed(problem, 1, 32).nanoseconds)
    return np.median(times[1]) / np.median(times[2])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=5)
    rounds = parser.parse_args().rounds
    print(f"{processor()['model name']}; {bandwidth(5e8) / 1e9:.0f} GB/s from memory\n")
    peers = [["box", "JAX", *MASSES, "py-pde, a step", "its steps in ours"]]
    walls = [["box", *(f"{m}, {WALLS[w]}" for m in MASSES for w in ("dirichlet", "neumann"))]]
    parts = [["box", "walls", "mass", *BYTES]]
    with on_cores(1):
        for name, (dim, cells, paths) in SIZES.items():
            times = race(dim, cells, paths, rounds)
            jax, periodic = (
                times.pop("JAX"),
                {mass: times.pop((mass, "periodic")) for mass in MASSES},
            )
            theirs = report_of(PY_PDE, "with_py_pde.py", dim, cells, 0)
            ours = (f"{t:.1f} ({t / jax:.2f}×)" for t in periodic.values())
            py_pde = [f"{1e9 * theirs['seconds'] / cells**dim:.1f}", f"{STEP / theirs['step']:g}"]
            peers.append([name, f"{jax:.1f}", *ours, *py_pde])
            walls.append(
                [name, *(f"{t:.1f} ({t / periodic[m]:.1f}×)" for (m, _), t in times.items())]
            )
            for case in (("periodic", "lumped"), ("dirichlet", "consistent")):
                parts.append([name, WALLS[case[0]], case[1], *stages(dim, cells, paths, *case)])
    print(f"Periodic: ns a node and step (and over JAX's)\n{aligned(peers)}\n")
    print(f"With walls (and over the periodic box's)\n{aligned(walls)}\n")
    print(f"By stage (and the floor from memory bandwidth)\n{aligned(parts)}\n")
    if len(os.sched_getaffinity(0)) > 1:
        for mass in MASSES:
            gains = (f"{WALLS[w]} {on_two_cores(mass, w, rounds):.2f}×" for w in WALLS)
            print(f"128³ on 2 cores, {mass}: {', '.join(gains)}")


if __name__ == "__main__":
    main()
