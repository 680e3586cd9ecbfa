"""Measure each scheme's orders in the step, under each kind of noise.

The equation is du = (u'' + 4(u − u³)) dt + g dW on (0, 1), from sin(πx). Errors are those of the
second half of the run, against the same scheme at a far shorter step on the same Wiener paths.

    mpirun -n 2 python benchmarks/orders.py [--samples 4096]
"""

import argparse

import sace
from sace.output.tables import aligned

SMOOTH = sace.SineNoise(4, "k^-6")
CASES = {
    "none": (sace.UnitInterval(16), None, None, "ito"),
    "additive": (sace.UnitInterval(16), 1, SMOOTH, "ito"),
    "1.5u, Itô": (sace.UnitInterval(16), "1.5*u", SMOOTH, "ito"),
    "1.5u, Stratonovich": (sace.UnitInterval(16), "1.5*u", SMOOTH, "stratonovich"),
    "white": (sace.UnitInterval(128), 1, sace.WhiteNoise(), "ito"),
}
SCHEMES = ("tamed", "splitting", "midpoint", "heun", "strang")
LEVELS = {"steps": [2**-5, 2**-6, 2**-7, 2**-8], "reference_step": 2**-12}


def shown(rate) -> str:
    return f"{rate.value:.2f}" + (f" ± {rate.stderr:.2f}" if rate.stderr >= 0.02 else "")


def row(scheme: str, case: str, samples: int) -> list[str]:
    domain, diffusion, noise, calculus = CASES[case]
    equation = sace.AllenCahn(0.5, diffusion, calculus=calculus)
    problem = sace.Problem(domain, equation, noise, scheme=scheme)
    count = 1 if noise is None else samples // (domain.num_cells // 16)
    levels = LEVELS if noise else {"steps": [2**-9, 2**-10, 2**-11], "reference_step": 2**-15}
    how = levels | {"samples": count, "quiet": True}
    early = sace.converge_in_time(problem, "sin(pi*x)", end=0.25, **how)
    rates = [early.rate(window="late"), early.rate(window="late", quantity="weak l2")]
    if diffusion == 1:  # the other invariant measures sit at u = 0
        how["samples"] = max(count // 16, 20)
        late = sace.converge_in_time(problem, 0, end=16, **how)
        rates.append(late.rate(window="late", quantity="weak l2"))
        rates.append(late.rate(window="late"))
    declared = f"{problem.order.strong:g}, {problem.order.weak:g}"
    return [case, scheme, declared, *map(shown, rates), *[""] * (4 - len(rates))]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=4096)
    samples = parser.parse_args().samples
    header = ["noise", "scheme", "declared", "strong", "weak", "stationary mean", "W2 at most"]
    rows = [row(scheme, case, samples) for case in CASES for scheme in SCHEMES]
    sace.print_once(aligned([header, *rows]))
