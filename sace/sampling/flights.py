"""Runs of consecutive samples that are yet to be finished, and how groups of ranks share them."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sace.fem.blocks import split_evenly


@dataclass(frozen=True)
class Flight:
    """`count` samples from `first` on, which have reached `tick`.

    After tick 0, `states` holds each level's block of nodes, shaped (sample, node).
    """

    first: int
    count: int
    tick: int = 0
    states: tuple[np.ndarray, ...] = ()

    def part(self, start: int, stop: int) -> "Flight":
        """Its samples from number `start` of its own up to `stop`."""
        states = tuple(state[start:stop] for state in self.states)
        return Flight(self.first + start, stop - start, self.tick, states)


def share_of(flights: list[Flight], group: int, groups: int) -> Iterator[Flight]:
    """A group's even share of the samples in `flights`."""
    bounds = split_evenly(sum(flight.count for flight in flights), groups)
    passed = 0
    for flight in flights:
        start = max(bounds[group] - passed, 0)
        stop = min(bounds[group + 1] - passed, flight.count)
        if start < stop:
            yield flight.part(start, stop)
        passed += flight.count
