"""What a study of passage times returns."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from sace.jobs.result import Estimated
from sace.model import inputs
from sace.output.records import Study, samples_of
from sace.output.summary import Tabular
from sace.output.tables import rows, select, with_error
from sace.runtime.errors import InputError
from sace.runtime.text import show_share
from sace.statistics import passage
from sace.statistics.averages import student_factor, unseen_share
from sace.statistics.rates import Measured
from sace.studies.common.estimates import CheckedRows, Row, estimates_table
from sace.studies.passage.tables import OUTCOMES
from sace.studies.thresholds.result import WithThresholds, condition

_OUTCOMES = tuple(OUTCOMES.values())


class Passage(WithThresholds):
    """What `passage` returns: each sample's time, and their mean, quantiles and survival curve.

    Methods take the name of an `initial` condition, which you may leave out where there is only
    one. The tables are "passage", "times", "quantiles" and "survival". An error check adds
    "error_bars". A path is censored if it has passed no threshold by the final time.

    Example:
        >>> decay = sace.Problem(
        ...     sace.UnitInterval(2), sace.Equation("-u"), boundary="neumann", scheme="euler"
        ... )
        >>> result = sace.passage(decay, 1, "integral(u)", below=0.5, step=0.001, end=5)
        >>> result.times(), result.share("below").value  # log 2
        (array([0.693]), 1.0)
    """

    _study = Study(
        "passage",
        {
            "passage": ("initial",),
            "times": ("initial", "sample"),
            "quantiles": ("initial", "share"),
            "survival": ("initial", "time"),
        },
        {"error_bars": ("initial", "observable", "quantity", "source")},
    )
    _figures = "sace.studies.passage.figure"

    def mean(self, initial: str | None = None) -> Measured:
        """The mean time from `initial`, as (value, stderr); NaN if too many paths are censored."""
        row = self._row(initial)
        return Measured(row["mean"], row["stderr"])

    def times(self, initial: str | None = None) -> np.ndarray:
        """Each sample's time from `initial`. A censored path has NaN."""
        own = self._rows("times", initial=initial)
        return np.where(own["outcome"] == "censored", np.nan, own["time"])

    def share(self, outcome: str, initial: str | None = None) -> Measured:
        """The share of the paths from `initial` that have an `outcome`, as (value, stderr).

        The outcome is "above", "below" or "censored".
        """
        row, outcome = self._row(initial), inputs.choice("outcome", outcome, _OUTCOMES)
        return Measured(row[outcome], row[f"{outcome}_stderr"])

    def quantile(self, share: float, initial: str | None = None) -> passage.Quantile:
        """The time by which a `share` of the paths from `initial` has passed, with a 95% interval.

        Returns (time, low, high), each of which is NaN if it lies beyond the final time.
        """
        if not 0 < share < 1:
            raise InputError("share", f"must lie between 0 and 1, not {share}")
        times = self.times(initial)
        return passage.quantile(times, np.isnan(times), share)

    def _summary(self) -> list[Tabular]:
        title = f"The first time at which {condition(self.run, 'or')}:"
        found = [row for state in rows(self.tables["passage"]) for row in self._estimates(state)]
        return [estimates_table(self.run, found, title)]

    def _estimates(self, state: dict[str, Any]) -> Iterator[Row]:
        given, samples = self.run["problem"]["passage"], samples_of(self.run)
        names, row_of = (state["initial"], given["observable"]), CheckedRows(self)
        student = student_factor(samples)
        mean = row_of((*names, "mean_time"), "mean time", state["mean"], student * state["stderr"])
        if math.isnan(state["mean"]):
            least = with_error(state["at_least"], student * state["at_least_stderr"])
            mean = mean._replace(instead=f"unknown, at least {least}")
        yield mean
        if "above" in given and ("below" in given or state["censored"]):
            share, bar = state["above"], student * state["above_stderr"]
            if bar == 0 and state["at_least_stderr"] != 0:  # all of the random paths end alike
                bar = unseen_share(samples)
            yield row_of(
                (*names, "probability"), f"probability of > {given['above']:g}", share, bar
            )

    def _details(self) -> list[Tabular]:
        outcomes = [word for word in _OUTCOMES if self.tables["passage"][word].any()]
        lines = [["initial", "median time", *outcomes]]
        for row in rows(self.tables["passage"]):
            (median,) = select(self.tables["quantiles"], initial=row["initial"], share=0.5)["time"]
            shown = "beyond the end" if math.isnan(median) else f"{median:.4g}"
            lines.append([row["initial"], shown, *(show_share(row[word]) for word in outcomes)])
        return [Tabular(lines, "The median, and how the paths ended:"), *super()._details()]

    def _numbers(self) -> Iterator[Estimated]:
        (name,), student = self.run["problem"]["observables"], student_factor(samples_of(self.run))
        for row in rows(self.tables["passage"]):
            yield Estimated(row["initial"], name, "time", row["mean"], row["stderr"], student)
