"""Store how far the sampling has come, and restore it on any ranks."""

import dataclasses
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from sace.runtime.parallel import on_root, receive, together
from sace.sampling import archive
from sace.sampling.control import Control
from sace.sampling.ensemble import Ensemble
from sace.sampling.flights import Flight, share_of
from sace.sampling.observer import Observer
from sace.sampling.team import Team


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


def _tally_member(name: str, part: str) -> str:
    return f"tallies/{name}/{part}"


def _flight_member(first: int, level: int) -> str:
    return f"flights/{first}/{level}"


class Checkpoint:
    """The file at `path`. The tallies of the `observers` go into it from the first group."""

    def __init__(
        self, path: Path, ensemble: Ensemble, observers: list[Observer], team: Team
    ) -> None:
        self.path, self._ensemble, self._observers, self._team = path, ensemble, observers, team

    def store(self, standing: Standing) -> None:
        team = self._team
        own = self._flight_arrays(standing.flights)
        if team.index == 0:
            own |= self._tally_arrays()
        entries = [(flight.first, flight.count, flight.tick) for flight in standing.flights]
        of_all_groups = team.across.gather(entries) or []
        manifest = {
            "samples": standing.samples,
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
            for name, tally in observer.tallies.items():
                for part, array in tally.arrays().items():
                    if part in tally.nodal:
                        arrays[f"{_tally_member(name, part)}/{block}"] = array
                    elif block == 0:
                        arrays[_tally_member(name, part)] = array
        return arrays

    def restore(self, note: Callable[[str], None]) -> Standing:
        """Fill the tallies from the newest intact file. Without one, nothing has been started."""
        team = self._team
        path = on_root(team.world, lambda: archive.newest_intact(self.path, note))
        if path is None:
            return Standing()
        with together(team.world), archive.Reader(path) as stored:
            if team.index == 0:
                for observer in self._observers:
                    self._restore_tallies(stored, observer)
            flights = tuple(self._own_flights(stored))
        return Standing(stored.manifest["samples"], flights, Cost(**stored.manifest["cost"]))

    def _block(self, stored: archive.Reader, member: str, level: int) -> np.ndarray:
        space = self._ensemble.spaces[level]
        return stored.block(member, space.domain.num_nodes, self._ensemble.blocks[space])

    def _restore_tallies(self, stored: archive.Reader, observer: Observer) -> None:
        for name, tally in observer.tallies.items():
            if observer.is_optional and not stored.holds(_tally_member(name, "")):
                continue
            arrays = {}
            for part in tally.arrays():
                if part in tally.nodal:
                    arrays[part] = self._block(stored, _tally_member(name, part), level=-1)
                else:
                    arrays[part] = stored.array(_tally_member(name, part))
            tally.absorb(arrays)

    def _own_flights(self, stored: archive.Reader) -> Iterator[Flight]:
        """Started and waiting samples are shared out apart, as they need unequal work."""
        group, groups = self._team.index, self._team.groups
        unfinished = [Flight(*entry) for entry in stored.manifest["unfinished"]]
        started = [flight for flight in unfinished if flight.tick > 0]
        waiting = [flight for flight in unfinished if flight.tick == 0]
        for flight in share_of(started, group, groups):
            stored_as = max(whole.first for whole in started if whole.first <= flight.first)
            offset = flight.first - stored_as
            states = []
            for level in range(len(self._ensemble.spaces)):
                whole = self._block(stored, _flight_member(stored_as, level), level)
                states.append(whole[offset : offset + flight.count])
            yield dataclasses.replace(flight, states=tuple(states))
        yield from share_of(waiting, group, groups)
