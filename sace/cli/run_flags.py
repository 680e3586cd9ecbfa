"""The flags that say how a study runs, for the command and for users' own scripts."""

import argparse
from typing import Any

# --verbose is not among them, since a script may well have a flag of that name.
_NAMES = (
    "output", "resume", "overwrite", "checkpoint_every", "max_time", "ranks_per_sample",
    "assembler", "runaway_limit", "quiet",
)  # fmt: skip


def add_run_options(parser: argparse.ArgumentParser, output: str | None = None) -> None:
    """Give a script the flags of `sace run`, such as -o, --resume and --max-time.

    Args:
        parser: The script's parser.
        output: The default of -o. Without it, that flag is required.

    Example:
        >>> import argparse
        >>> parser = argparse.ArgumentParser()
        >>> sace.add_run_options(parser, output="results")
        >>> options = sace.run_options(parser.parse_args(["--resume"]))
        >>> options["output"], options["resume"]
        ('results', True)
    """
    add = parser.add_argument_group("running").add_argument
    text = "the folder for the results"
    add("-o", "--output", metavar="DIR", default=output, required=output is None, help=text)
    text = "continue the run in that folder; you may add samples or ask for a later final time"
    add("--resume", action="store_true", help=text)
    add("--overwrite", action="store_true", help="replace the folder's results")
    text = "write a checkpoint this often (default: 60)"
    add("--checkpoint-every", metavar="SECONDS", default=60, help=text)
    add("--max-time", metavar="SECONDS", help="stop with a checkpoint before this time is up")
    text = "spread each mesh over R ranks (by default sace chooses)"
    add("--ranks-per-sample", metavar="R", help=text)
    text = "the back end: auto (default), batched, grid or assembled"
    add("--assembler", default="auto", metavar="NAME", help=text)
    add("--runaway-limit", metavar="SIZE", help="the |u| that counts as a blow-up")
    add("-q", "--quiet", action="store_true", help="show no progress, notes or warnings")


def run_options(arguments: argparse.Namespace) -> dict[str, Any]:
    """Take the flags of `add_run_options` out of a script's parsed `arguments`.

    Returns:
        Keyword arguments for any study, as in ``sace.simulate(..., **options)``.
    """
    return {name: getattr(arguments, name) for name in _NAMES}
