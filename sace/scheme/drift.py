"""What the formulas of an equation say about its solutions, before any is computed."""

import math

import numpy as np

from sace.model.equation import Equation

_SIZES = np.geomspace(1e-6, 1e8, 5601)
_STATES = np.r_[-_SIZES[::-1], _SIZES]


def wells(equation: Equation) -> np.ndarray:
    """The stable zeros of the drift, in ascending order."""
    values = equation.drift(u=_STATES)
    states, values = _STATES[values != 0], values[values != 0]
    falls = np.flatnonzero((values[:-1] > 0) & (values[1:] < 0))
    return (states[falls] + states[falls + 1]) / 2


def settling_size(equation: Equation, eigenvalue: float) -> float:
    """The |u| up to which the drift can lift a small state against diffusion; 0 if it cannot."""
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
    """A sentence, if the drift pushes large states outwards faster than linearly."""
    sides = []
    for sign, side in ((1, "positive"), (-1, "negative")):
        u = sign * np.array([3e1, 7e2, 1e8, 1e16])
        rates = equation.drift(u=u) / u
        last = rates[~np.isnan(rates)][-2:]  # terms of both signs may overflow
        if len(last) == 2 and last[1] > 0 and (math.isinf(last[1]) or last[1] > 2.2 * abs(last[0])):
            sides.append(side)
    if not sides:
        return None
    return (
        f"the drift is not dissipative: from large {' or '.join(sides)} u the true solution can "
        "blow up in finite time"
    )


def undefined(equation: Equation, within: float = 1e3) -> tuple[str, str] | None:
    """The key of a formula that has no value for some |u| ≤ `within`, and a sentence about it."""
    for key, formula in (("diffusion", equation.diffusion), ("drift", equation.drift)):
        places = []
        for sign, side in ((-1, "<"), (1, ">")):
            u = sign * _SIZES[within >= _SIZES]
            values = formula(u=u)
            gaps = np.flatnonzero(np.isnan(values))
            if len(gaps) and np.all(np.abs(values[: gaps[0]]) < 1e200):  # else it has overflowed
                places.append(f"u {side} {u[gaps[0] - 1] if gaps[0] else 0:.2g}")
        if places:
            return key, (
                f"equation.{key} is undefined for {' and for '.join(places)}, and no scheme here "
                "keeps u away from there. Give it a value for every u, as in sqrt(max(u, 0))"
            )
    return None
