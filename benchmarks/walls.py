"""What other walls and coefficients cost, beside zero walls on the same mesh, in one run.

Each figure is the time of a path's step on the batched path, with its noise and a record every
eighth step, over that of the zero-wall problem. Contenders take turns, and the median round counts.
"""

import argparse
import statistics

import sace

SIZES = {
    "256": (1, 256, 4096),
    "32²": (2, 32, 2048),
    "100²": (2, 100, 128),
    "256²": (2, 256, 24),
    "16³": (3, 16, 64),
}
"""The dimension, the cells per side and the steps."""


def contenders(dim: int, cells: int) -> dict[str, sace.Problem]:
    """All draw as many normals, but for one more or less along each axis."""
    modes, q = min(cells, 32), f"(1 + {' + '.join(f'{k}^2' for k in 'klm'[:dim])})^-3"
    sine, cosine = sace.SineNoise(modes, q), sace.CosineNoise(modes, q)

    def problem(noise=sine, boundary=None, drift="16*(u - u^3)", g="2 + 0.8*u", **equation):
        box = sace.Box([1] * dim, cells)
        return sace.Problem(box, sace.Equation(drift, g, **equation), noise, boundary=boundary)

    last = "xyz"[dim - 1]
    mixed = {"x_min": {"value": "sin(t)"}, "all": {"flux": f"{last}*t", "robin": 1}}
    return {
        "zero walls": problem(),
        "no flux": problem(cosine, "neumann"),
        "periodic": problem(sace.FourierNoise(modes // 2, q), "periodic"),
        "periodic in x": problem(cosine, {"x": "periodic", "all": "neumann"}),
        "given values": problem(boundary={"value": "x*cos(t)"}),
        "values and Robin": problem(cosine, mixed),
        "diffusivity": problem(diffusivity=f"1 + x*{last}/2"),
        "polynomial in x": problem(drift=f"16*((1 + x)*u - (1 + {last}^2)*u^3)", g="2 + x*u"),
        "polynomial in x, t": problem(
            drift=f"16*((1 + x*t/9)*u - (1 + {last}^2)*u^3) + x*t^2/9", g="2 + x*t*u/9"
        ),
        "conserved mass": problem(cosine, "neumann", "16*(u - u^3 - integral(u - u^3))"),
        "advection": problem(drift="16*(u - u^3) - u*ux"),
    }


def seconds(problem: sace.Problem, steps: int) -> float:
    step = 2**-10
    result = sace.simulate(
        problem,
        0,
        step=step,
        end=steps * step,
        every=8 * step,
        samples=32,
        error_check=False,
        quiet=True,
        assembler="batched",
    )
    timings = result.run["timings"]
    return (timings["wall"] - timings["setup"]) / steps / 32


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sizes", nargs="*", default=list(SIZES), help=", ".join(SIZES))
    parser.add_argument("--rounds", type=int, default=5)
    arguments = parser.parse_args()
    columns = {}
    for size in arguments.sizes:
        dim, cells, steps = SIZES[size]
        problems = contenders(dim, cells)
        for problem in problems.values():  # which compiles
            seconds(problem, 8)
        rounds = [
            {name: seconds(problem, steps) for name, problem in problems.items()}
            for _ in range(arguments.rounds)
        ]
        base = statistics.median(times["zero walls"] for times in rounds)
        columns[size] = {
            name: f"{statistics.median(times[name] / times['zero walls'] for times in rounds):.2f}"
            for name in problems
        } | {"zero walls": f"{1e6 * base:.3g} µs"}
    print(f"{'':20}", *(f"{size:>10}" for size in columns))
    for name in problems:
        print(f"{name:20}", *(f"{column[name]:>10}" for column in columns.values()))


if __name__ == "__main__":
    main()
