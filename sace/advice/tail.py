"""Warn if the shortest modes of a spectral space hold much of the solution."""

import numpy as np

from sace.backends.spectral.space import SpectralSpace
from sace.runtime.notes import Notes
from sace.runtime.text import show_share
from sace.sampling.batch import Batch
from sace.sampling.ensemble import Ensemble
from sace.sampling.observer import Observer, Watch
from sace.statistics.tallies import Moments

_LOOKS = 8
_MUCH = 0.1  # of the norm of a field's gradient


class TailProbe(Observer, Watch):
    """An observer of the first sample on these `levels`, at some times after the first."""

    samples, is_optional, name = 1, True, "tail"

    def __init__(self, ensemble: Ensemble, levels: list[int], notes: Notes) -> None:
        plan, self._space, self._notes = ensemble.plan, ensemble.finest, notes
        # A noise without a finite trace fills the shortest modes of any grid.
        noise = ensemble.finest_increment
        self._levels = [] if noise and (noise.modes is None or noise.dropped == 1) else levels
        looks = np.unique(np.linspace(0, plan.ticks // plan.period, _LOOKS + 1).round()[1:])
        self.ticks = [plan.period * int(look) for look in looks if look]
        self._tails = Moments(len(self.ticks), len(self._space.fields.evolving))
        self.tallies = {self.name: self._tails}

    def watch(self, batch: Batch) -> Watch:
        self._batch = batch
        return self

    def observe(self, record: int) -> None:
        fields = self._space.fields
        states = [fields.split(self._batch.states[level]) for level in self._levels]
        tails = [
            max((_tail(fields[name], own[name]) for own in states), default=0.0)
            for name in fields.evolving
        ]
        self._tails.add(record, np.array(tails)[None, :, None])

    def finish(self) -> None:
        tails = self._tails.mean.max(axis=0)
        if tails.max() > _MUCH:
            name = self._space.fields.evolving[tails.argmax()]
            self._notes.warn(
                f"there are too few modes: the shortest quarter of them holds up to "
                f"{show_share(tails.max())} of the gradient of {name}. Take more cells. If that "
                'helps little, the solution is not smooth, and space = "P1" may suit it better'
            )


def _tail(space: SpectralSpace, field: np.ndarray) -> float:
    return space.tail(field[:, 0])
