"""What each command does."""

import argparse
import importlib.util
import io
import sys
import tomllib
from pathlib import Path

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from sace.cli import petsc_options, selftest
from sace.cli.run_flags import run_options
from sace.fem.solvers import check_scalar_type
from sace.jobs.parts import versions
from sace.jobs.result import Result, load_result
from sace.kernels import native
from sace.model import inputs
from sace.output import ownership
from sace.output.field_names import chosen_field
from sace.output.progress import say
from sace.output.tables import aligned
from sace.problem_files.problem_file import ProblemFile, load_problem
from sace.problem_files.sweeps import read_varied
from sace.problem_files.toml_text import read_value
from sace.runtime import cache
from sace.runtime.cache import processor
from sace.runtime.errors import InputError
from sace.runtime.files import atomic
from sace.runtime.notes import Notes
from sace.runtime.parallel import on_root, print_once, together
from sace.runtime.text import counted, show_bytes, show_duration
from sace.scheme.own import from_file, read_scheme
from sace.studies.common.with_fields import WithFields
from sace.studies.sweep.result import Sweep

_HERE = Path(__file__).parents[1] / "problem_files"


def execute(arguments: argparse.Namespace, petsc: petsc_options.PetscOptions) -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # a batch job's locale may lack λ and ±
    world = MPI.COMM_WORLD
    match arguments.command:
        case "init":
            path = Path(arguments.file)
            on_root(world, lambda: _init(path, arguments.example, arguments.overwrite))
        case "info":
            on_root(world, _info)
        case "selftest":
            selftest.run(world, Path(arguments.folder), arguments.watchdog)
        case "plot":
            on_root(world, lambda: _plot(load_result(arguments.folder), arguments))
        case "show":
            on_root(world, lambda: _show(load_result(arguments.folder), arguments))
        case "check":
            print_once(_problem(arguments).check(ranks=arguments.ranks))
        case _:
            result = _study(_problem(arguments), arguments)
            if world.rank == 0:
                for option in petsc_options.unused(petsc):
                    say(f"note: PETSc made no use of {option}; is it misspelt?")
            print_once(f"{result.summary(verbose=arguments.verbose)}\n{_last_line(result)}")
            on_root(world, lambda: _pictures(result, again=False))


def _last_line(result: Result) -> str:
    """Return the closing line. It counts the warnings, which scroll away, or --quiet hides."""
    line = f"Results are in {result.folder} ({show_duration(result.run['timings']['wall'])})"
    if not result.warnings:
        return line
    warnings = counted(len(result.warnings), "warning")
    return f"{line}. Read the {warnings} in its run.json before you trust them"


def _problem(arguments: argparse.Namespace) -> ProblemFile:
    check_scalar_type()
    overrides = {}
    for setting in arguments.set:
        key, equals, value = setting.partition("=")
        if not equals:
            raise InputError("--set", f"write KEY=VALUE, as in time.end=10, not {setting!r}")
        overrides[key.strip()] = read_value(value)
    file = load_problem(arguments.problem, overrides)
    if not arguments.scheme:
        return file
    if "scheme.method" in overrides:
        raise InputError("--scheme", "cannot be combined with --set scheme.method; choose one")
    with together(MPI.COMM_WORLD):
        schemes = [
            from_file(Path(it)) if it.endswith(".py") else read_scheme("--scheme", it)
            for it in arguments.scheme
        ]
    return file._with_schemes(schemes, arguments.command == "converge" and not arguments.invariant)


def _study(file: ProblemFile, arguments: argparse.Namespace) -> Result:
    options = run_options(arguments) | {"verbose": arguments.verbose}
    match arguments.command:
        case "run":
            return file.simulate(**options)
        case "ergodicity":
            return file.ergodicity(**options)
        case "passage":
            return file.passage(**options)
        case "rare":
            return file.rare(rate=arguments.rate, **options)
        case "saddle":
            return file.saddle(**options)
        case "sweep":
            return file.sweep(read_varied(arguments.vary) or None, study=arguments.study, **options)
        case "converge":
            study = file.invariant_measure_error if arguments.invariant else file.converge
            return study(arguments.refine, **options)
    names = ("rmse", "relative_rmse", "observable", "initial", "invariant")
    return file.estimate(**{name: getattr(arguments, name) for name in names}, **options)


