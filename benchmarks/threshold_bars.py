"""How often do the error bars of passage times, probabilities and rates cover the exact values?

python benchmarks/threshold_bars.py [--problems 100] [--seed 0] [--auto]

In each problem the observable is a diffusion dX = b(X) dt + s(X) dB, whose mean times and
probabilities are integrals. The step and the mesh are coarse, so that their errors matter.
"""

import argparse
import math
import random
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.integrate import cumulative_trapezoid

import sace
from sace.output.tables import aligned

SCHEMES = ("euler", "midpoint", "heun", "strang")


class Known(NamedTuple):
    problem: sace.Problem
    initial: str
    observable: str
    drift: Callable[[np.ndarray], np.ndarray]
    spread: Callable[[np.ndarray], np.ndarray]
    start: float
    floor: float
    """A value below which the observable as good as never goes."""
    study: Callable[..., sace.Result]
    arguments: dict[str, Any]


def exact(known: Known) -> dict[str, float]:
    above, below = known.arguments["above"], known.arguments.get("below")

    def solved(low: float) -> tuple[float, float, float]:
        """The chance of `above`, the mean time to either, and that if `low` reflects."""
        x = np.linspace(low, above, 200_001)
        variance = known.spread(x) ** 2 + 0 * x
        scale = np.exp(-cumulative_trapezoid(2 * known.drift(x) / variance, x, initial=0))
        mass = cumulative_trapezoid(2 / (variance * scale), x, initial=0)
        chance, time = (cumulative_trapezoid(f, x, initial=0) for f in (scale, scale * mass))
        p, lost = np.interp(known.start, x, chance / chance[-1]), np.interp(known.start, x, time)
        to_above = -cumulative_trapezoid((scale * mass)[::-1], x[::-1], initial=0)[::-1]
        return p, p * time[-1] - lost, np.interp(known.start, x, to_above)

    if below is None:
        return {"mean_time": solved(known.floor)[2]}
    probability, time, _ = solved(below)
    if known.study is sace.passage:
        return {"mean_time": time, "probability": probability}
    rate = {"rate": 1 / solved(known.floor)[2]} if known.arguments["rate"] else {}
    return {"probability": probability} | rate


def uniform(rng: random.Random, drift: str, diffusion: str) -> sace.Problem:
    """u is the same everywhere."""
    equation, noise = sace.Equation(drift, diffusion), sace.ModalNoise(["1"], [1])
    scheme = rng.choice(SCHEMES)
    return sace.Problem(sace.UnitInterval(4), equation, noise, boundary="neumann", scheme=scheme)


def sampling(rng: random.Random, step: float, **thresholds: float) -> dict[str, Any]:
    step *= rng.choice([0.5, 1, 2])
    return thresholds | {"step": step, "end": step * 2**22, "samples": rng.choice([1000, 4000])}


def escape_uphill(rng: random.Random) -> Known:
    given = sampling(rng, 2**-5, above=rng.uniform(1, 1.8))
    problem = uniform(rng, "-u", "1")
    return Known(problem, "0", "u(0)", lambda x: -x, np.ones_like, 0, -5, sace.passage, given)


def double_well(rng: random.Random) -> Known:
    sigma, given = rng.uniform(0.55, 0.8), sampling(rng, 0.04, above=rng.choice([0, 0.8]))
    parts = (lambda x: x - x**3, lambda x: sigma, -1, -2.5)
    return Known(uniform(rng, "u - u^3", f"{sigma}"), "-1", "u(0)", *parts, sace.passage, given)


def two_thresholds(rng: random.Random) -> Known:
    push, given = rng.uniform(-1, 1), sampling(rng, 2**-8, above=1, below=-rng.uniform(0.2, 1))
    parts = (lambda x: push, np.ones_like, 0, math.nan)
    return Known(uniform(rng, f"{push}", "1"), "0", "integral(u)", *parts, sace.passage, given)


def multiplicative(rng: random.Random) -> Known:
    sigma, given = rng.uniform(0.3, 0.7), sampling(rng, 2**-6, above=2, below=0.5)
    parts = (lambda x: 0.2 * x, lambda x: sigma * x, 1, math.nan)
    return Known(uniform(rng, "0.2*u", f"{sigma}*u"), "1", "u(1)", *parts, sace.passage, given)


