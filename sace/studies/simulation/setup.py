"""The checked arguments of a simulation."""

import math
from collections.abc import Mapping
from typing import Any

from sace.jobs.job import Job
from sace.model import inputs
from sace.model.inputs import Formula, Number
from sace.model.observables import Observables
from sace.sampling.plan import Plan
from sace.scheme.problem import Problem
from sace.studies.common.cases import Cases, describe, read_cases, read_samples, read_seed
from sace.studies.common.clock import Clock
from sace.studies.common.observables import (
    Measurements,
    averages_every_step,
    measurements_at_every_step,
    measurements_from,
)
from sace.studies.simulation.arrays import request as array_request
from sace.studies.simulation.arrays import wiener
from sace.studies.simulation.arrays.request import Arrays, read_arrays
from sace.studies.simulation.structure import request
from sace.studies.simulation.structure.request import Structure


class Setup:
    """The arguments of `simulate`, checked.

    `error_check` and `keep_states` are True, False or "auto". They change none of the run's
    numbers, and are not described.
    """

    def __init__(
        self,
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
        structure: Structure | None,
        arrays: Arrays | Mapping[str, Any] | bool,
        keep_states: bool | str,
    ) -> None:
        self.problem, self.clock, self.structure = problem, clock, structure
        levels = read_cases(problem, initial)
        if structure is not None:
            request.check(structure, problem)
        self.stride = self.frame_stride = clock.stride("output.every", every)
        """The numbers of time steps between output times, and between saved fields."""
        if frame_every is not None:
            self.frame_stride = clock.stride("output.frame_every", frame_every)
        self.paths = inputs.integer("output.paths", paths, 0)
        self.arrays = read_arrays(arrays, levels)
        self.samples = read_samples(samples, levels)
        self.observables = Observables(observables, problem.domain.dim, problem.equation)
        spare = 0  # arrays of a state's size
        if self.arrays:
            of_noise = wiener.ARRAYS * len(array_request.wiener_paths(self.arrays, problem))
            spare = 1 + math.ceil(of_noise / len(problem.boundaries))
        self.plan = Plan(levels, clock.step, clock.steps, read_seed(seed), observers_arrays=spare)
        self.burn_in = None if burn_in is None else clock.burn_in(burn_in)
        self.fields = self.paths > 0 if fields is None else inputs.boolean("output.fields", fields)
        self.error_check = read_error_check(error_check)
        self.keep_states = _auto_or_boolean("output.keep_states", keep_states)

    def describe(self) -> dict[str, Any]:
        clock, asked = self.clock, self.structure
        more = {"structure": request.describe(asked, self.problem, clock)} if asked else {}
        saved = {}
        if self.arrays:
            saved["arrays"] = array_request.describe(self.arrays, self.problem.nodal_domain)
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
                **saved,
            },
            **more,
        )

    def records(self) -> list[int]:
        """Return the ticks of the output times. They may not fit the memory, so check it first."""
        return self.clock.ticks(self.stride)

    def averages_every_step(self, job: Job) -> bool:
        return self.burn_in is not None and averages_every_step(job, self.plan, self.observables)

    def measurements(self, job: Job) -> Measurements:
        if self.averages_every_step(job):
            return measurements_at_every_step(self.clock, self.records(), self.burn_in or 0)
        # A job of version 1 has averaged from an output time on, and must finish that way.
        return measurements_from(self.clock, self.records(), self.burn_in or 0, job.version > 1)

    def frames(self) -> dict[int, float]:
        """Return the time of each tick at which fields are saved."""
        return {tick: self.clock.time(tick) for tick in self.clock.ticks(self.frame_stride)}


def read_error_check(value: object) -> bool | str:
    return _auto_or_boolean("scheme.error_check", value)


def _auto_or_boolean(key: str, value: object) -> bool | str:
    word = inputs.choice(key, value, ("auto", "true", "false"))
    return word if word == "auto" else word == "true"
