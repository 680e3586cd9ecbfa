"""Print sace's side of docs/validation.md, as far as no example or demo gives it.

Name the groups to run, or none for all. Each ± is one standard error.
"""

import argparse
import math
from pathlib import Path

import sace

EXAMPLES = Path(__file__).parents[2] / "examples"
G11 = "2*sin(pi*x)*sin(pi*y)"
EIGENVALUES = "(1 + k^2 + l^2)^-3"
QUIET = {"quiet": True, "error_check": False}


def show(label: str, value: float, stderr: float = 0) -> None:
    error = f" ± {stderr:.2g}" if stderr else ""
    sace.print_once(f"  {label:52} {value:.7g}{error}")


def paper_problem(cells: int = 32, diffusion: str = "2 + 0.8*u", **choices) -> sace.Problem:
    equation, noise = sace.AllenCahn(0.25, diffusion), sace.SineNoise(64, EIGENVALUES)
    return sace.Problem(sace.UnitSquare(cells), equation, noise, **choices)


def square() -> None:
    """The paper's scheme on the unit square, as a separate program has it."""
    for degree in (10, 2):
        problem = paper_problem(diffusion="0", quadrature_degree=degree)
        result = sace.simulate(problem, f"1.4*{G11}", step=2**-8, end=0.125, samples=1, **QUIET)
        show(f"no noise, quadrature degree {degree}", result.mean()[-1])

    linear = [("2", 0, 2**-6, 1), ("2", G11, 2**-7, 0.125), ("2 + 6*u", G11, 2**-7, 0.125)]
    for diffusion, start, step, end in linear:
        equation, noise = sace.Equation("5*u", diffusion), sace.SineNoise(8, EIGENVALUES)
        problem = sace.Problem(sace.UnitSquare(16), equation, noise)
        result = sace.simulate(problem, start, step=step, end=end, samples=20_000, **QUIET)
        show(f"drift 5u, g = {diffusion}, t = {end}", result.mean()[-1], result.stderr()[-1])

    report = sace.check(paper_problem(), G11, step=2**-8, end=1, samples=1)
    constants = {"λ1": report.lambda1, "K3": report.k3, "K4²": report.k4**2, "K6": report.k6}
    for name, value in constants.items():
        show(name, value)


def ergodicity() -> None:
    """The paper's problem from two states."""
    states = {"plus": f"1.4*{G11}", "minus": f"-1.4*{G11}"}
    observables = {
        "phi1": f"tanh(integral(u*{G11}))",
        "phi3": "1 - exp(-integral(u^2))",
        "l2": "integral(u^2)",
    }
    run = {"step": 2**-8, "end": 4, "every": 0.125, "samples": 500}
    result = sace.ergodicity(paper_problem(), states, observables=observables, **run, **QUIET)
    for record in (0, 1):
        value, stderr = result.mean("phi1", "plus")[record], result.stderr("phi1", "plus")[record]
        show(f"φ1 at t = {result.times[record]}", value, stderr)
    for record in (0, 1, 4, 8):
        value, stderr = result.distance()[record], result.tables["distance"]["stderr"][record]
        show(f"distance at t = {result.times[record]}", value, stderr)
    for name in ("phi3", "l2"):
        show(f"stationary {name}", *result.time_average(name, "plus"))


def runaways() -> None:
    """Steps on either side of the limit of taming, each taken 1024 times."""
    noise, watch = sace.SineNoise(64, EIGENVALUES), {"max": "max_norm(u)"}
    for epsilon, size, powers in ((0.25, 100, (4, 8)), (0.1, 1.4, (6, 8)), (0.05, 1.4, (10, 12))):
        problem = sace.Problem(sace.UnitSquare(32), sace.AllenCahn(epsilon, "2 + 0.8*u"), noise)
        for power in powers:
            label, step = f"ε = {epsilon}, step 2^-{power}", 2**-power
            run = {"step": step, "end": 1024 * step, "samples": 4, "observables": watch}
            try:
                result = sace.simulate(problem, f"{size}*{G11}", **run, **QUIET)
            except sace.RunawayError as error:
                show(f"{label}, runs away by step", error.time / step)
            else:
                show(f"{label}, final max |u|", result.mean()[-1], result.stderr()[-1])


