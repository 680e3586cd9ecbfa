"""Fitted orders of convergence and rates of decay, with errors from jackknife replicates."""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtri, stdtrit

from sace.statistics.averages import NORMAL_FACTOR
from sace.statistics.tallies import jackknife


class Measured(NamedTuple):
    """A value with its standard error."""

    value: float
    stderr: float


class Rate(NamedTuple):
    """A fitted order with its sampling error, and a 95% interval that also covers the misfit."""

    value: float
    stderr: float
    low: float
    high: float


@np.errstate(all="ignore")
def fit_rate(sizes: np.ndarray, errors: np.ndarray) -> Rate:
    """Fit the slope of log error on log size. `errors` is shaped (level, jackknife replicate).

    The levels share their paths, so their sampling errors are correlated, which SciPy's regression
    cannot know: the jackknife refits the whole line.
    """
    x = np.log(sizes) - np.log(sizes).mean()
    y = np.log(errors) - np.log(errors).mean(axis=0)
    rate, stderr = map(float, jackknife(x @ y / (x @ x)))
    spread = stdtrit(errors.shape[1] - 2, 0.975) * stderr
    if (freedom := len(x) - 2) > 0:
        misfit = np.sqrt(np.sum((y[:, 0] - rate * x) ** 2) / freedom / (x @ x))
        spread = np.hypot(np.nan_to_num(spread), stdtrit(freedom, 0.975) * misfit)
    return Rate(rate, stderr, rate - spread, rate + spread)


@np.errstate(all="ignore")
def fit_decay(times: np.ndarray, mean_squares: np.ndarray) -> Measured:
    """Fit r to an RMS like exp(−r t). `mean_squares` is shaped (time, jackknife replicate)."""
    t = times - times.mean()
    rate, stderr = jackknife(-t @ np.log(mean_squares) / (2 * t @ t))
    return Measured(float(rate), float(stderr))


def fit_line(x: np.ndarray, y: np.ndarray, stderr: np.ndarray) -> tuple[Rate, float]:
    """Fit a slope and an intercept to independent points, weighted by their `stderr`.

    Where the points scatter about the line by more than their errors, the interval follows that.
    """
    if len(x) < 2:
        return Rate(*[np.nan] * 4), np.nan
    is_random = bool((stderr > 0).all())
    weights = 1 / stderr if is_random else np.ones(len(x))
    (slope, intercept), covariance = np.polyfit(x, y, 1, w=weights, cov="unscaled")
    unit = float(np.sqrt(covariance[0, 0]))
    reach, freedom = NORMAL_FACTOR * unit if is_random else np.nan, len(x) - 2
    misfit = np.sum((weights * (y - slope * x - intercept)) ** 2)
    if freedom and (not is_random or misfit > chdtri(freedom, 0.05)):
        reach = stdtrit(freedom, 0.975) * unit * np.sqrt(misfit / freedom)
    bounds = float(slope - reach), float(slope + reach)
    return Rate(float(slope), unit if is_random else np.nan, *bounds), float(intercept)
