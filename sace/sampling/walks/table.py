"""A set of walks: where each begins, what ends it, and how far it has come."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from sace.kernels.measure.thresholds import LANE, Outcome

ROW = np.dtype([("stream", "<i8"), ("sample", "<i8"), ("tick", "<i8"), *LANE.descr])
"""A walk takes the noise of its `stream` and `sample`, from its `tick` to the `last` at most. The
observable has its `value` now, and had its highest, the `peak`, at `peak_tick`. The other fields
are those of `BRIDGE`."""


@dataclass
class Walks:
    """Paths of a plan's `level`, which end below `low` or above `high`.

    `start` gives a walk's first state, as this rank's block. By default it is the initial
    condition of the walk's sample.
    """

    level: int
    rows: np.ndarray
    low: float
    high: float
    start: Callable[[int], np.ndarray] | None = None
    keeps_states: bool = False
    states: dict[int, np.ndarray] = field(default_factory=dict)
    """The states of the walks that pause, and with `keeps_states` of those that have ended."""

    def __post_init__(self) -> None:
        rows = self.rows
        ended = [rows["value"] > self.high, rows["value"] < self.low, rows["tick"] >= rows["last"]]
        rows["outcome"] = np.select(ended, [Outcome.ABOVE, Outcome.BELOW, Outcome.END])

    @property
    def pending(self) -> np.ndarray:
        return np.flatnonzero(self.rows["outcome"] == Outcome.GOES_ON)


def rows_of(
    *,
    stream: np.typing.ArrayLike,
    sample: np.ndarray,
    last: np.typing.ArrayLike,
    tick: np.typing.ArrayLike = 0,
    value: np.typing.ArrayLike = np.nan,
) -> np.ndarray:
    """Return a row for each `sample`. Without a `value` to begin with, no peak is kept."""
    rows = np.zeros(len(sample), ROW)
    rows["stream"], rows["sample"], rows["last"] = stream, sample, last
    rows["tick"] = rows["peak_tick"] = tick
    rows["value"] = rows["peak"] = value
    return rows
