"""The options with one dash, which go to PETSc. Importing this does not start PETSc."""

import re
import sys
from collections.abc import Sequence
from pathlib import Path

from sace.runtime.errors import InputError

type PetscOptions = dict[str, str | None]

_READ_AT_START_OR_EXIT = (
    "-log_", "-options_left", "-options_view", "-memory_view", "-malloc_", "-objects_dump",
    "-get_total_flops", "-options_file",
)  # fmt: skip


def split(words: Sequence[str]) -> tuple[list[str], PetscOptions]:
    """Take out the options with one dash and a long name, each with its value if it has one."""
    ours: list[str] = []
    petsc: PetscOptions = {}
    awaiting = None
    for word in words:
        if re.fullmatch(r"-([a-z0-9]+_\w+|info)", word):
            petsc[word] = None
            awaiting = word
            continue
        if awaiting and not re.match(r"-[-a-z]", word) and not word.endswith(".toml"):
            petsc[awaiting] = word
        else:
            ours.append(word)
        awaiting = None
    return ours, petsc


def hand_over(options: PetscOptions) -> None:
    """Give PETSc the `options`. It reads some, like -options_file and -info, only as it starts."""
    for option in ("-options_file", "-options_file_yaml"):
        if option in options and not Path(options[option] or "").is_file():
            raise InputError(option, f"there is no file {options[option] or 'named after it'}")
    if "petsc4py.PETSc" not in sys.modules:
        import petsc4py

        words = [word for pair in options.items() for word in pair if word is not None]
        petsc4py.init(["sace", *words])
        return
    from petsc4py import PETSc

    for option, value in options.items():
        PETSc.Options()[option] = value
    if "-log_view" in options:
        PETSc.Log.begin()


def unused(options: PetscOptions) -> list[str]:
    """Return the options that PETSc has not asked for so far, and will not as it ends."""
    from petsc4py import PETSc

    database = PETSc.Options()
    if not hasattr(database, "used"):  # older releases cannot tell
        return []
    asked = (option for option in options if not option.startswith(_READ_AT_START_OR_EXIT))
    return [option for option in asked if not database.used(option[1:])]
