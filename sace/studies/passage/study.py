"""The first time at which an observable passes a threshold."""

from collections.abc import Mapping
from typing import Unpack

import numpy as np

from sace.jobs.job import Job
from sace.jobs.options import Options
from sace.jobs.start import start_job
from sace.model.inputs import Formula, Number
from sace.sampling.walks.sampler import WalkSampler
from sace.sampling.walks.table import Walks, rows_of
from sace.scheme.problem import Problem
from sace.studies.common.cases import Cases
from sace.studies.common.clock import Clock
from sace.studies.common.manual import with_groups_of
from sace.studies.passage.result import Passage
from sace.studies.passage.tables import findings, passage_tables, summary_of
from sace.studies.simulation.bias.check import stored_result
from sace.studies.simulation.study import simulate
from sace.studies.thresholds.check import Repeat, check_errors
from sace.studies.thresholds.replay import Leg, Route, replay
from sace.studies.thresholds.setup import ThresholdSetup, read_setup

_BYTES = 600  # for a sample's row, its copies and its line in the table


@with_groups_of(simulate)
def passage(
    problem: Problem,
    initial: Cases,
    observable: Formula | Mapping[str, Formula],
    *,
    above: Number | None = None,
    below: Number | None = None,
    step: Number,
    end: Number,
    samples: int | None = None,
    seed: int = 0,
    paths: int = 0,
    frame_every: Number | None = None,
    error_check: bool | str = "auto",
    **options: Unpack[Options],
) -> Passage:
    """Measure the first time at which an observable is beyond a threshold.

    The threshold is tested at every time step. A sample follows the path that it has in `simulate`.

    What to solve: as for `simulate`.

    Thresholds:
        observable: One formula, as for `simulate`, or {name: formula}.
        above: A path ends once the observable is greater than this.
        below: A path also ends once it is less than this. Give one threshold or both.

    Time:
        step: The time step τ.
        end: The time at which a path is cut off, as censored. A late one costs nothing.

    Sampling: as for `simulate`.

    Fields for ParaView:
        paths: The number of samples to save, which needs `output`; 0 by default.
        frame_every: The time between frames. By default a path has at most 128 frames.

    Error bars for the step and the mesh: as for `simulate`.

    Running: as for `simulate`.

    Returns:
        A `Passage`, the same on every rank.

    Example:
        >>> noise = sace.ModalNoise(["1"], [1])  # the same at every point
        >>> equation = sace.Equation("u - u^3", diffusion=0.5)
        >>> problem = sace.Problem(
        ...     sace.UnitInterval(2), equation, noise, boundary="neumann", scheme="euler"
        ... )
        >>> result = sace.passage(
        ...     problem, -1, "integral(u)", above=0.8, step=0.01, end=1000, samples=500
        ... )
        >>> time, error = result.mean()
        >>> abs(time - 39.395) < 4 * error  # the exact mean
        True
    """
    setup = read_setup(
        problem,
        initial,
        observable,
        Clock.read(step, end),
        above=above,
        below=below,
        samples=samples,
        seed=seed,
        paths=paths,
        frame_every=frame_every,
        error_check=error_check,
    )
    with start_job("passage", setup.describe(), options, setup.observables) as job:
        if finished := stored_result(job, Passage, setup.error_check):
            return finished
        sampler = setup.sampler(job, _BYTES * len(setup.plan.levels))
        ends = _ends(setup, job, sampler, "passage")
        sampler.save()
        if setup.paths:
            for level, rows in enumerate(ends):
                ticks = rows["tick"][: setup.paths].tolist()
                routes = [Route([Leg(0, 0, sample)], tick) for sample, tick in enumerate(ticks)]
                replay(setup, job, sampler, level, routes)
        tables = passage_tables(setup, job.notes, ends)
        own = findings(setup, ends, is_own=True)
        checked = check_errors(setup, job, tables, own, _repeat(job, ends))
        return job.finish(Passage, tables, summary_of(tables) | checked)


def _ends(setup: ThresholdSetup, job: Job, sampler: WalkSampler, label: str) -> list[np.ndarray]:
    """Run all samples to their ends, and return their rows for each initial condition."""
    ends = []
    for number, level in enumerate(setup.plan.levels):
        value = np.nan  # random initial conditions would all have to be drawn on every rank
        if not level.state.is_random:
            with sampler.groups.together():
                (value,) = sampler.walker.values_at_starts(number, [0])
        rows = rows_of(
            stream=0, sample=np.arange(setup.samples), last=setup.clock.steps, value=value
        )
        walks, name = Walks(number, rows, setup.below, setup.above), str(number)
        if name in sampler.records:  # before the run was stopped, or given more samples
            earlier = sampler.records[name]["rows"]
            rows[: len(earlier)] = earlier
        with job.progress(f"{label} from {level.state.name}") as report:
            sampler.run(walks, name, report)
        sampler.records[name] = {"rows": rows}
        ends.append(rows)
    return ends


def _repeat(job: Job, ends: list[np.ndarray]) -> Repeat:
    ticks = np.concatenate([rows["tick"] for rows in ends])
    return Repeat(
        run=lambda setup, sampler: findings(setup, _ends(setup, job, sampler, "error check")),
        is_coupled=True,
        bytes_a_sample=_BYTES * len(ends),
        steps_a_sample=float(ticks.mean()),
        idle=2 * job.layout.lanes_on(job.world.size),
        longest=int(3 * ticks.max()),
        share=10,
        fewest=64,
    )
