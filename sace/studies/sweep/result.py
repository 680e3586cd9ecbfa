"""What a sweep returns."""

from __future__ import annotations

import functools
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from sace.jobs.result import Panel, Result
from sace.output.ownership import POINTS
from sace.output.summary import Paragraph, Tabular
from sace.output.tables import distinct, rows, with_error
from sace.runtime.errors import InputError
from sace.studies.sweep.answers import Name
from sace.studies.sweep.grid import as_given

if TYPE_CHECKING:
    from pathlib import Path

    from matplotlib.figure import SubFigure


class Sweep(Result):
    """What `sweep` returns. Its table "sweep" has a row for each point and each number.

    A number is named by its `observable`, its `initial` state and its `quantity`, each of which may
    be left out where there is only one. The quantities are "final", "average" and "decay rate" of
    a simulation, "time" of a passage, "probability" and "rate" of a rare transition, and
    "expectation" of an estimate. Arrays have an axis for each key.
    """

    @property
    def values(self) -> dict[str, list[Any]]:
        """Those of each key, as they were given."""
        return self.run["problem"]["sweep"]

    @property
    def status(self) -> np.ndarray:
        """Of each point: "done", or else "ran away", "failed" or "refused", with a warning."""
        return self._on_grid([point["status"] for point in self.run["summary"]["points"]])

    @property
    def folders(self) -> np.ndarray:
        """The path of each point's own result, for `load_result`."""
        if self.folder is None or not (self.folder / POINTS).is_dir():
            raise InputError("output", "the points' own results are only in the sweep's output")
        top: Path = self.folder / POINTS
        return self._on_grid([top / point["folder"] for point in self.run["summary"]["points"]])

    def mean(
        self, observable: str | None = None, initial: str | None = None, quantity: str | None = None
    ) -> np.ndarray:
        """The `quantity` of `observable` from `initial`. It is NaN where a point is not done."""
        own = self._rows("sweep", observable=observable, initial=initial, quantity=quantity)
        return self._on_grid(own["mean"])

    def stderr(
        self, observable: str | None = None, initial: str | None = None, quantity: str | None = None
    ) -> np.ndarray:
        """The standard error of `mean`, for the `quantity` of `observable` from `initial`."""
        own = self._rows("sweep", observable=observable, initial=initial, quantity=quantity)
        return self._on_grid(own["stderr"])

    def _on_grid(self, by_point: Any) -> np.ndarray:
        return np.reshape(by_point, [len(values) for values in self.values.values()])

    def _summary(self) -> list[Paragraph]:
        lines = [[*self.values, "initial", "observable", "quantity", "mean", "warnings"]]
        table = self.tables["sweep"]
        keys = [as_given(table[key], values) for key, values in self.values.items()]
        for row, *point in zip(rows(table), *keys, strict=True):
            names = [*point, *(row[name] for name in Name._fields)]
            is_done = row["status"] == "done"
            mean = with_error(row["mean"], row["stderr"]) if is_done else row["status"]
            lines.append([*names, mean, str(row["warnings"] or "")])
        return [Tabular(lines)]

    def _keys(self, table: str) -> Sequence[str]:
        return [*self.values, *super()._keys(table)]

    def _draw(self, figure: SubFigure) -> None:
        from sace.studies.sweep.figure import draw

        draw(figure, self.run, self.tables["sweep"])

    def _panels(self) -> Mapping[str, Panel]:
        from sace.studies.sweep.figure import draw_panel

        quantities = distinct(self.tables["sweep"]["quantity"])
        by_quantity = {name: functools.partial(draw_panel, name) for name in quantities}
        return {"sweep": functools.partial(draw_panel, None), **by_quantity}
