"""How the probability falls with the level, and the reactive paths."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import SubFigure

from sace.output.labels import text, wrapped
from sace.output.style import INITIAL, colour, counts, explain, grid, legend, lined, named, positive
from sace.output.tables import Table, distinct, length, rows, select
from sace.output.ticks import logarithmic_y
from sace.studies.thresholds.result import condition

_EXTINCT = "no path has made the transition"


def draw(figure: SubFigure, run: dict[str, Any], tables: dict[str, Table]) -> None:
    panels = grid(figure, 1, len(PANELS))[0]
    for axes, panel in zip(panels, PANELS.values(), strict=True):
        panel(axes, run, tables)
    for axes in panels[1:]:  # the first has named the initial conditions
        if repeated := axes.get_legend():
            repeated.remove()
    figure.suptitle(condition(run, "before", text(run["problem"]["passage"]["observable"])))


def _splitting(axes: Axes, run: dict[str, Any], tables: dict[str, Table]) -> None:
    given = run["problem"]["passage"]
    axes.set(xlabel=wrapped(given["observable"]), ylabel="probability of getting beyond it")
    if not tables["splitting"]["probability"].any():
        explain(axes, "no path has got beyond its initial value")
        return
    logarithmic_y(axes)
    for i, state, label in named(axes, tables["rare"]["initial"].tolist()):
        rounds = select(tables["splitting"], initial=state)
        axes.plot(rounds["threshold"], positive(rounds["probability"]), label=label, **lined(i))
        (row,) = rows(select(tables["rare"], initial=state))
        if found := row["probability"]:
            reach = [[max(found - row["low"], 0)], [max(row["high"] - found, 0)]]
            axes.errorbar([given["above"]], [found], reach, marker="o", color=colour(i))
    legend(axes, INITIAL)


def _traces(axes: Axes, run: dict[str, Any], tables: dict[str, Table]) -> None:
    given = run["problem"]["passage"]
    axes.set(xlabel="$t$", ylabel=wrapped(given["observable"], "{} on reactive paths"))
    if not length(tables["traces"]):
        explain(axes, _EXTINCT)
        return
    most = 3 if length(tables["rare"]) <= 2 else 1
    for i, state, label in named(axes, tables["rare"]["initial"].tolist()):
        traces = select(tables["traces"], initial=state)
        for path in distinct(traces["path"])[:most]:
            own = select(traces, path=path)
            style: dict[str, Any] = {"color": colour(i), "lw": 0.9, "alpha": 0.75**path}
            axes.plot(own["time"], own["value"], label="" if path else label, **style)
    for side in ("above", "below"):
        axes.axhline(given[side], color="0.4", linestyle=":")
    legend(axes, INITIAL)


def _durations(axes: Axes, run: dict[str, Any], tables: dict[str, Table]) -> None:
    reactive = tables["reactive"]
    axes.set(xlabel="duration of a reactive path", ylabel="replicas")
    if not length(reactive):
        explain(axes, _EXTINCT)
        return
    bins = min(math.isqrt(length(reactive) // length(tables["rare"])) + 2, 30)
    edges = np.histogram_bin_edges(reactive["duration"], bins)
    for i, state, label in named(axes, tables["rare"]["initial"].tolist()):
        if len(own := select(reactive, initial=state)["duration"]):
            counts(axes, own, edges, label=label, **lined(i))
    legend(axes, INITIAL)


PANELS = {"splitting": _splitting, "traces": _traces, "reactive": _durations}
