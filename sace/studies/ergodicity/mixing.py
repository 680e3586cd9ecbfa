"""The decay of the distance between coupled paths, beside the bound of the paper's section 5."""

import functools
import math
from typing import Any, NamedTuple

import numpy as np

from sace.advice import hypotheses
from sace.advice.theorems import outside_the_setting
from sace.output.tables import Table, from_grid, joined
from sace.sampling.batch import Batch
from sace.sampling.ensemble import Ensemble
from sace.sampling.observer import Instrument, Probe
from sace.sampling.plan import Plan
from sace.scheme.problem import Problem
from sace.statistics.rates import fit_decay
from sace.statistics.tallies import GroupSums, Moments
from sace.studies.common.distances import Distances

_ROUNDING = 1e-11  # of the first distance; below that, two paths differ by rounding alone


class Pair(NamedTuple):
    """The numbers of two levels with one equation."""

    first: int
    other: int


def pairs(plan: Plan) -> list[Pair]:
    """Pair the first level of each equation with each of its other levels."""
    first_of: dict[Problem, int] = {}
    found = []
    for i, level in enumerate(plan.levels):
        first = first_of.setdefault(level.problem, i)
        if first != i:
            found.append(Pair(first, i))
    return found


class DistanceProbe(Probe):
    """The squared L2 distance between the paths of each pair."""

    name = "distance"

    def __init__(self, ensemble: Ensemble, ticks: list[int], pairs: list[Pair]) -> None:
        self.ticks, self._pairs, self._distances = ticks, pairs, Distances(ensemble)
        shape = (len(ticks), len(pairs))
        self._moments, self._groups = Moments(*shape), GroupSums(*shape)
        self.tallies = {"distance": self._moments, "distance-groups": self._groups}

    def instrument(self, batch: Batch) -> Instrument:
        reading = np.zeros((len(self._pairs), batch.lanes))
        actions = []
        for pair, row in zip(self._pairs, reading, strict=True):
            actions += self._distances.bind(batch, pair.first, pair.other, row)
        return Instrument(reading, actions)

    def tally(self, first_record: int, first_sample: int, readings: np.ndarray) -> None:
        self._moments.add(first_record, readings)
        self._groups.add(first_record, readings, first_sample)


def guaranteed_rates(ensemble: Ensemble) -> list[float]:
    """Return for each pair the rate that the paper proves for the RMS distance, or NaN."""
    plan, space, noise = ensemble.plan, ensemble.finest, ensemble.finest_increment
    spread = functools.cache(lambda: noise.spread() if noise and noise.spread else None)

    @functools.cache
    def rate(problem: Problem) -> float:
        if not problem.method.is_proved or outside_the_setting(problem):
            return math.nan
        own_space = space.with_diffusivity(problem.equation.diffusivity)
        eigenvalue = hypotheses.first_eigenvalue(own_space)
        k3 = hypotheses.one_sided_bound(problem.equation)
        k4_squared = hypotheses.noise_lipschitz(problem.equation, space, spread())
        return hypotheses.Contraction(eigenvalue, k3, k4_squared).rate(plan.tick)

    return [rate(plan.levels[pair.first].problem) for pair in pairs(plan)]


@np.errstate(all="ignore")
def decay(
    plan: Plan, times: np.ndarray, tallies: dict[str, Any], guaranteed: list[float]
) -> tuple[Table, dict[str, Any]]:
    """Return the table of RMS distances, and their fits by the other initial condition's name."""
    moments, replicates = tallies["distance"], tallies["distance-groups"].means()
    rms = np.sqrt(np.maximum(moments.mean, 0))
    stderr = np.where(rms > 0, moments.stderr() / (2 * rms), 0)
    tables, fits = [], {}
    for i, pair in enumerate(pairs(plan)):
        first, other = plan.levels[pair.first].state.name, plan.levels[pair.other].state.name
        axes = {"initial": [first], "other": [other], "time": times}
        tables.append(from_grid(axes, rms=rms[:, i], stderr=stderr[:, i]))
        last = np.flatnonzero(rms[:, i] > _ROUNDING * rms[0, i]).max(initial=0)
        # The fit skips the first quarter, in which the nonlinearity or faster modes set the pace.
        window = slice(last // 4, last + 1)
        rate = fit_decay(times[window], replicates[window, i])
        fits[other] = {
            "from": first,
            "start": float(times[window.start]),
            "end": float(times[last]),
            "guaranteed": guaranteed[i],
            "rate": rate.value,
            "stderr": rate.stderr,
        }
    return joined(tables), fits
