"""Formulas in x, y, z and t at fixed points, for all the paths of a batch at once."""

import ctypes
import math
from collections.abc import Callable, Sequence

import numpy as np

from sace.kernels.codegen import c_function, with_given
from sace.kernels.native import bind, defines, library, simd_width
from sace.model.expression import Expr

_BLOCK = 8  # points that table.c takes at once


class Table:
    """Formulas at fixed points, one after the other in `values`, each from its index in `starts`.

    What does not depend on t is computed once, and that goes for the parts of a formula too.
    """

    def __init__(self, entries: Sequence[tuple[Expr, np.ndarray]]) -> None:
        lengths = [_BLOCK * math.ceil(len(points) / _BLOCK) for _, points in entries]
        self.starts: list[int] = np.cumsum([0, *lengths]).tolist()
        self.values = np.zeros(self.starts[-1])
        self._updates: list[Callable[[ctypes.c_double], object]] = []
        self._time = math.nan
        for (formula, points), start, length in zip(entries, self.starts, lengths, strict=False):
            out = self.values[start : start + length]
            if "t" in formula.symbols():
                self._updates.append(_bind_update(formula, points, out))
            else:
                out[: len(points)] = formula.at(points)

    @property
    def changes(self) -> bool:
        return bool(self._updates)

    def go_to(self, time: float) -> None:
        if time != self._time:  # several solutions may share the table
            self._time = time
            for update in self._updates:
                update(ctypes.c_double(time))


def _bind_update(formula: Expr, points: np.ndarray, out: np.ndarray) -> Callable[..., object]:
    steady = steady_parts(formula)
    inputs = np.ones((len(steady), len(out)))
    for row, part in zip(inputs, steady, strict=True):
        row[: len(points)] = part.at(points)
    function = c_function(with_given(formula, steady), ["given", "t"], "1", "formula")
    kernels = library("load/table.c", _BLOCK, defines(INPUTS=len(steady)) + function.source)
    return bind(kernels.tabulate, len(out) // simd_width(), function.numbers, inputs, out)


def steady_parts(formula: Expr) -> list[Expr]:
    """Return the largest distinct parts of `formula` that depend on position alone."""
    if "t" not in formula.symbols():
        return [] if formula.is_number else [formula]
    return list(dict.fromkeys(part for arg in formula.args for part in steady_parts(arg)))
