"""Fitted rates as rows of a table, as text, and with the warnings that they call for."""

from typing import Any

import numpy as np

from sace.jobs.job import Job
from sace.noise.increment import Increment
from sace.output.records import samples_of
from sace.output.tables import Table, rows, with_error
from sace.runtime.notes import Cause, Notes
from sace.scheme.method import WHITE_NOISE, Order
from sace.scheme.problem import Problem
from sace.statistics.averages import student_factor
from sace.statistics.rates import Rate
from sace.statistics.tallies import GroupSums
from sace.studies.common.ladder import Ladder, Rung

_FEW_MODES = 16
"""So few modes make a smooth noise, even where the whole series of eigenvalues diverges."""


def rate_columns(rate: Rate) -> dict[str, float]:
    return {"rate": rate.value, "stderr": rate.stderr, "low": rate.low, "high": rate.high}


def rate_in(table: Table) -> Rate:
    """Return the rate in a table of one row."""
    (row,) = rows(table)
    return Rate(row["rate"], row["stderr"], row["low"], row["high"])


def size_symbol(run: dict[str, Any]) -> str:
    return "τ" if run["study"].endswith("time") else "h"


def show_rate(rate: Rate) -> str:
    """Format the rate with the half-width of its 95% interval."""
    if not np.isfinite(rate.value):
        return "none"
    if rate.high > rate.low:
        return with_error(rate.value, rate.high - rate.value)
    return f"{rate.value:.3f}"


def jackknife_factor(run: dict[str, Any]) -> float:
    """Return how many standard errors make a 95% error bar, where they come from sample groups."""
    return student_factor(min(samples_of(run), GroupSums.GROUPS))


def review_rate(what: str, rate: Rate, ladder: Ladder, rungs: list[Rung], notes: Notes) -> None:
    """Warn where a strong rate, fitted to these `rungs`, should not be trusted."""
    finest, reference = rungs[-1].size, rungs[-1].reference_size
    if not np.isfinite(rate.value):
        notes.note(f"{what}: an error is zero, so there is no rate", Cause("no rate", what))
    elif np.isnan(rate.stderr) and ladder.levels[rungs[-1].coarse].is_random:
        notes.warn(
            "one sample gives no sampling error, so the error of a fitted order shows only how far "
            "the levels lie from the line"
        )
    elif 2 * rate.stderr > max(0.1, 0.15 * abs(rate.value)):
        shown = f"the rate {rate.value:.2f}, whose standard error is {rate.stderr:.2f}"
        message = f"{what}: sampling error swamps {shown}. Take more samples"
        notes.warn(message, Cause("swamped", what))
    if len(rungs) == 2:
        notes.note(
            "two levels always lie on a line, so the error of a fitted order is that of sampling "
            "alone"
        )
    if finest < 3.99 * reference:
        notes.warn(
            f"the reference is only {finest / reference:.3g} times finer than the finest level, "
            "which hides part of that level's error and inflates the rates. Make it at least 4 "
            "times finer",
            Cause("coarse reference", repr(rungs[-1].case)),
        )


def declared_order(refines: str, problem: Problem, increment: Increment | None) -> Order:
    """Return the order in "time" or in "space". `increment` is the noise on the finest mesh."""
    is_rough = problem.is_random and increment is not None and _is_rough(increment)
    if refines == "time":
        return min(WHITE_NOISE, problem.order) if is_rough else problem.order
    order = problem.discretisation.order
    return Order(0.5, 1) if is_rough else Order(order, order)


def _is_rough(increment: Increment) -> bool:
    if increment.modes is None:  # the noise is white
        return True
    return increment.dropped == 1 and len(increment.modes().kept) > _FEW_MODES


def orders_by_case(ladder: Ladder, job: Job) -> dict[str, Order]:
    """Return each case's order, or none for a job before version 3, which uses the fitted rates."""
    if job.version < 3:
        return {}
    problems = {rung.curve: ladder.levels[rung.coarse].problem for rung in ladder.rungs}
    return {
        case: declared_order(ladder.refines, problem, job.finest_increment)
        for case, problem in problems.items()
    }
