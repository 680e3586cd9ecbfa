"""What the convergence studies return."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from sace.jobs.result import Panel, Result
from sace.output.records import Study
from sace.output.summary import Tabular
from sace.output.tables import Table, columns_of, distinct, rows
from sace.output.typeset import typeset
from sace.runtime.errors import InputError
from sace.statistics.rates import Rate
from sace.studies.common.ladder import curve_name
from sace.studies.common.rates import rate_in, size_symbol
from sace.studies.common.report import Errors, Measures, convergence_table, explained_table


class Convergence(Result):
    """What `converge_in_time` and `converge_in_space` return: errors, rates and constants.

    Methods take the name of an `initial` condition, which you may leave out where there is only
    one. A `window` of time is "whole" (default), "late" for the second half, or one that you asked
    for, such as "[1, 2]". A `quantity` is "L2" (default), a norm that you asked for, such as "L4",
    "H1", or "weak NAME" for the observable NAME. A `scheme` is one of those that were compared.
    """

    _figures = "sace.studies.convergence.figure"
    _study = Study(
        "convergence",
        {
            "windows": ("initial", "scheme", "window", "quantity", "size"),
            "errors": ("initial", "scheme", "size", "time", "quantity"),
            "weak": ("initial", "scheme", "size", "time", "observable"),
            "rates": ("initial", "scheme", "window", "quantity"),
            "constants": ("initial", "scheme", "window", "end"),
        },
        {},
    )

    def rate(
        self,
        initial: str | None = None,
        window: str = "whole",
        quantity: str = "L2",
        scheme: str | None = None,
    ) -> Rate:
        """The fitted order of `quantity` on `window` from `initial` by `scheme`.

        It is (value, stderr, low, high). `low` and `high` bound a 95% interval, which also covers
        the scatter about the line.
        """
        return rate_in(self._of("rates", initial, scheme, window=window, quantity=quantity))

    def errors(
        self,
        initial: str | None = None,
        window: str | tuple[float, float] = "whole",
        quantity: str = "L2",
        scheme: str | None = None,
    ) -> Table:
        """The errors in `quantity` from `initial` by `scheme`, as columns size, error and stderr.

        The size is τ or h. A comparison adds cpu_seconds, the time of one path. For a norm,
        `window` may also be any (start, end).
        """
        if isinstance(window, str):
            found = self._of("windows", initial, scheme, window=window, quantity=quantity)
            cost = ["cpu_seconds"] if "cpu_seconds" in found else []
            return columns_of(found, "size", "error", "stderr", *cost)
        found = self._of("errors", initial, scheme, quantity=quantity)
        start, end = window
        inside = (found["time"] >= start) & (found["time"] <= end)
        worst = []
        for size in distinct(found["size"]):
            records = np.flatnonzero(inside & (found["size"] == size))
            if not len(records):
                raise InputError("window", f"a level has no output time in {window}; widen it")
            worst.append(records[found["error"][records].argmax()])
        return {column: found[column][worst] for column in ("size", "error", "stderr")}

    def constants(
        self, initial: str | None = None, window: str = "whole", scheme: str | None = None
    ) -> Table:
        """The constants C = max error / size^β from `initial` by `scheme`, as T grows.

        The columns are end, order, constant and stderr. With T in the column end,
        the `window` "whole" is [0, T], and "late" is [T/2, T].
        """
        return self._of("constants", initial, scheme, window=window)

    def _of(self, table: str, initial: str | None, scheme: str | None, **names: str) -> Table:
        if "scheme" in self.tables[table]:
            return self._rows(table, initial=initial, scheme=scheme, **names)
        if scheme not in (None, own := self.run["problem"]["scheme"]["method"]):
            raise InputError("scheme", f"there is no {scheme!r}; this study is of {own!r} alone")
        return self._rows(table, initial=initial, **names)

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
        `quantity` on `window`, for each scheme, and for the `initial` condition or by default all.
        """
        curves = self._curves(
            self._rows("rates", initial=initial) if initial else self.tables["rates"]
        )
        measures = {name: dict([self._column(it, window, quantity)]) for name, it in curves.items()}
        return typeset([convergence_table(self.run, measures)], format)

    def _curves(self, rates: Table) -> dict[str, dict[str, Any]]:
        """Return a row of `rates` for each curve, by its name in a table."""
        is_one_case = len(self.run["problem"]["initial"]) == 1
        return {
            row.get("scheme", curve_name(row)) if is_one_case else curve_name(row): row
            for row in rows(rates)
        }

    def _column(self, curve: dict[str, Any], window: str, quantity: str) -> tuple[str, Errors]:
        case, scheme = curve["initial"], curve.get("scheme")
        (row,) = rows(self._of("rates", case, scheme, window=window, quantity=quantity))
        orders = self.run["summary"].get("orders", {}).get(curve_name(row), {})
        expected = orders.get("weak" if quantity.startswith("weak") else "strong")
        if quantity == "H1":  # in time its order depends on how smooth the noise is
            expected = expected - 1 if expected == 2 and size_symbol(self.run) == "h" else None
        is_published = (window, quantity) == ("whole", "L2")
        errors = Errors(
            self.errors(case, window, quantity, scheme),
            self.rate(case, window, quantity, scheme),
            expected=expected,
            published=self.run.get("published_rates", {}).get(case) if is_published else None,
        )
        return f"{quantity} on [{row['start']:g}, {row['end']:g}]", errors

    def _measures(self, wanted: list[tuple[str, str]]) -> Measures:
        curves = self._curves(self.tables["rates"]).items()
        return {name: dict(self._column(curve, *it) for it in wanted) for name, curve in curves}

    def _strong_and_weak(self) -> tuple[list[tuple[str, str]], list[tuple[str, str]]]:
        """The window and the quantity of each column. Weak errors are shown on the late window."""
        rates = self.tables["rates"]
        every = dict.fromkeys(
            zip(rates["window"].tolist(), rates["quantity"].tolist(), strict=True)
        )
        strong = [(window, name) for window, name in every if not name.startswith("weak")]
        return strong, [pair for pair in every if pair not in strong and pair[0] == "late"]

    def _shown_and_hidden(self) -> tuple[list[tuple[str, str]], list[tuple[str, str]]]:
        """With the H1 norm, the late window would make the summary too wide."""
        strong, weak = self._strong_and_weak()
        late = [it for it in strong if it[0] == "late"] if ("late", "H1") in strong else []
        return [it for it in strong if it not in late] + weak[:1], late + weak[1:]

    def _summary(self) -> list[Tabular]:
        study = self.run["problem"]["convergence"]
        against = "the exact solution" if "exact" in study else "the reference"
        if scheme := study.get("reference_scheme"):
            against += f" by {scheme if isinstance(scheme, str) else scheme['method']}"
        title = f"The errors against {against}, and their orders:"
        return [explained_table(self.run, self._measures(self._shown_and_hidden()[0]), title)]

    def _details(self) -> list[Tabular]:
        if not (hidden := self._shown_and_hidden()[1]):
            return []
        is_weak = all(quantity.startswith("weak") for _, quantity in hidden)
        title = "The weak errors of the other observables:" if is_weak else "Further errors:"
        return [replace(convergence_table(self.run, self._measures(hidden)), title=title)]

    def _panels(self) -> Mapping[str, Panel]:
        from sace.studies.convergence.figure import panels

        return panels(self.tables)
