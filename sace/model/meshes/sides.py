"""Turn sets of nodes, and of cells' sides, into groups of facets. Exodus and Abaqus have those."""

from collections.abc import Mapping, Sequence

import numpy as np

from sace.model.meshes import cells
from sace.model.meshes.cells import Block, Group, Shape

type Sides = Mapping[Shape, Sequence[tuple[int, ...]]]
"""The corners of each side of a shape, in the order in which a format numbers the sides."""

FLAT: Sides = {
    cells.INTERVAL: ((0,), (1,)),
    cells.TRIANGLE: ((0, 1), (1, 2), (2, 0)),
    cells.QUADRILATERAL: ((0, 1), (1, 2), (2, 3), (3, 0)),
}
_ANY_ORDER: Sides = {
    **FLAT,
    cells.TETRAHEDRON: ((0, 1, 2), (0, 1, 3), (1, 2, 3), (0, 2, 3)),
    **{shape: shape.faces for shape in (cells.PYRAMID, cells.PRISM, cells.HEXAHEDRON)},
}
_BY_CORNERS = {1: cells.POINT, 2: cells.INTERVAL, 3: cells.TRIANGLE, 4: cells.QUADRILATERAL}


def of_sides(
    blocks: Sequence[Block], elements: np.ndarray, sides: np.ndarray, numbering: Sides
) -> list[Block]:
    """Return these `sides` of the `elements`, which count through all blocks. Both count from 0."""
    facets, start = [], 0
    for shape, nodes in blocks:
        is_here = (elements >= start) & (elements < start + len(nodes))
        for side in np.unique(sides[is_here]):
            corners = dict(enumerate(numbering[shape]))[side]
            rows = nodes[elements[is_here & (sides == side)] - start]
            facets.append(Block(_BY_CORNERS[len(corners)], rows[:, corners]))
        start += len(nodes)
    if not facets or sum(len(block.nodes) for block in facets) != len(elements):
        raise ValueError("a set names an element that is missing")
    return facets


def of_nodes(blocks: Sequence[Block], members: np.ndarray) -> list[Block]:
    """Return the boundary facets between the nodes that are `members`.

    If those facets miss a corner among the members, as for a set that reaches inside, there are
    none: a condition on them would not hold on the whole set.
    """
    dim = max(block.shape.dim for block in blocks)
    by_corners: dict[int, list[np.ndarray]] = {}
    needed = []
    for shape, nodes in (block for block in blocks if block.shape.dim == dim):
        corners = nodes[:, : shape.corners]
        is_member = np.isin(corners, members)
        needed.append(corners[is_member])
        for side in _ANY_ORDER[shape]:
            by_corners.setdefault(len(side), []).append(corners[is_member[:, side].all(1)][:, side])
    facets = []
    for count, tables in by_corners.items():
        rows = np.concatenate(tables)
        _, first, times = np.unique(np.sort(rows), axis=0, return_index=True, return_counts=True)
        facets.append(Block(_BY_CORNERS[count], rows[first[times == 1]]))
    covered = np.concatenate([block.nodes.ravel() for block in facets])
    is_whole = np.isin(np.concatenate(needed), covered).all()
    return [block for block in facets if len(block.nodes) and is_whole]


def with_sets(
    groups: list[Group], name: str | None, number: int | None, facets: list[Block]
) -> list[Group]:
    """Add a set's `facets` to the `groups`, under the labels that no group of facets has yet."""
    if not facets:
        return [*groups, Group(name, number, -1, [])]  # so that a message can say what it is
    dim = facets[0].shape.dim
    rivals = [group for group in groups if group.dim == dim]
    if name and name.lower() in {(group.name or "").lower() for group in rivals}:
        name = None
    if number in {group.number for group in rivals}:
        number = None
    return [*groups, Group(name, number, dim, facets)] if name or number is not None else groups
