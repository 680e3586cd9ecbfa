"""The usual table of a convergence study: size, error and local order, then the fitted order."""

import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from sace.output.summary import Tabular
from sace.output.tables import Table, rows, with_error
from sace.runtime.text import show_step
from sace.statistics.rates import Rate
from sace.studies.common.estimates import MORE_SAMPLES
from sace.studies.common.rates import jackknife_factor, show_rate, size_symbol


class Errors(NamedTuple):
    """One measure of the error, with a row of `by_size` for each level."""

    by_size: Table
    rate: Rate
    expected: float | None = None
    published: float | None = None


type Measures = Mapping[str, Mapping[str, Errors]]
"""The errors by curve, and then by the heading of the column, which all curves share."""


def convergence_table(run: dict[str, Any], measures: Measures) -> Tabular:
    """Return the table, which names the curves in a first column only if there are several."""
    headings = next(iter(measures.values()))
    header = [words for heading in headings for words in (heading, "order")]
    if "cpu_seconds" in next(iter(headings.values())).by_size:
        header.append("CPU s a path")
    names = "initial"
    if "schemes" in run["problem"]["convergence"]:
        names = "initial, scheme" if len(run["problem"]["initial"]) > 1 else "scheme"
    lines = [[names, size_symbol(run), *header]]
    for case, columns in measures.items():
        own = _lines(list(columns.values()), jackknife_factor(run))
        lines += [[case, *line] for line in own]
    return Tabular(lines if len(measures) > 1 else [line[1:] for line in lines])


def explained_table(run: dict[str, Any], measures: Measures, title: str) -> Tabular:
    """Return the `convergence_table`, with what its ± mean and a line of advice."""
    factor = jackknife_factor(run)
    rates = [next(iter(columns.values())).rate for columns in measures.values()]
    meaning = (
        "± is the 95% error from sampling, and for a fitted order also from the scatter about the "
        "line."
    )
    if any(2 * (factor * rate.stderr) ** 2 > (rate.high - rate.value) ** 2 for rate in rates):
        advice = f"Sampling dominates the error of the fit: {MORE_SAMPLES}."
    elif any(rate.high > rate.low for rate in rates):
        advice = "The scatter dominates the error of the fit: finer levels give a sharper order."
    else:
        advice = "The fit has no error bar: that takes three levels whose errors are not zero."
    return Tabular(convergence_table(run, measures).lines, title, [meaning, advice])


def _lines(columns: list[Errors], factor: float) -> Iterator[list[str]]:
    cells = [list(_levels(errors.by_size, factor)) for errors in columns]
    is_timed = "cpu_seconds" in columns[0].by_size
    for row, *pairs in zip(rows(columns[0].by_size), *cells, strict=True):
        cost = [f"{row['cpu_seconds']:.2g}"] if is_timed else []
        yield [show_step(row["size"]), *(cell for pair in pairs for cell in pair), *cost]
    orders = {
        "fitted": [show_rate(errors.rate) for errors in columns],
        "expected": [f"{it.expected:g}" if it.expected else "" for it in columns],
        "published": [f"{it.published:.3f}" if it.published else "" for it in columns],
    }
    for name, shown in orders.items():
        if any(shown):
            yield [name, *(cell for order in shown for cell in ("", order)), *[""] * is_timed]


def _levels(by_size: Table, factor: float) -> Iterator[tuple[str, str]]:
    """Yield each level's error, and the order between it and the level before."""
    before, sizes = None, abs(by_size["error"])
    scientific = bool(((sizes > 0) & (sizes < 1e-4)).any())  # one notation for the whole column
    for row in rows(by_size):
        bar, order = factor * row["stderr"], ""
        # The order between errors that are lost in their own scatter would mean nothing.
        is_clear = row["error"] != 0 and not abs(row["error"]) <= bar
        if is_clear and before and (ratio := before["error"] / row["error"]) > 0:
            order = f"{math.log(ratio) / math.log(before['size'] / row['size']):.2f}"
        yield with_error(row["error"], bar, scientific), order
        before = row if is_clear else None
