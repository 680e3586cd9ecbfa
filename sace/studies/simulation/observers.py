"""Set up the sampler of a simulation: its observers, and their memory and disk space."""

import math
from collections.abc import Callable

from sace.jobs.disk import allocated_bytes, frame_bytes
from sace.jobs.job import Job
from sace.runtime.errors import InputError
from sace.runtime.parallel import on_root
from sace.runtime.text import show_bytes
from sace.sampling.ensemble import Ensemble
from sace.sampling.last_states import LastStates
from sace.sampling.observer import Observer
from sace.sampling.sampler import Sampler
from sace.studies.common.observables import first_tick
from sace.studies.simulation import history
from sace.studies.simulation.arrays.contents import contents, file_bytes, node_numbers
from sace.studies.simulation.arrays.writer import BUFFER, ArrayWriter, stored_files
from sace.studies.simulation.fields import FieldWriter
from sace.studies.simulation.setup import Setup
from sace.studies.simulation.structure import request
from sace.studies.simulation.structure.probe import StructureAverage, StructureProbe

_SMALL = 64e6  # bytes, which add about 0.2 s to a checkpoint


def start_sampler(
    setup: Setup, job: Job, more: Callable[[Ensemble], list[Observer]] = lambda _: []
) -> Sampler:
    """Set up the sampler of a simulation, with any `more` observers than a plain one has."""
    if job.folder is None and (setup.paths or setup.fields):
        reason = "paths and fields are written to files, so name an output folder"
        raise InputError("output", reason)
    if job.folder is None and (setup.arrays or setup.keep_states is True):
        reason = "arrays and states are written to files, so name an output folder"
        raise InputError("output", reason)
    size = bytes_for_later(setup)
    is_wanted = size <= _SMALL if setup.keep_states == "auto" else bool(setup.keep_states)
    keeps_states = is_wanted and job.folder is not None

    def observers(ensemble: Ensemble) -> list[Observer]:
        return [*_observers(setup, job, ensemble, keeps_states), *more(ensemble)]

    memory = in_memory(setup, job, keeps_states)
    disk = on_disk(setup, job, keeps_states)
    sampler = job.sampler(setup.plan, setup.samples, observers, memory, disk)
    if job.folder and setup.keep_states == "auto" and not keeps_states:
        job.notes.note(
            f"the final states of the samples are not kept, because they take {show_bytes(size)}, "
            "so a run to a later end time would start again from time 0; set output.keep_states = "
            "true to keep them"
        )
    return sampler


def _observers(setup: Setup, job: Job, ensemble: Ensemble, keeps_states: bool) -> list[Observer]:
    clock, measured, kept = setup.clock, setup.measurements(job), 0
    if keeps_states:
        if not setup.averages_every_step(job):
            measured = history.with_spare_measurements(measured, clock, setup.stride, setup.burn_in)
        kept = history.measurements_to_keep(clock, setup.stride, setup.burn_in)
    averages = setup.burn_in is not None
    probe = history.HistoryProbe(ensemble, setup.observables, measured, averages, kept)
    chosen: list[Observer] = [probe]
    if job.folder and (setup.paths or setup.fields):
        first = job.carried_on_from
        unit = round(first["frame_every"] / clock.step) if first else setup.frame_stride
        folder, frames = job.place("paraview"), setup.frames()
        chosen.append(
            FieldWriter(ensemble, job.problem, folder, frames, setup.paths, setup.fields, unit)
        )
    if setup.structure:
        ticks = clock.ticks(request.stride(setup.structure, clock))
        chosen.append(probe_of_structure := StructureProbe(ensemble, setup.structure, ticks))
        if setup.averages_every_step(job):
            first_step = first_tick(clock, setup.burn_in or 0)
            chosen.append(StructureAverage(probe_of_structure, first_step, clock.steps))
    if asked := setup.arrays:
        domain = setup.problem.nodal_domain
        held = contents(asked, setup.problem, job.problem, setup.frames(), job.noise_seeds)
        chosen.append(ArrayWriter(job, ensemble, held, node_numbers(asked, domain), probe.meter))
    if keeps_states:
        chosen.append(LastStates(ensemble))
    return chosen


def bytes_for_later(setup: Setup) -> float:
    """Return the bytes that a checkpoint adds, so that the run can go on to a later end time."""
    kept = history.measurements_to_keep(setup.clock, setup.stride, setup.burn_in)
    numbers = setup.problem.values_in_a_state + kept * len(setup.observables.formulas)
    return 8.0 * setup.samples * len(setup.plan.levels) * numbers


def in_memory(setup: Setup, job: Job, keeps_states: bool) -> dict[str, float]:
    """Estimate the bytes in memory by key, with the copies made to merge, store and tabulate."""
    steps, states = setup.clock.steps, len(setup.plan.levels)
    nodes, row = setup.problem.values_in_a_state, states * (len(setup.observables.formulas) + 1)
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
        needs["output.arrays"] = BUFFER + 32.0 * nodes + 150.0 * _frames(setup)
    return needs


def _of_structure(setup: Setup) -> dict[str, float]:
    if not (asked := setup.structure):
        return {}
    domain, numbers, transforms = setup.problem.nodal_domain, asked.bins + 2.0, 0.0
    if asked.spectrum:
        numbers += 1.5 * domain.size.max() / domain.spacing.min()
        transforms = 130.0 * domain.num_nodes
    records = setup.clock.steps / request.stride(asked, setup.clock) + 2
    sums = 1200 * records * numbers * len(setup.plan.levels)
    return {"structure.every": sums, "structure.spectrum": transforms}


def _frames(setup: Setup) -> int:
    return math.ceil(setup.clock.steps / setup.frame_stride) + 1


def on_disk(setup: Setup, job: Job, keeps_states: bool) -> dict[str, float]:
    """Estimate the bytes on the disk by key, beyond those that follow from `in_memory`."""
    domain, count = setup.problem.nodal_domain, _frames(setup)
    variables = len(setup.plan.levels) * len(setup.problem.boundaries)
    needs = {
        "output.paths": count * min(setup.paths, setup.samples) * frame_bytes(domain, variables),
        "output.fields": count * frame_bytes(domain, 2 * variables) if setup.fields else 0,
    }
    if keeps_states:  # in three checkpoints, of which the memory's share accounts for 1.8
        needs["output.keep_states"] = 1.2 * bytes_for_later(setup)
    if setup.arrays:
        own = file_bytes(setup.arrays, setup.problem, setup.describe(), count)
        needs["output.arrays"] = own + on_root(job.world, lambda: _outgrown(setup, job))
    return needs


def _outgrown(setup: Setup, job: Job) -> float:
    """Return the bytes of files of fewer samples or an earlier end, which stay until the last."""
    if not (job.folder and job.options.resume):
        return 0
    ticks = setup.clock.ticks(setup.frame_stride)
    smaller = (f for f in stored_files(job.folder) if not f.has_shape(setup.samples, ticks))
    return sum(allocated_bytes(file.path) for file in smaller)
