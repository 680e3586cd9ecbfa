"""Check an observable's thresholds after every step. NumPy would cost more than a step."""

import ctypes
import enum
from collections.abc import Callable, Sequence

import numpy as np

from sace.kernels.codegen import c_function, with_given
from sace.kernels.native import bind, defines, library
from sace.model.expression import Expr, T

IDLE = -1
"""The `last` tick of a lane that carries no path."""
BRIDGE = ("above", "below", "above_first", "early", "change", "squares", "weight")
"""What is known of the path in continuous time, if Brownian bridges join the observable's values.

The first two are the chances that it has passed each threshold, and the third the chance that it
has passed the upper one first. `early` is the expected number of steps since it first passed one.
The others give the variance of a step: the last change, and two sums that fade with time.
"""
LANE = np.dtype(
    [
        *((name, "<i8") for name in ("last", "outcome", "peak_tick")),
        *((name, "<f8") for name in ("peak", "value", *BRIDGE)),
    ]
)


class Outcome(enum.IntEnum):
    GOES_ON = 0
    ABOVE = 1
    BELOW = 2
    END = 3
    RAN_AWAY = 4
    UNDEFINED = 5


class Bounds(ctypes.Structure):
    """Paths end outside `low` to `high`, which may differ from the study's `below` and `above`.

    The others are the `limit` on |u|, and the length of a `tick`.
    """

    _fields_ = tuple(
        (name, ctypes.c_double) for name in ("low", "high", "below", "above", "limit", "tick")
    )


def bind_threshold_check(
    formula: Expr,
    terms: Sequence[Expr],
    bounds: Bounds,
    readings: np.ndarray,
    sizes: np.ndarray,
    places: np.ndarray,
    lanes: np.ndarray,
) -> Callable[[], int]:
    """Bind a call that advances the `places` by a step, fills the `lanes` and counts ended paths.

    `readings` has a row for each of the `terms` of the `formula`, and one to spare.
    """
    function = c_function(with_given(formula, [*terms, T]), ["given"], "COUNT")
    kernel = library(
        "measure/thresholds.c", len(lanes), defines(TERMS=len(terms)) + function.source
    )
    return bind(kernel.check, bounds, function.numbers, readings, sizes, places, lanes)
