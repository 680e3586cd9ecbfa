"""How a study runs. None of these options changes its result beyond rounding and tolerances."""

import math
import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypedDict

from mpi4py import MPI

from sace.model import inputs
from sace.model.inputs import Number
from sace.runtime.errors import InputError, suggestion
from sace.runtime.parallel import check_launcher
from sace.runtime.threads import Cores
from sace.sampling.layout import ASSEMBLERS


@dataclass(frozen=True)
class Point:
    """The resources of one point of a sweep, which cannot find them itself beside the others."""

    memory: float
    cores: Cores
    report: Callable[[float], None]
    """The function to call with the share of the work that is done."""
    is_rehearsal: bool
    """Whether the job only checks its input and its folder, and then raises `Rehearsed`."""


class Rehearsed(BaseException):
    """The end of a rehearsal. It is no error, so a user's `except Exception` must let it pass."""

    def __init__(self, identity: dict[str, Any], is_finished: bool, disk: dict[str, float]) -> None:
        super().__init__(identity, is_finished, disk)
        self.identity, self.is_finished = identity, is_finished
        self.disk = disk
        """The bytes that the job would write, by the key that drives them."""


class Options(TypedDict, total=False):
    """The running options as users give them. `help(sace.simulate)` explains each."""

    output: str | os.PathLike[str] | None
    resume: bool
    overwrite: bool
    checkpoint_every: Number
    max_time: Number | None
    ranks_per_sample: int | None
    assembler: str
    runaway_limit: Number | None
    quiet: bool
    verbose: bool
    comm: MPI.Intracomm
    _point: Point  # from `sweep`


@dataclass(frozen=True)
class CheckedOptions:
    folder: Path | None
    resume: bool
    overwrite: bool
    assembler: str
    ranks_per_sample: int | None
    runaway_limit: float | None
    checkpoint_every: float
    max_time: float
    quiet: bool
    verbose: bool
    comm: MPI.Intracomm
    point: Point | None


def read_options(given: Options) -> CheckedOptions:
    known = Options.__annotations__
    if unknown := [name for name in given if name not in known]:
        valid = [name for name in known if not name.startswith("_")]
        raise InputError(unknown[0], f"unknown argument; {suggestion(unknown[0], valid)}")
    if "comm" not in given:
        check_launcher()

    def read(name: str, check: Callable[[str, Any], Any], default: Any) -> Any:
        value = given.get(name)
        return default if value is None else check(name, value)

    options = CheckedOptions(
        folder=read("output", lambda _, path: Path(path), None),
        resume=read("resume", inputs.boolean, False),
        overwrite=read("overwrite", inputs.boolean, False),
        assembler=inputs.choice("assembler", given.get("assembler", "auto"), ASSEMBLERS),
        ranks_per_sample=read("ranks_per_sample", lambda key, n: inputs.integer(key, n, 1), None),
        runaway_limit=read("runaway_limit", inputs.positive, None),
        checkpoint_every=read("checkpoint_every", inputs.positive, 60),
        max_time=read("max_time", inputs.positive, math.inf),
        quiet=bool(given.get("quiet")),
        verbose=bool(given.get("verbose")),
        comm=given.get("comm", MPI.COMM_WORLD),
        point=given.get("_point"),
    )
    if options.resume and options.overwrite:
        raise InputError("resume", "cannot be combined with overwrite; choose one of them")
    if options.resume and options.folder is None:
        raise InputError("resume", "needs the output folder of the run that is to be resumed")
    return options
