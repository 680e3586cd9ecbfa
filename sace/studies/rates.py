"""Fitted orders of convergence, with intervals for both the sampling error and the misfit."""

import numpy as np
from scipy.special import stdtrit

from sace.sampling.tallies import jackknife
from sace.studies.notes import Notes


@np.errstate(all="ignore")
def fit_rate(sizes: np.ndarray, errors: np.ndarray) -> dict[str, float]:
    """The least-squares slope of log error on log size; `errors` is (level, jackknife replicate).

    The levels share their paths, so their sampling errors are correlated: the jackknife refits
    the whole line. `low` and `high` bound a 95% interval that adds the scatter about the line.
    """
    x = np.log(sizes) - np.log(sizes).mean()
    y = np.log(errors) - np.log(errors).mean(axis=0)
    rate, stderr = map(float, jackknife(x @ y / (x @ x)))
    spread = stdtrit(errors.shape[1] - 2, 0.975) * stderr
    if (freedom := len(x) - 2) > 0:
        misfit = np.sqrt(np.sum((y[:, 0] - rate * x) ** 2) / freedom / (x @ x))
        spread = np.hypot(np.nan_to_num(spread), stdtrit(freedom, 0.975) * misfit)
    return {"rate": rate, "stderr": stderr, "low": rate - spread, "high": rate + spread}


def review_rate(
    what: str,
    fit: dict[str, float],
    sizes: np.ndarray,
    reference: float,
    notes: Notes,
) -> None:
    """Warn where a strong rate should not be trusted."""
    if not np.isfinite(fit["rate"]):
        notes.note(f"{what}: an error is zero, so there is no rate")
    elif np.isnan(fit["stderr"]):
        notes.warn("one sample gives no sampling error; the intervals show the misfit alone")
    elif 2 * fit["stderr"] > max(0.1, 0.15 * abs(fit["rate"])):
        rate = f"{fit['rate']:.2f} ± {fit['stderr']:.2f}"
        notes.warn(f"{what}: sampling error swamps the rate, {rate}; take more samples")
    if len(sizes) == 2:
        notes.note(
            "two levels always lie on a line, so the intervals show the sampling error alone"
        )
    if (finest := sizes[-1]) < 3.99 * reference:
        notes.warn(
            f"the reference is only {finest / reference:.3g} times finer than the finest level, "
            "which hides part of that level's error and inflates the rates; make it 4 or more"
        )
