"""What the study of the invariant measure returns."""

from sace.jobs.result import Result
from sace.output.records import Study
from sace.output.summary import Tabular
from sace.output.tables import Table, columns_of, distinct
from sace.statistics.rates import Rate
from sace.studies.common.rates import rate_in
from sace.studies.common.report import Errors, explained_table


class Wasserstein(Result):
    """What `invariant_measure_error` returns: bounds on W2 for each level, and their rates.

    A `side` is "lower" or "upper". `initial` names an initial condition, and you may leave it out
    where there is only one. The tables are "wasserstein" and "rates".
    """

    _study = Study(
        "invariant measure",
        {"wasserstein": ("initial", "quantity", "size"), "rates": ("initial", "quantity")},
        {},
    )
    _figures = "sace.studies.invariant.figure"

    def bound(self, side: str, initial: str | None = None) -> Table:
        """The bound on `side` from `initial`, as the columns size (τ or h), error and stderr."""
        found = self._rows("wasserstein", initial=initial, quantity=side)
        return columns_of(found, "size", "error", "stderr")

    def rate(self, side: str, initial: str | None = None) -> Rate:
        """The fitted order of the bound on `side` from `initial`, as (value, stderr, low, high)."""
        return rate_in(self._rows("rates", initial=initial, quantity=side))

    def _summary(self) -> list[Tabular]:
        headings = {"upper": "W2 at most", "lower": "W2 at least"}
        measures = {
            case: {
                heading: Errors(self.bound(side, case), self.rate(side, case))
                for side, heading in headings.items()
            }
            for case in distinct(self.tables["rates"]["initial"])
        }
        title = "Bounds on the Wasserstein distance to the reference, and their orders:"
        return [explained_table(self.run, measures, title)]
