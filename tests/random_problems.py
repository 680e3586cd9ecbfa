"""Seeded random problem files, which mix walls, coefficients, noise, starts and schemes.

As a program under mpirun, it runs them in several layouts for the MPI tests.
"""

import json
import random
import sys
from pathlib import Path

import numpy as np

import sace

STEP = 2**-7
METHODS = ["tamed", "tamed", "euler", "implicit", "splitting", "midpoint", "heun", "strang"]


def _inline(value):
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {_inline(item)}" for key, item in value.items()) + " }"
    return json.dumps(value)


def toml(tables):
    lines = []
    for name, table in tables.items():
        lines += [f"[{name}]", *(f"{key} = {_inline(value)}" for key, value in table.items())]
    return "\n".join(lines) + "\n"


def _boundary(rng, axes):
    last = axes[-1]
    walls = [
        "dirichlet", "neumann", {"value": 0.3}, {"value": f"a*sin(x + 9*t) + {last}/5"},
        {"flux": 0.5}, {"flux": "wave"}, {"robin": 2}, {"flux": f"{last} - t", "robin": "1 + x^2"},
    ]  # fmt: skip
    if rng.random() < 0.3:
        return {"all": rng.choice(["periodic", "periodic", "neumann", "dirichlet", *walls])}
    boundary = {"all": rng.choice(walls)}
    for axis in axes:
        if rng.random() < 0.35:
            boundary[axis] = "periodic"
        else:
            boundary |= {f"{axis}_{end}": rng.choice(walls) for end in ("min", "max")}
    return boundary


def _equation(rng, axes, method):
    last = axes[-1]
    equation = {"diffusivity": rng.choice([1, 0.3, f"0.5 + {last}^2", "where(x < 0.4, 1, 0.2)"])}
    if method in ("splitting", "strang"):
        drifts = [{"drift": "u*(1 - u)*(u - a)"}, {"drift": "wave - u^3 + x*t*u"}]
        return equation | rng.choice([{"epsilon": "2*a"}, *drifts])
    terms = [
        "wave", f"(1 + x*t)*{last}*u", "-u*ux", "grad(u)^2/9", f"a*u{last}",
        "-integral(u - u^3)/integral(1)", "u*integral(wave*u + ux^2/9)/9", "cos(9*t)",
    ]  # fmt: skip
    return equation | {"drift": " + ".join(["u - u^3", *rng.sample(terms, rng.randrange(3))])}


def _noise(rng, dim):
    q = f"(1 + {' + '.join(f'{k}^2' for k in 'klm'[:dim])})^-2"
    series = {"modes": rng.choice([2, 5, 11]), "eigenvalues": q}
    few = [6, 5, 4][:dim] if series["modes"] == 5 else 6
    kinds = [
        *({"kind": kind} | series for kind in ("sine", "cosine", "fourier", "cosine", "fourier")),
        {"kind": "eigen", "modes": 3, "eigenvalues": "1/(1 + lambda)"},
        {"kind": "matern", "correlation_length": 0.7, "smoothness": 2.5, "modes": few},
        {"kind": "modes", "modes": ["a", "x"], "eigenvalues": [1, 0.5]},
        {"kind": "white", "lattice": True},
    ]
    noise = rng.choice(kinds)
    if noise["kind"] != "white" and rng.random() < 0.25:
        noise |= {"projection": "l2"} | (
            {"modes": 2} if noise["kind"] in "sine cosine fourier" else {}
        )
    return noise


def _start(rng, dim, cells):
    grid = np.random.default_rng(rng.randrange(99)).uniform(-1, 1, [n + 1 for n in cells])
    field = {key: value for key, value in _noise(rng, dim).items() if key != "lattice"}
    starts = [
        "wave", 0.4, {"formula": "x/3", "interpolate": True}, {"uniform": [-0.5, "a"]},
        {"normal": [0.1, 0.2]}, {"field": field, "mean": "x/9"}, {"array": grid.tolist()},
        {"seeds": 3, "radius": 0.3, "outside": -1},
    ]  # fmt: skip
    return rng.choice(starts)


