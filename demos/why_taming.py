"""Compare four schemes: which blow up from a large initial condition, and what accuracy costs.

    dX = (ΔX + f(X)) dt + (2 + 0.8 X) dW,   f(u) = 16 (u − u³),   on the unit square.

An explicit time step takes u to u + τ f(u), which is larger than u in size once τ u² > 1/8, and
from then on u grows without bound. Taming divides f by √(1 + τ u⁴). The schemes "implicit" and
"splitting" need no taming.

Expect E‖Y‖² of "euler" to pass 1e100 within a few time steps, while it falls for the other three
schemes. From a small initial condition all four have about the same error, and the implicit scheme
costs a thousand times more.
"""

import dataclasses

import numpy as np
from common import EIGENVALUES, Demo
from matplotlib.figure import Figure

import sace

SCHEMES = ["tamed", "euler", "implicit", "splitting"]
BUMP = "2*sin(pi*x)*sin(pi*y)"
STEP = 2**-8
STEPS = [2**-6, 2**-7, 2**-8, 2**-9]


def moments_from_large_data(problem: sace.Problem, demo: Demo) -> sace.Simulation:
    """Simulate E‖Y‖² up to the last time step at which it does not overflow."""

    def run(end: float, **options: object) -> sace.Simulation:
        large = {"large": f"10*{BUMP}"}
        shared = {"step": STEP, "end": end, "samples": demo.samples, "runaway_limit": 1e70}
        return sace.simulate(problem, large, error_check=False, **options | shared)

    end = 32 * STEP
    if problem.scheme == "euler":
        try:
            run(end, seed=demo.seed, quiet=True)
        except sace.RunawayError as error:
            end = error.time - STEP
    return run(end, **demo.options(f"moments-{problem.scheme}") | {"quiet": True})


with sace.exit_on_error():
    demo = Demo("why_taming", __doc__, short=(0.25, 8))
    tamed = sace.Problem(
        sace.UnitSquare(16), sace.AllenCahn(0.25, "2 + 0.8*u"), sace.SineNoise(16, EIGENVALUES)
    )
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    growth, efficiency = figure.subplots(1, 2)
    sace.print_once(
        f"{'scheme':10} {'largest E‖Y‖²':>14} {'error at 2^-9':>14} {'µs per step':>12}"
    )
    for scheme, marker in zip(SCHEMES, "osD^", strict=True):
        problem = dataclasses.replace(tamed, scheme=scheme)
        moments = moments_from_large_data(problem, demo)
        growth.semilogy(moments.times, moments.mean(), marker=marker, markersize=3, label=scheme)

        study = sace.converge_in_time(
            problem,
            f"0.8*{BUMP}",
            steps=STEPS,
            reference_step=2**-12,
            end=demo.end,
            samples=demo.samples,
            **demo.options(f"errors-{scheme}"),
        )
        errors = study.errors()
        cost = sace.check(problem, BUMP, step=STEP, end=1, samples=32, ranks=1).step_seconds
        costs = cost * study.run["problem"]["time"]["end"] / np.array(STEPS)
        efficiency.errorbar(costs, errors["error"], 1.96 * errors["stderr"], marker=marker)
        row = (scheme, moments.mean().max(), errors["error"][-1], 1e6 * cost)
        sace.print_once("{:10} {:14.3g} {:14.3g} {:12.3g}".format(*row))

    growth.set(xlabel="$t$", ylabel=r"$E\,\|Y\|^2$", ylim=(1e-2, 1e12))
    growth.set_title(r"From $10\,g_{11}$, with $\tau = 2^{-8}$")
    growth.legend(frameon=False)
    efficiency.set(xscale="log", yscale="log", xlabel="seconds per path", ylabel="strong error")
    efficiency.set_title(r"From $0.8\,g_{11}$, with $\tau = 2^{-6}, \dots, 2^{-9}$")
    demo.save(figure)
