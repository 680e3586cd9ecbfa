"""Run an ensemble's samples over the groups of ranks, until they are done or it is stopped."""

import bisect
import collections
import functools
import math
from collections.abc import Callable, Iterator, Sequence

from sace.runtime.errors import InputError
from sace.runtime.parallel import unlimited
from sace.sampling.batch import Batch
from sace.sampling.checkpoint import Checkpoint, SavedProgress
from sace.sampling.control import Control
from sace.sampling.driver import Driver, Workload
from sace.sampling.ensemble import Ensemble
from sace.sampling.groups import Groups
from sace.sampling.observer import Observer, Watch
from sace.sampling.plan import SampleRange, share_of
from sace.statistics.tallies import ForLater, Tally

_CHECK_EVERY = 16  # ticks between checks for a blow-up, besides those at every measurement
_WINDOW = 4096  # ticks that are scheduled at once, since an observer may measure at every one

type Due = Sequence[tuple[Observer, int]]
"""Observers, each with the number of the measurement that it is to take."""


def _schedule(observers: tuple[Observer, ...], window: int) -> dict[int, Due]:
    """Return the measurements that are due at each tick of the `window` with this number."""
    due = collections.defaultdict(list)
    for observer in observers:
        ticks = observer.ticks
        first, stop = (bisect.bisect_left(ticks, n * _WINDOW) for n in (window, window + 1))
        for record in range(first, stop):
            due[int(ticks[record])].append((observer, record))
    return dict(due)


def _next_batch(waiting: int, widest: int) -> tuple[int, int]:
    """Return how many `waiting` samples go next, and their lanes, which are fewer at the end."""
    count = min(waiting, widest)
    if count == 32 and 32 < waiting <= 40:
        count = 24  # two half-full batches run faster than a full one and a sliver
    lanes = 4 if count <= 4 else 8 * math.ceil(count / 8)
    return count, min(lanes, widest)


class Sampler(Driver):
    """The driver that runs to a fixed time from `saved`, in batches of up to `lanes` samples."""

    _is_final = True

    def __init__(
        self,
        ensemble: Ensemble,
        observers: list[Observer],
        groups: Groups,
        lanes: int,
        control: Control,
        checkpoint: Checkpoint | None,
        saved: SavedProgress,
    ) -> None:
        place = checkpoint.place if checkpoint else None
        super().__init__(ensemble, groups, control, place, saved.cost)
        self.observers, self._lanes, self._checkpoint = observers, lanes, checkpoint
        self._tallies: dict[str, Tally] = {}
        for observer in observers:
            self._tallies |= observer.tallies
        self._schedule = functools.lru_cache(16)(_schedule)
        self.samples = saved.samples
        self._queue = collections.deque(saved.ranges)
        self._batch: Batch | None = None
        self._watches: dict[Observer, Watch] = {}
        self._is_under_way = False

    def close(self) -> None:
        if self._batch:
            self._batch.resources.close()
            self._batch, self._watches = None, {}

    def run(self, samples: int, report: Callable[[float], None]) -> dict[str, Tally]:
        """Bring the count up to `samples`, and give every rank the tallies that are not nodal.

        `report` is told the share of the work that is done.
        """
        if samples < self.samples:
            reason = f"{self.samples} samples have been started; ask for at least as many"
            raise InputError("monte_carlo.samples", reason)
        groups = self.groups
        new = SampleRange(self.samples, samples - self.samples)
        self._queue += share_of([new], groups.index, groups.count)
        self.samples = samples
        self._pauses = self._advance()
        self._drive(samples * self.ensemble.plan.ticks, report)
        self.close()
        shared = {
            name: tally
            for name, tally in self._tallies.items()
            if not (tally.nodal or isinstance(tally, ForLater))
        }
        return unlimited(groups.world).bcast(shared)

    def _workload(self) -> Workload:
        ranges: list[SampleRange | Batch] = [*self._queue]
        if self._batch and self._is_under_way:
            ranges.append(self._batch)
        ticks = self.ensemble.plan.ticks
        return Workload(sum(each.count * (ticks - each.tick) for each in ranges))

    def _work(self) -> bool:
        return next(self._pauses, False)

    def _advance(self) -> Iterator[bool]:
        """Advance the queue, yielding wherever a checkpoint may be taken."""
        ticks, period = self.ensemble.plan.ticks, self.ensemble.plan.period
        check_every = max(_CHECK_EVERY, period)
        while self._queue:
            batch = self._fill_lanes()
            interested = tuple(each for each in self.observers if batch.first < each.samples)
            records = self._schedule(interested, batch.tick // _WINDOW)
            if batch.tick == 0:
                self._observe(batch, records.get(0, ()))
            while batch.tick < ticks:
                if (batch.tick + 1) % _WINDOW == 0:
                    records = self._schedule(interested, (batch.tick + 1) // _WINDOW)
                batch.advance(is_seen=batch.tick + 1 in records)
                if batch.tick in records or batch.tick % check_every == 0:
                    self._observe(batch, records.get(batch.tick, ()))
                if batch.tick % period == 0 and batch.tick < ticks:
                    yield True
            self._flush()
            self._is_under_way = False
            yield True

    def _observe(self, batch: Batch, due: Due) -> None:
        for observer, _ in due:
            self._watches[observer].look()
        batch.check(measured=any(observer.measures_sizes for observer, _ in due))
        for observer, record in due:
            self._watches[observer].observe(record)

    def _flush(self) -> None:
        for watch in self._watches.values():
            watch.flush()

    def _fill_lanes(self) -> Batch:
        """Load the next samples, into the batch at hand if it has the right shape."""
        sample_range = self._queue.popleft()
        count, lanes = _next_batch(sample_range.count, self._lanes)
        if count < sample_range.count:
            self._queue.appendleft(sample_range.part(count, sample_range.count))
        solo = count == 1 and lanes > 1
        if self._batch is None or (self._batch.lanes, self._batch.solo) != (lanes, solo):
            self.close()
            self._batch = Batch(self.ensemble, lanes, solo)
            self._watches = {observer: observer.watch(self._batch) for observer in self.observers}
        self._batch.load(sample_range.part(0, count))
        self._is_under_way = True
        return self._batch

    def _save(self) -> None:
        with self._control.saving():
            self._settle()

    def _settle(self) -> None:
        """Move all tallies to the first group, and store them with the unfinished samples."""
        groups, ranges = self.groups, list(self._queue)
        with groups.together():
            if self._batch and self._is_under_way:
                self._flush()
                ranges.insert(0, self._batch.save())
            for observer in self.observers:
                observer.secure()
        groups.merge(self._tallies)
        if self._checkpoint is not None:
            self._checkpoint.store(SavedProgress(self.samples, tuple(ranges), self.cost()))
        with groups.together():
            if groups.index == 0:
                for observer in self.observers:
                    observer.publish()
