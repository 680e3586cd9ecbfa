"""The commands and their flags."""

import argparse
import contextlib
import re
from typing import NoReturn

from sace.cli.run_flags import add_run_options
from sace.runtime.errors import InputError, suggestion
from sace.runtime.version import __version__

_PETSC = "Options with one dash, such as -ksp_type cg -pc_type gamg, go to PETSc."
_STATUS = (
    "The exit status is 0 if the run is done, 1 if it failed, 2 for bad input, 3 if the solution "
    "blew up, and 75 if it was stopped with a checkpoint."
)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError("", f"{message} (see {self.prog} --help)")


def _seconds(text: str) -> float:
    with contextlib.suppress(ValueError):
        if 0 < float(text) <= 86400:
            return float(text)
    raise argparse.ArgumentTypeError(f"expected a number above 0 and up to 86400, not {text!r}")


def _parsers() -> tuple[_Parser, dict[str, _Parser]]:
    about = (
        "sace solves superlinear stochastic PDEs by the tamed finite element method. Begin with "
        "sace init. Every command also runs under mpirun."
    )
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
            text = "override a key of the problem file, as in time.end=10"
            sub.add_argument("--set", action="append", default=[], metavar="KEY=VALUE", help=text)
            text = "run your own scheme from this Python file, or one of sace's by name"
            if name == "converge":
                text += "; repeat it to compare several"
            sub.add_argument("--scheme", action="append", default=[], metavar="FILE.py", help=text)
        if runs:
            add_run_options(sub)
            text = "also show the layout, the solver, remarks on the theory and errors by source"
            sub.add_argument("-v", "--verbose", action="store_true", help=text)
        return sub

    add = command("init", "Write a commented problem file to start from.").add_argument
    add("file", nargs="?", default="problem.toml")
    add("--example", metavar="NAME", help="write a published example; an unknown name lists them")
    add("--overwrite", action="store_true", help="replace the file if it exists")
    text = "Check the time step, the paper's theorems and the cost before a run."
    add = command("check", text, reads=True).add_argument
    add("--ranks", metavar="N", help="estimate the cost on N ranks")

    command("run", "Compute means with error bars, and save sample paths.", runs=True)
    command("ergodicity", "Run, and measure how fast the initial conditions merge.", runs=True)

    text = "Measure the orders in the time step or the mesh size, or compare schemes."
    converge = command("converge", text, runs=True)
    add = converge.add_mutually_exclusive_group().add_argument
    add("--time", dest="refine", action="store_const", const="time", help="vary the time step")
    add("--space", dest="refine", action="store_const", const="space", help="vary the mesh")
    text = "bound the Wasserstein error of the invariant measure instead"
    converge.add_argument("--invariant", action="store_true", help=text)

    text = "Compute one expectation to a tolerance, by multilevel Monte Carlo."
    add = command("estimate", text, runs=True).add_argument
    add("--rmse", metavar="ERROR", help="the root-mean-square error to reach")
    add("--relative-rmse", metavar="SHARE", help="that error as a share of the value")
    add("--observable", metavar="NAME", help="the observable, if the file has several")
    add("--initial", metavar="NAME", help="the initial condition, if the file has several")
    add("--invariant", action="store_true", help="average under the invariant measure")

    command("passage", "Measure when an observable first passes a threshold.", runs=True)
    rare = command("rare", "Compute the probability of a rare transition.", runs=True)
    rare.add_argument("--rate", action="store_true", help="compute its rate and its mean time too")

    command("saddle", "Find the saddle between two stable states, its barrier and rate.", runs=True)

    text = "Run a study at every point of a grid of values."
    add = command("sweep", text, runs=True).add_argument
    text = "vary a key, in place of [sweep]; give A,B,C or FROM:TO:COUNT or FROM:TO:COUNT:log"
    add("--vary", action="append", default=[], metavar="KEY=VALUES", help=text)
    add(
        "--study", metavar="NAME", help="run (default), ergodicity, passage, rare, estimate, saddle"
    )

    add = command("show", "Print the summary of stored results.").add_argument
    add("folder", metavar="DIR")
    add("--format", default="text", metavar="NAME", help="text (default), markdown or latex")
    add("-v", "--verbose", action="store_true", help="also show the notes and the errors by source")
    add = command("plot", "Redraw the figure and the pictures of stored results.").add_argument
    add("folder", metavar="DIR")
    text = "the field of a system that the pictures show (default: the first with a rate)"
    add("--field", metavar="NAME", help=text)
    text = "draw the Arrhenius plot of a sweep instead, against this key (default: the first)"
    add("--arrhenius", nargs="?", const="", metavar="KEY", help=text)
    text = "plot against KEY^P (default: -1, and -2 for a diffusion or a conserved_noise)"
    add("--power", metavar="P", help=text)
    text = "Check the ranks, a parallel solve, the compiler and a folder, under your launcher."
    add = command("selftest", text).add_argument
    add("folder", nargs="?", default=".", metavar="DIR", help="where results will go (default: .)")
    text = "fail if the checks take longer (default: 120)"
    add("--max-time", type=_seconds, default=120.0, metavar="SECONDS", help=text)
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
