"""The survival curves of passage times, and their histograms."""

import math
from typing import Any

import numpy as np
from matplotlib.figure import SubFigure

from sace.output.style import band, colour, grid, spread, text
from sace.output.tables import Table, rows, select


def draw(figure: SubFigure, run: dict[str, Any], tables: dict[str, Table], condition: str) -> None:
    survival, histogram = grid(figure, 1, 2)[0]
    samples, times = run["problem"]["monte_carlo"]["samples"], tables["times"]
    edges = np.linspace(0, times["time"].max(), min(math.isqrt(samples) + 2, 50))
    for i, row in enumerate(rows(tables["passage"])):
        name = row["initial"]
        curve = select(tables["survival"], initial=name)
        band(survival, curve["time"], curve["share"], spread(run) * curve["stderr"], i, text(name))
        for outcome, line in (("above", "-"), ("below", "--")):
            if len(own := select(times, initial=name, outcome=outcome)["time"]):
                label = f"{text(name)}, {outcome}"
                histogram.stairs(*np.histogram(own, edges), color=colour(i), ls=line, label=label)
        if row["mean"] > 0 and samples > 1:
            exponential = np.exp(-curve["time"] / row["mean"])
            label = "exponential, of the same mean" if i == 0 else ""
            survival.plot(curve["time"], exponential, ":", color="0.4", label=label)
    survival.set(xlabel="$t$", ylabel="share that has not passed", yscale="log")
    survival.set_ylim(0.5 / samples, 1.3)
    survival.legend()
    histogram.set(xlabel="time of passage", ylabel="samples")
    if histogram.has_data():
        histogram.legend()
    else:
        histogram.text(0.5, 0.5, "no path has passed", ha="center", transform=histogram.transAxes)
    figure.suptitle(f"until {text(condition)}")
