"""The command line. Nothing heavy is imported until it is parsed, so --help answers at once."""

import argparse
import os
import re
import sys
from collections.abc import Sequence
from typing import Any, NoReturn

from sace.cli import petsc_options
from sace.runtime.errors import InputError, suggestion
from sace.runtime.version import __version__

_PETSC = "Options with one dash, such as -ksp_type cg -pc_type gamg, go to PETSc."
_STATUS = "Exit status: 0 done, 1 failed, 2 bad input, 3 ran away, 75 stopped with a checkpoint."


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError("", f"{message} (see {self.prog} --help)")


def add_run_options(parser: argparse.ArgumentParser, output: str | None = None) -> None:
    """Give a script's parser the flags of `sace run`, with `output` as the default folder."""
    add = parser.add_argument_group("running").add_argument
    add(
        "-o",
        "--output",
        metavar="DIR",
        default=output,
        required=output is None,
        help="the result folder",
    )
    add("--resume", action="store_true", help="go on from the folder's checkpoint, or add samples")
    add("--overwrite", action="store_true", help="replace the folder's results")
    add("--checkpoint-every", metavar="SECONDS", default=60, help="default: 60")
    add("--max-time", metavar="SECONDS", help="stop with a checkpoint before this time is up")
    add("--ranks-per-sample", metavar="R", help="spread each mesh over R ranks (default: chosen)")
    add("--assembler", default="auto", metavar="NAME", help="auto, batched or assembled")
    add("--runaway-limit", metavar="SIZE", help="the |u| that counts as a run-away")
    add("-q", "--quiet", action="store_true", help="no progress, notes or warnings")


def run_options(arguments: argparse.Namespace) -> dict[str, Any]:
    """Those flags as keyword arguments for a study."""
    names = ("output", "resume", "overwrite", "checkpoint_every", "max_time", "ranks_per_sample")
    return {
        name: getattr(arguments, name) for name in (*names, "assembler", "runaway_limit", "quiet")
    }


def _parsers() -> tuple[_Parser, dict[str, _Parser]]:
    about = "Superlinear stochastic PDEs by the tamed finite element method. Runs under mpirun."
    parser = _Parser(prog="sace", description=about, epilog=_STATUS, allow_abbrev=False)
    parser.add_argument("--version", action="version", version=f"sace {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)

    def command(name: str, text: str, reads: bool = False, runs: bool = False) -> _Parser:
        epilog = f"{_PETSC} {_STATUS}" if runs else None
        sub = commands.add_parser(
            name, help=text, description=text, epilog=epilog, allow_abbrev=False
        )
        if reads or runs:
            sub.add_argument("problem", metavar="PROBLEM.toml")
            text = "override a key of the file, as in time.end=10"
            sub.add_argument("--set", action="append", default=[], metavar="KEY=VALUE", help=text)
        if runs:
            add_run_options(sub)
        return sub

    add = command("init", "Write a commented problem file to start from.").add_argument
    add("file", nargs="?", default="problem.toml")
    add("--overwrite", action="store_true", help="replace the file")

    add = command("check", "Do the theorems hold, and is the step safe?", reads=True).add_argument
    add("--ranks", metavar="N", help="estimate the cost on N ranks")

    command("run", "Simulate: means with error bars, and sample paths.", runs=True)
    command("ergodicity", "Simulate, and measure how fast the initial states merge.", runs=True)

    converge = command("converge", "Measure errors and their rates in τ or h.", runs=True)
    add = converge.add_mutually_exclusive_group().add_argument
    add("--time", dest="refine", action="store_const", const="time", help="vary the step")
    add("--space", dest="refine", action="store_const", const="space", help="vary the mesh")
    text = "bound the Wasserstein error of the invariant measure instead"
    converge.add_argument("--invariant", action="store_true", help=text)

    add = command(
        "estimate", "An expectation to a tolerance, by multilevel sampling.", runs=True
    ).add_argument
    add("--rmse", metavar="ERROR", help="the root-mean-square error to reach")
    add("--relative-rmse", metavar="SHARE", help="the same, as a share of the value")
    add("--observable", metavar="NAME", help="needed if the file has several")
    add("--initial", metavar="NAME", help="needed if the file has several")
    add("--invariant", action="store_true", help="under the invariant measure, not at time.end")

    command("plot", "Redraw the figure and pictures of stored results.").add_argument(
        "folder", metavar="DIR"
    )
    command("info", "Report the software stack, the SIMD width and the cache.")
    return parser, commands.choices


def _parse(words: list[str]) -> argparse.Namespace:
    parser, commands = _parsers()
    if words and not words[0].startswith("-") and words[0] not in commands:
        raise InputError("", f"unknown command {words[0]!r}; {suggestion(words[0], commands)}")
    arguments, unknown = parser.parse_known_args(words or ["--help"])
    if unknown:
        flags = dict.fromkeys(re.findall(r"--[\w-]+", commands[arguments.command].format_help()))
        raise InputError("", f"unknown argument {unknown[0]!r}; {suggestion(unknown[0], flags)}")
    return arguments


def main(argv: Sequence[str] | None = None) -> None:
    words, petsc = petsc_options.split(sys.argv[1:] if argv is None else argv)
    try:
        arguments: argparse.Namespace | InputError = _parse(words)
    except InputError as error:
        arguments = error
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # ranks are the parallelism
    from sace.runtime.parallel import check_launcher, exit_on_error

    with exit_on_error():  # which speaks once, not once a rank
        if isinstance(arguments, InputError):
            raise arguments
        check_launcher()
        petsc_options.hand_over(petsc)
        from sace.cli import commands

        commands.execute(arguments, petsc)
