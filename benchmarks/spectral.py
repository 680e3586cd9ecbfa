"""The time to an accuracy of the spectral space, beside other codes and beside P1, on one core.

Each contender takes the fewest cells that reach the accuracy, and then the fewest time steps for
which it stays so. With those they take turns, and the median round counts. For Dedalus, name the
Python of a conda environment that has it.
"""

import argparse
import functools
import itertools
import json
import math
import os
import statistics
import subprocess
import sys
import time
import timeit
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"

import numpy as np
import scipy.fft
from peers import JAX, on_cores, report_of

import sace

EXPONAX = f"exponax==0.2.0,{JAX}"
CELLS = (64, 96, 128, 160, 192, 256, 320)
STEPS = (1600, 1200, 800, 600, 400, 300, 250, 200, 150, 125, 100, 80)


def program(python, script, *arguments):
    command = [python, Path(__file__).with_name(script), *map(str, arguments)]
    done = subprocess.run(command, capture_output=True)
    return [math.nan] * 2 if done.returncode else json.loads(done.stdout)  # a blow-up is a miss


ours = functools.partial(program, sys.executable, "with_sace.py")
exponax = functools.partial(report_of, EXPONAX, "with_exponax.py")


def fastest(name, run, first_steps, exact, tolerance):
    def meets(cells, steps):
        error = run(cells, steps)[0] / exact - 1
        print(f"    {name}, {cells}², {steps} steps: {error:+.3%}", file=sys.stderr, flush=True)
        return abs(error) <= tolerance

    cells = next(cells for cells in CELLS if meets(cells, first_steps))
    fewer = (steps for steps in STEPS if steps < first_steps)
    *_, steps = [first_steps, *itertools.takewhile(functools.partial(meets, cells), fewer)]
    return {f"{name}, {cells}², {steps} steps": functools.partial(run, cells, steps)}


def race(contenders, rounds):
    def timed(run):
        start = time.perf_counter()
        answer, stepping, *_ = run()
        return answer, stepping, time.perf_counter() - start

    found = np.array([[timed(run) for run in contenders.values()] for _ in range(rounds)])
    medians, ratios = np.median(found, axis=0), np.median(found[..., 1] / found[:, :1, 1], axis=0)
    for name, (answer, stepping, whole), ratio in zip(contenders, medians, ratios, strict=True):
        times = f"{stepping:7.3f} s ({ratio:.2f}×), and {whole:.1f} s in all"
        print(f"  {name:40} {answer:10.6g} {times}", flush=True)


def seed(arguments):
    print("PFHub 8a: the solid fraction to 1%")
    goal, jax = (0.015383, 0.01), functools.partial(report_of, JAX, "with_jax_pfhub.py")
    contenders = fastest("sace, etdrk4", functools.partial(ours, "seed", "etdrk4"), 150, *goal)
    race(contenders | fastest("JAX, BDF2", jax, 600, *goal), arguments.rounds)


def spinodal(arguments):
    print("PFHub 1a: the free energy to 0.1%")
    goal, contenders = (137.0, 0.001), {}
    for order, steps in ((4, 150), (2, 250)):
        run = functools.partial(ours, "spinodal", f"etdrk{order}")
        contenders |= fastest(f"sace, etdrk{order}", run, steps, *goal)
        run = functools.partial(exponax, "spinodal", order)
        contenders |= fastest(f"exponax, order {order}", run, 600, *goal)
    if arguments.dedalus:
        run = functools.partial(program, arguments.dedalus, "with_dedalus.py")
        contenders |= fastest("Dedalus, RK443", run, 200, *goal)
    race(contenders, arguments.rounds)


def gray_scott(arguments):
    print("256 Gray–Scott paths at 128², for 25 time steps of ETDRK2")
    runs = {"sace": (ours, "etdrk2"), "exponax": (exponax, 2)}
    contenders = {
        name: functools.partial(run, "gray-scott", scheme, 128, 25)
        for name, (run, scheme) in runs.items()
    }
    race(contenders, arguments.rounds)


