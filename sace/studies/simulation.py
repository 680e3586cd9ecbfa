"""Monte Carlo simulation, and the ergodicity study that adds the distance between paths."""

import math
from collections.abc import Iterator, Mapping
from typing import Any, Unpack

import numpy as np

from sace.model import inputs
from sace.model.inputs import Formula, Number
from sace.model.observables import Observables
from sace.output.tables import Table, from_grid, from_rows
from sace.runtime.errors import InputError
from sace.sampling.ensemble import Ensemble, Plan
from sace.sampling.observer import Observer
from sace.scheme.problem import Problem
from sace.studies import mixing
from sace.studies.averages import looks_from, time_averages, trapezoid_error
from sace.studies.disk import frame_bytes
from sace.studies.job import Job, Options
from sace.studies.notes import Notes
from sace.studies.result import Ergodicity, Simulation
from sace.studies.setting import Cases, Clock, describe, read_cases, read_samples, read_seed
from sace.studies.watchers import DistanceProbe, FieldWriter, ObservableProbe


def simulate(
    problem: Problem,
    initial: Cases,
    *,
    step: Number,
    end: Number,
    samples: int,
    seed: int = 0,
    observables: Mapping[str, Formula] | None = None,
    every: Number | None = None,
    burn_in: Number | None = None,
    paths: int = 0,
    fields: bool | None = None,
    frame_every: Number | None = None,
    **options: Unpack[Options],
) -> Simulation:
    """The means of `observables` over `samples` paths, recorded `every` so often until `end`.

    Several `initial` states share each Wiener path. With `burn_in`, time averages start there.
    The first `paths` samples are saved for ParaView, and so are the mean and variance if `fields`
    is true, as it is by default when paths are saved.
    """
    setup = _Setup(problem, initial, Clock.read(step, end), samples, seed, observables)
    setup.keep(every, burn_in, paths, fields, frame_every)
    return setup.run(Simulation, options)


def ergodicity(
    problem: Problem,
    initial: Cases,
    *,
    step: Number,
    end: Number,
    samples: int,
    seed: int = 0,
    observables: Mapping[str, Formula] | None = None,
    every: Number | None = None,
    burn_in: Number | None = None,
    paths: int = 0,
    fields: bool | None = None,
    frame_every: Number | None = None,
    **options: Unpack[Options],
) -> Ergodicity:
    """`simulate`, and how fast paths approach that from the first state with the same equation.

    Time averages start half-way unless `burn_in` says otherwise.
    """
    clock = Clock.read(step, end)
    setup = _Setup(problem, initial, clock, samples, seed, observables)
    if not mixing.pairs(setup.plan):
        raise InputError("initial", "the ergodicity study needs two states under one equation")
    setup.keep(every, clock.end / 2 if burn_in is None else burn_in, paths, fields, frame_every)
    return setup.run(Ergodicity, options)


