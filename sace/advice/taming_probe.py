"""Watch what taming removes during a run."""

import functools
import math

import numpy as np

from sace.advice import taming
from sace.advice.frozen import frozen
from sace.backends.base import Backend
from sace.fem.space import Space
from sace.kernels.measure.removed import Sums, TamingMeter, VaryingTamingMeter
from sace.sampling.batch import Batch
from sace.sampling.ensemble import Ensemble
from sace.sampling.observer import Instrument, Probe
from sace.sampling.plan import Plan
from sace.scheme.problem import Problem
from sace.statistics.tallies import Moments

_SAMPLES = 128
_MEASUREMENTS = 64  # after the first steps, and at least so many steps apart


def taming_probe(ensemble: Ensemble) -> "TamingProbe | None":
    """Probe each case's finest level, if tamed. Coarser ones are there to show their error."""
    levels = ensemble.plan.levels
    finest = {i: levels[i].problem for i in finest_levels(ensemble.plan)}
    tamed = [i for i, own in finest.items() if own.is_tamed and own.equation.has_formulas]
    return TamingProbe(ensemble, tamed) if tamed else None


def finest_levels(plan: Plan) -> list[int]:
    def fineness(i: int) -> tuple[int, int]:
        return -plan.levels[i].stride, plan.levels[i].problem.domain.num_nodes

    finest = {}
    for i in sorted(range(len(plan.levels)), key=fineness):
        finest[plan.levels[i].state.name] = i
    return sorted(finest.values())


def _measured_steps(steps: int) -> list[int]:
    """Return the steps at which to measure: often at first, while large initial data decay."""
    gap = _MEASUREMENTS * math.ceil(steps / _MEASUREMENTS**2)
    early = (2**n for n in range(gap.bit_length()) if 2**n < steps)
    return sorted({*early, *range(0, steps, gap), steps})


def _meter(
    backend: Backend, space: Space, problem: Problem, step: float, end: float
) -> TamingMeter | VaryingTamingMeter:
    typical = frozen(problem, end)[0]
    tilt = taming.tilt(typical, step)
    front = tilt.front if tilt else None
    meter = TamingMeter(space, typical.equation.drift, typical.kept_share(step), front)
    if typical.equation.drift == problem.equation.drift:
        return meter
    integral = functools.partial(backend.global_term, space, degree=2)
    return VaryingTamingMeter(integral, meter, problem.equation.drift, problem.kept_share(step))


class TamingProbe(Probe):
    """A probe for the mean `Sums` of the plan's `levels` over the first samples."""

    samples = _SAMPLES
    is_optional = True
    name = "taming"

    def __init__(self, ensemble: Ensemble, levels: list[int]) -> None:
        self._plan = plan = ensemble.plan
        self._levels = levels
        period = math.lcm(*(plan.levels[i].stride for i in levels))
        self.ticks: list[int] = [period * n for n in _measured_steps(plan.ticks // period)]
        shared_meter = functools.cache(functools.partial(_meter, ensemble.backend))
        self._meters = []
        for i in levels:
            problem, step = plan.levels[i].problem, plan.step(plan.levels[i])
            self._meters.append(shared_meter(ensemble.spaces[i], problem, step, plan.end))
        self.moments = Moments(len(self.ticks), len(levels), len(Sums._fields))
        self.tallies = {"taming": self.moments}

    def instrument(self, batch: Batch) -> Instrument:
        reading = np.zeros((len(self._levels), len(Sums._fields), batch.lanes))
        actions = []
        for level, meter, rows in zip(self._levels, self._meters, reading, strict=True):
            actions += meter.bind(batch.states[level], rows, lambda: batch.time)
        return Instrument(reading, actions)

    def tally(self, first_record: int, first_sample: int, readings: np.ndarray) -> None:
        self.moments.add(first_record, readings[..., : _SAMPLES - first_sample])

    def findings(self, totals: Moments) -> list[taming.Finding]:
        """Judge each level. If measurements end early, as in a trial, the last holds to the end."""
        plan, found = self._plan, []
        times = plan.tick * np.array(self.ticks, dtype=float)
        for column, i in enumerate(self._levels):
            means = totals.mean[:, column]
            seen = np.flatnonzero((totals.count.ravel() > 0) & np.isfinite(means).all(axis=1))
            if not len(seen):
                continue
            places = np.arange(seen[0], len(times))
            latest_seen = seen[np.searchsorted(seen, places, side="right") - 1]
            level, sums = plan.levels[i], Sums(*means[latest_seen].T)
            step, state = plan.step(level), level.state.name
            finding = taming.judge(level.problem, step, state, times[places], sums)
            if finding.warning:
                finding = finding._replace(warning=plan.about(level.problem, finding.warning))
            found.append(finding)
        return found
