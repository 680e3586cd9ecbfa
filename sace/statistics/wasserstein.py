"""A lower bound on the Wasserstein-2 distance between two laws on L2, from a few moments of each.

Its square is at least the sum of those between orthogonal projections, and each of those is at
least the squared difference of the means plus that of the standard deviations.
"""

from typing import NamedTuple

import numpy as np


class Projections(NamedTuple):
    """Expectations under one law, each shaped (direction, jackknife replicate)."""

    rest: np.ndarray
    """The expected squared norm of what the directions miss, as one row."""
    means: np.ndarray
    squares: np.ndarray


def lower_bound(first: Projections, second: Projections) -> np.ndarray:
    return np.linalg.norm(_signature(first) - _signature(second), axis=0)


def _signature(law: Projections) -> np.ndarray:
    rest = np.sqrt(np.maximum(law.rest, 0))
    deviations = np.sqrt(np.maximum(law.squares - law.means**2, 0))
    return np.concatenate([rest, law.means, deviations])
