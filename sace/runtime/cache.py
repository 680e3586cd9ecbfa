"""A cache of compiled code that many ranks and jobs can share, and that survives being killed.

An entry is built in a scratch folder and renamed into place, so it is whole or absent.
"""

import atexit
import contextlib
import fcntl
import functools
import hashlib
import os
import shutil
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

from sace.runtime.errors import SaceError


def preferred_folder() -> Path:
    if folder := os.environ.get("SACE_CACHE_DIR"):
        return Path(folder).absolute()
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    return Path(home).absolute() / "sace"


@functools.cache
def _private_folder() -> Path:
    # Never a predictable shared name: another user could plant code there for us to load.
    folder = tempfile.mkdtemp(prefix="sace-cache-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder)


def cached(kind: str, key: str, build: Callable[[Path], None]) -> Path:
    """The folder that `build` filled for `key`, now or in an earlier run.

    Where the cache is read-only or full, the entry lives as long as the process.
    """
    name = f"{kind}-{hashlib.sha256(key.encode()).hexdigest()[:24]}"
    with contextlib.suppress(OSError):
        return _entry(preferred_folder() / name, build)
    try:
        return _entry(_private_folder() / name, build)
    except OSError as error:
        raise SaceError(
            f"cannot compile in {preferred_folder()} or in a temporary folder. Check the C "
            f"compiler (CC), or set SACE_CACHE_DIR to a folder with free space.\n{error}"
        ) from None


def _entry(entry: Path, build: Callable[[Path], None]) -> Path:
    if entry.is_dir():
        return entry
    entry.parent.mkdir(parents=True, exist_ok=True)
    with _one_at_a_time(entry.with_suffix(".lock")):
        if not entry.is_dir():
            scratch = Path(tempfile.mkdtemp(prefix="partial-", dir=entry.parent))
            try:
                build(scratch)
                scratch.rename(entry)
            except OSError:
                if not entry.is_dir():  # otherwise a rival won, on a file system without locks
                    raise
            finally:
                shutil.rmtree(scratch, ignore_errors=True)
    return entry


@contextlib.contextmanager
def _one_at_a_time(lock: Path) -> Iterator[None]:
    """The lock only saves duplicate work, and dies with its holder."""
    with lock.open("a") as file:
        with contextlib.suppress(OSError):
            fcntl.flock(file, fcntl.LOCK_EX)
        yield
