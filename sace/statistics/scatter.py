"""When the scatter of some samples does not give the error of their mean."""

import math

import numpy as np


def unseen_share(samples: int) -> float:
    """With 95% confidence, the most probability that an event has which no sample has shown."""
    return min(3 / samples, 1.0)


def dominating(values: np.ndarray) -> float | None:
    """In effect how many of the `values` carry their mean, if those are too few to trust it.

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
