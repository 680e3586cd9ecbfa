"""The selection and the error of adaptive multilevel splitting.

It is the generalised form of Bréhier, Gazeau, Goudenège, Lelièvre and Rousset (2016), which is
unbiased for any number of replicas.

Let c be the chance that two successful replicas, drawn with replacement, descend from the same
first one. Pairs of different descent estimate p² without bias, so the logarithm of the estimate has
the variance −log(1 − c). That is corrected for a finite number of replicas and for what cloning
alone adds to c, and is never taken below the best possible. The 95% interval is log-normal, with
Student's t for 1 / c ancestors.
"""

import math
from typing import NamedTuple

import numpy as np

from sace.statistics.averages import student_factor
from sace.statistics.rates import Measured


class Selection(NamedTuple):
    level: float
    killed: np.ndarray
    parents: np.ndarray
    """The parent of each killed replica. The array is empty if no replica survives."""


def select(scores: np.ndarray, least: int, rng: np.random.Generator) -> Selection:
    """Kill the `least` lowest, and all that tie with them. Survivors are cloned evenly."""
    level = np.partition(scores, least - 1)[least - 1]
    killed, survivors = np.flatnonzero(scores <= level), np.flatnonzero(scores > level)
    # Raw numbers, since NumPy keeps only those the same from release to release.
    shuffled = survivors[np.argsort(rng.bit_generator.random_raw(len(survivors)))]
    return Selection(float(level), killed, np.resize(shuffled, len(killed) if len(shuffled) else 0))


class Probability(NamedTuple):
    value: float
    stderr: float
    low: float
    high: float
    """The upper end of a 95% interval, which is lopsided as the estimate is near log-normal."""
    ancestors: float
    """The effective number of first replicas from which the successful ones descend."""


def weights(replicas: int, killed: np.ndarray) -> np.ndarray:
    """The estimated probability of getting beyond each round's level."""
    return np.cumprod(1 - killed / replicas)


def probability(replicas: int, killed: np.ndarray, ancestors: np.ndarray) -> Probability:
    """Estimate the probability from the `killed` of each round and the successes' `ancestors`."""
    n, successes = replicas, len(ancestors)
    if not successes:
        return Probability(0.0, math.nan, math.nan, math.nan, 0.0)
    value = float(np.prod(1 - killed / n)) * successes / n
    concentration = float(np.square(np.bincount(ancestors) / successes).sum())

    # Pairs of replicas with different ancestors estimate p², but for what cloning takes from them.
    left = n - killed
    extra = killed % left / left
    loss = extra * (1 - extra) / np.maximum(left - 1, 1) * (left / n) ** 2
    squared = (1 - concentration) * n / (n - 1) / np.prod(1 - loss)
    by_ancestors = -math.log(max(squared, 0.5))  # where it says 100%, it can say no more
    # No reaction coordinate can do better than this.
    ideal = np.log1p(killed / (left * n)).sum() + math.log1p((n - successes) / (successes * n))

    variance = max(by_ancestors, float(ideal))  # of the logarithm
    reach = student_factor(round(1 / concentration) + 1) * math.sqrt(variance)
    low, high = (value * math.exp(variance / 2 + side * reach) for side in (-1, 1))
    stderr = value * math.sqrt(math.expm1(variance))
    return Probability(value, stderr, low, min(high, 1.0), 1 / concentration)


def mean_over_families(values: np.ndarray, ancestors: np.ndarray) -> Measured:
    """Return the mean, with an error over families: replicas of one ancestor are correlated."""
    if not len(values):
        return Measured(math.nan, math.nan)
    _, family = np.unique(ancestors, return_inverse=True)
    sums, sizes = np.bincount(family, values), np.bincount(family)
    if len(sizes) == 1:
        return Measured(float(values.mean()), math.nan)
    without = (sums.sum() - sums) / (len(values) - sizes)
    return Measured(float(values.mean()), float(without.std() * math.sqrt(len(sizes) - 1)))
