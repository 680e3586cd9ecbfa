"""The replicas of adaptive multilevel splitting, and its rounds.

A replica stores no path, but one state: the first in which it is beyond some past level. When it is
cloned at a higher level, it is taken on from there by the same noise. As levels only rise, no part
of a path is taken more than twice.

The clone that round r puts in place i has the stream r and the sample i of the seed, so results
depend on neither ranks nor restarts.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sace.kernels.measure.thresholds import Outcome
from sace.sampling.walks.sampler import WalkSampler
from sace.sampling.walks.store import Record
from sace.sampling.walks.table import Walks, rows_of
from sace.statistics import splitting
from sace.studies.thresholds.replay import Leg, Route
from sace.studies.thresholds.setup import ThresholdSetup

HOPELESS = 1e-200
"""The rounds end below this probability."""

_BRANCH = np.dtype([(name, "<i8") for name in ("parent", "tick", "stream", "sample")])
_ROUND = np.dtype([("level", "<f8"), ("killed", "<i8"), ("cut", "<i8")])


class ReplicaStarts(NamedTuple):
    """The replicas' first states, as this rank's blocks, with their ticks and observables."""

    states: np.ndarray
    ticks: np.ndarray
    values: np.ndarray


class Replicas:
    """The replicas of one splitting, all in a `record` that a checkpoint holds between walks.

    The record has, for each replica:
        states, stored: The one state, and the walk from there on, not yet taken.
        ends: The same walk, taken to its end.
        ancestors, branches: The first replica from which it descends, and its place in the tree.
    It also has the `tree` of all branches, a line for each of the `rounds`, and in `crossed` what
    the killed replicas add to `with_crossings`.

    The replica that round r puts in place i has the noise of the stream `stream` + r and sample i.
    """

    def __init__(
        self, setup: ThresholdSetup, sampler: WalkSampler, level: int, name: str, stream: int
    ) -> None:
        self._setup, self._sampler, self._level = setup, sampler, level
        self._name, self._stream = f"{level}/{name}", stream
        self.record: Record = sampler.records.get(self._name, {})

    def begin(self, starts: ReplicaStarts) -> None:
        numbers = np.arange(len(starts.states))
        last = starts.ticks + self._setup.clock.steps
        stored = rows_of(
            stream=self._stream, sample=numbers, tick=starts.ticks, last=last, value=starts.values
        )
        self.record = self._sampler.records[self._name] = {
            "states": starts.states,
            "stored": stored,
            "ancestors": numbers,
            "branches": numbers.copy(),
            "tree": _branches(-1, stored),
            "rounds": np.zeros(0, _ROUND),
        }

    def split(self, least: int, report: Callable[[float], None]) -> None:
        """Kill and clone `least` replicas in each round, until fewer than that fail."""
        record, setup = self.record, self._setup
        if "ends" not in record:
            everyone = np.arange(setup.samples)
            record["ends"] = self._walked(record["stored"].copy(), everyone, "first")
        while "states" in record:
            number = len(record["rounds"]) + 1
            rng = np.random.default_rng([setup.plan.seed, self._stream, number])
            scores = np.where(self.succeeded, math.inf, record["ends"]["peak"])
            level, killed, parents = splitting.select(scores, least, rng)
            if not len(parents) or self.weight < HOPELESS:
                del record["states"]
                return
            self._bring_beyond(level, np.unique(parents), f"{number}/parents")
            self._clone(level, killed, parents, number)
            first = record["rounds"]["level"][0]
            report(float((level - first) / (setup.above - first)) if level > first else 0.0)

    def _walked(self, rows: np.ndarray, holders: np.ndarray, name: str) -> np.ndarray:
        """Take the `rows` to their ends from the states of their `holders`, and return them."""
        setup, states = self._setup, self.record["states"]
        walks = Walks(self._level, rows, setup.below, setup.above, lambda i: states[holders[i]])
        self._sampler.run(walks, f"{self._name}/{name}", lambda _: None)
        return rows

    def _bring_beyond(self, level: float, chosen: np.ndarray, name: str) -> None:
        states, stored = self.record["states"], self.record["stored"]
        behind = chosen[stored["value"][chosen] <= level]
        if not len(behind):
            return
        rows = stored[behind]
        rows["last"] = self.record["ends"]["peak_tick"][behind]  # should rounding differ this time
        walks = Walks(self._level, rows, -math.inf, level, lambda i: states[behind[i]], True)
        self._sampler.run(walks, f"{self._name}/{name}", lambda _: None)
        rows["last"] = stored["last"][behind]
        stored[behind] = rows
        for i, state in walks.states.items():
            states[behind[i]] = state

    def _clone(self, level: float, killed: np.ndarray, parents: np.ndarray, number: int) -> None:
        record = self.record
        clones = record["stored"][parents]
        clones["stream"], clones["sample"] = self._stream + number, killed
        ends = self._walked(clones.copy(), parents, f"{number}/clones")

        # Only now does the record change, so that a stopped round begins again as it did.
        cut = np.count_nonzero(record["ends"]["outcome"][killed] == Outcome.END)
        record["crossed"] = self._crossed(killed)
        record["rounds"] = np.append(record["rounds"], np.array((level, len(killed), cut), _ROUND))
        grown = _branches(record["branches"][parents], clones)
        record["branches"][killed] = len(record["tree"]) + np.arange(len(killed))
        record["tree"] = np.append(record["tree"], grown)
        record["stored"][killed], record["ends"][killed] = clones, ends
        for part in ("states", "ancestors"):
            record[part][killed] = record[part][parents]

    @property
    def succeeded(self) -> np.ndarray:
        return self.record["ends"]["outcome"] == Outcome.ABOVE

    @property
    def weight(self) -> float:
        """The probability that the replicas stand for together."""
        return float(np.prod(1 - self.record["rounds"]["killed"] / self._setup.samples))

    @property
    def probability(self) -> splitting.Probability:
        killed, ancestors = self.record["rounds"]["killed"], self.record["ancestors"]
        return splitting.probability(self._setup.samples, killed, ancestors[self.succeeded])

    @property
    def with_crossings(self) -> tuple[float, float]:
        """The probability if crossings between steps count: of both thresholds, and of `above`."""
        both, of_above = self._crossed(slice(None)).tolist()
        return both, of_above

    def _crossed(self, chosen: np.ndarray | slice) -> np.ndarray:
        """Add the `chosen` replicas, with the present weight, to the earlier rounds' sums."""
        ends = self.record["ends"][chosen]
        sums = np.array([ends["above_first"].sum(), ends["above"].sum()])
        return self.record.get("crossed", 0) + self.weight * sums / self._setup.samples

    @property
    def probability_of_a_cut(self) -> float:
        """The probability of ending between the thresholds. Each path has its last weight."""
        rounds, count = self.record["rounds"], self._setup.samples
        cut = np.count_nonzero(self.record["ends"]["outcome"] == Outcome.END)
        weights = np.r_[1, splitting.weights(count, rounds["killed"])]
        return float(weights @ np.r_[rounds["cut"], cut] / count)

    def route(self, replica: int) -> Route:
        legs, branch = [], self.record["branches"][replica]
        while branch >= 0:
            branch, *leg = self.record["tree"][branch].item()
            legs.append(Leg(*leg))
        return Route(legs[::-1], int(self.record["ends"]["tick"][replica]))


def _branches(parents: np.typing.ArrayLike, rows: np.ndarray) -> np.ndarray:
    branches = np.zeros(len(rows), _BRANCH)
    branches["parent"] = parents
    for name in ("tick", "stream", "sample"):
        branches[name] = rows[name]
    return branches
