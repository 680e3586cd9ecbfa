"""The three error bars side by side: a panel for each observable."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from sace.output.labels import texts, wrapped
from sace.output.style import explain
from sace.output.tables import Table, select
from sace.studies.common.error_bars import SOURCES, read_bars

# These are not the colours of the initial conditions, which the panels beside these use.
_COLOURS = {"sampling": "0.6", "step": "#882255", "mesh": "#DDAA33"}
_MOST_NUMBERS = 6


def draw_bars(axes: Axes, table: Table, observable: str) -> None:
    """Draw the error bars of one observable. A bar that is only a bound is hollow."""
    every = read_bars(select(table, observable=observable))
    numbers = list(every.values())[:_MOST_NUMBERS]
    which = ", first cases" if len(every) > len(numbers) else ""
    axes.set_xlabel(wrapped(observable, f"95% error bars of {{}}{which}"))
    if not any(size > 0 for bars in numbers for size in bars.sizes.values()):
        explain(axes, "zero or unknown")
        return
    for place, bars in enumerate(numbers):
        for offset, source in enumerate(SOURCES, -1):
            size, colour = bars.sizes.get(source, math.nan), _COLOURS[source]
            height, is_bound = place + 0.27 * offset, source in bars.unresolved
            if math.isfinite(size):
                axes.barh(height, size, 0.23, color=colour, edgecolor=colour, fill=not is_bound)
            else:
                axes.annotate(f" {SOURCES[source]}: unknown", (0, height), va="center", fontsize=7)
    axes.set_yticks(
        np.arange(len(numbers)), _labels([*every][: len(numbers)]), usetex=False, fontsize=8
    )
    axes.set_ylim(len(numbers) - 0.5, -0.5)
    axes.set_xlim(left=0)
    axes.locator_params("x", nbins=4)
    axes.grid(False, axis="y")
    keys = [Patch(color=colour, label=SOURCES[source]) for source, colour in _COLOURS.items()]
    if any(bars.unresolved for bars in numbers):
        keys.append(Patch(fill=False, edgecolor="0.3", label="at most"))
    axes.legend(
        handles=keys, ncols=4, loc="lower center", bbox_to_anchor=(0.5, 1),
        columnspacing=0.8, handlelength=0.8, handletextpad=0.4, borderaxespad=0,
    )  # fmt: skip
    largest = {bars.largest for bars in every.values()}
    names = ", ".join(words for source, words in SOURCES.items() if source in largest)
    axes.set_title(f"largest error: {names}", pad=16, fontsize=9)


def _labels(numbers: list[tuple[str, str, str]]) -> list[str]:
    """Label the `numbers` with only what tells them apart."""
    states = list(dict.fromkeys(initial for initial, _, _ in numbers))
    if len(states) == 1:
        return [quantity for _, _, quantity in numbers]
    shown = dict(zip(states, texts(states, 13), strict=True))
    if len(states) == len(numbers):
        return list(shown.values())
    return [f"{shown[initial]}\n{quantity}" for initial, _, quantity in numbers]
