"""Turn a mesh as it was given into simplices in their own coordinates, with notes on it."""

import functools
from dataclasses import dataclass

import numpy as np

from sace.model.meshes import defects, periodic
from sace.model.meshes.cells import SIMPLICES, Block, RawMesh, refuse, split
from sace.model.simplices import boundary_facets, chunks, grouped, lowest_linked, scales

_FLAT = 1e-6  # of the mesh's size; single precision leaves a tenth of that
_IF_MISSING = (
    "If the domain's own cells are missing, mesh it in its full dimension and put it in a physical "
    "group: once any physical group exists, Gmsh saves only the cells in such groups"
)


@dataclass(frozen=True)
class CleanMesh:
    """A simplex mesh whose `points` have only the coordinates `axes`. `anchor` has the others."""

    points: np.ndarray
    cells: np.ndarray
    axes: tuple[int, ...]
    anchor: np.ndarray
    warnings: tuple[str, ...]
    notes: tuple[str, ...]
    used: np.ndarray
    """For each of `points`, its row in the mesh as it was given; ascending."""

    @functools.cached_property
    def boundary(self) -> np.ndarray:
        return boundary_facets(self.cells)


def with_shared_nodes(raw: RawMesh) -> RawMesh:
    """Where every cell has nodes of its own, as in many VTK files, merge those that coincide."""
    dim = max((block.shape.dim for block in raw.blocks if len(block.nodes)), default=0)
    own = [block for block in raw.blocks if block.shape.dim == dim and len(block.nodes)]
    if dim == 0 or sum(len(block.nodes) for block in own) < 2:
        return raw
    points = np.asarray(raw.points, float).reshape(len(raw.points), -1)
    listed = np.concatenate([block.nodes.ravel() for block in own])
    if len(listed) > len(points) or len(np.unique(listed)) < len(listed):
        return raw
    blocks = [*raw.blocks, *(block for group in raw.groups for block in group.blocks)]
    are_nodes = all(
        nodes.dtype.kind in "iu" and np.all((nodes >= 0) & (nodes < len(points)))
        for _, nodes in blocks
    )
    if not (are_nodes and np.isfinite(points).all()):
        return raw  # `cleaned` says what is wrong
    from scipy.spatial import KDTree  # slow to import

    corners = (points[nodes[:, : shape.corners]] for shape, nodes in own)
    edges = [np.linalg.norm(each - np.roll(each, 1, axis=1), axis=2).min() for each in corners]
    pairs = KDTree(points).query_pairs(1e-4 * min(edges), output_type="ndarray")
    if not len(pairs):
        return raw
    kept, merged = np.unique(lowest_linked(pairs, len(points)), return_inverse=True)

    def renumbered(blocks: list[Block]) -> list[Block]:
        return [Block(shape, merged[nodes]) for shape, nodes in blocks]

    return raw._replace(
        points=points[kept],
        blocks=renumbered(raw.blocks),
        groups=[group._replace(blocks=renumbered(group.blocks)) for group in raw.groups],
        tags=kept if raw.tags is None else raw.tags[kept],
        notes=(
            f"every cell had nodes of its own, so the {len(points)} nodes are merged into "
            f"{len(kept)}",
        ),
    )


def cleaned(raw: RawMesh, slits: bool, is_periodic: bool) -> CleanMesh:
    """The cells of the highest dimension, without repeats and unused nodes, once checked."""
    blocks = [block for block in raw.blocks if block.shape.dim and len(block.nodes)]
    if not blocks:
        refuse("there are no cells; generate the mesh before saving it")
    everywhere = np.asarray(raw.points, float).reshape(len(raw.points), -1)
    if everywhere.shape[1] > 3:
        refuse(f"a node has {everywhere.shape[1]} coordinates; give one row for each node")
    for _, nodes in blocks:
        if nodes.dtype.kind not in "iu" or nodes.min() < 0 or nodes.max() >= len(everywhere):
            refuse("a cell refers to a node that does not exist")
    everywhere = np.pad(everywhere, [(0, 0), (0, 3 - everywhere.shape[1])])
    dim = max(block.shape.dim for block in blocks)
    own = [block for block in blocks if block.shape.dim == dim]
    is_finite = np.isfinite(everywhere).all(axis=1)
    if not all(is_finite[block.nodes].all() for block in own):
        refuse("a node has a coordinate that is not finite")

    twins = np.arange(len(everywhere))
    if is_periodic and any(block.shape.faces for block in own):
        corners = np.unique(np.concatenate([it[:, : shape.corners].ravel() for shape, it in own]))
        twins = periodic.twins(everywhere, corners, raw.motions)
    used, cells = _renumbered(_without_repeats(split(everywhere, own, twins)), len(everywhere))
    axes = _axes(everywhere[used], dim)
    points = np.ascontiguousarray(everywhere[used][:, axes])
    anchor = np.median(everywhere[used], axis=0)
    _refuse_degenerate(points, cells)
    examine = defects.examine if len(axes) == dim else defects.examine_surface
    warnings = [*raw.warnings, *examine(points, cells, slits)]
    warnings += _left_out(everywhere, own, blocks)
    notes = [*raw.notes, *_conversions(own), *_renamed(axes)]
    if len(axes) > dim:
        notes.append(f"the mesh is a surface in 3D, on which sace solves. {_IF_MISSING}")
    return CleanMesh(points, cells, axes, anchor, tuple(warnings), tuple(notes), used)


