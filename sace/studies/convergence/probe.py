"""Measure the error of one level against its reference.

Each level is measured at its first 32 time steps, where the largest error sits, and then ever less
often, down to the output times.
"""

import math
from typing import NamedTuple

import numpy as np

from sace.backends.base import Measurer
from sace.fem.space import Space
from sace.model.observables import Observables
from sace.sampling.batch import Batch
from sace.sampling.earlier import Ticks
from sace.sampling.observer import Instrument, Probe
from sace.statistics.averages import even_trapezoid
from sace.statistics.tallies import GroupSums, Moments
from sace.studies.common.distances import Distances
from sace.studies.common.ladder import Rung

_DENSE = 32  # steps that are all recorded, because the largest error sits among them


def graded_ticks(step: int, stride: int, end: int, marks: list[float]) -> list[int]:
    """Every step at first, then ever fewer down to every `stride`, and the steps beside `marks`."""
    ticks = {*range(0, min(_DENSE * step, end), step), *range(0, end, stride), end}
    gap = 2 * step
    while gap < stride:
        ticks.update(range(0, min(_DENSE * gap, end), gap))
        gap *= 2
    for mark in marks:
        ticks.update([math.floor(mark / step) * step, math.ceil(mark / step) * step])
    return sorted(tick for tick in ticks if tick <= end)


class WeakErrors(NamedTuple):
    """The means to measure the observables of a rung's level, less those of its reference."""

    rung: Rung
    tick: float
    observables: Observables
    terms: dict[Space, Measurer]

    def instrument(self, batch: Batch, rows_before: int = 0) -> Instrument:
        """After the spare rows come the terms of the level, and then those of the reference."""
        reading = np.zeros((rows_before + 2 * len(self.observables.terms), batch.lanes))
        levels, actions = (self.rung.coarse, self.rung.reference), []
        for level, rows in zip(levels, np.split(reading[rows_before:], 2), strict=True):
            terms = self.terms[batch.ensemble.spaces[level]]
            actions += terms.bind(batch.states[level], rows, time=lambda: batch.time)
        return Instrument(reading, actions)

    def values(self, readings: np.ndarray, ticks: Ticks) -> np.ndarray:
        times = self.tick * np.array(ticks)
        coarse, reference = np.split(readings, 2, axis=1)
        return self.observables.combine(coarse, times) - self.observables.combine(reference, times)


class ErrorProbe(Probe):
    """For the rung `number`: powers of the error's squared norm, then the observables' errors."""

    def __init__(
        self,
        number: int,
        ticks: list[int],
        powers: list[int],
        distances: Distances,
        weak: WeakErrors,
    ) -> None:
        self.ticks, self._powers = ticks, np.array(powers)[:, None]
        self._distances, self._weak = distances, weak
        shape = (len(ticks), len(powers) + len(weak.observables.formulas))
        self._moments, self._groups = Moments(*shape), GroupSums(*shape)
        self.tallies = {f"moments-{number}": self._moments, f"groups-{number}": self._groups}

    def instrument(self, batch: Batch) -> Instrument:
        reading, actions = self._weak.instrument(batch, rows_before=1)
        rung = self._weak.rung
        distance = self._distances.bind(batch, rung.coarse, rung.reference, reading[0])
        return Instrument(reading, [*distance, *actions])

    def tally(self, first_record: int, first_sample: int, readings: np.ndarray) -> None:
        ticks = self.ticks[first_record : first_record + len(readings)]
        strong, weak = readings[:, :1] ** self._powers, self._weak.values(readings[:, 1:], ticks)
        values = np.concatenate([strong, weak], axis=1)
        self._moments.add(first_record, values)
        self._groups.add(first_record, values, first_sample)


class WeakAverageProbe(Probe):
    """For the rung `number`: the observables' errors, averaged over all `ticks` of each window."""

    def __init__(
        self, number: int, ticks: range, windows: list[list[float]], weak: WeakErrors
    ) -> None:
        self.ticks, self._weak = ticks, weak
        step = ticks.step * weak.tick
        self._windows = [
            (math.ceil(start / step - 1e-9), math.floor(stop / step + 1e-9))
            for start, stop in windows
        ]
        self._sums = GroupSums(len(windows), len(weak.observables.formulas))
        self.tallies = {f"averages-{number}": self._sums}

    def instrument(self, batch: Batch) -> Instrument:
        return self._weak.instrument(batch)

    def tally(self, first_record: int, first_sample: int, readings: np.ndarray) -> None:
        looks = first_record + np.arange(len(readings))
        values = self._weak.values(readings, self.ticks[looks[0] : looks[-1] + 1])
        for i, (first, last) in enumerate(self._windows):
            self._sums.add_to_average(i, even_trapezoid(looks, first, last), values, first_sample)