def paper(_):
    """Biases come from shared Wiener paths. What they leave of the 1% is the 95% sampling error."""
    print("The paper's stationary E‖X‖² to 1% of the continuum's")
    equation, noise = sace.AllenCahn(0.25, "2 + 0.8*u"), sace.SineNoise(64, "(1 + k^2 + l^2)^-3")
    window = {"end": 8, "burn_in": 1, "error_check": False, "quiet": True}

    def run(cells, step, samples, **choices):
        problem = sace.Problem(
            sace.UnitSquare(cells), equation, noise, scheme="midpoint", **choices
        )
        result = sace.simulate(problem, 0, step=step, samples=samples, **window)
        seconds = result.run["timings"]["wall"] - result.run["timings"]["setup"]
        return result.tables["final"]["time_average"], seconds / samples

    def bound(differences):
        return abs(differences.mean()) + 2 * differences.std(ddof=1) / math.sqrt(len(differences))

    steps, coarse = [2**-5, 2**-6, 2**-7], sace.UnitSquare(8)
    problem = sace.Problem(coarse, equation, noise, scheme="midpoint", space="spectral")
    levels = {"steps": steps, "reference_step": 2**-9, "end": 8, "samples": 2048, "quiet": True}
    weak = sace.converge_in_time(problem, 0, **levels).tables["weak"]
    late = weak["time"] >= 1
    of_step = {step: abs(weak["error"][late & (weak["size"] == step)].mean()) for step in steps}
    reference, _ = run(32, 2**-6, 64, space="spectral")
    spread = run(8, 2**-6, 1024, space="spectral")[0].std()
    options = {
        "spectral": [(cells, {"space": "spectral"}) for cells in (4, 6, 8, 12)],
        "P1": [(n, {"mass": mass}) for n in (32, 48, 64, 96) for mass in ("consistent", "lumped")],
    }
    for name, own in options.items():
        plans = []
        for cells, choices in own:
            values, seconds = run(cells, 2**-6, 64, **choices)
            for step in steps:
                left = 0.01 * reference.mean() - bound(values - reference) - of_step[step]
                samples = math.ceil((1.96 * spread / left) ** 2) if left > 0 else math.inf
                plans.append((samples * seconds * 2**-6 / step, samples, cells, step, choices))
        predicted, samples, cells, step, choices = min(plans, key=lambda plan: plan[0])
        run_in_full = min(samples, 32 * math.ceil(samples * 30 / predicted / 32))
        values, seconds = run(cells, step, run_in_full, **choices)
        print(
            f"  {name}: {cells}², {choices}, τ = {step}, {samples} samples: "
            f"{samples * seconds:.1f} s, from {run_in_full} samples of mean {values.mean():.5f}"
        )


def floor(arguments):
    print("A time step of ETDRK4 for Cahn–Hilliard, over its nine transforms by SciPy")
    for cells, steps in ((128, 400), (512, 100)):
        values, ratios = np.ones((cells, cells)), []
        for _ in range(arguments.rounds):
            pair = timeit.timeit(
                lambda u=values: scipy.fft.irfft2(scipy.fft.rfft2(u)), number=steps
            )
            ratios.append(ours("spinodal", "etdrk4", cells, steps)[1] / (4.5 * pair))
        print(f"  {cells}²: {statistics.median(ratios):.2f}×")


def memory(_):
    print("One path at 256³, with additive noise")
    for scheme in ("tamed", "etdrk4"):
        (*_, seconds, large), (*_, small) = (ours("cube", scheme, cells, 2) for cells in (256, 16))
        print(
            f"  {scheme}: {(large - small) / 257**3:.0f} bytes a node, {seconds / 2:.1f} s a step"
        )


def main() -> None:
    parts = {it.__name__: it for it in (seed, spinodal, gray_scott, paper, floor, memory)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts), help=", ".join(parts))
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--dedalus", metavar="PYTHON")
    arguments = parser.parse_args()
    with on_cores(1):
        for part in arguments.parts:
            parts[part](arguments)


if __name__ == "__main__":
    main()
