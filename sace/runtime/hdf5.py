"""Open HDF5 and NetCDF files, whoever else has them open and whatever their paths.

By name, those libraries take locks that some file systems lack, refuse a file that the process has
open with other flags, and misread backslashes and names that are not UTF-8. So Python opens it.
"""

import contextlib
import mmap
from collections.abc import Iterator
from pathlib import Path
from typing import Any


@contextlib.contextmanager
def open_hdf5(path: Path, writes: bool = False) -> Iterator[Any]:
    """Open `path` as an h5py File."""
    import h5py

    with contextlib.ExitStack() as stack:
        stream = stack.enter_context(path.open("r+b" if writes else "rb"))
        try:
            file = h5py.File(stream, "r+" if writes else "r")
        except OSError:
            if writes:
                raise
            # A writer in this process may not have flushed it. By name, HDF5 shares its state.
            file = h5py.File(path, "r")  # a BlockingIOError tells of any other writer
        yield stack.enter_context(file)


def open_netcdf(path: Path) -> Any:
    """Open `path` for reading, as a netCDF4 Dataset."""
    import netCDF4

    if "\\" not in str(path):
        # By name a large file takes no address space.
        with contextlib.suppress(OSError, UnicodeError):
            return netCDF4.Dataset(path)
    with path.open("rb") as stream:
        mapped = mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ)
    return netCDF4.Dataset(f"mapped-{id(mapped)}.nc", memory=mapped)
