"""The error bars of a time, a probability or a rate, from its values in two runs.

Such numbers change by factors, so they are compared by their logarithms.
"""

import math
from typing import NamedTuple

import numpy as np

from sace.statistics.averages import student_factor, unseen_share
from sace.studies.simulation.bias.bars import SAFETY


class Quantity(NamedTuple):
    """One number that a run has found."""

    value: float
    stderr: float
    bar: float
    """The 95% error bar from sampling."""
    continuous: float
    """The value if crossings between the time steps are counted too."""
    by_sample: np.ndarray | None = None
    """Each sample's part in `continuous`, where the samples of two runs share their noise."""

    @property
    def crossing_bias(self) -> float:
        return math.log(self.value / self.continuous)

    @property
    def is_positive(self) -> bool:
        return self.value > 0 and self.continuous > 0


type Quantities = dict[tuple[str, str], Quantity]
"""The numbers of a run, by initial condition and quantity."""


class Shift(NamedTuple):
    """The logarithm of a factor, with its standard error and the half-width of its 95% interval."""

    value: float
    stderr: float
    spread: float

    @property
    def is_resolved(self) -> bool:
        return abs(self.value) >= self.spread


def shift(own: Quantity, other: Quantity) -> Shift:
    """Return the factor by which the `other` run's continuous value exceeds the run's `own`."""
    if own.by_sample is None or other.by_sample is None:
        both = (own, other)
        return Shift(
            math.log(other.continuous / own.continuous),
            math.hypot(*(each.stderr / each.value for each in both)),
            math.hypot(*(math.log1p(each.bar / each.value) for each in both)),
        )
    count = len(other.by_sample)
    changes = (other.by_sample - own.by_sample[:count]) / own.continuous
    factor = max(1 + changes.mean(), 1 / (1 + count))
    if own.bar == 0:  # nothing is random
        return Shift(math.log(factor), 0.0, 0.0)
    stderr = changes.std(ddof=1) / math.sqrt(count) / factor
    # Paths agree closely or not at all, and a few may differ though none was seen to.
    unseen = unseen_share(count) * own.by_sample.std() / own.continuous
    return Shift(math.log(factor), stderr, math.hypot(student_factor(count) * stderr, unseen))


def bias_columns(own: Quantity, bias: Shift, crossing: float, of_data: float) -> dict[str, float]:
    """Return the columns of error_bars.csv, given these parts of the logarithm of the bias.

    The parts may cancel, but the bar does not rely on that. `of_data` has no known sign.
    """
    parts = SAFETY * np.array([crossing, bias.value, of_data, -of_data])
    least, most = parts[parts < 0].sum() - bias.spread, parts[parts > 0].sum() + bias.spread
    value, total = own.value, crossing + bias.value
    with np.errstate(over="ignore"):
        changes = -value * np.expm1([-total, -least, -most])
    return {
        "bias": float(changes[0]),
        "stderr": value * bias.stderr,
        "bar": float(abs(changes[1:]).max()),
        "resolved": int(abs(total) >= bias.spread or abs(crossing) * value > own.bar),
    }
