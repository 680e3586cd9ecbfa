"""The checked arguments of a study with thresholds, and the sampler that runs its paths."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from sace.advice.taming import arrhenius_bias, worst_warning
from sace.jobs.disk import frame_bytes
from sace.jobs.job import Job
from sace.model import inputs
from sace.model.inputs import Formula, Number
from sace.model.observables import Observables
from sace.runtime.errors import InputError
from sace.runtime.notes import Notes
from sace.runtime.text import show_share
from sace.sampling.ensemble import Ensemble
from sace.sampling.groups import Groups
from sace.sampling.layout import Layout
from sace.sampling.plan import Plan
from sace.sampling.walks.lanes import Thresholds
from sace.sampling.walks.sampler import WalkSampler
from sace.sampling.walks.walker import Walker
from sace.scheme.problem import Problem
from sace.statistics.rates import Measured
from sace.studies.check.trial import run_trial
from sace.studies.common.cases import Cases, describe, read_cases, read_samples, read_seed
from sace.studies.common.clock import Clock
from sace.studies.simulation.setup import read_error_check

USUAL_FRAMES, MOST_FRAMES = 128, 1024
"""The most frames of one path, without and with `frame_every`."""
_VISIBLE = 0.01


@dataclass(frozen=True)
class ThresholdSetup:
    problem: Problem
    clock: Clock
    samples: int
    observables: Observables
    """The one observable that the thresholds apply to."""
    below: float
    above: float
    """The thresholds `below` and `above` are infinite if they are not given."""
    plan: Plan
    paths: int
    frame_stride: int | None
    error_check: bool | str
    """True, False or "auto". It changes none of the run's numbers, and is not described."""

    @property
    def name(self) -> str:
        return next(iter(self.observables.formulas))

    def describe(self, **tables: dict[str, Any]) -> dict[str, Any]:
        clock, stride = self.clock, self.frame_stride
        bounds = {"below": self.below, "above": self.above}
        return describe(
            self.problem,
            self.plan.levels,
            time={"step": clock.step, "end": clock.end} | tables.pop("time", {}),
            monte_carlo={"samples": self.samples, "seed": self.plan.seed},
            observables=self.observables.describe(),
            passage={"observable": self.name}
            | {key: value for key, value in bounds.items() if math.isfinite(value)},
            output={"paths": self.paths, "frame_every": stride and clock.time(stride)},
            **tables,
        )

    def sampler(self, job: Job, bytes_a_sample: float) -> WalkSampler:
        if self.paths and job.folder is None:
            raise InputError("output", "paths are written to files, so name an output folder")
        levels = self.plan.levels
        frames = min(self.clock.steps + 1, MOST_FRAMES if self.frame_stride else USUAL_FRAMES)
        files = frames * min(self.paths, self.samples) * len(levels)
        kept = {"monte_carlo.samples": bytes_a_sample * self.samples}
        a_frame = frame_bytes(self.problem.nodal_domain, len(self.problem.boundaries))
        written = {"output.paths": files * a_frame}
        sampler = job.walk_sampler(self.plan, self.samples, self.walker, kept, written)
        if any(map(sampler.walker.needs_one_clock, range(len(levels)))):
            job.notes.note(
                "the problem depends on t, so the paths in a batch advance together, and a path "
                "that has ended may leave its place in the batch idle"
            )
        if any(level.problem.is_tamed for level in levels) and not self.problem.system:
            self._judge_taming(job, sampler)
        return sampler

    def walker(self, ensemble: Ensemble, groups: Groups, layout: Layout) -> Walker:
        thresholds = Thresholds(self.observables, self.below, self.above)
        walker = Walker(ensemble, thresholds, layout.lanes)
        own = range(groups.index, self.samples, groups.count)
        try:
            for i, level in enumerate(self.plan.levels):
                values = walker.values_at_starts(i, own)
                is_between = (self.below <= values) & (values <= self.above)
                if not is_between.all():
                    at = int(np.argmin(is_between))
                    which = f" in sample {own[at]}" if level.state.is_random else ""
                    raise self._refusal(f"from {level.state.name!r}{which}", values[at])
        except InputError:
            walker.close()
            raise
        return walker

    def _refusal(self, where: str, value: float) -> InputError:
        if math.isnan(value):
            return InputError(
                f"observables.{self.name}", f"has no value at time 0 on the path {where}"
            )
        side, bound = ("above", self.above) if value > self.above else ("below", self.below)
        return InputError(
            f"passage.{side}",
            f"{where}, {self.name} starts at {value:.16g}, which is already {side} {bound:.16g}; "
            "change the threshold or the initial condition",
        )

    def _judge_taming(self, job: Job, sampler: WalkSampler) -> None:
        """Judge taming by the first steps of a plain run, which are the same in all groups."""
        lanes = job.layout.lanes
        with sampler.groups.together():
            trial = run_trial(sampler.ensemble, lanes, min(lanes, self.samples, 4), math.inf)
        if warning := worst_warning(trial.taming):
            job.notes.warn(warning)

    def warn_of_barrier(self, notes: Notes, level: int, found: Measured, is_time: bool) -> None:
        """Warn if taming can move a mean time or a probability by more than its error."""
        problem, name = self.plan.levels[level].problem, self.plan.levels[level].state.name
        if not (problem.is_tamed and problem.is_random and found.value > 0):
            return
        quantity = "time" if is_time else "probability"
        value = {quantity: found.value}
        bias = None if problem.system else arrhenius_bias(problem, self.clock.step, **value)
        remedy = 'a larger taming_scale, or the scheme "euler"'
        if bias is None:
            notes.note(
                "the effect of taming is checked only on the first time steps of the paths; "
                f"compare with {remedy}"
            )
        elif bias > max(found.stderr / found.value, _VISIBLE):
            size = f"about {show_share(bias)}" if bias < 1 else "a large factor"
            notes.warn(
                f"taming lowers the energy barrier, which can change the {quantity} from the "
                f"initial condition {name!r} by {size}. Use a smaller time step, {remedy}"
            )


def read_setup(
    problem: Problem,
    initial: Cases,
    observable: Formula | Mapping[str, Formula],
    clock: Clock,
    *,
    above: Number | None,
    below: Number | None,
    samples: int | None,
    seed: int,
    paths: int,
    frame_every: Number | None,
    error_check: bool | str,
) -> ThresholdSetup:
    levels = read_cases(problem, initial)
    named = observable if isinstance(observable, Mapping) else {"observable": observable}
    if len(named) != 1:
        raise InputError("passage.observable", f"give one observable, not {len(named)}")
    observables = Observables(named, problem.domain.dim, problem.equation)
    if not observables.terms:
        raise InputError(
            "passage.observable", "does not depend on u; use one that does, such as integral(u)"
        )
    if above is None and below is None:
        raise InputError("passage.above", "is missing; give above, below or both under [passage]")
    high = math.inf if above is None else inputs.number("passage.above", above)
    low = -math.inf if below is None else inputs.number("passage.below", below)
    if low >= high:
        reason = (
            f"is {low:g}, but must be less than passage.above, {high:g}, because paths run between "
            "the two thresholds"
        )
        raise InputError("passage.below", reason)
    return ThresholdSetup(
        problem=problem,
        clock=clock,
        samples=read_samples(samples, levels),
        observables=observables,
        below=low,
        above=high,
        plan=Plan(levels, clock.step, clock.steps, read_seed(seed)),
        paths=inputs.integer("output.paths", paths, 0),
        frame_stride=None
        if frame_every is None
        else clock.stride("output.frame_every", frame_every),
        error_check=read_error_check(error_check),
    )
