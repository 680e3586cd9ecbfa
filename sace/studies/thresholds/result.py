"""What the results of studies with thresholds share."""

from typing import Any

from sace.output.fields import FieldSeries
from sace.output.summary import Tabular
from sace.output.tables import rows
from sace.runtime.errors import InputError
from sace.studies.common import error_bars
from sace.studies.common.with_fields import WithFields


class WithThresholds(WithFields):
    def path(
        self, number: int = 0, initial: str | None = None, field: str | None = None
    ) -> FieldSeries:
        """The saved path with this `number`, from the `initial` condition to its threshold.

        Of a system it is that of one `field`, by default the first that has a rate.
        """
        problem, name = self.run["problem"], self._row(initial)["initial"]
        paths = problem["output"]["paths"]
        if not 0 <= number < paths:
            raise InputError("output.paths", f"is {paths}, so path {number} was not saved")
        number += paths * list(problem["initial"]).index(name)
        return self._saved(f"sample_{number}", self._variable(name, field), "output.paths")

    def error_bars(
        self, initial: str | None = None, quantity: str | None = None
    ) -> dict[str, float]:
        """The 95% errors from "sampling", "step" and "mesh", for one `initial` condition.

        `quantity` is "mean_time", "probability" (of passing `above`) or "rate". The default is the
        mean time for `passage`, and the probability for `rare`. A source that could not be checked
        has NaN. The summary prints their sum after ±.
        """
        main = "mean_time" if self.run["study"] == "passage" else "probability"
        return error_bars.bars_of(self, initial=initial, quantity=quantity or main)

    def _details(self) -> list[Tabular]:
        return error_bars.breakdown(self)

    def _row(self, initial: str | None, table: str | None = None) -> dict[str, Any]:
        """Return an initial condition's row, by default in the table with the study's name."""
        (row,) = rows(self._rows(table or self.run["study"], initial=initial))
        return row


def condition(run: dict[str, Any], word: str, name: str | None = None) -> str:
    """Show the thresholds as in "m > 0.8 or m < -0.9", joined by `word`, perhaps under a `name`."""
    given = run["problem"]["passage"]
    signs = {"above": ">", "below": "<"}
    sides = (f"{sign} {given[side]:g}" for side, sign in signs.items() if side in given)
    return f" {word} ".join(f"{name or given['observable']} {side}" for side in sides)
