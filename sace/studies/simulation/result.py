"""What a simulation returns."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from sace.jobs.result import Panel
from sace.output.fields import FieldSeries
from sace.output.summary import Paragraph, Tabular
from sace.output.tables import Table, rows, select, with_error
from sace.runtime.errors import InputError
from sace.statistics.rates import Measured
from sace.studies.common.with_fields import WithFields
from sace.studies.simulation.bias import report

if TYPE_CHECKING:
    from matplotlib.figure import SubFigure


class Simulation(WithFields):
    """What `simulate` returns: means over time, each sample's last values, and saved fields.

    Methods take the names of an `observable` and an `initial` state. Either may be left out where
    there is only one. The tables are "observables", "final", after a burn-in "averages", after an
    error check "bias" and "error_bars", and with a `Structure` those of its methods below.

    Example:
        >>> heat = sace.Problem(sace.UnitInterval(64), sace.Equation(0, 0), sace.SineNoise(1, 0))
        >>> centre = {"centre": "u(0.5)"}
        >>> result = sace.simulate(
        ...     heat, "sin(pi*x)", step=1e-4, end=0.1, every=0.05, samples=1, observables=centre
        ... )
        >>> result.times
        array([0.  , 0.05, 0.1 ])
        >>> result.mean("centre").round(2)  # exp(−π² t)
        array([1.  , 0.61, 0.37])
    """

    _main_table = "observables"

    @property
    def times(self) -> np.ndarray:
        """The times of the records, from 0 to the end."""
        return np.unique(self.tables["observables"]["time"])

    def mean(self, observable: str | None = None, initial: str | None = None) -> np.ndarray:
        """The mean over the samples of `observable`, from the state `initial`, at `times`."""
        return self._rows("observables", observable=observable, initial=initial)["mean"]

    def stderr(self, observable: str | None = None, initial: str | None = None) -> np.ndarray:
        """The standard error of `mean` for `observable` and `initial`. One noisy path gives NaN."""
        return self._rows("observables", observable=observable, initial=initial)["stderr"]

    def final(self, observable: str | None = None, initial: str | None = None) -> np.ndarray:
        """Each sample's value of `observable` at the end, from the state `initial`."""
        return self._rows("final", observable=observable, initial=initial)["value"]

    def time_average(self, observable: str | None = None, initial: str | None = None) -> Measured:
        """The average of `observable` from `initial` after the burn-in, as (value, stderr)."""
        if "averages" not in self.tables:
            raise InputError("time.burn_in", "time averages are taken only after a burn-in")
        (row,) = rows(self._rows("averages", observable=observable, initial=initial))
        return Measured(row["mean"], row["stderr"])

    def error_bars(
        self, observable: str | None = None, initial: str | None = None, quantity: str = "final"
    ) -> dict[str, float]:
        """The 95% error bars of `observable` from `initial`, by source: sampling, step and mesh.

        `quantity` is "final" for the last mean, or "average" for the time average. A source that
        could not be checked has NaN. Their sum is a bar for the distance from the true value.
        """
        return report.bars_of(self, observable=observable, initial=initial, quantity=quantity)

    def histogram(self, time: float | None = None, initial: str | None = None) -> Table:
        """The `share` of the domain with u between `low` and `high`, and its `stderr`, by column.

        It is that from the state `initial` at the record nearest to `time`, by default the end.
        `math.inf` gives the average after the burn-in.
        """
        return self._structure_at("histogram", time, initial)

    def structure_factor(self, time: float | None = None, initial: str | None = None) -> Table:
        """The columns `k`, `mean` and `stderr`, with `time` and `initial` as for `histogram`."""
        return self._structure_at("structure_factor", time, initial)

    def correlation(self, time: float | None = None, initial: str | None = None) -> Table:
        """The columns `r`, `mean` and `stderr`, with `time` and `initial` as for `histogram`."""
        return self._structure_at("correlation", time, initial)

    def domain_length(self, initial: str | None = None) -> Table:
        """Where the correlation from `initial` falls to 1/e: `time`, `length` and `stderr`."""
        return self._structure("length", initial)

    def _structure(self, table: str, initial: str | None) -> Table:
        if table not in self.tables:
            key = "histogram" if table == "histogram" else "spectrum"
            raise InputError(f"structure.{key}", "this run was not asked for it")
        return self._rows(table, initial=initial)

    def _structure_at(self, table: str, time: float | None, initial: str | None) -> Table:
        own = self._structure(table, initial)
        times = own["time"][np.isfinite(own["time"])]
        if time == math.inf:
            if len(times) == len(own["time"]):
                raise InputError("time.burn_in", "time averages are taken only after a burn-in")
            return select(own, time=time)
        return select(own, time=times[-1 if time is None else np.argmin(abs(times - time))])

    def path(self, sample: int = 0, initial: str | None = None) -> FieldSeries:
        """The saved path of the `sample` with this number, from the state `initial`."""
        return self._series(f"sample_{sample}", "", initial, "output.paths")

    def mean_field(self, initial: str | None = None) -> FieldSeries:
        """The saved mean of u over the samples, from the state `initial`."""
        return self._series("statistics", "mean ", initial, "output.fields")

    def variance_field(self, initial: str | None = None) -> FieldSeries:
        """The saved variance of u over the samples, from the state `initial`."""
        return self._series("statistics", "variance ", initial, "output.fields")

    def _series(self, series: str, prefix: str, initial: str | None, key: str) -> FieldSeries:
        name = self._rows("observables", initial=initial)["initial"][0]
        return self._saved(series, prefix + name, key)

    def _summary(self) -> list[Paragraph]:
        means = self.tables["observables"]
        end = means["time"][-1]
        lines = [["initial", "observable", f"mean at t = {end:g}"]]
        for row in rows(select(means, time=end)):
            lines.append(
                [row["initial"], row["observable"], with_error(row["mean"], row["stderr"])]
            )
        if "averages" in self.tables:
            header, *body = lines
            header.append(f"average from t = {self._averaged_from():g}")
            for line, row in zip(body, rows(self.tables["averages"]), strict=True):
                line.append(with_error(row["mean"], row["stderr"]))
        paragraphs: list[Paragraph] = [Tabular(lines)]
        if "length" in self.tables:
            paragraphs.append(_last_lengths(self.tables["length"]))
        if "error_bars" in self.tables:
            paragraphs.append(report.summary(self.run, self.tables["error_bars"]))
        return paragraphs

    def _averaged_from(self) -> float:
        if "start" in self.tables["averages"]:
            return self.tables["averages"]["start"][0]
        # Release 0.1 began at the first record after the burn-in.
        burn_in = self.run["problem"]["time"]["burn_in"]
        return self.times[self.times >= burn_in * (1 - 1e-12)][0]

    def _draw(self, figure: SubFigure) -> None:
        from sace.studies.simulation.figure import draw

        draw(figure, self.run, self.tables)

    def _panels(self) -> Mapping[str, Panel]:
        from sace.studies.simulation.figure import PANELS

        return {name: panel for name, panel in PANELS.items() if name in self.tables}


def _last_lengths(table: Table) -> Tabular:
    last = table["time"][-1]
    lines = [
        ["initial", f"domain length {'on average' if math.isinf(last) else f'at t = {last:g}'}"]
    ]
    for row in rows(select(table, time=last)):
        lines.append([row["initial"], with_error(row["length"], row["stderr"])])
    return Tabular(lines)
