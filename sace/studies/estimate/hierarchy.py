"""The levels of an estimate. Each halves h, and shortens τ so that its weak error keeps up.

A level leaves out the noise modes that it cannot resolve. The coarsest level is found by coarsening
the problem's own while the time step stays stable and below 1 / (2 max(λ, |K3|)), where λ is the
first Dirichlet eigenvalue. A problem is not coarsened if its data vary in x or t, or if its initial
condition is random or an array.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from sace.advice import review
from sace.advice.hypotheses import one_sided_bound
from sace.advice.stability import critical_step
from sace.jobs.job import Job
from sace.model.domain import Box
from sace.model.equation import AllenCahn
from sace.model.initial import Start
from sace.model.observables import Observables
from sace.output import records
from sace.output.tables import Table
from sace.runtime.errors import InputError
from sace.runtime.parallel import on_root
from sace.sampling.ensemble import Ensemble
from sace.sampling.observer import Observer
from sace.sampling.plan import Level, Plan
from sace.sampling.sampler import Sampler
from sace.scheme.problem import Problem, on_mesh
from sace.statistics.averages import even_trapezoid, trapezoid_weights
from sace.statistics.multilevel import Levels
from sace.statistics.rates import Measured
from sace.studies.common import trust
from sace.studies.common.clock import Clock
from sace.studies.common.observables import (
    AVERAGE,
    Measurements,
    ObservableProbe,
    averages_every_step,
    first_tick,
)


def _step_ratio(problem: Problem) -> int:
    """Return the ratio of two levels' time steps: 4 for weak order 1, as the mesh error is like h².

    Under white noise both orders are halved, which leaves the ratio as it is.
    """
    return round(4 ** (1 / min(max(problem.order.weak, 1), 2)))


def _coarsest(case: Level, clock: Clock) -> tuple[Problem, Clock]:
    """Coarsen while the level still follows the slowest dynamics, or it would not couple."""
    problem = case.problem
    equation, ratio = problem.equation, _step_ratio(problem)
    if isinstance(case.state.shape, Start) or not (problem.is_uniform and equation.is_local):
        return problem, clock  # several coarse levels might agree in missing the same detail
    slowest_mode = problem.least_diffusivity * problem.domain.box_eigenvalue
    fastest_rate = max(slowest_mode, abs(one_sided_bound(equation)))
    longest = min(critical_step(problem, problem.damping), 0.5 / fastest_rate)
    widest = math.inf
    if isinstance(equation, AllenCahn):
        widest = equation.epsilon * math.sqrt(problem.least_diffusivity)
    while isinstance(box := problem.domain, Box):
        can_halve = all(n % 2 == 0 and n >= 8 for n in box.cells) and 2 * box.h <= widest
        can_lengthen = clock.steps % ratio == 0 and ratio * clock.step <= longest
        if not (can_halve and can_lengthen):
            break
        problem = on_mesh(problem, box.with_cells([n // 2 for n in box.cells]))
        clock = Clock(ratio * clock.step, clock.steps // ratio)
    return problem, clock


class _Term(NamedTuple):
    """One term of the sum: a level's difference from the one below, on a stream of its own."""

    sampler: Sampler
    too_fine: list[str]
    """Warnings on an initial condition, data or an observable that the level does not resolve."""
    data_error: float
    """The share by which the level misreads the problem's data."""


