"""What a study of a rare transition returns."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from sace.jobs.result import Estimated
from sace.output.records import Study
from sace.output.summary import Tabular
from sace.output.tables import rows, select, with_error
from sace.runtime.errors import InputError
from sace.statistics.averages import student_factor
from sace.statistics.rates import Measured
from sace.studies.common.estimates import CheckedRows, Row, estimates_table
from sace.studies.thresholds.result import WithThresholds, condition


class Rare(WithThresholds):
    """What `rare` returns: a probability, the reactive paths, and on request a rate.

    Methods take the name of an `initial` condition, which you may leave out where there is only
    one. The tables are "rare", "splitting", "reactive" and "traces". A rate adds "transition", and
    an error check adds "error_bars".
    """

    _study = Study(
        "rare",
        {
            "rare": ("initial",),
            "splitting": ("initial", "threshold"),
            "reactive": ("initial", "replica"),
            "traces": ("initial", "path", "time"),
        },
        {"transition": ("initial",), "error_bars": ("initial", "observable", "quantity", "source")},
    )
    _figures = "sace.studies.rare.figure"

    def probability(self, initial: str | None = None) -> Measured:
        """The probability of passing `above` before `below` from `initial`, as (value, stderr)."""
        row = self._row(initial)
        return Measured(row["probability"], row["stderr"])

    def interval(self, initial: str | None = None) -> tuple[float, float]:
        """A 95% interval for the probability from `initial`. It reaches further up than down."""
        row = self._row(initial)
        return row["low"], row["high"]

    def durations(self, initial: str | None = None) -> np.ndarray:
        """The durations of the reactive paths from `initial`. Related paths are correlated."""
        return select(self.tables["reactive"], initial=self._row(initial)["initial"])["duration"]

    def rate(self, initial: str | None = None) -> Measured:
        """The rate of transitions out of the well of `initial`, as (value, stderr)."""
        return self._of_transition("rate", initial)

    def mean_time(self, initial: str | None = None) -> Measured:
        """The mean time from the well of `initial` to `above`, as (value, stderr)."""
        return self._of_transition("mean_time", initial)

    def _of_transition(self, column: str, initial: str | None) -> Measured:
        if "transition" not in self.tables:
            raise InputError("rare.rate", "this run has found no rate; run it with rate=True")
        row = self._row(initial, "transition")
        return Measured(row[column], row[f"{column}_stderr"])

    def _summary(self) -> list[Tabular]:
        title = f"The transition in which {condition(self.run, 'before')}:"
        found = [row for state in rows(self.tables["rare"]) for row in self._estimates(state)]
        caveat = "These numbers err by factors, and ± is the longer side of their interval."
        return [estimates_table(self.run, found, title, caveat=caveat)]

    def _estimates(self, state: dict[str, Any]) -> Iterator[Row]:
        names = state["initial"], self.run["problem"]["passage"]["observable"]
        row_of, value = CheckedRows(self), state["probability"]
        row = row_of((*names, "probability"), "probability", value, state["high"] - value)
        yield row if value else row._replace(instead="0, by extinction")
        if "transition" not in self.tables:
            return
        transition = self._row(state["initial"], "transition")
        for quantity, what in (("rate", "rate"), ("mean_time", "mean time")):
            value, stderr = transition[quantity], transition[f"{quantity}_stderr"]
            # The estimate is nearly log-normal, so its interval reaches further up than down.
            bar = value * math.expm1(2 * stderr / value)
            yield row_of((*names, quantity), what, value, bar)

    def _details(self) -> list[Tabular]:
        lines = [["initial", "probability between", "ancestors", "duration of a reactive path"]]
        for row in rows(self.tables["rare"]):
            found = ["", "", ""]
            if row["probability"]:
                bar = student_factor(round(row["ancestors"]) + 1) * row["duration_stderr"]
                interval = f"{row['low']:.3g} and {row['high']:.3g}"
                found = [interval, f"{row['ancestors']:.0f}", with_error(row["duration"], bar)]
            lines.append([row["initial"], *found])
        footer = ["The interval and ± give the 95% sampling error."]
        return [Tabular(lines, "The splitting:", footer), *super()._details()]

    def _numbers(self) -> Iterator[Estimated]:
        (name,) = self.run["problem"]["observables"]
        for row in rows(self.tables["rare"]):
            yield Estimated(row["initial"], name, "probability", row["probability"], row["stderr"])
        for row in rows(self.tables.get("transition", {})):
            yield Estimated(row["initial"], name, "rate", row["rate"], row["rate_stderr"])
