"""Run an ensemble's samples over the groups of ranks, until they are done or it is stopped."""

import bisect
import collections
import functools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from sace.runtime.errors import InputError
from sace.runtime.parallel import abort_if_alone, together, unlimited
from sace.sampling.batch import Batch
from sace.sampling.checkpoint import Checkpoint, Cost, Standing
from sace.sampling.control import Control
from sace.sampling.ensemble import Ensemble
from sace.sampling.flights import Flight, share_of
from sace.sampling.observer import Observer, Watch
from sace.sampling.team import Team
from sace.statistics.tallies import ForLater, Tally

_CHECK_EVERY = 16  # ticks between checks for a run-away, besides those before every record
_WINDOW = 4096  # ticks that are scheduled at once, since an observer may look at every one

type Due = Sequence[tuple[Observer, int]]
"""Observers, each with the number of the record that it is to take."""


class _Status(NamedTuple):
    """Of one group, or summed over all. All but the first are then counts of groups."""

    ticks_left: float
    busy: float
    failed: float
    must_stop: float
    must_save: float


def _schedule(observers: tuple[Observer, ...], window: int) -> dict[int, Due]:
    """What is due at each tick of the `window` with this number."""
    due = collections.defaultdict(list)
    for observer in observers:
        ticks = observer.ticks
        first, stop = (bisect.bisect_left(ticks, n * _WINDOW) for n in (window, window + 1))
        for record in range(first, stop):
            due[int(ticks[record])].append((observer, record))
    return dict(due)


def _boarding(waiting: int, widest: int) -> tuple[int, int]:
    """How many of the `waiting` samples go next, and the lanes for them: fewer for the last few."""
    count = min(waiting, widest)
    if count == 32 and 32 < waiting <= 40:
        count = 24  # two half-full batches run faster than a full one and a sliver
    lanes = 4 if count <= 4 else 8 * math.ceil(count / 8)
    return count, min(lanes, widest)


class Sampler:
    """Carries on from `standing`, in batches of up to `lanes` samples."""

    def __init__(
        self,
        ensemble: Ensemble,
        observers: list[Observer],
        team: Team,
        lanes: int,
        control: Control,
        checkpoint: Checkpoint | None,
        standing: Standing,
    ) -> None:
        self.ensemble, self.observers, self.team = ensemble, observers, team
        self._lanes, self._control, self._checkpoint = lanes, control, checkpoint
        self._tallies: dict[str, Tally] = {}
        for observer in observers:
            self._tallies |= observer.tallies
        self._schedule = functools.lru_cache(16)(_schedule)
        self.samples, self._earlier_cost = standing.samples, standing.cost
        self._queue = collections.deque(standing.flights)
        self._batch: Batch | None = None
        self._watches: dict[Observer, Watch] = {}
        self._is_flying = False

    def close(self) -> None:
        if self._batch:
            self._batch.resources.close()
            self._batch, self._watches = None, {}

    def cost(self) -> Cost:
        return self._earlier_cost.with_run(self._control, self.team)

    def run(self, samples: int, report: Callable[[float], None]) -> dict[str, Tally]:
        """Bring the count up to `samples`, and give every rank the tallies that are not nodal.

        `report` is told the share of the work that is done.
        """
        if samples < self.samples:
            reason = f"{self.samples} samples have been started; ask for at least as many"
            raise InputError("monte_carlo.samples", reason)
        team, control = self.team, self._control
        new = Flight(self.samples, samples - self.samples)
        self._queue += share_of([new], team.index, team.groups)
        self.samples = samples
        work, busy, error = self._work(), True, None

        def own_status() -> _Status:
            must_save = self._checkpoint is not None and control.must_save
            return _Status(
                self._ticks_left(), busy, error is not None, control.must_stop, must_save
            )

        while True:
            try:
                busy = busy and next(work, False)
            except Exception as caught:
                abort_if_alone(team.distress, caught)
                busy, error = False, caught
            sums = team.poll(own_status, idle=not busy)
            if sums is None:
                continue
            status = _Status(*sums)
            report(1 - status.ticks_left / (samples * self.ensemble.plan.ticks))
            if status.failed or status.must_stop or status.must_save or not status.busy:
                # A group may have failed since it reported, and half a step must never be saved.
                with together(team.world):
                    if error:
                        raise error
                with control.saving():
                    self._settle()
            if not status.busy:
                self.close()
                return unlimited(team.world).bcast(self._shared_tallies())
            if status.must_stop:
                path = self._checkpoint.path if self._checkpoint else None
                raise control.stopped(team.world, path)

    def _shared_tallies(self) -> dict[str, Tally]:
        return {
            name: tally
            for name, tally in self._tallies.items()
            if not (tally.nodal or isinstance(tally, ForLater))
        }

    def _ticks_left(self) -> int:
        flights: list[Flight | Batch] = [*self._queue]
        if self._batch and self._is_flying:
            flights.append(self._batch)
        return sum(flight.count * (self.ensemble.plan.ticks - flight.tick) for flight in flights)

    def _work(self) -> Iterator[bool]:
        """Advance the queue, yielding wherever a checkpoint may be taken."""
        ticks, period = self.ensemble.plan.ticks, self.ensemble.plan.period
        check_every = max(_CHECK_EVERY, period)
        while self._queue:
            batch = self._board()
            interested = tuple(each for each in self.observers if batch.first < each.samples)
            records = self._schedule(interested, batch.tick // _WINDOW)
            if batch.tick == 0:
                self._observe(batch, records.get(0, ()))
            while batch.tick < ticks:
                batch.advance()
                if batch.tick % _WINDOW == 0:
                    records = self._schedule(interested, batch.tick // _WINDOW)
                if batch.tick in records or batch.tick % check_every == 0:
                    self._observe(batch, records.get(batch.tick, ()))
                if batch.tick % period == 0 and batch.tick < ticks:
                    yield True
            self._flush()
            self._is_flying = False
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

    def _board(self) -> Batch:
        """Load the next samples, into the batch at hand if it has the right shape."""
        flight = self._queue.popleft()
        count, lanes = _boarding(flight.count, self._lanes)
        if count < flight.count:
            self._queue.appendleft(flight.part(count, flight.count))
        solo = count == 1 and lanes > 1
        if self._batch is None or (self._batch.lanes, self._batch.solo) != (lanes, solo):
            self.close()
            self._batch = Batch(self.ensemble, lanes, solo)
            self._watches = {observer: observer.watch(self._batch) for observer in self.observers}
        self._batch.load(flight.part(0, count))
        self._is_flying = True
        return self._batch

    def _settle(self) -> None:
        """Move all tallies to the first group, and store them with the unfinished samples."""
        team, flights = self.team, list(self._queue)
        with team.together():
            if self._batch and self._is_flying:
                self._flush()
                flights.insert(0, self._batch.save())
            for observer in self.observers:
                observer.secure()
        team.merge(self._tallies)
        if self._checkpoint is not None:
            self._checkpoint.store(Standing(self.samples, tuple(flights), self.cost()))
        with team.together():
            if team.index == 0:
                for observer in self.observers:
                    observer.publish()