def tables(seed):
    rng = random.Random(seed)
    dim = rng.choice([1, 2, 2, 2, 3])
    axes, method = "xyz"[:dim], rng.choice(METHODS)
    cells = [rng.choice([4, 8, 6, 5] if dim < 3 else [4, 3, 4]) for _ in axes]
    size, origin = [rng.choice([1, 2, 0.75]) for _ in axes], [rng.choice([0, -0.5]) for _ in axes]
    if rng.random() < 0.4:  # with mirror symmetries
        cells, size = [cells[0]] * dim, [size[0]] * dim
    found = {
        "parameters": {"wave": f"a*cos(2*x - 5*t + {axes[-1]})", "a": 0.4},
        "domain": {"shape": "box", "size": size, "origin": origin, "cells": cells},
        "boundary": _boundary(rng, axes),
        "equation": _equation(rng, axes, method),
        "scheme": {"method": method, "quadrature_degree": rng.choice([2, 2, 2, 3])},
        "initial": {"one": _start(rng, dim, cells), "two": _start(rng, dim, cells)},
        "time": {"step": STEP, "end": 4 * STEP},
        "monte_carlo": {"samples": rng.choice([1, 3, 10]), "seed": seed},
        "observables": {"l2": "integral(u^2)", "lag": "t + integral((u - wave)^2)"},
        "output": {"every": 2 * STEP, "paths": 1},
    }
    if rng.random() < 0.85:
        diffusions = [0.3, "0.2 + u/4", "wave*(1 + u)", "0.1 + ux/9", "a + integral(u)/9"]
        found["equation"]["diffusion"] = rng.choice(diffusions)
        found["noise"] = _noise(rng, dim)
        needs_no_correction = method in ("midpoint", "heun")
        can_correct = found["equation"]["diffusion"] in diffusions[:3]
        is_correlated = found["noise"]["kind"] != "white"
        if (needs_no_correction or can_correct) and is_correlated and rng.random() < 0.4:
            found["equation"]["calculus"] = "stratonovich"
    if rng.random() < 0.3:
        found["scheme"] = {"method": method, "mass": "lumped"}
    found["scheme"]["error_check"] = rng.random() < 0.5
    if rng.random() < 0.5:
        phase = "volume(u > 0.217) + interface(u < 0.131) + particles(u > 0.173)"
        found["observables"]["sites"] = "nodal_integral(wave*u^2 + ux^2) + nodal_integral(x*u)"
        found["observables"]["phase"] = phase + " + kinks(-0.011, 0.191)" * (dim == 1)
        found["structure"] = {"histogram": [-0.4567, 1.2345], "bins": 5, "spectrum": True}
    return found


def takeaways(seed):
    """Overrides that save arrays, and that move the end in various ways; and an earlier end."""
    rng, found = random.Random(f"takeaways {seed}"), tables(seed)
    cells = found["domain"]["cells"]
    arrays = {
        "noise": "noise" in found and rng.random() < 0.8,
        "observables": rng.random() < 0.7,
        "coarsen": [rng.choice([n for n in (1, 2, 3) if own % n == 0]) for own in cells],
    }
    overrides = {"output.arrays": arrays, "time.end": rng.choice([8, 9, 12]) * STEP}
    if rng.random() < 0.7:
        overrides["time.burn_in"] = rng.choice([0, 1, 2]) * STEP
    return overrides, rng.choice([4, 5, 6]) * STEP


def load(seed, folder, overrides=None):
    """Each rank may write a file of its own."""
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "problem.toml").write_text(toml(tables(seed)))
    return sace.load_problem(folder / "problem.toml", overrides)


if __name__ == "__main__":
    from mpi4py import MPI

    sace.Result.plot = lambda *_: None
    folder, world = Path(sys.argv[1]), MPI.COMM_WORLD
    with sace.exit_on_error():
        for seed in map(int, sys.argv[2:]):
            file = load(seed, folder / f"rank {world.rank}")
            overrides, earlier = takeaways(seed)
            short, long = (
                load(seed, file.path.parent, overrides | end) for end in ({"time.end": earlier}, {})
            )
            for split, other in ((1, world.size), (world.size, 1)):
                how = {"ranks_per_sample": split, "quiet": True}
                if seed % 3 == 2 and split > 1:
                    how["assembler"] = "assembled"
                file.simulate(output=folder / f"{seed}-{split}", **how)
                if seed % 2:
                    carried = {"output": folder / f"{seed}-{split}-carried", "quiet": True}
                    short.simulate(ranks_per_sample=other, **carried)
                    long.simulate(ranks_per_sample=split, resume=True, **carried)
