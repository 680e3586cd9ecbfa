"""What all figures share: their style, their legends and their error bands.

A panel may be drawn into a user's axes, and then another over it. So limits are set with
`auto=None`, which lets a later curve widen them.
"""

import colorsys
import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_hex
from matplotlib.figure import SubFigure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from sace.output.labels import texts
from sace.statistics.averages import student_factor

# Okabe and Ito's colours, which readers with any colour vision tell apart, and then Tol's.
_COLOURS = [
    "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000",
    "#882255", "#999933", "#332288", "#aa4499", "#44aa99", "#663300", "#ee3377",
]  # fmt: skip
_LINES = ["-", "--", "-."]  # so that curves which coincide all show
_MARKERS = "osD^vP*"
_LEGEND_ROWS, _LEGEND_COLUMNS = 12, 3
_SMALL_LEGEND: dict[str, Any] = {"fontsize": 8, "title_fontsize": 8, "labelspacing": 0.35}
"""The legend's sizes, also under a user's style, whose usual size would hide the curves."""
_BAND, EXPLANATION = "_band", "_explanation"
INITIAL = "initial condition"
"""The title of a legend that names the initial conditions."""
STYLE = {
    "font.size": 9, "axes.titlesize": 10, "legend.fontsize": 8, "legend.frameon": False,
    "axes.spines.top": False, "axes.spines.right": False, "axes.grid": True, "grid.alpha": 0.2,
    "axes.formatter.limits": (-3, 4), "axes.formatter.use_mathtext": True,
    "lines.linewidth": 1.3, "lines.markersize": 4, "errorbar.capsize": 2,
    "text.usetex": False, "text.parse_math": True, "pdf.fonttype": 42,
}  # fmt: skip


def spread(run: dict) -> float:
    """Return the `student_factor` for this run's number of samples."""
    samples = run["problem"]["monte_carlo"].get("samples", 1000)  # an estimate names none
    return student_factor(samples)


def colour(index: int) -> str:
    if index < len(_COLOURS):
        return _COLOURS[index]
    hue = index * (math.sqrt(5) - 1) / 2 % 1  # the golden angle never comes back to a hue
    return to_hex(colorsys.hls_to_rgb(hue, 0.35 + 0.25 * (index % 2), 0.65))


def lined(index: int) -> dict:
    return {"color": colour(index), "linestyle": _LINES[index % len(_LINES)]}


def marked(index: int) -> dict:
    return {"color": colour(index), "marker": _MARKERS[index % len(_MARKERS)]}


def numbered[T](axes: Axes, curves: Iterable[T]) -> Iterator[tuple[int, T]]:
    """Pair each curve with a colour's index, counted on from those that `axes` hold already."""
    taken = {to_hex(line.get_color()) for line in axes.lines}
    taken |= {to_hex(patch.get_edgecolor()) for patch in axes.patches if not patch.get_fill()}
    used = [index for index in range(len(taken) + 1) if colour(index) in taken]
    return enumerate(curves, max(used, default=-1) + 1)


def named(axes: Axes, names: Sequence[str]) -> Iterator[tuple[int, str, str]]:
    """Yield the index of the colour, the name and the label of the curve for each of `names`."""
    for i, (name, label) in numbered(axes, zip(names, texts(names), strict=True)):
        yield i, name, label


def grid(figure: SubFigure, rows: int, columns: int) -> np.ndarray:
    return figure.subplots(rows, columns, squeeze=False)


def filled[T](panels: np.ndarray, items: Sequence[T]) -> Iterator[tuple[Axes, T]]:
    """Pair the first `panels` with the `items`, and hide the panels that are left over."""
    for axes in panels.flat[len(items) :]:
        axes.set_visible(False)
    return zip(panels.flat, items, strict=False)


def band(
    axes: Axes, x: np.ndarray, y: np.ndarray, width: np.ndarray, index: int, label: str
) -> None:
    """Draw a curve with a band of `width` to either side. Set a logarithmic axis beforehand."""
    axes.plot(x, y, label=label, **lined(index))
    low = y - width
    if axes.get_yscale() == "log":  # a band that reaches zero would flood all below it
        low = np.maximum(low, y / 10)
    axes.fill_between(x, low, y + width, color=colour(index), lw=0, label=_BAND)
    bands = [patch for patch in axes.collections if patch.get_label() == _BAND]
    for patch in bands:  # many of them would add up to a blot that hides the curves
        patch.set_alpha(min(0.2, max(0.8 / len(bands), 0.03)))


def points(
    axes: Axes, x: np.ndarray, y: np.ndarray, width: np.ndarray, index: int, label: str
) -> None:
    """Draw a curve with markers, and error bars of `width` to either side."""
    axes.plot(x, y, label=label, **marked(index))
    axes.errorbar(x, y, width, fmt="none", color=colour(index))


def positive(values: np.ndarray) -> np.ndarray:
    """Return `values` with NaN wherever a logarithmic axis has no place for them."""
    return np.where(values > 0, values, np.nan)


def counts(axes: Axes, values: np.ndarray, edges: np.ndarray, **style: Any) -> None:
    """Draw the outline of a histogram."""
    axes.stairs(*np.histogram(values, edges), **style)
    axes.yaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))


def legend(axes: Axes, title: str | None = None) -> None:
    """Add a legend of all that has a label, in enough columns. The module `legends` places it."""
    handles, labels = axes.get_legend_handles_labels()
    most = _LEGEND_ROWS * _LEGEND_COLUMNS
    if len(labels) > most:
        handles = [*handles[: most - 1], Line2D([], [], linestyle="none")]
        labels = [*labels[: most - 1], f"and {len(labels) - most + 1} more"]
    if labels:
        columns = math.ceil(len(labels) / _LEGEND_ROWS)
        axes.legend(handles, labels, title=title, ncols=columns, **_SMALL_LEGEND)


def explain(axes: Axes, why: str) -> None:
    """Say why a panel is empty."""
    where = {"ha": "center", "va": "center", "transform": axes.transAxes}
    axes.text(0.5, 0.5, why, color="0.35", label=EXPLANATION, **where)  # type: ignore[arg-type]
