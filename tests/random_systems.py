"""Seeded random systems, which mix couplings, boundary conditions, noise and schemes.

As a program under mpirun, it runs them in several layouts for the MPI tests.
"""

import random
import sys
from pathlib import Path

import random_problems
from random_problems import STEP, _noise, _start

import sace

METHODS = ["midpoint", "midpoint", "heun", "tamed", "euler", "stabilised", "implicit"]
COUPLINGS = [
    {"c": {"rate": "laplace(c) + c - c^3 - b"}, "b": {"rate": "0.3*laplace(b) + c*b - wave"}},
    {
        "c": {"rate": "div(0.02*(1 + c^2)*grad(mu)) + b/9"},
        "mu": {"equals": "c^3 - c - 0.1*laplace(c)"},
        "b": {"rate": "c - b*integral(c^2)"},
    },
    {
        "c": {"rate": "c - c^3 - 0.01*(laplace(w) + w)"},
        "w": {"equals": "laplace(c) + c"},
        "b": {"rate": "div((0.5 + x^2)*grad(b)) - grad(b)*grad(c)/9 + w/99"},
    },
    {
        "c": {"rate": "laplace(c) - 0.7*laplace(b) - well*b"},
        "b": {"rate": "laplace(b) + 0.7*laplace(c) + well*c - d_dx(c)/9"},
    },
    {
        "c": {"rate": "laplace(c) - div(c*grad(p))/9"},
        "p": {"constraint": "laplace(p) - p + c*b + wave"},
        "b": {"rate": "0.2*laplace(b) - q"},
        "q": {"constraint": "b + p - q - q^3"},
    },
]
CONDITIONS = [
    "dirichlet", "neumann", {"value": "a*sin(x + 9*t)"}, {"flux": "wave/9"},
    {"flux": "x - t", "robin": "1 + x^2"},
]  # fmt: skip


def _boundary(rng, axes, conditions):
    ends = [f"{axis}_{end}" for axis in axes for end in ("min", "max")]
    return {end: rng.choice(conditions) for end in ends if rng.random() < 0.6}


def tables(seed):
    rng, found = random.Random(f"system {seed}"), random_problems.tables(seed)
    cells = found["domain"]["cells"]
    dim, method = len(cells), METHODS[seed % len(METHODS)]
    axes = [axis for axis in "xyz"[:dim] if rng.random() < 0.7]
    fields = {name: dict(own) for name, own in COUPLINGS[seed % len(COUPLINGS)].items()}
    if method == "implicit":
        fields["b"]["rate"] = fields["b"]["rate"].replace("integral(c^2)", "c^2")
    found["boundary"] = {axis: "periodic" for axis in "xyz"[:dim] if axis not in axes}
    found["boundary"] |= {"all": rng.choice(CONDITIONS[:2])} if axes else {}
    for name in ("b", "p") if "mu" in fields or "w" in fields else ("c", "b", "p"):
        if name in fields and (own := _boundary(rng, axes, CONDITIONS)):
            fields[name]["boundary"] = own

    found["noise"], found["equation"] = _noise(rng, dim), {}
    is_conserved = rng.random() < 0.5
    fields["c"]["conserved_noise" if is_conserved else "diffusion"] = rng.choice(
        [0.02, "0.02*(1 + x^2)", "0.03 + c/99", "b/30"]
    )
    fields["b"]["diffusion"] = rng.choice([0.3, "0.2 + c/4", "wave*(1 + b)"])
    if (choice := rng.random()) < 0.6:
        fields["b"]["noise"] = "c" if choice < 0.3 else _noise(rng, dim)
    is_white = "white" in str([found["noise"], fields["b"]])
    if not (is_white or is_conserved) and rng.random() < 0.5:
        found["equation"]["calculus"] = "stratonovich"

    found["parameters"]["well"] = "c^2 + b^2 - a"
    found["fields"], found["scheme"]["method"] = fields, method
    found["initial"] = {
        name: {field: _start(rng, dim, cells) for field in "cb"} for name in ("one", "two")
    }
    last = list(fields)[1]
    found["observables"] = {
        "l2": "integral(c^2 + b^2)",
        "lag": f"t + integral(({last} - wave)^2 + grad(c)*grad(b)/99) + max_norm(b)",
        "phase": f"volume({last} > 0.217) + interface(b < 0.131) + nodal_integral(well)",
    }
    found.pop("structure", None)
    return found


def load(seed, folder, overrides=None):
    """Each rank may write a file of its own."""
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "problem.toml").write_text(random_problems.toml(tables(seed)))
    return sace.load_problem(folder / "problem.toml", overrides)


if __name__ == "__main__":
    from mpi4py import MPI

    sace.Result.plot = lambda *_: None
    folder, world = Path(sys.argv[1]), MPI.COMM_WORLD
    with sace.exit_on_error():
        for seed in map(int, sys.argv[2:]):
            own, how = folder / f"rank {world.rank}", {"output": folder / str(seed), "quiet": True}
            first, second = (1, world.size) if seed % 2 else (world.size, 1)
            load(seed, own, {"time.end": 2 * STEP}).simulate(ranks_per_sample=first, **how)
            how |= {"assembler": "assembled"} if seed % 3 == 2 else {}
            load(seed, own).simulate(ranks_per_sample=second, resume=True, **how)
