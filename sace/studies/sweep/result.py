"""What a sweep returns."""

from __future__ import annotations

import functools
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from sace.jobs.result import Panel, Result
from sace.model.inputs import Number
from sace.output.ownership import POINTS
from sace.output.summary import Paragraph
from sace.output.tables import distinct
from sace.runtime.errors import InputError, suggestion
from sace.studies.sweep.arrhenius import Arrhenius, read_arrhenius
from sace.studies.sweep.differences import VARIED
from sace.studies.sweep.summary import summary_table

if TYPE_CHECKING:
    from pathlib import Path

    from matplotlib.figure import SubFigure


class Sweep(Result):
    """What `sweep` returns. Its table "sweep" has a row for each point and each number.

    A number is named by its `observable`, its `initial` condition and its `quantity`. You may leave
    each out where there is only one. The quantities are "final", "average" and "decay rate" of a
    simulation, "time" of a passage, "probability" and "rate" of a rare transition, and
    "expectation" of an estimate. Arrays have an axis for each key. The table "differences" compares
    neighbouring points.
    """

    _main_table = "sweep"

    @property
    def values(self) -> dict[str, list[Any]]:
        """The values of each key, as they were given."""
        return self.run["problem"]["sweep"]

    @property
    def status(self) -> np.ndarray:
        """The status of each point: "done", "ran away" (it blew up), "failed" or "refused"."""
        return self._on_grid([point["status"] for point in self.run["summary"]["points"]])

    @property
    def folders(self) -> np.ndarray:
        """The folder of each point's own result, for `load_result`."""
        if self.folder is None or not (self.folder / POINTS).is_dir():
            raise InputError("output", "the points' own results are kept only in an output folder")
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

    def differences(
        self,
        observable: str | None = None,
        initial: str | None = None,
        quantity: str | None = None,
        *,
        along: str | None = None,
    ) -> tuple[np.ndarray, np.ndarray]:
        """The differences between neighbouring points, and their standard errors.

        They are those of the `quantity` of `observable` from `initial`, as by `numpy.diff` `along`
        one key, which you may leave out if only one varies. The errors of means and mean times come
        from the samples in pairs, and so gain from common random numbers. Other numbers are treated
        as independent.
        """
        if "differences" not in self.tables:
            reason = "this sweep has only one point or stored no differences; resume it to add them"
            raise InputError("sweep", reason)
        varied = distinct(self.tables["differences"][VARIED])
        key = varied[0] if along is None and len(varied) == 1 else along
        if key not in varied:
            raise InputError("along", f"name a key that varies; {suggestion(key or '', varied)}")
        names = {VARIED: key, "observable": observable, "initial": initial, "quantity": quantity}
        own = self._rows("differences", **names)
        shape = [len(values) - (name == key) for name, values in self.values.items()]
        return own["mean"].reshape(shape), own["stderr"].reshape(shape)

    def arrhenius(self, key: str | None = None, power: Number | None = None) -> Arrhenius:
        """Fit the logarithm of the rates, times or probabilities against `key` ** `power`.

        The `key` is by default the first numerical one that varies. The `power` is by default −1,
        as for a temperature, and −2 for the noise amplitude equation.diffusion. Print the result
        for the slopes, and plot it for the Arrhenius plot.
        """
        return read_arrhenius(self, key, power)

    def _on_grid(self, by_point: Any) -> np.ndarray:
        return np.reshape(by_point, [len(values) for values in self.values.values()])

    def _summary(self) -> list[Paragraph]:
        return [summary_table(self.run, self.tables)]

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
