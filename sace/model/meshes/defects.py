"""Find where a mesh is not the domain that it seems to be: overlaps, seams and separate parts.

A facet that only one cell has is on the boundary. So two parts that touch without sharing their
facets have a boundary between them, which no picture of the mesh shows.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from sace.model.meshes.cells import refuse
from sace.model.simplices import (
    barycentric,
    chunks,
    components,
    determinants,
    facets_in_turn,
    grouped,
    scales,
)

_TOUCHING = 1e-3  # of a cell's thickness: a gap narrower than this is none
_PAIRS = 1 << 17  # of a cell and a point that are tested at once
_FUSE = (
    "In Gmsh, fuse the parts before meshing, with Coherence or BooleanFragments (in Python, "
    "occ.fragment); elsewhere, merge coincident nodes"
)


class _Facets(NamedTuple):
    """Facets, each named by its cell and the corner of that cell which it lacks."""

    cell: np.ndarray
    corner: np.ndarray


def show_point(point: np.ndarray) -> str:
    shown = np.where(np.abs(point) < 1e-9 * np.abs(point).max(), 0, point)
    return f"({', '.join(f'{x:.6g}' for x in shown)})"


def examine(points: np.ndarray, cells: np.ndarray, slits: bool) -> list[str]:
    """Refuse a mesh that is wrong, and return warnings about one that may be.

    With `slits`, boundaries that have cells on both sides are intended.
    """
    dim = points.shape[1]
    cells = np.sort(cells, axis=1)
    boundary, neighbours = _pair_facets(points, cells)
    part = components(neighbours, len(cells))
    del neighbours

    corners = points[cells[boundary.cell]]
    centres = (corners.sum(axis=1) - corners[np.arange(len(corners)), boundary.corner]) / dim
    beyond = _owners(points, cells, _just_outside(corners, boundary.corner, centres), boundary.cell)
    seam = beyond >= 0
    _refuse_overlap(points, cells, np.unique(boundary.cell), near_corners=not seam.any())

    warnings = []
    if seam.any() and not slits:
        low, high = show_point(centres[seam].min(axis=0)), show_point(centres[seam].max(axis=0))
        place = f"at {low}" if low == high else f"between {low} and {high}"
        what = (
            f"the mesh has a seam {place}: cells touch there without sharing their nodes, or there "
            f"are hanging nodes, so the seam counts as a boundary. {_FUSE}. If the slit is "
            "intended, set slits = true"
        )
        if np.any(part[boundary.cell[seam]] != part[beyond[seam]]):
            refuse(what)
        warnings.append(what)

    across = (part[boundary.cell[seam]], part[beyond[seam]])
    return warnings + _separate(points, cells, components(across, part.max() + 1)[part])


def examine_surface(points: np.ndarray, cells: np.ndarray, slits: bool) -> list[str]:
    """Refuse triangles in 3D that are no manifold or have a seam, and warn of separate parts."""
    from scipy.spatial import KDTree  # slow to import

    # Each triangle has three sides, and each side two ends. An end is one of the cells' corners.
    ends = np.arange(cells.size).reshape(-1, 3)[:, [0, 1, 0, 2, 1, 2]].reshape(-1, 2)
    nodes = np.sort(cells, axis=1).ravel()
    order, starts = grouped(nodes[ends])
    sharing = np.diff(starts, append=len(order))
    if len(crowded := order[starts[sharing > 2]]):
        place = show_point(points[nodes[ends[crowded[0]]]].mean(axis=0))
        refuse(
            f"the surface is no manifold: more than two cells share the edge near {place}. Remove "
            "inner walls and fins, or mesh the volume"
        )
    pairs = ends[order[starts[sharing == 2]]].ravel(), ends[order[starts[sharing == 2] + 1]].ravel()
    _, firsts = np.unique(components(pairs, len(nodes)), return_index=True)
    if (fans := np.bincount(nodes[firsts])).max() > 1:
        place = show_point(points[fans.argmax()])
        refuse(f"the surface is no manifold: two sheets touch at the node {place}; move them apart")
    outer = points[nodes[ends[order[starts[sharing == 1]]]]]
    if len(outer) and not slits:
        # Where two sheets meet without sharing their nodes, an edge of one runs along the other's.
        corners = outer[:, 0], outer[:, 1] - outer[:, 0]
        middles = outer.mean(axis=1)
        near = KDTree(middles).query(middles, list(range(2, min(len(outer), 7) + 1)))[1]
        offsets, along = middles[:, None] - corners[0][near], corners[1][near]
        shares = np.clip(np.sum(offsets * along, axis=2) / np.sum(along**2, axis=2), 0, 1)
        gaps = np.linalg.norm(offsets - shares[..., None] * along, axis=2).min(axis=1)
        if len(seam := middles[gaps < 1e-5 * np.linalg.norm(corners[1], axis=1)]):
            refuse(
                f"the surface has a seam near {show_point(seam[0])}: cells touch there without "
                f"sharing their nodes. {_FUSE}. If the slit is intended, set slits = true"
            )
    return _separate(points, cells, components((pairs[0] // 3, pairs[1] // 3), len(cells)))


def _pair_facets(
    points: np.ndarray, cells: np.ndarray
) -> tuple[_Facets, tuple[np.ndarray, np.ndarray]]:
    """Return the boundary facets and the pairs of neighbours. Each cell's nodes must be sorted."""
    # The sign of a cell's volume, with the corner moved to the end, tells on which side it lies.
    signs, boundary, pairs = np.sign(determinants(points, cells)), [], []
    for facets, cell, corner in facets_in_turn(cells):
        order, starts = grouped(facets)
        sharing = np.diff(starts, append=len(order))
        first, second = order[starts[sharing > 1]], order[starts[sharing > 1] + 1]
        alone = order[starts[sharing == 1]]
        sides = signs[cell] * (-1) ** corner
        folded = (sides[first] == sides[second]) | (sharing[sharing > 1] > 2)
        if folded.any():
            place = show_point(points[cells[cell[first[folded][0]]]].mean(axis=0))
            refuse(
                f"cells overlap near {place}: two lie on the same side of a facet that they share. "
                "Remesh; in Gmsh, cut holes out of the surface around them, or use BooleanFragments"
            )
        boundary.append([cell[alone], corner[alone]])
        pairs.append(np.array([cell[first], cell[second]], np.min_scalar_type(-len(cells))))
    return _Facets(*np.hstack(boundary)), tuple(np.hstack(pairs))


