"""The levels of an estimate: their means, variances, samples and costs."""

from typing import Any

import numpy as np
from matplotlib.figure import SubFigure

from sace.output.style import grid, marked, spread, text
from sace.output.tables import Table


def draw(figure: SubFigure, run: dict[str, Any], levels: Table, headline: str) -> None:
    level = levels["level"]
    means, variances, samples, costs = panels = grid(figure, 2, 2).ravel()

    bars = spread(run) * levels["stderr"][1:]
    means.plot(level, np.abs(levels["mean_alone"]), label="observable", **marked(0))
    means.errorbar(level[1:], np.abs(levels["mean"][1:]), bars, label="correction", **marked(1))
    variances.plot(level, levels["variance_alone"], **marked(0))
    variances.errorbar(level[1:], levels["variance"][1:], **marked(1))
    samples.plot(level, levels["samples"], **marked(0))
    costs.plot(level, levels["cost"], label="a sample", **marked(0))
    costs.plot(level, levels["cost"] * levels["samples"], label="all samples", **marked(1))

    labels = ("|mean|", "variance", "samples", "cost in node updates")
    for axes, label in zip(panels, labels, strict=True):
        axes.set(xlabel="level", ylabel=label, xticks=level, yscale="log")
    means.legend()
    costs.legend()
    (name,) = run["problem"]["observables"]
    verdict = "" if run["summary"]["converged"] else " (not converged)"
    figure.suptitle(f"{text(name)} = {headline}{verdict}")
