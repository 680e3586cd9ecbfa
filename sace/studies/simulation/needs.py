"""The memory and the disk space that a simulation's records take, by the key that drives them."""

import math

from sace.jobs.disk import allocated_bytes, frame_bytes
from sace.jobs.job import Job
from sace.runtime.parallel import on_root
from sace.studies.simulation import history
from sace.studies.simulation.arrays import contents, frames
from sace.studies.simulation.arrays.writer import stored_files
from sace.studies.simulation.setup import Setup
from sace.studies.simulation.structure import request


def bytes_for_later(setup: Setup) -> float:
    """What a checkpoint must hold besides, if the run is to be carried on to a later end."""
    looks = history.looks_to_keep(setup.clock, setup.stride, setup.burn_in)
    numbers = setup.problem.domain.num_nodes + looks * len(setup.observables.formulas)
    return 8.0 * setup.samples * len(setup.plan.levels) * numbers


def in_memory(setup: Setup, job: Job, keeps_states: bool) -> dict[str, float]:
    """With the copies that are made to merge, store and tabulate the records."""
    steps, states = setup.clock.steps, len(setup.plan.levels)
    nodes, row = setup.problem.domain.num_nodes, states * (len(setup.observables.formulas) + 1)
    needs = _of_structure(setup) | {
        "output.every": (600.0 + 300 * row) * steps / setup.stride,
        "monte_carlo.samples": 150.0 * row * setup.samples,
        "output.fields": 80.0 * (steps / setup.frame_stride + 1) * states * nodes * setup.fields,
    }
    if setup.averages_every_step(job):
        needs["time.burn_in"] = 80.0 * (setup.clock.end - (setup.burn_in or 0)) / setup.clock.step
    if keeps_states:
        needs["output.keep_states"] = 3 * bytes_for_later(setup)
    if setup.arrays:
        needs["output.arrays"] = frames.BUFFER + 32.0 * nodes + 150.0 * _frames(setup)
    return needs


def _of_structure(setup: Setup) -> dict[str, float]:
    if not (asked := setup.structure):
        return {}
    domain, numbers, transforms = setup.problem.domain, asked.bins + 2.0, 0.0
    if asked.spectrum:
        numbers += 1.5 * domain.size.max() / domain.spacing.min()
        transforms = 130.0 * domain.num_nodes
    records = setup.clock.steps / request.stride(asked, setup.clock) + 2
    sums = 1200 * records * numbers * len(setup.plan.levels)
    return {"structure.every": sums, "structure.spectrum": transforms}


def _frames(setup: Setup) -> int:
    return math.ceil(setup.clock.steps / setup.frame_stride) + 1


def on_disk(setup: Setup, job: Job, keeps_states: bool) -> dict[str, float]:
    """Beyond what follows from `in_memory`."""
    domain, states, count = setup.problem.domain, len(setup.plan.levels), _frames(setup)
    needs = {
        "output.paths": count * min(setup.paths, setup.samples) * frame_bytes(domain, states),
        "output.fields": count * frame_bytes(domain, 2 * states) if setup.fields else 0,
    }
    if keeps_states:  # in three checkpoints, of which the memory's share accounts for 1.8
        needs["output.keep_states"] = 1.2 * bytes_for_later(setup)
    if setup.arrays:
        own = contents.file_bytes(setup.arrays, domain, setup.describe(), count)
        needs["output.arrays"] = own + on_root(job.world, lambda: _outgrown(setup, job))
    return needs


def _outgrown(setup: Setup, job: Job) -> float:
    """The bytes of the arrays of fewer samples or an earlier end, which stay until the last."""
    if not (job.folder and job.options.resume):
        return 0
    ticks = setup.clock.ticks(setup.frame_stride)
    smaller = (f for f in stored_files(job.folder) if not f.has_shape(setup.samples, ticks))
    return sum(allocated_bytes(file.path) for file in smaller)
