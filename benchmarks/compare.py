"""sace beside a plain DOLFINx loop, batched NumPy programs and py-pde, on one core, in one run."""

import argparse
import dataclasses
import functools
import os
import shutil
import subprocess
import sys
import time

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["NUMBA_NUM_THREADS"] = "1"

import numpy as np
from numpy_batch import NumpyStep
from numpy_grid import GridStep
from peers import PY_PDE, report_of
from plain_loop import PlainStep, TunedStep
from rivals import Rival
from split import STAGES, bandwidth, floors, fma_rate, split
from workloads import Workload, workloads

import sace
from sace.kernels.native import compiler
from sace.output.tables import aligned
from sace.runtime.cache import processor
from sace.sampling.batch import Batch
from sace.sampling.plan import SampleRange

RIVALS = ("plain DOLFINx", "tuned DOLFINx", "NumPy", "grid NumPy", "py-pde")
FIRST_STEP = """
import os, time, sace
simulate = sace.simulate
from sace.sampling.batch import Batch
Batch.advance = lambda *_, **__: (print(time.time(), flush=True), os._exit(0))
noise = sace.SineNoise(64, "(1 + k^2 + l^2)^-3")
problem = sace.Problem(sace.UnitSquare(32), sace.AllenCahn(0.25, "2 + 0.8*u"), noise)
simulate(problem, "sin(pi*x)*sin(pi*y)", step=2**-8, end=1, samples=32, quiet=True,
         error_check=False)
"""


def largest_difference(work: Workload, ensemble, rival: Rival) -> float:
    """Between the rival's first path and sace's, on all levels, from the same normals."""
    batch = Batch(ensemble, 4)
    with batch.resources:
        batch.load(SampleRange(0, 1))
        for tick in range(max(work.strides, default=4)):
            batch.advance()
            rival.advance(work.normals_of_sace(tick, rival.lanes))
    paths = zip(ensemble.spaces, batch.states, rival.states, strict=True)
    return max(
        abs(ours[rival.rows[space], 0] - theirs[:, 0]).max() for space, ours, theirs in paths
    )


@functools.cache
def py_pde(dim: int, cells: int) -> dict:
    """Its timing, once its solution without noise has been checked against sace's."""
    end = 2**-8
    found = report_of(PY_PDE, "with_py_pde.py", dim, cells, end)
    problem = sace.Problem(
        sace.Box([1] * dim, cells), sace.AllenCahn(0.25, 0), sace.SineNoise(1, 0)
    )
    bump = "*".join(f"sin(pi*{x})" for x in "xyz"[:dim])
    ours = sace.simulate(problem, bump, step=end / 16, end=end, samples=1, quiet=True).mean()[-1]
    np.testing.assert_allclose(found["l2"], ours, rtol=0.01)
    return found


def measure(work: Workload, rounds: int, with_py_pde: bool) -> tuple[dict[str, float], float]:
    """Each contender's median round. They take turns, so that a noisy machine slows all alike."""
    ensemble = work.ensemble()
    rivals = [("plain DOLFINx", Rival(work, ensemble, PlainStep, 1))]
    rivals += [("tuned DOLFINx", Rival(work, ensemble, TunedStep, 1))]
    widths = [1] if work.samples == 1 else [32] if work.cells else [32, 64, 128]
    rivals += [("NumPy", Rival(work, ensemble, NumpyStep, lanes)) for lanes in widths]
    if isinstance(work.problem.domain, sace.UnitSquare):
        rivals += [("grid NumPy", Rival(work, ensemble, GridStep, lanes)) for lanes in widths]
    difference = max(largest_difference(work, ensemble, rival) for _, rival in rivals)
    if not difference < 1e-10:
        sys.exit(f"the contenders disagree by {difference}")
    brief = dataclasses.replace(work, ticks=max((work.every, *work.strides)))
    brief.seconds_in_sace()  # so that no round has to compile a kernel
    ours, theirs = [], []
    for _ in range(min(rounds, 2) if work.cells else rounds):
        ours.append(work.seconds_in_sace())
        budget = min(ours[-1] * work.ticks * work.samples, 1.5)
        theirs.append([rival.seconds(budget) for _, rival in rivals])
    times = {"sace": np.median(ours)}
    for (name, _), seconds in zip(rivals, np.median(theirs, axis=0), strict=True):
        times[name] = min(times.get(name, np.inf), seconds)  # the better of NumPy's batch sizes
    if with_py_pde and isinstance(box := work.problem.domain, sace.Box):
        found = py_pde(box.dim, box.cells[0])  # the finest level alone
        times["py-pde"] = found["seconds"] * max(work.tick / found["step"], 1) * len(work.initial)
    return times, difference


def seconds_to_first_step() -> float:
    def once() -> float:
        start = time.time()
        return float(subprocess.check_output([sys.executable, "-c", FIRST_STEP])) - start

    return min(once() for _ in range(4))


def main() -> None:
    parser, all_work = argparse.ArgumentParser(description=__doc__), workloads()
    parser.add_argument("workloads", nargs="*", metavar="WORKLOAD", help=", ".join(all_work))
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--no-py-pde", action="store_true", help="py-pde is fetched through uv")
    flags = parser.parse_args()
    if unknown := set(flags.workloads) - set(all_work):
        parser.error(f"unknown workloads: {', '.join(unknown)}")

    rate = fma_rate()
    print(f"{processor()['model name']}; {' '.join(compiler())}")
    print(f"{rate / 1e9:.1f} G multiply-adds/s, {bandwidth(5e8) / 1e9:.1f} GB/s from memory\n")
    race = [["workload", "sace", *RIVALS, "paths differ by"]]
    parts = [["workload", *STAGES, "Python"]]
    for name in flags.workloads or all_work:
        work = all_work[name]
        times, difference = measure(
            work, flags.rounds, not flags.no_py_pde and bool(shutil.which("uv"))
        )
        ours, micro = times["sace"], 1e6 / len(work.initial)
        others = (times.get(rival) for rival in RIVALS)
        cells = (f"{t * micro:,.0f} ({t / ours:.1f}×)" if t else "-" for t in others)
        race.append([name, f"{ours * micro:.4g}", *cells, f"{difference:.0e}"])
        shares, least = split(work), floors(work, work.ensemble(), rate)
        cells = (f"{shares[s] * ours * micro:.3g} ({least[s] * micro:.3g})" for s in STAGES)
        parts.append([name, *cells, f"{(1 - sum(shares.values())) * ours * micro:.3g}"])
    print(f"µs for a step of one path, with its share of coarse levels\n{aligned(race)}\n")
    print(f"sace's µs by stage (and their floors)\n{aligned(parts)}\n")
    print(f"From start to first step: {seconds_to_first_step():.2f} s")


if __name__ == "__main__":
    main()
