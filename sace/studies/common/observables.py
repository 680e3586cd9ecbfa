"""Measure the observables of every level, and average them over time."""

import math
from dataclasses import dataclass

import numpy as np

from sace.grid.dispatch import functionals
from sace.model.observables import Observables
from sace.sampling.batch import Batch
from sace.sampling.ensemble import Ensemble
from sace.sampling.observer import Instrument, Probe
from sace.statistics.averages import trapezoid_weights
from sace.statistics.tallies import Moments, PerSample
from sace.studies.common.clock import Clock

_EXTRA_LOOKS = 16

LAST, AVERAGE = 0, 1
"""The two things that the tally "samples" keeps of each sample's observables."""


@dataclass(frozen=True)
class Looks:
    """The `ticks` at which observables are measured, with their `weights` in the time average.

    Those that `is_record` marks also go into the tables.
    """

    ticks: list[int]
    is_record: np.ndarray
    weights: np.ndarray


def looks_from(clock: Clock, records: list[int], burn_in: float, between_records: bool) -> Looks:
    """The average starts at the first step from `burn_in` on, or else at the first record."""
    first = math.ceil(burn_in / clock.step * (1 - 1e-12))
    ticks = set(records)
    if between_records:
        next_record = min(tick for tick in records if tick >= first)
        spacing = max(math.ceil((next_record - first) / _EXTRA_LOOKS), 1)
        ticks.update(range(first, next_record, spacing))
    ordered = sorted(ticks)
    weights = trapezoid_weights(clock.times(ordered), burn_in)
    return Looks(ordered, np.isin(ordered, records), weights)


class ObservableProbe(Probe):
    """Every state's observables: their moments, and each sample's last value and time average."""

    measures_sizes = True

    def __init__(
        self, ensemble: Ensemble, observables: Observables, looks: Looks, rows: int | None = None
    ) -> None:
        self.ticks, self._observables, self._looks = looks.ticks, observables, looks
        self._tick = ensemble.plan.tick
        on_space = {space: functionals(space, observables.terms) for space in ensemble.blocks}
        self._terms = [on_space[space] for space in ensemble.spaces]
        shape = (rows or len(ensemble.plan.levels), len(observables.formulas))
        self._moments = Moments(int(looks.is_record.sum()), *shape)
        self._own = PerSample(2, *shape)
        self.tallies = {"observables": self._moments, "samples": self._own}

    def instrument(self, batch: Batch) -> Instrument:
        reading = np.zeros((len(batch.states), len(self._observables.terms), batch.lanes))
        actions = []
        for level, terms in enumerate(self._terms):
            actions += terms.bind(
                batch.states[level], reading[level], batch.sizes[level], lambda: batch.time
            )
        return Instrument(reading, actions)

    def _as_rows(self, values: np.ndarray) -> np.ndarray:
        """What is tallied of `values`, which are shaped (record, level, observable, sample)."""
        return values

    def tally(self, first_record: int, first_sample: int, readings: np.ndarray) -> None:
        held = slice(first_record, first_record + len(readings))
        values = self._observables.combine(readings, self._tick * np.array(self.ticks[held]))
        values, is_record = self._as_rows(values), self._looks.is_record
        records_before = int(np.count_nonzero(is_record[:first_record]))
        self._moments.add(records_before, values[is_record[held]])

        weights = self._looks.weights[held]
        own = np.zeros((2, *values.shape[1:]))
        own[AVERAGE] = np.tensordot(weights[weights > 0], values[weights > 0], 1)
        if held.stop == len(self.ticks):
            own[LAST] = values[-1]
        self._own.add(first_sample, own)
