"""What a study of a rare transition returns."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from sace.jobs.result import Panel
from sace.output.summary import Tabular
from sace.output.tables import rows, select, with_error
from sace.runtime.errors import InputError
from sace.statistics.rates import Measured
from sace.studies.thresholds.result import WithThresholds, condition

if TYPE_CHECKING:
    from matplotlib.figure import SubFigure


class Rare(WithThresholds):
    """What `rare` returns: a probability, the reactive paths, and on request a rate.

    Methods take the name of an `initial` state, which may be left out where there is only one. The
    tables are "rare", "splitting", "reactive", "traces", with a rate "transition", and after an
    error check "error_bars".
    """

    _main_table = "rare"

    def probability(self, initial: str | None = None) -> Measured:
        """That of passing `above` before `below` from `initial`, as (value, stderr)."""
        row = self._row(initial)
        return Measured(row["probability"], row["stderr"])

    def interval(self, initial: str | None = None) -> tuple[float, float]:
        """A 95% interval for the probability from `initial`. It reaches further up than down."""
        row = self._row(initial)
        return row["low"], row["high"]

    def durations(self, initial: str | None = None) -> np.ndarray:
        """Those of the reactive paths from `initial`. Paths of one ancestor are not independent."""
        return select(self.tables["reactive"], initial=self._row(initial)["initial"])["duration"]

    def rate(self, initial: str | None = None) -> Measured:
        """The transitions in unit time out of the well of `initial`, as (value, stderr)."""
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
        lines = [["initial", "probability", "95% interval", "ancestors", "a reactive path takes"]]
        for row in rows(self.tables["rare"]):
            found = ["0, by extinction", "", "", ""]
            if row["probability"]:
                found = [
                    _shown(row["probability"], row["stderr"]),
                    f"{row['low']:.3g} to {row['high']:.3g}",
                    f"{row['ancestors']:.0f}",
                    with_error(row["duration"], row["duration_stderr"]),
                ]
            lines.append([row["initial"], *found])
        paragraphs = [Tabular(lines, f"That {condition(self.run, 'before')}:")]
        if "transition" in self.tables:
            lines = [["initial", "mean time", "rate"]]
            for row in rows(self.tables["transition"]):
                found = [_shown(row[c], row[f"{c}_stderr"]) for c in ("mean_time", "rate")]
                lines.append([row["initial"], *found])
            paragraphs.append(Tabular(lines, "Transitions out of the well:"))
        return paragraphs + self._error_summary()

    def _draw(self, figure: SubFigure) -> None:
        from sace.studies.rare.figure import draw

        draw(figure, self.run, self.tables)

    def _panels(self) -> Mapping[str, Panel]:
        from sace.studies.rare.figure import PANELS

        return PANELS


def _shown(value: float, error: float) -> str:
    if math.isnan(value):
        return "unknown"
    return with_error(value, error) if 1e-3 < value < 1e3 else f"{value:.3g} ± {error:.2g}"
