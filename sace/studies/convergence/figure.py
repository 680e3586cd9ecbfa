"""A row for each case: the errors by size, the errors over time, and the constants."""

from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import SubFigure

from sace.output.labels import wrapped
from sace.output.style import band, explain, grid, legend, numbered, points, positive, spread
from sace.output.tables import Table, distinct, select
from sace.output.ticks import logarithmic_at, logarithmic_x, logarithmic_y
from sace.studies.common.rate_figures import (
    ALL_ZERO,
    error_curve,
    guide_line,
    method_order,
    show_size,
)
from sace.studies.common.rates import rate_in, size_symbol


def draw(figure: SubFigure, run: dict[str, Any], tables: dict[str, Table]) -> None:
    cases = distinct(tables["rates"]["initial"])
    for case, row in zip(cases, grid(figure, len(cases), len(PANELS)), strict=True):
        own = {name: select(table, initial=case) for name, table in tables.items()}
        for axes, panel in zip(row, PANELS.values(), strict=True):
            panel(axes, run, own)


def _rates(axes: Axes, run: dict[str, Any], tables: dict[str, Table]) -> None:
    case, symbol = str(tables["rates"]["initial"][0]), size_symbol(run)
    windows = select(tables["windows"], initial=case, quantity="L2")
    axes.set(xlabel=f"${symbol}$", ylabel="strong error $E_I$", title=wrapped(case))
    if not windows["error"].any():
        explain(axes, ALL_ZERO)
        return
    for i, window in numbered(axes, ("whole", "late")):
        errors = select(windows, window=window)
        rate = rate_in(select(tables["rates"], initial=case, window=window, quantity="L2"))
        error_curve(axes, run, errors, rate, i, f"[{errors['start'][0]:g}, {errors['end'][0]:g}]")
    order, asked = method_order(run, case), run["problem"]["convergence"].get("order")
    if order:
        guide_line(axes, select(windows, window="late"), order.strong, symbol, "the method's order")
    if asked and not (order and order.strong == asked):
        guide_line(axes, select(windows, window="whole"), asked, symbol, "as asked", above=True)
    published = run.get("published_rates", {})
    paper = f"; published {published[case]:.3f}" if case in published else ""
    legend(axes, f"window: order ± 95%{paper}")


def _history(axes: Axes, run: dict[str, Any], tables: dict[str, Table]) -> None:
    errors = select(tables["errors"], initial=tables["errors"]["initial"][0], quantity="L2")
    axes.set(xlabel="$t$", ylabel="RMS error")
    if not errors["error"].any():
        explain(axes, ALL_ZERO)
        return
    logarithmic_x(axes)
    logarithmic_y(axes)
    sizes = distinct(errors["size"])
    for i, size in numbered(axes, sizes):
        level = select(errors, size=size)
        # Time 0 has no place on a logarithmic axis.
        t, error, stderr = level["time"][1:], level["error"][1:], level["stderr"][1:]
        band(axes, t, positive(error), spread(run) * stderr, i, show_size(size))
    legend(axes, f"${size_symbol(run)}$")


def _constants(axes: Axes, run: dict[str, Any], tables: dict[str, Table]) -> None:
    constants = select(tables["constants"], initial=tables["constants"]["initial"][0])
    power = f"{size_symbol(run)}^{{{constants['order'][0]:g}}}"
    axes.set(xlabel="$T$", ylabel=f"$C = \\max\\, E_I / {power}$")
    if not constants["constant"].any():
        explain(axes, ALL_ZERO)
        return
    for i, (window, span) in numbered(axes, {"whole": "[0, T]", "late": "[T/2, T]"}.items()):
        rows = select(constants, window=window)
        points(axes, rows["end"], rows["constant"], spread(run) * rows["stderr"], i, f"${span}$")
    logarithmic_at(axes, constants["end"], "{:g}".format)
    axes.set_ylim(bottom=0, auto=None)
    legend(axes)


PANELS = {"rates": _rates, "errors": _history, "constants": _constants}
"""Each draws the first case in its tables."""
