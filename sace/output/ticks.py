"""Logarithmic axes whose labels do not collide, however short the axis is."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import Formatter, LogLocator, MaxNLocator, NullFormatter, NullLocator


def logarithmic_x(axes: Axes) -> None:
    axes.set_xscale("log")
    _label_sparsely(axes.xaxis)


def logarithmic_y(axes: Axes) -> None:
    axes.set_yscale("log")
    _label_sparsely(axes.yaxis)


def logarithmic_at(axes: Axes, values: np.ndarray, show: Callable[[float], str]) -> None:
    """Make the x axis logarithmic, with labels at as many of the `values` as fit."""
    largest, *others = np.unique(values)[::-1].tolist()
    gap = math.log(largest / values.min()) / 6.5
    ticks = [largest]
    for value in others:
        if math.log(ticks[-1] / value) >= gap:
            ticks.append(value)
    axes.set_xscale("log")
    axes.set_xticks(ticks, [show(tick) for tick in ticks])
    axes.xaxis.set_minor_locator(NullLocator())


def _label_sparsely(axis: Axis) -> None:
    """Label few ticks. Within a decade or so Matplotlib labels minor ones, as long as 6×10⁻²."""
    axis.set_major_locator(_FewTicks())
    axis.set_major_formatter(_ShortLabels())
    axis.set_minor_formatter(NullFormatter())


class _FewTicks(LogLocator):
    def tick_values(self, vmin: float, vmax: float) -> Sequence[float]:
        low, high = sorted((vmin, vmax))
        decades = math.log10(high / low) if low > 0 else math.inf
        if decades > 2.2:
            return super().tick_values(vmin, vmax)
        if decades > 0.7:
            digits = (1, 3) if decades > 1.4 else (1, 2, 5)
            ticks = LogLocator(subs=digits, numticks=9).tick_values(low, high)
        else:
            ticks = MaxNLocator(4, steps=[1, 2, 5, 10]).tick_values(low, high)
        return [tick for tick in ticks if low <= tick <= high]


class _ShortLabels(Formatter):
    def __call__(self, x: float, pos: int | None = None) -> str:
        digits, power = (float(part) for part in f"{x:e}".split("e"))
        factor = "" if digits == 1 else rf"{digits:g}\times"
        return f"${factor}10^{{{power:g}}}$"

    def format_ticks(self, values: list[float]) -> list[str]:
        if all(1e-3 <= value <= 1e4 for value in values):
            return [f"{value:g}" for value in values]
        return [self(value) for value in values]
