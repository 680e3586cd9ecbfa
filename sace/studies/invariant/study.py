"""Bracket the Wasserstein-2 distance between a level's invariant measure and the reference's."""

import math
from collections.abc import Sequence
from typing import Any, Unpack

import numpy as np
from scipy.linalg import block_diag

from sace.advice.theorems import NO_INVARIANT_MEASURE
from sace.fem.eigen import eigenpairs
from sace.jobs.options import Options
from sace.jobs.start import start_job
from sace.model import inputs
from sace.model.inputs import Number
from sace.output.tables import Table, from_rows
from sace.runtime.errors import InputError
from sace.runtime.notes import Notes
from sace.sampling.ensemble import Ensemble
from sace.sampling.observer import Observer
from sace.scheme.problem import Problem
from sace.statistics.rates import fit_rate
from sace.statistics.tallies import jackknife
from sace.studies.common.cases import Cases, read_samples, read_seed
from sace.studies.common.distances import Distances
from sace.studies.common.ladder import Ladder, Meshes, space_ladder, time_ladder
from sace.studies.common.manual import with_groups_of
from sace.studies.common.observables import averages_every_step, first_tick
from sace.studies.common.rates import orders_by_case, rate_columns, review_rate
from sace.studies.convergence.study import converge_in_space
from sace.studies.invariant.probe import LawProbe, bounds
from sace.studies.invariant.result import Wasserstein
from sace.studies.simulation.study import simulate


@with_groups_of(simulate)
@with_groups_of(converge_in_space)
def invariant_measure_error(
    problem: Problem,
    initial: Cases = 0,
    *,
    steps: Sequence[Number] | None = None,
    reference_step: Number | None = None,
    cells: Sequence[int] | None = None,
    reference_cells: int | None = None,
    refinements: Sequence[int] | None = None,
    reference_refinements: int | None = None,
    step: Number | None = None,
    end: Number,
    samples: int | None = None,
    burn_in: Number | None = None,
    seed: int = 0,
    every: Number | None = None,
    projections: int = 24,
    **options: Unpack[Options],
) -> Wasserstein:
    """Bound the Wasserstein-2 error of the invariant measure from both sides, and fit the rates.

    The upper bound is the RMS distance between a level and the reference on one Wiener path. The
    lower bound compares their means and standard deviations along eigenfunctions. Both need a long
    burn-in. Give the levels either in time, or in space with one `step`.

    What to solve:
        problem: The `Problem`.
        initial: One initial condition or a dictionary of them, as for `simulate`; 0 by default.

    Levels in time:
        steps: Two time steps or more, each a multiple of the reference step.
        reference_step: The time step of the reference.

    Levels in space: as for `converge_in_space`.

    Time:
        step: For levels in space, the time step.
        end: The final time.
        burn_in: The time from which the paths count as stationary; by default half-way.

    Sampling: as for `simulate`.

    What to measure:
        every: The time between outputs. By default it is the coarsest time step, doubled until
            there are at most 256 output times.
        projections: How many eigenfunctions of the reference mesh to use; 24 by default.

    Running: as for `simulate`.

    Returns:
        A `Wasserstein`, the same on every rank.

    Example:
        >>> equation = sace.AllenCahn(epsilon=0.5, diffusion=1)
        >>> problem = sace.Problem(sace.UnitInterval(16), equation, sace.SineNoise(8, "k^-4"))
        >>> result = sace.invariant_measure_error(
        ...     problem, steps=[2**-5, 2**-6], reference_step=2**-9, end=4, samples=32
        ... )
        >>> result.bound("lower")["error"] < result.bound("upper")["error"]
        array([ True,  True])
    """
    meshes = Meshes(cells, reference_cells, refinements, reference_refinements)
    names_meshes = any(entry is not None for entry in meshes)
    if steps is not None and reference_step is not None and not names_meshes and step is None:
        ladder = time_ladder(problem, initial, steps, reference_step, end)
    elif step is not None and steps is None and reference_step is None:
        ladder = space_ladder(problem, initial, step, end, meshes)
    else:
        raise InputError(
            "convergence", "give steps and reference_step, or meshes and one time step"
        )
    clock = ladder.clock
    samples = read_samples(samples, ladder.levels)
    plan = ladder.plan(read_seed(seed))
    start = clock.burn_in(clock.end / 2 if burn_in is None else burn_in)
    stride = clock.stride("output.every", every, plan.period)
    count = inputs.integer("convergence.projections", projections, 1, 2000)
    description: dict[str, Any] = ladder.description | {
        "monte_carlo": {"samples": samples, "seed": plan.seed},
        "output": {"every": clock.time(stride)},
    }
    description["time"] |= {"burn_in": start}
    description["convergence"] |= {"projections": count}
    eigenfunctions = 8.0 * count * plan.domains[-1].num_nodes * len(problem.equation.evolving)
    kept = {
        "convergence.projections": 6 * eigenfunctions + 7e4 * count * len(ladder.rungs),
        "output.every": 200.0 * len(ladder.rungs) * clock.steps / stride,
    }

    def records() -> Sequence[int]:
        if averages_every_step(job, plan):
            first = math.ceil(first_tick(clock, start) / plan.period) * plan.period
            return range(first, clock.steps + 1, plan.period)
        return [tick for tick in clock.ticks(stride) if clock.time(tick) >= start]

    def observers(ensemble: Ensemble) -> list[Observer]:
        ticks, distances = records(), Distances(ensemble)
        fields = ensemble.finest.fields
        of_each = math.ceil(count / len(fields.evolving))  # each field of a system has its own
        modes = (eigenpairs(fields[name], of_each)[1] for name in fields.evolving)
        loads = block_diag(*map(ensemble.finest.times_mass, modes))
        return [LawProbe(i, rung, ticks, distances, loads) for i, rung in enumerate(ladder.rungs)]

    with start_job(f"invariant measure in {ladder.refines}", description, options) as job:
        if finished := job.finished(Wasserstein):
            return finished
        tallies = job.run(job.sampler(plan, samples, observers, kept), samples)
        if problem.changes_in_time:
            job.notes.warn(NO_INVARIANT_MEASURE)
        window = [clock.time(records()[0]), clock.end]
        orders = {case: order._asdict() for case, order in orders_by_case(ladder, job).items()}
        summary = {"window": window, "orders": orders}
        return job.finish(Wasserstein, _tables(ladder, tallies, job.notes), summary)


def _tables(ladder: Ladder, tallies: dict[str, Any], notes: Notes) -> dict[str, Table]:
    errors, rates = [], []
    for case, numbers in ladder.by_case().items():
        rungs = [ladder.rungs[i] for i in numbers]
        sizes = np.array([rung.size for rung in rungs])
        by_rung = [bounds(tallies[str(i)]) for i in numbers]
        for side in ("lower", "upper"):
            label = {"initial": case, "quantity": side}
            values = np.array([both[side] for both in by_rung])
            for size, error, stderr in zip(sizes, *jackknife(values), strict=True):
                errors.append(label | {"size": size, "error": error, "stderr": stderr})
            rate = fit_rate(sizes, values)
            rates.append(label | rate_columns(rate))
            review_rate(f"{case}, {side} bound", rate, ladder, rungs, notes)
    return {"wasserstein": from_rows(errors), "rates": from_rows(rates)}
