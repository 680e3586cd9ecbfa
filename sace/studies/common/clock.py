"""The time steps of a study, and its output times."""

import math
from dataclasses import dataclass

import numpy as np

from sace.model import inputs
from sace.model.inputs import Number
from sace.runtime.errors import InputError

_DEFAULT_RECORDS = 256


@dataclass(frozen=True)
class Clock:
    """A time grid of `steps` time steps of length `step`."""

    step: float
    steps: int

    @classmethod
    def read(cls, step: Number, end: Number) -> "Clock":
        length = inputs.positive("time.step", step)
        return cls(length, inputs.multiple("time.end", inputs.positive("time.end", end), length))

    @property
    def end(self) -> float:
        return self.time(self.steps)

    def time(self, tick: int) -> float:
        """Return the time of `tick`, rounded to 15 digits so that 3 steps of 0.1 are 0.3."""
        return float(f"{tick * self.step:.15g}")

    def times(self, ticks: list[int]) -> np.ndarray:
        return np.array([self.time(tick) for tick in ticks])

    def stride(self, key: str, every: Number | None, least: int = 1) -> int:
        """Return the steps between outputs, a multiple of `least`; by default for 256 at most."""
        if every is None:
            doublings = math.ceil(math.log2(self.steps / least / _DEFAULT_RECORDS))
            return least * 2 ** max(doublings, 0)
        return least * inputs.multiple(key, inputs.positive(key, every), least * self.step)

    def ticks(self, stride: int) -> list[int]:
        return [*range(0, self.steps, stride), self.steps]

    def burn_in(self, value: Number) -> float:
        time = inputs.number("time.burn_in", value, minimum=0)
        if time >= self.end:
            raise InputError("time.burn_in", f"must lie before the end time, {self.end:g}")
        return time
