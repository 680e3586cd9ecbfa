"""A row for each case: the errors by size, and then over time, or against the CPU time."""

import functools
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import SubFigure

from sace.jobs.result import Panel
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
from sace.studies.common.rates import jackknife_factor, rate_in, size_symbol


def draw(figure: SubFigure, run: dict[str, Any], tables: dict[str, Table]) -> None:
    cases = distinct(tables["rates"]["initial"])
    chosen = list(panels(tables).values())[:3]
    for case, row in zip(cases, grid(figure, len(cases), len(chosen)), strict=True):
        own = {name: select(table, initial=case) for name, table in tables.items()}
        for axes, panel in zip(row, chosen, strict=True):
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


def _compared(axes: Axes, run: dict[str, Any], tables: dict[str, Table], norm: str) -> None:
    """Draw a curve for each scheme: its error in this `norm` against τ or h."""
    case, symbol = str(tables["rates"]["initial"][0]), size_symbol(run)
    wanted = {"initial": case, "window": "whole", "quantity": norm}
    windows, rates = select(tables["windows"], **wanted), select(tables["rates"], **wanted)
    axes.set(
        xlabel=f"${symbol}$", ylabel=f"strong error in ${norm[0]}^{norm[1]}$", title=wrapped(case)
    )
    if not windows["error"].any():
        explain(axes, ALL_ZERO)
        return
    for i, (name, own) in numbered(axes, _schemes(run, rates).items()):
        error_curve(axes, run, select(windows, **own), rate_in(select(rates, **own)), i, name)
    legend(axes, "scheme: order ± 95%")


def _cost(axes: Axes, run: dict[str, Any], tables: dict[str, Table]) -> None:
    case = str(tables["rates"]["initial"][0])
    windows = select(tables["windows"], initial=case, window="whole", quantity="L2")
    back_end = run["layout"]["assembler"]
    axes.set(xlabel=f"CPU seconds a path ({back_end})", ylabel="strong error in $L^2$")
    if not windows["error"].any():
        explain(axes, ALL_ZERO)
        return
    logarithmic_x(axes)
    logarithmic_y(axes)
    for i, (name, own) in numbered(axes, _schemes(run, windows).items()):
        rows = select(windows, **own)
        bars = jackknife_factor(run) * rows["stderr"]
        points(axes, rows["cpu_seconds"], positive(rows["error"]), bars, i, name)
    legend(axes)


def _schemes(run: dict[str, Any], table: Table) -> dict[str, dict[str, str]]:
    """Return what selects each scheme's rows, by its label."""
    if "scheme" not in table:
        return {wrapped(run["problem"]["scheme"]["method"]): {}}
    return {wrapped(name): {"scheme": name} for name in distinct(table["scheme"])}


def panels(tables: dict[str, Table]) -> dict[str, Panel]:
    """Each panel draws the first case in its tables. The figure has the first three."""
    h1: dict[str, Panel] = {}
    if "H1" in tables["rates"]["quantity"]:
        h1["h1"] = functools.partial(_compared, norm="H1")
    over_time: dict[str, Panel] = {"errors": _history, "constants": _constants}
    if "cpu_seconds" not in tables["windows"]:
        return {"rates": _rates, **over_time, **h1}
    compared: dict[str, Panel] = {
        "rates": functools.partial(_compared, norm="L2"),
        **h1,
        "cost": _cost,
    }
    return compared if "scheme" in tables["rates"] else compared | over_time
