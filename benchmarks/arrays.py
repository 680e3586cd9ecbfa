"""The time to make a data set, and the pace of writing fields.nc beside plain h5py's.

Files go into the temporary folder, so set TMPDIR to the disk of interest.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"

import h5py
import numpy as np

import sace
from sace.output.tables import aligned

PAIRS = Path(__file__).parents[1] / "examples/ginzburg-landau-data.toml"
STEP = 1e-3
SHAPES = {  # the domain, the samples, the steps
    "128 cells": (sace.UnitInterval(128), 4800, 50),
    "64²": (sace.UnitSquare(64), 128, 64),
    "512², one path": (sace.UnitSquare(512), 1, 128),
}


def pairs(folder: Path) -> float:
    """Seconds for the whole command, from Python's start to the figure."""
    command = [sys.executable, "-m", "sace", "run", PAIRS, "-o", folder, "--overwrite", "-q"]
    start = time.perf_counter()
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    return time.perf_counter() - start


def run(domain, samples: int, steps: int, arrays: bool) -> float:
    """With the cheapest of steps and a frame after each, so that the writing stands out."""
    problem = sace.Problem(domain, sace.Equation(0), boundary="periodic", mass="lumped")
    schedule = {"step": STEP, "end": steps * STEP, "every": STEP, "samples": samples}
    options = {"error_check": False, "keep_states": False, "quiet": True}
    with tempfile.TemporaryDirectory() as folder:
        start = sace.Uniform(-1, 1)
        result = sace.simulate(problem, start, arrays=arrays, output=folder, **schedule, **options)
    return result.run["timings"]["wall"]


def plain(domain, samples: int, steps: int) -> tuple[float, float]:
    """Seconds to write the same numbers path by path, and then also to get them onto the disk."""
    path_values = np.random.default_rng(0).random((steps + 1, domain.num_nodes))
    with tempfile.TemporaryDirectory() as folder:
        path, start = Path(folder, "plain.h5"), time.perf_counter()
        with h5py.File(path, "w") as file:
            u = file.create_dataset("u", (samples, *path_values.shape), float)
            for sample in range(samples):
                u[sample] = path_values
        written = time.perf_counter() - start
        with path.open("rb") as stream:
            os.fsync(stream.fileno())
        return written, time.perf_counter() - start


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=7)
    rounds = range(parser.parse_args().rounds)
    with tempfile.TemporaryDirectory() as folder:
        pairs(Path(folder))  # compiles
        seconds = np.median([pairs(Path(folder)) for _ in rounds])
        size = Path(folder, "fields.nc").stat().st_size / 1e6
    print(f"1200 pairs of noise and solution, {size:.0f} MB: {seconds:.1f} s\n")

    lines = [["frames", "MB", "sace, MB/s", "h5py", "ratio", "h5py, unsynced", "ratio"]]
    for name, shape in SHAPES.items():
        domain, samples, steps = shape
        size = 8 * samples * (steps + 1) * domain.num_nodes / 1e6
        run(*shape, arrays=True)
        times = [(run(*shape, True) - run(*shape, False), *plain(*shape)) for _ in rounds]
        ours, unsynced, synced = size / np.median(times, axis=0)
        others = [
            text for pace in (synced, unsynced) for text in (f"{pace:.0f}", f"{ours / pace:.2f}")
        ]
        lines.append([name, f"{size:.0f}", f"{ours:.0f}", *others])
    print(aligned(lines))


if __name__ == "__main__":
    main()
