"""The error check of a study with thresholds: its error bars for the time step and the mesh.

Crossings between time steps give an error of order 1/2. Every path estimates that as it goes, by
Brownian bridges. Runs at twice the time step and on a coarser mesh give the rest of the error.

That rest is of order 1 at most in the time step. The error bar reaches to twice each part of the
bias, and beyond that by the 95% scatter of the comparison.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from sace.advice.limits import is_lattice, is_rough
from sace.fem.rules import DEFAULT_DEGREE
from sace.jobs.job import Job
from sace.output.tables import Table, from_rows
from sace.runtime.errors import Stopped
from sace.runtime.notes import Cause
from sace.runtime.text import show_share
from sace.sampling.plan import Plan, with_problems
from sace.sampling.walks.sampler import WalkSampler
from sace.studies.common.clock import Clock
from sace.studies.simulation.bias import budget
from sace.studies.simulation.bias.bars import sampling_columns
from sace.studies.simulation.bias.check import remedies
from sace.studies.simulation.bias.coarser import (
    FAILURES,
    ON_DEMAND,
    Coarser,
    coarser_runs,
    explain_stop,
    note_obstacles,
    without_unstable,
)
from sace.studies.thresholds import bars
from sace.studies.thresholds.bars import Quantities, Shift
from sace.studies.thresholds.setup import ThresholdSetup


class Repeat(NamedTuple):
    """How a study is run again, and what that takes."""

    run: Callable[[ThresholdSetup, WalkSampler], Quantities]
    is_coupled: bool
    """Whether a sample of another run can follow the Wiener path that it has in this one."""
    bytes_a_sample: float
    steps_a_sample: float
    idle: int
    """The number of further samples that would cost as much as waiting for the last paths."""
    longest: int
    """The number of time steps after which a path of another run is cut off."""
    share: int
    fewest: int
    """Under "auto" the check takes one sample in `share`, but no fewer than these."""


def check_errors(
    setup: ThresholdSetup, job: Job, tables: dict[str, Table], own: Quantities, repeat: Repeat
) -> dict[str, Any]:
    """Add to the run's `tables`, given its `own` findings, and return the summary's entry."""
    if job.version < 4 and setup.error_check is not True:
        job.notes.note(
            "this job was begun by a release whose error bars are those of sampling alone, and a "
            f"time or a probability can depend on the time step and the mesh; {ON_DEMAND}"
        )
        return {}
    check = _Check(setup, job, own, repeat)
    if setup.error_check is not False and any(found.is_positive for found in own.values()):
        check.compare()
    check.tell_of_crossings()
    check.tell_of_white_noise()
    if not check.biases:
        return {}
    tables["error_bars"] = check.table()
    return {"error_check": check.summary()}


class _Check:
    def __init__(self, setup: ThresholdSetup, job: Job, own: Quantities, repeat: Repeat) -> None:
        self._setup, self._job, self._own, self._repeat = setup, job, own, repeat
        self._positive = {key: found for key, found in own.items() if found.is_positive}
        self._problems = {level.state.name: level.problem for level in setup.plan.levels}
        self._count, self._lumping_helps = setup.samples, False
        self._compared: list[Coarser] = []
        self.biases: dict[tuple[str, str, str], Shift] = {}
        """The biases by initial condition, quantity and source, without missed crossings."""

    def compare(self) -> None:
        """Compare with as many coarser runs as possible, and note what is unchecked, and why."""
        job = self._job
        runs, obstacles = coarser_runs(self._setup.plan)
        if reason := runs and self._why_not(runs):
            obstacles, runs = dict.fromkeys(("step", "mesh"), reason), []
        runs = without_unstable(runs, obstacles, job)
        try:
            if runs and job.version < 4:  # its paths have kept nothing of their bridges
                again = self._findings(self._setup.plan, "checkpoint-bias")
                self._positive = {key: found for key, found in again.items() if found.is_positive}
            for run in runs:
                if reason := self._compare_with(run):
                    obstacles[run.source] = reason
            self._try_lumping()
        except Stopped as stop:
            left = (run.source for run in runs if run not in self._compared)
            obstacles |= dict.fromkeys(left, explain_stop(job, stop))
        note_obstacles(job, obstacles)

    def _why_not(self, runs: list[Coarser]) -> str | None:
        """Return any reason not to check. Choose the samples, alike on any ranks and back end."""
        setup, repeat, samples = self._setup, self._repeat, self._setup.samples
        if taken := self._job.foreign_files(["error_bars"]):
            return f"the folder holds an {taken[0]} that sace did not write"
        if setup.plan.is_random and samples == 1:
            return "one path says nothing about a mean"
        if setup.error_check is True:
            return None
        plan = replace(setup.plan, ticks=math.ceil(repeat.steps_a_sample))
        joint = replace(plan, levels=[level for run in runs for level in run.levels])
        idle = repeat.idle if setup.plan.is_random else 0
        least = max(samples // repeat.share, repeat.fewest)
        cheap = (n for n in (samples, samples // 2) if budget.is_unnoticed(joint, n + idle))
        self._count = min(max(next(cheap, 0), least), samples)
        return budget.why_too_costly(self._job, plan, samples + idle, joint, self._count + idle)

    def _compare_with(self, run: Coarser) -> str | None:
        """Compare with one coarser `run`, and return why some error bar is missing, if one is."""
        try:
            shifts = self._shifts(run)
        except FAILURES as failure:
            return run.explain(failure)
        formula = self._setup.observables.formulas[self._setup.name]
        for (state, quantity), shift in shifts.items():
            order = run.order(self._problems[state], self._job.finest_increment, formula).weak
            if run.source == "step":
                order = min(order, 1)  # the bridges are right to first order only
            gain = run.ratio**order - 1  # for Richardson's estimate of the bias
            self.biases[state, quantity, run.source] = Shift(*(part / gain for part in shift))
        if shifts:
            self._compared.append(run)
        if lost := [key for key in self._positive if key not in shifts]:
            state, quantity = lost[0]
            return f"the run {run} finds no {_words(quantity)} from {state!r}"
        return None

    def _shifts(self, run: Coarser) -> dict[tuple[str, str], Shift]:
        plan = replace(self._setup.plan, levels=run.levels)
        found = self._findings(plan, f"checkpoint-bias-{run.source}")
        return {
            key: bars.shift(own, found[key])
            for key, own in self._positive.items()
            if key in found and found[key].is_positive
        }

    def _findings(self, plan: Plan, checkpoint_name: str) -> Quantities:
        setup, repeat, stride = self._setup, self._repeat, plan.period
        ticks = max(min(plan.ticks, repeat.longest) // stride, 1) * stride
        plan = replace(plan, ticks=ticks)
        if not repeat.is_coupled:  # so a long step need not draw the noise of two short ones
            levels = [replace(level, stride=1) for level in plan.levels]
            plan = Plan(levels, stride * plan.tick, ticks // stride, plan.seed)
        clock = Clock(plan.tick, plan.ticks)
        other = replace(setup, plan=plan, clock=clock, samples=self._count)
        if repeat.is_coupled and plan.domains != setup.plan.domains:
            # The noise belongs to the finest mesh of a plan.
            plan = replace(plan, levels=[*plan.levels, setup.plan.levels[0]])
        kept = {"monte_carlo.samples": repeat.bytes_a_sample * self._count}
        with self._job.side_walk_sampler(
            plan, self._count, other.walker, kept, checkpoint_name
        ) as sampler:
            size = np.array([self._count, ticks])
            if not np.array_equal(sampler.records.get("check", {}).get("size", ()), size):
                sampler.forget()  # it was made for fewer samples
                sampler.records["check"] = {"size": size}
            return repeat.run(other, sampler)

    def _try_lumping(self) -> None:
        """Where the mesh's error stands out, see whether a lumped mass removes it."""
        setup = self._setup
        large = {
            key: bias
            for key, own in self._positive.items()
            if (bias := self.biases.get((*key, "mesh")))
            and abs(bias.value) > max(own.bar / own.value, 0.75 * bias.spread)
        }
        if setup.problem.is_lumped or not setup.problem.is_random or not large:
            return
        lumped = functools.partial(replace, mass="lumped", quadrature_degree=DEFAULT_DEGREE)
        try:
            shifts = self._shifts(Coarser("mass", 1, with_problems(setup.plan.levels, lumped)))
        except FAILURES:
            return
        for (state, quantity), shift in shifts.items():
            bias = large.get((state, quantity))
            if bias is None or not shift.is_resolved or shift.value * bias.value > 0:
                continue
            if abs(bias.value + shift.value) < max(abs(bias.value) / 2, bias.spread):
                self._lumping_helps = True
                self._job.notes.note(
                    f'a lumped mass (scheme.mass = "lumped") would remove most of the mesh error: '
                    f"it changes the {_words(quantity)} from {state!r} by "
                    f"{math.expm1(shift.value):+.0%}",
                    Cause("lumping", f"the {_words(quantity)} from {state!r}"),
                )

    def tell_of_crossings(self) -> None:
        """Report missed crossings where the time step has no error bar to show their effect."""
        for (state, quantity), own in self._positive.items():
            if (state, quantity, "step") in self.biases or not own.bar > 0:
                continue
            error = own.value - own.continuous
            cause = Cause("crossings", f"the {_words(quantity)} from {state!r}")
            text = (
                f"crossings between time steps are missed, which makes {cause.subject} about "
                f"{show_share(abs(error) / own.value)} too {'high' if error > 0 else 'low'}"
            )
            if abs(error) > own.bar:
                self._job.notes.warn(
                    f"{text}: it would be near {own.continuous:.3g}. That exceeds the sampling "
                    "error. A quarter of the time step halves this bias, and error_check = true "
                    "gives the whole error of the time step",
                    cause,
                )
            elif abs(error) > own.bar / 10:
                self._job.notes.note(f"{text}, which is within the sampling error", cause)

    def tell_of_white_noise(self) -> None:
        """Note the mesh error under white noise, often the largest, if it has no error bar."""
        problem = self._setup.problem
        is_checked = any(source == "mesh" for *_, source in self.biases)
        if is_rough(problem) and not (is_checked or problem.is_lumped or is_lattice(problem)):
            self._job.notes.note(
                "under white noise the mesh error falls only like h, and can far exceed the "
                'sampling error. Try scheme.mass = "lumped", which often removes most of it'
            )

    def table(self) -> Table:
        found = []
        for (state, quantity), own in self._own.items():
            label = {"initial": state, "observable": self._setup.name, "quantity": quantity}
            found.append(label | sampling_columns(own.stderr, own.bar))
            for source in ("step", "mesh"):
                if bias := self.biases.get((state, quantity, source)):
                    crossing = self._positive[state, quantity].crossing_bias * (source == "step")
                    of_data = self._job.data_errors[source]
                    columns = bars.bias_columns(own, bias, crossing, of_data)
                    found.append(label | {"source": source} | columns)
        return from_rows(found)

    def summary(self) -> dict[str, Any]:
        advice = remedies(self._setup.plan, self._job.finest_increment)
        if self._setup.problem.is_random:
            advice["step"] = "a quarter of the time step halves the part from missed crossings"
        if self._lumping_helps:
            advice["mesh"] = 'scheme.mass = "lumped" removes most of it'
        return {
            "demanded": self._setup.error_check is True,
            "samples": self._count,
            "compared": [str(run) for run in self._compared],
            "remedies": advice,
        }


def _words(quantity: str) -> str:
    return quantity.replace("_", " ")
