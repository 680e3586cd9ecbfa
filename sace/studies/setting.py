"""The arguments that all studies share, checked, and the times at which they take records."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from sace.model import inputs
from sace.model.equation import Equation
from sace.model.initial import Initial, read_states
from sace.model.inputs import Number
from sace.runtime.errors import InputError
from sace.sampling.ensemble import Level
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


@dataclass(frozen=True)
class Case:
    """An initial state with its own equation, or its own reference step in `converge_in_time`.

    Cases share the Wiener path, so one study of several costs less than several studies.
    """

    initial: Initial
    equation: Equation | None = None
    reference_step: Number | None = None


type Cases = Initial | Case | Mapping[str, Initial | Case]


def _as_cases(initial: Cases) -> dict[str, Case]:
    given = initial if isinstance(initial, Mapping) else {"u": initial}
    return {name: case if isinstance(case, Case) else Case(case) for name, case in given.items()}


def reference_steps(initial: Cases) -> dict[str, Number]:
    steps = {name: case.reference_step for name, case in _as_cases(initial).items()}
    return {name: step for name, step in steps.items() if step is not None}


def read_cases(problem: Problem, initial: Cases, own_steps: bool = False) -> list[Level]:
    """A level for each case. Those with the same equation share one problem."""
    if not isinstance(problem, Problem):
        raise InputError("problem", f"expected a sace.Problem, not {type(problem).__name__}")
    for name in () if own_steps else reference_steps(initial):
        raise InputError(f"initial.{name}", "only a study in time has a reference step")
    cases, variants = _as_cases(initial), {str(problem.equation.describe()): problem}
    states = read_states({name: case.initial for name, case in cases.items()}, problem.domain.dim)
    levels = []
    for state, case in zip(states, cases.values(), strict=True):
        own = replace(problem, equation=case.equation) if case.equation else problem
        levels.append(Level(variants.setdefault(str(own.equation.describe()), own), state))
    return levels


def read_samples(samples: int) -> int:
    return inputs.integer("monte_carlo.samples", samples, 1)


def read_seed(seed: int) -> int:
    return inputs.integer("monte_carlo.seed", seed, 0, 2**64 - 1)


def describe(problem: Problem, cases: list[Level], **tables: dict[str, Any]) -> dict[str, Any]:
    """The resolved problem, in the layout of a problem file."""
    initial = {"initial": {case.state.name: str(case.state) for case in cases}}
    own = {c.state.name: c.problem.equation.describe() for c in cases if c.problem is not problem}
    return problem.describe() | initial | ({"cases": own} if own else {}) | tables
