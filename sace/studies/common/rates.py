"""Fitted rates as rows of a table, as text, and with the warnings that they call for."""

from typing import Any

import numpy as np

from sace.jobs.notes import Notes
from sace.output.tables import Table, aligned, rows, with_error
from sace.runtime.text import show_step
from sace.statistics.rates import Rate
from sace.studies.common.ladder import Ladder, Rung


def rate_columns(rate: Rate) -> dict[str, float]:
    return {"rate": rate.value, "stderr": rate.stderr, "low": rate.low, "high": rate.high}


def rate_in(table: Table) -> Rate:
    """That of its one row."""
    (row,) = rows(table)
    return Rate(row["rate"], row["stderr"], row["low"], row["high"])


def size_symbol(run: dict[str, Any]) -> str:
    return "τ" if run["study"].endswith("time") else "h"


def show_rate(rate: Rate) -> str:
    return f"{rate.value:.3f} [{rate.low:.2f}, {rate.high:.2f}]"


def rate_table(symbol: str, columns: dict[str, tuple[Table, Rate]]) -> str:
    """Under each title, errors by size and then their rate."""
    first_errors, _ = next(iter(columns.values()))
    cells = [[symbol, *map(show_step, first_errors["size"].tolist()), "rate [95%]"]]
    for title, (errors, rate) in columns.items():
        values = (with_error(row["error"], row["stderr"]) for row in rows(errors))
        cells.append([title, *values, show_rate(rate)])
    return aligned(list(zip(*cells, strict=True)))


def review_rate(what: str, rate: Rate, ladder: Ladder, rungs: list[Rung], notes: Notes) -> None:
    """Warn where a strong rate, fitted to these `rungs`, should not be trusted."""
    finest, reference = rungs[-1].size, rungs[-1].reference_size
    if not np.isfinite(rate.value):
        notes.note(f"{what}: an error is zero, so there is no rate")
    elif np.isnan(rate.stderr) and ladder.levels[rungs[-1].coarse].is_random:
        notes.warn("one sample gives no sampling error; the intervals show the misfit alone")
    elif 2 * rate.stderr > max(0.1, 0.15 * abs(rate.value)):
        shown = f"{rate.value:.2f} ± {rate.stderr:.2f}"
        notes.warn(f"{what}: sampling error swamps the rate, {shown}; take more samples")
    if len(rungs) == 2:
        notes.note(
            "two levels always lie on a line, so the intervals show the sampling error alone"
        )
    if finest < 3.99 * reference:
        notes.warn(
            f"the reference is only {finest / reference:.3g} times finer than the finest level, "
            "which hides part of that level's error and inflates the rates; make it 4 or more"
        )
