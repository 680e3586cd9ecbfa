"""Store how far the sampling has come, and restore it on any ranks.

The members of the archive are:

    manifest.json              format_version, samples, steps, blocks, cost, and the unfinished
                               batches as (first sample, count, steps done)
    tallies/NAME/PART          the statistics so far, over all ranks; last-states and history are
                               kept only for a later end
    schedules/NAME             the time steps of each tally, from which a later end picks its own
    flights/FIRST/LEVEL/BLOCK  the states of the unfinished paths, as (sample, node)

Arrays over nodes are in the mesh's input order, cut into `blocks` consecutive pieces.
"""

import contextlib
import dataclasses
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from sace.runtime.files import Place
from sace.runtime.parallel import on_root, receive, together
from sace.sampling import archive, last_states
from sace.sampling.control import Control
from sace.sampling.earlier import Earlier, schedule_member, tally_member
from sace.sampling.ensemble import Ensemble
from sace.sampling.flights import Flight, share_of
from sace.sampling.observer import Observer
from sace.sampling.team import Team
from sace.statistics.tallies import ForLater


@dataclass(frozen=True)
class Cost:
    """Seconds spent, summed over the runs that were resumed; CPU time also over the ranks."""

    wall: float = 0.0
    cpu: float = 0.0

    def with_run(self, control: Control, team: Team) -> "Cost":
        """With that of the current run so far. All ranks ask."""
        cpu = team.world.allreduce(control.cpu_seconds)
        return Cost(self.wall + control.elapsed, self.cpu + cpu)


@dataclass(frozen=True)
class Standing:
    """`samples` have been started, and this group of ranks has yet to finish its `flights`."""

    samples: int = 0
    flights: tuple[Flight, ...] = ()
    cost: Cost = dataclasses.field(default_factory=Cost)
    reached: np.ndarray = dataclasses.field(default_factory=lambda: np.zeros(0, int))
    """After a restore, the tick of each of those samples, in whichever group."""


def write_together(
    team: Team, path: Path, manifest: dict[str, Any], own: dict[str, np.ndarray]
) -> None:
    """Rank 0 writes what the others send, one rank's share at a time."""

    def pieces() -> Iterator[dict[str, np.ndarray]]:
        yield own
        for rank in range(1, team.world.size):
            yield receive(team.world, rank)

    def write() -> None:
        arriving = pieces()
        try:
            archive.write(path, manifest, arriving)
        finally:
            for _ in arriving:  # after a failure, release the senders
                pass

    if team.world.rank > 0:
        team.send(team.world, own, 0)
    on_root(team.world, write)


def _flight_member(first: int, level: int) -> str:
    return f"flights/{first}/{level}"


