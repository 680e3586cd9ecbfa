"""Files that are complete or absent, whenever the process dies or the disk fills."""

import contextlib
import os
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import BinaryIO

from sace.runtime.errors import SaceError

type Place = Callable[[], Path]
"""Returns the current path of a job's file. A job that overwrites results moves after a while."""


@contextlib.contextmanager
def atomic(path: Path, *, durable: bool = True, backup: Path | None = None) -> Iterator[BinaryIO]:
    """Write `path` under another name, then rename it. The file it replaces moves to `backup`.

    No library is used, so that a full disk gets a helpful message.
    """
    partial = path.with_name(f".{path.name}.partial")
    try:
        with named_if_unwritable(path):
            path.parent.mkdir(parents=True, exist_ok=True)
            with partial.open("wb") as file:
                yield file
                if durable:
                    file.flush()
                    os.fsync(file.fileno())
            if backup and path.exists():
                path.replace(backup)
            partial.replace(path)
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()


@contextlib.contextmanager
def named_if_unwritable(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise SaceError(
            f"cannot write {path}: {error.strerror or error}. What was saved earlier is intact; "
            "once there is room and permission to write, --resume continues from it."
        ) from None
