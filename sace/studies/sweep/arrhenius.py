"""The Arrhenius law fitted to a sweep of rates, times or probabilities."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from sace.jobs.result import Panel, Result
from sace.model import inputs
from sace.model.inputs import Number
from sace.output.summary import Tabular
from sace.output.tables import Table, distinct, select
from sace.runtime.errors import InputError, suggestion
from sace.statistics.rates import Rate, fit_line
from sace.studies.common.error_bars import QUANTITIES
from sace.studies.common.rates import show_rate
from sace.studies.sweep.answers import FittedLine
from sace.studies.sweep.grid import curve_names

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import SubFigure

_FITTED = ("rate", "time", "probability")
_AMPLITUDES = r"equation\.diffusion|fields\.[^.]+\.(diffusion|conserved_noise)"


class Arrhenius(Result):
    """What `Sweep.arrhenius` returns: the line through log(value) against a power of one key.

    There is a curve for each initial condition and each value of the other keys. Against 1 / T,
    the slope of a mean time is the height of the barrier, and that of a rate is its negative.
    """

    def slope(self, curve: str | None = None) -> Rate:
        """The slope of the `curve` with this name, as (value, stderr, low, high).

        `low` and `high` bound a 95% interval, which also covers the scatter about the line. You may
        leave the name out where there is only one curve.
        """
        slopes = {line.name: line.slope for line in _lines(self.run, self.tables["sweep"])}
        if curve is None and len(slopes) == 1:
            (curve,) = slopes
        if curve not in slopes:
            raise InputError("curve", f"name one of the curves; {suggestion(curve or '', slopes)}")
        return slopes[curve]

    def _keys(self, table: str) -> Sequence[str]:
        return [*self.run["problem"]["sweep"], *super()._keys(table)]

    def _summary(self) -> list[Tabular]:
        lines = [["curve", "points", "slope", "prefactor"]]
        for line in _lines(self.run, self.tables["sweep"]):
            prefactor = f"{np.exp(line.intercept):.3g}" if math.isfinite(line.intercept) else ""
            lines.append([line.name, str(len(line.x)), show_rate(line.slope), prefactor])
        given = self.run["arrhenius"]
        x = abscissa(given["key"], given["power"])
        what = QUANTITIES.get(given["quantity"], given["quantity"])
        title = f"The fit of {what} = prefactor × exp(slope × x), with x = {x}:"
        footer = [
            "± is the 95% error from sampling and from the scatter about the line.",
            "It leaves out the time step, the mesh, and any change of the prefactor with x.",
        ]
        return [Tabular(lines if lines[1][0] else [line[1:] for line in lines], title, footer)]

    def _draw(self, figure: SubFigure) -> None:
        _panel(figure.subplots(), self.run, self.tables)

    def _panels(self) -> Mapping[str, Panel]:
        return {"arrhenius": _panel}


def read_arrhenius(sweep: Result, key: str | None, power: Number | None) -> Arrhenius:
    table, grid = sweep.tables["sweep"], sweep.run["problem"]["sweep"]
    quantity = next((name for name in _FITTED if name in table["quantity"]), None)
    if quantity is None:
        raise InputError("arrhenius", "needs a sweep of the study passage or rare")
    varied = [name for name in grid if len(grid[name]) > 1 and table[name].dtype.kind == "f"]
    if not varied:
        raise InputError("arrhenius", "needs a key that takes two numbers or more")
    key = varied[0] if key is None else key
    if key not in varied:
        raise InputError(
            "arrhenius", f"{key!r} is no number that varies; {suggestion(key, varied)}"
        )
    usual = -2 if re.fullmatch(_AMPLITUDES, key) else -1
    exponent = inputs.number("power", usual if power is None else power)
    if exponent == 0 or not (table[key] > 0).all():
        raise InputError("arrhenius", f"needs positive values of {key}, and a power other than 0")
    given = {"key": key, "power": exponent, "quantity": quantity}
    own = {"sweep": select(table, quantity=quantity)}
    return Arrhenius(own, sweep.run | {"arrhenius": given}, None, sweep.on_root)


def abscissa(key: str, power: float) -> str:
    raised = key if abs(power) == 1 else f"{key}^{abs(power):g}"
    return f"1 / {raised}" if power < 0 else raised


def _lines(run: dict[str, Any], table: Table) -> Iterator[FittedLine]:
    key, power = run["arrhenius"]["key"], run["arrhenius"]["power"]
    names = curve_names(table, run["problem"]["sweep"], key)
    for name in distinct(names):
        is_used = (names == name) & (table["mean"] > 0)
        own = {column: values[is_used] for column, values in table.items()}
        x = own[key] ** power
        yield FittedLine(
            name, own, x, *fit_line(x, np.log(own["mean"]), own["stderr"] / own["mean"])
        )


def _panel(axes: Axes, run: dict[str, Any], tables: dict[str, Table]) -> None:
    from sace.studies.sweep.figure import draw_arrhenius

    given = run["arrhenius"]
    draw_arrhenius(axes, abscissa(given["key"], given["power"]), list(_lines(run, tables["sweep"])))