def _mode(rng: random.Random, dim: int, noise: Any, study: Any, **arguments: Any) -> Known:
    """The first mode of a heat equation on a box of any size is an Ornstein–Uhlenbeck process."""
    length, cells = rng.choice([1, 1e-3, 50]), rng.choice([8, 16] if dim == 1 else [8])
    equation = sace.Equation(0, 1, diffusivity=length**2 / (dim * math.pi**2))
    how = {"scheme": rng.choice(SCHEMES), "mass": rng.choice(["consistent", "lumped"])}
    problem = sace.Problem(sace.Box([length] * dim, cells), equation, noise, **how)
    mode = "*".join(f"sqrt(2/{length})*sin(pi*{x}/{length})" for x in "xy"[:dim])
    start = 0 if study is sace.passage else 0.7
    given = sampling(rng, 2**-5, **arguments)
    parts = (lambda x: -x, np.ones_like, start, -5)
    return Known(problem, f"{start}*{mode}", f"integral(u*{mode})", *parts, study, given)


def heat_under_white_noise(rng: random.Random) -> Known:
    return _mode(rng, 1, sace.WhiteNoise(), sace.passage, above=rng.uniform(1, 1.7))


def heat_on_a_square(rng: random.Random) -> Known:
    noise = sace.SineNoise(2, "(k*l)^-4")
    return _mode(rng, 2, noise, sace.passage, above=rng.uniform(1, 1.6))


def rare_flip(rng: random.Random) -> Known:
    sigma = rng.uniform(0.2, 0.3)
    given = sampling(rng, 0.04, above=0.8, below=-0.95) | {"rate": True, "end": 160}
    parts = (lambda x: x - x**3, lambda x: sigma, -0.8, -1.8)
    return Known(uniform(rng, "u - u^3", f"{sigma}"), "-0.8", "u(0)", *parts, sace.rare, given)


def rare_mode(rng: random.Random) -> Known:
    noise, above = rng.choice([sace.WhiteNoise(), sace.SineNoise(3, "k^-4")]), rng.uniform(3, 4)
    known = _mode(rng, 1, noise, sace.rare, above=above, below=0, rate=rng.random() < 0.5)
    return known._replace(arguments=known.arguments | {"end": 64})


KINDS = (
    escape_uphill, double_well, two_thresholds, multiplicative, heat_under_white_noise,
    heat_on_a_square, rare_flip, rare_mode,
)  # fmt: skip


class Outcome(NamedTuple):
    kind: str
    error: float
    sampling: float
    stated: float
    """The sum of the bars that there are."""
    is_flagged: bool
    """Whether the run warned of crossings between steps, for want of an error bar."""


def outcomes(number: int, seed: int, error_check: bool | str = True) -> list[Outcome]:
    kind = KINDS[number % len(KINDS)]
    known = kind(random.Random(f"{seed} {number}"))
    how = known.arguments | {"seed": number, "error_check": error_check, "quiet": True}
    result = known.study(known.problem, known.initial, known.observable, **how)
    if known.study is sace.passage:
        values = {"mean_time": result.mean(), "probability": result.share("above")}
    else:
        values = {"probability": result.probability()}
        values |= {"rate": result.rate()} if how["rate"] else {}
    found = []
    for quantity, truth in exact(known).items():
        bars = {"sampling": 1.96 * values[quantity].stderr}
        if "error_bars" in result.tables:
            bars = result.error_bars(quantity=quantity)
        named = f"the {quantity.replace('_', ' ')} from"
        is_flagged = any("crossings" in text and named in text for text in result.warnings)
        error, stated = abs(values[quantity].value - truth), np.nansum(list(bars.values()))
        found.append(Outcome(kind.__name__, error, bars["sampling"], stated, is_flagged))
    return found


def row(name: str, found: list[Outcome]) -> list[str]:
    error, sampling, stated, is_flagged = np.array([outcome[1:] for outcome in found]).T
    covers = (error <= sampling, error <= stated, (error <= stated) | (is_flagged > 0))
    shares = (f"{np.mean(holds):.1%}" for holds in covers)
    return [name, str(len(found)), *shares, f"{np.median(stated / error):.1f}"]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--problems", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--auto", action="store_true", help="do not demand the error check")
    given = parser.parse_args()
    check = "auto" if given.auto else True
    found = [each for n in range(given.problems) for each in outcomes(n, given.seed, check)]
    kinds = dict.fromkeys(outcome.kind for outcome in found)
    rows = [row(kind, [each for each in found if each.kind == kind]) for kind in kinds]
    header = ["problem", "values", "sampling covers", "all cover", "or a warning", "bar / error"]
    sace.print_once(aligned([header, *rows, row("all", found)]))
