"""Errors against τ or h, on logarithmic axes."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from sace.model.equation import Equation
from sace.model.expression import ZERO
from sace.output.style import points, positive
from sace.output.tables import Table
from sace.output.ticks import logarithmic_at, logarithmic_y
from sace.runtime.errors import InputError
from sace.scheme import methods
from sace.scheme.method import EULER_ORDERS, Order
from sace.statistics.rates import Rate
from sace.studies.common.rates import jackknife_factor, show_rate, size_symbol

ALL_ZERO = "every error is zero"


def error_curve(
    axes: Axes, run: dict[str, Any], errors: Table, rate: Rate, index: int, label: str
) -> None:
    logarithmic_y(axes)
    bars = jackknife_factor(run) * errors["stderr"]
    label = f"{label}: {show_rate(rate)}"
    points(axes, errors["size"], positive(errors["error"]), bars, index, label)
    # The axes may hold the curves of another result, with other sizes.
    curves = [line for line in axes.lines if line.get_marker() != "None"]
    sizes = np.concatenate([np.asarray(line.get_xdata(), dtype=float) for line in curves])
    logarithmic_at(axes, sizes[sizes > 0], show_size)


def show_size(size: float) -> str:
    mantissa, exponent = math.frexp(size)
    if mantissa == 0.5 and size < 1:
        return f"$2^{{{exponent - 1}}}$"
    rounded, parts = f"{size:.3g}", round(1 / size)
    is_fraction = float(rounded) != size and abs(size * parts - 1) < 1e-9
    return f"1/{parts}" if is_fraction else rounded


def method_order(run: dict[str, Any], case: str) -> Order | None:
    """Return the order that the result states, or an older one's problem implies; None in doubt."""
    if case in (declared := run["summary"].get("orders", {})):
        return Order(**declared[case]) if declared[case] else None
    problem = run["problem"]
    is_white = problem.get("noise", {}).get("kind") == "white"
    if is_white or "fields" in problem or run.get("trace", {}).get("dropped_share") == 1:
        return None  # rough noise lowers the orders
    if size_symbol(run) == "h":
        return Order(2, 2)
    if methods.find(problem["scheme"]["method"]).orders != EULER_ORDERS:
        return None  # a higher order depends on more than the record tells
    stated = problem.get("cases", {}).get(case, problem["equation"])
    try:
        equation = Equation(0, stated["diffusion"])
    except InputError:
        return None
    if equation.diffusion == ZERO:
        return Order(EULER_ORDERS.noiseless, EULER_ORDERS.noiseless)
    return EULER_ORDERS.additive if equation.is_additive else EULER_ORDERS.multiplicative


def guide_line(
    axes: Axes, errors: Table, order: float, symbol: str, meaning: str, above: bool = False
) -> None:
    """Draw a line of this slope beside the curve. The legend names it, where nothing collides."""
    constants = (errors["error"] / errors["size"] ** order)[errors["error"] > 0]
    if not len(constants):
        return
    constant = 1.3 * constants.max() if above else 0.7 * constants.min()
    sizes = np.array([errors["size"].min(), errors["size"].max()])
    label = f"${symbol}^{{{order:g}}}$, {meaning}"
    axes.plot(
        sizes, constant * sizes**order, ":" if above else "--", color="0.5", lw=0.9, label=label
    )