def _init(path: Path, example: str | None, overwrite: bool) -> None:
    files = {path: starting_file(example)}
    tables = tomllib.loads(files[path].decode())
    if mesh := tables["domain"].get("mesh"):
        files[path.with_name(mesh)] = next(iter(examples().values())).with_name(mesh).read_bytes()
    for name, content in files.items():
        if name.exists() and not overwrite and (name == path or name.read_bytes() != content):
            raise InputError("", f"{name} exists; name another file, or pass --overwrite")
    for name, content in files.items():
        with atomic(name) as file:
            file.write(content)
    study = next((name for name in ("saddle", "rare", "passage") if name in tables), "run")
    print(f"Wrote {path}. Next: sace {study} {path} -o results")


def _show(result: Result, arguments: argparse.Namespace) -> None:
    """Show a result. Only the summary goes to the standard output, so that it can be piped."""
    summary = result.summary(arguments.format, verbose=arguments.verbose)
    notes = Notes(say, arguments.verbose)
    for message in result.notes:
        if message in result.warnings:
            notes.warn(message)
        elif arguments.verbose:
            notes.note(message)
    for message in result.remarks:
        notes.remark(message)
    notes.close()
    print(summary)


def _plot(result: Result, arguments: argparse.Namespace) -> None:
    folder, stem = Path(arguments.folder), "figure"
    if arguments.field is not None:
        if isinstance(result, WithFields):
            chosen_field("--field", arguments.field, result.field_names)
        if not _has_paths(result):
            reason = f"chooses what the pictures of saved paths show, but {folder} holds no paths"
            raise InputError("--field", f"{reason}; save some with output.paths")
    if arguments.arrhenius is not None:
        if not isinstance(result, Sweep):
            raise InputError("--arrhenius", f"needs a sweep, and {folder} holds none")
        result, stem = result.arrhenius(arguments.arrhenius or None, arguments.power), "arrhenius"
        print(result)
    elif arguments.power is not None:
        raise InputError("--power", "only applies together with --arrhenius")
    for path in (folder / f"{stem}.png", folder / f"{stem}.pdf"):
        if ownership.adopt(path):
            result.plot(path)
            print(path)
        else:
            say(f"note: {path} is left as it is, since run.json does not list it as sace's own")
    for path in _pictures(result, again=True, field=arguments.field):
        print(path)


def _has_paths(result: Result) -> bool:
    return bool(result.folder and (result.folder / "paraview" / "sample_0.pvd").exists())


def _pictures(result: Result, again: bool, field: str | None = None) -> list[Path]:
    if not (isinstance(result, WithFields) and result.folder and _has_paths(result)):
        return []
    is_wanted = again or not any(result.folder.glob("pictures/sample_0-*"))
    return result.draw_paths(field) if is_wanted else []


def _info() -> None:
    def has(found: object) -> str:
        return "yes" if found else "no"

    width, folder = native.simd_width(), cache.preferred_folder()
    entries = cache.entries(folder)
    size = sum(
        file.stat().st_size for entry in entries for file in entry.iterdir() if file.is_file()
    )
    lines = [
        *versions().items(),
        ("PETSc scalars", np.dtype(PETSc.ScalarType).name),
        ("MUMPS", has(PETSc.Sys.hasExternalPackage("mumps"))),
        ("slepc4py", has(importlib.util.find_spec("slepc4py"))),
        ("pyvista", has(importlib.util.find_spec("pyvista"))),
        ("ranks", str(MPI.COMM_WORLD.size)),
        ("CPU", processor()["model name"]),
        ("compiler", " ".join(native.compiler())),
        ("SIMD width", f"{width} doubles ({64 * width} bits)"),
        ("cache", f"{folder}: {len(entries)} entries, {show_bytes(size)}"),
    ]
    print(aligned(lines))
    check_scalar_type()


def examples() -> dict[str, Path]:
    """Return the example files by name. A wheel has them in the package, a checkout beside it."""
    folder = _HERE.parent / "examples"
    if not folder.is_dir():
        folder = _HERE.parents[1] / "examples"
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def starting_file(example: str | None) -> bytes:
    if example is None:
        return (_HERE / "starter.toml").read_bytes()
    known = examples()
    name = example.removesuffix(".toml").replace("_", "-")
    return known[inputs.choice("--example", name, known)].read_bytes()
