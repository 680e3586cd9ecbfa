"""The error bars of a result's numbers by source, as the table "error_bars" holds them."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

from sace.jobs.result import Result
from sace.output.summary import Tabular
from sace.output.tables import Table, rows
from sace.runtime.errors import InputError

SOURCES = {"sampling": "sampling", "step": "time step", "mesh": "mesh"}
"""The sources of error as they are stored, and as they are printed."""
QUANTITIES = {
    "final": "final mean",
    "average": "time average",
    "mean_time": "mean time",
    "time": "mean time",
}


class Bars(NamedTuple):
    """The 95% error bars of one number, by source."""

    sizes: dict[str, float]
    unresolved: frozenset[str] = frozenset()
    """The sources whose bias is lost in the check's own scatter: their bar is only a bound."""

    @property
    def known(self) -> dict[str, float]:
        return {source: size for source, size in self.sizes.items() if not math.isnan(size)}

    @property
    def total(self) -> float:
        return sum(self.known.values())

    @property
    def largest(self) -> str | None:
        return max(self.known, key=self.known.__getitem__) if self.total > 0 else None


def _by_number(table: Table) -> dict[tuple[str, str, str], dict[str, dict[str, Any]]]:
    found: dict[tuple[str, str, str], dict[str, dict[str, Any]]] = {}
    for row in rows(table):
        number = row["initial"], row["observable"], row["quantity"]
        found.setdefault(number, {})[row["source"]] = row
    return found


def read_bars(table: Table) -> dict[tuple[str, str, str], Bars]:
    """Return the error bars by initial condition, observable and quantity."""
    return {
        number: Bars(
            {source: row["bar"] for source, row in by_source.items()},
            frozenset(source for source, row in by_source.items() if not row["resolved"]),
        )
        for number, by_source in _by_number(table).items()
    }


def bars_of(result: Result, **names: str | None) -> dict[str, float]:
    """Return the error bars of the number with these `names` by source, NaN if it is unchecked."""
    if "error_bars" not in result.tables:
        reason = "this run has not checked its errors; run or resume it with error_check=True"
        raise InputError("scheme.error_check", reason)
    (found,) = read_bars(result._rows("error_bars", **names)).values()
    return dict.fromkeys(SOURCES, math.nan) | found.sizes


def breakdown(result: Result) -> list[Tabular]:
    """Tabulate the error from each source for a verbose summary, if the errors were checked."""
    if "error_bars" not in result.tables:
        return []
    check = result.run["summary"]["error_check"]
    header = ["initial", "observable", "estimate", *SOURCES.values(), "step bias", "mesh bias"]
    lines = [header]
    for (initial, observable, quantity), found in _by_number(result.tables["error_bars"]).items():
        what = QUANTITIES.get(quantity, quantity)
        lines.append([initial, observable, what, *_sizes(found), *_biases(found)])
    count = "one path was" if check["samples"] == 1 else f"{check['samples']} samples were"
    footer = [
        f"For this check, {count} run again {' and '.join(check['compared'])}.",
        "A bias is this run's value minus the true one. An error with < is only an upper bound.",
    ]
    for name, how in check["remedies"].items():
        footer.append(f"To reduce the {SOURCES[name]} error: {how}.")
    return [Tabular(lines, "The 95% errors by source:", footer)]


def _sizes(by_source: dict[str, dict[str, Any]]) -> Iterator[str]:
    for source in SOURCES:
        row = by_source.get(source)
        if row is None or math.isnan(row["bar"]):
            yield "unknown"
        else:
            yield f"{'' if row['resolved'] else '< '}{_two_digits(row['bar'])}"


def _biases(by_source: dict[str, dict[str, Any]]) -> Iterator[str]:
    for source in ("step", "mesh"):
        row = by_source.get(source)
        yield _two_digits(row["bias"], "+") if row and row["resolved"] else "unknown"


def _two_digits(number: float, sign: str = "") -> str:
    return f"{float(f'{number:.2g}'):{sign}g}"
