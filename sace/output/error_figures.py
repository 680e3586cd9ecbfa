"""The figures of errors: convergence, Wasserstein bounds, and the levels of an estimate."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import SubFigure
from matplotlib.ticker import NullLocator

from sace.output.style import band, grid, marked, spread, text
from sace.output.summaries import show_estimate, show_rate, size_symbol
from sace.output.tables import Table, distinct, rows, select


def _log_log(
    axes: Axes, run: dict[str, Any], errors: Table, rate: Table, index: int, label: str
) -> None:
    (fit,) = rows(rate)
    bars = spread(run) * errors["stderr"]
    label = f"{label}: {show_rate(fit)}"
    axes.errorbar(errors["size"], errors["error"], bars, label=label, **marked(index))
    axes.set_xscale("log", base=2)
    axes.set_yscale("log")


def _slope(axes: Axes, errors: Table, order: float, symbol: str, above: bool = False) -> None:
    """A reference line just beside the curve."""
    sizes = errors["size"][[0, -1]]
    constants = errors["error"] / errors["size"] ** order
    line = (1.3 * constants.max() if above else 0.7 * constants.min()) * sizes**order
    axes.plot(sizes, line, "--", color="0.5", lw=0.9)
    middle = np.sqrt([sizes.prod(), line.prod()])
    where = {
        "xytext": (-14, 3) if above else (3, -10),
        "textcoords": "offset points",
        "color": "0.35",
    }
    axes.annotate(f"${symbol}^{{{order:g}}}$", tuple(middle), **where)  # type: ignore[arg-type]


def _headroom(axes: Axes, share: float) -> None:
    """Room for a legend above the curves on a logarithmic axis."""
    bottom, top = axes.get_ylim()
    axes.set_ylim(top=top * (top / bottom) ** share)


def _half_order(rate: Table) -> float:
    return float(np.round(2 * np.nan_to_num(rate["rate"][0])) / 2)


def convergence(figure: SubFigure, run: dict[str, Any], tables: dict[str, Table]) -> None:
    """A row for each case."""
    published = run.get("published_rates", {})
    cases, symbol = distinct(tables["rates"]["initial"]), size_symbol(run)
    panels = grid(figure, len(cases), 3)
    for case, (rates, history, constants) in zip(cases, panels, strict=True):
        for i, window in enumerate(("whole", "late")):
            key = {"initial": case, "window": window}
            errors, rate = (select(tables[t], **key, quantity="L2") for t in ("windows", "rates"))
            _log_log(rates, run, errors, rate, i, f"[{rate['start'][0]:g}, {rate['end'][0]:g}]")
            _slope(rates, errors, _half_order(rate), symbol, above=window == "whole")
            c = select(tables["constants"], **key)
            span = "[0, T]" if window == "whole" else "[T/2, T]"
            constants.errorbar(
                c["end"], c["constant"], spread(run) * c["stderr"], label=f"${span}$", **marked(i)
            )
        paper = f"; published {published[case]:.3f}" if case in published else ""
        rates.set(xlabel=f"${symbol}$", ylabel="$E_I$", title=text(case))
        _headroom(rates, 0.3)
        rates.legend(title=f"window: rate [95%]{paper}", title_fontsize=8, loc="upper left")

        order = select(tables["constants"], initial=case)["order"][0]
        constants.set(
            xlabel="$T$", ylabel=f"$C = \\max\\, E_I / {symbol}^{{{order:g}}}$", xscale="log"
        )
        constants.set_ylim(0, 1.3 * constants.get_ylim()[1])
        constants.xaxis.set_major_formatter("{x:g}")
        constants.xaxis.set_minor_locator(NullLocator())
        constants.set_xticks(distinct(select(tables["constants"], initial=case)["end"]))
        constants.legend(ncols=2, loc="upper left")

        errors = select(tables["errors"], initial=case, quantity="L2")
        for i, size in enumerate(distinct(errors["size"])):
            level = select(errors, size=size)
            t, error, bars = (level[name][1:] for name in ("time", "error", "stderr"))
            name = (
                f"1/{round(1 / size)}" if abs(size * round(1 / size) - 1) < 1e-9 else f"{size:.3g}"
            )
            band(history, t, error, spread(run) * bars, i, f"${symbol}$ = {name}")
        history.set(xlabel="$t$", ylabel="RMS error", xscale="log", yscale="log")
        _headroom(history, 0.3)
        history.legend(ncols=2, loc="upper right", columnspacing=1, handlelength=1.2)


def wasserstein(figure: SubFigure, run: dict[str, Any], tables: dict[str, Table]) -> None:
    cases, symbol = distinct(tables["rates"]["initial"]), size_symbol(run)
    for case, axes in zip(cases, grid(figure, 1, len(cases)).flat, strict=True):
        bounds = []
        for i, side in enumerate(("upper", "lower")):
            errors, rate = (
                select(tables[t], initial=case, quantity=side) for t in ("wasserstein", "rates")
            )
            _log_log(axes, run, errors, rate, i, f"{side} bound")
            bounds.append(errors["error"])
        _slope(axes, errors, _half_order(rate), symbol)
        axes.fill_between(errors["size"], *bounds, color="0.5", alpha=0.15, lw=0)
        axes.set(xlabel=f"${symbol}$", ylabel="$W_2$ from the reference", title=text(case))
        _headroom(axes, 0.25)
        axes.legend(title="rate [95%]", title_fontsize=8, loc="upper left")


def multilevel(figure: SubFigure, run: dict[str, Any], tables: dict[str, Table]) -> None:
    levels = tables["levels"]
    level, panels = levels["level"], grid(figure, 2, 2).ravel()
    for axes, name, label in zip(
        panels, ("mean", "variance"), ("|mean|", "variance"), strict=False
    ):
        axes.plot(level, np.abs(levels[f"{name}_alone"]), label="observable", **marked(0))
        bars = spread(run) * levels["stderr"][1:] if name == "mean" else None
        axes.errorbar(level[1:], np.abs(levels[name][1:]), bars, label="correction", **marked(1))
        axes.set(ylabel=label)
    panels[2].plot(level, levels["samples"], **marked(0))
    panels[2].set(ylabel="samples")
    panels[3].plot(level, levels["cost"], label="a sample", **marked(0))
    panels[3].plot(level, levels["cost"] * levels["samples"], label="all samples", **marked(1))
    panels[3].set(ylabel="cost in node updates")
    for axes in panels:
        axes.set(xlabel="level", xticks=level, yscale="log")
    for axes in panels[[0, 3]]:
        axes.legend()
    (name,) = run["problem"]["observables"]
    verdict = "" if run["summary"]["converged"] else " (not converged)"
    figure.suptitle(f"{text(name)} = {show_estimate(run)}{verdict}")
