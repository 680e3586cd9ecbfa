"""A row for each case: the errors by size, the errors over time, and the constants."""

from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import SubFigure
from matplotlib.ticker import NullLocator

from sace.output.style import band, grid, marked, spread, text
from sace.output.tables import Table, distinct, select
from sace.studies.common.rate_figures import error_curve, guide_line, headroom, slope
from sace.studies.common.rates import rate_in, size_symbol


def draw(figure: SubFigure, run: dict[str, Any], tables: dict[str, Table]) -> None:
    cases = distinct(tables["rates"]["initial"])
    for case, (left, middle, right) in zip(cases, grid(figure, len(cases), 3), strict=True):
        own = {name: select(table, initial=case) for name, table in tables.items()}
        _rates(left, run, own, case)
        _history(middle, run, select(own["errors"], quantity="L2"))
        _constants(right, run, own["constants"])


def _rates(axes: Axes, run: dict[str, Any], tables: dict[str, Table], case: str) -> None:
    symbol = size_symbol(run)
    for i, window in enumerate(("whole", "late")):
        errors = select(tables["windows"], window=window, quantity="L2")
        rate = rate_in(select(tables["rates"], window=window, quantity="L2"))
        error_curve(axes, run, errors, rate, i, f"[{errors['start'][0]:g}, {errors['end'][0]:g}]")
    declared, reached = slope(run, case, rate), tables["constants"]["order"][0]
    guide_line(axes, errors, declared, symbol)
    if reached != declared:
        whole = select(tables["windows"], window="whole", quantity="L2")
        guide_line(axes, whole, reached, symbol, above=True)
    published = run.get("published_rates", {})
    paper = f"; published {published[case]:.3f}" if case in published else ""
    axes.set(xlabel=f"${symbol}$", ylabel="$E_I$", title=text(case))
    headroom(axes, 0.3)
    axes.legend(title=f"window: rate [95%]{paper}", title_fontsize=8, loc="upper left")


def _history(axes: Axes, run: dict[str, Any], errors: Table) -> None:
    for i, size in enumerate(distinct(errors["size"])):
        level = select(errors, size=size)
        # Time 0 has no place on a logarithmic axis.
        t, error, stderr = level["time"][1:], level["error"][1:], level["stderr"][1:]
        band(axes, t, error, spread(run) * stderr, i, f"${size_symbol(run)}$ = {_fraction(size)}")
    axes.set(xlabel="$t$", ylabel="RMS error", xscale="log", yscale="log")
    headroom(axes, 0.3)
    axes.legend(ncols=2, loc="upper right", columnspacing=1, handlelength=1.2)


def _fraction(size: float) -> str:
    parts = round(1 / size)
    return f"1/{parts}" if abs(size * parts - 1) < 1e-9 else f"{size:.3g}"


def _constants(axes: Axes, run: dict[str, Any], constants: Table) -> None:
    for i, (window, span) in enumerate({"whole": "[0, T]", "late": "[T/2, T]"}.items()):
        rows = select(constants, window=window)
        bars = spread(run) * rows["stderr"]
        axes.errorbar(rows["end"], rows["constant"], bars, label=f"${span}$", **marked(i))
    power = f"{size_symbol(run)}^{{{constants['order'][0]:g}}}"
    axes.set(xlabel="$T$", ylabel=f"$C = \\max\\, E_I / {power}$", xscale="log")
    axes.set_ylim(0, 1.3 * axes.get_ylim()[1])
    axes.xaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_minor_locator(NullLocator())
    axes.set_xticks(distinct(constants["end"]))
    axes.legend(ncols=2, loc="upper left")