def orders() -> None:
    """Strong rates in the step under g = 1.5u."""
    equation, noise = sace.Equation("4*(u - u^3)", "1.5*u"), sace.SineNoise(4, "k^-6")
    run = {"steps": [2**-power for power in range(7, 12)], "reference_step": 2**-15, "end": 0.25}
    for scheme in ("tamed", "midpoint"):
        problem = sace.Problem(sace.UnitInterval(16), equation, noise, scheme=scheme)
        rate = sace.converge_in_time(problem, "sin(pi*x)", samples=512, quiet=True, **run).rate()
        show(scheme, rate.value, rate.stderr)


def biases() -> None:
    """Of the stationary E‖Y‖² on 8² cells, in per cent, against the step 2^-13 on shared paths."""
    run = {"step": 2**-7, "end": 16, "burn_in": 2, "samples": 2048}
    level = sace.simulate(paper_problem(8, scheme="midpoint"), 0, **run, **QUIET).time_average()
    for scheme, powers in (("tamed", (6, 8)), ("midpoint", (5, 6))):
        run = {"steps": [2**-power for power in powers], "reference_step": 2**-13, "end": 4}
        problem = paper_problem(8, scheme=scheme)
        result = sace.converge_in_time(problem, 0, samples=512, quiet=True, **run)
        weak = result.errors(window="late", quantity="weak l2")
        for step, error, stderr in zip(weak["size"], weak["error"], weak["stderr"], strict=True):
            label = f"{scheme}, step 2^{math.log2(step):g}"
            show(label, 100 * error / level.value, 100 * stderr / level.value)


def gibbs() -> None:
    """The stationary E‖u‖² under white noise. Its bias goes like h + √τ, so it halves here."""
    equation, noise = sace.Equation("u - u^3", 1), sace.WhiteNoise()
    for boundary in ("dirichlet", "neumann", "periodic"):
        found = []
        for cells, step in ((16, 2**-6), (32, 2**-8)):
            run = {"step": step, "end": 64, "burn_in": 8, "samples": 2048, "seed": cells}
            domain = sace.Box([4], cells)
            problem = sace.Problem(domain, equation, noise, scheme="euler", boundary=boundary)
            result = sace.simulate(problem, 0, **run, **QUIET)
            found.append(result.time_average())
            show(f"{boundary}, {cells} cells", *found[-1])
        coarse, fine = found
        stderr = math.hypot(2 * fine.stderr, coarse.stderr)
        show(f"{boundary}, extrapolated", 2 * fine.value - coarse.value, stderr)


def nucleation() -> None:
    """PFHub 8a on a square just large enough, extrapolated to h = 0 with τ ∝ h²."""
    for radius, side in ((4.95, 32), (5.0, 32), (5.05, 48)):
        solids = []
        for cells_per_unit, step in ((8, 0.025), (12, 0.1 / 9)):
            changes = {"parameters.radius": radius, "parameters.side": side}
            changes |= {"domain.cells": cells_per_unit * side, "time.step": step}
            changes |= {"time.end": 200, "output.every": 50}
            result = sace.load_problem(EXAMPLES / "pfhub-8a.toml", changes).simulate(**QUIET)
            solids.append(result.mean())
        coarse, fine = solids
        limit = fine + (fine - coarse) / (1.5**2 - 1)
        for record in (0, 1, 2, 4):
            show(f"radius {radius}, t = {result.times[record]:g}", limit[record])


def chain() -> None:
    """With one constant noise mode, the steps are u' = u + τ(u − u³) + σ √τ N(0, 1)."""

    def problem(sigma: float) -> sace.Problem:
        equation, noise = sace.Equation("u - u^3", sigma), sace.ModalNoise([1], [1])
        domain = sace.UnitInterval(2)
        return sace.Problem(domain, equation, noise, boundary="neumann", scheme="euler")

    mean, escape = "integral(u)", {"above": 0.8, "step": 0.01, "end": 1000, "quiet": True}
    escape["error_check"] = False  # the exact values are those of the same step
    flip = escape | {"below": -0.9}
    result = sace.passage(problem(0.5), -1, mean, samples=10_000, **escape)
    show("σ = 0.5, mean time", *result.mean())
    result = sace.passage(problem(0.5), -0.8, mean, samples=100_000, **flip)
    show("σ = 0.5, probability by sampling", *result.share("above"))
    for sigma in (0.5, 0.15):
        result = sace.rare(problem(sigma), -0.8, mean, samples=10_000, **flip)
        show(f"σ = {sigma}, probability by splitting", *result.probability())
    result = sace.rare(problem(0.2), -0.8, mean, samples=10_000, rate=True, **flip)
    show("σ = 0.2, mean time by splitting", *result.mean_time())


