"""The ranks of a job as groups that each solve one sample at a time, and how they keep in touch."""

import contextlib
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

from mpi4py import MPI

import numpy as np

from sace.runtime.parallel import abort_if_alone, receive, send, together, wait
from sace.statistics.tallies import Tally

_INTERVAL = 0.2  # seconds between a busy group's reports


class Groups:
    """The communicators: `own` has the ranks of one mesh, `across` a rank from each group."""

    def __init__(self, world: MPI.Intracomm, ranks_per_sample: int) -> None:
        self.world = world
        self.index, place = divmod(world.rank, ranks_per_sample)
        self.count = world.size // ranks_per_sample
        self.own = MPI.Intracomm(world.Split(self.index, place))
        self.across = MPI.Intracomm(world.Split(place, self.index))
        self.distress = self.own.Dup()
        """A communicator for failed ranks only, so that their calls match none of the others'."""
        self.traffic = {"status_rounds": 0, "messages": 0, "bytes": 0}
        """The rounds that this rank took part in, and the arrays that it sent."""
        self._alone, self._leads = self.own.size == 1, place == 0
        self._request: MPI.Request | None = None
        self._sums = np.zeros(0)
        self._next = 0.0

    def free(self) -> None:
        for comm in (self.own, self.across, self.distress):
            comm.Free()

    @contextlib.contextmanager
    def together(self) -> Iterator[None]:
        """Raise on every rank what the body raised on any. It may communicate within its group."""
        with together(self.world):
            try:
                yield
            except Exception as error:
                abort_if_alone(self.distress, error)
                raise

    def poll(self, status: Callable[[], Sequence[float]], idle: bool) -> np.ndarray | None:
        """Return the sum of all groups' status once a round is complete, and None meanwhile.

        Groups work on while a round is under way, and all see the same sums in the same order.
        """
        if idle and self.count > 1:
            time.sleep(0.002)
        sums = self._poll_leaders(status, idle) if self._leads else None
        if self._alone:
            return sums
        if idle:
            wait(self.own.Ibarrier())
        return self.own.bcast(sums)

    def _poll_leaders(self, status: Callable[[], Sequence[float]], idle: bool) -> np.ndarray | None:
        if self._request is None:
            if not idle and time.monotonic() < self._next:
                return None
            self._sums = np.array(status(), dtype=float)
            self._request = self.across.Iallreduce(MPI.IN_PLACE, self._sums)
            self.traffic["status_rounds"] += 1
        if not self._request.Test():
            return None
        self._request, self._next = None, time.monotonic() + _INTERVAL
        return self._sums

    def send(self, comm: MPI.Intracomm, arrays: dict[Any, np.ndarray], to: int) -> None:
        self.traffic["messages"] += 1
        self.traffic["bytes"] += sum(array.nbytes for array in arrays.values())
        send(comm, arrays, to)

    def merge(self, tallies: Mapping[str, Tally]) -> None:
        """Move all groups' tallies to the first, along a binomial tree.

        MPI's own reductions know neither Chan's update nor arrays that differ in length.
        """
        distance = 1
        while distance < self.count:
            if self.index % (2 * distance):
                self._give(tallies, self.index - distance)
                return
            if self.index + distance < self.count:
                self._take(tallies, self.index + distance)
            distance *= 2

    def _give(self, tallies: Mapping[str, Tally], parent: int) -> None:
        arrays = {
            (name, part): array
            for name, tally in tallies.items()
            for part, array in tally.arrays().items()
        }
        self.send(self.across, arrays, parent)
        for tally in tallies.values():
            tally.clear()

    def _take(self, tallies: Mapping[str, Tally], child: int) -> None:
        arrays = receive(self.across, child)
        for name, tally in tallies.items():
            tally.absorb({part: array for (owner, part), array in arrays.items() if owner == name})
