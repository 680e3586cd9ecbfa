"""An expectation to a requested error, by Giles' multilevel Monte Carlo over coupled (h, τ).

Each level halves h and quarters τ, which balances the weak errors h² and τ.
"""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any, Unpack

import numpy as np

from sace.model import inputs
from sace.model.domain import Box
from sace.model.equation import AllenCahn
from sace.model.initial import Initial, State
from sace.model.inputs import Formula, Number
from sace.model.observables import Observables
from sace.output import records
from sace.runtime.errors import InputError
from sace.runtime.parallel import on_root
from sace.sampling.ensemble import Ensemble, Level, Plan
from sace.sampling.observer import Observer
from sace.sampling.sampler import Sampler
from sace.scheme.problem import Problem
from sace.scheme.stability import critical_step
from sace.studies import advice
from sace.studies.allocation import PILOT, Levels
from sace.studies.averages import Looks, trapezoid_weights
from sace.studies.hypotheses import one_sided_bound
from sace.studies.job import Job, Options
from sace.studies.result import Estimate
from sace.studies.setting import Clock, describe, read_cases, read_seed
from sace.studies.watchers import ObservableProbe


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
    """The expectation of `observable` at `end`, within `rmse` or `relative_rmse` of the SPDE's.

    With `burn_in` it is the expectation under the invariant measure, from averages over
    [burn_in, end]. The problem's mesh and `step` only place the levels: coarser ones are added
    while they are stable, and finer ones until the bias is small enough.
    """
    cases = read_cases(problem, initial)
    formulas = observable if isinstance(observable, Mapping) else {"observable": observable}
    if len(cases) != 1 or len(formulas) != 1:
        raise InputError("estimate", "an estimate is of one observable from one initial state")
    if (rmse is None) == (relative_rmse is None):
        raise InputError("estimate.rmse", "give one of rmse and relative_rmse")
    key, value = ("rmse", rmse) if relative_rmse is None else ("relative_rmse", relative_rmse)
    tolerance, clock = inputs.positive(f"estimate.{key}", value), Clock.read(step, end)
    start = None if burn_in is None else clock.burn_in(burn_in)
    observables, seed = Observables(formulas, problem.domain.dim), read_seed(seed)
    most = inputs.integer("estimate.max_levels", max_levels, 3, 12)
    description = describe(
        problem,
        cases,
        time={"step": clock.step, "end": clock.end, "burn_in": start},
        monte_carlo={"seed": seed},
        observables=observables.describe(),
        estimate={key: tolerance, "max_levels": most},
    )
    with Job("estimate", description, options, observables) as job:
        if isinstance(job.finished, Estimate):
            return job.finished
        hierarchy = _Hierarchy(
            job, *_coarsest(cases[0].problem, clock), cases[0].state, observables, start, seed
        )
        targets = hierarchy.stored_targets() or [4 * PILOT, PILOT, PILOT]
        no_limit = advice.no_limit(hierarchy.first_plan, observables)
        while True:
            levels = hierarchy.sample(targets)
            goal = tolerance * (abs(levels.value) if key == "relative_rmse" else 1)
            if job.version == 1:
                wanted = levels.next_round_of_version_1(goal, most)
            elif no_limit:  # refining would only burn time
                wanted = targets
            else:
                wanted = levels.next_round(goal, most)
            if wanted == targets:
                break
            if reason := levels.coupling_failure():  # finer levels may yet mend that
                job.say(f"so far, {reason}")
            targets = wanted
        if reason := levels.coupling_failure():
            job.notes.warn(reason)
        summary = levels.summary(goal)
        if no_limit:
            summary |= {"bias": math.inf, "converged": False}
            job.notes.warn("the tolerance is NOT reached: no level can reach it without a limit")
        elif reason := levels.shortfall(goal):
            job.notes.warn(reason)
        for message in hierarchy.unresolved:
            job.notes.warn(message)
        if start is not None:
            summary["window"] = hierarchy.window
            summary["drift"], summary["drift_stderr"] = drift, error = hierarchy.drift()
            if abs(drift) > max(3 * error, goal / 2):
                job.notes.warn(
                    f"the mean still moves by {drift:.2g} between the halves of the window, which "
                    "the stated bias does not cover; lengthen burn_in"
                )
        return job.finish(Estimate, {"levels": levels.table()}, summary)


