"""Solve w' = rate(w) for many initial values at once, each with steps of its own.

The rule is that of Dormand and Prince. SciPy's would give them all the steps of the stiffest, and
make each one's value depend on the others. kernels/flow.h does the same on vectors of paths.
"""

from collections.abc import Callable

import numpy as np

TOLERANCE = 1e-8
FLOOR = 1e-9
"""The share of its initial value below which a decaying w need not keep its digits."""
MOST_STEPS = 5000

TABLEAU = np.array([
    [0, 0, 0, 0, 0, 0, 0],
    [1 / 5, 0, 0, 0, 0, 0, 0],
    [3 / 40, 9 / 40, 0, 0, 0, 0, 0],
    [44 / 45, -56 / 15, 32 / 9, 0, 0, 0, 0],
    [19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729, 0, 0, 0],
    [9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656, 0, 0],
    [35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84, 0],
    [71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40],
])  # fmt: skip
"""Dormand and Prince's weights: a row for each of the seven slopes, and one for the error.

The last slope is taken at the result.
"""


def flow(rate: Callable[[np.ndarray], np.ndarray], start: np.ndarray, time: float) -> np.ndarray:
    """Return w at `time`, or NaN where it blows up before."""
    w = start + np.zeros_like(rate(start))
    floor, left = FLOOR * abs(w), np.full(w.shape, time)
    step = left
    for _ in range(MOST_STEPS):
        slopes = np.zeros((7, *w.shape))
        for i in range(7):
            end = w + step * np.tensordot(TABLEAU[i], slopes, 1)
            slopes[i] = rate(end)
        allowed = TOLERANCE * (np.maximum(abs(w), abs(end)) + floor) + 1e-300
        excess = abs(step * np.tensordot(TABLEAU[7], slopes, 1)) / allowed
        is_taken = (excess <= 1) & (left > 0)
        # Slopes of both signs so close together enclose a stable state, where w will stay.
        low, high = step * slopes.min(axis=0), step * slopes.max(axis=0)
        rests = is_taken & (low < 0) & (high > 0) & (high - low < 1000 * allowed)
        is_lost = ~np.isfinite(slopes[0]) & (left > 0)
        w = np.where(is_lost, np.nan, np.where(is_taken, end, w))
        left = np.where(rests | is_lost, 0, left - is_taken * step)
        if not left.any():
            return w
        change = np.nan_to_num(0.8 / np.sqrt(np.sqrt(excess)), nan=0.2)
        step = np.minimum(step * np.clip(change, 0.2, 4), left)
    return np.where(left > 0, np.nan, w)
