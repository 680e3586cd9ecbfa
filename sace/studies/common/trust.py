"""Say when a sampling error cannot be trusted: a few samples dominate, or none saw an event."""

import math

import numpy as np

from sace.model.bounds import Bounds, bounds
from sace.model.domain import Domain
from sace.model.expression import INTEGRALS, PHASES, Expr, T
from sace.runtime.notes import Cause, Notes
from sace.statistics.averages import dominating, unseen_share

_JUMPS, _CLAMPS = ("if_less", "sign"), ("min", "max")
_OF_PHASES = (*PHASES, "kinks")


def _switches(formula: Expr, operations: tuple[str, ...]) -> bool:
    return any(
        node.op in operations and not all(arg.is_given for arg in node.args[:2])
        for node in formula.walk()
    )


def event_size(formula: Expr, domain: Domain, end: float) -> float | None:
    """Return by how much an event can change an observable, or NaN if that has no bound.

    It is None for an observable that follows u smoothly. If all samples agree on such a one, it is
    conserved or given.
    """
    terms = formula.functionals()
    if not (_switches(formula, _JUMPS + _CLAMPS) or any(term.op in _OF_PHASES for term in terms)):
        return None
    known: dict[Expr, Bounds] = {T: (np.array(0.0), np.array(end))}
    for term in terms:
        if term.op in INTEGRALS:
            low, high = bounds(term.args[0], known)
            known[term] = domain.measure * low, domain.measure * high
        elif term.op == "volume":
            known[term] = np.array(0.0), np.array(domain.measure)
    low, high = bounds(formula, known)
    if math.isfinite(high - low):
        return float(high - low)
    return 1.0 if formula.op in ("particles", "kinks") else math.nan


def all_agree(values: np.ndarray) -> bool:
    """Return whether there are several `values`, and all are equal but for rounding."""
    return len(values) > 1 and bool(np.ptp(values) <= 1e-13 * abs(values).max())


def warn_if_dominated(notes: Notes, what: str, values: np.ndarray) -> bool:
    """Warn if a few `values` dominate their mean, which `what` names. Return whether they do."""
    if count := dominating(values):
        notes.warn(
            f"{what} rests on about {count:.0f} of the {len(values)} samples, as under a heavy "
            "tail or for a rare event. It can be far off, and its sampling error far too small. "
            "Take many more samples, or an observable that varies less, such as a logarithm",
            Cause("dominated", what),
        )
    return count is not None


def tell_of_unseen(
    notes: Notes, what: str, formula: Expr, values: np.ndarray, size: float, has_moved: bool
) -> None:
    """Tell the user that all `values` agree, though an event of this `size` could change one.

    It is common for a phase, or a clamped value, to end alike in all samples once it `has_moved`.
    """
    share = unseen_share(len(values))
    effect = "" if math.isnan(size) else f", and change it by {share * size:.2g}"
    say = notes.warn if _switches(formula, _JUMPS) or not (has_moved or values[0]) else notes.note
    say(
        f"{what} is {values[0]:.6g} in all {len(values)} samples, so they show no error. An "
        f"event that none of them has seen can still have a probability of {share:.2g}{effect}",
        Cause("unseen", what),
    )
