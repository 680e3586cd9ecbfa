"""Take some paths again from their noise, to trace the observable and to write their frames."""

import bisect
import math
from typing import NamedTuple

import numpy as np

from sace.jobs.job import Job
from sace.output.paraview import Geometry, SeriesWriter
from sace.sampling.walks.crew import Crew
from sace.sampling.walks.table import Walks, rows_of
from sace.studies.thresholds.setup import MOST_FRAMES, USUAL_FRAMES, Setup


class Leg(NamedTuple):
    """From `tick` on, a path has the noise of this `stream` and `sample`."""

    tick: int
    stream: int
    sample: int


class Route(NamedTuple):
    """A path from the start of its first leg's sample, to the tick `end`."""

    legs: list[Leg]
    end: int

    def leg_at(self, tick: int) -> Leg:
        return self.legs[bisect.bisect_right([leg.tick for leg in self.legs], tick) - 1]


type Trace = dict[int, float]
"""The observable at the tick of each frame."""


def replay(setup: Setup, job: Job, crew: Crew, level: int, routes: list[Route]) -> list[Trace]:
    """The first `setup.paths` of the routes are saved for ParaView."""
    walker, team = crew.walker, crew.team
    frames = [_frames(setup, job, route.end) for route in routes]
    stops = [
        sorted({*own, *(leg.tick for leg in route.legs)})
        for own, route in zip(frames, routes, strict=True)
    ]
    traces: list[Trace] = [{} for _ in routes]
    with team.together():
        firsts = [route.legs[0].sample for route in routes]
        states = [walker.start(level, sample) for sample in firsts]
        values = walker.values_at_starts(level, firsts)
        writers = _writers(setup, job, crew, level, frames) if team.index == 0 else []

    name, turns = setup.plan.levels[level].state.name, max(map(len, stops))
    with job.progress("paths") as report:
        for turn in range(turns):
            ticks = [own[min(turn, len(own) - 1)] for own in stops]
            with team.together():
                for i, (tick, trace) in enumerate(zip(ticks, traces, strict=True)):
                    if tick in frames[i] and tick not in trace:
                        if i < len(writers):
                            writers[i].write(len(trace), {name: walker.blocks.to_rows(states[i])})
                        trace[tick] = values[i]
            legs = [route.leg_at(tick) for route, tick in zip(routes, ticks, strict=True)]
            _, streams, samples = np.transpose(legs)
            last = [own[min(turn + 1, len(own) - 1)] for own in stops]
            rows = rows_of(stream=streams, sample=samples, tick=ticks, last=last, value=values)
            walks = Walks(level, rows, -math.inf, math.inf, states.__getitem__, keeps_states=True)
            crew.run(walks, None, lambda _: None)
            values = rows["value"]
            states = [walks.states.get(i, state) for i, state in enumerate(states)]
            report((turn + 1) / turns)
    return traces


def _frames(setup: Setup, job: Job, end: int) -> list[int]:
    stride = setup.frame_stride or math.ceil(end / (USUAL_FRAMES - 1))
    if (factor := math.ceil(end / stride / (MOST_FRAMES - 1))) > 1:
        job.notes.note(f"long paths have fewer frames than asked for: {MOST_FRAMES} at most")
        stride *= factor
    return [*range(0, end, stride), end]


def _writers(
    setup: Setup, job: Job, crew: Crew, level: int, frames: list[list[int]]
) -> list[SeriesWriter]:
    if job.folder is None or not setup.paths:
        return []
    geometry, folder = Geometry(crew.ensemble.finest), job.folder / "paraview"
    return [
        SeriesWriter(folder, f"sample_{number}", list(map(setup.clock.time, ticks)), geometry)
        for number, ticks in enumerate(frames[: setup.paths], level * setup.paths)
    ]
