"""The three error bars side by side, and which of them to reduce first."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

from sace.jobs.result import Result
from sace.output.summary import Tabular
from sace.output.tables import Table, rows
from sace.runtime.errors import InputError

SOURCES = ("sampling", "step", "mesh")


class Bars(NamedTuple):
    """The bars of one number, by source."""

    initial: str
    observable: str
    quantity: str
    sizes: dict[str, float]
    biases: dict[str, float]
    unresolved: set[str]
    """The sources whose bias is lost in the check's own scatter: their bar is only a bound."""

    @property
    def largest(self) -> str | None:
        """Among those that are known to be there."""
        known = [name for name, size in self.sizes.items() if 0 < size < math.inf]
        resolved = (name for name in known if name not in self.unresolved)
        return max(resolved, key=lambda name: self.sizes[name], default=None)


def read_bars(table: Table) -> Iterator[Bars]:
    by_number: dict[tuple[str, str, str], list[dict[str, Any]]] = {}
    for row in rows(table):
        by_number.setdefault((row["initial"], row["observable"], row["quantity"]), []).append(row)
    for number, its_rows in by_number.items():
        sizes = {row["source"]: row["bar"] for row in its_rows}
        unresolved = {row["source"] for row in its_rows if not row["resolved"]}
        biases = {row["source"]: row["bias"] for row in its_rows}
        yield Bars(*number, sizes, biases, unresolved)


def bars_of(result: Result, **names: str | None) -> dict[str, float]:
    """By source, for the number with these `names`. A source that was not checked has NaN."""
    if "error_bars" not in result.tables:
        reason = "this run has not checked its errors; run or resume it with error_check=True"
        raise InputError("scheme.error_check", reason)
    found = result._rows("error_bars", **names)
    return dict.fromkeys(SOURCES, math.nan) | next(read_bars(found)).sizes


def to_reduce_first(numbers: list[Bars]) -> list[str]:
    """The sources that are the largest for some number."""
    return [source for source in SOURCES if any(bars.largest == source for bars in numbers)]


def summary(run: dict[str, Any], table: Table) -> Tabular:
    check, numbers = run["summary"]["error_check"], list(read_bars(table))
    lines = [["initial", "observable", "of the", *SOURCES, "reduce first"]]
    for bars in numbers:
        what = "final mean" if bars.quantity == "final" else bars.quantity.replace("_", " ")
        sizes = [_shown(bars, source) for source in SOURCES]
        lines.append([bars.initial, bars.observable, what, *sizes, bars.largest or ""])
    count = "one path" if check["samples"] == 1 else f"{check['samples']} samples"
    title = f"95% error bars (biases), from {count} {' and '.join(check['compared'])}:"
    advice = [
        f"To reduce the {source} error: {check['remedies'][source]}."
        for source in to_reduce_first(numbers)
    ]
    return Tabular(lines, title, advice)


def _shown(bars: Bars, source: str) -> str:
    size = bars.sizes.get(source, math.nan)
    if math.isnan(size):
        return "unknown"
    if source in bars.unresolved:
        return f"< {size:.2g}"
    bias = bars.biases[source]
    return f"{size:.2g} ({bias:+.2g})" if bias else f"{size:.2g}"
