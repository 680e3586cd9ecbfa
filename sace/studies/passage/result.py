"""What a study of passage times returns."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from sace.jobs.result import Panel
from sace.model import inputs
from sace.output.summary import Tabular
from sace.output.tables import rows, select, with_error
from sace.runtime.errors import InputError
from sace.runtime.text import show_share
from sace.statistics import passage
from sace.statistics.rates import Measured
from sace.studies.passage.tables import OUTCOMES
from sace.studies.thresholds.result import WithThresholds, condition

if TYPE_CHECKING:
    from matplotlib.figure import SubFigure

_OUTCOMES = tuple(OUTCOMES.values())


class Passage(WithThresholds):
    """What `passage` returns: each sample's time, and their mean, quantiles and survival curve.

    Methods take the name of an `initial` state, which may be left out where there is only one. The
    tables are "passage", "times", "quantiles", "survival", and after an error check "error_bars".

    Example:
        >>> decay = sace.Problem(
        ...     sace.UnitInterval(2), sace.Equation("-u"), boundary="neumann", scheme="euler"
        ... )
        >>> result = sace.passage(decay, 1, "integral(u)", below=0.5, step=0.001, end=5)
        >>> result.times(), result.share("below").value  # log 2
        (array([0.693]), 1.0)
    """

    _main_table = "passage"

    def mean(self, initial: str | None = None) -> Measured:
        """The mean time from `initial`, as (value, stderr). NaN if censoring leaves it open."""
        row = self._row(initial)
        return Measured(row["mean"], row["stderr"])

    def times(self, initial: str | None = None) -> np.ndarray:
        """Each sample's time from `initial`. It is NaN for one that was censored."""
        own = self._rows("times", initial=initial)
        return np.where(own["outcome"] == "censored", np.nan, own["time"])

    def share(self, outcome: str, initial: str | None = None) -> Measured:
        """That of the paths from `initial` with an `outcome`: "above", "below" or "censored"."""
        row, outcome = self._row(initial), inputs.choice("outcome", outcome, _OUTCOMES)
        return Measured(row[outcome], row[f"{outcome}_stderr"])

    def quantile(self, share: float, initial: str | None = None) -> passage.Quantile:
        """The time by which a `share` of the paths from `initial` has passed, with a 95% interval.

        Returns (time, low, high), each NaN if it lies beyond the end.
        """
        if not 0 < share < 1:
            raise InputError("share", f"must lie between 0 and 1, not {share}")
        times = self.times(initial)
        return passage.quantile(times, np.isnan(times), share)

    def _summary(self) -> list[Tabular]:
        outcomes = [word for word in _OUTCOMES if self.tables["passage"][word].any()]
        lines = [["initial", "mean time", "median", *outcomes]]
        for row in rows(self.tables["passage"]):
            mean = with_error(row["mean"], row["stderr"])
            if math.isnan(row["mean"]):
                mean = f"unknown, at least {with_error(row['at_least'], row['at_least_stderr'])}"
            (median,) = select(self.tables["quantiles"], initial=row["initial"], share=0.5)["time"]
            shown = "beyond the end" if math.isnan(median) else f"{median:.4g}"
            lines.append([row["initial"], mean, shown, *(show_share(row[w]) for w in outcomes)])
        title = f"The first time at which {condition(self.run, 'or')}:"
        return [Tabular(lines, title), *self._error_summary()]

    def _draw(self, figure: SubFigure) -> None:
        from sace.studies.passage.figure import draw

        draw(figure, self.run, self.tables)

    def _panels(self) -> Mapping[str, Panel]:
        from sace.studies.passage.figure import PANELS

        return PANELS
