"""A batch whose lanes come and go one by one, each with its own sample and time step."""

from typing import NamedTuple

import numpy as np

from sace.backends.base import Measurer
from sace.kernels.measure.thresholds import IDLE, LANE, Bounds, Outcome, bind_threshold_check
from sace.model.observables import Observables
from sace.runtime.errors import InputError, SaceError
from sace.sampling.batch import Batch
from sace.sampling.ensemble import Ensemble


class Thresholds(NamedTuple):
    """A study's one observable, and its two thresholds. One that is not given is infinite."""

    observables: Observables
    below: float
    above: float


class Lanes:
    """The lanes for an ensemble of one level, given the `terms` of the observable on its mesh."""

    def __init__(
        self, ensemble: Ensemble, width: int, thresholds: Thresholds, terms: Measurer
    ) -> None:
        observables, below, above = thresholds
        self.batch = batch = Batch(ensemble, width)
        self._more_ticks = range(ensemble.plan.levels[0].stride - 1)
        self._observables, self._places = observables, batch.separate_lanes()
        (self._state,), (self._at_rest,) = batch.states, ensemble.initial
        self._state[:] = self._at_rest
        self._lanes = np.zeros(width, LANE)
        self._lanes["last"] = IDLE
        self._outcomes = self._lanes["outcome"]
        self.free = list(range(width))[::-1]
        self.walks: dict[int, int] = {}
        """The number of the walk in each lane that has one."""

        self.bounds = Bounds(
            below=below, above=above, limit=ensemble.guards[0].limit, tick=ensemble.plan.tick
        )
        self._readings = readings = np.zeros((len(observables.terms) + 1, width))
        sizes = batch.sizes[0]
        self._measure = terms.bind(self._state, readings[:-1], sizes, lambda: batch.time)
        if ensemble.comm.size > 1:
            self._measure.append(batch.share_sizes)
        (formula,) = observables.formulas.values()
        arrays = (readings, sizes, self._places, self._lanes)
        self._check_thresholds = bind_threshold_check(
            formula, list(observables.terms), self.bounds, *arrays
        )

    def enter(self, walk: int, row: np.void, state: np.ndarray) -> None:
        lane = self.free.pop()
        stream, sample, tick, last, *progress = row.item()
        self.walks[lane], self._state[:, lane] = walk, state
        self._places[lane], self._lanes[lane] = (stream, sample, tick), (last, *progress)

    def leave(self, lane: int) -> tuple[tuple, np.ndarray]:
        """Free a lane. Return the walk's row, and its state, valid until the lane is reused."""
        row = self._places[lane].item() + self._lanes[lane].item()
        self._lanes["last"][lane] = IDLE
        del self.walks[lane]
        self.free.append(lane)
        return row, self._state[:, lane]

    def step(self) -> int:
        """Take one time step, and return how many lanes call for `ended`."""
        for _ in self._more_ticks:  # a coarse step sums the noise of several
            self.batch.advance()
            self._places["step"] += 1
        self.batch.advance()
        for measure in self._measure:
            measure()
        return self._check_thresholds()

    def ended(self) -> list[int]:
        """Return the lanes whose walks have just ended, or raise the error of a failed one."""
        lanes = []
        for lane in self._outcomes.nonzero()[0].tolist():
            if lane not in self.walks:  # it went on from where a walk left it, and blew up
                self._state[:, lane] = self._at_rest[:, 0]
                self._outcomes[lane] = Outcome.GOES_ON
            elif self._outcomes[lane] > Outcome.END:
                raise self._error(lane)
            else:
                lanes.append(lane)
        return lanes

    def _error(self, lane: int) -> SaceError:
        ensemble, (_, sample, step) = self.batch.ensemble, self._places[lane].item()
        time, state = step * ensemble.plan.tick, ensemble.plan.levels[0].state.name
        if self._outcomes[lane] == Outcome.RAN_AWAY:
            return ensemble.guards[0].error(sample, time, state, self.batch.sizes[0, lane])
        (name,) = self._observables.formulas
        return InputError(
            f"observables.{name}",
            f"has no value at time {time:.6g} in sample {sample} from the initial condition "
            f"{state!r}, so no threshold can be checked",
        )

    def values_at_time_0(self, states: list[np.ndarray]) -> np.ndarray:
        """Measure the observable of `states`, at most one for each lane. All lanes must be free."""
        self._state[:, : len(states)], self.batch.tick = np.transpose(states), 0
        for measure in self._measure:
            measure()
        return self._observables.combine(self._readings[:-1])[0, : len(states)]
