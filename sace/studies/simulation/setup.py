"""The checked arguments of a simulation, and what follows from them."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from sace.jobs.disk import frame_bytes
from sace.jobs.job import Job
from sace.model import inputs
from sace.model.inputs import Formula, Number
from sace.model.observables import Observables
from sace.runtime.errors import InputError
from sace.sampling.ensemble import Ensemble
from sace.sampling.observer import Observer
from sace.sampling.plan import Plan
from sace.sampling.sampler import Sampler
from sace.scheme.problem import Problem
from sace.studies.common.cases import Cases, describe, read_cases, read_samples, read_seed
from sace.studies.common.clock import Clock
from sace.studies.common.observables import Looks, ObservableProbe, looks_from
from sace.studies.simulation.fields import FieldWriter
from sace.studies.simulation.structure import request
from sace.studies.simulation.structure.probe import StructureProbe
from sace.studies.simulation.structure.request import Structure


@dataclass(frozen=True)
class Setup:
    problem: Problem
    clock: Clock
    samples: int
    observables: Observables
    plan: Plan
    stride: int
    """The steps between records."""
    burn_in: float | None
    paths: int
    fields: bool
    frame_stride: int
    error_check: bool | str
    """True, False or "auto". It changes none of the run's numbers, and is not described."""
    structure: Structure | None = None

    def describe(self) -> dict[str, Any]:
        clock, asked = self.clock, self.structure
        more = {"structure": request.describe(asked, clock)} if asked else {}
        return describe(
            self.problem,
            self.plan.levels,
            time={"step": clock.step, "end": clock.end, "burn_in": self.burn_in},
            monte_carlo={"samples": self.samples, "seed": self.plan.seed},
            observables=self.observables.describe(),
            output={
                "every": clock.time(self.stride),
                "paths": self.paths,
                "fields": self.fields,
                "frame_every": clock.time(self.frame_stride),
            },
            **more,
        )

    def records(self) -> list[int]:
        """Their ticks. There may be too many for the memory, so ask only once that is checked."""
        return self.clock.ticks(self.stride)

    def looks(self, job: Job) -> Looks:
        # A job of version 1 has averaged from a record on, and must finish that way.
        return looks_from(self.clock, self.records(), self.burn_in or 0, job.version > 1)

    def observers(self, job: Job, ensemble: Ensemble) -> list[Observer]:
        chosen: list[Observer] = [ObservableProbe(ensemble, self.observables, self.looks(job))]
        if job.folder and (self.paths or self.fields):
            frames = {tick: self.clock.time(tick) for tick in self.clock.ticks(self.frame_stride)}
            folder = job.folder / "paraview"
            chosen.append(FieldWriter(ensemble, folder, frames, self.paths, self.fields))
        if self.structure:
            ticks = self.clock.ticks(request.stride(self.structure, self.clock))
            chosen.append(StructureProbe(ensemble, self.structure, ticks))
        return chosen

    def sampler(self, job: Job, observers: Callable[[Ensemble], list[Observer]]) -> Sampler:
        if (self.paths or self.fields) and job.folder is None:
            raise InputError("output", "paths and fields are written to files: name a folder")
        return job.sampler(self.plan, self.samples, observers, self._kept(), self._frames())

    def _kept(self) -> dict[str, float]:
        """The bytes of the records, with the copies made to merge, store and tabulate them."""
        steps, states = self.clock.steps, len(self.plan.levels)
        row = states * (len(self.observables.formulas) + 1)
        frames = steps / self.frame_stride + 1 if self.fields else 0
        return self._kept_of_structure() | {
            "output.every": (600.0 + 300 * row) * steps / self.stride,
            "monte_carlo.samples": 150.0 * row * self.samples,
            "output.fields": 80.0 * frames * states * self.problem.domain.num_nodes,
        }

    def _kept_of_structure(self) -> dict[str, float]:
        if not (asked := self.structure):
            return {}
        domain, numbers, transforms = self.problem.domain, asked.bins + 2.0, 0.0
        if asked.spectrum:
            numbers += 1.5 * domain.size.max() / domain.spacing.min()
            transforms = 130.0 * domain.num_nodes
        records = self.clock.steps / request.stride(asked, self.clock) + 2
        sums = 1200 * records * numbers * len(self.plan.levels)
        return {"structure.every": sums, "structure.spectrum": transforms}

    def _frames(self) -> dict[str, float]:
        """The bytes of the files for ParaView."""
        domain, states = self.problem.domain, len(self.plan.levels)
        frames = math.ceil(self.clock.steps / self.frame_stride) + 1
        return {
            "output.paths": frames * min(self.paths, self.samples) * frame_bytes(domain, states),
            "output.fields": frames * frame_bytes(domain, 2 * states) if self.fields else 0,
        }


def read_setup(
    problem: Problem,
    initial: Cases,
    clock: Clock,
    *,
    samples: int | None,
    seed: int,
    observables: Mapping[str, Formula] | None,
    every: Number | None,
    burn_in: Number | None,
    paths: int,
    fields: bool | None,
    frame_every: Number | None,
    error_check: bool | str,
    structure: Structure | None = None,
) -> Setup:
    levels = read_cases(problem, initial)
    if structure is not None:
        request.check(structure, problem.domain)
    stride = frame_stride = clock.stride("output.every", every)
    if frame_every is not None:
        frame_stride = clock.stride("output.frame_every", frame_every)
    paths = inputs.integer("output.paths", paths, 0)
    return Setup(
        problem=problem,
        clock=clock,
        samples=read_samples(samples, levels),
        observables=Observables(observables, problem.domain.dim),
        plan=Plan(levels, clock.step, clock.steps, read_seed(seed)),
        stride=stride,
        burn_in=None if burn_in is None else clock.burn_in(burn_in),
        paths=paths,
        fields=paths > 0 if fields is None else inputs.boolean("output.fields", fields),
        frame_stride=frame_stride,
        error_check=read_error_check(error_check),
        structure=structure,
    )


def read_error_check(value: object) -> bool | str:
    word = inputs.choice("scheme.error_check", value, ("auto", "true", "false"))
    return word if word == "auto" else word == "true"
