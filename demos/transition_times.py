"""Mean times of a flip between the two phases, compared with the Eyring–Kramers law.

    du = (u_xx + u − u³) dt + √(2ε) dW   on (0, 1),

with white noise and homogeneous Neumann conditions.

As ε → 0 the mean time from u = −1 to the other well is 2^(3/4) π √(sin L / sinh √2L) exp(L / 4ε),
for a length L < π. Direct sampling estimates this time where the noise is strong, and splitting
estimates it where one path would take years to compute. Expect the times to lie above the law, by a
fraction that vanishes with ε.
"""

import math

import numpy as np
from common import Demo
from matplotlib.figure import Figure

import sace

SAMPLED, SPLIT = [0.12, 0.09, 0.07, 0.055], [0.055, 0.03, 0.02, 0.0125]


def interval(epsilon: float) -> sace.Problem:
    equation, noise = sace.Equation("u - u^3", math.sqrt(2 * epsilon)), sace.WhiteNoise()
    return sace.Problem(sace.UnitInterval(16), equation, noise, boundary="neumann", scheme="euler")


def law(epsilon: np.ndarray | float) -> np.ndarray:
    factor = 2**0.75 * math.pi * math.sqrt(math.sin(1) / math.sinh(math.sqrt(2)))
    return factor * np.exp(1 / (4 * epsilon))


def mean_time(demo: Demo, method: str, epsilon: float) -> tuple[float, float]:
    problem, mean = interval(epsilon), {"mean": "integral(u)"}
    run = {"above": 0.9, "step": 0.01, "end": demo.end}
    run |= demo.options(f"{method}-{epsilon}") | {"quiet": True}
    if method == "passage":
        result = sace.passage(problem, -1, mean, samples=demo.samples, **run)
        found = result.mean()
    else:
        # Attempts begin one standard deviation from the middle of the well, and end there.
        middle, replicas = -1 + epsilon, 3 * int(demo.samples)
        start = middle + math.sqrt(epsilon / 2)
        result = sace.rare(problem, start, mean, below=middle, rate=True, samples=replicas, **run)
        found = result.mean_time()
    for warning in result.warnings:
        # The demo does not show that probability.
        if "makes the probability" not in warning or "The same applies" in warning:
            sace.print_once(f"WARNING: {warning}")
    row = (method, epsilon, *found, law(epsilon))
    sace.print_once("{:8} {:7} {:10.4g} ± {:<8.2g} {:10.4g}".format(*row))
    return found


with sace.exit_on_error():
    demo = Demo("transition_times", __doc__, short=(20_000, 1000))
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    times, ratios = figure.subplots(1, 2, sharex=True)
    sace.print_once(f"{'method':8} {'ε':>7} {'mean time':>10} {'± stderr':10} {'the law':>10}")
    for method, strengths, marker in (("passage", SAMPLED, "o"), ("rare", SPLIT, "s")):
        values, errors = np.transpose([mean_time(demo, method, epsilon) for epsilon in strengths])
        x, theory = 1 / np.array(strengths), law(np.array(strengths))
        times.errorbar(x, values, 1.96 * errors, fmt=marker, ms=4, label=f"sace {method}")
        ratios.errorbar(x, values / theory, 1.96 * errors / theory, fmt=marker, ms=4, capsize=2)
    x = np.linspace(5, 85, 2)
    times.semilogy(x, law(1 / x), "k--", lw=1, label="Eyring–Kramers")
    times.set(xlabel="1/ε", ylabel="mean time of a flip")
    times.legend(frameon=False)
    ratios.axhline(1, color="k", ls="--", lw=1)
    ratios.set(xlabel="1/ε", ylabel="ratio to the law, with 95% intervals")
    demo.save(figure)
