"""The search stores a checkpoint, the states for ParaView and xarray, and small pictures."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from sace.fem.transfer import Transfer
from sace.model.domain import Box, Domain
from sace.model.expression import COORDINATES
from sace.output.paraview import Geometry, SeriesWriter
from sace.output.tables import Table, joined
from sace.runtime.files import atomic
from sace.runtime.parallel import on_root, unlimited
from sace.sampling import archive
from sace.studies.saddle.landscape import Landscape

ARRAYS, FORMAT_VERSION = "path.nc", 1
_PIXELS = {1: 257, 2: 64, 3: 64}


def _gathered(landscape: Landscape, u: np.ndarray) -> np.ndarray:
    """Return on rank 0 all nodes of the states in input order, each with all its fields."""
    blocks = unlimited(landscape.comm).gather(landscape.space.fields.blocks.from_rows(u))
    return np.concatenate(blocks or [u[:0]])


def save_checkpoint(path: Path, landscape: Landscape, images: np.ndarray) -> None:
    whole = _gathered(landscape, images)
    on_root(landscape.comm, lambda: archive.write(path, {}, [{"images": whole}]))


def read_checkpoint(
    path: Path, landscape: Landscape, note: Callable[[str], None]
) -> np.ndarray | None:
    def read() -> np.ndarray | None:
        if (newest := archive.newest_intact(path, note)) is None:
            return None
        with archive.Reader(newest) as stored:
            return stored.array("images")

    whole, blocks = on_root(landscape.comm, read), landscape.space.fields.blocks
    return None if whole is None else blocks.to_rows(whole[blocks.start : blocks.stop])


def write_states(
    folder: Path, landscape: Landscape, images: np.ndarray, saddles: np.ndarray, table: Table
) -> None:
    """Write the `images`, whose `table` has their positions and energies, and the `saddles`."""
    geometry, fields = Geometry(landscape.space), landscape.space.fields
    series = {"path": (images, table["position"]), "saddle": (saddles, np.arange(saddles.shape[1]))}
    for name, (states, times) in series.items():
        writer = SeriesWriter(folder / "paraview", name, list(map(float, times)), geometry)
        for frame, state in enumerate(states.T):
            writer.write(frame, fields.split(state))
    whole = _gathered(landscape, images)
    on_root(landscape.comm, lambda: _write_arrays(folder / ARRAYS, landscape, whole, table))


def _write_arrays(path: Path, landscape: Landscape, whole: np.ndarray, table: Table) -> None:
    import netCDF4
    import xarray

    domain, names = landscape.space.domain, landscape.names
    axes, nodes = COORDINATES[: domain.dim], domain.nodes()
    shape, dimensions = [domain.num_nodes], ["node"]
    places: dict[str, Any] = {x: ("node", own) for x, own in zip(axes, nodes.T, strict=True)}
    if isinstance(domain, Box):
        shape, dimensions = [n + 1 for n in domain.cells], list(axes)
        places = {x: np.unique(own) for x, own in zip(axes, nodes.T, strict=True)}
    variables = {
        name: (["image", *dimensions], np.moveaxis(own.reshape(*shape, -1, order="F"), -1, 0))
        for i, name in enumerate(names)
        for own in [whole[i :: len(names)]]
    }
    along = {column: ("image", table[column]) for column in ("position", "energy")}
    dataset = xarray.Dataset(variables, places | along, {"format_version": FORMAT_VERSION})
    # netCDF4 cannot handle every folder's name and locks, so the file is made in memory.
    in_memory = netCDF4.Dataset(ARRAYS, "w", memory=0)
    dataset.dump_to_store(xarray.backends.NetCDF4DataStore(in_memory))
    with atomic(path) as file:
        file.write(in_memory.close())


def pictures(landscape: Landscape, images: np.ndarray, chosen: list[int], top: int) -> Table:
    """Return the first field of the `chosen` images on a small grid, which is NaN off the mesh.

    A solid is cut at the height where the image `top` differs most from the first. A surface is
    seen along z, from the side on which that height lies.
    """
    space, domain = landscape.space, landscape.problem.domain
    field, count = np.split(images, len(landscape.names))[0], _PIXELS[space.dim]
    lines = [
        np.linspace(low, low + size, count)
        for low, size in zip(domain.origin, domain.size, strict=True)
    ]
    if space.dim == 3:
        changes = abs(field[:, top] - field[:, 0]).round(9)
        own = max(zip(changes, space.points[:, 2], strict=True), default=(-1, 0))
        lines[2] = np.array([max(space.comm.allgather(own))[1]])
    points = np.column_stack([it.ravel() for it in np.meshgrid(*lines, indexing="ij")])
    place = dict(zip(COORDINATES[:2], points.T, strict=False))
    if domain.is_surface:
        points = _seen_from_above(domain, points, lines[2][0])
    given = np.column_stack([field[:, chosen], np.ones(space.size)])
    *values, is_inside = Transfer(space, points).values(given).T
    return joined(
        [
            {
                "image": np.full(len(points), image),
                **place,
                "value": np.where(is_inside > 0.5, own, np.nan),
            }
            for image, own in zip(chosen, values, strict=True)
        ]
    )


def _seen_from_above(surface: Domain, points: np.ndarray, height: float) -> np.ndarray:
    """Lift the `points` onto the cells that lie outermost on the side of this `height`."""
    from scipy.spatial import KDTree  # slow to import

    centres, radius = surface.locator.corners.mean(axis=1), surface.locator.radii.max()
    side = 1 if height >= surface.origin[2] + surface.size[2] / 2 else -1
    lifted = points.copy()
    for i, near in enumerate(KDTree(centres[:, :2]).query_ball_point(points[:, :2], radius)):
        if near:
            lifted[i] = centres[near[np.argmax(side * centres[near, 2])]]
    return lifted
