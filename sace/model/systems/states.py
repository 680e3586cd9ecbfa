"""The states that a system is likely to visit, at which its coefficients are frozen.

They lie between the extremes of the initial conditions, and between those and the nearest wells.
"""

from collections.abc import Mapping

import numpy as np

from sace.model.domain import Domain
from sace.model.expression import COORDINATES, ZERO, Expr, T, slope, symbol
from sace.model.systems.balance import Balance
from sace.model.systems.linearised import States

type Values = dict[str, np.ndarray]
"""The values of the fields and the coordinates by name, with an entry for each point."""

_ON_A_LINE = np.linspace(0, 1, 7)
_GOLDEN_ANGLE = 2.399963


def telling(values: Values, fields: tuple[str, ...], share: float = 0.0) -> Values:
    """Return the lines between each field's extremes, without that `share` at either end."""
    count = len(values[fields[0]])
    ends = [int(share * count), count - 1 - int(share * count)]
    pairs = np.array([np.argsort(values[name], kind="stable")[ends] for name in fields])
    spread = np.linspace(0, count - 1, 5).astype(int)  # for coefficients that vary in space
    found = {}
    for name, own in values.items():
        low, high = own[pairs.T[..., None]]
        if name in COORDINATES:  # a line between two points might leave the domain
            line = np.where(_ON_A_LINE < 0.5, low, high)
        else:
            line = low + _ON_A_LINE * (high - low)
        found[name] = np.r_[line.ravel(), own[spread]]
    return found


def joined(parts: list[Values]) -> Values:
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def as_states(values: Values, balances: Mapping[str, Balance], domain: Domain) -> States:
    """Add all that formulas need: gentle gradients in various directions, t = 0 and the integrals.

    An algebraic field without values gets those of its source, as if the state were uniform.
    """
    count = len(next(iter(values.values())))
    states = {symbol(name): own for name, own in values.items()} | {T: np.zeros(count)}
    angles = _GOLDEN_ANGLE * np.arange(count)
    directions = np.array([np.cos(angles), np.sin(angles), np.cos(1.7 * angles)])[: domain.dim]
    directions /= np.linalg.norm(directions, axis=0)
    missing = [name for name in balances if name not in values]
    for name in balances:
        own = states.setdefault(symbol(name), np.zeros(count))
        steepness = np.pi * (np.ptp(own) or 1e-6 * abs(own).max()) / domain.size.max()
        states |= {slope(name, axis): steepness * along for axis, along in enumerate(directions)}
    formulas = [formula for balance in balances.values() for formula in balance.formulas]
    for term in dict.fromkeys(term for formula in formulas for term in formula.functionals()):
        mean = _finite(term.args[0].evaluate(states)).mean()
        states[term] = np.full(count, domain.measure * mean)
    for name in missing * 2:  # twice, since one may depend on another
        source = balances[name].source.replaced({symbol(name): ZERO})
        states[symbol(name)] = _finite(source.evaluate(states)) + np.zeros(count)
    return states


def _finite(values: np.ndarray) -> np.ndarray:
    return np.nan_to_num(values, posinf=0, neginf=0)


def with_wells(
    values: Values, evolving: tuple[str, ...], balances: Mapping[str, Balance], domain: Domain
) -> Values:
    """Add the lines from each field's extremes to the nearest stable state beyond them.

    That is a zero of the field's own source, or of a nonlinear chemical potential.
    """
    states, parts = as_states(values, balances, domain), [values]
    for name in evolving:
        own, restoring = values[name], [-balances[name].source]
        for other, balance in balances.items():
            if other not in evolving and balance.linear_part([name], [])[1].source.holds(name):
                restoring.append(balance.source.replaced({symbol(other): ZERO}))
        for side, at in ((-1, own.argmin()), (1, own.argmax())):
            here = {key: entries[at] for key, entries in states.items()}
            wells = [_well(formula, here, symbol(name), side) for formula in restoring]
            for well in (well for well in wells if well is not None):
                line = {key: np.full(len(_ON_A_LINE), its[at]) for key, its in values.items()}
                parts.append(line | {name: own[at] + _ON_A_LINE * (well - own[at])})
    return joined(parts)


def _well(formula: Expr, state: Mapping[Expr, float], field: Expr, side: int) -> float | None:
    """Return the nearest value of the `field` on that `side` at which `formula` rises through 0."""
    start = state[field]
    candidates = start + side * max(abs(start), 1) * np.r_[0, np.geomspace(1e-6, 100, 400)]
    for _ in range(3):
        outwards = side * formula.evaluate({**state, field: candidates}) + 0 * candidates
        (crossings,) = np.nonzero((outwards[:-1] < 0) & (outwards[1:] >= 0))
        if not len(crossings):
            return None
        candidates = np.linspace(candidates[crossings[0]], candidates[crossings[0] + 1], 100)
    return float(candidates[0])
