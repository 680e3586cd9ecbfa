"""The survival curves of passage times, and their histograms."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import SubFigure
from matplotlib.lines import Line2D

from sace.output.labels import text
from sace.output.style import band, colour, counts, explain, grid, legend, named, spread
from sace.output.tables import Table, select
from sace.output.ticks import logarithmic_y
from sace.studies.thresholds.result import condition

_LINES: dict[str, Any] = {"above": "-", "below": "--"}


def draw(figure: SubFigure, run: dict[str, Any], tables: dict[str, Table]) -> None:
    survival, histogram = grid(figure, 1, 2)[0]
    _survival(survival, run, tables)
    _times(histogram, run, tables)
    # The first panel has named the initial conditions.
    outcomes = [outcome for outcome in _LINES if tables["passage"][outcome].any()]
    keys = [Line2D([], [], color="0.3", linestyle=_LINES[name], label=name) for name in outcomes]
    histogram.legend(handles=keys)
    name = text(run["problem"]["passage"]["observable"], 24)
    figure.suptitle(f"until {condition(run, 'or', name)}")


def _survival(axes: Axes, run: dict[str, Any], tables: dict[str, Table]) -> None:
    samples, states = run["problem"]["monte_carlo"]["samples"], tables["passage"]
    logarithmic_y(axes)
    exponentials, floor = [], axes.get_ylim()[0] if axes.lines else 1  # that of an earlier result
    for i, state, label in named(axes, states["initial"].tolist()):
        curve = select(tables["survival"], initial=state)
        (mean,) = select(states, initial=state)["mean"]
        band(axes, curve["time"], curve["share"], spread(run) * curve["stderr"], i, label)
        if mean > 0 and samples > 1:
            exponentials.append((curve["time"], np.exp(-curve["time"] / mean)))
    for i, (t, share) in enumerate(exponentials):
        axes.plot(t, share, ":", color="0.4", label="" if i else "exponential, of the same mean")
    axes.set(xlabel="$t$", ylabel="share that has not passed")
    axes.set_ylim(min(0.5 / samples, floor), 1.3, auto=None)
    legend(axes)


def _times(axes: Axes, run: dict[str, Any], tables: dict[str, Table]) -> None:
    samples, times = run["problem"]["monte_carlo"]["samples"], tables["times"]
    axes.set(xlabel="time of passage", ylabel="samples")
    if (times["outcome"] == "censored").all():
        explain(axes, "no path has passed")
        return
    edges = np.linspace(0, times["time"].max() or 1, min(max(math.isqrt(samples) + 2, 9), 50))
    for i, state, label in named(axes, tables["passage"]["initial"].tolist()):
        for outcome, line in _LINES.items():
            if len(own := select(times, initial=state, outcome=outcome)["time"]):
                counts(axes, own, edges, color=colour(i), ls=line, label=f"{label}, {outcome}")
    legend(axes)


PANELS = {"survival": _survival, "times": _times}
