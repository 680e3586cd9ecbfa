"""A panel for each case, with the range in which the Wasserstein error lies."""

from typing import Any

from matplotlib.figure import SubFigure

from sace.output.style import grid, text
from sace.output.tables import Table, distinct, select
from sace.studies.common.rate_figures import error_curve, guide_line, headroom, slope
from sace.studies.common.rates import rate_in, size_symbol


def draw(figure: SubFigure, run: dict[str, Any], tables: dict[str, Table]) -> None:
    cases, symbol = distinct(tables["rates"]["initial"]), size_symbol(run)
    for case, axes in zip(cases, grid(figure, 1, len(cases)).flat, strict=True):
        errors, rates = {}, {}
        for i, side in enumerate(("upper", "lower")):
            errors[side] = select(tables["wasserstein"], initial=case, quantity=side)
            rates[side] = rate_in(select(tables["rates"], initial=case, quantity=side))
            error_curve(axes, run, errors[side], rates[side], i, f"{side} bound")
        lower, upper = errors["lower"], errors["upper"]
        guide_line(axes, lower, slope(run, case, rates["lower"]), symbol)
        axes.fill_between(
            lower["size"], upper["error"], lower["error"], color="0.5", alpha=0.15, lw=0
        )
        axes.set(xlabel=f"${symbol}$", ylabel="$W_2$ from the reference", title=text(case))
        headroom(axes, 0.25)
        axes.legend(title="rate [95%]", title_fontsize=8, loc="upper left")
