"""Try a time step on the problem itself, before a message calls it safe.

The theory freezes the coefficients at some nodes, and takes the drift, the advection and the noise
one at a time. A step that it finds safe may therefore not be.
"""

import contextlib
import math

import numpy as np

from sace.runtime.errors import RunawayError, SolverError
from sace.runtime.text import show_step
from sace.sampling.batch import Batch
from sace.sampling.ensemble import Ensemble
from sace.sampling.flights import Flight
from sace.sampling.pace import seconds
from sace.sampling.plan import Level, Plan
from sace.theory.runaway import safe_step_sentence

_FEWEST_STEPS, _MOST_SECONDS = 256, 1.0  # of one trial; the seconds are those of the cost model
_MOST_NODES = 500_000  # a trial builds a second mesh and solver beside the job's
_HALVINGS = 10
_APART = 4  # the factor in size between paths, of which one is unstable


def can_try(ensemble: Ensemble) -> bool:
    return ensemble.finest.domain.num_nodes <= _MOST_NODES


def is_stable(ensemble: Ensemble, step: float, until: float = 0.0, sample: int = 0) -> bool:
    """Whether a few paths keep the size that they have at half the step, `until` then at best."""
    given, backend = ensemble.plan, ensemble.backend
    cases = {(level.problem, level.state.name): level for level in given.levels}.values()
    levels = [Level(case.problem, case.state, stride) for stride in (2, 1) for case in cases]
    lanes = min(backend.widths(4))
    a_step = seconds(Plan(levels, step / 2, 2, given.seed), backend, lanes).stepping
    steps = max(min(until / step, _MOST_SECONDS / a_step), _FEWEST_STEPS)
    ticks = 2 * math.ceil(min(steps, given.end / step))
    plan = Plan(levels, step / 2, ticks, given.seed, given.stream, given.multilevel)
    with contextlib.closing(Ensemble(plan, ensemble.comm, backend, lambda _: None)) as trial:
        batch = Batch(trial, lanes)
        with batch.resources:
            batch.load(Flight(sample, lanes))
            try:
                return _keep_their_size(batch)
            except (RunawayError, SolverError):
                return False


def _keep_their_size(batch: Batch) -> bool:
    batch.check()
    for state, size in zip(batch.states, batch.sizes, strict=True):
        # Short waves, so that an unstable one need not grow from rounding. Nodes that repeat each
        # other have equal values, and so stay equal.
        state *= 1 + 1e-3 * np.sin(1e4 * state / np.where(size > 0, size, 1))
    largest, ticks = batch.sizes.copy(), batch.ensemble.plan.ticks
    while batch.tick < ticks:
        batch.advance()
        if batch.tick % 16 == 0 or batch.tick == ticks:
            batch.check()
            largest = np.maximum(largest, batch.sizes)
    long, short = np.split(largest, 2)
    return bool(np.all((long <= _APART * short) & (short <= _APART * long)))


def first_stable(
    ensemble: Ensemble, step: float, until: float = 0.0, sample: int = 0
) -> float | None:
    """`step`, or the first of its halvings that is stable. None if none is."""
    steps = (step / 2**count for count in range(_HALVINGS + 1))
    return next((own for own in steps if is_stable(ensemble, own, until, sample)), None)


def with_tried_step(error: RunawayError, ensemble: Ensemble) -> RunawayError:
    """The `error`, with a safe step at which its path does get past the time of its blow-up."""
    if not (advised := error.safe_step):
        return error
    safe, sentence = advised, f"Try the step {show_step(advised)}, at which the drift is stable."
    if can_try(ensemble):
        safe = first_stable(ensemble, advised, 2 * error.time, error.sample) or 0.0
        sentence = f"No step down to {show_step(advised / 2**_HALVINGS)} is safe in a short trial."
        if safe:
            sentence = safe_step_sentence(safe)
    message = error.message.replace(safe_step_sentence(advised), sentence)
    return RunawayError(message, error.sample, error.time, safe or None)
