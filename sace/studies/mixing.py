"""The decay of the distance between coupled paths, beside the bound of the paper's section 5."""

import math
from typing import Any

import numpy as np

from sace.output.tables import Table, from_grid, joined
from sace.sampling.ensemble import Ensemble, Plan
from sace.sampling.tallies import jackknife
from sace.scheme.problem import Problem
from sace.studies import hypotheses

_ROUNDING = 1e-11  # of the first distance; below that, two paths differ by rounding alone


def pairs(plan: Plan) -> list[tuple[int, int]]:
    """The first level of each equation, with each of its others."""
    problems = [level.problem for level in plan.levels]
    return [(first, i) for i, own in enumerate(problems) if (first := problems.index(own)) != i]


def bounds(ensemble: Ensemble) -> list[float]:
    """For each pair, the rate that the paper guarantees for the RMS distance, or NaN."""
    plan, space = ensemble.plan, ensemble.finest
    field, eigenvalue = ensemble.fields.get(space), hypotheses.first_eigenvalue(space)
    spread = field.spread() if field and field.spread else None

    def rate(problem: Problem) -> float:
        k3 = hypotheses.one_sided_bound(problem.equation)
        k4_squared = hypotheses.noise_lipschitz(problem.equation, space, spread)
        proved = hypotheses.Contraction(eigenvalue, k3, k4_squared).rate(plan.tick)
        return proved if problem.scheme == "tamed" else math.nan

    return [rate(plan.levels[first].problem) for first, _ in pairs(plan)]


@np.errstate(all="ignore")
def decay(
    plan: Plan, times: np.ndarray, tallies: dict[str, Any], guaranteed: list[float]
) -> tuple[Table, dict[str, Any]]:
    """The table of RMS distances, and the fitted rate of each."""
    moments, means = tallies["distance"], tallies["distance-groups"].means()
    rms = np.sqrt(np.maximum(moments.mean, 0))
    stderr = np.where(rms > 0, moments.stderr() / (2 * rms), 0)
    tables, fits = [], {}
    for i, pair in enumerate(pairs(plan)):
        first, other = (plan.levels[level].state.name for level in pair)
        axes = {"initial": [first], "other": [other], "time": times}
        tables.append(from_grid(axes, rms=rms[:, i], stderr=stderr[:, i]))
        last = np.flatnonzero(rms[:, i] > _ROUNDING * rms[0, i]).max(initial=0)
        # Without the first quarter, in which the nonlinearity or faster modes set the pace.
        window = slice(last // 4, last + 1)
        t = times[window] - times[window].mean()
        rate, error = jackknife(-t @ np.log(means[window, i]) / (2 * t @ t))
        start, end = times[window][[0, -1]].tolist()
        fits[other] = {"from": first, "start": start, "end": end, "guaranteed": guaranteed[i]}
        fits[other] |= {"rate": float(rate), "stderr": float(error)}
    return joined(tables), {"decay": fits}
