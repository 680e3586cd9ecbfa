"""What the convergence studies return."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from sace.jobs.result import Panel, Result
from sace.output.records import Study
from sace.output.summary import Tabular
from sace.output.tables import Table, columns_of, distinct, rows
from sace.output.typeset import typeset
from sace.runtime.errors import InputError
from sace.statistics.rates import Rate
from sace.studies.common.rates import rate_in
from sace.studies.common.report import Errors, Measures, convergence_table, explained_table

if TYPE_CHECKING:
    from matplotlib.figure import SubFigure


class Convergence(Result):
    """What `converge_in_time` and `converge_in_space` return: errors, rates and constants.

    Methods take the name of an `initial` condition, which you may leave out where there is only
    one. A `window` of time is "whole" (default), "late" for the second half, or one that you asked
    for, such as "[1, 2]". A `quantity` is "L2" (default), a norm that you asked for, such as "L4",
    or "weak NAME" for the observable NAME.
    """

    _study = Study(
        "convergence",
        {
            "windows": ("initial", "window", "quantity", "size"),
            "errors": ("initial", "size", "time", "quantity"),
            "weak": ("initial", "size", "time", "observable"),
            "rates": ("initial", "window", "quantity"),
            "constants": ("initial", "window", "end"),
        },
        {},
    )

    def rate(self, initial: str | None = None, window: str = "whole", quantity: str = "L2") -> Rate:
        """The fitted order of `quantity` on `window` from `initial`, as (value, stderr, low, high).

        `low` and `high` bound a 95% interval, which also covers the scatter about the line.
        """
        return rate_in(self._rows("rates", initial=initial, window=window, quantity=quantity))

    def errors(
        self,
        initial: str | None = None,
        window: str | tuple[float, float] = "whole",
        quantity: str = "L2",
    ) -> Table:
        """The errors in `quantity` from `initial`, as the columns size (τ or h), error and stderr.

        For a norm, `window` may also be any (start, end).
        """
        if isinstance(window, str):
            found = self._rows("windows", initial=initial, window=window, quantity=quantity)
            return columns_of(found, "size", "error", "stderr")
        found = self._rows("errors", initial=initial, quantity=quantity)
        start, end = window
        inside = (found["time"] >= start) & (found["time"] <= end)
        worst = []
        for size in distinct(found["size"]):
            records = np.flatnonzero(inside & (found["size"] == size))
            if not len(records):
                raise InputError("window", f"a level has no output time in {window}; widen it")
            worst.append(records[found["error"][records].argmax()])
        return {column: found[column][worst] for column in ("size", "error", "stderr")}

    def constants(self, initial: str | None = None, window: str = "whole") -> Table:
        """The constants C = max error / size^β from `initial`, as T grows.

        The columns are end, order, constant and stderr. With T in the column end,
        the `window` "whole" is [0, T], and "late" is [T/2, T].
        """
        return self._rows("constants", initial=initial, window=window)

    def beside(self, published: Mapping[str, float]) -> Convergence:
        """A copy that is printed and plotted with the `published` rates, by initial condition."""
        return replace(self, run=self.run | {"published_rates": dict(published)})

    def table(
        self,
        format: str = "text",
        initial: str | None = None,
        window: str = "whole",
        quantity: str = "L2",
    ) -> str:
        """The table for a paper: each size (τ or h), its error ± 95%, and the local order.

        The `format` is "text" (default), "markdown" or "latex". The table has the errors in
        `quantity` on `window`, for the `initial` condition, or by default for each of them.
        """
        cases = self._cases() if initial is None else [initial]
        measures = {case: dict([self._column(case, window, quantity)]) for case in cases}
        return typeset([convergence_table(self.run, measures)], format)

    def _cases(self) -> list[str]:
        return distinct(self.tables["rates"]["initial"])

    def _column(self, case: str, window: str, quantity: str) -> tuple[str, Errors]:
        (row,) = rows(self._rows("rates", initial=case, window=window, quantity=quantity))
        orders = self.run["summary"].get("orders", {}).get(case, {})
        is_published = (window, quantity) == ("whole", "L2")
        errors = Errors(
            self.errors(case, window, quantity),
            self.rate(case, window, quantity),
            expected=orders.get("weak" if quantity.startswith("weak") else "strong"),
            published=self.run.get("published_rates", {}).get(case) if is_published else None,
        )
        return f"{quantity} on [{row['start']:g}, {row['end']:g}]", errors

    def _measures(self, wanted: list[tuple[str, str]]) -> Measures:
        return {case: dict(self._column(case, *it) for it in wanted) for case in self._cases()}

    def _strong_and_weak(self) -> tuple[list[tuple[str, str]], list[tuple[str, str]]]:
        """The window and the quantity of each column. Weak errors are shown on the late window."""
        rates = self.tables["rates"]
        every = dict.fromkeys(
            zip(rates["window"].tolist(), rates["quantity"].tolist(), strict=True)
        )
        strong = [(window, name) for window, name in every if not name.startswith("weak")]
        return strong, [pair for pair in every if pair not in strong and pair[0] == "late"]

    def _summary(self) -> list[Tabular]:
        strong, weak = self._strong_and_weak()
        title = "The errors against the reference, and their orders:"
        return [explained_table(self.run, self._measures(strong + weak[:1]), title)]

    def _details(self) -> list[Tabular]:
        _, weak = self._strong_and_weak()
        if len(weak) < 2:
            return []
        table = convergence_table(self.run, self._measures(weak[1:]))
        return [replace(table, title="The weak errors of the other observables:")]

    def _draw(self, figure: SubFigure) -> None:
        from sace.studies.convergence.figure import draw

        draw(figure, self.run, self.tables)

    def _panels(self) -> Mapping[str, Panel]:
        from sace.studies.convergence.figure import PANELS

        return PANELS
