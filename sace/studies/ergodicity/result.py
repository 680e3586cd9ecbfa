"""What the ergodicity study returns."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from sace.jobs.result import Panel
from sace.output.summary import Paragraph, Tabular
from sace.output.tables import Table, with_error
from sace.statistics.rates import Measured
from sace.studies.simulation.result import Simulation

if TYPE_CHECKING:
    from matplotlib.figure import SubFigure


class Ergodicity(Simulation):
    """What `ergodicity` returns: a `Simulation`, with the distances between coupled paths.

    `other` names the state that is compared with the first of its equation. It may be left out
    where there is only one. The added table is "distance".
    """

    def distance(self, other: str | None = None) -> np.ndarray:
        """The RMS L2 distance at `times` between the paths from the first state and `other`."""
        return self._rows("distance", other=other)["rms"]

    def decay_rate(self, other: str | None = None) -> Measured:
        """The r of the fit exp(−r t) to the `distance` of `other`, as (value, stderr)."""
        return Measured(self._fitted(other, "rate"), self._fitted(other, "stderr"))

    def guaranteed_rate(self, other: str | None = None) -> float:
        """The r that the paper's section 5 proves for `other`; NaN where it proves none."""
        return self._fitted(other, "guaranteed")

    def _fitted(self, other: str | None, key: str) -> float:
        name = self._rows("distance", other=other)["other"][0]
        value = self.run["summary"]["decay"][name][key]
        return math.nan if value is None else value  # JSON has no NaN

    def _summary(self) -> list[Paragraph]:
        lines = [["distance from", "to", "decay rate", "guaranteed"]]
        for name, fit in self.run["summary"]["decay"].items():
            rate, bound = self.decay_rate(name), self.guaranteed_rate(name)
            guaranteed = f"{bound:.3g}" if math.isfinite(bound) else "none"
            lines.append([fit["from"], name, with_error(rate.value, rate.stderr), guaranteed])
        return [*super()._summary(), Tabular(lines)]

    def _draw(self, figure: SubFigure) -> None:
        from sace.studies.ergodicity.figure import draw

        draw(figure, self.run, self.tables)

    def _panels(self) -> Mapping[str, Panel]:
        from sace.studies.ergodicity.figure import distance_panel

        return {**super()._panels(), "distance": distance_panel}

    def _tables_of(self, names: Mapping[str, str]) -> dict[str, Table]:
        tables = super()._tables_of(names)
        if names.get("initial") in self.run["summary"]["decay"]:  # it is compared with a first
            tables["distance"] = self._rows("distance", other=names["initial"])
        return tables
