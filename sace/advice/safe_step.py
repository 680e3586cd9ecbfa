"""Try a time step on the problem itself, before a message calls it safe.

The theory freezes the coefficients at some nodes, and takes the drift, the advection and the noise
one at a time. A step that it finds safe may therefore not be.

So a few paths run beside their twins at half the time step, for at least 256 steps. The time step
is halved until they stay bounded, or agree. This also finds advection that is unstable only between
the nodes, as for ux/x.
"""

import contextlib
import math

import numpy as np

from sace.advice.drift import blow_up, settling_size
from sace.advice.frozen import first_finding, frozen
from sace.advice.runaway import StabilityGuard, safe_step_sentence
from sace.advice.stability import power_of_two_below
from sace.advice.transport import longest_step
from sace.model.expression import symbol
from sace.runtime.errors import RunawayError, SaceError, SolverError
from sace.runtime.text import show_step
from sace.sampling.batch import Batch
from sace.sampling.ensemble import Ensemble
from sace.sampling.needs import seconds
from sace.sampling.plan import Level, Plan, SampleRange
from sace.scheme.problem import Problem

_FEWEST_STEPS, _MOST_SECONDS = 256, 1.0  # of one trial; the seconds are those of the cost model
_MOST_NODES = 500_000  # a trial builds a second mesh and solver beside the job's
_HALVINGS = 10
_GROWN = 4  # times the usual size
_APART = 0.75  # of a path's size


def can_try(ensemble: Ensemble) -> bool:
    return ensemble.finest.domain.num_nodes <= _MOST_NODES


def usual_size(problem: Problem, ensemble: Ensemble) -> float:
    """Return the size of u that the initial conditions and the drift account for."""
    start = max(guard.start for guard in ensemble.guards)
    if system := problem.system:
        return max(
            start, *(float(abs(system.usual_states[symbol(it)]).max()) for it in system.evolving)
        )
    typical = frozen(problem, ensemble.plan.end)[0].equation
    return max(start, settling_size(typical, problem.damping))


def is_stable(ensemble: Ensemble, step: float, until: float = 0.0, sample: int = 0) -> bool:
    """Return whether a few paths either keep their size, or follow those that have half the step.

    The trial goes on `until` that time, if that takes no more than about a second.
    """
    given, backend = ensemble.plan, ensemble.backend
    cases = {(level.problem, level.state.name): level for level in given.levels}.values()
    levels = [Level(case.problem, case.state, stride) for stride in (2, 1) for case in cases]
    lanes = min(backend.widths(4))
    a_step = seconds(Plan(levels, step / 2, 2, given.seed), backend, lanes).stepping
    steps = max(min(until / step, _MOST_SECONDS / a_step), _FEWEST_STEPS)
    ticks = 2 * math.ceil(min(steps, given.end / step))
    plan = Plan(levels, step / 2, ticks, given.seed, given.stream, given.multilevel)
    trial = Ensemble(plan, ensemble.comm, backend, lambda _: None, StabilityGuard)
    with contextlib.closing(trial):
        batch = Batch(trial, lanes)
        with batch.resources:
            batch.load(SampleRange(sample, lanes))
            try:
                return _stay_in_bounds(batch)
            except (RunawayError, SolverError):
                return False


def _stay_in_bounds(batch: Batch) -> bool:
    """Advance and compare the levels: the first half at the tried step, the rest at half of it."""
    ensemble, count = batch.ensemble, len(batch.states) // 2
    batch.check()
    for state, size in zip(batch.evolving, batch.sizes, strict=True):
        # Add short modes, so an unstable one need not grow from rounding. Nodes that repeat each
        # other have equal values, and so stay equal.
        state *= 1 + 1e-3 * np.sin(1e4 * state / np.where(size > 0, size, 1))
    usual = [usual_size(level.problem, ensemble) for level in ensemble.plan.levels[:count]]
    largest = np.zeros(count)
    while batch.tick < ensemble.plan.ticks:
        batch.advance()
        if batch.tick % 16 and batch.tick < ensemble.plan.ticks:
            continue
        batch.check()
        largest = np.maximum(largest, batch.sizes.reshape(2, count, -1).max(axis=(0, 2)))
        for i, space in enumerate(ensemble.spaces[:count]):
            distance = space.largest(batch.evolving[i] - batch.evolving[count + i])
            if largest[i] > _GROWN * usual[i] and distance > _APART * largest[i]:
                return False
    return True


def first_stable(
    ensemble: Ensemble, step: float, until: float = 0.0, sample: int = 0
) -> float | None:
    """Return `step` or the first shorter time step that is stable, or None if none is found."""
    for problem in ensemble.plan.problems.values():  # a slow instability can outlast a trial
        longest = longest_step(problem, ensemble.plan.end, usual_size(problem, ensemble))
        if step > longest:
            step = power_of_two_below(longest)
    steps = (step / 2**count for count in range(_HALVINGS + 1))
    return next((own for own in steps if is_stable(ensemble, own, until, sample)), None)


def explained(error: RunawayError | SolverError, ensemble: Ensemble) -> SaceError:
    """Return `error` with a tried time step, or with what else may have stopped Newton's method."""
    if isinstance(error, RunawayError):
        return with_tried_step(error, ensemble)
    for problem in ensemble.plan.problems.values():
        if problem.implicit_part is not None and (danger := first_finding(blow_up, problem, 0.0)):
            return SolverError(f"{error} Also, {danger}.")
    return error


def with_tried_step(error: RunawayError, ensemble: Ensemble) -> RunawayError:
    """Return `error` with a safe time step, at which its path gets past the time of its blow-up."""
    if not (advised := error.safe_step):
        return error
    if can_try(ensemble):
        safe = first_stable(ensemble, advised, 2 * error.time, error.sample)
        none_is_safe = "None of the smaller time steps that were tried is safe."
        sentence = safe_step_sentence(safe) if safe else none_is_safe
    else:
        safe = advised
        sentence = f"Try the time step {show_step(advised)}, at which the drift is stable."
    message = error.message.replace(safe_step_sentence(advised), sentence)
    return RunawayError(message, error.sample, error.time, safe)
