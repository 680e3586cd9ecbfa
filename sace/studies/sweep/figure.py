"""A sweep's numbers against one of its keys, with a curve for each value of the others."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import SubFigure

from sace.output.labels import text, texts, wrapped
from sace.output.style import colour, explain, filled, grid, legend, lined, marked, numbered
from sace.output.tables import Table, distinct, joined, select
from sace.output.ticks import logarithmic_x, logarithmic_y
from sace.studies.common.rates import show_rate
from sace.studies.sweep.answers import STATUS_WORDS, FittedLine
from sace.studies.sweep.grid import curve_names

MOST_PANELS = 12
_FORMS = {
    "final": "{} at the end",
    "average": "time average of {}",
    "time": "mean passage time of {}",
    "expectation": "expectation of {}",
    "decay rate": "decay rate of the {}",
    "probability": "probability of the transition",
    "barrier": "barrier",
    "barrier back": "barrier of the way back",
    "rate": "rate of the transition",
}
_RING: dict[str, Any] = {"marker": "o", "markersize": 9, "fillstyle": "none", "linestyle": "none"}
_CROSS: dict[str, Any] = {"marker": "x", "markersize": 7, "linestyle": "none"}


def draw(figure: SubFigure, run: dict[str, Any], tables: dict[str, Table]) -> None:
    table = tables["sweep"]
    numbers = list(dict.fromkeys(zip(table["observable"], table["quantity"], strict=True)))
    shown = numbers[:MOST_PANELS]
    columns = min(len(shown), 3 if len(shown) > 4 else 2)
    page = grid(figure, math.ceil(len(shown) / columns), columns)
    for axes, (observable, quantity) in filled(page, shown):
        _draw_number(axes, run, select(table, observable=observable, quantity=quantity))
    legend(page[0, 0])
    title = "95% error bars from sampling"
    if np.isfinite(table["step_bar"]).any() or np.isfinite(table["mesh_bar"]).any():
        title += "; pale bars add time step and mesh"
    if len(numbers) > len(shown):
        title += f"; the first {len(shown)} of {len(numbers)} numbers"
    figure.suptitle(title)


def draw_panel(
    quantity: str | None, axes: Axes, run: dict[str, Any], tables: dict[str, Table]
) -> None:
    """Draw the first observable that has this `quantity`, by default the table's first quantity."""
    table = tables["sweep"]
    rows = select(table, quantity=quantity or table["quantity"][0])
    if len(rows["mean"]):
        _draw_number(axes, run, select(rows, observable=rows["observable"][0]))
        legend(axes)
    else:
        explain(axes, f"this observable has no {quantity}")


def _draw_number(axes: Axes, run: dict[str, Any], rows: Table) -> None:
    grid_values = run["problem"]["sweep"]
    keys = list(grid_values)
    key = _key_along_x(keys, rows)
    x = _places(axes, rows[key])
    finite = rows["mean"][np.isfinite(rows["mean"])]
    if len(finite) and finite.min() > 0 and finite.max() > 100 * finite.min():
        logarithmic_y(axes)

    names = curve_names(rows, grid_values, key)
    curves, is_text = distinct(names), rows[key].dtype.kind == "U"
    labels = texts(curves, 60)
    for count, (index, name) in enumerate(numbered(axes, curves)):
        own = np.flatnonzero(names == name)
        own = own[np.argsort(x[own])]
        # Curves stand side by side in a category, as no line leads the eye from one to the next.
        shift = 0.5 * ((count + 0.5) / len(curves) - 0.5) if is_text else 0
        curve = {column: values[own] for column, values in rows.items()}
        style: dict[str, Any] = marked(index) | ({"linestyle": "none"} if is_text else lined(index))
        axes.plot(x[own] + shift, curve["mean"], label=labels[count] or None, **style)
        _draw_bars(axes, x[own] + shift, curve, index)
        _mark_trouble(axes, x[own] + shift, curve, index)
    _explain_marks(axes, rows)
    form = _FORMS[rows["quantity"][0]]
    axes.set(xlabel=text(key), ylabel=wrapped(rows["observable"][0], form))
    if not len(finite):
        explain(axes, "no value is finite")


