"""A step of a passage run beside a plain one, and the time to two tiny probabilities.

Run it under `mpirun -n 2`. The steps are timed on one rank, while the others wait.
"""

import argparse
import math
import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

from mpi4py import MPI

import numpy as np
from phase_field import STEP, on_box

import sace
from sace.output.tables import aligned
from sace.runtime.parallel import wait

FREE = {"boundary": "neumann", "scheme": "euler"}


def chain(sigma: float) -> sace.Problem:
    """Its steps are u' = u + τ(u − u³) + σ √τ N."""
    equation, noise = sace.Equation("u - u^3", sigma), sace.ModalNoise(["1"], [1])
    return sace.Problem(sace.UnitInterval(2), equation, noise, **FREE)


def interval(beta: float) -> sace.Problem:
    equation = sace.Equation("u - u^3", math.sqrt(2 / beta))
    return sace.Problem(sace.Box([2], 64), equation, sace.WhiteNoise(), **FREE)


PAPER = sace.Problem(
    sace.UnitSquare(32), sace.AllenCahn(0.25, "2 + 0.8*u"), sace.SineNoise(64, "(1 + k^2 + l^2)^-3")
)
PASSAGES = {  # the problem, its start, the observable, its threshold, the step, the samples
    "one mode, 2 cells": (chain(0.5), -1, "integral(u)", 0.8, 0.01, 2000),
    "white noise, 64 cells": (interval(5), -1, "integral(u)/2", 0.8, 0.01, 600),
    "the paper's, 32²": (PAPER, 0, "integral(u^2)", 0.08, 2**-8, 1000),
    "periodic, 512²": (on_box(2, 512), "0.01*cos(2*pi*x)", "integral(u^2)", 0.9, STEP, 32),
}


def seconds(result: sace.Result) -> float:
    return result.run["timings"]["wall"] - result.run["timings"]["setup"]


def step_times(problem, start, observable, above, step, samples) -> list[float]:
    """In µs. The plain run takes as many steps, in full batches and with a single record."""
    how = {"step": step, "error_check": False, "quiet": True, "comm": MPI.COMM_SELF}
    run = sace.passage(problem, start, observable, above=above, end=1e4, samples=samples, **how)
    steps, paths = run.times().sum() / step, min(samples, 64)
    end = step * round(steps / paths)
    plain = sace.simulate(problem, start, end=end, every=end, samples=paths, **how)
    return [1e6 * seconds(result) / steps for result in (plain, run)]


def compare_steps(rounds: int) -> None:
    lines = [["problem", "plain, µs", "passage, µs", "ratio"]]
    for name, case in PASSAGES.items():
        plain, own = np.median([step_times(*case) for _ in range(rounds)], axis=0)
        lines.append([name, f"{plain:.3g}", f"{own:.3g}", f"{own / plain:.2f}"])
    print(aligned(lines), "\n", flush=True)


def split() -> None:
    lines = [["problem", "replicas", "probability", "error", "ancestors", "seconds"]]
    cases = {
        "one mode, σ = 0.15 (exactly 5.7962e-10)": (chain(0.15), -0.8, "integral(u)", 10_000),
        "white noise, 64 cells, β = 45": (interval(45), -0.85, "integral(u)/2", 10_000),
    }
    for name, (*given, replicas) in cases.items():
        how = {"above": 0.8, "below": -0.9, "step": 0.01, "end": 200, "quiet": True}
        run = sace.rare(*given, samples=replicas, error_check=False, **how).run
        found, wall = run["summary"], run["timings"]["wall"]
        error = found["stderr"] / found["probability"]
        shown = (f"{found['probability']:.3g}", f"{error:.1%}", f"{found['ancestors']:.0f}")
        lines.append([name, str(replicas), *shown, f"{wall:.0f}"])
    sace.print_once(aligned(lines))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=3)
    rounds = parser.parse_args().rounds
    if MPI.COMM_WORLD.rank == 0:
        compare_steps(rounds)
    wait(MPI.COMM_WORLD.Ibarrier())
    split()
