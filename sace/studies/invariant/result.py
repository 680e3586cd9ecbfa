"""What the study of the invariant measure returns."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

from sace.jobs.result import Panel, Result
from sace.output.summary import Tabular
from sace.output.tables import Table, columns_of, distinct
from sace.statistics.rates import Rate
from sace.studies.common.rates import rate_in, size_symbol
from sace.studies.common.report import errors_and_rates

if TYPE_CHECKING:
    from matplotlib.figure import SubFigure


class Wasserstein(Result):
    """What `invariant_measure_error` returns: bounds on W2 for each level, and their rates.

    A `side` is "lower" or "upper". `initial` names a state, and may be left out where there is
    only one. The tables are "wasserstein" and "rates".
    """

    _main_table = "wasserstein"

    def bound(self, side: str, initial: str | None = None) -> Table:
        """The bound on `side` from `initial`, as the columns size (τ or h), error and stderr."""
        found = self._rows("wasserstein", initial=initial, quantity=side)
        return columns_of(found, "size", "error", "stderr")

    def rate(self, side: str, initial: str | None = None) -> Rate:
        """The fitted order of the bound on `side` from `initial`, as (value, stderr, low, high)."""
        return rate_in(self._rows("rates", initial=initial, quantity=side))

    def _summary(self) -> list[Tabular]:
        parts = []
        for case in distinct(self.tables["rates"]["initial"]):
            columns = {
                "W2 at least": (self.bound("lower", case), self.rate("lower", case)),
                "W2 at most": (self.bound("upper", case), self.rate("upper", case)),
            }
            parts.append(errors_and_rates(case, size_symbol(self.run), columns))
        return parts

    def _draw(self, figure: SubFigure) -> None:
        from sace.studies.invariant.figure import draw

        draw(figure, self.run, self.tables)

    def _panels(self) -> Mapping[str, Panel]:
        from sace.studies.invariant.figure import PANELS

        return PANELS
