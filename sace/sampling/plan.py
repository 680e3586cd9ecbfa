"""What is to be solved on each Wiener path, and for which samples. A plan costs nothing to make."""

import functools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from sace.fem.blocks import split_evenly
from sace.model.domain import Domain
from sace.model.equation import Equation
from sace.model.initial import State
from sace.scheme.own import Scheme, name_of
from sace.scheme.problem import Problem, on_mesh


@dataclass(frozen=True)
class Level:
    """A problem, solved from the initial condition `state` with time steps of `stride` ticks."""

    problem: Problem
    state: State
    stride: int = 1

    @property
    def is_random(self) -> bool:
        """Whether the level's samples differ."""
        return self.problem.is_random or self.state.is_random


def with_problems(levels: list[Level], change: Callable[[Problem], Problem]) -> list[Level]:
    """Return the levels with changed problems. Those that share a problem go on sharing one."""
    changed = functools.cache(change)
    return [replace(level, problem=changed(level.problem)) for level in levels]


def on_domain(levels: list[Level], domain: Domain) -> list[Level]:
    return with_problems(levels, lambda problem: on_mesh(problem, domain))


@dataclass(frozen=True)
class Plan:
    """Levels on a Wiener path of `ticks` increments, each over the time `tick`.

    The levels have one noise. Plans with different `stream`s are independent.
    """

    levels: list[Level]
    tick: float
    ticks: int
    seed: int
    stream: int = 0
    multilevel: bool = False
    observers_arrays: int = 0
    """How many arrays of the size of a batch's state its observers take."""

    @property
    def end(self) -> float:
        return self.ticks * self.tick

    @property
    def period(self) -> int:
        """The number of ticks after which all levels have finished a step, and a path can pause."""
        return math.lcm(*(level.stride for level in self.levels))

    @property
    def node_updates(self) -> float:
        """The cost of one sample, as nodes times time steps."""
        return sum(
            self.ticks / level.stride * level.problem.values_in_a_state for level in self.levels
        )

    @property
    def is_random(self) -> bool:
        return any(level.is_random for level in self.levels)

    @property
    def changes_in_time(self) -> bool:
        return any(level.problem.changes_in_time for level in self.levels)

    @property
    def domains(self) -> list[Domain]:
        """The distinct domains, coarse to fine."""
        distinct = dict.fromkeys(level.problem.domain for level in self.levels)
        return sorted(distinct, key=lambda domain: domain.num_nodes)

    @property
    def problems(self) -> dict[tuple[Equation, Scheme], Problem]:
        """One problem for each distinct pair of an equation and a scheme."""
        return {(it.problem.equation, it.problem.scheme): it.problem for it in self.levels}

    def levels_like(self, problem: Problem) -> list[Level]:
        """Return the levels that have the equation and the scheme of `problem`."""
        key = problem.equation, problem.scheme
        return [it for it in self.levels if (it.problem.equation, it.problem.scheme) == key]

    def about(self, problem: Problem, message: str) -> str:
        """Return a `message` on the scheme of `problem`, which it names if the plan has several."""
        if len({name_of(level.problem.scheme) for level in self.levels}) == 1:
            return message
        return f"under the scheme {name_of(problem.scheme)!r}, {message}"

    @property
    def states(self) -> list[State]:
        """The distinct initial conditions."""
        return list({level.state.name: level.state for level in self.levels}.values())

    def problem_on(self, domain: Domain) -> Problem:
        """Return the first problem on `domain`. All of them have the same boundary conditions."""
        return next(level.problem for level in self.levels if level.problem.domain is domain)

    def step(self, level: Level) -> float:
        return level.stride * self.tick


@dataclass(frozen=True)
class SampleRange:
    """`count` samples from `first` on, which have reached `tick`.

    After tick 0, `states` holds each level's block of nodes, shaped (sample, node).
    """

    first: int
    count: int
    tick: int = 0
    states: tuple[np.ndarray, ...] = ()

    def part(self, start: int, stop: int) -> "SampleRange":
        """Return the samples from `start` up to `stop`, counted within this range."""
        states = tuple(state[start:stop] for state in self.states)
        return SampleRange(self.first + start, stop - start, self.tick, states)


def share_of(ranges: list[SampleRange], group: int, groups: int) -> Iterator[SampleRange]:
    """Return a group's even share of the samples in `ranges`."""
    bounds = split_evenly(sum(sample_range.count for sample_range in ranges), groups)
    passed = 0
    for sample_range in ranges:
        start = max(bounds[group] - passed, 0)
        stop = min(bounds[group + 1] - passed, sample_range.count)
        if start < stop:
            yield sample_range.part(start, stop)
        passed += sample_range.count
