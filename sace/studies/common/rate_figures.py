"""Errors against τ or h, on logarithmic axes."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from sace.output.style import marked, spread
from sace.output.tables import Table
from sace.statistics.rates import Rate
from sace.studies.common.rates import show_rate


def error_curve(
    axes: Axes, run: dict[str, Any], errors: Table, rate: Rate, index: int, label: str
) -> None:
    bars = spread(run) * errors["stderr"]
    label = f"{label}: {show_rate(rate)}"
    axes.errorbar(errors["size"], errors["error"], bars, label=label, **marked(index))
    axes.set_xscale("log", base=2)
    axes.set_yscale("log")


def slope(run: dict[str, Any], case: str, rate: Rate) -> float:
    """The method's strong order. An older result has none, and takes its `rate` to a half."""
    declared = run["summary"].get("orders", {}).get(case)
    return declared["strong"] if declared else float(np.round(2 * np.nan_to_num(rate.value)) / 2)


def guide_line(axes: Axes, errors: Table, order: float, symbol: str, above: bool = False) -> None:
    """A line of this slope, just beside the curve."""
    sizes = errors["size"][[0, -1]]
    constants = errors["error"] / errors["size"] ** order
    constant = 1.3 * constants.max() if above else 0.7 * constants.min()
    line = constant * sizes**order
    axes.plot(sizes, line, "--", color="0.5", lw=0.9)
    axes.annotate(
        f"${symbol}^{{{order:g}}}$",
        xy=(np.sqrt(sizes.prod()), np.sqrt(line.prod())),
        xytext=(-14, 3) if above else (3, -10),
        textcoords="offset points",
        color="0.35",
    )


def headroom(axes: Axes, share: float) -> None:
    """Room for a legend above the curves."""
    bottom, top = axes.get_ylim()
    axes.set_ylim(top=top * (top / bottom) ** share)
