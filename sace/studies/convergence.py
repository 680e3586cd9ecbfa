"""Strong and weak errors against a reference, uniformly in time: the paper's section 6.1."""

import functools
from collections.abc import Mapping, Sequence
from typing import Any, Unpack

import numpy as np

from sace.fem.functionals import Functionals
from sace.model import inputs
from sace.model.inputs import Formula, Number
from sace.model.observables import Observables
from sace.runtime.errors import InputError
from sace.runtime.native import Action
from sace.sampling.batch import Batch
from sace.sampling.ensemble import Ensemble
from sace.sampling.observer import Observer, Probe
from sace.sampling.tallies import GroupSums, Moments
from sace.scheme.problem import Problem
from sace.studies.error_tables import ErrorTables
from sace.studies.job import Job, Options
from sace.studies.ladder import Distances, Ladder, Rung, space_ladder, time_ladder
from sace.studies.result import Convergence
from sace.studies.setting import Cases, read_samples, read_seed

_DENSE = 32  # steps that are all recorded, because the largest error sits among them


def converge_in_time(
    problem: Problem,
    initial: Cases,
    *,
    steps: Sequence[Number],
    reference_step: Number,
    end: Number,
    samples: int,
    seed: int = 0,
    observables: Mapping[str, Formula] | None = None,
    every: Number | None = None,
    windows: Sequence[Sequence[Number]] = (),
    moments: Sequence[int] = (),
    order: Number | None = None,
    **options: Unpack[Options],
) -> Convergence:
    """The errors of the `steps` against `reference_step`, on the problem's mesh.

    Errors and rates are given on [0, end], on [end / 2, end] and on further `windows`, in the mean
    square and in L^2p for each p of `moments`. `order` is the β of the constants C = max E / τ^β;
    by default it is the fitted rate to the nearest half.
    """
    ladder = time_ladder(problem, initial, steps, reference_step, end)
    return _converge(ladder, samples, seed, observables, every, windows, moments, order, options)


def converge_in_space(
    problem: Problem,
    initial: Cases,
    *,
    cells: Sequence[int] | None = None,
    reference_cells: int | None = None,
    refinements: Sequence[int] | None = None,
    reference_refinements: int | None = None,
    step: Number,
    end: Number,
    samples: int,
    seed: int = 0,
    observables: Mapping[str, Formula] | None = None,
    every: Number | None = None,
    windows: Sequence[Sequence[Number]] = (),
    moments: Sequence[int] = (),
    order: Number | None = None,
    **options: Unpack[Options],
) -> Convergence:
    """The errors of nested meshes against a reference mesh; otherwise as `converge_in_time`.

    On a box, name `cells` per side; the reference is the problem's mesh or `reference_cells`.
    On any domain, name uniform `refinements` of its mesh; the reference has two more by default.
    """
    meshes = (cells, reference_cells, refinements, reference_refinements)
    ladder = space_ladder(problem, initial, step, end, meshes)
    return _converge(ladder, samples, seed, observables, every, windows, moments, order, options)


