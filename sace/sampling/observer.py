"""Observers measure a batch at chosen ticks, and keep only tallies of the measurements."""

import math
from typing import NamedTuple

import numpy as np

from sace.runtime.action import Action
from sace.sampling.batch import Batch
from sace.sampling.earlier import Earlier, Ticks
from sace.statistics.tallies import Arrays, ForLater, Tally

_BUFFERED = 128  # measurements


class Watch:
    """An observer's view of one batch."""

    def look(self) -> None:
        """Measure the batch, but keep nothing: a path may yet prove to have blown up."""

    def observe(self, record: int) -> None:
        """Keep the measurement at the observer's ``ticks[record]``. No path has blown up."""
        raise NotImplementedError

    def flush(self) -> None:
        """Bring the tallies up to date, before the batch pauses or ends."""


class Observer:
    """The base of all observers. Its `tallies` are merged over ranks, and stored by name."""

    ticks: Ticks
    """The ticks at which the observer measures, in ascending order."""
    tallies: dict[str, Tally]
    measures_sizes = False
    """Whether measuring fills the batch's `sizes`, which spares the blow-up check its own pass."""
    samples: float = math.inf
    """The observer measures only batches that hold one of the first so many samples."""
    is_optional = False
    """Whether a checkpoint may lack its tallies, which then start empty."""
    name = ""
    """The name of the observer's schedule, if its run can be carried on to a later end time."""
    key = "output.every"
    """The key with which users set the observer's ticks."""

    def watch(self, batch: Batch) -> Watch:
        raise NotImplementedError

    def publish(self) -> None:
        """Use the tallies, which now hold all ranks' totals. Only the first group calls this."""

    def schedules(self) -> dict[str, np.ndarray]:
        """Return what a run to a later end time must know to `take_over` the tallies."""
        return {self.name: np.array(self.ticks)}

    def why_not_from(self, earlier: Earlier) -> str | None:
        """Return why this checkpoint is of no use, so that all must start from time 0, or None."""
        if self.is_optional or not earlier.is_shorter or earlier.covers(self.name, self.ticks):
            return None
        return f"the earlier run lacks some of the output times that {self.key} now asks for"

    def take_over(self, earlier: Earlier) -> None:
        """Fill the tallies from a checkpoint. Only the first group calls this."""
        for name, tally in self.tallies.items():
            if earlier.holds(name) or not (self.is_optional or isinstance(tally, ForLater)):
                arrays: Arrays = earlier.arrays(name, tally)
                if earlier.is_shorter:
                    arrays = earlier.moved(arrays, self.name, self.ticks)
                tally.absorb(arrays)

    def begin(self, reached: np.ndarray) -> None:
        """Prepare for a run whose first samples go on from the ticks that they have `reached`."""

    def secure(self) -> None:
        """Flush the files that this rank has written, before a checkpoint vouches for them."""

    def finish(self) -> None:
        """Finish the observer's files, now that all samples are done and in the checkpoint."""


class Instrument(NamedTuple):
    """An array whose last axis is the lanes, and the calls that fill it."""

    reading: np.ndarray
    actions: list[Action]


class Probe(Observer):
    """An observer that measures a few numbers at each of its ticks, and tallies many at once.

    That keeps NumPy's cost per call, which rivals a small time step, out of the inner loop.
    """

    def instrument(self, batch: Batch) -> Instrument:
        raise NotImplementedError

    def tally(self, first_record: int, first_sample: int, readings: np.ndarray) -> None:
        """Take in `readings`, shaped (record, ..., sample)."""
        raise NotImplementedError

    def watch(self, batch: Batch) -> Watch:
        return _Buffer(self, batch)


class _Buffer(Watch):
    def __init__(self, probe: Probe, batch: Batch) -> None:
        self._probe, self._batch = probe, batch
        self._reading, self._actions = probe.instrument(batch)
        self._readings = np.empty((_BUFFERED, *self._reading.shape))
        self._first_record = self._held = 0

    def look(self) -> None:
        for action in self._actions:
            action()

    def observe(self, record: int) -> None:
        if self._held == 0:
            self._first_record = record
        self._readings[self._held] = self._reading
        self._held += 1
        if self._held == _BUFFERED:
            self.flush()

    def flush(self) -> None:
        if self._held:
            readings = self._readings[: self._held, ..., : self._batch.count]
            self._probe.tally(self._first_record, self._batch.first, readings)
            self._held = 0
