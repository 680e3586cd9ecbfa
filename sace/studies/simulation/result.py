"""What a simulation returns."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import ClassVar

import numpy as np

from sace.jobs.result import Estimated, Panel
from sace.output.fields import FieldSeries
from sace.output.records import Study, samples_of
from sace.output.summary import Paragraph
from sace.output.tables import Table, rows, select
from sace.runtime.errors import InputError
from sace.statistics.averages import student_factor
from sace.statistics.rates import Measured
from sace.studies.common import error_bars
from sace.studies.common.estimates import CheckedRows, Row, estimates_table, sampled
from sace.studies.common.with_fields import WithFields


class Simulation(WithFields):
    """What `simulate` returns: means over time, each sample's last values, and saved fields.

    Methods take the names of an `observable` and of an `initial` condition. You may leave either
    out where there is only one. The default `field` of a system is the first that has a rate.
    The tables are "observables" and "final". A burn-in adds "averages", and an error check adds
    "bias" and "error_bars". A `Structure` adds "histogram", "structure_factor", "correlation" and
    "length".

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

    _study: ClassVar[Study] = Study(
        "simulation",
        {
            "observables": ("time", "initial", "observable"),
            "final": ("sample", "initial", "observable"),
        },
        {
            "averages": ("initial", "observable"),
            "bias": ("time", "initial", "observable", "source"),
            "error_bars": ("initial", "observable", "quantity", "source"),
            "histogram": ("time", "initial", "low"),
            "structure_factor": ("time", "initial", "k"),
            "correlation": ("time", "initial", "r"),
            "length": ("time", "initial"),
        },
        can_move_end=True,
    )
    _figures = "sace.studies.simulation.figure"

    @property
    def times(self) -> np.ndarray:
        """The output times, from 0 to the end."""
        return np.unique(self.tables["observables"]["time"])

    def mean(self, observable: str | None = None, initial: str | None = None) -> np.ndarray:
        """The mean of `observable` over the samples at `times`, for one `initial` condition."""
        return self._rows("observables", observable=observable, initial=initial)["mean"]

    def stderr(self, observable: str | None = None, initial: str | None = None) -> np.ndarray:
        """The standard error of `mean` for `observable` and `initial`. One noisy path gives NaN."""
        return self._rows("observables", observable=observable, initial=initial)["stderr"]

    def final(self, observable: str | None = None, initial: str | None = None) -> np.ndarray:
        """Each sample's value of `observable` at the final time, for one `initial` condition."""
        return self._rows("final", observable=observable, initial=initial)["value"]

    def time_average(self, observable: str | None = None, initial: str | None = None) -> Measured:
        """The time average of `observable` for one `initial` condition, as (value, stderr)."""
        if "averages" not in self.tables:
            raise InputError("time.burn_in", "time averages are taken only after a burn-in")
        (row,) = rows(self._rows("averages", observable=observable, initial=initial))
        return Measured(row["mean"], row["stderr"])

    def error_bars(
        self, observable: str | None = None, initial: str | None = None, quantity: str = "final"
    ) -> dict[str, float]:
        """The 95% errors from "sampling", "step" and "mesh", for `observable` and `initial`.

        `quantity` is "final" for the mean at the final time, or "average" for the time average. A
        source that could not be checked has NaN. The summary prints their sum after ±.
        """
        return error_bars.bars_of(self, observable=observable, initial=initial, quantity=quantity)

    def histogram(self, time: float | None = None, initial: str | None = None) -> Table:
        """The `share` of the domain with values from `low` to `high`, and its `stderr`, by column.

        The histogram is for one `initial` condition, at the output time nearest to `time`. The
        default is the final time, and `math.inf` gives the time average after the burn-in.
        """
        return self._structure_at("histogram", time, initial)

    def structure_factor(self, time: float | None = None, initial: str | None = None) -> Table:
        """S(k) as the columns k, mean and stderr. `time` and `initial` are as for `histogram`."""
        return self._structure_at("structure_factor", time, initial)

    def correlation(self, time: float | None = None, initial: str | None = None) -> Table:
        """C(r) as the columns r, mean and stderr. `time` and `initial` are as for `histogram`."""
        return self._structure_at("correlation", time, initial)

    def domain_length(self, initial: str | None = None) -> Table:
        """The distance at which the correlation falls to 1/e, for one `initial` condition.

        The columns are time, length and stderr.
        """
        return self._structure("length", initial)

    def _structure(self, table: str, initial: str | None) -> Table:
        if table not in self.tables:
            key = "histogram" if table == "histogram" else "spectrum"
            raise InputError(
                f"structure.{key}", "was not set for this run, so the result has no such table"
            )
        return self._rows(table, initial=initial)

    def _structure_at(self, table: str, time: float | None, initial: str | None) -> Table:
        own = self._structure(table, initial)
        times = own["time"][np.isfinite(own["time"])]
        if time == math.inf:
            if len(times) == len(own["time"]):
                raise InputError("time.burn_in", "time averages are taken only after a burn-in")
            return select(own, time=time)
        return select(own, time=times[-1 if time is None else np.argmin(abs(times - time))])

    def path(
        self, sample: int = 0, initial: str | None = None, field: str | None = None
    ) -> FieldSeries:
        """The saved path of one `field` in this `sample`, for one `initial` condition."""
        return self._series(f"sample_{sample}", "", initial, field, "output.paths")

    def mean_field(self, initial: str | None = None, field: str | None = None) -> FieldSeries:
        """The saved mean of one `field` over the samples, for one `initial` condition."""
        return self._series("statistics", "mean ", initial, field, "output.fields")

    def variance_field(self, initial: str | None = None, field: str | None = None) -> FieldSeries:
        """The saved variance of one `field` over the samples, for one `initial` condition."""
        return self._series("statistics", "variance ", initial, field, "output.fields")

    def _series(
        self, series: str, prefix: str, initial: str | None, field: str | None, key: str
    ) -> FieldSeries:
        name = self._rows("observables", initial=initial)["initial"][0]
        return self._saved(series, prefix + self._variable(name, field), key)

    def _summary(self) -> list[Paragraph]:
        return [estimates_table(self.run, self._estimates())]

    def _details(self) -> Sequence[Paragraph]:
        return error_bars.breakdown(self)

    def _estimates(self) -> list[Row]:
        row_of, student = CheckedRows(self), student_factor(samples_of(self.run))
        means, found = self.tables["observables"], []
        end = means["time"][-1]
        averages = list(rows(self.tables.get("averages", {})))
        for last, average in itertools.zip_longest(rows(select(means, time=end)), averages):
            names = last["initial"], last["observable"]
            bar = student * last["stderr"]
            found.append(row_of((*names, "final"), f"mean at t = {end:g}", last["mean"], bar))
            if average:
                what = f"average over [{self._averaged_from():g}, {end:g}]"
                bar = (student if average["method"] == "samples" else 2) * average["stderr"]
                found.append(row_of((*names, "average"), what, average["mean"], bar))
        if "length" in self.tables:
            time = self.tables["length"]["time"][-1]
            when = "time average" if math.isinf(time) else f"at t = {time:g}"
            for row in rows(select(self.tables["length"], time=time)):
                cells = [row["initial"], "domain length", when]
                found.append(sampled(cells, row["length"], student * row["stderr"]))
        return found

    def _averaged_from(self) -> float:
        if "start" in self.tables["averages"]:
            return self.tables["averages"]["start"][0]
        # Release 0.1 began at the first output time after the burn-in.
        burn_in = self.run["problem"]["time"]["burn_in"]
        return self.times[self.times >= burn_in * (1 - 1e-12)][0]

    def _numbers(self) -> Iterator[Estimated]:
        student, means = student_factor(samples_of(self.run)), self.tables["observables"]
        for row in rows(select(means, time=means["time"][-1])):
            names = row["initial"], row["observable"], "final"
            yield Estimated(*names, row["mean"], row["stderr"], student)
        for row in rows(self.tables.get("averages", {})):
            names = row["initial"], row["observable"], "average"
            found = Estimated(*names, row["mean"], row["stderr"])
            yield found._replace(factor=student) if row["method"] == "samples" else found

    def _panels(self) -> Mapping[str, Panel]:
        return {name: panel for name, panel in super()._panels().items() if name in self.tables}