class _Setup:
    def __init__(
        self,
        problem: Problem,
        initial: Cases,
        clock: Clock,
        samples: int,
        seed: int,
        observables: Mapping[str, Formula] | None,
    ) -> None:
        self.problem, self.clock, levels = problem, clock, read_cases(problem, initial)
        self.samples, self.observables = (
            read_samples(samples),
            Observables(observables, problem.domain.dim),
        )
        self.plan = Plan(levels, clock.step, clock.steps, read_seed(seed))

    def keep(
        self,
        every: Number | None,
        burn_in: Number | None,
        paths: int,
        fields: bool | None,
        frame_every: Number | None,
    ) -> None:
        clock = self.clock
        self.stride = clock.stride("output.every", every)
        self.burn_in = None if burn_in is None else clock.burn_in(burn_in)
        self.paths = inputs.integer("output.paths", paths, 0)
        self.fields = self.paths > 0 if fields is None else inputs.boolean("output.fields", fields)
        self.frame_stride = self.stride
        if frame_every is not None:
            self.frame_stride = clock.stride("output.frame_every", frame_every)

    def _describe(self) -> dict[str, Any]:
        clock = self.clock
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
        )

    def _kept(self) -> dict[str, float]:
        """Bytes, with the copies made to merge, store and tabulate."""
        steps, states = self.clock.steps, len(self.plan.levels)
        row = states * (len(self.observables.formulas) + 1)
        frames = self.fields * (steps / self.frame_stride + 1)
        return {
            "output.every": (600.0 + 300 * row) * steps / self.stride,
            "monte_carlo.samples": 150.0 * row * self.samples,
            "output.fields": 80.0 * frames * states * self.problem.domain.num_nodes,
        }

    def _frames(self) -> dict[str, float]:
        """The bytes of the files for ParaView."""
        domain, states = self.problem.domain, len(self.plan.levels)
        frames = math.ceil(self.clock.steps / self.frame_stride) + 1
        return {
            "output.paths": frames * min(self.paths, self.samples) * frame_bytes(domain, states),
            "output.fields": frames * self.fields * frame_bytes(domain, 2 * states),
        }

    def run[R: Simulation](self, kind: type[R], options: Options) -> R:
        clock, coupled = self.clock, kind is Ergodicity
        study = "ergodicity" if coupled else "simulation"
        job = Job(study, self._describe(), options, self.observables)
        if (self.paths or self.fields) and job.folder is None:
            raise InputError("output", "paths and fields are written to files: name a folder")

        def observers(ensemble: Ensemble) -> list[Observer]:
            ticks = clock.ticks(self.stride)
            self.times = np.array(list(map(clock.time, ticks)))
            # A job of version 1 has averaged from a record on, and must finish that way.
            self.looks = looks_from(clock, ticks, self.burn_in or 0, job.version > 1)
            chosen: list[Observer] = [ObservableProbe(ensemble, self.observables, self.looks)]
            if coupled:
                chosen.append(DistanceProbe(ensemble, ticks, mixing.pairs(self.plan)))
                self.bounds = mixing.bounds(ensemble)
            if job.folder and (self.paths or self.fields):
                frames = {tick: clock.time(tick) for tick in clock.ticks(self.frame_stride)}
                folder = job.folder / "paraview"
                chosen.append(FieldWriter(ensemble, folder, frames, self.paths, self.fields))
            return chosen

        with job:
            if isinstance(job.finished, kind):
                return job.finished
            sampler = job.sampler(self.plan, self.samples, observers, self._kept(), self._frames())
            tallies = job.run(sampler, self.samples)
            tables, summary = self._tables(tallies, job), None
            if coupled:
                tables["distance"], summary = mixing.decay(
                    self.plan, self.times, tallies, self.bounds
                )
            return job.finish(kind, tables, summary)

    def _tables(self, tallies: dict[str, Any], job: Job) -> dict[str, Table]:
        moments = tallies["observables"]
        axes = {
            "initial": [level.state.name for level in self.plan.levels],
            "observable": list(self.observables.formulas),
        }
        final, averages = np.moveaxis(tallies["samples"].arrays()["values"], 1, 0)
        is_random = np.array([[level.problem.is_random] for level in self.plan.levels])
        stderr = np.where(is_random, moments.stderr(), 0)
        for name, means in zip(axes["observable"], moments.mean.T, strict=True):
            if not np.isfinite(means).all():
                job.notes.warn(f"observables.{name} is not finite in some samples, nor is its mean")
        own = {"value": final} | ({} if self.burn_in is None else {"time_average": averages})
        tables = {
            "observables": from_grid({"time": self.times} | axes, mean=moments.mean, stderr=stderr),
            "final": from_grid({"sample": np.arange(self.samples)} | axes, **own),
        }
        if self.burn_in is not None:
            tables["averages"] = from_rows(self._averages(moments.mean, averages, job.notes))
        return tables

    def _averages(self, means: np.ndarray, own: np.ndarray, notes: Notes) -> Iterator[dict]:
        """From the `means` by record and each sample's `own` averages, both by state and name."""
        start = self.clock.time(self.looks.ticks[np.flatnonzero(self.looks.weights)[0]])
        late = self.times >= start
        for i, level in enumerate(self.plan.levels):
            # Without noise there is no sampling error that could be misjudged.
            warn = notes.warn if level.problem.is_random else lambda _: None
            for j, name in enumerate(self.observables.formulas):
                label = {"initial": level.state.name, "observable": name}
                (row,) = time_averages([label], means[late, i, j, None], own[:, i, j, None], warn)
                error = trapezoid_error(self.times, means[:, i, j], start) if self.stride > 1 else 0
                sampling = row["stderr"] if level.problem.is_random else 0
                if error > 3 * sampling and error > 0.02 * np.abs(means[late, i, j]).mean():
                    notes.warn(
                        f"observables.{name} changes too much between records for its time "
                        "average to be right; make output.every smaller"
                    )
                yield row | {"start": start, "end": self.clock.end}
