"""Read the values of an initial condition from a file of NumPy, NetCDF, text or a picture."""

from pathlib import Path
from typing import Any

import numpy as np

from sace.model import inputs
from sace.model.expression import COORDINATES
from sace.runtime.errors import InputError, suggestion
from sace.runtime.hdf5 import open_netcdf
from sace.starts.cell_values import CellValues

_NETCDF = (".nc", ".nc4", ".cdf", ".netcdf")
_TEXT = (".txt", ".csv", ".tsv", ".dat")
_PICTURES = (".png", ".tif", ".tiff", ".jpg", ".jpeg", ".bmp", ".pgm", ".pbm", ".gif")
_WHITE = {"1": 1, "L": 255, "I;16": 65535, "I;16B": 65535, "I;16L": 65535}


def read_values(path: Path, variable: Any = None, range: Any = None, at: Any = None) -> Any:
    """Return an array, a labelled one, or `CellValues`. The arguments are a problem file's keys."""
    suffix = path.suffix.lower()
    if range is not None and suffix not in _PICTURES:
        raise InputError("initial.range", f"applies to pictures alone, and {path.name} is none")
    if variable is not None and suffix not in (".npz", *_NETCDF, *_TEXT):
        raise InputError("initial.variable", f"does not apply, as {path.name} has just one array")
    try:
        path.open("rb").close()
    except OSError as error:
        raise InputError("initial.array", f"{path} cannot be read: {error.strerror}") from None
    try:
        if suffix in _PICTURES:
            values = _picture(path, range)
        else:
            readers = {".npz": _npz} | dict.fromkeys(_NETCDF, _netcdf) | dict.fromkeys(_TEXT, _text)
            values = readers.get(suffix, _npy)(path, variable)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # the libraries raise all sorts for a damaged file
        raise InputError(
            "initial.array", f"{path} is damaged, or of another kind: {error}"
        ) from None
    at = at or ("cells" if suffix in _PICTURES else None)
    if at is None or inputs.choice("initial.at", at, ("nodes", "cells")) == "nodes":
        return values
    if hasattr(values, "dims"):
        raise InputError("initial.at", f"does not apply, as {path.name} labels its own places")
    return CellValues(values)


def _chosen(path: Path, variable: Any, names: list[str]) -> str:
    if variable is None and len(names) == 1:
        return names[0]
    if variable is None:
        raise InputError("initial.variable", f"is missing; {path.name} has {', '.join(names)}")
    if variable not in names:
        hint = suggestion(str(variable), names)
        raise InputError("initial.variable", f"{path.name} has no {variable}; {hint}")
    return variable


def _npy(path: Path, _: Any) -> np.ndarray:
    try:
        with path.open("rb") as file:
            return np.lib.format.read_array(file, allow_pickle=False)
    except (ValueError, EOFError):
        reason = f"{path} is not a complete .npy file of numbers; write it with numpy.save"
        raise InputError("initial.array", reason) from None


def _npz(path: Path, variable: Any) -> np.ndarray:
    with np.load(path, allow_pickle=False) as file:
        return file[_chosen(path, variable, file.files)]


def _netcdf(path: Path, variable: Any) -> Any:
    import xarray

    store = xarray.backends.NetCDF4DataStore(open_netcdf(path))
    with xarray.open_dataset(store, decode_times=False) as data:
        array = data[_chosen(path, variable, list(map(str, data.data_vars)))].load()
    # Without x, y or z, nothing tells which way up it is.
    names = {str(name).lower() for name in (*array.dims, *array.coords)}
    if names.isdisjoint(COORDINATES) and array.ndim > 1:
        found = ", ".join(map(str, array.dims))
        raise InputError("initial.array", f"has the dimensions {found}; rename them to x, y, z")
    return array


def _text(path: Path, variable: Any) -> Any:
    """Read a matrix of numbers, or columns under a header that names x, y, z and the values."""
    lines = [line for line in path.read_text("utf-8-sig").splitlines() if line.strip()]
    body = [line for line in lines if not line.lstrip().startswith("#")]
    delimiter = next((mark for mark in ";," if mark in body[-1]), None)
    comments = lines[: lines.index(body[0])]
    for line in (body[0], *comments[-1:]):  # numpy.savetxt writes the header as a comment
        names = [word.strip(' "') for word in line.lstrip("# ").split(delimiter)]
        if "x" in map(str.lower, names) and len(names) == len(body[-1].split(delimiter)):
            table = np.loadtxt(body[line is body[0] :], delimiter=delimiter, ndmin=2)
            return _columns(path, variable, dict(zip(names, table.T, strict=True)))
    if variable is not None:
        raise InputError("initial.variable", f"does not apply, as {path.name} has no header with x")
    return np.loadtxt(body, delimiter=delimiter)


def _columns(path: Path, variable: Any, columns: dict[str, np.ndarray]) -> Any:
    import xarray

    places = {name.lower(): own for name, own in columns.items() if name.lower() in COORDINATES}
    values = columns[_chosen(path, variable, [it for it in columns if it.lower() not in places])]
    array = xarray.DataArray(values, {name: ("row", own) for name, own in places.items()}, ["row"])
    if np.prod([len(np.unique(own)) for own in places.values()]) != len(values):
        return array
    if len(places) == 1:
        return array.swap_dims(row="x")
    return array.set_index(row=list(places)).unstack("row")  # the rows fill a grid


def _picture(path: Path, ends: Any) -> np.ndarray:
    """Return the grey values by x and y. A picture's first row is its top."""
    from PIL import Image, ImageOps

    with Image.open(path) as opened:
        if getattr(opened, "n_frames", 1) > 1:
            raise InputError("initial.array", f"{path} has several frames; save one, or an array")
        picture = ImageOps.exif_transpose(opened)
    if picture.mode not in (*_WHITE, "I", "F"):
        channels = np.asarray(picture.convert("RGBA"), int)
        if np.ptp(channels[..., :3], axis=2).max() > 2 or channels[..., 3].min() < 255:
            reason = f"{path} has colours or transparency; convert it to opaque grey"
            raise InputError("initial.array", reason)
        picture = picture.convert("L")
    values = np.asarray(picture, float)[::-1].T
    if picture.mode not in _WHITE:  # it holds numbers, and has no white
        if ends is not None:
            raise InputError("initial.range", f"does not apply, as {path.name} holds plain numbers")
        return values
    given = inputs.listed("initial.range", (0, 1) if ends is None else ends, 2)
    black, white = (inputs.number("initial.range", end) for end in given)
    return black + (white - black) * values / _WHITE[picture.mode]
