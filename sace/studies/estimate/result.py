"""What an estimate returns."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING

from sace.jobs.result import Panel, Result
from sace.output.summary import Paragraph, Tabular
from sace.output.tables import rows, with_error
from sace.runtime.text import show_step

if TYPE_CHECKING:
    from matplotlib.figure import SubFigure


class Estimate(Result):
    """What `estimate` returns: a value with its errors. The table "levels" has its terms.

    Whether the requested error was reached is in ``run["summary"]["converged"]``.
    """

    _main_table = "levels"

    @property
    def value(self) -> float:
        """The estimate of the expectation."""
        return self.run["summary"]["value"]

    @property
    def stderr(self) -> float:
        """The sampling error."""
        return self.run["summary"]["stderr"]

    @property
    def bias(self) -> float:
        """The estimated size of the error in h and τ; infinite if the levels cannot tell."""
        stored = self.run["summary"]["bias"]
        return math.inf if stored is None else stored  # JSON has no infinity

    @property
    def rmse(self) -> float:
        """The whole error, √(stderr² + bias²)."""
        return math.hypot(self.stderr, self.bias)

    def _headline(self) -> str:
        if math.isinf(self.bias):
            return f"{with_error(self.value, self.stderr)} ± an unknown bias"
        return with_error(self.value, self.rmse)

    def _summary(self) -> list[Paragraph]:
        lines = [["level", "h", "τ", "samples", "mean", "variance", "variance alone", "cost"]]
        for row in rows(self.tables["levels"]):
            line = [str(row["level"]), show_step(row["h"]), show_step(row["step"])]
            line += [str(row["samples"]), with_error(row["mean"], row["stderr"])]
            line += [f"{row[name]:.3g}" for name in ("variance", "variance_alone", "cost")]
            lines.append(line)
        found = self.run["summary"]
        (name,) = self.run["problem"]["observables"]
        bias = "unknown" if math.isinf(self.bias) else f"{self.bias:.2g}"
        verdict = "" if found["converged"] else "; NOT converged"
        return [
            Tabular(lines),
            f"{name} = {self._headline()} (asked for {found['tolerance']:.2g}): "
            f"sampling error {self.stderr:.2g}, bias {bias}{verdict}",
        ]

    def _draw(self, figure: SubFigure) -> None:
        from sace.studies.estimate.figure import draw

        draw(figure, self.run, self.tables, self._headline())

    def _panels(self) -> Mapping[str, Panel]:
        from sace.studies.estimate.figure import PANELS

        return PANELS
