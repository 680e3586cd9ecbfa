"""The arguments that all studies share, checked, and the times at which they take records."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from sace.model import inputs
from sace.model.initial import Initial, State, read_states
from sace.model.inputs import Number
from sace.runtime.errors import InputError
from sace.scheme.problem import Problem

_DEFAULT_RECORDS = 256


@dataclass(frozen=True)
class Clock:
    """`steps` steps of length `step`."""

    step: float
    steps: int

    @classmethod
    def read(cls, step: Number, end: Number, key: str = "time.step") -> "Clock":
        length = inputs.positive(key, step)
        return cls(length, inputs.multiple("time.end", inputs.positive("time.end", end), length))

    @property
    def end(self) -> float:
        return self.time(self.steps)

    def time(self, tick: int) -> float:
        """Rounded to 15 digits, so that 3 steps of 0.1 are 0.3."""
        return float(f"{tick * self.step:.15g}")

    def stride(self, key: str, every: Number | None, least: int = 1) -> int:
        """The steps between records, a multiple of `least`. By default there are 256 at most."""
        if every is None:
            return least << max(math.ceil(math.log2(self.steps / least / _DEFAULT_RECORDS)), 0)
        return least * inputs.multiple(key, inputs.positive(key, every), least * self.step)

    def ticks(self, stride: int) -> list[int]:
        return [*range(0, self.steps, stride), self.steps]

    def burn_in(self, value: Number) -> float:
        time = inputs.number("time.burn_in", value, minimum=0)
        if time >= self.end:
            raise InputError("time.burn_in", f"must lie before the end, {self.end:g}")
        return time


def read_problem(problem: Problem, initial: Initial | Mapping[str, Initial]) -> list[State]:
    if not isinstance(problem, Problem):
        raise InputError("problem", f"expected a sace.Problem, not {type(problem).__name__}")
    return read_states(initial, problem.domain.dim)


def read_samples(samples: int) -> int:
    return inputs.integer("monte_carlo.samples", samples, 1)


def read_seed(seed: int) -> int:
    return inputs.integer("monte_carlo.seed", seed, 0, 2**64 - 1)


def describe(problem: Problem, states: list[State], **tables: dict[str, Any]) -> dict[str, Any]:
    """The resolved problem, in the layout of a problem file."""
    return problem.describe() | {"initial": {state.name: str(state) for state in states}} | tables
