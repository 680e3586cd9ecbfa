"""What materials, a tensor, a symmetry, a surface and a flux cost, beside a plain mesh, in one run.

Each figure is the time of a path's step for one node on the batched path, with its noise and a
record every eighth step, over that on a flat mesh with about as many nodes.
"""

import argparse
import statistics

import numpy as np
from walls import seconds

import sace

SIZES = {"642": (3, 1024), "10,242": (5, 96), "163,842": (7, 48)}
"""By the number of nodes, the refinements of the sphere and the steps."""


def plate(nodes: int, **how: object) -> sace.Mesh:
    """A square with two materials. Its inner nodes are moved, so that it has no symmetry."""
    cells = round(nodes**0.5) - 1
    points, triangles = sace.UnitSquare(cells).arrays()
    is_inner = np.all((points > 0) & (points < 1), axis=1)
    points[is_inner] += np.random.default_rng(0).uniform(-0.2, 0.2, (is_inner.sum(), 2)) / cells
    tags = 1 + (np.linalg.norm(points[triangles].mean(axis=1) - 0.5, axis=1) < 0.3)
    return sace.Mesh((points, triangles), cell_tags=tags, **how)


def contenders(refine: int) -> dict[str, sace.Problem]:
    sphere = sace.Sphere(0.3, refine)
    flat = plate(sphere.num_nodes)
    noise = sace.ModalNoise(["1", "x", "y", "x*y"], [1, 1, 1, 1])

    def problem(domain=flat, boundary="neumann", drift="16*(u - u^3)", g="2 + 0.8*u", kappa=1):
        equation = sace.Equation(drift, g, diffusivity=kappa)
        return sace.Problem(domain, equation, noise, boundary=boundary)

    known = sace.Parameters({"a": {1: 1, 2: 0.2}}, flat)
    return {
        "plain": problem(),
        "materials in κ": problem(kappa=known("a")),
        "materials in κ, f, g": problem(
            drift=known("16*(a*u - u^3)"), g=known("2*a + 0.8*u"), kappa=known("a")
        ),
        "tensor": problem(kappa=[["1 + x", 0.3], [0.3, 0.5]]),
        "axial symmetry": problem(plate(sphere.num_nodes, symmetry="axial")),
        "sphere": problem(sphere),
        "flux in u": problem(boundary={"flux": "(1 - u^2)/2"}),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sizes", nargs="*", default=list(SIZES), help=" or ".join(SIZES))
    parser.add_argument("--rounds", type=int, default=5)
    arguments = parser.parse_args()
    for size in arguments.sizes:
        refine, steps = SIZES[size]
        problems = contenders(refine)
        for problem in problems.values():  # which compiles
            seconds(problem, 8)
        rounds = [
            {name: seconds(it, steps) / it.domain.num_nodes for name, it in problems.items()}
            for _ in range(arguments.rounds)
        ]
        base = statistics.median(times["plain"] for times in rounds)
        print(f"{size} nodes: the plain step takes {1e9 * base:.3g} ns a node")
        for name in list(problems)[1:]:
            ratio = statistics.median(times[name] / times["plain"] for times in rounds)
            print(f"  {name:24}{ratio:.2f}")


if __name__ == "__main__":
    main()
