"""The one loop in which all groups of ranks work, report, save, stop and fail together."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from sace.runtime.files import Place
from sace.runtime.parallel import abort_if_alone, together
from sace.sampling.control import Control
from sace.sampling.ensemble import Ensemble
from sace.sampling.groups import Groups


@dataclass(frozen=True)
class Cost:
    """The seconds spent, summed over the runs that were resumed; CPU time also over the ranks."""

    wall: float = 0.0
    cpu: float = 0.0


class Workload(NamedTuple):
    """The work of one group, or the sum over all groups."""

    left: float
    spare: float = 0
    """The work that another group could take."""
    hungry: float = 0
    """The number of groups that have room for more."""


class Driver:
    """The base of `Sampler` (up to a fixed time) and `WalkSampler` (up to thresholds).

    Checkpoints go to `place`, and the runs before this one took the `earlier` cost.
    """

    _is_final = False
    """Whether the end of the work is a result, to be saved even if the job is told to stop."""

    def __init__(
        self,
        ensemble: Ensemble,
        groups: Groups,
        control: Control,
        place: Place | None,
        earlier: Cost,
    ) -> None:
        self.ensemble, self.groups = ensemble, groups
        self._control, self._place, self._earlier = control, place, earlier

    def cost(self) -> Cost:
        """Return the cost so far. All ranks must ask."""
        cpu = self.groups.world.allreduce(self._control.cpu_seconds)
        return Cost(self._earlier.wall + self._control.elapsed, self._earlier.cpu + cpu)

    def _work(self) -> bool:
        """Work up to where a checkpoint may be taken, and return whether there is more to do."""
        raise NotImplementedError

    def _workload(self) -> Workload:
        raise NotImplementedError

    def _save(self) -> None:
        raise NotImplementedError

    def _deal(self) -> None:
        """Share out the spare work anew."""

    def _drive(self, total: float, report: Callable[[float], None]) -> None:
        """Go on until no work is left. `report` is told the share of the `total` that is done."""
        groups, control = self.groups, self._control
        is_busy, error = True, None

        def own_status() -> list[float]:
            must_save = self._place is not None and control.must_save
            return [*self._workload(), is_busy, error is not None, control.must_stop, must_save]

        while True:
            try:
                is_busy = error is None and self._work()
            except Exception as caught:
                abort_if_alone(groups.distress, caught)
                is_busy, error = False, caught
            sums = groups.poll(own_status, idle=not is_busy)
            if sums is None:
                continue
            left, spare, hungry, busy, failed, must_stop, must_save = sums
            report(1 - left / total)
            is_result, must_deal = self._is_final and not busy, spare and hungry
            if failed or must_stop or must_save or must_deal or not busy:
                # A group may have failed since it reported, and half a step must never be saved.
                with together(groups.world):
                    if error:
                        raise error
            if must_stop or must_save or is_result:
                self._save()
            if must_stop and not is_result:
                raise control.stopped(groups.world, self._place() if self._place else None)
            if not busy:
                return
            if must_deal:
                self._deal()
