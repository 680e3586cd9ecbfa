"""The commands and their flags."""

import argparse
import re
from typing import NoReturn

from sace.cli.run_flags import add_run_options
from sace.runtime.errors import InputError, suggestion
from sace.runtime.version import __version__

_PETSC = "Options with one dash, such as -ksp_type cg -pc_type gamg, go to PETSc."
_STATUS = "Exit status: 0 done, 1 failed, 2 bad input, 3 ran away, 75 stopped with a checkpoint."


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError("", f"{message} (see {self.prog} --help)")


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
    add("--example", metavar="NAME", help="a published set-up; an unknown name lists them")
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

    estimate = command(
        "estimate", "An expectation to a tolerance, by multilevel sampling.", runs=True
    )
    add = estimate.add_argument
    add("--rmse", metavar="ERROR", help="the root-mean-square error to reach")
    add("--relative-rmse", metavar="SHARE", help="the same, as a share of the value")
    add("--observable", metavar="NAME", help="needed if the file has several")
    add("--initial", metavar="NAME", help="needed if the file has several")
    add("--invariant", action="store_true", help="under the invariant measure, not at time.end")

    command("passage", "The first time at which an observable passes a threshold.", runs=True)
    rare = command("rare", "The probability of a rare transition, by splitting.", runs=True)
    rare.add_argument("--rate", action="store_true", help="find its rate and mean time too")

    add = command("sweep", "A study at every point of a grid of values.", runs=True).add_argument
    text = "values for a key, in place of [sweep]: A,B,C or FROM:TO:COUNT or FROM:TO:COUNT:log"
    add("--vary", action="append", default=[], metavar="KEY=VALUES", help=text)
    add("--study", metavar="NAME", help="run (default), ergodicity, passage, rare or estimate")

    plot = command("plot", "Redraw the figure and pictures of stored results.")
    plot.add_argument("folder", metavar="DIR")
    command("info", "Report the software stack, the SIMD width and the cache.")
    return parser, commands.choices


def parse(words: list[str]) -> argparse.Namespace:
    parser, commands = _parsers()
    if words and not words[0].startswith("-") and words[0] not in commands:
        raise InputError("", f"unknown command {words[0]!r}; {suggestion(words[0], commands)}")
    arguments, unknown = parser.parse_known_args(words or ["--help"])
    if unknown:
        flags = dict.fromkeys(re.findall(r"--[\w-]+", commands[arguments.command].format_help()))
        raise InputError("", f"unknown argument {unknown[0]!r}; {suggestion(unknown[0], flags)}")
    return arguments
