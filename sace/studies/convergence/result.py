"""What the convergence studies return."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from sace.jobs.result import Panel, Result
from sace.output.summary import Tabular
from sace.output.tables import Table, columns_of, distinct, rows, select
from sace.runtime.errors import InputError
from sace.statistics.rates import Rate
from sace.studies.common.rates import rate_in, size_symbol
from sace.studies.common.report import errors_and_rates

if TYPE_CHECKING:
    from matplotlib.figure import SubFigure


class Convergence(Result):
    """What `converge_in_time` and `converge_in_space` return: errors, rates and constants.

    Methods take the name of an `initial` state, which may be left out where there is only one.
    A `window` is "whole" (default), "late" for the second half, or a further one as "[1, 2]". A
    `quantity` is "L2" (default), a further norm as "L4", or "weak NAME" for an observable.
    """

    _main_table = "windows"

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
                raise InputError("window", f"some level has no record in {window}; widen it")
            worst.append(records[found["error"][records].argmax()])
        return {column: found[column][worst] for column in ("size", "error", "stderr")}

    def constants(self, initial: str | None = None, window: str = "whole") -> Table:
        """C = max error / size^β from `initial`, as the columns end, order, constant and stderr.

        With T in the column end, the `window` "whole" is [0, T], and "late" is [T/2, T].
        """
        return self._rows("constants", initial=initial, window=window)

    def beside(self, published: Mapping[str, float]) -> Convergence:
        """This result, printed and plotted with the `published` rates, given by initial state."""
        return replace(self, run=self.run | {"published_rates": dict(published)})

    def _summary(self) -> list[Tabular]:
        parts = []
        for case in distinct(self.tables["rates"]["initial"]):
            columns = {}
            for row in rows(select(self.tables["rates"], initial=case)):
                window, quantity = row["window"], row["quantity"]
                if window == "late" or not quantity.startswith("weak"):
                    title = f"{quantity} on [{row['start']:g}, {row['end']:g}]"
                    errors = self.errors(case, window, quantity)
                    columns[title] = (errors, self.rate(case, window, quantity))
            published = self.run.get("published_rates", {}).get(case)
            title = case if published is None else f"{case} (published rate: {published:.3f})"
            if order := self.run["summary"].get("orders", {}).get(case):
                title += (
                    f"; the method's orders: strong {order['strong']:g}, weak {order['weak']:g}"
                )
            parts.append(errors_and_rates(title, size_symbol(self.run), columns))
        return parts

    def _draw(self, figure: SubFigure) -> None:
        from sace.studies.convergence.figure import draw

        draw(figure, self.run, self.tables)

    def _panels(self) -> Mapping[str, Panel]:
        from sace.studies.convergence.figure import PANELS

        return PANELS
