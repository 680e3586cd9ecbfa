"""The critical nucleus of a tilted double well, and the rate of nucleation in three ways.

    du = (u_xx + u − u³ + 0.2) dt + √(2ε) dW   on (0, 4),

with white noise and homogeneous Neumann conditions.

The lower phase is metastable, and the upper one nucleates at either end. Sampling gives the rate
where the noise is strong, splitting where it is weak, and the Eyring–Kramers–Langer formula at any
weak noise. Expect the formula to err by a share of about ε over the barrier.
"""

import math

import numpy as np
from common import Demo
from matplotlib.figure import Figure

import sace

SAMPLED, SPLIT, WEAKEST = [0.1, 0.07, 0.05], [0.04, 0.025, 0.016], 0.006


def interval(epsilon: float) -> sace.Problem:
    equation = sace.Equation("u - u^3 + 0.2", math.sqrt(2 * epsilon))
    choices = {"boundary": "neumann", "scheme": "heun", "mass": "lumped"}
    return sace.Problem(sace.Box([4], 16), equation, sace.WhiteNoise(), **choices)


def measured_rate(demo: Demo, method: str, epsilon: float, well: float) -> tuple[float, float]:
    problem, mean = interval(epsilon), {"mean": "integral(u)/4"}
    run = {"above": 0.5, "step": 0.02, "end": demo.end, "error_check": False}
    run |= demo.options(f"{method}-{epsilon}") | {"quiet": True}
    if method == "passage":
        time, error = sace.passage(problem, well, mean, samples=demo.samples, **run).mean()
        return 1 / time, error / time**2
    # Attempts begin a standard deviation from the middle of the well, and end there.
    middle, replicas = well + epsilon, 5 * int(demo.samples)
    start = middle + math.sqrt(epsilon / 5)
    return sace.rare(problem, start, mean, below=middle, rate=True, samples=replicas, **run).rate()


with sace.exit_on_error():
    demo = Demo("nucleation", __doc__, short=(20_000, 300))
    saddle = sace.saddle(interval(WEAKEST), {"low": -1, "high": 1}, **demo.options("saddle"))
    sace.print_once(f"\n{saddle.summary()}\n")
    path, nucleus = saddle.path(), saddle.state()

    def formula(epsilon: np.ndarray | float) -> np.ndarray:
        """Without zero modes, the prefactor is the same for every ε."""
        return saddle.rate * np.exp(saddle.barrier * (1 / WEAKEST - 1 / epsilon))

    figure = Figure(figsize=(9, 3.6), layout="constrained")
    states, rates = figure.subplots(1, 2)
    x = path.points[:, 0]
    for image in range(len(path.times)):
        states.plot(x, path.values(image), color="0.75", lw=0.7)
    states.plot(x, nucleus.values(), color="C3", lw=2)
    states.set(xlabel="x", ylabel="u", title="the path, and the critical nucleus in red")

    sace.print_once(f"{'method':8} {'ε':>7} {'rate':>10} {'± stderr':10} {'formula':>10}")
    well = float(path.values(0).mean())
    for method, strengths, marker in (("passage", SAMPLED, "o"), ("rare", SPLIT, "s")):
        found = np.array([measured_rate(demo, method, epsilon, well) for epsilon in strengths])
        for epsilon, (rate, error) in zip(strengths, found, strict=True):
            row = (method, epsilon, rate, error, formula(epsilon))
            sace.print_once("{:8} {:7} {:10.3g} ± {:<8.2g} {:10.3g}".format(*row))
        places, label = 1 / np.array(strengths), f"sace {method}"
        rates.errorbar(places, found[:, 0], 1.96 * found[:, 1], fmt=marker, ms=4, label=label)
    ends = np.array([max(SAMPLED), WEAKEST])
    rates.semilogy(1 / ends, formula(ends), "k--", lw=1, label="sace saddle")
    rates.set(xlabel="1/ε", ylabel="rate of nucleation", title="rates, with 95% intervals")
    rates.legend(frameon=False)
    demo.save(figure)
