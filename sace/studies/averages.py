"""Time averages, with errors that respect autocorrelation."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

_ENOUGH_SAMPLES = 16


def trapezoid_weights(times: np.ndarray, burn_in: float) -> np.ndarray:
    """Weights that average the records from `burn_in` on."""
    late = np.flatnonzero(times >= burn_in * (1 - 1e-12))
    gaps = np.diff(times[late], prepend=times[late[0]], append=times[-1])
    weights = np.zeros(len(times))
    weights[late] = gaps[:-1] + gaps[1:] if len(late) > 1 else 1
    return weights / weights.sum()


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
    note: Callable[[str], None],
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
                note(
                    "a time average spans fewer than 30 correlation times, so its error bar may "
                    f"be too small; run longer, or take {_ENOUGH_SAMPLES} samples or more"
                )
        yield label | {"mean": averages.mean(), "stderr": stderr, "method": method}
