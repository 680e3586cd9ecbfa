"""How often does the sum of the three error bars cover the true error?

python benchmarks/error_bars.py [--problems 100] [--seed 0]
"""

import argparse
import random
from typing import NamedTuple

import numpy as np
from known_answers import KINDS, exact

import sace
from sace.output.tables import aligned


class Outcome(NamedTuple):
    kind: str
    error: float
    sampling: float
    stated: float


def outcomes(number: int, seed: int) -> list[Outcome]:
    kind = KINDS[number % len(KINDS)]
    known = kind(random.Random(f"{seed} {number}"))
    result = sace.simulate(known.problem, **known.arguments, quiet=True)
    if "error_bars" not in result.tables:  # "auto" found it too costly
        result = sace.simulate(known.problem, **known.arguments, error_check=True, quiet=True)
    values, found = {"final": result.mean()[-1], "average": result.time_average().value}, []
    for quantity, truth in exact(known).items():
        bars, error = result.error_bars(quantity=quantity), abs(values[quantity] - truth)
        found.append(Outcome(kind.__name__, error, bars["sampling"], sum(bars.values())))
    return found


def row(name: str, found: list[Outcome]) -> list[str]:
    error, sampling, stated = np.array([outcome[1:] for outcome in found]).T
    shares = (f"{np.mean(error <= bar):.1%}" for bar in (sampling, stated))
    return [name, str(len(found)), *shares, f"{np.median(stated / error):.1f}"]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--problems", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    found = [each for number in range(given.problems) for each in outcomes(number, given.seed)]
    kinds = dict.fromkeys(outcome.kind for outcome in found)
    rows = [row(kind, [each for each in found if each.kind == kind]) for kind in kinds]
    header = ["problem", "values", "sampling bar covers", "all three cover", "median bar / error"]
    sace.print_once(aligned([header, *rows, row("all", found)]))
