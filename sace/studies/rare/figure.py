"""How the probability falls with the level, and the reactive paths."""

import math
from typing import Any

import numpy as np
from matplotlib.figure import SubFigure

from sace.output.style import colour, grid, text
from sace.output.tables import Table, distinct, rows, select


def draw(figure: SubFigure, run: dict[str, Any], tables: dict[str, Table], condition: str) -> None:
    levels, paths, durations = grid(figure, 1, 3)[0]
    given = run["problem"]["passage"]
    name = text(given["observable"])
    for i, row in enumerate(rows(tables["rare"])):
        rounds, traces, reactive = (
            select(tables[table], initial=row["initial"])
            for table in ("splitting", "traces", "reactive")
        )
        reached = np.where(rounds["probability"] > 0, rounds["probability"], np.nan)
        levels.plot(rounds["threshold"], reached, color=colour(i), label=text(row["initial"]))
        if not (found := row["probability"]):
            continue
        reach = [[max(found - row["low"], 0)], [max(row["high"] - found, 0)]]
        levels.errorbar([given["above"]], [found], reach, marker="o", color=colour(i))
        for path in distinct(traces["path"])[:3]:
            own = select(traces, path=path)
            paths.plot(own["time"], own["value"], color=colour(i), lw=0.9, alpha=0.75**path)
        bins = min(math.isqrt(len(reactive["duration"])) + 1, 30)
        durations.stairs(*np.histogram(reactive["duration"], bins), color=colour(i))
    for side in ("above", "below"):
        paths.axhline(given[side], color="0.4", linestyle=":")
    levels.set(xlabel=name, ylabel="probability of getting beyond it", yscale="log")
    levels.legend(title="initial state")
    paths.set(xlabel="$t$", ylabel=f"{name} on reactive paths")
    durations.set(xlabel="duration of a reactive path", ylabel="replicas")
    figure.suptitle(text(condition))
