"""What an estimate returns."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

from sace.jobs.result import Estimated, Result
from sace.output.records import Study
from sace.output.summary import Paragraph, Tabular
from sace.output.tables import rows, with_error
from sace.runtime.text import show_step
from sace.statistics.averages import NORMAL_FACTOR

if TYPE_CHECKING:
    from matplotlib.figure import SubFigure


class Estimate(Result):
    """What `estimate` returns: a value with its errors.

    The table "levels" has the terms of the multilevel sum, and ``run["summary"]["converged"]``
    says whether the requested error was reached.
    """

    _study = Study(
        "estimate",
        {"levels": ("level",)},
        {},
        running_files=r"rounds\.json|checkpoint-\d+(\.previous)?\.(npz|damaged)",
    )
    _figures = "sace.studies.estimate.figure"

    @property
    def value(self) -> float:
        """The estimate of the expectation."""
        return self.run["summary"]["value"]

    @property
    def stderr(self) -> float:
        """The standard error of the sampling."""
        return self.run["summary"]["stderr"]

    @property
    def bias(self) -> float:
        """The estimated error from mesh and time step; infinite if the levels cannot tell it."""
        stored = self.run["summary"]["bias"]
        return math.inf if stored is None else stored  # JSON has no infinity

    @property
    def rmse(self) -> float:
        """The root-mean-square error, √(stderr² + bias²)."""
        return math.hypot(self.stderr, self.bias)

    def _headline(self) -> str:
        bar = NORMAL_FACTOR * self.stderr
        if math.isinf(self.bias):
            return f"{with_error(self.value, bar)} (95%), with an unknown bias"
        return f"{with_error(self.value, bar + self.bias)} (95%)"

    def _summary(self) -> list[Paragraph]:
        problem, found = self.run["problem"], self.run["summary"]
        (initial,), (name,), time = problem["initial"], problem["observables"], problem["time"]
        what = f"mean at t = {time['end']:g}"
        if time.get("burn_in") is not None:
            what = f"average over [{time['burn_in']:g}, {time['end']:g}]"
        bar, tolerance = NORMAL_FACTOR * self.stderr, f"{found['tolerance']:.2g}"
        if math.isinf(self.bias):
            largest = "unknown"
            meaning = (
                "± is the 95% error from sampling. The levels cannot tell the size of the bias."
            )
        else:
            largest = "sampling" if bar > self.bias else "time step and mesh"
            meaning = "± is the total 95% error from sampling, the time step and the mesh."
            bar += self.bias
        advice = f"The estimate has NOT converged to the requested RMS error of {tolerance}."
        if found["converged"]:
            advice = (
                f"The RMS error is {self.rmse:.2g}, within the requested {tolerance}. Ask for a "
                "smaller one to get more digits."
            )
        header = ["initial", "observable", "estimate", "value", "largest error"]
        line = [initial, name, what, with_error(self.value, bar), largest]
        return [Tabular([header, line], footer=[meaning, advice])]

    def _details(self) -> list[Paragraph]:
        lines = [["level", "h", "τ", "samples", "mean", "variance", "variance alone", "cost"]]
        for row in rows(self.tables["levels"]):
            line = [str(row["level"]), show_step(row["h"]), show_step(row["step"])]
            line += [str(row["samples"]), with_error(row["mean"], NORMAL_FACTOR * row["stderr"])]
            line += [f"{row[name]:.3g}" for name in ("variance", "variance_alone", "cost")]
            lines.append(line)
        bias = "unknown" if math.isinf(self.bias) else f"{self.bias:.2g}"
        footer = [
            "Each level but the first corrects the one before it. ± is its 95% sampling error.",
            f"The sum has the standard error {self.stderr:.2g}, and its bias is {bias}.",
        ]
        return [Tabular(lines, "The terms of the multilevel sum:", footer)]

    def _numbers(self) -> Iterator[Estimated]:
        problem, summary = self.run["problem"], self.run["summary"]
        (initial,), (observable,) = problem["initial"], problem["observables"]
        yield Estimated(initial, observable, "expectation", summary["value"], summary["stderr"])

    def _draw(self, figure: SubFigure) -> None:
        from sace.studies.estimate.figure import draw

        draw(figure, self.run, self.tables, self._headline())
