"""One run of a study, which gets MPI, progress, checkpoints, warnings and run.json from here."""

import contextlib
import dataclasses
import functools
import gc
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any, NamedTuple, Protocol

from mpi4py import MPI

import threadpoolctl

from sace.advice.review import review, review_data
from sace.advice.runaway import StabilityGuard
from sace.advice.systems import StabilityProbe
from sace.advice.tail import TailProbe
from sace.advice.taming_probe import TamingProbe, finest_levels, taming_probe
from sace.jobs import parts
from sace.jobs.disk import check_disk, disk_needs
from sace.jobs.earlier_noise import earlier_seeds, with_earlier_modes, with_fresh_seed
from sace.jobs.options import CheckedOptions, Rehearsed
from sace.jobs.parts import PreparedPlan, versions
from sace.jobs.result import Result
from sace.jobs.workspace import Workspace
from sace.model.observables import Observables
from sace.noise.increment import Increment
from sace.output import folder as store
from sace.output import records
from sace.output.ownership import STAGING, discard_staged, owned, replace_by_staged
from sace.output.progress import Progress, say
from sace.output.tables import Table
from sace.runtime.files import Place
from sace.runtime.notes import Notes
from sace.runtime.parallel import on_root
from sace.runtime.resources import free_memory
from sace.runtime.threads import find_cores
from sace.sampling.checkpoint import Checkpoint, SavedProgress
from sace.sampling.control import Control
from sace.sampling.driver import Cost
from sace.sampling.ensemble import Ensemble
from sace.sampling.groups import Groups
from sace.sampling.layout import Layout, choose_layout
from sace.sampling.observer import Observer
from sace.sampling.plan import Plan
from sace.sampling.sampler import Sampler
from sace.sampling.walks import store as walk_store
from sace.sampling.walks.sampler import WalkSampler
from sace.sampling.walks.walker import Walker

_LARGE = 10_000  # nodes

type _Bytes = dict[str, float]
"""Estimated bytes, by the key of the problem file that drives them."""
type _Observers = Callable[[Ensemble], list[Observer]]
type _Prepare[T] = Callable[[Ensemble, Groups, Layout], T]


class _Closable(Protocol):
    def close(self) -> None: ...


class _Built(NamedTuple):
    ensemble: Ensemble
    groups: Groups
    layout: Layout