def _converge(
    ladder: Ladder,
    samples: int,
    seed: int,
    formulas: Mapping[str, Formula] | None,
    every: Number | None,
    windows: Sequence[Sequence[Number]],
    moments: Sequence[int],
    order: Number | None,
    options: Options,
) -> Convergence:
    samples, plan, clock = read_samples(samples), ladder.plan(read_seed(seed)), ladder.clock
    observables = Observables(formulas, plan.domains[0].dim)
    stride = clock.stride("output.every", every, plan.period)
    key = "convergence.moments"
    powers = sorted({1, *(inputs.integer(key, p, 1, 8) for p in inputs.listed(key, moments))})
    spans = [_window(window, clock.end) for window in inputs.listed("convergence.windows", windows)]
    beta = None if order is None else inputs.positive("convergence.order", order)
    description: dict[str, Any] = ladder.description | {
        "monte_carlo": {"samples": samples, "seed": plan.seed},
        "observables": observables.describe(),
        "output": {"every": clock.time(stride)},
    }
    description["convergence"] |= {"windows": spans, "moments": powers, "order": beta}
    kept = {"output.every": 1500.0 * len(ladder.rungs) * clock.steps / stride * len(powers)}

    @functools.cache
    def ticks(rung: Rung) -> list[int]:
        extra = [time / clock.step for span in [[clock.end / 2], *spans] for time in span]
        return _graded_ticks(plan.levels[rung.coarse].stride, stride, plan.ticks, extra)

    def observers(ensemble: Ensemble) -> list[Observer]:
        distances = Distances(ensemble)
        terms = {space: Functionals(space, observables.terms) for space in ensemble.blocks}
        return [
            _Errors(str(i), rung, ticks(rung), powers, observables, distances, terms)
            for i, rung in enumerate(ladder.rungs)
        ]

    for rung in ladder.rungs:
        step = plan.levels[rung.coarse].stride * clock.step
        for start, stop in spans:
            if np.floor(stop / step + 1e-9) < start / step - 1e-9:
                reason = f"[{start:g}, {stop:g}] holds no multiple of the step {step:g}; widen it"
                raise InputError("convergence.windows", reason)
    with Job(f"convergence in {ladder.refines}", description, options, observables) as job:
        if isinstance(job.finished, Convergence):
            return job.finished
        tallies = job.run(job.sampler(plan, samples, observers, kept), samples)
        times = [np.array(list(map(clock.time, ticks(rung)))) for rung in ladder.rungs]
        errors = ErrorTables(ladder, times, tallies, powers, list(observables.formulas))
        return job.finish(Convergence, errors.tables(spans, beta, job.notes))


def _window(window: Sequence[Number], end: float) -> list[float]:
    key = "convergence.windows"
    start, stop = (inputs.number(key, time, minimum=0) for time in inputs.listed(key, window, 2))
    if not start <= stop <= end:
        raise InputError(key, f"[{start:g}, {stop:g}] is no interval within [0, {end:g}]")
    return [start, stop]


def _graded_ticks(step: int, stride: int, end: int, marks: list[float]) -> list[int]:
    """Every step at first, then ever fewer down to every `stride`, and the steps beside `marks`."""
    ticks = {*range(0, min(_DENSE * step, end), step), *range(0, end, stride), end}
    gap = 2 * step
    while gap < stride:
        ticks.update(range(0, min(_DENSE * gap, end), gap))
        gap *= 2
    beside = (int(way(mark / step)) * step for mark in marks for way in (np.floor, np.ceil))
    return sorted(ticks.union(tick for tick in beside if tick <= end))


class _Errors(Probe):
    """For one rung: the powers of the error's norm, then the differences of the observables."""

    def __init__(
        self,
        name: str,
        rung: Rung,
        ticks: list[int],
        powers: list[int],
        observables: Observables,
        distances: Distances,
        terms: dict,
    ) -> None:
        self.ticks, self._rung, self._powers = ticks, rung, np.array(powers)[:, None]
        self._observables, self._distances, self._terms = observables, distances, terms
        shape = (len(ticks), len(powers) + len(observables.formulas))
        self._moments, self._groups = Moments(*shape), GroupSums(*shape)
        self.tallies = {f"moments-{name}": self._moments, f"groups-{name}": self._groups}

    def measure(self, batch: Batch) -> tuple[np.ndarray, list[Action]]:
        levels = (self._rung.coarse, self._rung.reference)
        reading = np.zeros((1 + 2 * len(self._observables.terms), batch.lanes))
        actions = self._distances.bind(batch, *levels, reading[0])
        for level, rows in zip(levels, np.split(reading[1:], 2), strict=True):
            actions += self._terms[batch.ensemble.spaces[level]].bind(batch.states[level], rows)
        return reading, actions

    def tally(self, start: int, readings: np.ndarray) -> None:
        coarse, reference = map(self._observables.combine, np.split(readings[:, 1:], 2, axis=1))
        values = np.concatenate([readings[:, :1] ** self._powers, coarse - reference], axis=1)
        self._moments.add(start, values)
        self._groups.add(start, values, self.batch.first)
