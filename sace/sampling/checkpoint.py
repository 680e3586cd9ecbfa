"""Store how far the sampling has come, and restore it on any ranks.

The members of the archive are:

    manifest.json              format_version, samples, steps, blocks, cost, and the unfinished
                               batches as (first sample, count, steps done)
    tallies/NAME/PART          the statistics so far, over all ranks; last-states and history are
                               kept only for a later end
    schedules/NAME             the time steps of each tally, from which a later end picks its own
    flights/FIRST/LEVEL/BLOCK  the states of the unfinished paths, as (sample, node)

Arrays over nodes are in the mesh's input order, cut into `blocks` consecutive pieces. A system
has the values of all its fields at each node, those with a rate first.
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
from sace.sampling.driver import Cost
from sace.sampling.earlier import Earlier, schedule_member, tally_member
from sace.sampling.ensemble import Ensemble
from sace.sampling.groups import Groups
from sace.sampling.observer import Observer
from sace.sampling.plan import SampleRange, share_of
from sace.statistics.tallies import ForLater


@dataclass(frozen=True)
class SavedProgress:
    """The number of `samples` that were started, and the `ranges` that this group has to finish."""

    samples: int = 0
    ranges: tuple[SampleRange, ...] = ()
    cost: Cost = dataclasses.field(default_factory=Cost)
    reached: np.ndarray = dataclasses.field(default_factory=lambda: np.zeros(0, int))
    """After a restore, the tick of each of those samples, in whichever group."""


def write_together(
    groups: Groups, path: Path, manifest: dict[str, Any], cost: Cost, own: dict[str, np.ndarray]
) -> None:
    """Write a checkpoint on rank 0 from the arrays that the ranks send, one rank at a time."""
    manifest = manifest | {"blocks": groups.own.size, "cost": dataclasses.asdict(cost)}

    def pieces() -> Iterator[dict[str, np.ndarray]]:
        yield own
        for rank in range(1, groups.world.size):
            yield receive(groups.world, rank)

    def write() -> None:
        arriving = pieces()
        try:
            archive.write(path, manifest, arriving)
        finally:
            for _ in arriving:  # after a failure, release the senders
                pass

    if groups.world.rank > 0:
        groups.send(groups.world, own, 0)
    on_root(groups.world, write)


def _range_member(first: int, level: int) -> str:
    return f"flights/{first}/{level}"


class Checkpoint:
    """The checkpoint file at `place`. The first group writes the tallies of the `observers`.

    A file of release 0.1 states no time steps. If its job `is_carried_on`, they are too few.
    """

    def __init__(
        self,
        place: Place,
        ensemble: Ensemble,
        observers: list[Observer],
        groups: Groups,
        is_carried_on: bool = False,
    ) -> None:
        self.place, self._ensemble, self._observers = place, ensemble, observers
        self._groups, self._is_carried_on = groups, is_carried_on
        self._keeps_states = any(last_states.NAME in observer.tallies for observer in observers)

    def store(self, saved: SavedProgress) -> None:
        groups = self._groups
        own = {
            f"{_range_member(each.first, level)}/{groups.own.rank}": state
            for each in saved.ranges
            for level, state in enumerate(each.states)
        }
        if groups.index == 0:
            own |= self._tally_arrays()
        entries = [(each.first, each.count, each.tick) for each in saved.ranges]
        of_all_groups = groups.across.gather(entries) or []
        manifest = {
            "samples": saved.samples,
            "steps": self._ensemble.plan.ticks,
            "unfinished": sorted(entry for entries in of_all_groups for entry in entries),
        }
        write_together(groups, self.place(), manifest, saved.cost, own)

    def _tally_arrays(self) -> dict[str, np.ndarray]:
        block, arrays = self._groups.own.rank, {}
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

    def restore(self, note: Callable[[str], None]) -> SavedProgress:
        """Fill the tallies from the newest intact file. Without one, nothing has been started."""
        groups = self._groups
        path = on_root(groups.world, lambda: archive.newest_intact(self.place(), note))
        if path is None:
            return SavedProgress()
        with contextlib.ExitStack() as stack:
            with together(groups.world):
                stored = stack.enter_context(archive.Reader(path))
                earlier = self._earlier(stored)
            if reason := on_root(groups.world, lambda: self._why_not_from(earlier)):
                note(
                    "the run starts again from time 0, and gives the same numbers, because "
                    f"{reason}"
                )
                return SavedProgress()
            with together(groups.world):
                if groups.index == 0:
                    for observer in self._observers:
                        observer.take_over(earlier)
                ranges = tuple(self._own_ranges(stored, earlier))
        if earlier.is_shorter:
            end = earlier.steps * self._ensemble.plan.tick
            note(f"the run goes on from its earlier end time, {end:.15g}")
        elif self._keeps_states and not earlier.holds(last_states.NAME):
            self._keeps_states = False
            note(
                "the checkpoint does not hold the final states of the samples, so a run to a later "
                "end time would start again from time 0"
            )
        cost = Cost(**stored.manifest["cost"])
        return SavedProgress(len(earlier.reached), ranges, cost, earlier.reached)

    def _earlier(self, stored: archive.Reader) -> Earlier:
        ticks, space = self._ensemble.plan.ticks, self._ensemble.spaces[-1]
        steps = stored.manifest.get("steps", 0 if self._is_carried_on else ticks)
        return Earlier(stored, steps, steps < ticks, space.domain.num_nodes, space.fields.blocks)

    def _why_not_from(self, earlier: Earlier) -> str | None:
        if earlier.steps > self._ensemble.plan.ticks:
            return "the checkpoint belongs to a run with a later end time"
        if earlier.is_shorter and not earlier.holds(last_states.NAME):
            return "the states at the earlier end time were not kept"
        reasons = (observer.why_not_from(earlier) for observer in self._observers)
        return next(filter(None, reasons), None)

    def _own_ranges(self, stored: archive.Reader, earlier: Earlier) -> Iterator[SampleRange]:
        """Share out ended, started and waiting samples apart, since they need unequal work."""
        group, count = self._groups.index, self._groups.count
        if earlier.is_shorter:
            yield from share_of(list(last_states.finished_ranges(earlier)), group, count)
        started = [sample_range for sample_range in earlier.unfinished if sample_range.tick > 0]
        waiting = [sample_range for sample_range in earlier.unfinished if sample_range.tick == 0]
        for sample_range in share_of(started, group, count):
            stored_as = max(whole.first for whole in started if whole.first <= sample_range.first)
            offset = sample_range.first - stored_as
            states = []
            for level, space in enumerate(self._ensemble.spaces):
                member = _range_member(stored_as, level)
                whole = stored.block(member, space.domain.num_nodes, space.fields.blocks)
                states.append(whole[offset : offset + sample_range.count])
            yield dataclasses.replace(sample_range, states=tuple(states))
        yield from share_of(waiting, group, count)
