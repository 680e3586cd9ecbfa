"""Each study's figure, drawn from its tables alone so that stored results can be redrawn."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure

from sace.output import error_figures
from sace.output.records import family
from sace.output.style import band, colour, figure_at, grid, spread, text
from sace.output.tables import Table, distinct, joined, select, with_error

_MOST_PANELS = 24


def draw(
    results: Mapping[str, tuple[dict[str, Any], dict[str, Table]]], path: Path | None
) -> Figure:
    """The figures of results, each a record and its tables, under their titles."""
    painters = {
        "simulation": _simulation,
        "ergodicity": _ergodicity,
        "convergence": error_figures.convergence,
        "invariant measure": error_figures.wasserstein,
        "estimate": error_figures.multilevel,
    }
    with figure_at(path) as figure:
        layout = figure.add_gridspec(len(results))
        shapes = []
        for place, (title, (run, tables)) in zip(layout, results.items(), strict=True):  # type: ignore[call-overload]
            part = figure.add_subfigure(place)
            painters[family(run)](part, run, tables)
            part.suptitle(": ".join(filter(None, (text(title), part.get_suptitle()))))
            shapes.append(part.axes[0].get_gridspec().get_geometry())  # type: ignore[union-attr]
        rows, columns = zip(*shapes, strict=True)
        layout.set_height_ratios(rows)
        figure.set_size_inches(max(3.6 * max(columns), 4.4), 2.8 * sum(rows) + 0.3 * len(rows))
    return figure


def _samples(run: dict[str, Any]) -> str:
    count = run["problem"]["monte_carlo"]["samples"]
    return f"means of {count} samples, with 95% confidence bands" if count > 1 else "one sample"


def _means(axes: Axes, run: dict[str, Any], table: Table, observable: str) -> None:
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


def _simulation(figure: SubFigure, run: dict[str, Any], tables: dict[str, Table]) -> None:
    names = distinct(tables["observables"]["observable"])[:_MOST_PANELS]
    columns, histograms = min(len(names), 4), run["problem"]["monte_carlo"]["samples"] >= 20
    layers = 1 + histograms
    if columns == 1:  # side by side reads better than a tower
        panels = grid(figure, 1, layers).T
    else:
        panels = grid(figure, layers * math.ceil(len(names) / columns), columns)
    for i, name in enumerate(names):
        row, column = divmod(i, columns)
        _means(panels[layers * row, column], run, tables["observables"], name)
        if histograms:
            _histogram(panels[layers * row + 1, column], tables["final"], name)
    for axes in panels.flat:
        axes.set_visible(axes.has_data())
    panels[0, 0].legend(title="initial state")
    figure.suptitle(_samples(run))


def _ergodicity(figure: SubFigure, run: dict[str, Any], tables: dict[str, Table]) -> None:
    """For each equation, the observables' means and then the distance between paths."""
    names = distinct(tables["observables"]["observable"])[:_MOST_PANELS]
    firsts, columns = distinct(tables["distance"]["initial"]), min(len(names) + 1, 4)
    panels = grid(figure, len(firsts) * math.ceil((len(names) + 1) / columns), columns)
    for first, row in zip(firsts, panels.reshape(len(firsts), -1), strict=True):
        distance = select(tables["distance"], initial=first)
        states = [first, *distinct(distance["other"])]
        means = joined([select(tables["observables"], initial=state) for state in states])
        for axes, name in zip(row, names, strict=False):
            _means(axes, run, means, name)
            _spread_early_times(axes, distance)
        row[0].legend(title="initial state")
        _distance(row[len(names)], run, distance)
        for axes in row[len(names) + 1 :]:
            axes.set_visible(False)
    figure.suptitle(_samples(run))


def _spread_early_times(axes: Axes, distance: Table) -> None:
    """In a long run, the merging of the states would vanish into the vertical axis."""
    end, size = distance["time"].max(), select(distance, time=0)["rms"].max()
    apart = distance["time"][distance["rms"] > size / 100].max(initial=0)
    axes.set_xlim(0, end)
    if 0 < 3 * apart < end:
        knee = 10.0 ** round(math.log10(apart))
        axes.set_xscale("symlog", linthresh=knee, linscale=1.5)
        ticks = knee * np.array([0, 0.5, 1, 2, 5, 10, 20, 50, 200, 1000])
        axes.set(xlabel=f"$t$ (logarithmic beyond {knee:g})", xticks=ticks[ticks <= end])
        axes.xaxis.set_major_formatter("{x:g}")


def _distance(axes: Axes, run: dict[str, Any], distance: Table) -> None:
    fits = {name: run["summary"]["decay"][name] for name in distinct(distance["other"])}
    last = max(fit["end"] for fit in fits.values()) or distance["time"].max()
    for i, (name, fit) in enumerate(fits.items(), 1):
        rows = select(distance, other=name)
        t, rms, stderr = (rows[key][rows["time"] <= last] for key in ("time", "rms", "stderr"))
        rate, error, bound = np.array([fit["rate"], fit["stderr"], fit["guaranteed"]], dtype=float)
        # The band is drawn no lower than a tenth of the curve, since the axis is logarithmic.
        width = np.minimum(spread(run) * stderr, 0.9 * rms)
        band(axes, t, rms, width, i, f"{text(name)}: {with_error(rate, error)}")
        late = t >= fit["start"]
        line = np.exp(np.mean(np.log(rms[late]) + rate * t[late]) - rate * t[late])
        axes.plot(t[late], line, "k:", label="fits" if i == len(fits) else None)
    if np.isfinite(bound):
        t, size = np.array([0, last]), select(distance, time=0)["rms"].max()
        axes.plot(t, size * np.exp(-bound * t), color="0.5", label=f"proved: {bound:.3g}")
    axes.set(yscale="log", xlabel="$t$", ylabel="RMS distance from the first state", xlim=(0, last))
    axes.set_ylim(bottom=axes.get_ylim()[0] * (axes.get_ylim()[0] / axes.get_ylim()[1]) ** 0.35)
    axes.legend(title="decay rate", title_fontsize=8, loc="lower left")
