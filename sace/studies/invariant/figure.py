"""A panel for each case, with the range in which the Wasserstein error lies."""

import math
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import SubFigure

from sace.output.labels import wrapped
from sace.output.style import explain, filled, grid, legend, numbered, positive
from sace.output.tables import Table, distinct, select
from sace.studies.common.rate_figures import ALL_ZERO, error_curve, guide_line, method_order
from sace.studies.common.rates import rate_in, size_symbol


def draw(figure: SubFigure, run: dict[str, Any], tables: dict[str, Table]) -> None:
    cases = distinct(tables["rates"]["initial"])
    columns = min(len(cases), 4)
    panels = grid(figure, math.ceil(len(cases) / columns), columns)
    for axes, case in filled(panels, cases):
        _bounds(axes, run, {name: select(table, initial=case) for name, table in tables.items()})


def _bounds(axes: Axes, run: dict[str, Any], tables: dict[str, Table]) -> None:
    """Draw the bounds for the first case in the `tables`."""
    case, symbol = str(tables["rates"]["initial"][0]), size_symbol(run)
    errors = select(tables["wasserstein"], initial=case)
    axes.set(xlabel=f"${symbol}$", ylabel="$W_2$ from the reference", title=wrapped(case))
    if not errors["error"].any():
        explain(axes, ALL_ZERO)
        return
    for i, side in numbered(axes, ("upper", "lower")):
        rate = rate_in(select(tables["rates"], initial=case, quantity=side))
        error_curve(axes, run, select(errors, quantity=side), rate, i, f"{side} bound")
    lower, upper = select(errors, quantity="lower"), select(errors, quantity="upper")
    least = positive(lower["error"])
    axes.fill_between(lower["size"], upper["error"], least, color="0.5", alpha=0.15, lw=0)
    # The upper bound is a distance between paths, and the lower one between moments.
    order = method_order(run, case)
    if order and order.weak == order.strong:
        guide_line(axes, lower, order.weak, symbol, "the method's order")
    elif order:
        guide_line(axes, upper, order.strong, symbol, "the method's strong order", above=True)
        guide_line(axes, lower, order.weak, symbol, "its weak order")
    legend(axes, "order ± 95%")


PANELS = {"wasserstein": _bounds}
