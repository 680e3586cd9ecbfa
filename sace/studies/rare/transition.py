"""The splittings of one run: from the initial condition, and for a rate from the well's cycles."""

import math
from typing import NamedTuple

import numpy as np

from sace.jobs.job import Job
from sace.sampling.walks.sampler import WalkSampler
from sace.statistics.rates import Measured
from sace.studies.rare.cycles import Cycles
from sace.studies.rare.replicas import Replicas, ReplicaStarts
from sace.studies.thresholds.bars import Quantities, Quantity
from sace.studies.thresholds.setup import ThresholdSetup

_RATE_STREAMS = 2**30


class Asked(NamedTuple):
    killed: float
    rate: bool
    burn_in: float


class Transition(NamedTuple):
    """What has been found from the initial condition with this `name`."""

    name: str
    replicas: Replicas
    cycles: Cycles | None = None
    """The cycles in the well, or None unless a rate is asked for."""
    of_cycles: Replicas | None = None
    """The splitting from where cycles begin; None also if some cycle never ended."""

    @property
    def rate(self) -> Measured:
        if not (self.cycles and self.of_cycles and self.of_cycles.probability.value):
            return Measured(math.nan, math.nan)
        found, cycle = self.of_cycles.probability, self.cycles.duration
        rate = found.value / cycle.value
        relative = math.hypot(found.stderr / found.value, cycle.stderr / cycle.value)
        return Measured(rate, relative * rate)


def transitions(
    setup: ThresholdSetup, job: Job, sampler: WalkSampler, asked: Asked, is_check: bool = False
) -> list[Transition]:
    """Run the splittings for each initial condition."""
    levels = range(len(setup.plan.levels))
    return [_transition(setup, job, sampler, asked, level, is_check) for level in levels]


def _transition(
    setup: ThresholdSetup, job: Job, sampler: WalkSampler, asked: Asked, level: int, is_check: bool
) -> Transition:
    name, lead = setup.plan.levels[level].state.name, "error check, " if is_check else ""
    least = min(max(round(asked.killed * setup.samples), 1), setup.samples - 1)
    replicas = Replicas(setup, sampler, level, "start", stream=0)
    if not replicas.record:
        replicas.begin(_starts(setup, sampler, level))
    with job.progress(f"{lead}splitting from {name}") as report:
        replicas.split(least, report)
    if not asked.rate:
        return Transition(name, replicas)

    wait, is_old = round(asked.burn_in / setup.clock.step), job.version < 4 and not is_check
    if not is_old and replicas.succeeded.any():
        # Cycles can be far too short for the rest of the field to relax. A reactive path is not.
        wait = max(wait, round(replicas.record["ends"]["tick"][replicas.succeeded].mean()))
    elif is_old and wait:
        job.notes.warn(
            "this job was begun by a release whose rates come out too high after a burn-in, if "
            "paths make the transition during it. Run it again with --overwrite"
        )
    cycles = Cycles(setup, sampler, level, puts_back=is_old)
    if not cycles.record:
        cycles.begin(_starts(setup, sampler, level))
    with job.progress(f"{lead}cycles from {name}") as report:
        if not cycles.go_round(wait, report):
            return Transition(name, replicas, cycles)
    of_cycles = Replicas(setup, sampler, level, "well", _RATE_STREAMS)
    if not of_cycles.record:
        of_cycles.begin(cycles.hand_over())
    with job.progress(f"{lead}splitting for the rate") as report:
        of_cycles.split(least, report)
    return Transition(name, replicas, cycles, of_cycles)


def _starts(setup: ThresholdSetup, sampler: WalkSampler, level: int) -> ReplicaStarts:
    samples = range(setup.samples)
    with sampler.groups.together():
        states = np.array([sampler.walker.start(level, sample) for sample in samples])
        values = sampler.walker.values_at_starts(level, samples)
    return ReplicaStarts(states, np.zeros(setup.samples, dtype=int), values)


def findings(transitions: list[Transition]) -> Quantities:
    found = {}
    for own in transitions:
        if (first := own.replicas.probability).value:
            bar, (continuous, _) = first.high - first.value, own.replicas.with_crossings
            found[own.name, "probability"] = Quantity(first.value, first.stderr, bar, continuous)
        rate, stderr = own.rate
        if own.of_cycles and rate > 0:
            # Hill's relation holds for any cycles, so only crossings of `above` change a rate.
            second, (_, continuous) = own.of_cycles.probability, own.of_cycles.with_crossings
            reach = (second.high - second.value) / second.stderr if second.stderr else 2
            gain, error = continuous / second.value, stderr / rate
            found[own.name, "rate"] = Quantity(rate, stderr, reach * stderr, gain * rate)
            time, in_continuous_time = 1 / rate, 1 / (gain * rate) if gain else 0
            bar = reach * error * time
            found[own.name, "mean_time"] = Quantity(time, error * time, bar, in_continuous_time)
    return found
