"""The first time at which an observable passes a threshold."""

from collections.abc import Mapping
from typing import Unpack

import numpy as np

from sace.jobs.job import Job
from sace.jobs.options import Options
from sace.jobs.start import start_job
from sace.model.inputs import Formula, Number
from sace.sampling.walks.crew import Crew
from sace.sampling.walks.table import Walks, rows_of
from sace.scheme.problem import Problem
from sace.studies.common.cases import Cases
from sace.studies.common.clock import Clock
from sace.studies.common.manual import with_groups_of
from sace.studies.passage.result import Passage
from sace.studies.passage.tables import passage_tables, summary_of
from sace.studies.simulation.study import simulate
from sace.studies.thresholds.replay import Leg, Route, replay
from sace.studies.thresholds.setup import Setup, read_setup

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
    **options: Unpack[Options],
) -> Passage:
    """The first time at which an observable is beyond a threshold, checked at every step.

    Each sample follows the path that it has in `simulate`. Error bars are those of sampling alone.

    What to solve: as for `simulate`.

    Thresholds:
        observable: One formula, as for `simulate`, or {name: formula}.
        above: A path ends once the observable is greater than this.
        below: Or once it is less than this. Give one threshold or both.

    Time:
        step: The time step τ.
        end: Where a path is cut off and counts as censored. A generous one costs nothing.

    Sampling: as for `simulate`.

    Fields for ParaView:
        paths: How many samples to save, which needs `output`; 0 by default.
        frame_every: The time between frames. By default a path has 128 at most.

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
    )
    with start_job("passage", setup.describe(), options, setup.observables) as job:
        if finished := job.finished(Passage):
            return finished
        levels = range(len(setup.plan.levels))
        crew = setup.crew(job, _BYTES * len(levels))
        ends = [_ends(setup, job, crew, level) for level in levels]
        crew.save()
        if setup.paths:
            for level, rows in enumerate(ends):
                ticks = rows["tick"][: setup.paths].tolist()
                routes = [Route([Leg(0, 0, sample)], tick) for sample, tick in enumerate(ticks)]
                replay(setup, job, crew, level, routes)
        tables = passage_tables(setup, job.notes, ends)
        return job.finish(Passage, tables, summary_of(tables))


def _ends(setup: Setup, job: Job, crew: Crew, level: int) -> np.ndarray:
    """The rows of a state's samples, once all have ended."""
    rows = rows_of(stream=0, sample=np.arange(setup.samples), last=setup.clock.steps)
    walks, name = Walks(level, rows, setup.below, setup.above), str(level)
    if name in crew.records:  # before the run was stopped, or given more samples
        earlier = crew.records[name]["rows"]
        rows[: len(earlier)] = earlier
    with job.progress(f"passage from {setup.plan.levels[level].state.name}") as report:
        crew.run(walks, name, report)
    crew.records[name] = {"rows": rows}
    return rows
