"""Cells of any shape and order as files hold them, and their splitting into simplices."""

from collections.abc import Sequence
from typing import NamedTuple, NoReturn

import numpy as np

from sace.runtime.errors import InputError


class Shape(NamedTuple):
    """A cell shape. Corners go round the base, then the top or to the apex, as in VTK and Gmsh."""

    plural: str
    dim: int
    corners: int
    faces: tuple[tuple[int, ...], ...] = ()
    """The faces of a solid that is no simplex."""


POINT = Shape("points", 0, 1)
INTERVAL = Shape("intervals", 1, 2)
TRIANGLE = Shape("triangles", 2, 3)
QUADRILATERAL = Shape("quadrilaterals", 2, 4)
TETRAHEDRON = Shape("tetrahedra", 3, 4)
PYRAMID = Shape("pyramids", 3, 5, ((0, 1, 2, 3), (0, 1, 4), (1, 2, 4), (2, 3, 4), (3, 0, 4)))
PRISM = Shape("prisms", 3, 6, ((0, 1, 2), (3, 4, 5), (0, 1, 4, 3), (1, 2, 5, 4), (2, 0, 3, 5)))
HEXAHEDRON = Shape(
    "hexahedra",
    3,
    8,
    ((0, 1, 2, 3), (4, 5, 6, 7), (0, 1, 5, 4), (1, 2, 6, 5), (2, 3, 7, 6), (3, 0, 4, 7)),
)
SIMPLICES = {1: INTERVAL, 2: TRIANGLE, 3: TETRAHEDRON}

_BY_PREFIX = {
    ("vertex", "polyvertex", "point", "sphere", "circle"): POINT,
    ("line", "polyline", "edge", "curve", "interval", "bar", "beam", "truss"): INTERVAL,
    ("tri",): TRIANGLE,
    ("quad", "shell"): QUADRILATERAL,
    ("tet",): TETRAHEDRON,
    ("pyr",): PYRAMID,
    ("wedge", "prism"): PRISM,
    ("hex",): HEXAHEDRON,
}


class Block(NamedTuple):
    """Cells of one kind. Each row of `nodes` starts with the cell's corners."""

    shape: Shape
    nodes: np.ndarray


class Group(NamedTuple):
    """Elements of one dimension that the source calls by a name, a number or both."""

    name: str | None
    number: int | None
    dim: int
    blocks: list[Block]


class RawMesh(NamedTuple):
    """A mesh as it was given, and the warnings that only its reader can give."""

    points: np.ndarray
    blocks: list[Block]
    warnings: tuple[str, ...] = ()
    groups: Sequence[Group] = ()
    tags: np.ndarray | None = None
    """The source's own number for each of the `points`, if it states them."""
    notes: tuple[str, ...] = ()
    motions: Sequence[np.ndarray] = ()
    """The maps from one periodic side to another that the source states, as 4 × 4 matrices."""


def refuse(reason: str) -> NoReturn:
    raise InputError("domain.mesh", reason) from None


def refuse_cell_type(name: object) -> NoReturn:
    refuse(
        f"sace cannot use cells of the type {name}; mesh the domain with intervals, triangles, "
        "quadrilaterals, tetrahedra, pyramids, prisms or hexahedra"
    )


def shape_named(name: str, nodes: int) -> Shape:
    """The shape that meshio, XDMF, Exodus or DOLFINx call `name`, in cells of so many nodes."""
    word = name.strip().lower().removeprefix("vtk_lagrange_")
    if word.startswith("shell") and nodes in (2, 3, 6, 7):
        return INTERVAL if nodes == 2 else TRIANGLE
    if word.startswith("polygon") and nodes == 3:
        return TRIANGLE
    if word == "polygon" and nodes == 4:
        return QUADRILATERAL
    for prefixes, shape in _BY_PREFIX.items():
        if word.startswith(prefixes):
            return shape
    refuse_cell_type(name)


def rows_of(tags: np.ndarray, named: np.ndarray) -> np.ndarray:
    """Return the index in `tags` of each of the `named` nodes, or −1 if it is missing."""
    order = np.argsort(tags)
    rows = order[np.searchsorted(tags, named, sorter=order).clip(max=len(tags) - 1)]
    return np.where(tags[rows] == named, rows, -1)


def split(points: np.ndarray, blocks: list[Block], twins: np.ndarray) -> np.ndarray:
    """Split cells into simplices, given `points` in 3D. Neighbours cut a shared face alike.

    So do cells whose faces have nodes with the same `twins`, which are node numbers.
    """
    order = _cutting_order(points, blocks, twins)
    rank = np.argsort(order)
    parts = []
    for shape, nodes in blocks:
        corners = nodes[:, : shape.corners].astype(np.int64)
        if shape in SIMPLICES.values():
            parts.append(corners)
            continue
        if shape == QUADRILATERAL:
            simplices = _halves(corners, _angles(points, corners).argmax(axis=1)).reshape(-1, 3)
        else:
            simplices = order[_split_solids(shape, rank[corners])]
        # Some formats write a prism as a hexahedron with repeated corners, and its like.
        distinct = np.diff(np.sort(simplices, axis=1), axis=1).all(axis=1)
        parts.append(simplices[distinct])
    return np.concatenate(parts)


def _angles(points: np.ndarray, quadrilaterals: np.ndarray) -> np.ndarray:
    """Return the inner angles. A cut must start at one of 180° or more, and best at the widest."""
    corners = points[quadrilaterals]
    ahead, behind = np.roll(corners, -1, axis=1) - corners, np.roll(corners, 1, axis=1) - corners
    turns = np.cross(ahead, behind)
    normal = turns.sum(axis=1, keepdims=True)
    sines = np.linalg.norm(turns, axis=2) * np.sign(np.sum(turns * normal, axis=2))
    angles = np.arctan2(sines, np.sum(ahead * behind, axis=2)) % (2 * np.pi)
    return angles.round(6)  # so that a rectangle's cut does not hang on the last digit


def _cutting_order(points: np.ndarray, blocks: list[Block], twins: np.ndarray) -> np.ndarray:
    """The nodes, with those first at which a face of a solid has the widest angle."""
    widest = np.zeros(len(points))
    for shape, nodes in blocks:
        for face in shape.faces:
            if len(face) == 4:
                np.maximum.at(widest, twins[nodes[:, face]], _angles(points, nodes[:, face]))
    return np.lexsort((twins, -widest[twins]))


def _halves(quadrilaterals: np.ndarray, start: np.ndarray) -> np.ndarray:
    """Two triangles for each row, cut along the diagonal from its corner `start`."""
    turned = np.take_along_axis(quadrilaterals, (start[:, None] + np.arange(4)) % 4, axis=1)
    return turned[:, [[0, 1, 2], [0, 2, 3]]]


def _split_solids(shape: Shape, corners: np.ndarray) -> np.ndarray:
    """Cut each face from its lowest node, and join the pieces to the cell's lowest node.

    Pieces of the faces that hold that node repeat it, and `split` drops them.
    """
    triangles = []
    for face in shape.faces:
        nodes = corners[:, face]
        triangles.append(nodes[:, None] if len(face) == 3 else _halves(nodes, nodes.argmin(axis=1)))
    bases = np.concatenate(triangles, axis=1)
    apex = np.repeat(corners.min(axis=1), bases.shape[1])
    return np.column_stack([apex, bases.reshape(-1, 3)])
