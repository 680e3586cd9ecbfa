"""What systems cost on one core, beside DOLFINx loops and beside one scalar field, in one run.

Contenders take turns, and the median round counts. No set-up is timed.
"""

import argparse
import contextlib
import functools
import itertools
import os
import statistics
import subprocess
import sys
import time
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"

from mpi4py import MPI

import numpy as np
import ufl
from plain_cahn_hilliard import LinearLoop, NewtonLoop

import sace

PATHS = 32
QUIET = {"error_check": False, "quiet": True}
PEAK = """
import pathlib, sys, systems
cells, fields = map(int, sys.argv[1:])
systems.seconds(*systems.species(fields, "midpoint", cells), 2**-10, 8, samples=16)
print(int(pathlib.Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 1024)
"""


def seconds(problem, initial, step, steps, samples=PATHS):
    """Return the time of one step of one path."""
    how = {"step": step, "end": steps * step, "every": steps * step, "samples": samples}
    timings = sace.simulate(problem, initial, **how, **QUIET).run["timings"]
    return (timings["wall"] - timings["setup"]) / steps / samples


def loop_seconds(loop, steps):
    start = time.perf_counter()
    for _ in range(steps):
        loop.advance()
    return (time.perf_counter() - start) / steps


def race(contenders, rounds):
    """Print each contender's time of a step, and its ratio to the first's."""
    times = [[run() for run in contenders.values()] for _ in range(rounds + 1)][1:]
    for i, name in enumerate(contenders):
        own = statistics.median(it[i] for it in times)
        ratio = statistics.median(it[i] / it[0] for it in times)
        print(f"  {name:36} {1e6 * own:8.0f} µs {ratio:7.2f}×")


def mesh_of(problem):
    return problem.mesh_space(MPI.COMM_SELF, in_lines=False).mesh


def cook(rounds):
    print("Cahn–Hilliard–Cook at 64², a step of one path")
    step, box = 2**-4, sace.Box([64, 64], 64)

    def problem(temperature, scheme):
        equation, noise = sace.CahnHilliard(1, temperature), sace.WhiteNoise(lattice=True)
        return sace.Problem(box, equation, noise, boundary="neumann", scheme=scheme)

    def plain(temperature, package):
        start, f = (lambda x: 0.3 * np.cos(x[0] / 2) * np.cos(x[1] / 3)), lambda c: c * c * c - c
        return LinearLoop(mesh_of(problem(0, "euler")), start, f, 1, 1, step, temperature, package)

    initial, same = {"c": sace.Interpolated("0.3*cos(x/2)*cos(y/3)")}, plain(0, "petsc")
    loop_seconds(same, 16)
    ours = sace.simulate(problem(0, "euler"), initial, step=step, end=16 * step, **QUIET)
    np.testing.assert_allclose(same.integral(lambda c: c * c), ours.mean()[-1], rtol=1e-4)

    contenders = {
        f"sace, {scheme}": functools.partial(seconds, problem(0.01, scheme), initial, step, 200)
        for scheme in ("euler", "midpoint")
    }
    for package in ("petsc", "mumps"):
        name = f"plain DOLFINx, euler, {package}'s LU"
        contenders[name] = functools.partial(loop_seconds, plain(0.01, package), 200)
    race(contenders, rounds)


def species(count, scheme, cells=64):
    """Return a problem and its initial condition. A count of 0 means the scalar equation."""
    square, noise = sace.UnitSquare(cells), sace.CosineNoise(32, "(1 + k^2 + l^2)^-3")
    how = {"boundary": "neumann", "scheme": scheme}
    if not count:
        return sace.Problem(square, sace.Equation("u - u^3", "1 + u/4"), noise, **how), 0
    fields = {
        f"n{i}": sace.Field(
            rate=f"{1 + i}*laplace(n{i}) + n{(i + 1) % count} - n{i}^3", diffusion=f"1 + n{i}/4"
        )
        for i in range(count)
    }
    return sace.Problem(square, sace.System(fields), noise, **how), dict.fromkeys(fields, 0)


def two_species(rounds):
    for scheme in ("euler", "midpoint"):
        print(f"Species at 64² with noises and diffusivities of their own, {scheme}")
        names = ("the scalar equation", "one field", "two fields")
        runs = (functools.partial(seconds, *species(n, scheme), 2**-10, 400) for n in range(3))
        race(dict(zip(names, runs, strict=True)), rounds)


def memory(_):
    def peak(cells, fields):
        command = [sys.executable, "-c", PEAK, str(cells), str(fields)]
        return float(subprocess.check_output(command, cwd=Path(__file__).parent))

    print("The peak memory of 16 paths at 256², less that at 8²")
    scalar = peak(256, 0) - peak(8, 0)
    print(f"  the scalar equation: {scalar:.0f} MB")
    for count in (2, 4, 8):
        own = peak(256, count) - peak(8, count)
        print(f"  {count} fields: {own:.0f} MB, which is {own / scalar / count:.2f} n times that")


def pfhub(_):
    print("PFHub 1b: the free energy at t = 100 to 2%")
    reference, f = 129.883, lambda c: 10 * (c - 0.3) * (0.7 - c) * (1 - 2 * c)
    equation = sace.CahnHilliard(
        2**0.5, mobility=5, chemical_potential="10*(c - 0.3)*(0.7 - c)*(1 - 2*c)"
    )
    text = (
        "0.5 + 0.01*(cos(0.105*x)*cos(0.11*y) + (cos(0.13*x)*cos(0.087*y))^2"
        " + cos(0.025*x - 0.15*y)*cos(0.07*x - 0.02*y))"
    )

    def start(points):
        x, y, cos = points[0], points[1], np.cos
        waves = cos(0.105 * x) * cos(0.11 * y) + (cos(0.13 * x) * cos(0.087 * y)) ** 2
        return 0.5 + 0.01 * (waves + cos(0.025 * x - 0.15 * y) * cos(0.07 * x - 0.02 * y))

    def ours(problem, step):
        energy = {"energy": "integral(5*(c - 0.3)^2*(0.7 - c)^2 + grad(c)^2)"}
        how = {"step": step, "end": 100, "every": 100, "observables": energy}
        result = sace.simulate(problem, {"c": text}, **how, **QUIET)
        return result.mean()[-1], result.run["timings"]["wall"] - result.run["timings"]["setup"]

    def newton(problem, step):
        loop, steps = NewtonLoop(mesh_of(problem), start, f, 5, 2, step), round(100 / step)
        spent = steps * loop_seconds(loop, steps)
        slope = ufl.grad(loop.u[0])
        return loop.integral(lambda c: 5 * ((c - 0.3) * (0.7 - c)) ** 2 + slope**2), spent

    for name, run in (("sace, midpoint", ours), ("Newton", newton)):
        for cells, step in itertools.product((64, 96, 128), (4, 2, 1)):
            problem = sace.Problem(sace.Box([200, 200], cells), equation, boundary="neumann")
            with contextlib.suppress(ArithmeticError, sace.RunawayError):
                energy, spent = run(problem, step)
                error = energy / reference - 1
                print(f"  {name}, {cells}², τ = {step}: {error:+.1%} in {spent:.2f} s", flush=True)
                if abs(error) < 0.02:
                    break


def main() -> None:
    parts = {"cook": cook, "species": two_species, "memory": memory, "pfhub": pfhub}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts), help=", ".join(parts))
    parser.add_argument("--rounds", type=int, default=5)
    arguments = parser.parse_args()
    for part in arguments.parts:
        parts[part](arguments.rounds)


if __name__ == "__main__":
    main()