def _without_repeats(cells: np.ndarray) -> np.ndarray:
    """Gmsh 2.2 repeats a cell for every physical group that holds it."""
    order, starts = grouped(np.sort(cells, axis=1))
    return cells[np.sort(order[starts])]


def _renumbered(cells: np.ndarray, nodes: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the nodes that the cells use, and the cells with their places among those."""
    is_used = np.zeros(nodes, bool)
    is_used[cells] = True
    return np.flatnonzero(is_used), (np.cumsum(is_used) - 1)[cells]


def _axes(points: np.ndarray, dim: int) -> tuple[int, ...]:
    """The coordinates over which the mesh spreads. Only a surface has more than `dim`."""
    extent = np.ptp(points, axis=0)
    widest = np.argsort(-extent, kind="stable")
    size = extent.max()
    if extent[widest[dim - 1]] <= 1e-12 * size:
        refuse(
            "the cells are degenerate: they have no volume"
            + (". Cells with four nodes are read as tetrahedra" if dim == 3 else "")
        )
    # Far from the origin, rounding leaves more.
    noise = _FLAT * np.clip(np.abs(points).max(axis=0), size, 100 * size)
    if np.all(extent[widest[dim:]] <= noise[widest[dim:]]):
        return tuple(sorted(widest[:dim].tolist()))
    if dim == 2:
        return 0, 1, 2
    spreads = np.linalg.svd(points - points.mean(axis=0), compute_uv=False)
    if np.all(spreads[1:] <= _FLAT * spreads[0]):
        refuse(
            "the mesh is tilted, so its own coordinates are ambiguous; rotate it to lie along a "
            "coordinate axis"
        )
    refuse(
        "the cells have dimension 1, but form a bent curve, on which sace does not solve. "
        f"{_IF_MISSING}"
    )


def _refuse_degenerate(points: np.ndarray, cells: np.ndarray) -> None:
    longest = np.empty(len(cells))
    for some in chunks(len(cells)):
        edges = points[cells[some, 1:]] - points[cells[some, :1]]
        longest[some] = np.linalg.norm(edges, axis=2).max(axis=1)
    flat = np.flatnonzero(scales(points, cells) <= 1e-12 * longest ** (cells.shape[1] - 1))
    if len(flat):
        place = defects.show_point(points[cells[flat[0]]].mean(axis=0))
        refuse(
            f"{len(flat)} cells are degenerate (they have no volume), the first near {place}; "
            "generate the mesh again"
        )


def _left_out(points: np.ndarray, own: list[Block], blocks: list[Block]) -> list[str]:
    """Warn of lines, faces and nodes that belong to no cell, as they tell of a missing part."""
    inside = np.zeros(len(points), dtype=bool)
    for block in own:
        inside[block.nodes] = True
    for shape, nodes in blocks:
        if len(stray := nodes[~inside[nodes]]):
            return [
                f"some {shape.plural} of the mesh, for example near "
                f"{defects.show_point(points[stray[0]])}, belong to none of the domain's cells and "
                "are left out. If a part of the domain is missing, put it in a physical group; if "
                "they should be joined to the domain, use BooleanFragments"
            ]
    unused = np.flatnonzero(~inside)
    if len(unused) > 20 + len(points) / 50:  # a few are the centres of arcs and their like
        return [
            f"{len(unused)} of the {len(points)} nodes, such as the one at "
            f"{defects.show_point(points[unused[-1]])}, belong to no cell; check that no part of "
            "the mesh is missing"
        ]
    return []


def _conversions(blocks: list[Block]) -> list[str]:
    notes = []
    simplex = SIMPLICES[blocks[0].shape.dim]
    if others := dict.fromkeys(block.shape.plural for block in blocks if block.shape != simplex):
        notes.append(f"the mesh's {' and '.join(others)} are split into {simplex.plural}")
    if any(block.nodes.shape[1] > block.shape.corners for block in blocks):
        notes.append(
            "the mesh has cells of second or higher order; only their corners are used, so curved "
            "sides become straight"
        )
    return notes


def _renamed(axes: tuple[int, ...]) -> list[str]:
    theirs, ours = ", ".join("xyz"[axis] for axis in axes), ", ".join("xyz"[: len(axes)])
    if theirs == ours:
        return []
    return [f"the mesh extends along {theirs}, which formulas and messages call {ours}"]
