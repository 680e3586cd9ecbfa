"""The means of a simulation over time, and histograms of its last values."""

import functools
import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import SubFigure

from sace.jobs.result import Panel
from sace.output.labels import wrapped
from sace.output.style import INITIAL, band, counts, explain, grid, legend, lined, named, spread
from sace.output.tables import Table, distinct, select
from sace.studies.simulation.bias.figure import draw_bars
from sace.studies.simulation.structure.figure import STRUCTURE, draw_structure

MOST_PANELS = 24
_NOT_FINITE = "no value is finite"


def draw(figure: SubFigure, run: dict[str, Any], tables: dict[str, Table]) -> None:
    names = distinct(tables["observables"]["observable"])[:MOST_PANELS]
    columns = min(len(names), 4)
    histograms = run["problem"]["monte_carlo"]["samples"] >= 20
    layers = 1 + histograms + ("error_bars" in tables)
    structure = [name for name in STRUCTURE if name in tables]
    # Of one observable, panels side by side read better than a tower.
    rows, width = (
        (1, layers) if columns == 1 else (layers * math.ceil(len(names) / columns), columns)
    )
    page = grid(figure, rows + bool(structure), max(width, len(structure)))
    panels = page[:rows].T if columns == 1 else page
    for axes, name in zip(page[-1], structure, strict=False):
        draw_structure(axes, run, name, tables[name], names_states=False)
    for i, name in enumerate(names):
        row, column = divmod(i, columns)
        draw_means(panels[layers * row, column], run, tables["observables"], name)
        if histograms:
            _histogram(panels[layers * row + 1, column], tables["final"], name)
        if "error_bars" in tables:
            draw_bars(panels[layers * (row + 1) - 1, column], tables["error_bars"], name)
    for axes in page.flat:
        axes.set_visible(bool(axes.get_xlabel()))
    legend(panels[0, 0], INITIAL)
    figure.suptitle(page_title(run))


def page_title(run: dict[str, Any]) -> str:
    count = run["problem"]["monte_carlo"]["samples"]
    title = f"means of {count} samples, with 95% confidence bands" if count > 1 else "one sample"
    if (observables := len(run["problem"]["observables"])) > MOST_PANELS:
        title += f"; the first {MOST_PANELS} of {observables} observables"
    return title


def draw_means(axes: Axes, run: dict[str, Any], table: Table, observable: str) -> None:
    own, states = select(table, observable=observable), distinct(table["initial"])
    for i, state, label in named(axes, states):
        rows = select(own, initial=state)
        band(axes, rows["time"], rows["mean"], spread(run) * rows["stderr"], i, label)
    axes.set(xlabel="$t$", ylabel=wrapped(observable))
    axes.locator_params("x", nbins=5)
    finite = own["mean"][np.isfinite(own["mean"])]
    if not len(finite):
        explain(axes, _NOT_FINITE)
    elif np.ptp(finite) < 1e-9 * abs(finite[0]):  # or rounding would fill the panel
        axes.update_datalim([(0, 0.95 * finite[0]), (0, 1.05 * finite[0])])


def _histogram(axes: Axes, table: Table, observable: str) -> None:
    rows = select(table, observable=observable)
    finite = np.isfinite(rows["value"])
    axes.set(xlabel=wrapped(observable, "{} at the end"), ylabel="samples")
    if not finite.any():
        explain(axes, _NOT_FINITE)
        return
    low, high = rows["value"][finite].min(), rows["value"][finite].max()
    bins = min(math.isqrt(rows["sample"].max()) + 1, 59)
    if high - low <= 1e-9 * abs(high):
        # An odd number of bins has the one value in the middle of one.
        low, high, bins = low - (abs(low) or 1) / 2, high + (abs(low) or 1) / 2, 21
    edges, states = np.linspace(low, high, bins + 1), distinct(rows["initial"])
    for i, state, label in named(axes, states):
        values = rows["value"][finite & (rows["initial"] == state)]
        counts(axes, values, edges, label=label, **lined(i))
    axes.locator_params("x", nbins=4)


def _first_observable(tables: dict[str, Table]) -> str:
    return str(tables["observables"]["observable"][0])


def _means_panel(axes: Axes, run: dict[str, Any], tables: dict[str, Table]) -> None:
    draw_means(axes, run, tables["observables"], _first_observable(tables))
    legend(axes, INITIAL)


def _final_panel(axes: Axes, run: dict[str, Any], tables: dict[str, Table]) -> None:
    _histogram(axes, tables["final"], _first_observable(tables))
    legend(axes, INITIAL)


def _bars_panel(axes: Axes, run: dict[str, Any], tables: dict[str, Table]) -> None:
    draw_bars(axes, tables["error_bars"], _first_observable(tables))


def _structure_panel(name: str, axes: Axes, run: dict[str, Any], tables: dict[str, Table]) -> None:
    draw_structure(axes, run, name, tables[name], names_states=True)


PANELS: dict[str, Panel] = {
    "observables": _means_panel,
    "final": _final_panel,
    "error_bars": _bars_panel,
    **{name: functools.partial(_structure_panel, name) for name in STRUCTURE},
}
"""The panels, by the table that each draws. Those that show one observable take the first."""
