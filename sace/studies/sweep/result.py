"""What a sweep returns."""

import dataclasses
import functools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from sace.jobs.result import Panel, Result
from sace.model.inputs import Number
from sace.output.ownership import POINTS
from sace.output.records import Study
from sace.output.summary import Paragraph, Tabular
from sace.output.tables import Table, distinct, rows, select, with_error
from sace.runtime.errors import InputError, suggestion
from sace.studies.common.error_bars import QUANTITIES, SOURCES, Bars
from sace.studies.common.estimates import Row, estimates_table
from sace.studies.sweep.answers import STATUS_WORDS, Name
from sace.studies.sweep.arrhenius import Arrhenius, read_arrhenius
from sace.studies.sweep.grid import as_given
from sace.studies.sweep.tables import VARIED


class Sweep(Result):
    """What `sweep` returns. Its table "sweep" has a row for each point and each number.

    A number is named by its `observable`, its `initial` condition and its `quantity`. You may leave
    each out where there is only one. The quantities are "final", "average" and "decay rate" of a
    simulation, "time" of a passage, "probability" and "rate" of a rare transition, and
    "expectation" of an estimate. Arrays have an axis for each key. The table "differences" compares
    neighbouring points.
    """

    _study = Study(
        "sweep",
        {"sweep": ("initial", "observable", "quantity")},
        {"differences": ("varied key", "initial", "observable", "quantity")},
    )
    _figures = "sace.studies.sweep.figure"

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
        top = self.folder / POINTS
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
        as for a temperature, and −2 for a noise amplitude: equation.diffusion, or a field's
        diffusion or conserved_noise. Print the result for the slopes, and plot it for the Arrhenius
        plot.
        """
        return read_arrhenius(self, key, power)

    def _on_grid(self, by_point: Any) -> np.ndarray:
        return np.reshape(by_point, [len(values) for values in self.values.values()])

    def _summary(self) -> list[Paragraph]:
        return [_summary_table(self.run, self.tables)]

    def _keys(self, table: str) -> Sequence[str]:
        return [*self.values, *super()._keys(table)]

    def _panels(self) -> Mapping[str, Panel]:
        from sace.studies.sweep.figure import draw_panel

        quantities = distinct(self.tables["sweep"]["quantity"])
        by_quantity = {name: functools.partial(draw_panel, name) for name in quantities}
        return {"sweep": functools.partial(draw_panel, None), **by_quantity}


def _summary_table(run: dict[str, Any], tables: dict[str, Table]) -> Tabular:
    """Tabulate the points of each number together, so that a change is from the row above."""
    grid, table = run["problem"]["sweep"], tables["sweep"]
    names = dict.fromkeys(map(_name, rows(table)))
    along = next((key for key in reversed(grid) if len(grid[key]) > 1), None)
    changes = _changes(grid, tables, along)
    found, added = [], [["change", "warnings"]]
    for name in names:
        own = select(table, **name._asdict())
        keys = [as_given(own[key], values) for key, values in grid.items()]
        for row, *point in zip(rows(own), *keys, strict=True):
            cells = [*name[:2], QUANTITIES.get(name.quantity, name.quantity), *point]
            bars = Bars({source: row[f"{source}_bar"] for source in SOURCES})
            status = "" if row["status"] == "done" else row["status"]
            found.append(Row(cells, row["mean"], bars, STATUS_WORDS.get(status, status)))
            change = changes.get((name, *(row[key] for key in grid)), "")
            added.append([change, str(row["warnings"] or "")])

    caveat = ""
    if any(changes.values()):
        how = " from paired samples" if tables["differences"]["is paired"].all() else ""
        caveat = f"A change is from the row above, with its 95% sampling error{how}."
    header = ["initial", "observable", "estimate", *grid]
    plain = estimates_table(run, found, header=header, caveat=caveat)
    used = [column for column in zip(*added, strict=True) if any(column[1:])]
    lines = [[*line, *more] for line, *more in zip(plain.lines, *used, strict=True)]
    return dataclasses.replace(plain, lines=lines)


def _name(row: dict[str, Any]) -> Name:
    return Name(*(row[column] for column in Name._fields))


def _changes(grid: dict[str, Any], tables: dict[str, Table], along: str | None) -> dict[tuple, str]:
    """Return the changes `along` one key as text, by name and point."""
    if "differences" not in tables:
        return {}
    return {
        (_name(row), *(row[key] for key in grid)): with_error(row["mean"], row["sampling_bar"])
        for row in rows(select(tables["differences"], **{VARIED: along}))
        if math.isfinite(row["mean"])
    }