def flip() -> None:
    """The example of a metastable interval, twice as long and under more noise."""
    changes = {"parameters.L": 2, "parameters.strength": 0.1, "domain.cells": 32, "time.end": 1e4}
    result = sace.load_problem(EXAMPLES / "metastable-interval.toml", changes).passage(quiet=True)
    show("L = 2, ε = 0.1", *result.mean())


def systems() -> None:
    """Systems without noise, extrapolated from two runs whose h and τ differ by a factor of 2."""

    def example(name: str, changes: dict) -> sace.Simulation:
        return sace.load_problem(EXAMPLES / f"{name}.toml", changes).simulate(**QUIET)

    def spinodal(n: int) -> sace.Simulation:
        return example("pfhub-1b", {"domain.cells": 128 * n, "time.step": 0.25 / n})

    def t_shape(n: int) -> sace.Simulation:
        return example("pfhub-1c", {"domain.refine": 3 + n, "time.step": 0.25 / n})

    def chaos(n: int) -> sace.Simulation:
        changes = {"domain.cells": 1024 * n, "time.step": 0.02 / n, "time.end": 30}
        return example("kuramoto-sivashinsky", changes)

    def interval(n: int) -> sace.Simulation:
        equation = sace.CahnHilliard(math.sqrt(0.001), mobility=0.01)
        problem = sace.Problem(sace.Box([2], 512 * n, origin=[-1]), equation, boundary="periodic")
        start = {"c": "0.2*sin(4*pi*x)^5 - 0.8*sin(pi*x)"}
        return sace.simulate(problem, start, step=2**-8 / n, end=12, every=1, **QUIET)

    for run, observable, times in (
        (spinodal, "energy", (10, 20, 50, 100)),
        (t_shape, "energy", (0, 50, 100)),
        (chaos, "l2", (10, 30)),
        (interval, "l2", (1, 12)),
    ):
        coarse, fine = run(1), run(2)
        limit = (4 * fine.mean(observable) - coarse.mean(observable)) / 3
        for time in times:
            show(f"{run.__name__}, t = {time}", limit[abs(fine.times - time).argmin()])


def geometry() -> None:
    """Barriers of classical nuclei, over their values for a sharp interface."""
    sigma, angle, ends = math.sqrt(8 / 9), math.pi / 3, {"from": -1, "to": 1}

    def barrier(box: sace.Box, force: float, boundary: object, **via: str) -> float:
        problem = sace.Problem(box, sace.Equation(f"(u + {force})*(1 - u^2)"), boundary=boundary)
        return sace.saddle(problem, ends | via, quiet=True).barrier

    def in_space(force: float) -> float:
        return 16 * math.pi * sigma**3 / (3 * (4 / 3 * force) ** 2)

    ball = sace.Box([60], 600, symmetry="spherical")
    show("a ball", barrier(ball, 0.04, "neumann") / in_space(0.04))

    wall = {"y_min": {"flux": "cos(pi/3)/sqrt(2)*(1 - u^2)"}, "all": "neumann"}
    cap = "tanh(14 - sqrt(x^2 + (y + 7)^2))"
    plane, body = (sace.Box([28, 20], [112, 80], symmetry=it) for it in (None, "axial"))
    half_disk = math.pi * sigma**2 / (4 / 3 * 0.045) / 2
    show("the wall's factor in 2D", barrier(plane, 0.045, wall, via=cap) / half_disk)
    show("  classical", (angle - math.sin(angle) * math.cos(angle)) / math.pi)
    show("the wall's factor in 3D", barrier(body, 0.09, wall, via=cap) / in_space(0.09))
    show("  classical", (2 + math.cos(angle)) * (1 - math.cos(angle)) ** 2 / 4)

    sphere = sace.Problem(sace.Sphere(6, 5), sace.AllenCahn(1))
    show("a great circle", sace.saddle(sphere, ends, quiet=True).barrier / (12 * math.pi * sigma))


SCALAR = (square, ergodicity, runaways, orders, biases, gibbs, nucleation, chain, flip)
GROUPS = {group.__name__: group for group in (*SCALAR, systems, geometry)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("groups", nargs="*", choices=list(GROUPS))
    with sace.exit_on_error():
        for name in parser.parse_args().groups or GROUPS:
            sace.print_once(name)
            GROUPS[name]()
