"""Time averages, with errors that respect autocorrelation.

With 16 samples or more the error is the scatter of the samples' own averages. With fewer it comes
from the autocorrelation time of the mean series, unless the scatter is over twice that.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

NORMAL_FACTOR = 1.96
"""The standard errors in a 95% error bar, where there is no count of independent samples."""
ENOUGH_SAMPLES = 16
_ENOUGH_RECORDS = 8


class Average(NamedTuple):
    mean: float
    stderr: float
    method: str
    """Where the error comes from: "samples", "autocorrelation" or "none"."""
    is_short: bool = False
    """Whether the average spans so few correlation times that its error may be too small."""


def student_factor(samples: int) -> float:
    """Return the half-width of a 95% interval in standard errors, by Student's t."""
    return stdtrit(max(samples - 1, 1), 0.975)


def trapezoid_weights(times: np.ndarray, burn_in: float) -> np.ndarray:
    """Return the weights that average over the output times from `burn_in` on."""
    late = np.flatnonzero(times >= burn_in * (1 - 1e-12))
    gaps = np.diff(times[late], prepend=times[late[0]], append=times[-1])
    weights = np.zeros(len(times))
    weights[late] = gaps[:-1] + gaps[1:] if len(late) > 1 else 1
    return weights / weights.sum()


def even_trapezoid(ticks: np.ndarray, first: int, last: int) -> np.ndarray:
    """Return the relative weights of `ticks`, in a window that is sampled at even intervals."""
    is_inside = (ticks >= first) & (ticks <= last)
    return np.where((ticks == first) | (ticks == last), 0.5, is_inside)


def trapezoid_error(times: np.ndarray, means: np.ndarray, start: float) -> float:
    """Estimate the trapezoid rule's error in the average from `start` on, by a smoother curve."""
    late = times >= start
    if late.sum() < 2 or len(times) < 3 or not np.isfinite(means).all():
        return 0.0
    from scipy.interpolate import PchipInterpolator  # slow to import

    smooth = PchipInterpolator(times, means).integrate(times[late][0], times[-1])
    return abs(smooth - np.trapezoid(means[late], times[late])) / (times[-1] - start)


def autocorrelation_time(series: np.ndarray) -> float:
    """Return the autocorrelation time in output times, by Geyer's initial monotone sequence.

    ArviZ has it too, but takes longer to import than most runs take.
    """
    n = len(series)
    spectrum = np.abs(np.fft.rfft(series - series.mean(), 2 * n)) ** 2
    covariance = np.fft.irfft(spectrum)[: n - n % 2]
    if not covariance[0] > 0:
        return 1.0
    pairs = np.minimum.accumulate(covariance[::2] + covariance[1::2])
    return max(2 * pairs[pairs > 0].sum() / covariance[0] - 1, 1.0)


def time_average(series: np.ndarray, own: np.ndarray) -> Average:
    """Return the time average, from the `series` of means and each sample's `own` average.

    Samples are independent, so the scatter of their averages holds all the autocorrelation. Too
    few of them give a poor scatter, and the series of their mean is examined instead.
    """
    scatter = own.std(ddof=1) / np.sqrt(len(own)) if len(own) > 1 else np.nan
    if len(series) >= _ENOUGH_RECORDS and len(own) < ENOUGH_SAMPLES:
        length = autocorrelation_time(series)
        stderr = series.std(ddof=1) * np.sqrt(length / len(series))
        is_short = len(series) < 30 * length
        if scatter > 2 * stderr:  # the paths keep apart, as in different wells, and no series tells
            return Average(own.mean(), scatter, "samples", is_short=True)
        return Average(own.mean(), stderr, "autocorrelation", is_short)
    return Average(own.mean(), scatter, "samples" if len(own) > 1 else "none")


def unseen_share(samples: int) -> float:
    """Return the 95% upper bound on the probability of an event that no sample has shown."""
    return min(3 / samples, 1.0)


def dominating(values: np.ndarray) -> float | None:
    """Return the effective number of `values` that carry their mean, if too few to trust it.

    A heavy tail and a rare event both show in that way: nearly all samples lie close together,
    and a handful of others make up the variance.
    """
    if not np.isfinite(values).all():
        return None
    distances = abs(values - np.median(values))
    if distances.max() <= 1e-9 * abs(values).max():  # they agree but for rounding
        return None
    distances /= distances.max()
    of_mean, of_variance = (np.sum(d) ** 2 / np.sum(d**2) for d in (distances, distances**2))
    is_few = of_mean < min(len(values) / 10, 1.5 * math.sqrt(len(values))) and of_variance < 10
    return float(of_mean) if is_few else None