class Checkpoint:
    """The file at `place`. The tallies of the `observers` go into it from the first group.

    One from release 0.1 does not state its steps. If its job `is_carried_on`, they are too few.
    """

    def __init__(
        self,
        place: Place,
        ensemble: Ensemble,
        observers: list[Observer],
        team: Team,
        is_carried_on: bool = False,
    ) -> None:
        self._place, self._ensemble, self._observers, self._team = place, ensemble, observers, team
        self._is_carried_on = is_carried_on
        self._keeps_states = any(last_states.NAME in observer.tallies for observer in observers)

    @property
    def path(self) -> Path:
        return self._place()

    def store(self, standing: Standing) -> None:
        team = self._team
        own = self._flight_arrays(standing.flights)
        if team.index == 0:
            own |= self._tally_arrays()
        entries = [(flight.first, flight.count, flight.tick) for flight in standing.flights]
        of_all_groups = team.across.gather(entries) or []
        manifest = {
            "samples": standing.samples,
            "steps": self._ensemble.plan.ticks,
            "unfinished": sorted(entry for entries in of_all_groups for entry in entries),
            "blocks": team.group.size,
            "cost": dataclasses.asdict(standing.cost),
        }
        write_together(team, self.path, manifest, own)

    def _flight_arrays(self, flights: tuple[Flight, ...]) -> dict[str, np.ndarray]:
        block = self._team.group.rank
        return {
            f"{_flight_member(flight.first, level)}/{block}": state
            for flight in flights
            for level, state in enumerate(flight.states)
        }

    def _tally_arrays(self) -> dict[str, np.ndarray]:
        block, arrays = self._team.group.rank, {}
        for observer in self._observers:
            if self._keeps_states and block == 0:
                for name, schedule in observer.schedules().items():
                    arrays[schedule_member(name)] = schedule
            for name, tally in observer.tallies.items():
                if isinstance(tally, ForLater) and not self._keeps_states:
                    continue
                for part, array in tally.arrays().items():
                    if part in tally.nodal:
                        arrays[f"{tally_member(name, part)}/{block}"] = array
                    elif block == 0:
                        arrays[tally_member(name, part)] = array
        return arrays

    def restore(self, note: Callable[[str], None]) -> Standing:
        """Fill the tallies from the newest intact file. Without one, nothing has been started."""
        team = self._team
        path = on_root(team.world, lambda: archive.newest_intact(self.path, note))
        if path is None:
            return Standing()
        with contextlib.ExitStack() as stack:
            with together(team.world):
                stored = stack.enter_context(archive.Reader(path))
                earlier = self._earlier(stored)
            if reason := on_root(team.world, lambda: self._why_not_from(earlier)):
                note(
                    "the run starts again from time 0, and gives the same numbers, because "
                    f"{reason}"
                )
                return Standing()
            with together(team.world):
                if team.index == 0:
                    for observer in self._observers:
                        observer.take_over(earlier)
                flights = tuple(self._own_flights(stored, earlier))
        if earlier.is_shorter:
            note(f"the run goes on from its earlier end time, {earlier.steps * self._tick:.15g}")
        elif self._keeps_states and not earlier.holds(last_states.NAME):
            self._keeps_states = False
            note(
                "the checkpoint does not hold the final states of the samples, so a run to a later "
                "end time would start again from time 0"
            )
        cost = Cost(**stored.manifest["cost"])
        return Standing(len(earlier.reached), flights, cost, earlier.reached)

    @property
    def _tick(self) -> float:
        return self._ensemble.plan.tick

    def _earlier(self, stored: archive.Reader) -> Earlier:
        ticks, space = self._ensemble.plan.ticks, self._ensemble.spaces[-1]
        steps = stored.manifest.get("steps", 0 if self._is_carried_on else ticks)
        blocks = self._ensemble.blocks[space]
        return Earlier(stored, steps, steps < ticks, space.domain.num_nodes, blocks)

    def _why_not_from(self, earlier: Earlier) -> str | None:
        if earlier.steps > self._ensemble.plan.ticks:
            return "the checkpoint belongs to a run with a later end time"
        if earlier.is_shorter and not earlier.holds(last_states.NAME):
            return "the states at the earlier end time were not kept"
        reasons = (observer.why_not_from(earlier) for observer in self._observers)
        return next(filter(None, reasons), None)

    def _own_flights(self, stored: archive.Reader, earlier: Earlier) -> Iterator[Flight]:
        """Ended, started and waiting samples are shared out apart, as they need unequal work."""
        group, groups = self._team.index, self._team.groups
        if earlier.is_shorter:
            yield from share_of(list(last_states.finished_flights(earlier)), group, groups)
        started = [flight for flight in earlier.unfinished if flight.tick > 0]
        waiting = [flight for flight in earlier.unfinished if flight.tick == 0]
        for flight in share_of(started, group, groups):
            stored_as = max(whole.first for whole in started if whole.first <= flight.first)
            offset = flight.first - stored_as
            states = []
            for level, space in enumerate(self._ensemble.spaces):
                member = _flight_member(stored_as, level)
                whole = stored.block(member, space.domain.num_nodes, self._ensemble.blocks[space])
                states.append(whole[offset : offset + flight.count])
            yield dataclasses.replace(flight, states=tuple(states))
        yield from share_of(waiting, group, groups)
