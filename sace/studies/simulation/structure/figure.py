"""The panels of histograms, structure factors, correlation functions and lengths."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from sace.output.style import band, spread, text
from sace.output.tables import Table, distinct, select

PANELS = ("histogram", "structure_factor", "correlation", "length")


def draw_structure(axes: Axes, run: dict[str, Any], name: str, table: Table) -> None:
    factor = spread(run)
    if name == "length":
        for i, state in enumerate(distinct(table["initial"])):
            own = select(table, initial=state)
            band(axes, own["time"], own["length"], factor * own["stderr"], i, text(state))
        axes.set(xlabel="$t$", ylabel="domain length")
        return
    for i, (label, own) in enumerate(_curves(table)):
        if name == "histogram":
            low, high, share, error = (own[c][1:-1] for c in ("low", "high", "share", "stderr"))
            width = high - low
            band(axes, low + width / 2, share / width, factor * error / width, i, label)
        else:
            x = own["r" if name == "correlation" else "k"]
            band(axes, x, own["mean"], factor * own["stderr"], i, label)
    if name == "histogram":
        axes.set(xlabel="$u$", ylabel="density")
    elif name == "correlation":
        axes.set(xlabel="$r$", ylabel="correlation $C(r)$")
    else:
        axes.set(xlabel="$k$", ylabel="structure factor $S(k)$", xscale="log")
        if (top := np.nanmax(table["mean"])) > 0:
            axes.set(yscale="log", ylim=(max(axes.dataLim.minposy / 2, 1e-8 * top), 2 * top))
    axes.legend()


def _curves(table: Table) -> Iterator[tuple[str, Table]]:
    """A few times of one state, or the last time of several."""
    states, times = distinct(table["initial"]), distinct(table["time"])
    shown = sorted({times[len(times) // 8], times[len(times) // 3], times[-1]})
    for time in shown if len(states) == 1 else times[-1:]:
        when = "time average" if math.isinf(time) else f"$t$ = {time:g}"
        for state in states:
            label = when if len(states) == 1 else f"{text(state)}, {when}"
            yield label, select(table, time=time, initial=state)
