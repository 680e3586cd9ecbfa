"""Run sets of walks over the groups of ranks, until they have ended or it is stopped."""

from collections.abc import Callable

import numpy as np

from sace.runtime.files import Place
from sace.runtime.parallel import unlimited
from sace.sampling.control import Control
from sace.sampling.driver import Driver, Workload
from sace.sampling.groups import Groups
from sace.sampling.walks.store import SavedWalks, store
from sace.sampling.walks.table import Walks
from sace.sampling.walks.walker import Walker


class WalkSampler(Driver):
    """The driver that runs walks from `saved`, and keeps its checkpoints at `place`."""

    def __init__(
        self,
        walker: Walker,
        groups: Groups,
        control: Control,
        place: Place | None,
        saved: SavedWalks,
    ) -> None:
        super().__init__(walker.ensemble, groups, control, place, saved.cost)
        self.walker, self._restored = walker, saved
        self.records = saved.records
        """A study keeps here all that it needs to come to the same set of walks again."""

    def forget(self) -> None:
        """Drop all that a checkpoint has restored, but for its cost."""
        self.records.clear()
        self._restored.name = None

    def run(self, walks: Walks, name: str, report: Callable[[float], None]) -> None:
        """Take the `walks` to their ends, and give every group all rows and kept states.

        A checkpoint holds them under their `name`. `report` is told the share that has ended.
        """
        if name == self._restored.name and self._restored.rows is not None:
            walks.rows[: len(self._restored.rows)] = self._restored.rows
            walks.states, self._restored.name = self._restored.states, None
        if len(pending := walks.pending):
            self._under_way, groups = (walks, name), self.groups
            with groups.together():
                self.walker.begin(walks, pending[pending % groups.count == groups.index])
            self._drive(len(walks.rows), report)
            self._share_rows(walks)
        if walks.keeps_states:
            for states in unlimited(self.groups.across).allgather(walks.states):
                walks.states |= states

    def _work(self) -> bool:
        self.walker.work()
        return self.walker.pending > 0

    def _workload(self) -> Workload:
        return Workload(self.walker.pending, self.walker.spare, self.walker.is_hungry)

    def _save(self) -> None:
        self.save(*self._under_way)

    def save(self, walks: Walks | None = None, name: str | None = None) -> None:
        if self._place is None:
            return
        with self._control.saving():
            saved = SavedWalks(self.records, cost=self.cost())
            if walks and name:
                with self.groups.together():
                    self.walker.pause()
                self._share_rows(walks)
                saved.name, saved.rows, saved.states = name, walks.rows, walks.states
            store(self._place(), saved, self.groups)

    def _share_rows(self, walks: Walks) -> None:
        own, self.walker.touched = np.array(self.walker.touched, dtype=int), []
        for numbers, rows in unlimited(self.groups.across).allgather((own, walks.rows[own])):
            walks.rows[numbers] = rows

    def _deal(self) -> None:
        """Share out anew the walks that have not begun, first to those groups that have least."""
        groups, walker = self.groups, self.walker
        with groups.together():
            spare = walker.give_up_spare()
        offers = unlimited(groups.across).allgather((spare, walker.pending))
        numbers = np.array(sorted(number for own, _ in offers for number in own), dtype=int)
        order = np.argsort([left for _, left in offers], kind="stable").tolist()
        with groups.together():
            walker.add(numbers[order.index(groups.index) :: groups.count])
