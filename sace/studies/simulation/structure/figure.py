"""The panels of histograms, structure factors, correlation functions and lengths."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from sace.output.labels import text, texts
from sace.output.style import INITIAL, band, explain, legend, numbered, positive, spread
from sace.output.tables import Table, distinct, select
from sace.output.ticks import logarithmic_x, logarithmic_y


def draw_structure(
    axes: Axes, run: dict[str, Any], name: str, table: Table, names_states: bool
) -> None:
    """Draw the table `name`, with a legend of the initial conditions only if `names_states`."""
    states, times = distinct(table["initial"]), distinct(table["time"])
    by_state = [select(table, initial=state) for state in states]
    curves = list(zip(texts(states), by_state, strict=True))
    is_by_time = name != "length" and len(states) == 1
    if is_by_time:
        shown = sorted({times[len(times) // 8], times[len(times) // 3], times[-1]})
        curves = [(_when(time), select(table, time=time)) for time in shown]
    elif name != "length":
        curves = [(label, select(own, time=times[-1])) for label, own in curves]
        axes.set_title(_when(times[-1]))
    field = run["problem"]["structure"].get("field")
    STRUCTURE[name](axes, curves, spread(run))
    if field and name == "histogram":
        axes.set_xlabel(text(field))
    elif field:
        axes.set_ylabel(f"{axes.get_ylabel()} of {text(field, 12)}")
    if is_by_time:
        legend(axes)
    elif names_states:
        legend(axes, INITIAL)


def _when(time: float) -> str:
    return "time average" if math.isinf(time) else f"$t$ = {time:g}"


def _densities(axes: Axes, curves: list[tuple[str, Table]], factor: float) -> None:
    axes.set(xlabel="$u$", ylabel="density")
    if not any(own["share"][1:-1].any() for _, own in curves):
        explain(axes, "all values lie outside the histogram's range")
        return
    for i, (label, own) in numbered(axes, curves):
        low, high, share, error = (own[c][1:-1] for c in ("low", "high", "share", "stderr"))
        width = high - low
        band(axes, low + width / 2, share / width, factor * error / width, i, label)


def _structure_factors(axes: Axes, curves: list[tuple[str, Table]], factor: float) -> None:
    axes.set(xlabel="$k$", ylabel="structure factor $S(k)$")
    top = max(np.nan_to_num(own["mean"]).max() for _, own in curves)
    if top <= 0:
        explain(axes, "zero at every wave number")
        return
    logarithmic_x(axes)
    logarithmic_y(axes)
    for i, (label, own) in numbered(axes, curves):
        band(axes, positive(own["k"]), positive(own["mean"]), factor * own["stderr"], i, label)
    axes.set_ylim(max(axes.dataLim.minposy / 2, 1e-8 * top), 2 * top, auto=None)


def _correlations(axes: Axes, curves: list[tuple[str, Table]], factor: float) -> None:
    axes.set(xlabel="$r$", ylabel="correlation $C(r)$")
    for i, (label, own) in numbered(axes, curves):
        band(axes, own["r"], own["mean"], factor * own["stderr"], i, label)


def _lengths(axes: Axes, curves: list[tuple[str, Table]], factor: float) -> None:
    axes.set(xlabel="$t$", ylabel="domain length")
    if all(np.isnan(own["length"]).all() for _, own in curves):
        explain(axes, "the correlation never falls to 1/e")
        return
    for i, (label, own) in numbered(axes, curves):
        band(axes, own["time"], own["length"], factor * own["stderr"], i, label)


STRUCTURE = {
    "histogram": _densities,
    "structure_factor": _structure_factors,
    "correlation": _correlations,
    "length": _lengths,
}