def draw_arrhenius(axes: Axes, abscissa: str, lines: list[FittedLine]) -> None:
    logarithmic_y(axes)
    axes.set_xlabel(text(abscissa))
    fitted = [line for line in lines if len(line.x)]
    if not fitted:
        explain(axes, "no value is positive")
        return
    names = texts([line.name for line in fitted])
    for i, (line, name) in numbered(axes, zip(fitted, names, strict=True)):
        label = f"{name}: {show_rate(line.slope)}".removeprefix(": ")
        axes.plot(line.x, line.rows["mean"], linestyle="none", label=label, **marked(i))
        ends = np.array([line.x.min(), line.x.max()])
        axes.plot(ends, np.exp(line.intercept + line.slope.value * ends), lw=0.9, **lined(i))
        _draw_bars(axes, line.x, line.rows, i)
        _mark_trouble(axes, line.x, line.rows, i)
    _explain_marks(axes, joined([line.rows for line in fitted]))
    first = fitted[0].rows
    axes.set_ylabel(wrapped(first["observable"][0], _FORMS[first["quantity"][0]]))
    legend(axes, "slope ± 95%")


def _key_along_x(keys: list[str], rows: Table) -> str:
    """Choose the key for the x axis: the first that varies, and a number rather than text."""
    return min(keys, key=lambda key: (len(distinct(rows[key])) < 2, rows[key].dtype.kind == "U"))


def _places(axes: Axes, values: np.ndarray) -> np.ndarray:
    """Lay out the x axis for these `values`, and give the place of each on it."""
    if values.dtype.kind == "U":
        names = distinct(values)
        labels = texts(names, 24)
        slanted: dict[str, Any] = (
            {"rotation": 30, "ha": "right"} if sum(map(len, labels)) > 32 else {}
        )
        axes.set_xticks(range(len(names)), labels, usetex=False, **slanted)
        axes.set_xlim(-0.5, len(names) - 0.5)
        return np.array([names.index(value) for value in values], float)
    rising = np.unique(values)
    if rising[0] > 0 and rising[-1] >= 8 * rising[0] and _gap(np.log(rising)) < _gap(rising):
        logarithmic_x(axes)
    else:
        axes.locator_params("x", nbins=5)
    axes.update_datalim([(rising[0], 1), (rising[-1], 1)], updatey=False)  # also where none is done
    return values


def _gap(rising: np.ndarray) -> float:
    """Return the widest gap between `rising` values, as a share of their range."""
    return float(np.diff(rising).max() / np.ptp(rising))


def _draw_bars(axes: Axes, x: np.ndarray, curve: Table, index: int) -> None:
    mean, sampling = curve["mean"], np.nan_to_num(curve["sampling_bar"], posinf=0)
    biases = np.nan_to_num([curve["step_bar"], curve["mesh_bar"]], posinf=0).sum(axis=0)
    pale: dict[str, Any] = {"alpha": 0.25, "elinewidth": 4, "capsize": 0}
    for width, style in ((sampling, {}), (np.where(biases > 0, sampling + biases, 0), pale)):
        below = np.minimum(width, 0.9 * mean) if axes.get_yscale() == "log" else width
        axes.errorbar(x, mean, [below, width], fmt="none", color=colour(index), **style)


def _mark_trouble(axes: Axes, x: np.ndarray, curve: Table, index: int) -> None:
    """Ring a point that has a warning, and put a cross above the panel for one with no number."""
    warned, lost = curve["warnings"] > 0, curve["status"] != "done"
    axes.plot(x[warned], curve["mean"][warned], color=colour(index), **_RING)
    if lost.any():
        edge = axes.get_xaxis_transform()
        above: dict[str, Any] = {"transform": edge, "clip_on": False, "scaley": False}
        axes.plot(x[lost], np.ones(lost.sum()), color=colour(index), **_CROSS | above)


def _explain_marks(axes: Axes, rows: Table) -> None:
    if (rows["warnings"] > 0).any():
        axes.plot([], [], color="0.3", label="has a warning", **_RING)
    if statuses := [status for status in distinct(rows["status"]) if status != "done"]:
        words = " or ".join(STATUS_WORDS.get(status, status) for status in statuses)
        axes.plot([], [], color="0.3", label=words, **_CROSS)
