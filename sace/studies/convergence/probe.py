"""Measure the error of one level against its reference."""

import math

import numpy as np

from sace.fem.space import Space
from sace.grid.dispatch import Terms
from sace.model.observables import Observables
from sace.sampling.batch import Batch
from sace.sampling.observer import Instrument, Probe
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


class ErrorProbe(Probe):
    """For the rung `number`: powers of the error's squared norm, then the observables' errors."""

    def __init__(
        self,
        number: int,
        rung: Rung,
        tick: float,
        ticks: list[int],
        powers: list[int],
        observables: Observables,
        distances: Distances,
        terms: dict[Space, Terms],
    ) -> None:
        self.ticks, self._rung, self._powers = ticks, rung, np.array(powers)[:, None]
        self._observables, self._distances, self._terms = observables, distances, terms
        self._tick = tick
        shape = (len(ticks), len(powers) + len(observables.formulas))
        self._moments, self._groups = Moments(*shape), GroupSums(*shape)
        self.tallies = {f"moments-{number}": self._moments, f"groups-{number}": self._groups}

    def instrument(self, batch: Batch) -> Instrument:
        """The squared distance, the coarse level's terms, and the reference's."""
        levels = (self._rung.coarse, self._rung.reference)
        reading = np.zeros((1 + 2 * len(self._observables.terms), batch.lanes))
        actions = self._distances.bind(batch, *levels, reading[0])
        for level, rows in zip(levels, np.split(reading[1:], 2), strict=True):
            terms = self._terms[batch.ensemble.spaces[level]]
            actions += terms.bind(batch.states[level], rows, time=lambda: batch.time)
        return Instrument(reading, actions)

    def tally(self, first_record: int, first_sample: int, readings: np.ndarray) -> None:
        strong = readings[:, :1] ** self._powers
        coarse, reference = np.split(readings[:, 1:], 2, axis=1)
        times = self._tick * np.array(self.ticks[first_record : first_record + len(readings)])
        weak = self._observables.combine(coarse, times) - self._observables.combine(
            reference, times
        )
        values = np.concatenate([strong, weak], axis=1)
        self._moments.add(first_record, values)
        self._groups.add(first_record, values, first_sample)
