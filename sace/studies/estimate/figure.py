"""The levels of an estimate: their means, variances, samples and costs."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import SubFigure

from sace.output.labels import text
from sace.output.style import explain, grid, legend, marked, numbered, points, positive, spread
from sace.output.tables import Table
from sace.output.ticks import logarithmic_y


def draw(figure: SubFigure, run: dict[str, Any], tables: dict[str, Table], headline: str) -> None:
    for axes, panel in zip(grid(figure, 2, 2).flat, PANELS.values(), strict=True):
        panel(axes, run, tables)
    (name,) = run["problem"]["observables"]
    verdict = "" if run["summary"]["converged"] else " (not converged)"
    figure.suptitle(f"{text(name, 32)} = {headline}{verdict}")


def _means(axes: Axes, run: dict[str, Any], tables: dict[str, Table]) -> None:
    levels = tables["levels"]
    alone, corrections = np.abs(levels["mean_alone"]), np.abs(levels["mean"])
    _terms(axes, "|mean|", alone, corrections, spread(run) * levels["stderr"])


def _variances(axes: Axes, run: dict[str, Any], tables: dict[str, Table]) -> None:
    levels = tables["levels"]
    rounding = (1e-13 * levels["mean_alone"]) ** 2  # all that is left where the samples agree
    alone, corrections = (
        np.where(levels[name] > rounding, levels[name], 0)
        for name in ("variance_alone", "variance")
    )
    _terms(axes, "variance", alone, corrections, np.full(len(alone), np.nan))


def _terms(
    axes: Axes, what: str, alone: np.ndarray, corrections: np.ndarray, bars: np.ndarray
) -> None:
    """Draw the observable alone and its corrections, of which the coarsest level has none."""
    level = np.arange(len(alone))
    if not (alone.any() or corrections.any()):
        axes.set(xlabel="level", ylabel=what)
        explain(axes, "zero on every level")
        return
    _by_level(axes, level, what)
    (i, first), (j, second) = numbered(axes, ("observable", "correction"))
    axes.plot(level, positive(alone), label=first, **marked(i))
    points(axes, level[1:], positive(corrections[1:]), bars[1:], j, second)
    legend(axes)


def _samples(axes: Axes, run: dict[str, Any], tables: dict[str, Table]) -> None:
    levels = tables["levels"]
    _by_level(axes, levels["level"], "samples")
    ((i, samples),) = numbered(axes, [levels["samples"]])
    axes.plot(levels["level"], samples, **marked(i))


def _costs(axes: Axes, run: dict[str, Any], tables: dict[str, Table]) -> None:
    levels = tables["levels"]
    _by_level(axes, levels["level"], "cost in node updates")
    costs = {"a sample": levels["cost"], "all samples": levels["cost"] * levels["samples"]}
    for i, (label, cost) in numbered(axes, costs.items()):
        axes.plot(levels["level"], cost, label=label, **marked(i))
    legend(axes)


def _by_level(axes: Axes, level: np.ndarray, what: str) -> None:
    axes.set(xlabel="level", ylabel=what, xticks=level)
    logarithmic_y(axes)


PANELS = {"means": _means, "variances": _variances, "samples": _samples, "costs": _costs}
