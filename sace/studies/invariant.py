"""Bracket the Wasserstein-2 distance between a level's invariant measure and the reference's.

From above: the two chains on one Wiener path are a coupling of the two measures. From below:
the squared distance is at least the sum of those between orthogonal projections, and each of those
is at least the squared difference of the means plus that of the standard deviations.
"""

import functools
from collections.abc import Sequence
from typing import Any, Unpack

import numpy as np

from sace.fem import lanes
from sace.fem.eigen import eigenpairs
from sace.model import inputs
from sace.model.inputs import Number
from sace.output.tables import Table, from_rows
from sace.runtime.errors import InputError
from sace.runtime.native import Action
from sace.sampling.batch import Batch
from sace.sampling.ensemble import Ensemble
from sace.sampling.observer import Observer, Probe
from sace.sampling.tallies import GroupSums, jackknife
from sace.scheme.problem import Problem
from sace.studies.job import Job, Options
from sace.studies.ladder import Distances, Ladder, Rung, space_ladder, time_ladder
from sace.studies.rates import fit_rate, review_rate
from sace.studies.result import Wasserstein
from sace.studies.setting import Cases, read_samples, read_seed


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
    samples: int,
    burn_in: Number | None = None,
    seed: int = 0,
    every: Number | None = None,
    projections: int = 24,
    **options: Unpack[Options],
) -> Wasserstein:
    """Bounds on W2 with their rates, from the records between `burn_in` (half-way) and `end`.

    Name the levels as for `converge_in_time` or as for `converge_in_space`. The lower bound uses
    the first `projections` eigenfunctions of the reference mesh.
    """
    meshes = (cells, reference_cells, refinements, reference_refinements)
    if steps is not None and reference_step is not None and meshes == (None,) * 4 and step is None:
        ladder = time_ladder(problem, initial, steps, reference_step, end)
    elif step is not None and steps is None and reference_step is None:
        ladder = space_ladder(problem, initial, step, end, meshes)
    else:
        raise InputError("convergence", "give steps and reference_step, or meshes and one step")
    samples, plan, clock = read_samples(samples), ladder.plan(read_seed(seed)), ladder.clock
    start = clock.burn_in(clock.end / 2 if burn_in is None else burn_in)
    stride = clock.stride("output.every", every, plan.period)
    count = inputs.integer("convergence.projections", projections, 1, 2000)
    description: dict[str, Any] = ladder.description | {
        "monte_carlo": {"samples": samples, "seed": plan.seed},
        "output": {"every": clock.time(stride)},
    }
    description["time"] |= {"burn_in": start}
    description["convergence"] |= {"projections": count}
    table = 8.0 * count * plan.domains[-1].num_nodes
    kept = {"convergence.projections": 6 * table + 7e4 * count * len(ladder.rungs)}
    kept["output.every"] = 200.0 * len(ladder.rungs) * clock.steps / stride

    def records() -> list[int]:
        return [tick for tick in clock.ticks(stride) if clock.time(tick) >= start]

    def observers(ensemble: Ensemble) -> list[Observer]:
        ticks = records()
        space, distances = ensemble.finest, Distances(ensemble)
        loads = space.mass @ eigenpairs(space, count)[1]
        return [_Pair(str(i), rung, ticks, distances, loads) for i, rung in enumerate(ladder.rungs)]

    with Job(f"invariant measure in {ladder.refines}", description, options) as job:
        if isinstance(job.finished, Wasserstein):
            return job.finished
        tallies = job.run(job.sampler(plan, samples, observers, kept), samples)
        window = [clock.time(records()[0]), clock.end]
        return job.finish(Wasserstein, _tables(ladder, tallies, job), {"window": window})


class _Pair(Probe):
    """The squared distance; then for either level its squared norm and its projections."""

    def __init__(
        self, name: str, rung: Rung, ticks: list[int], distances: Distances, loads: np.ndarray
    ) -> None:
        self.ticks, self._rung, self._distances, self._loads = ticks, rung, distances, loads
        self._sums = GroupSums(1, 1 + 2 * (1 + 2 * loads.shape[1]))
        self.tallies = {name: self._sums}

    def measure(self, batch: Batch) -> tuple[np.ndarray, list[Action]]:
        levels, spaces = (self._rung.coarse, self._rung.reference), batch.ensemble.spaces
        reading = np.zeros((1 + 2 * (1 + self._loads.shape[1]), batch.lanes))
        actions = self._distances.bind(batch, *levels, reading[0])
        for level, rows in zip(levels, np.split(reading[1:], 2), strict=True):
            space, u = spaces[level], batch.states[level]
            same = space is spaces[levels[1]]
            loads = (
                self._loads
                if same
                else self._distances.prolongation(space, spaces[levels[1]]).T @ self._loads
            )
            actions.append(lanes.bind_quadratic(lanes.folded(space.mass), u, rows[0]))
            actions += [
                functools.partial(np.matmul, loads.T, u, rows[1:]),
                *space.bind_reduction(rows),
            ]
        return reading, actions

    def tally(self, start: int, readings: np.ndarray) -> None:
        columns = [readings[:, :1]]
        for level in np.split(readings[:, 1:], 2, axis=1):
            squares = level[:, 1:] ** 2
            columns += [level[:, :1] - squares.sum(axis=1, keepdims=True), level[:, 1:], squares]
        for record in np.concatenate(columns, axis=1):
            self._sums.add(0, record[None], self.batch.first)


def _bounds(means: np.ndarray) -> dict[str, np.ndarray]:
    def signature(level: np.ndarray) -> np.ndarray:
        """The RMS of what the projections miss, then their means and standard deviations."""
        first, second = np.split(level[1:], 2)
        rest, deviations = (np.sqrt(np.maximum(a, 0)) for a in (level[:1], second - first**2))
        return np.concatenate([rest, first, deviations])

    coarse, reference = map(signature, np.split(means[1:], 2))
    return {"lower": np.linalg.norm(coarse - reference, axis=0), "upper": np.sqrt(means[0])}


def _tables(ladder: Ladder, tallies: dict[str, Any], job: Job) -> dict[str, Table]:
    rows, rates = [], []
    for case, numbers in ladder.by_case().items():
        rungs = [ladder.rungs[i] for i in numbers]
        sizes = np.array([rung.size for rung in rungs])
        bounds = [_bounds(tallies[str(i)].means()[0]) for i in numbers]
        for side in ("lower", "upper"):
            values, label = np.array([b[side] for b in bounds]), {"initial": case, "quantity": side}
            rows += [
                label | {"size": size, "error": error, "stderr": stderr}
                for size, error, stderr in zip(sizes, *jackknife(values), strict=True)
            ]
            rates.append(label | (fit := fit_rate(sizes, values)))
            review_rate(f"{case}, {side} bound", fit, sizes, rungs[-1].reference_size, job.notes)
    return {"wasserstein": from_rows(rows), "rates": from_rows(rates)}
