"""What every study goes through: its options, its folder, its layout and its record."""

import contextlib
import json
import math
import os
import platform
from collections.abc import Callable
from pathlib import Path
from typing import Any, Self, TypedDict

from mpi4py import MPI

import dolfinx
import numpy as np
import scipy
import threadpoolctl
import ufl
from petsc4py import PETSc

from sace.fem.solvers import check_scalar_type
from sace.model import inputs
from sace.model.inputs import Number
from sace.model.observables import Observables
from sace.output import ownership, records
from sace.output.progress import Progress, say
from sace.output.tables import Table
from sace.runtime.errors import InputError, suggestion
from sace.runtime.parallel import check_launcher, duplicate, on_root, together
from sace.runtime.resources import free_memory
from sace.runtime.text import show_share
from sace.runtime.version import __version__
from sace.sampling.control import Control
from sace.sampling.ensemble import Ensemble, Plan
from sace.sampling.layout import ASSEMBLERS, Layout, choose_layout
from sace.sampling.observer import Observer
from sace.sampling.sampler import Sampler
from sace.sampling.tallies import Moments, Tally
from sace.sampling.team import Team
from sace.studies import advice, resuming
from sace.studies.disk import check_disk
from sace.studies.notes import Notes
from sace.studies.result import Result, load_result, write_result
from sace.studies.taming_bias import TamingProbe, tamed_levels, worst_warning


class Options(TypedDict, total=False):
    """How a study runs. None of these changes its result beyond rounding and solver tolerance."""

    output: str | os.PathLike[str] | None
    """The folder for results and checkpoints. Without one, nothing is written."""
    resume: bool
    overwrite: bool
    checkpoint_every: Number
    """Seconds between checkpoints; 60 by default."""
    max_time: Number | None
    """Seconds within which to stop, with a checkpoint."""
    ranks_per_sample: int | None
    assembler: str
    """"auto", "batched" or "assembled"."""
    runaway_limit: Number | None
    """The |u| that counts as a run-away, in place of sace's own bound."""
    quiet: bool
    comm: MPI.Intracomm


def versions() -> dict[str, str]:
    return {
        "sace": __version__,
        "python": platform.python_version(),
        "dolfinx": dolfinx.__version__,
        "ufl": ufl.__version__,
        "petsc": ".".join(map(str, PETSc.Sys.getVersion())),
        "mpi": "{} {}".format(MPI.get_vendor()[0], ".".join(map(str, MPI.get_vendor()[1]))),
        "numpy": np.__version__,
        "scipy": scipy.__version__,
    }


