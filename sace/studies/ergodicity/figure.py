"""Draw, for each equation, the observables' means and then the distance between paths."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import SubFigure

from sace.output.labels import texts
from sace.output.style import (
    INITIAL,
    band,
    explain,
    filled,
    grid,
    legend,
    numbered,
    positive,
    spread,
)
from sace.output.tables import Table, distinct, joined, length, select, with_error
from sace.output.ticks import logarithmic_y
from sace.studies.common.rates import jackknife_factor
from sace.studies.simulation import figure as simulation
from sace.studies.simulation.bias.figure import draw_bars
from sace.studies.simulation.figure import MOST_PANELS, draw_means, page_title


def draw(figure: SubFigure, run: dict[str, Any], tables: dict[str, Table]) -> None:
    names = distinct(tables["observables"]["observable"])[:MOST_PANELS]
    firsts, columns = distinct(tables["distance"]["initial"]), min(len(names) + 1, 4)
    rows = len(firsts) * math.ceil((len(names) + 1) / columns)
    checked = names if "error_bars" in tables else []
    panels = grid(figure, rows + math.ceil(len(checked) / columns), columns)
    for axes, name in filled(panels[rows:], checked):
        draw_bars(axes, tables["error_bars"], name)
    for first, row in zip(firsts, panels[:rows].reshape(len(firsts), -1), strict=True):
        distance = select(tables["distance"], initial=first)
        states = [first, *distinct(distance["other"])]
        means = joined([select(tables["observables"], initial=state) for state in states])
        for axes, name in zip(row, names, strict=False):
            draw_means(axes, run, means, name)
            _spread_early_times(axes, distance)
        legend(row[0], INITIAL)
        _distance(row[len(names)], run, distance)
        for axes in row[len(names) + 1 :]:
            axes.set_visible(False)
    figure.suptitle(page_title(run))


def _spread_early_times(axes: Axes, distance: Table) -> None:
    """Stretch the early times, or in a long run the merging of the paths would be invisible."""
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
    """Draw the distances from the first initial condition of one equation to its others."""
    axes.set(xlabel="$t$", ylabel="RMS distance from the first path")
    if not distance["rms"].any():
        explain(axes, "no other path is apart from the first")
        return
    others = distinct(distance["other"])
    fits = [run["summary"]["decay"][name] for name in others]
    last = max(fit["end"] for fit in fits) or distance["time"].max()
    logarithmic_y(axes)
    fitted, student = [], jackknife_factor(run)
    # The first initial condition keeps its colour, although it has no curve here.
    _, *curves = numbered(axes, ["", *others])
    for (i, name), label, fit in zip(curves, texts(others), fits, strict=True):
        rows = select(distance, other=name)
        t, rms, stderr = (rows[key][rows["time"] <= last] for key in ("time", "rms", "stderr"))
        rate, error = np.array([fit["rate"], fit["stderr"]], dtype=float)
        shown = with_error(rate, student * error) if np.isfinite(rate) else "no rate"
        band(axes, t, positive(rms), spread(run) * stderr, i, f"{label}: {shown}")
        if np.isfinite(rate):
            window = (t >= fit["start"]) & (t <= fit["end"])
            height = np.mean(np.log(rms[window]) + rate * t[window])
            fitted.append((t[window], np.exp(height - rate * t[window])))
    for i, (t, line) in enumerate(fitted):
        axes.plot(t, line, ":", color="0.15", label="" if i else "fits")
    if np.isfinite(bound := np.array(fits[-1]["guaranteed"], dtype=float)):
        t, size = np.array([0, last]), select(distance, time=0)["rms"].max()
        axes.plot(t, size * np.exp(-bound * t), color="0.5", label=f"proved: {bound:.3g}")
    axes.set_xlim(0, last, auto=None)
    legend(axes, "decay rate ± 95%")


def _distance_panel(axes: Axes, run: dict[str, Any], tables: dict[str, Table]) -> None:
    """Draw the distances for the first equation in the `tables`."""
    distance = tables["distance"]
    if length(distance):
        distance = select(distance, initial=distance["initial"][0])
    _distance(axes, run, distance)


PANELS = simulation.PANELS | {"distance": _distance_panel}
