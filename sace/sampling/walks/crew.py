"""Run sets of walks over the groups of ranks, until they have ended or it is stopped."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sace.runtime.files import Place
from sace.runtime.parallel import abort_if_alone, together, unlimited
from sace.sampling.checkpoint import Cost
from sace.sampling.control import Control
from sace.sampling.team import Team
from sace.sampling.walks.store import Standing, store
from sace.sampling.walks.table import Walks
from sace.sampling.walks.walker import Walker


class _Status(NamedTuple):
    """Of one group, or summed over all. The first two count walks, and the others groups."""

    pending: float
    spare: float
    hungry: float
    failed: float
    must_stop: float
    must_save: float


class Crew:
    """Carries on from `standing`, and keeps its checkpoints at `place`."""

    def __init__(
        self, walker: Walker, team: Team, control: Control, place: Place | None, standing: Standing
    ) -> None:
        self.walker, self.ensemble, self.team = walker, walker.ensemble, team
        self._control, self._place, self._restored = control, place, standing
        self.records = standing.records
        """A study keeps here all that it needs to come to the same set of walks again."""

    def forget(self) -> None:
        """Drop all that a checkpoint has restored, but for its cost."""
        self.records.clear()
        self._restored.name = None

    def cost(self) -> Cost:
        return self._restored.cost.with_run(self._control, self.team)

    def run(self, walks: Walks, name: str, report: Callable[[float], None]) -> None:
        """Take the `walks` to their ends, and give every group all rows and kept states.

        A checkpoint holds them under their `name`. `report` is told the share that has ended.
        """
        if name == self._restored.name and self._restored.rows is not None:
            walks.rows[: len(self._restored.rows)] = self._restored.rows
            walks.states, self._restored.name = self._restored.states, None
        if len(walks.pending):
            self._walk(walks, name, report)
            self._share_rows(walks)
        if walks.keeps_states:
            for states in unlimited(self.team.across).allgather(walks.states):
                walks.states |= states

    def _walk(self, walks: Walks, name: str, report: Callable[[float], None]) -> None:
        team, control, walker = self.team, self._control, self.walker
        pending, error = walks.pending, None
        with team.together():
            walker.begin(walks, pending[pending % team.groups == team.index])

        def own_status() -> _Status:
            must_save = self._place is not None and control.must_save
            work = (walker.pending, walker.spare, walker.is_hungry)
            return _Status(*work, error is not None, control.must_stop, must_save)

        while True:
            try:
                if error is None:
                    walker.work()
            except Exception as caught:
                abort_if_alone(team.distress, caught)
                error = caught
            sums = team.poll(own_status, idle=error is not None or not walker.pending)
            if sums is None:
                continue
            status = _Status(*sums)
            report(1 - status.pending / len(walks.rows))
            must_deal = status.spare and status.hungry
            if status.failed or status.must_stop or status.must_save or must_deal:
                with together(team.world):  # a group may have failed since it reported
                    if error:
                        raise error
            if status.must_stop or status.must_save:
                self.save(walks, name)
            if status.must_stop:
                raise control.stopped(team.world, self._place() if self._place else None)
            if not status.pending:
                return
            if must_deal:
                self._deal()

    def save(self, walks: Walks | None = None, name: str | None = None) -> None:
        if self._place is None:
            return
        with self._control.saving():
            standing = Standing(self.records, cost=self.cost())
            if walks and name:
                with self.team.together():
                    self.walker.pause()
                self._share_rows(walks)
                standing.name, standing.rows, standing.states = name, walks.rows, walks.states
            store(self._place(), standing, self.team)

    def _share_rows(self, walks: Walks) -> None:
        own, self.walker.touched = np.array(self.walker.touched, dtype=int), []
        for numbers, rows in unlimited(self.team.across).allgather((own, walks.rows[own])):
            walks.rows[numbers] = rows

    def _deal(self) -> None:
        """Share out anew the walks that have not begun, first to those groups that have least."""
        team, walker = self.team, self.walker
        with team.together():
            spare = walker.give_up_spare()
        offers = unlimited(team.across).allgather((spare, walker.pending))
        numbers = np.array(sorted(number for own, _ in offers for number in own), dtype=int)
        order = np.argsort([left for _, left in offers], kind="stable").tolist()
        with team.together():
            walker.add(numbers[order.index(team.index) :: team.groups])