class Hierarchy:
    """The terms of the sum for one `case`, which are set up as they are needed."""

    def __init__(
        self,
        job: Job,
        case: Level,
        clock: Clock,
        observables: Observables,
        burn_in: float | None,
        seed: int,
    ) -> None:
        self._job, self._state, self._observables, self._seed = job, case.state, observables, seed
        stated = Plan([case], clock.step, clock.steps, seed)
        averages = burn_in is not None
        self._takes_every_step = averages and averages_every_step(job, stated, observables)
        self._problem, self._clock = case.problem, clock
        if not self._takes_every_step:
            self._problem, self._clock = _coarsest(case, clock)
        self._ratio = _step_ratio(case.problem)
        self._ticks = _coarsest_records(self._clock, burn_in)
        if self._takes_every_step:
            self._ticks = sorted({first_tick(clock, burn_in or 0), *self._ticks})
        self.window = [self._clock.time(self._ticks[0]), self._clock.end]
        self.has_limit = not review.no_limit(self._plan(0), observables)
        ((self._name, self._formula),) = observables.formulas.items()
        self._event_size = None
        if case.is_random:
            self._event_size = trust.event_size(self._formula, case.problem.domain, clock.end)
        self._terms: list[_Term] = []
        self._tallies: dict[int, dict[str, Any]] = {}
        self._rounds_file = None if job.folder is None else job.place("rounds.json")

    def stored_targets(self) -> list[int] | None:
        """Return the targets of a stopped run's round, so that it comes to the same decisions."""
        if self._rounds_file is None or not self._job.options.resume:
            return None
        path = self._rounds_file()

        def read() -> list[int] | None:
            return records.read_json(path)["samples"] if path.exists() else None

        return on_root(self._job.world, read)

    def sample(self, targets: list[int]) -> Levels:
        """Bring each level up to its target."""
        job = self._job
        for level in range(len(self._terms), len(targets)):
            self._terms.append(self._term(level))
        if place := self._rounds_file:
            on_root(job.world, lambda: records.write_json(place(), {"samples": targets}))
        for level, (term, target) in enumerate(zip(self._terms, targets, strict=True)):
            if level not in self._tallies or term.sampler.samples < target:
                label = f"level {level}, {target} samples"
                self._tallies[level] = job.run(term.sampler, target, label)

        noise = self._terms[-1].sampler.ensemble.finest_increment
        return Levels(
            averages=[self._averages(level) for level in range(len(targets))],
            # Node updates, not seconds: a seed must lead to the same samples on any machine.
            costs=np.array([term.sampler.ensemble.plan.node_updates for term in self._terms]),
            misses_noise=noise is not None and noise.unresolved > 0.5,
            misses_detail=bool(self._terms[-1].too_fine),
            data_error=self._terms[-1].data_error if job.version >= 4 else 0.0,
            event_size=np.nan_to_num(self._event_size or 0.0) if job.version >= 4 else 0.0,
        )

    def _averages(self, level: int) -> np.ndarray:
        """Return time averages by (sample, coarse or fine); without a burn-in, final values."""
        return self._tallies[level]["samples"].arrays()["values"][:, AVERAGE, :, 0]

    def _plan(self, level: int) -> Plan:
        def refined(times: int) -> Problem:
            return on_mesh(self._problem, self._problem.domain.refined(times))

        levels = [Level(refined(level), self._state)]
        if level > 0:
            levels.insert(0, Level(refined(level - 1), self._state, stride=self._ratio))
        scale = self._ratio**level
        tick, ticks = self._clock.step / scale, self._clock.steps * scale
        if ticks >= 2**32:
            raise InputError("estimate.max_levels", f"level {level} would take over 2^32 steps")
        return Plan(levels, tick, ticks, self._seed, stream=level + 1, multilevel=True)

    def _measurements(self, level: int) -> Measurements:
        """Weight a level alike in both terms that hold it, or the sum would not telescope."""
        records = np.array(self._ticks) * self._ratio**level
        if not self._takes_every_step:
            weights = trapezoid_weights(np.array(self._ticks, dtype=float), 0)
            return Measurements(records, np.full(len(records), True), weights)
        ticks = np.arange(records[0], records[-1] + 1)
        strides = [own.stride for own in self._plan(level).levels]
        ends_a_step = ticks[:, None] % strides == 0
        weights = even_trapezoid(ticks, ticks[0], ticks[-1])[:, None] * ends_a_step
        return Measurements(ticks, np.isin(ticks, records), weights / weights.sum(axis=0))

    def _term(self, level: int) -> _Term:
        steps = (self._ticks[-1] - self._ticks[0]) * self._ratio**level
        kept = {"time.burn_in": 100.0 * steps} if self._takes_every_step else {}

        def observers(ensemble: Ensemble) -> list[Observer]:
            return [ObservableProbe(ensemble, self._observables, self._measurements(level))]

        many = 32 * self._job.world.size  # the counts are unknown, so lay out for full batches
        sampler = self._job.sampler(
            self._plan(level), many, observers, kept, checkpoint_name=f"checkpoint-{level}"
        )
        with sampler.groups.together():
            too_fine = review.too_fine(sampler.ensemble, self._observables)
        data = review.unresolved(sampler.ensemble.plan)
        too_fine += [found.warning for found in data if found.warning]
        return _Term(sampler, too_fine, max((found.share for found in data), default=0.0))

    def unresolved(self) -> list[str]:
        """Return warnings on what the finest level so far cannot resolve."""
        finest = self._terms[-1]
        return finest.too_fine + review.thin_interfaces(finest.sampler.ensemble)

    def judge_scatter(self) -> None:
        """Warn of an untrustworthy scatter on the coarsest level, which has the most samples."""
        notes, what = self._job.notes, f"the estimate of observables.{self._name}"
        values = self._averages(0)[:, -1]
        trust.warn_if_dominated(notes, what, values)
        if self._event_size is not None and trust.all_agree(values):
            trust.tell_of_unseen(notes, what, self._formula, values, self._event_size, False)

    def drift(self) -> Measured:
        """Return the coarsest level's late mean less its early mean, and a bound on its error."""
        moments = self._tallies[0]["observables"]
        early, late = np.array_split(moments.mean.ravel(), 2)
        if not len(late):
            return Measured(math.nan, math.nan)
        early_errors, late_errors = np.array_split(moments.stderr().ravel(), 2)
        error = math.hypot(early_errors.mean(), late_errors.mean())
        return Measured(float(late.mean() - early.mean()), error)

    def table(self, levels: Levels) -> Table:
        ensembles = [term.sampler.ensemble for term in self._terms]
        return {
            "level": np.arange(len(ensembles)),
            "h": np.array([ensemble.finest.domain.h for ensemble in ensembles]),
            "step": np.array([ensemble.plan.tick for ensemble in ensembles]),
            "samples": levels.samples,
            "mean": levels.means,
            "stderr": levels.errors,
            "variance": levels.variances,
            "mean_alone": levels.means_alone,
            "variance_alone": levels.variances_alone,
            "cost": levels.costs,
        }


def _coarsest_records(clock: Clock, burn_in: float | None) -> list[int]:
    if burn_in is None:
        return [clock.steps]
    ticks = clock.ticks(clock.stride("output.every", None))
    return [tick for tick in ticks if clock.time(tick) >= burn_in]
