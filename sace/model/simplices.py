"""Checks and uniform refinement of simplex meshes held as arrays of points and cells."""

import itertools
import math
from typing import NoReturn

import numpy as np

from sace.runtime.errors import InputError

_VERTICES = {"interval": 2, "triangle": 3, "tetrahedron": 4}

# A cell's children, each vertex given as the midpoint of two of the parent's. In this order
# (Freudenthal's), repeated refinement yields only a few shapes of tetrahedra, so none degenerates.
_CHILDREN = {
    1: ["00 01", "01 11"],
    2: ["00 01 02", "01 11 12", "02 12 22", "01 02 12"],
    3: ["00 01 02 03", "01 11 12 13", "02 12 22 23", "03 13 23 33",
        "01 02 03 13", "01 02 12 13", "02 03 13 23", "02 12 13 23"],
}  # fmt: skip


def refuse(reason: str) -> NoReturn:
    raise InputError("domain.mesh", reason) from None


def check_cell_type(shape: str, nodes: int) -> None:
    if shape not in _VERTICES:
        refuse(f"the mesh has {shape} cells; mesh the domain with triangles or tetrahedra only")
    if nodes != _VERTICES[shape]:
        refuse(f"the mesh has curved cells of {nodes} nodes; mesh it with element order 1")


def determinants(points: np.ndarray, cells: np.ndarray) -> np.ndarray:
    return np.linalg.det(points[cells[:, 1:]] - points[cells[:, :1]])


def _faces(cells: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    """The distinct faces with `size` vertices, and how many cells share each."""
    corners = list(itertools.combinations(range(cells.shape[1]), size))
    faces = np.sort(cells, axis=1)[:, corners].reshape(-1, size)
    faces = faces[np.lexsort(faces.T)]
    starts = np.flatnonzero(np.r_[True, np.any(faces[1:] != faces[:-1], axis=1)])
    return faces[starts], np.diff(np.r_[starts, len(faces)])


def cleaned(points: np.ndarray, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mesh without repeated cells, unused nodes and constant coordinates, once checked."""
    if cells.ndim != 2 or cells.shape[1] not in (2, 3, 4) or not len(cells):
        refuse("the mesh has no intervals, triangles or tetrahedra")
    if cells.dtype.kind not in "iu" or cells.min() < 0 or cells.max() >= len(points):
        refuse("a cell refers to a node that does not exist")
    dim = cells.shape[1] - 1
    # Gmsh 2.2 repeats a cell for every physical group that holds it.
    cells = cells[np.sort(np.unique(np.sort(cells, axis=1), axis=0, return_index=True)[1])]
    used, cells = np.unique(cells, return_inverse=True)
    points = points.reshape(len(points), -1)[used]
    if not np.isfinite(points).all():
        refuse("a node has a coordinate that is not finite")
    extent = np.ptp(points, axis=0)
    axes = np.flatnonzero(extent > 1e-12 * extent.max())
    if len(axes) > dim:
        refuse(
            f"the cells have dimension {dim} but spread over {len(axes)} coordinates. Lay a flat "
            "mesh in a coordinate plane. If the domain's own cells are missing, put it in a "
            "physical group: Gmsh saves only those once there is one"
        )
    if len(axes) < dim:
        refuse("the cells are degenerate: they have no volume")
    points = np.ascontiguousarray(points[:, axes])
    longest = np.linalg.norm(points[cells[:, 1:]] - points[cells[:, :1]], axis=2).max(axis=1)
    flat = np.flatnonzero(np.abs(determinants(points, cells)) <= 1e-12 * longest**dim)
    if len(flat):
        place = points[cells[flat[0]]].mean(axis=0).round(6).tolist()
        refuse(f"{len(flat)} cells are degenerate (no volume), the first near {place}; remesh")
    facets, sharing = _faces(cells, dim)
    if sharing.max() > 2:
        refuse("cells overlap: more than two share a facet; remesh")
    if len(np.unique(facets[sharing == 1])) == len(points):
        refuse("the mesh has no interior node, so the solution would be zero; use smaller cells")
    return points, cells.astype(np.int64)


def refine(points: np.ndarray, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Halve every edge."""
    children = _CHILDREN[cells.shape[1] - 1]
    pattern = [[list(map(int, pair)) for pair in child.split()] for child in children]
    ends = np.sort(cells[:, pattern], axis=-1).reshape(-1, cells.shape[1], 2)
    keys, cells = np.unique(ends[..., 0] * len(points) + ends[..., 1], return_inverse=True)
    return (points[keys // len(points)] + points[keys % len(points)]) / 2, cells


def nodes_after(cells: np.ndarray, refinements: int) -> int:
    """The node count after refining: each face gains the interior points of a lattice."""
    sizes = range(1, cells.shape[1] + 1)
    return sum(len(_faces(cells, n)[0]) * math.comb(2**refinements - 1, n - 1) for n in sizes)
