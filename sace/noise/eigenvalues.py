"""The eigenvalues of Q: their check, and the share of their sum that a truncation drops."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sace.model.expression import Expr
from sace.runtime.errors import InputError


def checked_eigenvalues(formula: Expr, **values: np.ndarray) -> np.ndarray:
    eigenvalues = formula(**values)
    bad = np.flatnonzero(~(np.isfinite(eigenvalues) & (eigenvalues >= 0)))
    if len(bad):
        where = ", ".join(
            f"{name} = {np.broadcast_to(value, eigenvalues.shape).flat[bad[0]]:g}"
            for name, value in values.items()
        )
        found = eigenvalues.flat[bad[0]]
        reason = f"must be finite and not negative, but gives {found:g} at {where}"
        raise InputError("noise.eigenvalues", reason)
    return eigenvalues


def share(part: float, whole: float) -> float:
    return float(part / whole) if whole else 0.0


class _Blocks(NamedTuple):
    """Ranges of one index, which grow so that a few hundred reach far beyond the truncation."""

    middle: np.ndarray
    width: np.ndarray
    is_kept: np.ndarray
    is_near: np.ndarray
    """Whether a range is before the last decade, where a convergent sum has next to nothing."""


def _blocks(kept: int, count: int) -> _Blocks:
    edges = np.geomspace(1, 1e7 * kept, count).round()
    first_singly, close, sparse = np.arange(9), edges[edges < 1e3 * kept], edges[::-3]
    edges = np.unique(np.concatenate([first_singly, [kept], close, sparse]))
    first, last = edges[:-1] + 1, edges[1:]
    return _Blocks(np.sqrt(first * last).round(), np.diff(edges), last <= kept, last <= 1e6 * kept)


@np.errstate(all="ignore")
def dropped_share(eigenvalues: Callable[..., np.ndarray], shape: tuple[int, ...]) -> float:
    """The share of the sum over all indices from 1 that lies beyond `shape`; 1 if it diverges.

    Far indices are taken in growing blocks, each at its middle, which is good to a few percent.
    """
    axes = [_blocks(kept, 60 if len(shape) == 3 else 200) for kept in shape]
    widths = functools.reduce(np.multiply.outer, [axis.width for axis in axes])
    is_kept = functools.reduce(np.logical_and.outer, [axis.is_kept for axis in axes])
    is_near = functools.reduce(np.logical_and.outer, [axis.is_near for axis in axes])
    terms = widths * np.fmax(eigenvalues(*np.ix_(*(axis.middle for axis in axes))), 0)
    tail, far = terms[~is_kept].sum(), terms[~is_near].sum()
    converges = np.isfinite(tail) and far <= 0.05 * tail
    return share(tail, terms.sum()) if converges else 1.0
