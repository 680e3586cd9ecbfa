"""The means of a simulation over time, and histograms of its last values."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import SubFigure

from sace.output.style import band, colour, grid, spread, text
from sace.output.tables import Table, distinct, select
from sace.studies.simulation.bias.figure import draw_bars
from sace.studies.simulation.structure.figure import PANELS, draw_structure

MOST_PANELS = 24


def draw(figure: SubFigure, run: dict[str, Any], tables: dict[str, Table]) -> None:
    names = distinct(tables["observables"]["observable"])[:MOST_PANELS]
    columns = min(len(names), 4)
    histograms = run["problem"]["monte_carlo"]["samples"] >= 20
    layers = 1 + histograms + ("error_bars" in tables)
    structure = [name for name in PANELS if name in tables]
    # Of one observable, panels side by side read better than a tower.
    rows, width = (
        (1, layers) if columns == 1 else (layers * math.ceil(len(names) / columns), columns)
    )
    page = grid(figure, rows + bool(structure), max(width, len(structure)))
    panels = page[:rows].T if columns == 1 else page
    for axes, name in zip(page[-1], structure, strict=False):
        draw_structure(axes, run, name, tables[name])
    for i, name in enumerate(names):
        row, column = divmod(i, columns)
        draw_means(panels[layers * row, column], run, tables["observables"], name)
        if histograms:
            _histogram(panels[layers * row + 1, column], tables["final"], name)
        if "error_bars" in tables:
            draw_bars(panels[layers * (row + 1) - 1, column], tables["error_bars"], name)
    for axes in page.flat:
        axes.set_visible(axes.has_data())
    panels[0, 0].legend(title="initial state")
    figure.suptitle(samples_title(run))


def samples_title(run: dict[str, Any]) -> str:
    count = run["problem"]["monte_carlo"]["samples"]
    return f"means of {count} samples, with 95% confidence bands" if count > 1 else "one sample"


def draw_means(axes: Axes, run: dict[str, Any], table: Table, observable: str) -> None:
    for i, state in enumerate(distinct(table["initial"])):
        rows = select(table, observable=observable, initial=state)
        band(axes, rows["time"], rows["mean"], spread(run) * rows["stderr"], i, text(state))
    axes.set(xlabel="$t$", ylabel=text(observable))
    axes.locator_params("x", nbins=5)


def _histogram(axes: Axes, table: Table, observable: str) -> None:
    rows = select(table, observable=observable)
    finite = np.isfinite(rows["value"])
    low, high = np.percentile(rows["value"][finite], [0, 100]) if finite.any() else (0, 0)
    if high - low <= 1e-9 * abs(high):
        low, high = low - (abs(low) or 1) / 2, high + (abs(low) or 1) / 2
    edges = np.linspace(low, high, min(math.isqrt(rows["sample"].max()) + 2, 60))
    for i, state in enumerate(distinct(rows["initial"])):
        values = rows["value"][finite & (rows["initial"] == state)]
        axes.stairs(*np.histogram(values, edges), color=colour(i))
    axes.set(xlabel=f"{text(observable)} at the end", ylabel="samples")
