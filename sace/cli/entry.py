"""Start a command. Nothing heavy is imported until it is parsed, so --help answers at once."""

import os
import sys
from collections.abc import Sequence

from sace.cli import petsc_options
from sace.cli.arguments import parse
from sace.runtime.errors import InputError
from sace.runtime.text import arguments_in_utf8


def main(argv: Sequence[str] | None = None) -> None:
    words, petsc = petsc_options.split(sys.argv[1:] if argv is None else argv)
    mistake = None
    try:
        arguments = parse(words)
    except InputError as error:
        mistake = error  # raised once MPI runs, so that it is shown once and not once a rank
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # ranks are the parallelism
    if not mistake and arguments.command == "selftest":
        from sace.cli import watchdog

        arguments.watchdog = watchdog.start(arguments.max_time)
    from sace.runtime.parallel import check_launcher, exit_on_error

    with exit_on_error():
        if mistake:
            raise mistake
        check_launcher()
        petsc_options.hand_over(petsc)
        with arguments_in_utf8():
            from sace.cli import commands

        commands.execute(arguments, petsc)
