"""Take some paths again from their noise, to trace the observable and to write their frames."""

import bisect
import math
from typing import NamedTuple

import numpy as np

from sace.jobs.job import Job
from sace.output.field_names import variable_names
from sace.output.paraview import Geometry, SeriesWriter
from sace.sampling.walks.sampler import WalkSampler
from sace.sampling.walks.table import Walks, rows_of
from sace.studies.thresholds.setup import MOST_FRAMES, USUAL_FRAMES, ThresholdSetup


class Leg(NamedTuple):
    """From `tick` on, a path has the noise of this `stream` and `sample`."""

    tick: int
    stream: int
    sample: int


class Route(NamedTuple):
    """A path from the initial condition of its first leg's sample, to the tick `end`."""

    legs: list[Leg]
    end: int

    def leg_at(self, tick: int) -> Leg:
        return self.legs[bisect.bisect_right([leg.tick for leg in self.legs], tick) - 1]


type Trace = dict[int, float]
"""The observable at the tick of each frame."""


def replay(
    setup: ThresholdSetup, job: Job, sampler: WalkSampler, level: int, routes: list[Route]
) -> list[Trace]:
    """Trace the observable along the `routes`, and save the first `setup.paths` for ParaView.

    In each turn all go to their next stop, which is a frame or the start of a leg.
    """
    walker, groups, name = sampler.walker, sampler.groups, f"{level}/replay-of-{len(routes)}"
    frames = [_frames(setup, job, route.end) for route in routes]
    stops = [
        sorted({*own, *(leg.tick for leg in route.legs)})
        for own, route in zip(frames, routes, strict=True)
    ]
    with groups.together():
        if name not in sampler.records:
            firsts = [route.legs[0].sample for route in routes]
            sampler.records[name] = {
                "turn": np.array(0),
                "states": np.array([walker.start(level, sample) for sample in firsts]),
                "values": walker.values_at_starts(level, firsts),
                "traces": np.zeros((len(routes), max(map(len, frames)))),
            }
        writers = _writers(setup, job, sampler, level, frames) if groups.index == 0 else []

    record, turns = sampler.records[name], max(map(len, stops))
    states, fields = record["states"], sampler.ensemble.finest.fields
    names = variable_names(job.problem, setup.plan.levels[level].state.name)
    with job.progress("paths") as report:
        for turn in range(int(record["turn"]), turns):
            with groups.together():
                for i, own in enumerate(stops):
                    if turn < len(own) and own[turn] in frames[i]:
                        frame = frames[i].index(own[turn])
                        record["traces"][i, frame] = record["values"][i]
                        if i < len(writers):
                            by_field = fields.split(walker.blocks.to_rows(states[i])).values()
                            writers[i].write(frame, dict(zip(names, by_field, strict=True)))
            ticks, last = ([own[min(at, len(own) - 1)] for own in stops] for at in (turn, turn + 1))
            _, streams, samples = np.transpose(list(map(Route.leg_at, routes, ticks)))
            values = record["values"]
            rows = rows_of(stream=streams, sample=samples, tick=ticks, last=last, value=values)
            walks = Walks(level, rows, -math.inf, math.inf, states.__getitem__, keeps_states=True)
            sampler.run(walks, f"{name}/{turn}", lambda _: None)
            for i, state in walks.states.items():
                states[i] = state
            record["turn"], record["values"] = np.array(turn + 1), rows["value"].copy()
            report((turn + 1) / turns)
    traces = zip(frames, record["traces"].tolist(), strict=True)
    return [dict(zip(own, values, strict=False)) for own, values in traces]


def _frames(setup: ThresholdSetup, job: Job, end: int) -> list[int]:
    stride = setup.frame_stride or math.ceil(end / (USUAL_FRAMES - 1))
    if (factor := math.ceil(end / stride / (MOST_FRAMES - 1))) > 1:
        job.notes.note(f"long paths have fewer frames than asked for: {MOST_FRAMES} at most")
        stride *= factor
    return [*range(0, end, stride), end]


def _writers(
    setup: ThresholdSetup, job: Job, sampler: WalkSampler, level: int, frames: list[list[int]]
) -> list[SeriesWriter]:
    if job.folder is None or not setup.paths:
        return []
    geometry, folder = Geometry(sampler.ensemble.finest), job.folder / "paraview"
    return [
        SeriesWriter(folder, f"sample_{number}", list(map(setup.clock.time, ticks)), geometry)
        for number, ticks in enumerate(frames[: setup.paths], level * setup.paths)
    ]
