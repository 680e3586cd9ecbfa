"""Turn the tallies of a simulation into its tables."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from sace.jobs.job import Job
from sace.output.tables import Table, from_grid, from_rows
from sace.runtime.notes import Cause
from sace.sampling.sampler import Sampler
from sace.statistics.averages import ENOUGH_SAMPLES, time_average, trapezoid_error
from sace.studies.common import trust
from sace.studies.common.observables import AVERAGE, LAST
from sace.studies.simulation.setup import Setup
from sace.studies.simulation.structure.probe import StructureProbe
from sace.studies.simulation.structure.tables import structure_tables


def simulation_tables(
    setup: Setup, job: Job, sampler: Sampler, tallies: dict[str, Any]
) -> dict[str, Table]:
    levels, names = setup.plan.levels, list(setup.observables.formulas)
    axes = {"initial": [level.state.name for level in levels], "observable": names}
    times = setup.clock.times(setup.records())
    moments = tallies["observables"]
    own = tallies["samples"].arrays()["values"]

    for column, name in enumerate(names):
        if not np.isfinite(moments.mean[..., column]).all():
            message = f"observables.{name} is not finite in some samples, nor is its mean"
            job.notes.warn(message, Cause("not finite", f"observables.{name}"))
    is_random = np.array([[level.is_random] for level in levels])
    stderr = np.where(is_random, moments.stderr(), 0)
    by_sample = {"value": own[:, LAST]}
    if setup.burn_in is not None:
        by_sample["time_average"] = own[:, AVERAGE]
    _on_the_scatter(setup, job, moments.mean, by_sample)
    tables = {
        "observables": from_grid({"time": times} | axes, mean=moments.mean, stderr=stderr),
        "final": from_grid({"sample": np.arange(setup.samples)} | axes, **by_sample),
    }
    if setup.burn_in is not None:
        tables["averages"] = from_rows(_averages(setup, job, times, moments.mean, own[:, AVERAGE]))
    for probe in sampler.observers:
        if isinstance(probe, StructureProbe):
            own_times = setup.clock.times(list(probe.ticks))
            tables |= structure_tables(
                probe, tallies, setup.plan, own_times, setup.burn_in, job.notes
            )
    return tables


def _on_the_scatter(
    setup: Setup, job: Job, means: np.ndarray, by_sample: dict[str, np.ndarray]
) -> None:
    """Warn of untrustworthy scatter, at most once for each initial condition and observable."""
    titles = {"value": "final mean", "time_average": "time average"}
    for j, (name, formula) in enumerate(setup.observables.formulas.items()):
        size = trust.event_size(formula, setup.problem.domain, setup.clock.end)
        for i, level in enumerate(setup.plan.levels):
            for column, values in by_sample.items() if level.is_random else ():
                what = f"the {titles[column]} of observables.{name} from {level.state.name!r}"
                if trust.warn_if_dominated(job.notes, what, values[:, i, j]):
                    break
                if size is not None and trust.all_agree(values[:, i, j]):
                    has_moved = bool(means[:, i, j].any())
                    trust.tell_of_unseen(job.notes, what, formula, values[:, i, j], size, has_moved)
                    break


def _averages(
    setup: Setup, job: Job, times: np.ndarray, means: np.ndarray, own: np.ndarray
) -> Iterator[dict[str, Any]]:
    """Yield the time averages, from the `means` at the output times and each sample's `own`."""
    measured = setup.measurements(job)
    start = setup.clock.time(measured.ticks[np.flatnonzero(measured.weights)[0]])
    late, skips_steps = times >= start, setup.stride > 1 and not setup.averages_every_step(job)
    for i, level in enumerate(setup.plan.levels):
        for j, name in enumerate(setup.observables.formulas):
            series = means[:, i, j]
            average = time_average(series[late], own[:, i, j])
            # Without noise there is no sampling error that could be misjudged.
            sampling = average.stderr if level.is_random else 0
            if average.is_short and level.is_random:
                job.notes.warn(
                    "a time average spans fewer than 30 correlation times, so its error bar may "
                    f"be too small. Run longer, or take {ENOUGH_SAMPLES} samples or more"
                )
            if level.state.is_random and setup.samples == 1:
                job.notes.warn(
                    "with one sample, the error bar of a time average leaves out the randomness of "
                    "the initial condition"
                )
            error = trapezoid_error(times, series, start) if skips_steps else 0
            if error > 3 * sampling and error > 0.02 * np.abs(series[late]).mean():
                job.notes.warn(
                    f"observables.{name} changes too much between output times for its time "
                    "average to be right. Make output.every smaller",
                    Cause("few output times", f"observables.{name}"),
                )
            yield {
                "initial": level.state.name,
                "observable": name,
                "mean": average.mean,
                "stderr": average.stderr,
                "method": average.method,
                "start": start,
                "end": setup.clock.end,
            }
