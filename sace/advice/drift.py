"""What the formulas of an equation say about its solutions, before any is computed."""

import math
from typing import NamedTuple

import numpy as np

from sace.model.equation import Equation

_SIZES = np.geomspace(1e-6, 1e8, 5601)
_STATES = np.r_[-_SIZES[::-1], _SIZES]


def wells(equation: Equation) -> np.ndarray:
    """Return the stable zeros of the drift, in ascending order."""
    values = equation.drift(u=_STATES)
    is_signed = values != 0
    states, values = _STATES[is_signed], values[is_signed]
    falls = np.flatnonzero((values[:-1] > 0) & (values[1:] < 0))
    return (states[falls] + states[falls + 1]) / 2


def settling_size(equation: Equation, eigenvalue: float) -> float:
    """Return the |u| up to which the drift can lift a small u against diffusion; 0 if it cannot."""
    size = 0.0
    for u in (_SIZES, -_SIZES):
        rates = equation.drift(u=u) / u
        lifts = np.flatnonzero(rates > eigenvalue)
        if not len(lifts):
            continue
        stops = np.flatnonzero(rates[lifts[0] :] <= eigenvalue)
        if len(stops):
            size = max(size, _SIZES[lifts[0] + stops[0]])
    return float(size)


@np.errstate(all="ignore")
def blow_up(equation: Equation) -> str | None:
    """Return a warning if the drift pushes large values of u outwards faster than linearly."""
    sides = []
    for sign, side in ((1, "positive"), (-1, "negative")):
        u = sign * np.array([3e1, 7e2, 1e8, 1e16])
        rates = equation.drift(u=u) / u
        rates = rates[~np.isnan(rates)]  # terms of both signs may overflow
        if len(rates) < 2:
            continue
        near, far = rates[-2:]
        if far == math.inf or far > 2.2 * abs(near):
            sides.append(side)
    if not sides:
        return None
    return (
        f"the drift is not dissipative: from large {' or '.join(sides)} u the true solution can "
        "blow up in finite time"
    )


class Gap(NamedTuple):
    """Values of u at which a formula is undefined."""

    key: str
    """The formula's key, either "drift" or "diffusion"."""
    message: str


def undefined(equation: Equation, within: float = 1e3) -> Gap | None:
    """Return the gap in the first formula that has one for |u| ≤ `within`."""
    for key, formula in (("diffusion", equation.diffusion), ("drift", equation.drift)):
        places = []
        for sign, side in ((-1, "<"), (1, ">")):
            u = sign * _SIZES[within >= _SIZES]
            values = formula(u=u)
            if not np.isnan(values).any():
                continue
            first = np.isnan(values).argmax()
            if np.all(np.abs(values[:first]) < 1e200):  # else it has overflowed
                last_defined = u[first - 1] if first else 0
                places.append(f"u {side} {last_defined:.2g}")
        if places:
            return Gap(
                key,
                f"equation.{key} is undefined for {' and for '.join(places)}, and none of sace's "
                "schemes keeps u away from those values. Give it a value for every u, as in "
                "sqrt(max(u, 0))",
            )
    return None