class Job:
    """A study asks for `finished`, or else sets up a sampler and runs it, and calls `finish`."""

    def __init__(
        self,
        identity: dict[str, Any],
        options: CheckedOptions,
        observables: Observables | None,
        world: MPI.Intracomm,
        control: Control,
        workspace: Workspace | None,
        resources: contextlib.ExitStack,
    ) -> None:
        self._identity, self._observables = identity, observables
        self.options, self.world = options, world
        self.control, self._workspace, self._resources = control, workspace, resources
        self._speaks = world.rank == 0 and not options.quiet
        self.notes = Notes(self.say, options.verbose)
        self.noise_seeds: list[int] = []
        """The seeds of the job's noise, and of the runs that produced its initial conditions."""
        self.data_errors = {"step": 0.0, "mesh": 0.0}
        """The share by which the time step and the mesh misread data that they do not resolve."""
        self._is_staged = False
        self._parts: list[PreparedPlan] = []
        self._finest_tallies: dict[str, Any] = {}
        self._side_costs: list[Cost] = []
        self._setup_seconds = self.setup_cpu_seconds = 0.0

    @property
    def folder(self) -> Path | None:
        return self.options.folder

    def place(self, name: str) -> Place:
        """Return the current location of a file or folder that the job writes as it goes."""
        folder = self.folder
        assert folder
        return lambda: folder / STAGING / name if self._is_staged else folder / name

    @property
    def problem(self) -> dict[str, Any]:
        """The description of the problem, as run.json will hold it."""
        return self._identity["problem"]

    @property
    def carried_on_from(self) -> dict[str, float] | None:
        """The `end` and the `frame_every` of the folder's first run, if its end has been moved."""
        return self._workspace.carried_on_from if self._workspace else None

    @property
    def version(self) -> int:
        """The version of job.json. A resumed job finishes under the rules that it began with."""
        return self._workspace.version if self._workspace else records.JOB_VERSION

    @property
    def is_set_up(self) -> bool:
        return bool(self._parts)

    @property
    def layout(self) -> Layout:
        """The layout of the last plan that was set up."""
        return self._parts[-1].layout

    @property
    def finest_increment(self) -> Increment | None:
        """The noise increment on the finest mesh of the last plan that was set up."""
        return self._parts[-1].sampler.ensemble.finest_increment

    def foreign_files(self, tables: list[str]) -> list[str]:
        """Return the files that these `tables` would replace, and that sace did not write."""
        workspace = self._workspace
        return on_root(self.world, lambda: workspace.foreign_files(tables)) if workspace else []

    def closes[T: _Closable](self, resource: T) -> T:
        """Return `resource`, which is closed when the job ends."""
        self._resources.callback(resource.close)
        return resource

    def say(self, message: str) -> None:
        """Show `message` once, and keep it nowhere."""
        if self._speaks:
            say(message)

    def finished[R: Result](
        self, kind: type[R], unless: Callable[[dict[str, Any]], bool] = lambda _: False
    ) -> R | None:
        """Return the stored result of a finished job, `unless` its run.json calls for more."""
        if self._workspace is None or not self._workspace.is_finished:
            return None
        folder = self._workspace.folder
        run, tables = on_root(self.world, lambda: store.load(folder))
        if unless(run):
            return None
        self._end_rehearsal(is_finished=True, disk={})
        result = kind(tables, run, folder, self.world.rank == 0)
        self.say(f"the run in {folder} is finished already")
        for message in result.warnings:
            self.notes.warn(message)
        return result

    def sampler(
        self,
        plan: Plan,
        samples: int,
        observers: _Observers,
        kept: _Bytes,
        frames: _Bytes | None = None,
        checkpoint_name: str = "checkpoint",
    ) -> Sampler:
        """Set up a sampler for `plan`, if that fits into the memory and on the disk.

        `kept` estimates the bytes of the observers' statistics, and `frames` those of their files.
        """

        def prepare(ensemble: Ensemble, *_: object) -> tuple[list[Observer], TamingProbe | None]:
            watching, taming = observers(ensemble), taming_probe(ensemble)
            finest = [i for i in finest_levels(plan) if ensemble.spaces[i] is ensemble.finest]
            if plan.levels[0].problem.system:
                watching = [*watching, StabilityProbe(ensemble, finest, self.notes)]
            # A multilevel estimate has coarse grids on purpose.
            if plan.problem_on(plan.domains[-1]).is_spectral and not plan.multilevel:
                watching = [*watching, TailProbe(ensemble, finest, self.notes)]
            return ([*watching, taming] if taming else watching), taming

        with self._setting_up(plan, samples, kept, frames or {}, prepare) as (built, prepared):
            watching, taming = prepared
            sampler = self.closes(self._restored(built, watching, checkpoint_name))
            self._parts.append(PreparedPlan(sampler, built.layout, taming))
        return sampler

    def walk_sampler(
        self, plan: Plan, samples: int, walker: _Prepare[Walker], kept: _Bytes, frames: _Bytes
    ) -> WalkSampler:
        """Set up a sampler of paths that end at a threshold. `walker` may refuse the input."""
        with self._setting_up(plan, samples, kept, frames, walker) as (built, own):
            sampler = self._restored_walks(self.closes(own), built.groups, "checkpoint")
            self._parts.append(PreparedPlan(sampler, built.layout, None))
        return sampler

    @contextlib.contextmanager
    def _setting_up[T](
        self, plan: Plan, samples: int, kept: _Bytes, frames: _Bytes, prepare: _Prepare[T]
    ) -> Iterator[tuple[_Built, T]]:
        """Build and review a plan, and `prepare` it before any earlier result is replaced."""
        start, is_first = self.control.elapsed, not self._parts
        cpu_before = self.control.cpu_seconds
        if is_first and plan.domains[-1].num_nodes > _LARGE:
            gc.collect()  # earlier jobs' arrays hang in cycles, and Python does not see their size
        found = Notes()
        plan = self._with_own_noise(plan, found)
        if is_first:
            own = [plan.seed] if any(level.problem.is_random for level in plan.levels) else []
            self.noise_seeds = sorted({*earlier_seeds(plan), *own})
        layout = self._layout(plan, samples, kept, frames, self.options)
        ensemble, groups, _ = built = self._built(plan, layout, found, self._resources)
        with groups.together():
            prepared = prepare(*built)
            if is_first:
                review(ensemble, self._observables, found)
                if not plan.multilevel:  # whose finest level is chosen later
                    self.data_errors = review_data(plan, found)
        if is_first:
            self.begin()  # only now is the input known to be good
            self.say(parts.mesh_line(ensemble))
            if self.options.verbose:
                self.say(parts.details(ensemble, layout, self.world.size))
            self.notes.take(found)

        spent = self.control.cpu_seconds - cpu_before
        self.setup_cpu_seconds += self.world.allreduce(spent, MPI.MAX)
        yield built, prepared
        self._setup_seconds += self.control.elapsed - start

    def begin(self) -> None:
        """Begin in the folder. Results that are to be overwritten stay until a checkpoint."""
        if (workspace := self._workspace) is None:
            return

        def replace_results() -> None:
            if self._is_staged:
                on_root(self.world, lambda: replace_by_staged(workspace.folder))
                self._is_staged = False

        self._is_staged = on_root(self.world, lambda: workspace.begin(self.options.overwrite))
        self.control.after_saving = replace_results
        if self.world.rank == 0:
            self._resources.callback(discard_staged, workspace.folder)

    @contextlib.contextmanager
    def side_sampler(
        self, plan: Plan, samples: int, observers: _Observers, kept: _Bytes, checkpoint_name: str
    ) -> Iterator[Sampler]:
        """Provide a temporary sampler, for a plan that only checks the last one."""
        with self._aside(plan, samples, kept) as built:
            with built.groups.together():
                watching = observers(built.ensemble)
            sampler = self._restored(built, watching, checkpoint_name)
            with contextlib.closing(sampler):
                yield sampler
                self._side_costs.append(sampler.cost())

    @contextlib.contextmanager
    def side_walk_sampler(
        self, plan: Plan, samples: int, walker: _Prepare[Walker], kept: _Bytes, checkpoint_name: str
    ) -> Iterator[WalkSampler]:
        """Provide a temporary sampler of paths that end at a threshold, for an error check."""
        with self._aside(plan, samples, kept) as built:
            with built.groups.together():
                own = walker(*built)
            with contextlib.closing(own):
                sampler = self._restored_walks(own, built.groups, checkpoint_name)
                yield sampler
                sampler.save()
                self._side_costs.append(sampler.cost())

    @contextlib.contextmanager
    def _aside(self, plan: Plan, samples: int, kept: _Bytes) -> Iterator[_Built]:
        """Build a plan that runs as the last one did, and is not reviewed."""
        alike = dataclasses.replace(
            self.options,
            assembler=self.layout.backend.name,
            ranks_per_sample=self.layout.ranks_per_sample,
        )
        plan = self._with_own_noise(plan, Notes())
        layout = self._layout(plan, samples, kept, {}, alike)
        with contextlib.ExitStack() as resources:
            yield self._built(plan, layout, Notes(), resources)

    def _with_own_noise(self, plan: Plan, notes: Notes) -> Plan:
        workspace = self._workspace
        if modes := workspace and workspace.earlier_modes:
            notes.note(f"the noise keeps the {modes} modes that this job began with")
            plan = with_earlier_modes(plan, modes)
        return with_fresh_seed(plan, bool(workspace and workspace.keeps_seed), notes)

    def _built(
        self, plan: Plan, layout: Layout, notes: Notes, resources: contextlib.ExitStack
    ) -> _Built:
        """Build the groups of ranks and the ensemble, which live as long as `resources`."""
        groups = Groups(self.world, layout.ranks_per_sample)
        resources.callback(groups.free)
        with groups.together():
            guard = functools.partial(StabilityGuard, limit=self.options.runaway_limit)
            ensemble = Ensemble(plan, groups.own, layout.backend, notes.note, guard)
            resources.callback(ensemble.close)
        return _Built(ensemble, groups, layout)

    def _restored(self, built: _Built, observers: list[Observer], name: str) -> Sampler:
        """Return a sampler that continues from the checkpoint `name`, if the job resumes."""
        ensemble, groups, layout = built
        checkpoint, saved = None, SavedProgress()
        if self.folder is not None:
            place, is_carried_on = self.place(f"{name}.npz"), bool(self.carried_on_from)
            checkpoint = Checkpoint(place, ensemble, observers, groups, is_carried_on)
            if self.options.resume:
                saved = checkpoint.restore(self.notes.note)
        for observer in observers:
            observer.begin(saved.reached)
        return Sampler(ensemble, observers, groups, layout.lanes, self.control, checkpoint, saved)

    def _restored_walks(self, walker: Walker, groups: Groups, name: str) -> WalkSampler:
        """Return a sampler of walks that continues from the checkpoint `name` on a resume."""
        place = self.place(f"{name}.npz") if self.folder else None
        saved, note = walk_store.SavedWalks(), self.notes.note
        if place and self.options.resume:
            saved = walk_store.restore(place(), groups, walker.nodes, walker.blocks, note)
        return WalkSampler(walker, groups, self.control, place, saved)

    def _layout(
        self, plan: Plan, samples: int, kept: _Bytes, frames: _Bytes, options: CheckedOptions
    ) -> Layout:
        world, point = self.world, options.point
        free = point.memory if point else free_memory(world)
        cores = point.cores if point else find_cores(world)
        assembler, split = options.assembler, options.ranks_per_sample
        layout = choose_layout(plan, samples, world.size, free, kept, assembler, split, cores)
        if layout.backend.threads > 1:  # or BLAS threads multiply with ours
            self._resources.enter_context(threadpoolctl.threadpool_limits(1))
        at_once = min(samples, layout.lanes_on(world.size))
        needs = {}
        if self.folder:
            needs = on_root(world, lambda: disk_needs(plan, layout, at_once, kept, frames))
        self.end_rehearsal(needs)
        return layout

    def end_rehearsal(self, disk: _Bytes) -> None:
        """End the job here if it only rehearses, and refuse it if its files would not fit."""
        self._end_rehearsal(is_finished=False, disk=disk)
        if folder := self.folder:
            on_root(self.world, lambda: check_disk(folder, disk, owned(folder)))

    def _end_rehearsal(self, is_finished: bool, disk: _Bytes) -> None:
        if self.options.point and self.options.point.is_rehearsal:
            raise Rehearsed(self._identity, is_finished, disk)

    def progress(self, label: str = "") -> AbstractContextManager[Callable[[float], None]]:
        """Open a progress bar, as a function to call with the share of the work that is done."""
        if self._speaks:
            label = label or self._identity["study"]
            return Progress(label, self.control.elapsed, self.options.verbose)
        point = self.options.point
        return contextlib.nullcontext(point.report if point else lambda _: None)

    def run(self, sampler: Sampler, samples: int, label: str = "") -> dict[str, Any]:
        """Run the first `samples` samples, and return their tallies by name."""
        with self.progress(label) as report:
            tallies = sampler.run(samples, report)
        for observer in sampler.observers:
            observer.finish()
        if sampler is self._parts[-1].sampler:
            self._finest_tallies = tallies
        return tallies

    def tried[T](self, trial: Callable[[Ensemble], T]) -> T:
        """Return what `trial` finds on the last plan. Every group of ranks runs the same trial."""
        sampler = self._parts[-1].sampler
        with sampler.groups.together():
            return trial(sampler.ensemble)

    def finish[R: Result](
        self,
        kind: type[R],
        tables: dict[str, Table],
        summary: dict[str, Any] | None = None,
        facts: dict[str, Any] | None = None,
    ) -> R:
        """Return the study's result, and save it. A study without a sampler states its `facts`."""
        if facts is None:
            facts = parts.facts(self._parts[-1], self.world.size)
            facts |= parts.judge_taming(self._parts[-1], self._finest_tallies, self.notes)
            facts["traffic"] = parts.traffic(self._parts, self.world)
        run = {
            **self._identity,
            **facts,
            **self.notes.close(),
            "format_version": records.FORMAT_VERSION,
            "job_version": self.version,
            "seed": self._identity["problem"]["monte_carlo"]["seed"],
            "noise_seeds": self.noise_seeds,
            "summary": summary or {},
            "versions": versions(),
            "timings": self._timings(),
        }
        if self.carried_on_from:
            run["carried_on_from"] = self.carried_on_from
        result = kind(tables, self.world.bcast(run), self.folder, self.world.rank == 0)
        if workspace := self._workspace:
            on_root(self.world, lambda: workspace.save(result, draws=not self.options.point))
        return result

    def _timings(self) -> dict[str, float]:
        costs = [part.sampler.cost() for part in self._parts] + self._side_costs
        if not costs:
            return {"wall": self.control.elapsed, "cpu": self.control.cpu_seconds, "setup": 0.0}
        # Each cost counts the whole job up to its last save.
        cost = max(costs, key=lambda cost: cost.cpu)
        return {"wall": cost.wall, "cpu": cost.cpu, "setup": self._setup_seconds}
