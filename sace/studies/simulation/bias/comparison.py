"""Advance some samples again, beside the coarser runs, and keep the differences.

This has a sampler and a checkpoint of its own, so it cannot touch the run's numbers.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sace.jobs.job import Job
from sace.model.observables import Observables
from sace.runtime.errors import InputError, Stopped
from sace.sampling.ensemble import Ensemble
from sace.sampling.observer import Observer
from sace.sampling.plan import Plan
from sace.statistics.tallies import Moments
from sace.studies.common.clock import Clock
from sace.studies.common.observables import (
    AVERAGE,
    Measurements,
    ObservableProbe,
    measurements_at_every_step,
    measurements_from,
)
from sace.studies.simulation.bias import budget
from sace.studies.simulation.bias.coarser import (
    FAILURES,
    ON_DEMAND,
    Coarser,
    beside,
    coarser_runs,
    explain_stop,
    note_obstacles,
    without_unstable,
)
from sace.studies.simulation.setup import Setup


class DifferenceProbe(ObservableProbe):
    """A probe of the differences between the first `states` levels, the run's own, and the rest."""

    def __init__(
        self, ensemble: Ensemble, observables: Observables, measured: Measurements, states: int
    ) -> None:
        super().__init__(ensemble, observables, measured, rows=len(ensemble.plan.levels) - states)
        self._states = states

    @np.errstate(invalid="ignore")
    def _as_rows(self, values: np.ndarray) -> np.ndarray:
        own, coarser = np.split(values, [self._states], axis=1)
        return np.tile(own, (1, coarser.shape[1] // self._states, 1, 1)) - coarser


@dataclass(frozen=True)
class Differences:
    """The run less the coarser `runs`. Arrays have a row for each of their levels in turn."""

    runs: list[Coarser]
    times: np.ndarray
    moments: Moments
    """The moments of the differences, shaped (time, row, observable)."""
    averages: np.ndarray
    """Each sample's time average of the differences, shaped (sample, row, observable)."""


def compare(setup: Setup, job: Job) -> Differences | None:
    """Compare with as many coarser runs as possible, and note what is left unchecked, and why."""
    runs, obstacles = coarser_runs(setup.plan)
    comparison = None
    if reason := runs and _why_not(setup, job, runs):
        obstacles = dict.fromkeys(("step", "mesh"), reason)
    elif runs := without_unstable(runs, obstacles, job):
        try:
            comparison = _those_that_work(setup, job, runs, obstacles)
        except Stopped as stop:
            obstacles = dict.fromkeys(("step", "mesh"), explain_stop(job, stop))
    note_obstacles(job, obstacles)
    return comparison


def _why_not(setup: Setup, job: Job, runs: list[Coarser]) -> str | None:
    if taken := job.foreign_files(["bias", "error_bars"]):
        return f"the folder holds a {taken[0]} that sace did not write"
    if setup.error_check is True:
        return None
    if setup.samples == 1 and setup.plan.is_random:
        return f"the one path would have to be run again; {ON_DEMAND}"
    joint = beside(setup.plan, runs)
    count = budget.sample_count(joint, setup.samples, is_demanded=False)
    return budget.why_too_costly(job, setup.plan, setup.samples, joint, count)


def _those_that_work(
    setup: Setup, job: Job, runs: list[Coarser], obstacles: dict[str, str]
) -> Differences | None:
    """Add failed runs to `obstacles`. An error names no level, so each run is then tried alone."""
    try:
        return _sampled(setup, job, runs)
    except FAILURES as error:
        # It is mostly the time step that blows up, and the mesh that is refused.
        suspect, *others = runs[::-1] if isinstance(error, InputError) else runs
        obstacles[suspect.source] = suspect.explain(error)
    if not others:
        return None
    if comparison := _those_that_work(setup, job, others, obstacles):
        return comparison
    del obstacles[suspect.source]
    return _those_that_work(setup, job, [suspect], obstacles)


def _sampled(setup: Setup, job: Job, runs: list[Coarser]) -> Differences:
    joint, states = beside(setup.plan, runs), len(setup.plan.levels)
    measured = _measurements(setup, job, joint)
    count = budget.sample_count(joint, setup.samples, setup.error_check is True)

    def observers(ensemble: Ensemble) -> list[Observer]:
        return [DifferenceProbe(ensemble, setup.observables, measured, states)]

    name = "-".join(["checkpoint-bias", *(run.source for run in runs)])
    numbers = int(measured.is_record.sum()) * states * len(setup.observables.formulas)
    kept = {"output.every": 600.0 * numbers}
    with job.side_sampler(joint, count, observers, kept, name) as sampler:
        tallies: dict[str, Any] = job.run(sampler, max(count, sampler.samples), "error check")
    times = setup.clock.times(measured.ticks[measured.is_record].tolist())
    averages = tallies["samples"].arrays()["values"][:, AVERAGE]
    return Differences(runs, times, tallies["observables"], averages)


def _measurements(setup: Setup, job: Job, joint: Plan) -> Measurements:
    """Measure at those of the run's output times at which a doubled time step ends."""
    period = joint.period
    clock = Clock(period * joint.tick, joint.ticks // period)
    records = clock.ticks(setup.stride // period if setup.stride % period == 0 else setup.stride)
    burn_in = min(setup.burn_in or 0, clock.end)
    if setup.averages_every_step(job):
        measured = measurements_at_every_step(clock, records, burn_in)
    else:
        measured = measurements_from(clock, records, burn_in, between_records=True)
    return Measurements(period * measured.ticks, measured.is_record, measured.weights)
