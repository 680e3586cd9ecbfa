"""An expectation to a requested error, by Giles' multilevel Monte Carlo over coupled (h, τ)."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Unpack

from sace.advice.theorems import NO_INVARIANT_MEASURE
from sace.jobs.job import Job
from sace.jobs.options import Options
from sace.jobs.start import start_job
from sace.model import inputs
from sace.model.initial import Initial, Start
from sace.model.inputs import Formula, Number
from sace.model.observables import Observables
from sace.runtime.errors import InputError
from sace.scheme.problem import Problem
from sace.statistics.multilevel import PILOT, Levels
from sace.studies.common.cases import describe, read_cases, read_seed
from sace.studies.common.clock import Clock
from sace.studies.common.manual import with_groups_of
from sace.studies.estimate.hierarchy import Hierarchy
from sace.studies.estimate.result import Estimate
from sace.studies.simulation.study import simulate


@with_groups_of(simulate)
def estimate(
    problem: Problem,
    initial: Initial,
    observable: Formula | Mapping[str, Formula],
    *,
    step: Number,
    end: Number,
    rmse: Number | None = None,
    relative_rmse: Number | None = None,
    burn_in: Number | None = None,
    seed: int = 0,
    max_levels: int = 7,
    **options: Unpack[Options],
) -> Estimate:
    """Estimate one expectation of the SPDE's own solution, to a requested error.

    The error covers sampling, the time step and the mesh. The problem's mesh and `step` only say
    where the levels of a multilevel Monte Carlo sum begin. sace adds coarser levels while they are
    stable, and finer ones until the bias is small enough.

    What to estimate:
        problem: The `Problem`.
        initial: One initial condition, as for `simulate`.
        observable: One formula of integral(...), u(x, y) and max_norm(u), or {name: formula}.

    Time:
        step: The time step that goes with the problem's mesh.
        end: The time of the expectation.
        burn_in: If this is given, the expectation is under the invariant measure. It is taken from
            time averages between `burn_in` and `end`.

    Accuracy:
        rmse: The root mean square error to reach. Give this or `relative_rmse`.
        relative_rmse: That error as a share of the value.
        max_levels: The most levels to use, from 3 to 12; 7 by default.
        seed: The seed of the noise; 0 by default.

    Running: as for `simulate`.

    Returns:
        An `Estimate`, the same on every rank. It warns if the error was not reached.

    Example:
        >>> heat = sace.Problem(sace.UnitInterval(8), sace.Equation(0, 1), sace.SineNoise(1, 1))
        >>> result = sace.estimate(heat, 0, "integral(u^2)", step=2**-6, end=1, rmse=0.002)
        >>> exact = 1 / (2 * 3.14159**2)
        >>> abs(result.value - exact) < 4 * result.rmse
        True
    """
    cases = read_cases(problem, initial)
    formulas = observable if isinstance(observable, Mapping) else {"observable": observable}
    if len(cases) != 1 or len(formulas) != 1:
        raise InputError("estimate", "takes one observable and one initial condition")
    if isinstance(shape := cases[0].state.shape, Start) and math.isfinite(shape.samples):
        raise InputError(
            f"initial.{cases[0].state.name}",
            "an estimate draws as many samples as it needs, so it cannot take an initial "
            "condition for each from an array. Give one array for all, or a random initial "
            "condition",
        )
    tolerance = _read_tolerance(rmse, relative_rmse)
    clock = Clock.read(step, end)
    start = None if burn_in is None else clock.burn_in(burn_in)
    observables = Observables(formulas, problem.domain.dim, problem.equation)
    seed = read_seed(seed)
    most = inputs.integer("estimate.max_levels", max_levels, 3, 12)
    description = describe(
        problem,
        cases,
        time={"step": clock.step, "end": clock.end, "burn_in": start},
        monte_carlo={"seed": seed},
        observables=observables.describe(),
        estimate={tolerance.key: tolerance.size, "max_levels": most},
    )
    with start_job("estimate", description, options, observables) as job:
        if finished := job.finished(Estimate):
            return finished
        hierarchy = Hierarchy(job, cases[0], clock, observables, start, seed)
        levels = _sample_until_done(job, hierarchy, tolerance, most)
        goal = tolerance.goal(levels)
        summary = _summary(job, hierarchy, levels, goal)
        if start is not None:
            summary |= _on_the_window(job, hierarchy, goal)
            if problem.changes_in_time:
                job.notes.warn(NO_INVARIANT_MEASURE)
        return job.finish(Estimate, {"levels": hierarchy.table(levels)}, summary)


@dataclass(frozen=True)
class _Tolerance:
    key: str
    size: float

    def goal(self, levels: Levels) -> float:
        return self.size * abs(levels.value) if self.key == "relative_rmse" else self.size


def _read_tolerance(rmse: Number | None, relative_rmse: Number | None) -> _Tolerance:
    if (rmse is None) == (relative_rmse is None):
        raise InputError("estimate.rmse", "give one of rmse and relative_rmse")
    if rmse is not None:
        return _Tolerance("rmse", inputs.positive("estimate.rmse", rmse))
    return _Tolerance("relative_rmse", inputs.positive("estimate.relative_rmse", relative_rmse))


def _sample_until_done(job: Job, hierarchy: Hierarchy, tolerance: _Tolerance, most: int) -> Levels:
    targets = hierarchy.stored_targets() or [4 * PILOT, PILOT, PILOT]
    while True:
        levels = hierarchy.sample(targets)
        goal = tolerance.goal(levels)
        if job.version == 1:
            wanted = levels.next_round_of_version_1(goal, most)
        elif hierarchy.has_limit:
            wanted = levels.next_round(goal, most)
        else:  # refining would only burn time
            wanted = targets
        if wanted == targets:
            return levels
        if reason := levels.coupling_failure():  # finer levels may yet mend that
            job.say(f"so far, {reason}")
        targets = wanted


def _summary(job: Job, hierarchy: Hierarchy, levels: Levels, goal: float) -> dict[str, Any]:
    summary = levels.summary(goal)
    if reason := levels.coupling_failure():
        job.notes.warn(reason)
    if not hierarchy.has_limit:
        summary |= {"bias": math.inf, "converged": False}
        job.notes.warn("the tolerance is NOT reached, as the observable has no limit as h → 0")
    elif reason := levels.shortfall(goal):
        job.notes.warn(reason)
    for message in hierarchy.unresolved():
        job.notes.warn(message)
    hierarchy.judge_scatter()
    return summary


def _on_the_window(job: Job, hierarchy: Hierarchy, goal: float) -> dict[str, Any]:
    drift = hierarchy.drift()
    if abs(drift.value) > max(3 * drift.stderr, goal / 2):
        job.notes.warn(
            f"the mean still moves by {drift.value:.2g} between the halves of the window, which "
            "the stated bias does not cover. Lengthen burn_in"
        )
    return {"window": hierarchy.window, "drift": drift.value, "drift_stderr": drift.stderr}
