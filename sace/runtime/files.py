"""Write files safely: whenever the process dies or the disk fills, and from several hosts."""

import contextlib
import errno
import fcntl
import os
import struct
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import BinaryIO

from sace.runtime.errors import SaceError

type Place = Callable[[], Path]
"""Returns the current path of a job's file. A job that overwrites results moves after a while."""

_READ_LOCK = struct.pack("hhqqi4x", fcntl.F_RDLCK, os.SEEK_SET, 2**62, 1, 0)
"""Linux's `struct flock` for a read lock on a byte beyond any file's end. It hinders nobody."""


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


def open_shared(path: Path) -> int:
    """Return a descriptor for writing to a file, other bytes of which other hosts write meanwhile.

    Linux's NFS client widens a write to the whole cached page, and so undoes the others' writes,
    unless the file has a lock or is opened for synchronous writes, which are much slower.
    """
    descriptor = os.open(path, os.O_RDWR)
    if refresh(descriptor):
        return descriptor
    os.close(descriptor)
    return os.open(path, os.O_WRONLY | os.O_DSYNC)


def refresh(descriptor: int) -> bool:
    """Lock the file to see what other hosts have synced, and return whether writes are safe.

    An NFS client that writes to a file takes every change for its own, and keeps its outdated
    pages. Taking a lock drops them. The lock lasts until this very descriptor is closed.
    """
    if not hasattr(fcntl, "F_OFD_SETLK"):  # not Linux
        return True
    try:
        fcntl.fcntl(descriptor, fcntl.F_OFD_SETLK, _READ_LOCK)
    except OSError as error:
        if error.errno == errno.ENOSYS:  # Lustre without flock, whose hosts need none to agree
            return True
        os.posix_fadvise(descriptor, 0, 0, os.POSIX_FADV_DONTNEED)
        return False
    return True
