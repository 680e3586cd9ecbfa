"""A cache of compiled code and meshes that ranks, jobs and users can share, and that heals itself.

An entry is built in a scratch folder and renamed into place, so a kill never leaves half of it.
It lists its files' checksums, because clusters also purge old files one by one. The caches
of FFCx and CFFI survive none of that.
"""

import atexit
import contextlib
import fcntl
import functools
import hashlib
import os
import platform
import shutil
import tempfile
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path

from sace.runtime.errors import SaceError

_CHECKSUMS = "checksums"
_SCRATCH = "partial-"
_FACTS = ("model name", "model", "flags", "Features", "CPU part")


def preferred_folder() -> Path:
    if folder := os.environ.get("SACE_CACHE_DIR"):
        return Path(folder).absolute()
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    return Path(home).absolute() / "sace"


def entries(folder: Path) -> list[Path]:
    """Return the finished entries of the cache in `folder`."""
    paths = folder.glob("*")
    return [path for path in paths if path.is_dir() and not path.name.startswith(_SCRATCH)]


@functools.cache
def _private_folder(parent: str | None) -> Path:
    # Never a predictable shared name: another user could plant code there for us to load.
    folder = tempfile.mkdtemp(prefix="sace-cache-", dir=parent)
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder)


def _folders() -> Iterator[Path]:
    yield preferred_folder()
    for parent in dict.fromkeys([None, os.environ.get("XDG_RUNTIME_DIR"), "/dev/shm", "/var/tmp"]):
        try:
            folder = _private_folder(parent)
        except OSError:
            continue
        yield folder


def cached[T](kind: str, key: str, build: Callable[[Path], None], load: Callable[[Path], T]) -> T:
    """Return `load` of the folder that `build` filled for `key`, now or in an earlier run.

    Where the cache is read-only, full or mounted noexec, the entry lives as long as the process.
    """
    # Each user has entries of their own, and never runs another's code.
    name = f"{kind}-{hashlib.sha256(f'{os.getuid()} {key}'.encode()).hexdigest()[:24]}"
    failures = []
    for folder in _folders():
        try:
            return load(_entry(folder / name, build))
        except (OSError, ImportError) as error:
            failures.append(str(error))
    raise SaceError(
        f"cannot compile and load code in {preferred_folder()} or in a temporary folder. Check the "
        "C compiler (CC), or set SACE_CACHE_DIR to a folder with free space that is not mounted "
        f"noexec.\n{failures[0]}"
    )


def _entry(entry: Path, build: Callable[[Path], None]) -> Path:
    if _is_intact(entry):
        return entry
    entry.parent.mkdir(parents=True, exist_ok=True)
    if os.statvfs(entry.parent).f_flag & getattr(os, "ST_NOEXEC", 0):
        raise OSError(f"{entry.parent} is mounted noexec")
    with _one_at_a_time(entry.with_suffix(".lock")):
        if _is_intact(entry):
            return entry
        shutil.rmtree(entry, ignore_errors=True)
        scratch = Path(tempfile.mkdtemp(prefix=_SCRATCH, dir=entry.parent))
        try:
            build(scratch)
            (scratch / _CHECKSUMS).write_bytes(_checksums(scratch))
            scratch.rename(entry)
        except OSError:
            if not _is_intact(entry):  # otherwise a rival won, on a file system without locks
                raise
        finally:
            shutil.rmtree(scratch, ignore_errors=True)
    return entry


def _checksums(entry: Path) -> bytes:
    files = sorted(path for path in entry.iterdir() if path.is_file() and path.name != _CHECKSUMS)
    return "".join(f"{_checksum(path)} {path.name}\n" for path in files).encode()


def _checksum(path: Path) -> int:
    """Read piece by piece, as a mesh may be larger than a rank's memory."""
    checksum = 0
    with path.open("rb") as file:
        while piece := file.read(1 << 20):
            checksum = zlib.crc32(piece, checksum)
    return checksum


def _is_intact(entry: Path) -> bool:
    try:
        is_ours = entry.stat().st_uid == os.getuid()
        return is_ours and (entry / _CHECKSUMS).read_bytes() == _checksums(entry)
    except OSError:
        return False


@contextlib.contextmanager
def _one_at_a_time(lock: Path) -> Iterator[None]:
    """Hold a file lock, which only saves duplicate work and dies with its holder."""
    with lock.open("a") as file:
        with contextlib.suppress(OSError):
            fcntl.flock(file, fcntl.LOCK_EX)
        yield


@functools.cache
def processor() -> dict[str, str]:
    """Return the CPU's model and features. Only the first core is read, since every run asks."""
    facts = {"model name": platform.machine()}
    listing = Path("/proc/cpuinfo")
    if not listing.exists():
        return facts
    with listing.open() as lines:
        for line in lines:
            if not line.strip():  # the next core begins
                break
            name, _, value = line.partition(":")
            if name.strip() in _FACTS:
                facts[name.strip()] = value.strip()
    return facts
