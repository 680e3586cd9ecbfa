"""The one table of a summary: each estimate with its total 95% error, and the largest source."""

import collections
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from sace.jobs.result import Result
from sace.output.summary import Tabular
from sace.output.tables import with_error
from sace.runtime.text import listed
from sace.studies.common.error_bars import SOURCES, Bars, read_bars

MORE_SAMPLES = "4 times the samples divide it by 2"
_USUAL_REMEDIES = {
    "sampling": MORE_SAMPLES,
    "step": "take a smaller time step",
    "mesh": "refine the mesh",
}
_IN_A_SENTENCE = {"sampling": "sampling", "step": "the time step", "mesh": "the mesh"}


class Row(NamedTuple):
    names: Sequence[str]
    """The cells that say what is estimated."""
    value: float
    bars: Bars
    instead: str = ""
    """What is printed in place of the value."""

    @property
    def is_found(self) -> bool:
        return not (self.instead or math.isnan(self.value))


def sampled(names: Sequence[str], value: float, bar: float) -> Row:
    """Return the row of a number that only has the sampling error `bar`."""
    return Row(names, value, Bars({"sampling": bar}))


class CheckedRows:
    """A maker of rows that have the error bars of the result's error check, where it has any."""

    def __init__(self, result: Result) -> None:
        self._bars = read_bars(result.tables["error_bars"]) if "error_bars" in result.tables else {}

    def __call__(self, number: tuple[str, str, str], what: str, value: float, bar: float) -> Row:
        """Make the row of a `number`: its initial condition, observable and stored quantity."""
        row = sampled([*number[:2], what], value, bar)
        return row._replace(bars=self._bars.get(number, row.bars))


def estimates_table(
    run: dict[str, Any],
    rows: Sequence[Row],
    title: str = "",
    header: Sequence[str] = ("initial", "observable", "estimate"),
    caveat: str = "",
) -> Tabular:
    """Tabulate the `rows`, above what the ± means, any `caveat` on that, and a line of advice."""
    found = [row.bars for row in rows if row.is_found]
    known = [source for source in SOURCES if any(source in bars.known for bars in found)]
    lines = [[*header, "value", "largest error"]]
    for row in rows:
        cells = [row.instead or "unknown", ""]
        if row.is_found:
            cells = [with_error(row.value, row.bars.total), _largest(row.bars, known)]
        lines.append([*row.names, *cells])
    if known in ([], ["sampling"]):  # there is nothing to compare
        lines = [line[:-1] for line in lines]
    footer = [_meaning(found, known), caveat, _advice(run, found, known)] if found else []
    return Tabular(lines, title, [line for line in footer if line])


def _largest(bars: Bars, known: list[str]) -> str:
    """Name the largest source of error, and the sources that other rows have and this one lacks."""
    words = SOURCES.get(bars.largest or "", "")
    if bars.largest in bars.unresolved:
        words += " (a bound)"
    if lacking := [SOURCES[source] for source in known if source not in bars.known]:
        words += f" ({listed(lacking)} unknown)"
    return words.strip()


def _meaning(found: list[Bars], known: list[str]) -> str:
    is_random = any(bars.sizes["sampling"] != 0 for bars in found)
    counted = [_IN_A_SENTENCE[source] for source in known if source != "sampling" or is_random]
    unknown = [_IN_A_SENTENCE[source] for source in SOURCES if source not in known]
    sentences = []
    if counted:
        total = "total " if len(counted) > 1 else ""
        sentences.append(f"± is the {total}95% error from {listed(counted)}.")
    if unknown:
        sentences.append(f"The error from {listed(unknown)} is unknown.")
    return " ".join(sentences)


def _advice(run: dict[str, Any], found: list[Bars], known: list[str]) -> str:
    """Return advice on the source of error that is the largest most often."""
    if "sampling" not in known:
        return "Take more than one sample to learn the sampling error."
    if known == ["sampling"]:
        return "To estimate it, set error_check = true."
    counts = collections.Counter(bars.largest for bars in found if bars.largest)
    if not counts:
        return "No source of error shows in these estimates."
    ((source, _),) = counts.most_common(1)
    is_always_a_bound = source == "mesh" and run["problem"]["scheme"].get("space") == "spectral"
    is_a_bound = all(source in bars.unresolved for bars in found if bars.largest == source)
    if is_a_bound and not is_always_a_bound:
        how = "more samples" if run["summary"]["error_check"]["demanded"] else "error_check = true"
        return f"The {SOURCES[source]} error is only an upper bound, which {how} would tighten."
    remedies = run["summary"].get("error_check", {}).get("remedies", _USUAL_REMEDIES)
    return f"Reduce the {SOURCES[source]} error first: {remedies[source]}."
