"""Time averages, with errors that respect autocorrelation."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from sace.studies.setting import Clock

_ENOUGH_SAMPLES = 16
_EXTRA_LOOKS = 16


@dataclass(frozen=True)
class Looks:
    """The `ticks` at which observables are measured, with their `weights` in the time average.

    Those that `is_record` marks also go into the tables.
    """

    ticks: list[int]
    is_record: np.ndarray
    weights: np.ndarray


def looks_from(clock: Clock, records: list[int], burn_in: float, between_records: bool) -> Looks:
    """The average starts at the first step from `burn_in` on, or else at the first record."""
    first = math.ceil(burn_in / clock.step * (1 - 1e-12))
    ticks = set(records)
    if between_records:
        gap = min(tick for tick in records if tick >= first) - first
        ticks.update(range(first, first + gap, max(math.ceil(gap / _EXTRA_LOOKS), 1)))
    ordered = sorted(ticks)
    weights = trapezoid_weights(np.array(list(map(clock.time, ordered))), burn_in)
    return Looks(ordered, np.isin(ordered, records), weights)


def trapezoid_weights(times: np.ndarray, burn_in: float) -> np.ndarray:
    """Weights that average the records from `burn_in` on."""
    late = np.flatnonzero(times >= burn_in * (1 - 1e-12))
    gaps = np.diff(times[late], prepend=times[late[0]], append=times[-1])
    weights = np.zeros(len(times))
    weights[late] = gaps[:-1] + gaps[1:] if len(late) > 1 else 1
    return weights / weights.sum()


def trapezoid_error(times: np.ndarray, means: np.ndarray, start: float) -> float:
    """About how far too few records put the average from `start` on, by a smoother curve's."""
    late = times >= start
    if late.sum() < 2 or len(times) < 3 or not np.isfinite(means).all():
        return 0.0
    from scipy.interpolate import PchipInterpolator  # slow to import

    smooth = PchipInterpolator(times, means).integrate(times[late][0], times[-1])
    return abs(smooth - np.trapezoid(means[late], times[late])) / (times[-1] - start)


def autocorrelation_time(series: np.ndarray) -> float:
    """How many records are worth one independent one, by Geyer's initial monotone sequence."""
    n = len(series)
    spectrum = np.abs(np.fft.rfft(series - series.mean(), 2 * n)) ** 2
    covariance = np.fft.irfft(spectrum)[: n - n % 2]
    if not covariance[0] > 0:
        return 1.0
    pairs = np.minimum.accumulate(covariance[::2] + covariance[1::2])
    return max(2 * pairs[pairs > 0].sum() / covariance[0] - 1, 1.0)


def time_averages(
    labels: list[dict[str, str]],
    means: np.ndarray,
    own: np.ndarray,
    warn: Callable[[str], None],
) -> Iterator[dict[str, Any]]:
    """Table rows from the late `means` (record, label) and each sample's `own` average.

    Samples are independent, so the scatter of their averages holds all the autocorrelation. Too
    few of them give a poor scatter, and the series of their mean is examined instead.
    """
    for label, series, averages in zip(labels, means.T, own.T, strict=True):
        if len(averages) >= _ENOUGH_SAMPLES or (len(series) < 8 and len(averages) > 1):
            stderr, method = averages.std(ddof=1) / np.sqrt(len(averages)), "samples"
        elif len(series) < 8:
            stderr, method = np.nan, "none"
        else:
            length = autocorrelation_time(series)
            stderr, method = series.std(ddof=1) * np.sqrt(length / len(series)), "autocorrelation"
            if len(series) < 30 * length:
                warn(
                    "a time average spans fewer than 30 correlation times, so its error bar may "
                    f"be too small; run longer, or take {_ENOUGH_SAMPLES} samples or more"
                )
        yield label | {"mean": averages.mean(), "stderr": stderr, "method": method}
