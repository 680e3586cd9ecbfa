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

from sace.model import inputs
from sace.model.inputs import Number
from sace.output import folder
from sace.output.progress import Progress, say
from sace.output.tables import Table
from sace.runtime.errors import InputError, suggestion
from sace.runtime.parallel import check_launcher, duplicate, on_root
from sace.runtime.version import __version__
from sace.sampling.control import Control
from sace.sampling.ensemble import Ensemble, Plan
from sace.sampling.layout import ASSEMBLERS, choose_layout, free_memory
from sace.sampling.observer import Observer
from sace.sampling.sampler import Sampler
from sace.sampling.tallies import Tally
from sace.sampling.team import Team
from sace.studies import advice
from sace.studies.result import Result, load_result, write_result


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

    def __init__(self, study: str, problem: dict[str, Any], options: Options) -> None:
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
        self._record: dict[str, Any] = {"notes": []}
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
            if (path := self.folder) is not None:
                claim = folder.claimed(path, bool(self.resume or self._overwrite))
                on_root(self.world, lambda: stack.enter_context(claim))
                if self.resume:
                    self.finished = on_root(self.world, lambda: self._inspect(path))
                    if self.finished:
                        self.finished.on_root = self.world.rank == 0
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *failure: Any) -> None:
        self._stack.__exit__(*failure)

    def _inspect(self, path: Path) -> Result | None:
        """Refuse to resume another problem, and recognise a finished one."""
        records = [path / name for name in ("job.json", "run.json") if (path / name).exists()]
        if not records:
            if any(file.suffix != ".partial" for file in folder.contents(path)):
                raise InputError("resume", f"{path} has no job.json to tell what its files are for")
            return None
        stored, now = folder.read_json(records[0]), self._identity
        change = folder.first_change(stored["study"], now["study"], "study")
        if change := change or folder.first_change(stored["problem"], now["problem"]):
            key, before, after = change
            raise InputError(
                key,
                f"is now {after!r}, but {path} was started with {before!r}. Only the samples may "
                "change on --resume; restore the value, or use another folder",
            )
        started, asked = (r["problem"]["monte_carlo"].get("samples", 0) for r in (stored, now))
        if asked < started:
            reason = f"{path} was started with {started} samples; ask for at least as many"
            raise InputError("monte_carlo.samples", reason)
        if (path / "run.json").exists():
            done = folder.read_json(path / "run.json")["problem"]["monte_carlo"].get("samples", 0)
            if done == asked:
                self._say(f"{path} is finished already")
                return load_result(path)
        return None

    def _say(self, message: str) -> None:
        if self._speaks:
            say(message)

    def note(self, message: str) -> None:
        """Tell the user once, and keep it in run.json."""
        if message not in self._record["notes"]:
            self._record["notes"].append(message)
            self._say(f"note: {message}")

    def sampler(
        self,
        plan: Plan,
        samples: int,
        observers: Callable[[Ensemble], list[Observer]],
        kept: dict[str, float],
        checkpoint: str = "checkpoint",
    ) -> Sampler:
        """Set up `plan`. `kept` estimates the bytes of the observers' records, by key."""
        start, world = self._control.elapsed, self.world
        layout = choose_layout(
            plan, samples, world.size, free_memory(world), kept, self._assembler, self._split
        )
        team = Team(world, layout.ranks_per_sample)
        self._stack.callback(team.free)
        notes: list[str] = []
        with team.together():
            ensemble = Ensemble(plan, team.group, layout.batched, notes.append, self._limit)
            self._stack.callback(ensemble.close)
            watching = observers(ensemble)
            warnings = [] if self._begun else list(advice.warnings(ensemble))
        solver = ensemble.steps[-1].description
        if not self._begun:
            self._say(f"layout: {layout.describe(world.size)}; solver: {solver}")
            # Only now is the input known to be good, and may earlier results go.
            on_root(world, self._begin)
            if (field := ensemble.fields.get(ensemble.finest)) and field.dropped:
                self._say(f"noise: truncation drops {100 * field.dropped:.2g}% of the trace")
            for message in [*notes, *warnings]:
                self.note(message)
            self._begun = True
        self._record["layout"] = vars(layout) | {"ranks": world.size, "solver": solver}
        if field := ensemble.fields.get(ensemble.finest):
            shares = {"dropped_share": field.dropped, "unresolved_share": field.unresolved}
            self._record["trace"] = shares
        path = self.folder and self.folder / f"{checkpoint}.npz"
        sampler = Sampler(ensemble, watching, team, layout.lanes, self._control, path)
        self._stack.callback(sampler.close)
        if self.resume:
            sampler.restore(self.note)
        self._samplers.append((sampler, team))
        self._setup_seconds += self._control.elapsed - start
        return sampler

    def _begin(self) -> None:
        if self.folder is not None:
            if self._overwrite:
                folder.clear(self.folder)
            folder.write_json(self.folder / "job.json", self._identity)

    def run(self, sampler: Sampler, samples: int, label: str = "") -> dict[str, Any]:
        """The tallies of the first `samples` samples, by name."""
        if not self._speaks:
            return sampler.run(samples, lambda _: None)
        progress, finished = Progress(label or self._identity["study"]), False
        try:
            tallies: dict[str, Tally] = sampler.run(samples, progress)
            finished = True
        finally:
            progress.close(finished)
        return tallies

    def finish[R: Result](
        self, kind: type[R], tables: dict[str, Table], summary: dict[str, Any] | None = None
    ) -> R:
        """The result, saved if there is a folder."""
        cost = max((sampler.cost() for sampler, _ in self._samplers), key=lambda cost: cost.cpu)
        traffic = {
            name: self.world.allreduce(sum(team.traffic[name] for _, team in self._samplers))
            for name in self._samplers[0][1].traffic
        }
        timings = {"wall": cost.wall, "cpu": cost.cpu, "setup": self._setup_seconds}
        run = self._identity | self._record | {
            "format_version": folder.FORMAT_VERSION,
            "seed": self._identity["problem"]["monte_carlo"]["seed"],
            "summary": summary or {},
            "versions": versions(),
            "timings": timings,
            "traffic": traffic,
        }  # fmt: skip
        result = kind(tables, self.world.bcast(run), self.folder, self.world.rank == 0)
        if (path := self.folder) is not None:
            on_root(self.world, lambda: write_result(result, path))
        return result
