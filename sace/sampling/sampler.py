"""Run an ensemble's samples over the groups of ranks, with checkpoints, until done or stopped."""

import collections
import functools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from sace.fem.blocks import split_evenly
from sace.runtime.errors import InputError, Interrupted, Stopped
from sace.runtime.parallel import abort_if_alone, on_root, receive, together, unlimited
from sace.sampling import checkpoint
from sace.sampling.batch import Batch, Flight
from sace.sampling.control import Control
from sace.sampling.ensemble import Ensemble
from sace.sampling.observer import Observer
from sace.sampling.tallies import Tally
from sace.sampling.team import Team

_CHECK_EVERY = 16  # ticks between checks for a run-away, besides those before every record


@dataclass
class Cost:
    """Seconds spent, summed over the runs that were resumed; CPU time also over the ranks."""

    wall: float = 0.0
    cpu: float = 0.0


type Due = Sequence[tuple[Observer, int]]
"""Observers, each with the number of the record that it is to take."""


def _schedule(observers: tuple[Observer, ...]) -> dict[int, Due]:
    """What is due at each tick."""
    due = collections.defaultdict(list)
    for observer in observers:
        for record, tick in enumerate(observer.ticks):
            due[tick].append((observer, record))
    return dict(due)


class Sampler:
    """Batches hold up to `lanes` samples. With a `path`, progress is kept there."""

    def __init__(
        self,
        ensemble: Ensemble,
        observers: list[Observer],
        team: Team,
        lanes: int,
        control: Control,
        path: Path | None,
    ) -> None:
        self.ensemble, self._observers, self._team = ensemble, observers, team
        self._lanes, self._control, self._path = lanes, control, path
        self._tallies = {name: t for o in observers for name, t in o.tallies.items()}
        self._schedule = functools.cache(_schedule)
        self.samples = 0
        self.earlier = Cost()
        self._queue: collections.deque[Flight] = collections.deque()
        self._batch: Batch | None = None
        self._flying = False

    def close(self) -> None:
        if self._batch:
            self._batch.resources.close()
            self._batch = None

    def run(self, samples: int, report: Callable[[float], None]) -> dict[str, Tally]:
        """Bring the count up to `samples`, and give every rank the tallies that are not nodal.

        `report` is told the share of the work that is done.
        """
        if samples < self.samples:
            reason = f"{self.samples} samples have been started; ask for at least as many"
            raise InputError("monte_carlo.samples", reason)
        self._queue += self._share([Flight(self.samples, samples - self.samples)])
        self.samples = samples
        team, control, work = self._team, self._control, self._work()
        busy, error = True, None

        def status() -> list[float]:
            saving = self._path is not None and control.must_save
            return [self._ticks_left(), busy, error is not None, control.must_stop, saving]

        while True:
            try:
                busy = busy and next(work, False)
            except Exception as caught:
                abort_if_alone(team.distress, caught)
                busy, error = False, caught
            if (sums := team.poll(status, idle=not busy)) is None:
                continue
            left, working, failed, stop, save = sums
            report(1 - left / (samples * self.ensemble.plan.ticks))
            if failed or stop or save or not working:
                # A group may have failed since it reported, and half a step must never be saved.
                with together(team.world):
                    if error:
                        raise error
                with control.saving():
                    self._settle()
            if not working:
                self.close()
                shared = {name: tally for name, tally in self._tallies.items() if not tally.nodal}
                return unlimited(team.world).bcast(shared)
            if stop:
                raise self._stopped()

    def _stopped(self) -> Stopped:
        signals = filter(None, self._team.world.allgather(self._control.signal))
        cause = next(signals, "the time limit")
        kept = "without an output folder nothing is kept"
        if self._path is not None:
            kept = f"the checkpoint in {self._path.parent} goes on with --resume"
        return (Interrupted if cause == "SIGINT" else Stopped)(f"stopped by {cause}; {kept}")

    def _share(self, flights: list[Flight]) -> Iterator[Flight]:
        """This group's even share of the samples in `flights`."""
        bounds = split_evenly(sum(flight.count for flight in flights), self._team.groups)
        start, stop = bounds[self._team.index : self._team.index + 2]
        for flight in flights:
            if max(start, 0) < min(stop, flight.count):
                yield flight.part(max(start, 0), stop)
            start, stop = start - flight.count, stop - flight.count

    def _ticks_left(self) -> int:
        flights: list[Flight | Batch] = [*self._queue]
        if self._batch and self._flying:
            flights.append(self._batch)
        return sum(flight.count * (self.ensemble.plan.ticks - flight.tick) for flight in flights)

    def _work(self) -> Iterator[bool]:
        """Advance the queue, yielding wherever a checkpoint may be taken."""
        ticks, period = self.ensemble.plan.ticks, self.ensemble.plan.period
        check_every = max(_CHECK_EVERY, period)
        while self._queue:
            batch = self._board()
            records = self._schedule(tuple(o for o in self._observers if batch.first < o.samples))
            if batch.tick == 0:
                self._observe(batch, records.get(0, ()))
            while batch.tick < ticks:
                batch.advance()
                if batch.tick in records or batch.tick % check_every == 0:
                    self._observe(batch, records.get(batch.tick, ()))
                if batch.tick % period == 0 and batch.tick < ticks:
                    yield True
            for observer in self._observers:
                observer.flush()
            self._flying = False
            yield True

    def _observe(self, batch: Batch, due: Due) -> None:
        for observer, _ in due:
            observer.look()
        batch.check(measured=any(observer.measures_sizes for observer, _ in due))
        for observer, record in due:
            observer.observe(record)

    def _board(self) -> Batch:
        """Load the next samples, into a narrower batch if they are the last few."""
        flight = self._queue.popleft()
        count = min(flight.count, self._lanes)
        if count == 32 and 32 < flight.count <= 40:
            count = 24  # two half-full batches run faster than a full one and a sliver
        if count < flight.count:
            self._queue.appendleft(flight.part(count, flight.count))
        lanes = min(self._lanes, 4 if count <= 4 else -(-count // 8) * 8)
        solo = count == 1 < lanes
        if self._batch is None or (self._batch.lanes, self._batch.solo) != (lanes, solo):
            self.close()
            self._batch = Batch(self.ensemble, lanes, solo)
            for observer in self._observers:
                observer.attach(self._batch)
        self._batch.load(flight.part(0, count))
        self._flying = True
        return self._batch

    def _settle(self) -> None:
        """Move all tallies to the first group, and store them with the unfinished samples."""
        team, flights = self._team, list(self._queue)
        with team.together():
            if self._batch and self._flying:
                for observer in self._observers:
                    observer.flush()
                flights.insert(0, self._batch.save())
        children, parent = team.tree()
        for child in children:
            arrays = receive(team.across, child)
            for name, tally in self._tallies.items():
                tally.absorb({part: a for (owner, part), a in arrays.items() if owner == name})
        if parent is not None:
            tallies = self._tallies.items()
            team.send(
                team.across, {(n, p): a for n, t in tallies for p, a in t.arrays().items()}, parent
            )
            for tally in self._tallies.values():
                tally.clear()
        if self._path is not None:
            self._store(self._path, flights)
        with team.together():
            for observer in self._observers if team.index == 0 else ():
                observer.publish()

    def _store(self, path: Path, flights: list[Flight]) -> None:
        """Rank 0 writes what the others send, one rank's share at a time."""
        team, block = self._team, self._team.group.rank
        mine = {
            f"flights/{flight.first}/{level}/{block}": state
            for flight in flights
            for level, state in enumerate(flight.states or ())
        }
        for name, tally in self._tallies.items() if team.index == 0 else ():
            for part, array in tally.arrays().items():
                if part in tally.nodal or block == 0:
                    mine[f"tallies/{name}/{part}" + f"/{block}" * (part in tally.nodal)] = array
        unfinished = team.across.gather([(f.first, f.count, f.tick) for f in flights]) or []
        manifest = {
            "samples": self.samples,
            "unfinished": sorted(entry for entries in unfinished for entry in entries),
            "blocks": team.group.size,
            "cost": vars(self.cost()),
        }
        if team.world.rank:
            team.send(team.world, mine, 0)
        ranks = range(team.world.size)
        pieces = (receive(team.world, rank) if rank else mine for rank in ranks)

        def write() -> None:
            try:
                checkpoint.write(path, manifest, pieces)
            finally:
                collections.deque(pieces, maxlen=0)  # after a failure, release the senders

        on_root(team.world, write)

    def cost(self) -> Cost:
        cpu = self._team.world.allreduce(self._control.cpu_seconds)
        return Cost(self.earlier.wall + self._control.elapsed, self.earlier.cpu + cpu)

    def restore(self, note: Callable[[str], None]) -> None:
        """Carry on from the newest intact checkpoint, if there is one."""
        team, own = self._team, self._path
        path = own and on_root(team.world, lambda: checkpoint.newest_intact(own, note))
        if path is None:
            return
        with together(team.world), checkpoint.Reader(path) as stored:
            self.samples, self.earlier = stored.manifest["samples"], Cost(**stored.manifest["cost"])

            def block(name: str, level: int = -1) -> np.ndarray:
                space = self.ensemble.spaces[level]
                return stored.block(name, space.domain.num_nodes, self.ensemble.blocks[space])

            optional = {name for o in self._observers if o.is_optional for name in o.tallies}
            for name, tally in self._tallies.items() if team.index == 0 else ():
                if name in optional and not stored.holds(f"tallies/{name}/"):
                    continue
                arrays = {}
                for part in tally.arrays():
                    member = f"tallies/{name}/{part}"
                    arrays[part] = block(member) if part in tally.nodal else stored.array(member)
                tally.absorb(arrays)
            unfinished = [Flight(*entry) for entry in stored.manifest["unfinished"]]
            started = [flight for flight in unfinished if flight.tick]
            for flight in self._share(started):
                first = max(whole.first for whole in started if whole.first <= flight.first)
                flight.states = [
                    block(f"flights/{first}/{level}", level)[flight.first - first :][: flight.count]
                    for level in range(len(self.ensemble.spaces))
                ]
                self._queue.append(flight)
            self._queue += self._share([flight for flight in unfinished if not flight.tick])
