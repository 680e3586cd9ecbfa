"""Fitted orders of convergence and rates of decay, with errors from jackknife replicates."""

from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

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
    """The least-squares slope of log error on log size; `errors` is (level, jackknife replicate).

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
    """The r of an RMS like exp(−r t); `mean_squares` is (time, jackknife replicate)."""
    t = times - times.mean()
    rate, stderr = jackknife(-t @ np.log(mean_squares) / (2 * t @ t))
    return Measured(float(rate), float(stderr))
