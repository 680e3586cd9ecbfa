"""Keep the state in which each sample ends, so that a later run can carry it on."""

import itertools
from collections.abc import Iterator

import numpy as np

from sace.sampling.batch import Batch
from sace.sampling.earlier import Earlier
from sace.sampling.ensemble import Ensemble
from sace.sampling.observer import Observer, Watch
from sace.sampling.plan import SampleRange
from sace.statistics.tallies import ForLater

NAME = "last-states"


class LastStates(Observer):
    """An observer that keeps each sample's final solution, for an ensemble on one mesh."""

    name = NAME

    def __init__(self, ensemble: Ensemble) -> None:
        blocks = ensemble.finest.fields.blocks
        self._states = ForLater(len(ensemble.spaces), blocks.stop - blocks.start, nodal=True)
        self.ticks, self.tallies = [ensemble.plan.ticks], {NAME: self._states}

    def watch(self, batch: Batch) -> Watch:
        return _End(batch, self._states)

    def take_over(self, earlier: Earlier) -> None:
        if not earlier.is_shorter:  # or else those samples advance again
            super().take_over(earlier)


class _End(Watch):
    def __init__(self, batch: Batch, states: ForLater) -> None:
        self._batch, self._states = batch, states

    def observe(self, record: int) -> None:
        self._states.add(self._batch.first, np.array(self._batch.blocks()))


def finished_ranges(earlier: Earlier) -> Iterator[SampleRange]:
    """Yield the samples that reached the `earlier` end time, as ranges of consecutive ones."""
    samples, states = earlier.array(NAME, "samples"), earlier.array(NAME, "values", is_nodal=True)
    starts = np.flatnonzero(np.diff(samples, prepend=-2) > 1).tolist()
    for start, stop in itertools.pairwise([*starts, len(samples)]):
        by_level = tuple(states[start:stop].swapaxes(0, 1))
        yield SampleRange(int(samples[start]), stop - start, earlier.steps, by_level)