def _just_outside(corners: np.ndarray, opposite: np.ndarray, centres: np.ndarray) -> np.ndarray:
    """Return a point a little beyond the centre of each boundary facet."""
    gradients = np.linalg.inv(corners[:, 1:] - corners[:, :1]).transpose(0, 2, 1)
    gradients = np.concatenate([-gradients.sum(axis=1, keepdims=True), gradients], axis=1)
    thickness = 1 / np.linalg.norm(gradients, axis=2).max(axis=1)
    inward = gradients[np.arange(len(corners)), opposite]
    return centres - (_TOUCHING * thickness / np.linalg.norm(inward, axis=1))[:, None] * inward


def _refuse_overlap(
    points: np.ndarray, cells: np.ndarray, outer: np.ndarray, near_corners: bool
) -> None:
    """Refuse overlapping cells. An overlap ends at a boundary, so only `outer` cells are tested.

    Along a curved seam the two sides overlap a little, and tests near corners would mistake it.
    """
    n = cells.shape[1]
    weights = np.full((1, n), 1 / n)
    if near_corners:
        weights = np.vstack([weights, 0.1 / n + 0.9 * np.eye(n)])
    probes = (weights @ points[cells[outer]]).reshape(-1, n - 1)
    covered = _owners(points, cells, probes, outer.repeat(len(weights))) >= 0
    if covered.any():
        refuse(
            f"cells overlap near {show_point(probes[covered][0])}, so that part of the domain "
            "would count twice. In Gmsh, join the parts with BooleanUnion or BooleanFragments, or "
            "cut one out with BooleanDifference"
        )


def _owners(
    points: np.ndarray, cells: np.ndarray, probes: np.ndarray, own: np.ndarray
) -> np.ndarray:
    """Return for each probe a cell other than its `own` that holds it, or −1."""
    from scipy.spatial import KDTree  # slow to import, and boxes need none

    # In these units the usual cell is as wide as it is long, so few probes are near each.
    unit = np.median(np.ptp(points[cells[:: len(chunks(len(cells)))]], axis=1), axis=0)
    tree, owners = KDTree(probes / unit), np.full(len(probes), -1)
    for chunk in chunks(len(cells)):
        corners = points[cells[chunk]]
        low, high = corners.min(axis=1), corners.max(axis=1)
        centres, radii = (low + high) / (2 * unit), ((high - low) / unit).max(axis=1) * 0.500001
        counts = tree.query_ball_point(centres, radii, p=np.inf, return_length=True)
        near = np.flatnonzero(counts)
        turn_of = np.cumsum(counts[near]) // _PAIRS
        for some in np.split(near, np.flatnonzero(np.diff(turn_of)) + 1):
            found = tree.query_ball_point(centres[some], radii[some], p=np.inf)
            probe = np.fromiter(itertools.chain.from_iterable(found), int)
            cell = some.repeat(counts[some])
            at, slack = probes[probe], 1e-9 * (high[cell] - low[cell])
            boxed = np.all((at >= low[cell] - slack) & (at <= high[cell] + slack), axis=1)
            keep = boxed & (chunk.start + cell != own[probe])
            probe, cell = probe[keep], cell[keep]
            inside = barycentric(corners[cell], probes[probe]).min(axis=1, initial=1) > -1e-9
            owners[probe[inside]] = chunk.start + cell[inside]
    return owners


def _separate(points: np.ndarray, cells: np.ndarray, part: np.ndarray) -> list[str]:
    volumes = np.bincount(part, scales(points, cells))
    if len(volumes) == 1:
        return []
    smallest = volumes.argmin()
    place = show_point(points[cells[part == smallest]].mean(axis=(0, 1)))
    measure = volumes[smallest] / math.factorial(cells.shape[1] - 1)
    return [
        f"the mesh falls into {len(volumes)} separate parts, each with its own boundary; the "
        f"smallest, of measure {measure:.3g}, lies near {place}. If that part is unwanted, delete "
        "it or leave it out of the physical group. If the parts should be connected, close the "
        f"gap. {_FUSE}"
    ]