class Job:
    """One run of `study` for the `problem`, described as a problem file's tables."""

    def __init__(
        self,
        study: str,
        problem: dict[str, Any],
        options: Options,
        observables: Observables | None = None,
    ) -> None:
        check_scalar_type()
        for name in options.keys() - Options.__annotations__.keys():
            raise InputError(name, f"unknown argument; {suggestion(name, Options.__annotations__)}")
        if "comm" not in options:
            check_launcher()

        def optional[T](name: str, read: Callable[[str, Any], T]) -> T | None:
            return None if options.get(name) is None else read(name, options.get(name))

        self._identity = json.loads(json.dumps({"study": study, "problem": problem}))
        self._comm = options.get("comm", MPI.COMM_WORLD)
        self.folder = optional("output", lambda _, path: Path(path))
        self.resume = optional("resume", inputs.boolean)
        self._overwrite = optional("overwrite", inputs.boolean)
        if self.resume and self._overwrite:
            raise InputError("resume", "choose one of resume and overwrite")
        if self.resume and self.folder is None:
            raise InputError("resume", "needs the output folder to resume from")
        self._assembler = inputs.choice("assembler", options.get("assembler", "auto"), ASSEMBLERS)
        self._split = optional("ranks_per_sample", lambda key, n: inputs.integer(key, n, 1))
        self._limit = optional("runaway_limit", inputs.positive)
        self._control = Control(
            optional("checkpoint_every", inputs.positive) or 60,
            optional("max_time", inputs.positive) or math.inf,
        )
        self._speaks = self._comm.rank == 0 and not options.get("quiet")
        self._samplers: list[tuple[Sampler, Team]] = []
        self._observables = observables
        self.notes = Notes(self.say)
        self._record: dict[str, Any] = {}
        self._files: list[str] = []
        self._taming: TamingProbe | None = None
        self._taming_totals: Moments | None = None
        self.version = records.JOB_VERSION
        """That of job.json, which is older if an older job is resumed."""
        self._setup_seconds = 0.0
        self._begun = False
        self.finished: Result | None = None
        """The stored result, if the folder that is resumed needs no more work."""

    def __enter__(self) -> Self:
        with contextlib.ExitStack() as stack:
            self.world = duplicate(self._comm)
            stack.callback(self.world.Free)
            stack.enter_context(self._control.catching_signals())
            if self.world.size > 1:  # or BLAS threads multiply with ranks
                stack.enter_context(threadpoolctl.threadpool_limits(1))
            self._refuse_differing_ranks()
            if (path := self.folder) is not None:
                may_hold_results = bool(self.resume or self._overwrite)
                claim = ownership.claimed(path, self._identity, may_hold_results)
                on_root(self.world, lambda: stack.enter_context(claim))
                if self.resume:
                    self._take_over(path)
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *failure: Any) -> None:
        self._stack.__exit__(*failure)
        if isinstance(failure[1], MemoryError):
            raise InputError(
                "domain",
                "the memory ran out, though sace's estimate left room. Take a coarser mesh or "
                "fewer ranks on a node, or raise the limits of ulimit and of the batch job",
            ) from None

    def _refuse_differing_ranks(self) -> None:
        first = self.world.bcast(self._identity)
        with together(self.world):
            if change := records.difference(first, self._identity):
                key, theirs, ours = change
                raise InputError(
                    key,
                    f"is {theirs!r} on rank 0, but {ours!r} on rank {self.world.rank}. All ranks "
                    "must state one problem: seed whatever is drawn at random, or pass "
                    "comm=MPI.COMM_SELF for a study on each rank",
                )

    def _take_over(self, path: Path) -> None:
        """Refuse to resume another problem, and recognise a finished one."""
        earlier = on_root(self.world, lambda: resuming.earlier_job(path, self._identity))
        if earlier is None:
            return
        self.version = earlier.get("job_version", earlier["format_version"])
        self._files = earlier.get("files", [])
        if on_root(self.world, lambda: resuming.is_finished(path, self._identity)):
            self.finished = result = on_root(self.world, lambda: load_result(path))
            result.on_root = self.world.rank == 0
            self.say(f"{path} is finished already")
            for message in result.warnings:
                self.notes.warn(message)

    def say(self, message: str) -> None:
        """Show `message` once, and keep it nowhere."""
        if self._speaks:
            say(message)

    def sampler(
        self,
        plan: Plan,
        samples: int,
        observers: Callable[[Ensemble], list[Observer]],
        kept: dict[str, float],
        frames: dict[str, float] | None = None,
        checkpoint: str = "checkpoint",
    ) -> Sampler:
        """Set up `plan`.

        `kept` estimates the bytes of the observers' records, and `frames` those of the files for
        ParaView, by key.
        """
        start, world = self._control.elapsed, self.world
        layout = choose_layout(
            plan, samples, world.size, free_memory(world), kept, self._assembler, self._split
        )
        if (folder := self.folder) is not None:
            in_flight = min(samples, layout.lanes * world.size // layout.ranks_per_sample)
            on_root(world, lambda: check_disk(folder, plan, layout, in_flight, kept, frames or {}))
        team = Team(world, layout.ranks_per_sample)
        self._stack.callback(team.free)
        found = Notes()
        with team.together():
            ensemble = Ensemble(plan, team.group, layout.batched, found.note, self._limit)
            self._stack.callback(ensemble.close)
            watching = observers(ensemble)
            if tamed := tamed_levels(plan):
                self._taming = TamingProbe(ensemble, tamed)
                watching.append(self._taming)
            if not self._begun:
                advice.review(ensemble, self._observables, found)
        if not self._begun:
            # Only now is the input known to be good, and may earlier results go.
            on_root(world, self._begin)
            self._announce(ensemble, layout)
            self.notes.take(found)
            self._begun = True
        self._keep_facts(ensemble, layout)
        path = self.folder and self.folder / f"{checkpoint}.npz"
        sampler = Sampler(ensemble, watching, team, layout.lanes, self._control, path)
        self._stack.callback(sampler.close)
        if self.resume:
            sampler.restore(self.notes.note)
        self._samplers.append((sampler, team))
        self._setup_seconds += self._control.elapsed - start
        return sampler

    def _announce(self, ensemble: Ensemble, layout: Layout) -> None:
        plan = ensemble.plan
        which = "coarsest " if plan.multilevel else "finest " if len(plan.domains) > 1 else ""
        self.say(f"{which}mesh: {ensemble.finest.domain}")
        solver = ensemble.steps[-1].description
        self.say(f"layout: {layout.describe(self.world.size)}; solver: {solver}")
        if (field := ensemble.fields.get(ensemble.finest)) and field.dropped:
            self.say(f"noise: truncation drops {show_share(field.dropped)} of the trace")

    def _keep_facts(self, ensemble: Ensemble, layout: Layout) -> None:
        solver = ensemble.steps[-1].description
        self._record["mesh"] = ensemble.finest.domain.facts()
        self._record["layout"] = vars(layout) | {"ranks": self.world.size, "solver": solver}
        if field := ensemble.fields.get(ensemble.finest):
            shares = {"dropped_share": field.dropped, "unresolved_share": field.unresolved}
            self._record["trace"] = shares

    def _begin(self) -> None:
        if self.folder is not None:
            if self._overwrite:
                ownership.clear(self.folder)
            self._write_record(self.folder)

    def _write_record(self, folder: Path) -> None:
        listed = {"files": self._files} if self.version > 1 else {}
        record = {"format_version": self.version} | self._identity | listed
        records.write_json(folder / "job.json", record)

    def run(self, sampler: Sampler, samples: int, label: str = "") -> dict[str, Any]:
        """The tallies of the first `samples` samples, by name."""
        label = label or self._identity["study"]
        tallies: dict[str, Any] = self._run_with_progress(sampler, samples, label)
        if sampler is self._samplers[-1][0]:  # which is the finest
            self._taming_totals = tallies.get("taming")
        return tallies

    def _run_with_progress(self, sampler: Sampler, samples: int, label: str) -> dict[str, Tally]:
        if not self._speaks:
            return sampler.run(samples, lambda _: None)
        progress, finished = Progress(label), False
        try:
            tallies = sampler.run(samples, progress)
            finished = True
        finally:
            progress.close(finished)
        return tallies

    def _judge_taming(self) -> None:
        if self._taming is None or self._taming_totals is None:
            return
        findings = self._taming.findings(self._taming_totals)
        self._record["taming"] = {
            found.state: {
                "share": found.share,
                "effect": found.effect.size,
                "on": found.effect.what,
            }
            for found in findings
        }
        if warning := worst_warning(findings):
            self.notes.warn(warning)

    def finish[R: Result](
        self, kind: type[R], tables: dict[str, Table], summary: dict[str, Any] | None = None
    ) -> R:
        """The result, saved if there is a folder."""
        self._judge_taming()
        cost = max((sampler.cost() for sampler, _ in self._samplers), key=lambda cost: cost.cpu)
        traffic = {
            name: self.world.allreduce(sum(team.traffic[name] for _, team in self._samplers))
            for name in self._samplers[0][1].traffic
        }
        timings = {"wall": cost.wall, "cpu": cost.cpu, "setup": self._setup_seconds}
        run = self._identity | self._record | self.notes.close() | {
            "format_version": records.FORMAT_VERSION,
            "job_version": self.version,
            "seed": self._identity["problem"]["monte_carlo"]["seed"],
            "summary": summary or {},
            "versions": versions(),
            "timings": timings,
            "traffic": traffic,
        }  # fmt: skip
        result = kind(tables, self.world.bcast(run), self.folder, self.world.rank == 0)
        if (path := self.folder) is not None:
            on_root(self.world, lambda: self._save(result, path))
        return result

    def _save(self, result: Result, folder: Path) -> None:
        # Listed first, so that a kill leaves no file that the record does not account for.
        self._files = ownership.result_files(result.tables)
        self._write_record(folder)
        write_result(result, folder)
