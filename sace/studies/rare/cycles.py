"""The cycles of paths in their well, from which Hill's relation makes a rate.

A cycle begins where a path that was below the lower threshold is first beyond the surface again.
The mean time of a transition is that of a cycle, over the probability that a cycle ends in one.

After their wait the paths go round twice to forget their initial condition, and are timed for two
cycles more. One that makes the transition meanwhile goes on from the state of another. A second
splitting starts from where they then are.
"""

import math
from collections.abc import Callable

import numpy as np

from sace.kernels.measure.thresholds import Outcome
from sace.sampling.walks.sampler import WalkSampler
from sace.sampling.walks.store import Record
from sace.sampling.walks.table import Walks, rows_of
from sace.statistics.rates import Measured
from sace.studies.rare.replicas import ReplicaStarts
from sace.studies.thresholds.setup import ThresholdSetup

PATIENCE = 20
"""Half a cycle may take so many times the end time."""
_STREAM = 2**29
_DROPPED, _TIMED = 2, 2  # cycles: the first let the rest of the field forget its initial condition
_LEGS = 1 + 2 * (_DROPPED + _TIMED)  # the burn-in, and then down and up for each cycle


class Cycles:
    """One long path for each replica. Its `record` is what a checkpoint holds between legs.

    A path that makes the transition goes on from the state of one that has not, as in the method of
    Fleming and Viot. The paths then have the law of those that are still in the well.

    With `puts_back` it returns to where its leg began instead, as jobs from before version 4 did.
    That place can be beyond the barrier, where the path then stays.
    """

    def __init__(
        self, setup: ThresholdSetup, sampler: WalkSampler, level: int, puts_back: bool
    ) -> None:
        self._setup, self._sampler, self._level = setup, sampler, level
        self._name, self._puts_back = f"{level}/cycles", puts_back
        self.record: Record = sampler.records.get(self._name, {})

    def begin(self, starts: ReplicaStarts) -> None:
        self.record = self._sampler.records[self._name] = starts._asdict() | {
            "surface": np.array(starts.values.mean()),
            "legs": np.array(0),
            "timed_from": starts.ticks.copy(),
            "is_stuck": np.array(False),
        }

    def go_round(self, burn_in: int, report: Callable[[float], None]) -> bool:
        """Run the cycles after `burn_in` time steps, and return whether all paths finished."""
        setup, record = self._setup, self.record
        patience = PATIENCE * setup.clock.steps
        while (leg := int(record["legs"])) < _LEGS and not record["is_stuck"]:
            if leg == 0:
                self._walk(-math.inf, setup.above, burn_in)
            elif leg % 2:
                record["is_stuck"] = self._walk(setup.below, setup.above, patience)
            else:
                record["is_stuck"] = self._walk(-math.inf, self.surface, patience)
            if leg == 2 * _DROPPED:
                record["timed_from"] = record["ticks"].copy()
            record["legs"] = np.array(leg + 1)
            report((leg + 1) / _LEGS)
        return not record["is_stuck"]

    def _walk(self, low: float, high: float, most_steps: int) -> np.ndarray:
        """Take every path along its next leg, and return whether any was cut off."""
        record, states, ticks = self.record, self.record["states"], self.record["ticks"]
        last = np.minimum(ticks + most_steps, 2**32 - 1 - self._setup.clock.steps)
        numbers = np.arange(len(states))
        rows = rows_of(
            stream=_STREAM, sample=numbers, tick=ticks, last=last, value=record["values"]
        )
        walks = Walks(self._level, rows, low, high, states.__getitem__, keeps_states=True)
        self._sampler.run(walks, f"{self._name}/{record['legs']}", lambda _: None)
        record["ticks"] = rows["tick"].copy()
        has_left = rows["value"] > self._setup.above
        for i, state in walks.states.items():
            if not has_left[i]:
                states[i], record["values"][i] = state, rows["value"][i]
        if not (self._puts_back or has_left.all()):
            # Paths are alike and independent, so those with the first numbers are a fair choice.
            others = np.resize(np.flatnonzero(~has_left), np.count_nonzero(has_left))
            states[has_left], record["values"][has_left] = states[others], record["values"][others]
        return np.array(np.any(rows["outcome"] == Outcome.END))

    @property
    def surface(self) -> float:
        return float(self.record["surface"])

    def hand_over(self) -> ReplicaStarts:
        """Return where the paths' next cycles begin. Their states leave the record."""
        return ReplicaStarts(self.record.pop("states"), self.record["ticks"], self.record["values"])

    @property
    def duration(self) -> Measured:
        own = (self.record["ticks"] - self.record["timed_from"]) * self._setup.clock.step / _TIMED
        return Measured(float(own.mean()), float(own.std(ddof=1) / math.sqrt(len(own))))
