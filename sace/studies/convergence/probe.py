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
from sace.runtime.action import Action
from sace.sampling.batch import Batch
from sace.sampling.earlier import Ticks
from sace.sampling.ensemble import Ensemble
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


class Meter(NamedTuple):
    """Some `observables`, with their terms set up on each space."""

    observables: Observables
    terms: dict[Space, Measurer]

    @classmethod
    def on(cls, ensemble: Ensemble, observables: Observables) -> "Meter":
        spaces, backend = ensemble.distinct_spaces, ensemble.backend
        return cls(observables, {it: backend.measurer(it, observables.terms) for it in spaces})

    def bind(self, batch: Batch, level: int, rows: np.ndarray) -> list[Action]:
        terms = self.terms[batch.ensemble.spaces[level]]
        return terms.bind(batch.states[level], rows, time=lambda: batch.time)


class WeakErrors(NamedTuple):
    """Measures the observables of a rung's level, less those of its `reference`."""

    rung: Rung
    tick: float
    coarse: Meter
    reference: Meter

    def instrument(self, batch: Batch, rows_before: int = 0) -> Instrument:
        """After the spare rows come the terms of the level, and then those of the reference."""
        own, other = (len(it.observables.terms) for it in (self.coarse, self.reference))
        reading = np.zeros((rows_before + own + other, batch.lanes))
        actions = self.coarse.bind(batch, self.rung.coarse, reading[rows_before:][:own])
        actions += self.reference.bind(batch, self.rung.reference, reading[rows_before + own :])
        return Instrument(reading, actions)

    def values(self, readings: np.ndarray, ticks: Ticks) -> np.ndarray:
        times, observables = self.tick * np.array(ticks), self.coarse.observables
        own, other = np.split(readings, [len(observables.terms)], axis=1)
        return observables.combine(own, times) - self.reference.observables.combine(other, times)


class ErrorProbe(Probe):
    """Tallies the errors of the rung `number`.

    Its columns are the `powers` of the squared L2 norm, with `h1` the squared H1 norm, and then the
    observables. The norms are `distances` to the reference, or those of an exact solution.
    """

    def __init__(
        self,
        number: int,
        ticks: list[int],
        powers: list[int],
        h1: bool,
        distances: Distances | Meter,
        weak: WeakErrors,
    ) -> None:
        self.ticks, self._powers, self._rows = ticks, np.array(powers)[:, None], 1 + h1
        self._distances, self._weak = distances, weak
        shape = (len(ticks), len(powers) + h1 + len(weak.coarse.observables.formulas))
        self._moments, self._groups = Moments(*shape), GroupSums(*shape)
        self.tallies = {f"moments-{number}": self._moments, f"groups-{number}": self._groups}

    def instrument(self, batch: Batch) -> Instrument:
        reading, actions = self._weak.instrument(batch, rows_before=self._rows)
        rung, squares = self._weak.rung, reading[: self._rows]
        if isinstance(self._distances, Meter):
            norms = self._distances.bind(batch, rung.coarse, squares)
        else:
            norms = self._distances.bind(batch, rung.coarse, rung.reference, *squares)
        return Instrument(reading, [*norms, *actions])

    def tally(self, first_record: int, first_sample: int, readings: np.ndarray) -> None:
        ticks = self.ticks[first_record : first_record + len(readings)]
        l2, slope, terms = np.split(readings, [1, self._rows], axis=1)
        columns = [l2**self._powers, l2 + slope, self._weak.values(terms, ticks)]
        values = np.concatenate(columns, axis=1)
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
        self._sums = GroupSums(len(windows), len(weak.coarse.observables.formulas))
        self.tallies = {f"averages-{number}": self._sums}

    def instrument(self, batch: Batch) -> Instrument:
        return self._weak.instrument(batch)

    def tally(self, first_record: int, first_sample: int, readings: np.ndarray) -> None:
        steps = first_record + np.arange(len(readings))
        values = self._weak.values(readings, self.ticks[steps[0] : steps[-1] + 1])
        for i, (first, last) in enumerate(self._windows):
            self._sums.add_to_average(i, even_trapezoid(steps, first, last), values, first_sample)
