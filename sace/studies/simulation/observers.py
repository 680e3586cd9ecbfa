"""Set up the sampler of a simulation, with all that watches it."""

from collections.abc import Callable

from sace.jobs.job import Job
from sace.runtime.errors import InputError
from sace.runtime.text import show_bytes
from sace.sampling.ensemble import Ensemble
from sace.sampling.last_states import LastStates
from sace.sampling.observer import Observer
from sace.sampling.sampler import Sampler
from sace.studies.common.observables import first_tick
from sace.studies.simulation import history, needs
from sace.studies.simulation.arrays.contents import contents, node_numbers
from sace.studies.simulation.arrays.writer import ArrayWriter
from sace.studies.simulation.fields import FieldWriter
from sace.studies.simulation.setup import Setup
from sace.studies.simulation.structure import request
from sace.studies.simulation.structure.probe import StructureAverage, StructureProbe

_SMALL = 64e6  # bytes, which add about 0.2 s to a checkpoint


def start_sampler(
    setup: Setup, job: Job, more: Callable[[Ensemble], list[Observer]] = lambda _: []
) -> Sampler:
    """With `more` observers than a plain simulation has."""
    if job.folder is None:
        if setup.paths or setup.fields:
            raise InputError(
                "output", "paths and fields are written to files, so name an output folder"
            )
        if setup.arrays or setup.keep_states is True:
            raise InputError(
                "output", "arrays and states are written to files, so name an output folder"
            )
    size = needs.bytes_for_later(setup)
    is_wanted = size <= _SMALL if setup.keep_states == "auto" else bool(setup.keep_states)
    keeps_states = is_wanted and job.folder is not None

    def observers(ensemble: Ensemble) -> list[Observer]:
        return [*_observers(setup, job, ensemble, keeps_states), *more(ensemble)]

    memory = needs.in_memory(setup, job, keeps_states)
    disk = needs.on_disk(setup, job, keeps_states)
    sampler = job.sampler(setup.plan, setup.samples, observers, memory, disk)
    if job.folder and setup.keep_states == "auto" and not keeps_states:
        job.notes.note(
            f"the final states of the samples are not kept, because they take {show_bytes(size)}, "
            "so a run to a later end time would start again from time 0; set output.keep_states = "
            "true to keep them"
        )
    return sampler


def _observers(setup: Setup, job: Job, ensemble: Ensemble, keeps_states: bool) -> list[Observer]:
    clock, looks, kept_looks = setup.clock, setup.looks(job), 0
    if keeps_states:
        if not setup.averages_every_step(job):
            looks = history.with_spare_looks(looks, clock, setup.stride, setup.burn_in)
        kept_looks = history.looks_to_keep(clock, setup.stride, setup.burn_in)
    averages = setup.burn_in is not None
    probe = history.HistoryProbe(ensemble, setup.observables, looks, averages, kept_looks)
    chosen: list[Observer] = [probe]
    if job.folder and (setup.paths or setup.fields):
        first = job.carried_on_from
        unit = round(first["frame_every"] / clock.step) if first else setup.frame_stride
        folder = job.place("paraview")
        chosen.append(
            FieldWriter(ensemble, folder, setup.frames(), setup.paths, setup.fields, unit)
        )
    if setup.structure:
        ticks = clock.ticks(request.stride(setup.structure, clock))
        chosen.append(probe_of_structure := StructureProbe(ensemble, setup.structure, ticks))
        if setup.averages_every_step(job):
            first_step = first_tick(clock, setup.burn_in or 0)
            chosen.append(StructureAverage(probe_of_structure, first_step, clock.steps))
    if asked := setup.arrays:
        domain = setup.problem.domain
        held = contents(asked, domain, job.problem, setup.frames(), job.noise_seeds)
        chosen.append(ArrayWriter(job, ensemble, held, node_numbers(asked, domain), probe.gauges))
    if keeps_states:
        chosen.append(LastStates(ensemble))
    return chosen
