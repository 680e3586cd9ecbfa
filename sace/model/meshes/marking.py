"""Decide a mesh's parts: the groups of its source, and those that `Mesh(parts=...)` adds."""

import numbers
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from sace.model.meshes import cells, given
from sace.model.meshes.cells import Block, Group, RawMesh, rows_of
from sace.model.meshes.cleaning import CleanMesh
from sace.model.meshes.groups import labelled
from sace.model.meshes.parts import Part, matched, refuse_parts
from sace.model.meshes.regions import find_regions
from sace.runtime.errors import InputError


def find_parts(raw: RawMesh, mesh: CleanMesh, source: Any, parts: Any) -> dict[Part, np.ndarray]:
    """Return each part with its boundary facets, in the node numbers of the clean `mesh`."""
    dim = mesh.cells.shape[1] - 1
    groups = [group for group in raw.groups if group.dim == dim - 1 and _is_sound(group, raw)]
    if parts is None and not groups:
        return {}
    boundary = mesh.boundary
    if parts is None:
        added = []
    elif isinstance(parts, Mapping):
        added = [_stated(key, value, raw, mesh, boundary) for key, value in parts.items()]
    elif all(hasattr(parts, name) for name in ("indices", "values", "topology")):
        added = given.from_facet_tags(source, parts)
    else:
        refuse_parts(
            "expected DOLFINx's MeshTags of facets, or a dict such as "
            f"{{'left': lambda x: np.isclose(x[0], 0)}}, not a {type(parts).__name__}"
        )
    taken = {label for group in added for label in (group.name, group.number)} - {None}
    kept = [group for group in groups if taken.isdisjoint((group.name, group.number))]
    found = matched(kept + added, mesh.used[boundary])
    return {part: np.searchsorted(mesh.used, facets) for part, facets in found.items()}


def regions_of(raw: RawMesh, mesh: CleanMesh, source: Any, tags: Any) -> dict[Part, np.ndarray]:
    """Return the groups of cells: those of the `tags` if there are any, and else the source's."""
    dim = mesh.cells.shape[1] - 1
    groups = [group for group in raw.groups if group.dim == dim and _is_sound(group, raw)]
    if all(hasattr(tags, name) for name in ("indices", "values", "topology")):
        groups = given.from_cell_tags(source, tags)
    elif tags is not None:
        values, blocks = np.asarray(tags), [it for it in raw.blocks if it.shape.dim == dim]
        sizes = [len(block.nodes) for block in blocks]
        if values.dtype.kind not in "iu" or values.shape != (sum(sizes),):
            reason = f"expected DOLFINx's MeshTags, or {sum(sizes)} integers, one for each cell"
            raise InputError("domain.cell_tags", reason)
        groups = labelled(blocks, np.split(values, np.cumsum(sizes)[:-1]))
    return find_regions(groups, mesh.used[mesh.cells]) if groups else {}


def _is_sound(group: Group, raw: RawMesh) -> bool:
    return all(
        nodes.shape[1] >= shape.corners and np.all((nodes >= 0) & (nodes < len(raw.points)))
        for shape, nodes in group.blocks
    )


def _stated(key: Any, value: Any, raw: RawMesh, mesh: CleanMesh, boundary: np.ndarray) -> Group:
    """The group for one entry of the dict."""
    name, number = None, None
    if isinstance(key, str) and key.strip():
        name = str(key)
    elif isinstance(key, numbers.Integral) and not isinstance(key, bool):
        number = int(key)
    else:
        refuse_parts(f"{key!r} cannot name a part; use text that is not empty, or a whole number")
    what, dim = f"the part {Part(name, number, 0)}", mesh.cells.shape[1] - 1
    if callable(value):
        nodes = mesh.used[_selected(what, value, mesh.points, boundary)]
    else:
        nodes = _listed(what, value, raw, dim)
    shape = (cells.POINT, cells.INTERVAL, cells.TRIANGLE, cells.QUADRILATERAL)[nodes.shape[1] - 1]
    return Group(name, number, dim - 1, [Block(shape, nodes)])


def _selected(
    what: str, test: Callable[[np.ndarray], Any], points: np.ndarray, boundary: np.ndarray
) -> np.ndarray:
    nodes, facets = np.unique(boundary, return_inverse=True)
    x = points[nodes].T
    remedy = (
        f"it must take points x shaped ({len(x)}, n) and return n booleans, as "
        "lambda x: np.isclose(x[0], 0) does"
    )
    try:
        passes = np.asarray(test(x))
    except Exception as error:
        refuse_parts(f"the function of {what} raised {error!r}; {remedy}")
    if passes.dtype != bool or passes.shape != nodes.shape:
        refuse_parts(
            f"the function of {what} returned {passes.dtype} shaped {passes.shape}; {remedy}"
        )
    chosen = boundary[passes[facets].all(axis=1)]
    if not len(chosen):
        refuse_parts(
            f"the function of {what} selects no boundary facet, as it must be true at all nodes of "
            "a facet; check its coordinates, and compare them with np.isclose"
        )
    return chosen


def _listed(what: str, value: Any, raw: RawMesh, dim: int) -> np.ndarray:
    """The rows of `raw.points` that a table of node numbers means."""
    remedy = (
        f"give whole node numbers shaped (n, {dim}), with a row for each facet, or a function of x"
    )
    try:
        named = np.asarray(value)
    except (TypeError, ValueError):
        refuse_parts(f"{what} is not a table; {remedy}")
    if not named.size:
        refuse_parts(f"{what} is empty; leave it out, or {remedy}")
    widths = (3, 4) if dim == 3 else (dim,)
    if named.dtype.kind not in "iu" or named.ndim != 2 or named.shape[1] not in widths:
        refuse_parts(f"{what} is {named.dtype} shaped {named.shape}; {remedy}")
    tags = np.arange(len(raw.points)) if raw.tags is None else raw.tags
    rows = rows_of(tags, named)
    if rows.min() < 0:
        refuse_parts(
            f"{what} has the node {named[rows < 0][0]}, which does not exist; use the numbers of "
            f"the mesh's source, which lie between {tags.min():.0f} and {tags.max():.0f}"
        )
    return rows