def _coarsest(problem: Problem, clock: Clock) -> tuple[Problem, Clock]:
    """Coarsen while the level still follows the slowest dynamics, or it would not couple."""
    eigenvalue, equation = problem.domain.box_eigenvalue, problem.equation
    longest = min(
        critical_step(problem, eigenvalue), 0.5 / max(eigenvalue, abs(one_sided_bound(equation)))
    )
    widest = equation.epsilon if isinstance(equation, AllenCahn) else math.inf
    while isinstance(box := problem.domain, Box) and all(n % 2 == 0 and n >= 8 for n in box.cells):
        if clock.steps % 4 or 4 * clock.step > longest or 2 * box.h > widest:
            break
        problem = dataclasses.replace(problem, domain=box.with_cells([n // 2 for n in box.cells]))
        clock = Clock(4 * clock.step, clock.steps // 4)
    return problem, clock


class _Hierarchy:
    """A sampler for each level's difference from the one below, on a stream of its own."""

    def __init__(
        self,
        job: Job,
        problem: Problem,
        clock: Clock,
        state: State,
        observables: Observables,
        burn_in: float | None,
        seed: int,
    ) -> None:
        self._job, self._problem, self._clock = job, problem, clock
        self._state, self._observables, self._seed = state, observables, seed
        self._ticks = [clock.steps]
        if burn_in is not None:  # the same times on every level, or the sum would not telescope
            ticks = clock.ticks(clock.stride("output.every", None))
            self._ticks = [tick for tick in ticks if clock.time(tick) >= burn_in]
        self._samplers: list[Sampler] = []
        self._tallies: dict[int, dict[str, Any]] = {}
        self._too_fine: dict[int, list[str]] = {}
        self.unresolved: list[str] = []
        """Warnings on what the finest level so far cannot resolve."""
        self.window = [clock.time(self._ticks[0]), clock.end]
        self.first_plan = self._plan(0)
        self._file = job.folder and job.folder / "rounds.json"

    def stored_targets(self) -> list[int] | None:
        """The round that a stopped run was in, so that it goes on to the same decisions."""

        def read() -> list[int] | None:
            stored = self._job.resume and self._file and self._file.exists()
            return records.read_json(self._file)["samples"] if stored and self._file else None

        return on_root(self._job.world, read)

    def _plan(self, level: int) -> Plan:
        def on(n: int) -> Problem:
            return dataclasses.replace(self._problem, domain=self._problem.domain.refined(n))

        levels = [Level(on(level - 1), self._state, 4)] if level else []
        levels.append(Level(on(level), self._state))
        scale = 4**level
        tick, ticks = self._clock.step / scale, self._clock.steps * scale
        if ticks >= 2**32:
            raise InputError("estimate.max_levels", f"level {level} would take over 2^32 steps")
        return Plan(levels, tick, ticks, self._seed, stream=level + 1, multilevel=True)

    def _sampler(self, level: int) -> Sampler:
        looks = Looks(
            ticks=[tick * 4**level for tick in self._ticks],
            is_record=np.full(len(self._ticks), True),
            weights=trapezoid_weights(np.array(self._ticks, dtype=float), 0),
        )

        def observers(ensemble: Ensemble) -> list[Observer]:
            self._too_fine[level] = list(advice.too_fine(ensemble, self._observables))
            self.unresolved = [*self._too_fine[level], *advice.thin_interfaces(ensemble)]
            return [ObservableProbe(ensemble, self._observables, looks)]

        many, name = 32 * self._job.world.size, f"checkpoint-{level}"
        return self._job.sampler(self._plan(level), many, observers, {}, checkpoint=name)

    def sample(self, targets: list[int]) -> Levels:
        job = self._job
        self._samplers += map(self._sampler, range(len(self._samplers), len(targets)))
        if path := self._file:
            on_root(job.world, lambda: records.write_json(path, {"samples": targets}))
        for level, (sampler, target) in enumerate(zip(self._samplers, targets, strict=True)):
            if level not in self._tallies or sampler.samples < target:
                self._tallies[level] = job.run(sampler, target, f"level {level}, {target} samples")
        averages = [self._own(level)[:, 1] for level in range(len(targets))]
        ensembles = [sampler.ensemble for sampler in self._samplers]
        return Levels(ensembles, averages, misses_detail=bool(self._too_fine[len(targets) - 1]))

    def _own(self, level: int) -> np.ndarray:
        """Shaped (sample, last value or time average, coarse or fine)."""
        return self._tallies[level]["samples"].arrays()["values"][..., 0]

    def drift(self) -> tuple[float, float]:
        """On the coarsest level: the late half's mean less the early's, and its error at most."""
        moments = self._tallies[0]["observables"]
        means, errors = (np.array_split(a.ravel(), 2) for a in (moments.mean, moments.stderr()))
        if not len(means[1]):
            return math.nan, math.nan
        return float(means[1].mean() - means[0].mean()), math.hypot(*(e.mean() for e in errors))
