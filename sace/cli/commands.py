"""What each command does."""

import argparse
import importlib.util
import io
import sys
from pathlib import Path

from mpi4py import MPI

from petsc4py import PETSc

from sace.cli.arguments import run_options
from sace.cli.problem_file import ProblemFile, load_problem
from sace.cli.toml_text import read_value
from sace.output.progress import say
from sace.output.tables import aligned
from sace.runtime import cache, native
from sace.runtime.errors import InputError
from sace.runtime.files import atomic
from sace.runtime.parallel import on_root, print_once
from sace.sampling.layout import show_bytes
from sace.studies.job import versions
from sace.studies.result import Result, Simulation, load_result


def execute(arguments: argparse.Namespace, petsc: dict[str, str | None]) -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # a batch job's locale may lack λ and ±
    for option, value in petsc.items():
        PETSc.Options()[option] = value
    if "-log_view" in petsc:
        PETSc.Log.begin()
    world = MPI.COMM_WORLD
    match arguments.command:
        case "init":
            on_root(world, lambda: _init(Path(arguments.file), arguments.overwrite))
        case "info":
            on_root(world, _info)
        case "plot":
            on_root(world, lambda: _plot(Path(arguments.folder)))
        case "check":
            print_once(_problem(arguments).check(ranks=arguments.ranks))
        case _:
            result = _study(_problem(arguments), arguments)
            for option in petsc:
                if (
                    world.rank == 0
                    and option != "-log_view"
                    and not PETSc.Options().used(option[1:])
                ):
                    say(f"note: PETSc made no use of {option}; is it misspelt?")
            print_once(f"{result}\n\nResults are in {result.folder}")
            on_root(world, lambda: _pictures(result, again=False))


def _problem(arguments: argparse.Namespace) -> ProblemFile:
    overrides = {}
    for setting in arguments.set:
        key, equals, value = setting.partition("=")
        if not equals:
            raise InputError("--set", f"write KEY=VALUE, as in time.end=10, not {setting!r}")
        overrides[key.strip()] = read_value(value)
    return load_problem(arguments.problem, overrides)


def _study(file: ProblemFile, arguments: argparse.Namespace) -> Result:
    options = run_options(arguments)
    match arguments.command:
        case "run":
            return file.simulate(**options)
        case "ergodicity":
            return file.ergodicity(**options)
        case "converge":
            study = file.invariant_measure_error if arguments.invariant else file.converge
            return study(arguments.refine, **options)
    names = ("rmse", "relative_rmse", "observable", "initial", "invariant")
    return file.estimate(**{name: getattr(arguments, name) for name in names}, **options)


def _init(path: Path, overwrite: bool) -> None:
    if path.exists() and not overwrite:
        raise InputError("", f"{path} exists; name another file, or pass --overwrite")
    with atomic(path) as file:
        file.write(Path(__file__).with_name("starter.toml").read_bytes())
    print(f"Wrote {path}. Next: sace run {path} -o results")


def _plot(folder: Path) -> None:
    result = load_result(folder)
    for name in ("figure.png", "figure.pdf"):
        result.plot(folder / name)
        print(folder / name)
    _pictures(result, again=True)


def _pictures(result: Result, again: bool) -> None:
    if not (isinstance(result, Simulation) and result.folder):
        return
    saved = (result.folder / "paraview" / "sample_0.pvd").exists()
    if saved and (again or not any(result.folder.glob("pictures/sample_0-*"))):
        for path in result.draw_paths():
            print(path)


def _info() -> None:
    width, folder = native.simd_width(), cache.preferred_folder()
    sizes = [file.stat().st_size for file in folder.glob("[!p]*/*") if file.is_file()]
    entries = sum(entry.is_dir() for entry in folder.glob("[!p]*"))
    lines = [
        *versions().items(),
        ("MUMPS", "yes" if PETSc.Sys.hasExternalPackage("mumps") else "no"),
        *(
            (name, "yes" if importlib.util.find_spec(name) else "no")
            for name in ("slepc4py", "pyvista")
        ),
        ("ranks", str(MPI.COMM_WORLD.size)),
        ("CPU", native.processor()["model name"]),
        ("compiler", " ".join(native.compiler())),
        ("SIMD width", f"{width} doubles ({64 * width} bits)"),
        ("cache", f"{folder}: {entries} kernels and forms, {show_bytes(sum(sizes))}"),
    ]
    print(aligned(lines))
