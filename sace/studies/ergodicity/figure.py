"""For each equation, the observables' means and then the distance between paths."""

import itertools
import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import SubFigure

from sace.output.style import band, grid, spread, text
from sace.output.tables import Table, distinct, joined, select, with_error
from sace.studies.simulation.bias.figure import draw_bars
from sace.studies.simulation.figure import MOST_PANELS, draw_means, samples_title


def draw(figure: SubFigure, run: dict[str, Any], tables: dict[str, Table]) -> None:
    names = distinct(tables["observables"]["observable"])[:MOST_PANELS]
    firsts, columns = distinct(tables["distance"]["initial"]), min(len(names) + 1, 4)
    rows = len(firsts) * math.ceil((len(names) + 1) / columns)
    checked = names if "error_bars" in tables else []
    panels = grid(figure, rows + math.ceil(len(checked) / columns), columns)
    for axes, name in itertools.zip_longest(panels[rows:].flat, checked):
        if name is None:
            axes.set_visible(False)
        else:
            draw_bars(axes, tables["error_bars"], name)
    for first, row in zip(firsts, panels[:rows].reshape(len(firsts), -1), strict=True):
        distance = select(tables["distance"], initial=first)
        states = [first, *distinct(distance["other"])]
        means = joined([select(tables["observables"], initial=state) for state in states])
        for axes, name in zip(row, names, strict=False):
            draw_means(axes, run, means, name)
            _spread_early_times(axes, distance)
        row[0].legend(title="initial state")
        _distance(row[len(names)], run, distance)
        for axes in row[len(names) + 1 :]:
            axes.set_visible(False)
    figure.suptitle(samples_title(run))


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
    bottom, top = axes.get_ylim()
    axes.set_ylim(bottom=bottom * (bottom / top) ** 0.35)  # room for the legend
    axes.legend(title="decay rate", title_fontsize=8, loc="lower left")
