"""What all figures share: their look, their labels and their error bands."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import SubFigure

from sace.statistics.averages import student_factor

# Okabe and Ito's colours, which readers with any colour vision tell apart.
_COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000"]
_LINES = ["-", "--", "-."]  # so that curves which coincide all show
_MARKERS = "osD^vP*"
STYLE = {
    "font.size": 9, "axes.titlesize": 10, "legend.fontsize": 8, "legend.frameon": False,
    "axes.spines.top": False, "axes.spines.right": False, "axes.grid": True, "grid.alpha": 0.2,
    "axes.formatter.limits": (-3, 4), "axes.formatter.use_mathtext": True,
    "lines.linewidth": 1.3, "lines.markersize": 4, "errorbar.capsize": 2,
    "text.usetex": False, "text.parse_math": True, "pdf.fonttype": 42,
}  # fmt: skip


def spread(run: dict) -> float:
    """The `student_factor` for this run's samples."""
    samples = run["problem"]["monte_carlo"].get("samples", 1000)  # an estimate names none
    return student_factor(samples)


def colour(index: int) -> str:
    return _COLOURS[index % len(_COLOURS)]


def marked(index: int) -> dict:
    return {"color": colour(index), "marker": _MARKERS[index % len(_MARKERS)]}


def text(name: str) -> str:
    """A user's name as literal text. The invisible lead keeps legends from hiding `_name`."""
    short = name if len(name) <= 40 else name[:39] + "…"
    lead = "\u200b" if short.startswith("_") else ""
    return lead + short.replace("$", r"\$")


def grid(figure: SubFigure, rows: int, columns: int) -> np.ndarray:
    return figure.subplots(rows, columns, squeeze=False)


def band(
    axes: Axes, x: np.ndarray, y: np.ndarray, width: np.ndarray, index: int, label: str
) -> None:
    """A curve in a band of `width` to either side."""
    axes.plot(x, y, color=colour(index), linestyle=_LINES[index % len(_LINES)], label=label)
    axes.fill_between(x, y - width, y + width, color=colour(index), alpha=0.2, lw=0)
