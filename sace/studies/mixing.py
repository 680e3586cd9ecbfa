"""The decay of the distance between coupled paths, beside the bound of the paper's section 5."""

import math
from typing import Any

import numpy as np

from sace.output.tables import Table, from_grid
from sace.sampling.ensemble import Ensemble
from sace.sampling.tallies import jackknife
from sace.studies import hypotheses

_ROUNDING = 1e-11  # of the first distance; below that, two paths differ by rounding alone


def bound(ensemble: Ensemble) -> float:
    """The rate that the paper guarantees for the RMS distance, or NaN."""
    space, problem = ensemble.finest, ensemble.plan.levels[0].problem
    equation, field = problem.equation, ensemble.fields.get(space)
    if problem.scheme != "tamed":
        return math.nan
    needed = hypotheses.lipschitz(equation.diffusion)
    spread = field.spread() if needed and field and field.spread else None
    contraction = hypotheses.Contraction(
        hypotheses.first_eigenvalue(space),
        hypotheses.one_sided_bound(equation),
        hypotheses.noise_lipschitz(equation, space, spread),
    )
    return contraction.rate(ensemble.plan.tick)


@np.errstate(all="ignore")
def decay(
    names: list[str], times: np.ndarray, tallies: dict[str, Any], guaranteed: float
) -> tuple[Table, dict[str, Any]]:
    """The table of RMS distances, and the fitted rate of each."""
    moments = tallies["distance"]
    rms = np.sqrt(np.maximum(moments.mean, 0))
    stderr = np.where(rms > 0, moments.stderr() / (2 * rms), 0)
    axes = {"time": times, "initial": names[:1], "other": names[1:]}
    fits = {}
    for name, squares in zip(
        names[1:], tallies["distance-groups"].means().swapaxes(0, 1), strict=True
    ):
        last = np.flatnonzero(squares[:, 0] > _ROUNDING**2 * squares[0, 0]).max(initial=0)
        # Without the first quarter, in which the nonlinearity or faster modes set the pace.
        window = slice(last // 4, last + 1)
        t = times[window] - times[window].mean()
        rate, error = jackknife(-t @ np.log(squares[window]) / (2 * t @ t))
        start, end = times[window][[0, -1]].tolist()
        fits[name] = {"rate": float(rate), "stderr": float(error), "start": start, "end": end}
    table = from_grid(axes, rms=rms[:, None], stderr=stderr[:, None])
    return table, {"decay": fits, "guaranteed_rate": guaranteed}
