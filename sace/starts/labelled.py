"""Put an array in the order of the mesh's nodes by its own labels, and refuse masked values."""

from typing import Any

import numpy as np

from sace.model.domain import Box, Domain
from sace.model.expression import COORDINATES
from sace.model.meshes.defects import show_point
from sace.runtime.errors import InputError
from sace.starts.cell_values import CellValues

_NEAR = 1e-3  # of a cell; coordinates in single precision stay within that
_NO_SAMPLES = ("time", "t", "initial")
_BY_POSITION = "pass its .values to use the entries by position"


def unlabelled(key: str, given: Any, domain: Domain) -> Any:
    """Order and strip an array of xarray, pandas or netCDF4, a masked one, or a list of such."""
    if isinstance(given, list | tuple):
        is_plain = not given or isinstance(given[0], int | float)
        return given if is_plain else [unlabelled(key, item, domain) for item in given]
    if np.ma.is_masked(given):
        reason = f"the array has masked values ({np.ma.count_masked(given)}); fill them first"
        raise InputError(key, reason)
    array = _as_xarray(given)
    if array is None:
        return given
    names = [name for name in (*array.dims, *array.coords) if str(name) in ("X", "Y", "Z")]
    array = array.rename({name: name.lower() for name in names})
    for name in _NO_SAMPLES:
        if array.sizes.get(name, 1) > 1:
            reason = (
                f"the array has an extra dimension {name}; select one entry, for example with "
                f".isel({name}=-1)"
            )
            raise InputError(key, reason)
    array = array.squeeze([name for name in _NO_SAMPLES if name in array.dims])
    if _is_at_centres(array, domain):
        axes = list(COORDINATES[: domain.dim])
        return CellValues(array.sortby(axes).transpose(*axes).values)
    if isinstance(domain, Box) and not set(COORDINATES).isdisjoint(array.dims):
        return _on_a_grid(key, array, domain)
    return _at_points(key, array, domain)


def _is_at_centres(array: Any, domain: Domain) -> bool:
    """Return whether the coordinates are the centres of a grid's cells over the bounding box."""
    axes = COORDINATES[: domain.dim]
    if set(array.dims) != set(axes) or not all(name in array.coords for name in axes):
        return False
    for name, start, size in zip(axes, domain.origin, domain.size, strict=True):
        own = np.sort(array[name].values)
        centres = start + size * (np.arange(len(own)) + 0.5) / len(own)
        if own.dtype.kind != "f" or not np.allclose(own, centres, 0, _NEAR * size / len(own)):
            return False
    return True


def _as_xarray(given: Any) -> Any:
    """Return `given` as a DataArray, or None. Libraries are told by name: imports are slow."""
    library = type(given).__module__.partition(".")[0]
    if library not in ("xarray", "pandas", "netCDF4"):
        return None
    import xarray

    if library == "netCDF4":
        variables = given.group().variables
        coordinates = {name: variables[name][:] for name in given.dimensions if name in variables}
        return xarray.DataArray(given[...], coordinates, given.dimensions)
    if library == "pandas" and given.ndim == 1 and hasattr(given, "to_xarray"):
        return given.to_xarray()
    return xarray.DataArray(given)


def _on_a_grid(key: str, array: Any, box: Box) -> np.ndarray:
    axes = COORDINATES[: box.dim]
    if {name for name in array.dims if name in COORDINATES} != set(axes):
        found = ", ".join(map(str, array.dims))
        reason = f"the array has the dimensions {found}, but the domain has {', '.join(axes)}"
        raise InputError(key, f"{reason}; rename them, or {_BY_POSITION}")
    for name, start, h, cells in zip(axes, box.origin, box.spacing, box.cells, strict=True):
        if name not in array.coords:
            continue
        array = array.sortby(name)
        own, counted = array[name].values, np.arange(array.sizes[name])
        is_index = own.dtype.kind in "iu" and np.array_equal(own, counted)
        is_number = own.dtype.kind in "iuf"
        if not (is_index or (is_number and np.allclose(own, start + h * counted, 0, _NEAR * h))):
            raise InputError(
                key,
                f"the array's {len(own)} values of {name} run from {own[0]} to {own[-1]}, and are "
                f"not the mesh's {cells + 1} nodes from {start:g} to {start + h * cells:g}. "
                f"Interpolate the array onto the nodes, for example with .interp({name}=...), or "
                f"{_BY_POSITION}",
            )
    return array.transpose(..., *axes).values


def _at_points(key: str, array: Any, domain: Domain) -> np.ndarray:
    """Return the values by node, matched by the array's coordinates x, y, z if it has them."""
    axes = COORDINATES[: domain.dim]
    if not all(name in array.coords and array[name].ndim for name in axes):
        return array.transpose("sample", ...).values if "sample" in array.dims else array.values
    import xarray
    from scipy.spatial import KDTree  # slow to import

    coordinates = xarray.broadcast(*(array[name] for name in axes))
    dims, points = coordinates[0].dims, np.column_stack([it.values.ravel() for it in coordinates])
    values, nodes = array.transpose(..., *dims).values, domain.nodes()
    values = values.reshape(*values.shape[: -len(dims)], -1)
    if points.shape == nodes.shape and np.allclose(points, nodes, 0, _NEAR * domain.h):
        return values  # which also keeps the two sides of a slit apart
    distances, nearest = KDTree(points).query(nodes)
    if distances.max() > _NEAR * domain.h:
        place = show_point(nodes[distances.argmax()])
        reason = f"the array's coordinates lack the node at {place}; interpolate it onto the mesh"
        raise InputError(key, f"{reason}, or {_BY_POSITION}")
    return values[..., nearest]
