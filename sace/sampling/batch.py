"""Consecutive samples that advance side by side, on every level of an ensemble."""

import contextlib
import functools
import math

from mpi4py import MPI

import numpy as np

from sace.kernels.lanes import bind_largest
from sace.kernels.native import lane_array
from sace.kernels.noise.normals import PLACE, Position
from sace.runtime.action import Action
from sace.runtime.errors import RunawayError
from sace.sampling.ensemble import Ensemble
from sace.sampling.plan import SampleRange
from sace.sampling.tasks import BatchArrays, tasks_on


class Batch:
    """Work arrays for `lanes` paths. Lanes beyond `count` are padding, which nothing observes.

    A `solo` batch only ever carries one sample.
    """

    def __init__(self, ensemble: Ensemble, lanes: int, solo: bool = False) -> None:
        self.ensemble, self.lanes, self.solo = ensemble, lanes, solo
        self.first = self.count = self.tick = 0
        self.states = [lane_array(space.fields.size, lanes) for space in ensemble.spaces]
        self.evolving = [
            space.fields.evolving_part(state)
            for space, state in zip(ensemble.spaces, self.states, strict=True)
        ]
        """The rows of each state that belong to fields with a time derivative."""
        self.resources = contextlib.ExitStack()
        self._position = Position(seed=ensemble.plan.seed, stream=ensemble.plan.stream)

        lent = BatchArrays(self.states, self._position, solo, self.resources)
        self._tasks = [
            task for space in ensemble.distinct_spaces for task in tasks_on(space, ensemble, lent)
        ]
        self._period = ensemble.plan.period
        ends = [task.until for task in self._tasks if math.isfinite(task.until)]
        self._settled = max(ends, default=0) + 1
        """From this tick on, no task drops out."""
        self._due = functools.cache(self._actions_at)

        self.sizes = np.zeros((len(self.states), lanes))
        """Each level's max |u|, when it was last measured."""
        self._measure_sizes = list(map(bind_largest, self.evolving, self.sizes))
        self._limits = np.array([[guard.limit] for guard in ensemble.guards])

    @property
    def special_steps(self) -> int:
        """The number of first time steps that differ from all later ones."""
        return int(self._settled) - 1

    def separate_lanes(self) -> np.ndarray:
        """Let each lane draw its noise at its own `PLACE`. Return those, for the caller to move."""
        self._places = np.zeros(self.lanes, PLACE)
        self._position.own = self._places.ctypes.data
        return self._places

    def _actions_at(self, multiple: int, tick: float, is_seen: bool) -> list[Action]:
        due = (task for task in self._tasks if multiple % task.stride == 0)
        return [task.action for task in due if tick <= task.until and (is_seen or task.is_needed)]

    def load(self, samples: SampleRange) -> None:
        self.first, self.count, self.tick = samples.first, samples.count, samples.tick
        self._position.sample = samples.first
        to_start = range(0) if samples.states else range(self.first, self.first + self.count)
        for i, (state, space) in enumerate(zip(self.states, self.ensemble.spaces, strict=True)):
            self.ensemble.starts.fill(i, state, to_start)
            if samples.states:
                state[:, : self.count] = space.fields.blocks.to_rows(samples.states[i].T)

    @property
    def time(self) -> float:
        return self.tick * self.ensemble.plan.tick

    def block(self, level: int) -> np.ndarray:
        """Return this rank's block of a level's solution, shaped (node, sample)."""
        blocks = self.ensemble.spaces[level].fields.blocks
        return blocks.from_rows(self.states[level][:, : self.count])

    def blocks(self) -> list[np.ndarray]:
        return [self.block(level) for level in range(len(self.states))]

    def save(self) -> SampleRange:
        states = tuple(block.T for block in self.blocks())
        return SampleRange(self.first, self.count, self.tick, states)

    def advance(self, is_seen: bool = True) -> None:
        """Take one tick. Unless the result `is_seen`, a system's algebraic fields may be stale."""
        self._position.step = self.tick
        self.tick += 1
        # The same strides divide the tick and this gcd, which takes few values and so caches well.
        multiple = math.gcd(self.tick, self._period)
        for action in self._due(multiple, min(self.tick, self._settled), is_seen):
            action()

    def share_sizes(self) -> None:
        """Reduce this rank's `sizes` to those of the whole mesh."""
        if self.ensemble.comm.size > 1:
            np.nan_to_num(self.sizes, copy=False, nan=np.inf, posinf=np.inf)
            self.ensemble.comm.Allreduce(MPI.IN_PLACE, self.sizes, MPI.MAX)

    def check(self, measured: bool = False) -> None:
        """Raise a RunawayError if a path has left its bounds.

        `measured` says that `sizes` already holds each level's max |u| on this rank.
        """
        if not measured:
            for measure in self._measure_sizes:
                measure()
        self.share_sizes()
        within = self.sizes[:, : self.count] <= self._limits
        if within.all():
            return
        lane, level = np.argwhere(~within.T)[0].tolist()
        plan = self.ensemble.plan
        error = self.ensemble.guards[level].error(
            sample=self.first + lane,
            time=self.time,
            state=plan.levels[level].state.name,
            reached=self.sizes[level, lane],
        )
        message = plan.about(plan.levels[level].problem, str(error))
        raise RunawayError(message, error.sample, error.time, error.safe_step)
