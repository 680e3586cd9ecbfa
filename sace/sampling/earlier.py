"""What a checkpoint knows of the run that wrote it, whose end may have been an earlier one."""

from collections.abc import Sequence

import numpy as np

from sace.fem.fields import StateBlocks
from sace.sampling.archive import Reader
from sace.sampling.plan import SampleRange
from sace.statistics.tallies import Arrays, Tally

type Ticks = Sequence[int] | np.ndarray


def tally_member(name: str, part: str) -> str:
    return f"tallies/{name}/{part}"


def schedule_member(name: str) -> str:
    return f"schedules/{name}"


class Earlier:
    """The `stored` checkpoint of a run of `steps` ticks, which `is_shorter` than this or as long.

    Tallies over nodes are read as this rank's `blocks` of so many `nodes`.
    """

    def __init__(
        self, stored: Reader, steps: int, is_shorter: bool, nodes: int, blocks: StateBlocks
    ) -> None:
        self._stored, self._nodes, self._blocks = stored, nodes, blocks
        self.steps, self.is_shorter = steps, is_shorter
        self.unfinished = [SampleRange(*entry) for entry in stored.manifest["unfinished"]]
        self.reached = np.full(stored.manifest["samples"], steps)
        """The tick of each sample that has been asked for."""
        for each in self.unfinished:
            self.reached[each.first : each.first + each.count] = each.tick

    def holds(self, name: str) -> bool:
        return self._stored.holds(tally_member(name, ""))

    def array(self, name: str, part: str, is_nodal: bool = False) -> np.ndarray:
        member = tally_member(name, part)
        if is_nodal:
            return self._stored.block(member, self._nodes, self._blocks)
        return self._stored.array(member)

    def arrays(self, name: str, like: Tally) -> dict[str, np.ndarray]:
        """Read the arrays of the tally `name`."""
        return {part: self.array(name, part, part in like.nodal) for part in like.arrays()}

    def schedule(self, name: str) -> np.ndarray:
        """Read one of the observers' `schedules`."""
        return self._stored.array(schedule_member(name))

    def covers(self, name: str, ticks: Ticks) -> bool:
        """Whether the stored schedule `name` has all of the `ticks` up to the earlier end."""
        wanted = np.asarray(ticks)
        return bool(np.isin(wanted[wanted <= self.steps], self.schedule(name)).all())

    def moved(self, arrays: Arrays, name: str, ticks: Ticks) -> Arrays:
        """Move rows from the stored schedule `name` to `ticks`. Rows that it lacks are zero."""
        _, old, new = np.intersect1d(self.schedule(name), ticks, return_indices=True)
        moved = {}
        for part, array in arrays.items():
            moved[part] = np.zeros((len(ticks), *array.shape[1:]))
            moved[part][new] = array[old]
        return moved
