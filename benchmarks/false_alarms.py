"""How many sound everyday runs get a warning, and what do the checks before a run cost?

python benchmarks/false_alarms.py [--problems 100] [--seed 0]
"""

import argparse
import collections
import random
import statistics
import time
from typing import Any

import sace
from sace.jobs import job


def everyday(rng: random.Random) -> tuple[sace.Problem, Any, dict[str, Any]]:
    """A problem whose mesh and step resolve it, in any unit of length."""
    dim, size = rng.choice([1, 1, 2, 2, 2]), rng.choice([1, 1, 20, 1e-6])
    x, y = f"(x/{size})", f"({'xy'[dim - 1]}/{size})"
    disc = f"({x} - 0.5)^2 + ({y} - 0.45)^2"
    materials = ["1", "1", f"1 + {x}*{y}", f"where({x} < 0.5, 1, 0.2)", f"exp(sin(2*pi*{x}))"]
    materials.append(f"where({disc} < 0.09, 2, 1)")
    sources = [
        "0", "0", "sin(2*pi*t)", f"exp(-({disc})/0.02)", f"where({disc} < 0.09, 1, 0)",
        f"sin(2*pi*({x} - t))", "where(t < 0.5, 1, 0)", f"{size}*ux/2", f"-{size}*u*ux/2",
        f"{size}^2*grad(u)^2/20", "-integral(u - u^3)/integral(1)",
    ]  # fmt: skip
    equation = sace.Equation(
        f"u - u^3 + {rng.choice(sources)}",
        f"{size}^({dim}/2)*({rng.choice(['0.3', '0.5', '0.3 + 0.1*u', '0.3*u', f'0.2 + {x}/5'])})",
        diffusivity=f"{size}^2*0.1*({rng.choice(materials)})",
    )
    boundaries = [
        "dirichlet", "neumann", "periodic", {"value": f"0.2*sin(3*t) + {x}/5"},
        {"x_min": {"flux": f"{size}*where(t < 0.7, 0.1, 0)"}, "all": "neumann"},
        {"robin": size}, {"x_min": {"value": f"where({y} < 0.5, 0.5, 0)"}},
    ]  # fmt: skip
    q = f"(1 + {' + '.join(f'{k}^2' for k in 'kl'[:dim])})^-3"
    noise = rng.choice([sace.SineNoise, sace.CosineNoise, sace.FourierNoise])(6, q)
    problem = sace.Problem(
        sace.Box([size] * dim, 64 if dim == 1 else 32),
        equation,
        noise,
        boundary=rng.choice(boundaries),
        scheme=rng.choice(["tamed", "euler", "midpoint", "heun"]),
        mass=rng.choice(["consistent", "consistent", "lumped"]),
    )
    initials = ["0.3", f"sin(pi*{x})/2", f"tanh((0.3 - sqrt({disc}))/0.1)", sace.Uniform(-0.5, 0.5)]
    centre = ", ".join([f"{size}/2"] * dim)
    formulas = [
        "integral(u^2)", "integral(u)", f"u({centre})", "max_norm(u)", "integral(u^4)",
        "integral(grad(u)^2)", "nodal_integral(u^2)",
    ]  # fmt: skip
    arguments = {
        "observables": dict(zip("ab", rng.sample(formulas, 2), strict=True)),
        "samples": rng.choice([1, 8, 32, 100, 400]),
        "step": 2**-8,
        "end": 1,
    }
    if arguments["samples"] >= 32 and rng.random() < 0.5:
        arguments["burn_in"] = 0.5
    return problem, rng.choice(initials), arguments


def timed(function: Any, seconds: list[float]) -> Any:
    def call(*arguments: Any) -> Any:
        start = time.perf_counter()
        result = function(*arguments)
        seconds[-1] += time.perf_counter() - start
        return result

    return call


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--problems", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    checks: list[float] = []
    job.review, job.review_data = timed(job.review, checks), timed(job.review_data, checks)
    warned = collections.defaultdict(list)
    for number in range(given.problems):
        problem, initial, arguments = everyday(random.Random(f"{given.seed} {number}"))
        checks.append(0.0)
        for warning in sace.simulate(problem, initial, **arguments, quiet=True).warnings:
            warned[number].append(warning)
            sace.print_once(f"{number}: {warning}")
    sace.print_once(
        f"The checks before a run take {1e3 * statistics.median(checks):.0f} ms in the median, and "
        f"{1e3 * max(checks):.0f} ms at most."
    )
    sace.print_once(f"{len(warned)} of {given.problems} runs got a warning.")
