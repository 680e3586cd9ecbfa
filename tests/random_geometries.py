"""Seeded random problems that mix materials, fluxes, symmetries, surfaces, periodic meshes and P2.

As a program under mpirun, it runs the files that it is given in several layouts.
"""

import random
import sys
from pathlib import Path

import gmsh_shapes
import random_problems
from random_problems import STEP

import sace

KINDS = ["halves", "sphere", "axial", "slanted", "bent", "spherical", "bricks"]


def _bend(model):
    """Bend the halves about the y axis. They stay between x = 0 and x = 2."""
    for tag in model.mesh.getNodes()[0]:
        (x, y, _), *_ = model.mesh.getNode(tag)
        model.mesh.setNode(tag, [x, y, x * (2 - x) / 2], [])


def _geometry(rng, kind, path):
    """Return [domain], the parts of the boundary that are not periodic, and the coordinates."""
    halves, mesh = (gmsh_shapes.two_halves, 0.4, gmsh_shapes.name_halves), {"mesh": path.name}
    if kind == "sphere":
        return {"shape": "sphere", "radius": rng.choice([0.6, 1.5]), "refine": 1}, [], "xyz"
    if kind == "spherical":
        box = {"shape": "box", "size": [1.5], "origin": [rng.choice([0, 0.5])], "cells": 8}
        return box | {"symmetry": rng.choice(["spherical", "axial"])}, ["x_max"], "x"
    if kind == "slanted":
        shape, joined = gmsh_shapes.SLANTED
        gmsh_shapes.write(path, shape, 0.3, joined)
        return mesh, ["1", "3"], "xy"
    if kind == "bricks":
        gmsh_shapes.write(path, gmsh_shapes.two_bricks, 0.8, gmsh_shapes.name_halves)
        return mesh, ["left", "right"], "xyz"
    gmsh_shapes.write(path, *halves, _bend if kind == "bent" else None)
    if kind == "axial":
        return mesh | {"symmetry": "axial"}, ["right"], "xy"
    return mesh | {"refine": rng.randrange(2)}, ["left", "right"], "xyz"[: 2 + (kind == "bent")]


def _noise(rng, kind, dim):
    q = f"(1 + {' + '.join(f'{k}^2' for k in 'klm'[:dim])})^-2"
    kinds = [
        {"kind": "cosine", "modes": 2, "eigenvalues": q},
        {"kind": "eigen", "modes": 4, "eigenvalues": "1/(1 + lambda)"},
        {"kind": "modes", "modes": ["kappa", "x"], "eigenvalues": [1, 0.5]},
        {"kind": "white", "lattice": True},
        {"kind": "matern", "correlation_length": 0.7, "smoothness": 2.5, "modes": 4},
    ]
    return rng.choice(kinds[:-1] if kind == "slanted" else kinds)


def tables(seed, folder):
    rng, kind = random.Random(f"geometry {seed}"), KINDS[seed % len(KINDS)]
    domain, parts, axes = _geometry(rng, kind, folder / f"{seed}.msh")
    has_groups = kind in ("halves", "axial", "bent", "bricks")
    kappa = {"steel": 1, "all": rng.choice([0.2, "0.3 + y/4"])} if has_groups else "1 + x^2/4"
    conditions = [
        "dirichlet", "neumann", {"value": "a*sin(x + 9*t)"}, {"flux": "a*(1 - u^2)"},
        {"flux": "wave - kappa*u^3", "robin": 1}, {"flux": "x - t", "robin": "1 + 9*t*x^2"},
    ]  # fmt: skip
    boundary = {part: rng.choice(conditions) for part in parts}
    if kind == "slanted":
        joined = ["2", "4", *(parts if rng.random() < 0.5 else [])]
        boundary |= dict.fromkeys(joined, "periodic")
    elif has_groups:
        boundary["all"] = rng.choice(conditions[1:])

    scheme = {"method": rng.choice(["tamed", "euler", "implicit", "midpoint", "heun"])}
    if kind not in ("sphere", "bent") and rng.random() < 0.35:
        scheme["space"] = "P2"
    elif rng.random() < 0.3:
        scheme["mass"] = "lumped"
    found = {
        "parameters": {"kappa": kappa, "wave": f"a*cos(2*x - 5*t + {axes[-1]})", "a": 0.4},
        "domain": domain,
        "boundary": boundary,
        "noise": _noise(rng, kind, len(axes)),
        "scheme": scheme | {"error_check": rng.random() < 0.5},
        "time": {"step": STEP, "end": 4 * STEP},
        "monte_carlo": {"samples": rng.choice([1, 3, 10]), "seed": seed},
        "observables": {
            "l2": "integral(kappa*u^2)",
            "lag": "t + integral((u - wave)^2 + grad(u)^2/99) + max_norm(u)",
            "phase": "volume(u > 0.217) + interface(u < 0.131) + particles(u > 0.17) + integral(u)",
        },
        "output": {"every": 2 * STEP, "paths": 1},
    }
    if parts and boundary[parts[-1]] != "periodic":
        found["observables"]["wall"] = f"boundary_integral(u^2 + ux, {parts[-1]})"

    starts = [
        "wave", "kappa/2", {"uniform": [-0.5, "a"]}, {"seeds": 3, "radius": 0.5, "outside": -1},
        {"formula": "kappa*x/3", "interpolate": True},
        {"field": {"kind": "eigen", "modes": 3, "eigenvalues": 0.1}},
    ]  # fmt: skip
    found["initial"] = {"one": rng.choice(starts), "two": rng.choice(starts)}
    drift = "u - u^3" + rng.choice(["", " + kappa*wave", " - kappa*u*ux/9"])
    diffusion = rng.choice([0.3, "0.2*kappa + u/4"])
    if rng.random() < 0.6:
        entry = {True: "kappa", False: "a/9"}
        tensor = [[entry[i == j] for i in axes] for j in axes]
        diffusivity = rng.choice(["kappa", tensor])
        found["equation"] = {"drift": drift, "diffusion": diffusion, "diffusivity": diffusivity}
        return found

    u = {"rate": f"div(kappa*grad(u)) + {drift} - b", "diffusion": diffusion}
    b = rng.choice([{"rate": "0.3*laplace(b) + kappa*u"}, {"constraint": "laplace(b) - b + u"}])
    if "wall" in found["observables"]:
        b["boundary"] = {parts[-1]: {"flux": "a*u"}}
    found["fields"] = {"u": u, "b": b}
    for name, start in found["initial"].items():
        found["initial"][name] = {"u": start} | ({"b": 0.1} if "rate" in b else {})
    return found


def write(seed, folder):
    (path := folder / f"{seed}.toml").write_text(random_problems.toml(tables(seed, folder)))
    return path


if __name__ == "__main__":
    from mpi4py import MPI

    sace.Result.plot = lambda *_: None
    with sace.exit_on_error():
        for path in map(Path, sys.argv[1:]):
            seed, ranks = int(path.stem), MPI.COMM_WORLD.size
            first, second = (1, ranks) if seed % 2 else (ranks, 1)
            how = {"output": path.with_suffix(""), "quiet": True}
            sace.load_problem(path, {"time.end": 2 * STEP}).simulate(ranks_per_sample=first, **how)
            how |= {"assembler": "assembled"} if seed % 3 == 2 else {}
            sace.load_problem(path).simulate(ranks_per_sample=second, resume=True, **how)
