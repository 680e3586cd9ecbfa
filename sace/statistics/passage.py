"""Means and quantiles of times, of which some are censored: known only to exceed the end."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from sace.statistics.rates import Measured

_FEW = 0.01  # of the samples
_TAIL = 0.3  # of the samples, the latest


class Means(NamedTuple):
    mean: Measured
    """The mean, or NaN if the censored samples leave it open."""
    at_least: Measured
    """The mean of min(T, end)."""
    extrapolated: float
    """What the mean would be if the late times' exponential tail went on; NaN without any."""


def _mean(values: np.ndarray) -> Measured:
    spread = values.std(ddof=1) if len(values) > 1 else math.nan
    return Measured(float(values.mean()), float(spread / math.sqrt(len(values))))


def means(times: np.ndarray, is_censored: np.ndarray) -> Means:
    """Estimate the mean. A few censored times get the tail's mean, if that fits and adds little."""
    at_least, censored = _mean(times), int(is_censored.sum())
    if not censored:
        return Means(at_least, at_least, at_least.value)
    unknown = Measured(math.nan, math.nan)
    if censored == len(times):
        return Means(unknown, at_least, math.nan)
    begin, end = np.quantile(times[~is_censored], 1 - _TAIL, method="lower"), times.max()
    late = times >= begin
    scale = (times[late] - begin).sum() / np.count_nonzero(late & ~is_censored)
    completed = _mean(times + scale * is_censored)
    # Paths that are stuck for good would be far more than that tail leaves at the end.
    expected = late.sum() * math.exp(-(end - begin) / scale) if scale else 0
    fits = special.pdtrc(censored - 1, expected) > 0.001
    is_slight = censored <= _FEW * len(times) and completed.value < sum(at_least)
    return Means(completed if fits and is_slight else unknown, at_least, completed.value)


class Quantile(NamedTuple):
    """A quantile with its 95% interval. A value beyond the end time is NaN."""

    time: float
    low: float
    high: float


def quantile(times: np.ndarray, is_censored: np.ndarray, share: float) -> Quantile:
    """Return a quantile, with a distribution-free 95% interval between two of the `times`."""
    count = len(times)
    ordered = np.r_[0, np.sort(np.where(is_censored, np.nan, times)), np.nan]
    below = special.bdtr(np.arange(count + 1), count, share)  # that so many at most lie below it
    low, high = np.searchsorted(below, [0.025, 0.975])
    return Quantile(*ordered[[math.ceil(share * count), low, high + 1]].tolist())


def share_with_error(hits: np.typing.ArrayLike, count: int) -> tuple[np.ndarray, np.ndarray]:
    share = np.divide(hits, count)
    return share, np.sqrt(share * (1 - share) / (count - 1 or math.nan))
