"""Take one group's walks through its lanes, and give a lane the next walk as soon as it is free."""

import collections
import math
from collections.abc import Sequence

import numpy as np

from sace.kernels.measure.thresholds import Outcome
from sace.sampling.ensemble import Ensemble
from sace.sampling.walks.lanes import Lanes, Thresholds
from sace.sampling.walks.table import Walks

_NARROW = 8  # lanes for the last few walks
_FEW_NODES = 50  # with fewer, a step is mostly Python, and as long at any width
_WORK = 200_000  # node updates between two pauses


class Walker:
    """One group's walks. Lanes can advance together if their time steps are alike: in one *phase*.

    That is always so, except in a scheme's special first steps, and where the time itself enters.
    Walks are on the mesh of the plan's first level. A finer one may be there to define the noise.
    """

    def __init__(self, ensemble: Ensemble, thresholds: Thresholds, width: int) -> None:
        self.ensemble, self._thresholds, self._width = ensemble, thresholds, width
        space = ensemble.spaces[0]
        self.blocks, self.nodes = space.fields.blocks, space.domain.num_nodes
        self._terms = ensemble.backend.measurer(space, thresholds.observables.terms)
        self._narrow = width if self.nodes < _FEW_NODES else min(width, _NARROW)
        self._steps_at_once = min(math.ceil(_WORK / (self.nodes * width)), 256)
        self._built: dict[int, Lanes] = {}
        self._level = 0
        self._waiting: dict[float, collections.deque[int]] = {}
        """The numbers of the walks that wait for a lane, by phase."""
        self.pending = 0
        self.touched: list[int] = []
        """The walks whose rows have changed."""

    def close(self) -> None:
        for lanes in self._built.values():
            lanes.batch.resources.close()
        self._built = {}

    def needs_one_clock(self, level: int) -> bool:
        in_terms = any("t" in term.symbols() for term in self._thresholds.observables.terms)
        return in_terms or self.ensemble.plan.levels[level].problem.changes_in_time

    def _lanes_for(self, level: int, walks: int) -> Lanes:
        if level != self._level:
            self.close()
            self._level = level
        width = self._narrow if walks <= self._narrow else self._width
        if width not in self._built:
            part = self.ensemble.only(level)
            self._built[width] = Lanes(part, width, self._thresholds, self._terms)
        return self._built[width]

    def values_at_starts(self, level: int, samples: Sequence[int]) -> np.ndarray:
        """Return the observable at time 0 for each of the `samples`."""
        starts, lanes = self.ensemble.starts, self._lanes_for(level, self._width)
        if not self.ensemble.plan.levels[level].state.is_random:
            return lanes.values_at_time_0([starts.of_sample(level, 0)]).repeat(len(samples))
        values = np.empty(len(samples))
        for first in range(0, len(samples), self._width):
            part = slice(first, first + self._width)
            states = [starts.of_sample(level, n) for n in samples[part]]
            values[part] = lanes.values_at_time_0(states)
        return values

    def start(self, level: int, sample: int) -> np.ndarray:
        """Return this rank's block of a sample's initial condition."""
        return self.blocks.from_rows(self.ensemble.starts.of_sample(level, sample))

    def begin(self, walks: Walks, own: np.ndarray) -> None:
        self._walks, self._lanes = walks, self._lanes_for(walks.level, len(own))
        is_timed = self.needs_one_clock(walks.level)
        self._last_phase = math.inf if is_timed else self._lanes.batch.special_steps
        self.add(own)

    def add(self, numbers: np.ndarray) -> None:
        self.pending += len(numbers)
        ticks = self._walks.rows["tick"][numbers]
        for number, tick in zip(numbers.tolist(), ticks.tolist(), strict=True):
            self._queue(tick).append(number)
        self._fit()

    def _queue(self, tick: int) -> collections.deque[int]:
        return self._waiting.setdefault(min(tick, self._last_phase), collections.deque())

    @property
    def is_hungry(self) -> bool:
        """Whether this group has a lane for another walk, and no walk to put there."""
        return self.pending < (self._width if math.isfinite(self._last_phase) else 1)

    @property
    def spare(self) -> int:
        """The number of waiting walks that any other group could take."""
        if self.pending <= self._width:
            return 0
        with_state = self._walks.rows["outcome"][list(self._walks.states)]
        paused = int(np.count_nonzero(with_state == Outcome.GOES_ON))
        return self.pending - len(self._lanes.walks) - paused

    def give_up_spare(self) -> list[int]:
        waiting = [number for queue in self._waiting.values() for number in queue]
        self._waiting, self.pending = {}, self.pending - len(waiting)
        self.add(np.array([n for n in waiting if n in self._walks.states], dtype=int))
        return [number for number in waiting if number not in self._walks.states]

    def work(self) -> None:
        """Take a few time steps, after which a checkpoint may be taken."""
        for _ in range(self._steps_at_once):
            if not self.pending:
                return
            if self._waiting and self._lanes.free:
                self._fill_lanes()
            if self._lanes.step():
                for lane in self._lanes.ended():
                    self._leave(lane, self._walks.keeps_states)
                    self.pending -= 1
                self._fit()

    def pause(self) -> None:
        """Bring the rows and states up to date. The walks in the lanes are the next to go on."""
        for lane in list(self._lanes.walks):
            number = self._leave(lane, keeps_state=True)
            self._queue(int(self._walks.rows["tick"][number])).appendleft(number)

    def _leave(self, lane: int, keeps_state: bool) -> int:
        number = self._lanes.walks[lane]
        self._walks.rows[number], state = self._lanes.leave(lane)
        self.touched.append(number)
        if keeps_state:
            self._walks.states[number] = self.blocks.from_rows(state)
        return number

    def _fit(self) -> None:
        lanes = self._lanes_for(self._level, self.pending) if self.pending else self._lanes
        if lanes is not self._lanes:
            self.pause()
            self._lanes = lanes

    def _fill_lanes(self) -> None:
        lanes, walks = self._lanes, self._walks
        phase = min(lanes.batch.tick, self._last_phase)
        if phase not in self._waiting:
            if lanes.walks and phase < self._last_phase:
                return
            # The walks in the lanes wait while a whole batch takes its first steps.
            self.pause()
            phase = lanes.batch.tick = int(min(self._waiting))
        lanes.bounds.low, lanes.bounds.high = walks.low, walks.high
        queue = self._waiting[phase]
        while queue and lanes.free:
            number = queue.popleft()
            lanes.enter(number, walks.rows[number], self._state_of(number))
        if not queue:
            del self._waiting[phase]

    def _state_of(self, number: int) -> np.ndarray:
        walks = self._walks
        if number in walks.states:
            return self.blocks.to_rows(walks.states.pop(number))
        if walks.start:
            return self.blocks.to_rows(walks.start(number))
        return self.ensemble.starts.of_sample(walks.level, int(walks.rows["sample"][number]))
