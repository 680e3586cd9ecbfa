"""What `saddle` returns."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from sace.jobs.result import Estimated, Result
from sace.output import records
from sace.output.field_names import chosen_field
from sace.output.fields import FieldSeries
from sace.output.records import Study
from sace.output.summary import Paragraph, Tabular
from sace.output.tables import rows, with_error
from sace.runtime.errors import InputError
from sace.studies.common import error_bars
from sace.studies.saddle.files import ARRAYS

if TYPE_CHECKING:
    import xarray


class Saddle(Result):
    """What `saddle` returns: the barrier between two stable states, and the path over it.

    The tables are "saddles", "path", "pictures" and "error_bars".
    """

    _study = Study(
        "saddle",
        {
            "saddles": ("saddle",),
            "path": ("image",),
            "pictures": ("image", "x", "y"),
            "error_bars": ("initial", "observable", "quantity", "source"),
        },
        {},
        running_files=r"checkpoint(\.previous)?\.(npz|damaged)|path\.nc",
        series=("path", "saddle"),
    )
    _figures = "sace.studies.saddle.figure"

    @property
    def barrier(self) -> float:
        """The energy of the highest saddle, less that of the first stable state."""
        return self.run["summary"]["barrier"]

    @property
    def rate(self) -> float:
        """The rate of the transition by the Eyring–Kramers–Langer formula; NaN if there is none."""
        return self.run["summary"].get("rate", math.nan)

    @property
    def field_names(self) -> list[str]:
        """The names of the fields that have a rate. A scalar equation has just u."""
        return self.run["summary"]["fields"]

    def error_bar(self, quantity: str = "barrier") -> float:
        """The mesh's error in a `quantity`: "barrier", "barrier back" or "rate"; NaN if unknown."""
        return error_bars.bars_of(self, quantity=quantity)["mesh"]

    def path(self, field: str | None = None) -> FieldSeries:
        """One `field` along the path, by default the first. `times` are shares of its length."""
        return self._series("path", field)

    def state(self, field: str | None = None) -> FieldSeries:
        """One `field` at the saddles. The last is the highest, and is the initial condition."""
        return self._series("saddle", field)

    def arrays(self) -> "xarray.Dataset":
        """Open path.nc, which has every field along the path. Close it after use."""
        import xarray

        return xarray.open_dataset(self._file(ARRAYS))

    def _file(self, name: str) -> Path:
        if self.folder is None or not (self.folder / name).exists():
            raise InputError("output", "states are saved in an output folder, and here is none")
        self._verify()
        return self.folder / name

    def _verify(self) -> None:
        assert self.folder
        records.refuse_replaced(self.folder, self.run, same_samples=False)

    def _series(self, name: str, field: str | None) -> FieldSeries:
        chosen, index = chosen_field("field", field, self.field_names), f"paraview/{name}.pvd"
        return FieldSeries(self._file(index), chosen, self._verify)

    def _with_bar(self, quantity: str) -> str:
        value, bar = self.run["summary"][quantity.replace(" ", "_")], self.error_bar(quantity)
        if math.isnan(bar) or not value:
            return f"{value:.6g}"
        return with_error(value, max(bar, 1e-9 * abs(value)))

    def _summary(self) -> list[Paragraph]:
        summary, names = self.run["summary"], self.run["problem"]["saddle"]
        there, back = (f"{names[a]} → {names[b]}" for a, b in (("from", "to"), ("to", "from")))
        lines = [
            ["quantity", "value"],
            [f"barrier, {there}", self._with_bar("barrier")],
            [f"barrier, {back}", self._with_bar("barrier back")],
            ["index of the saddle", str(summary["index"])],
            ["unstable eigenvalue", f"{summary['eigenvalue'] or math.nan:.5g}"],
        ]
        if summary["zero_modes"]:
            lines.append(["zero modes", f"along {', '.join(summary['zero_modes'])}"])
        if "rate" in summary:
            lines.append(
                [f"rate, {there}, at ε = {summary['temperature']:.4g}", self._with_bar("rate")]
            )
            lines.append(["saddles alike that it counts", str(summary["copies"])])
        footer = [
            "± is the error of the mesh; the rate also errs by a share of about ε over the barrier."
            if "rate" in summary
            else "± is the error of the mesh.",
            "The search is local, so another path may lead over a lower saddle.",
        ]
        header = ["saddle", "position", "energy", "index", "eigenvalue"]
        each = [[f"{row[it]:.6g}" for it in header] for row in rows(self.tables["saddles"])]
        several = [Tabular([header, *each], "The saddles along the path:")] if each[1:] else []
        return [Tabular(lines, "", footer), *several]

    def _numbers(self) -> Iterator[Estimated]:
        for row in rows(self._rows("error_bars", source="sampling")):
            value = self.run["summary"][row["quantity"].replace(" ", "_")]
            yield Estimated(row["initial"], row["observable"], row["quantity"], value, 0.0)
