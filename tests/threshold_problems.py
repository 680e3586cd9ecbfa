"""The seeded random problems, with thresholds that their paths pass within a few steps.

As a program under mpirun, it runs the files that it is given in several layouts.
"""

import sys
from pathlib import Path

import numpy as np
import random_problems
from random_problems import STEP

import sace

STEPS, SAMPLES = 7, 12
OBSERVABLES = [
    "integral(u*(1 + x))",
    "integral(u^2) + volume(u > 0.2)/9",
    "integral((u - wave)^2)",
    "integral(u) + max_norm(u)/9 + particles(u < 0.1)/999 + interface(u > 0.3)/999",
]
STUDIES = ("passage", "rare")


def write(seed, folder, explicit=False):
    """The file, and its observable by (sample, step) in plain runs."""
    tables, z = random_problems.tables(seed), OBSERVABLES[seed % len(OBSERVABLES)]
    del tables["initial"]["two"]
    tables.pop("structure", None)
    if "noise" not in tables:
        tables["equation"]["diffusion"] = 0.5
        tables["noise"] = {"kind": "modes", "modes": ["1", "x"], "eigenvalues": [1, 1]}
    if explicit and tables["scheme"]["method"] == "implicit":
        tables["scheme"]["method"] = "euler"
    tables["scheme"]["error_check"] = False
    tables["observables"], tables["monte_carlo"]["samples"] = {"z": z}, SAMPLES
    tables["time"]["end"], tables["output"] = STEPS * STEP, {"every": STEP}
    path, times = folder / f"{seed}.toml", STEP * np.arange(1, STEPS + 1)
    path.write_text(random_problems.toml(tables))
    plain = (sace.load_problem(path, {"time.end": time}).simulate(quiet=True) for time in times)
    values = np.transpose([result.final() for result in plain])

    # Without its trend, and 0 at every start.
    slope, offset = np.polyfit(times, values.mean(axis=0), 1)
    values = times * (values - offset - slope * times)
    tables["observables"] = {"z": f"t*({z} - ({offset}) - ({slope})*t)"}
    reach = 0.6 * values[:, -1].std()
    tables["passage"] = {"above": reach, "below": -reach / 2}
    tables["output"]["paths"] = 1
    tables["scheme"]["error_check"] = seed % 3 == 0
    path.write_text(random_problems.toml(tables))
    return sace.load_problem(path), values


if __name__ == "__main__":
    from mpi4py import MPI

    sace.Result.plot = lambda *_: None
    with sace.exit_on_error():
        for path in map(Path, sys.argv[1:]):
            for study in STUDIES:
                for split in (1, MPI.COMM_WORLD.size):
                    how = {"output": path.with_suffix(f".{study}-{split}"), "quiet": True}
                    getattr(sace.load_problem(path), study)(ranks_per_sample=split, **how)
