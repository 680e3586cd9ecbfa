"""Measure the observables of every level, and average them over time.

A time average is the trapezoid rule from the first time step at or after the burn-in. It uses the
output times, and up to 16 more time steps before the first of them.
"""

import math
from dataclasses import dataclass

import numpy as np

from sace.jobs.job import Job
from sace.model.observables import Observables
from sace.sampling.batch import Batch
from sace.sampling.earlier import Ticks
from sace.sampling.ensemble import Ensemble
from sace.sampling.observer import Instrument, Probe
from sace.sampling.plan import Plan
from sace.statistics.averages import even_trapezoid, trapezoid_weights
from sace.statistics.tallies import Moments, PerSample
from sace.studies.common.clock import Clock

EXTRA_MEASUREMENTS = 16

LAST, AVERAGE = 0, 1
"""The two things that the tally "samples" keeps of each sample's observables."""


@dataclass(frozen=True)
class Measurements:
    """The `ticks` at which observables are measured, with their `weights` in the time average.

    `is_record` marks the output times, which go into the tables. Weights may have a column for each
    level.
    """

    ticks: np.ndarray
    is_record: np.ndarray
    weights: np.ndarray


def first_tick(clock: Clock, burn_in: float) -> int:
    return math.ceil(burn_in / clock.step * (1 - 1e-12))


def ticks_before_record(first: int, next_record: int) -> range:
    """Return the ticks to measure at, from an average's `first` tick to the next output time."""
    return range(first, next_record, max(math.ceil((next_record - first) / EXTRA_MEASUREMENTS), 1))


def measurements_from(
    clock: Clock, records: list[int], burn_in: float, between_records: bool
) -> Measurements:
    """Average from the first time step from `burn_in` on, or else from the first output time."""
    first, ticks = first_tick(clock, burn_in), set(records)
    if between_records:
        ticks.update(ticks_before_record(first, min(tick for tick in records if tick >= first)))
    ordered = sorted(ticks)
    weights = trapezoid_weights(clock.times(ordered), burn_in)
    return Measurements(np.array(ordered), np.isin(ordered, records), weights)


def averages_every_step(job: Job, plan: Plan, observables: Observables | None = None) -> bool:
    """Return whether the job's time averages take every step, and not just the output times.

    They must if anything depends on t, since its period may be that of the output times. A job from
    before version 4 has begun otherwise, and gets a warning.
    """
    is_timed = plan.changes_in_time or (observables is not None and observables.changes_in_time)
    if is_timed and job.version < 4:
        job.notes.warn(
            "this job was begun by an earlier release of sace, which took time averages at the "
            "output times only. The problem depends on t, and any periodic dependence can make "
            "those averages wrong. Run the job again with --overwrite"
        )
    return is_timed and job.version >= 4


def measurements_at_every_step(clock: Clock, records: list[int], burn_in: float) -> Measurements:
    first = first_tick(clock, burn_in)
    early = np.array([tick for tick in records if tick < first], dtype=int)
    ticks = np.r_[early, first : clock.steps + 1]
    weights = even_trapezoid(ticks, first, clock.steps)
    return Measurements(ticks, np.isin(ticks, records), weights / weights.sum())


class ObservableMeter:
    """The measurer of the `observables` on every level."""

    def __init__(self, ensemble: Ensemble, observables: Observables) -> None:
        self._observables, self._tick = observables, ensemble.plan.tick
        on_space = {
            space: ensemble.backend.measurer(space, observables.terms)
            for space in ensemble.distinct_spaces
        }
        self._terms = [on_space[space] for space in ensemble.spaces]

    def instrument(self, batch: Batch) -> Instrument:
        """Bind the measurement of `batch`, which also fills the batch's `sizes`."""
        reading = np.zeros((len(batch.states), len(self._observables.terms), batch.lanes))
        actions = []
        for level, terms in enumerate(self._terms):
            actions += terms.bind(
                batch.states[level], reading[level], batch.sizes[level], lambda: batch.time
            )
        return Instrument(reading, actions)

    def values(self, readings: np.ndarray, ticks: Ticks) -> np.ndarray:
        """Return the observables at the `ticks`, shaped (tick, level, observable, sample)."""
        return self._observables.combine(readings, self._tick * np.array(ticks))


class ObservableProbe(Probe):
    """A probe for the observables' moments, and each sample's last value and time average."""

    measures_sizes = True

    def __init__(
        self,
        ensemble: Ensemble,
        observables: Observables,
        measured: Measurements,
        rows: int | None = None,
    ) -> None:
        self.ticks, self._measured = measured.ticks, measured
        self.meter = ObservableMeter(ensemble, observables)
        shape = (rows or len(ensemble.plan.levels), len(observables.formulas))
        self._record_places = np.flatnonzero(measured.is_record)
        self._moments = Moments(len(self._record_places), *shape)
        self._own = PerSample(2, *shape)
        self.tallies = {"observables": self._moments, "samples": self._own}

    def instrument(self, batch: Batch) -> Instrument:
        return self.meter.instrument(batch)

    def _as_rows(self, values: np.ndarray) -> np.ndarray:
        """Return what is tallied of `values`, shaped (tick, level, observable, sample)."""
        return values

    def tally(self, first_record: int, first_sample: int, readings: np.ndarray) -> None:
        held = slice(first_record, first_record + len(readings))
        self._add(held, first_sample, self._as_rows(self.meter.values(readings, self.ticks[held])))

    @np.errstate(invalid="ignore")
    def _add(self, held: slice, first_sample: int, values: np.ndarray) -> None:
        """Tally the `values` of the measurements in the slice `held`."""
        records_before = int(np.searchsorted(self._record_places, held.start))
        self._moments.add(records_before, values[self._measured.is_record[held]])

        weights = self._measured.weights[held].reshape(len(values), -1, 1, 1)
        own = np.zeros((2, *values.shape[1:]))
        own[AVERAGE] = np.sum(weights * np.where(weights > 0, values, 0), axis=0)
        if held.stop == len(self.ticks):
            own[LAST] = values[-1]
        self._own.add(first_sample, own)
