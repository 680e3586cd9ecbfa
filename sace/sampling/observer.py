"""Observers look at a batch at chosen ticks, and keep only tallies of what they see."""

import math
from collections.abc import Sequence

import numpy as np

from sace.runtime.native import Action
from sace.sampling.batch import Batch
from sace.sampling.tallies import Tally


class Observer:
    """`tallies` are merged over ranks and kept in checkpoints, under their names."""

    ticks: Sequence[int]
    tallies: dict[str, Tally]
    measures_sizes = False
    """Whether `look` fills the batch's `sizes`, which spares the run-away check its own pass."""
    samples: float = math.inf
    """It looks only at batches that hold one of the first so many samples."""
    is_optional = False
    """Whether a checkpoint may lack its tallies, which then start empty."""

    def attach(self, batch: Batch) -> None:
        """Observe `batch` from now on."""
        self.batch = batch

    def look(self) -> None:
        """Measure the batch, but keep nothing: a path may yet prove to have run away."""

    def observe(self, record: int) -> None:
        """The batch is at ``ticks[record]``, and within its bounds."""
        raise NotImplementedError

    def flush(self) -> None:
        """Bring the tallies up to date, before the batch pauses or ends."""

    def publish(self) -> None:
        """The tallies now hold the totals of all ranks. Called on the first group only."""


class Probe(Observer):
    """Measures a few numbers at each record, and tallies many records at once.

    That keeps NumPy's cost per call, which rivals a small step, out of the inner loop.
    """

    _RECORDS = 128

    def measure(self, batch: Batch) -> tuple[np.ndarray, list[Action]]:
        """An array whose last axis is the lanes, and the calls that fill it."""
        raise NotImplementedError

    def tally(self, start: int, readings: np.ndarray) -> None:
        """Take in the readings (record, ..., sample) of the records from `start` on."""
        raise NotImplementedError

    def attach(self, batch: Batch) -> None:
        super().attach(batch)
        self._reading, self._actions = self.measure(batch)
        self._readings = np.empty((self._RECORDS, *self._reading.shape))
        self._start = self._held = 0

    def look(self) -> None:
        for action in self._actions:
            action()

    def observe(self, record: int) -> None:
        self._readings[self._held] = self._reading
        self._start = record - self._held
        self._held += 1
        if self._held == self._RECORDS:
            self.flush()

    def flush(self) -> None:
        if self._held:
            self.tally(self._start, self._readings[: self._held, ..., : self.batch.count])
            self._held = 0
