"""Exodus files. meshio knows few of the names that they have for a cell type, and no side sets."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from sace.model.meshes import cells, sides
from sace.model.meshes.cells import Block, Group, RawMesh, shape_named
from sace.model.meshes.groups import if_readable
from sace.runtime.hdf5 import open_netcdf

_SIDES: sides.Sides = {
    **sides.FLAT,
    cells.TETRAHEDRON: ((0, 1, 3), (1, 2, 3), (0, 3, 2), (0, 2, 1)),
    cells.PYRAMID: ((0, 1, 4), (1, 2, 4), (2, 3, 4), (0, 4, 3), (0, 3, 2, 1)),
    cells.PRISM: ((0, 1, 4, 3), (1, 2, 5, 4), (0, 3, 5, 2), (0, 2, 1), (3, 4, 5)),
    cells.HEXAHEDRON: (
        (0, 1, 5, 4), (1, 2, 6, 5), (2, 3, 7, 6), (0, 4, 7, 3), (0, 3, 2, 1), (4, 5, 6, 7)
    ),
}  # fmt: skip


def read(path: Path) -> RawMesh:
    with open_netcdf(path) as file:
        file.set_auto_mask(False)
        file.set_auto_chartostring(False)
        variables = file.variables
        if "coord" in variables:
            points = variables["coord"][:].T
        else:
            axes = [name for name in ("coordx", "coordy", "coordz") if name in variables]
            points = np.column_stack([variables[name][:] for name in axes])
        tables = {name: nodes for name, nodes in variables.items() if name.startswith("connect")}
        blocks = {
            name: Block(shape_named(nodes.elem_type, nodes.shape[-1]), nodes[:] - 1)
            for name, nodes in tables.items()
        }
        groups = if_readable(lambda: _groups(variables, blocks, points.shape[1]))
    return RawMesh(points, list(blocks.values()), groups=groups)


def _groups(variables: Any, by_name: dict[str, Block], axes: int) -> list[Group]:
    """Read the element blocks, the side sets, and then the node sets, which often repeat those."""
    names = sorted(by_name, key=lambda name: int(name.removeprefix("connect")))
    blocks = [by_name[name] for name in names]
    groups: list[Group] = []
    for place, name, number in _sets(variables, "eb", "connect"):
        block = by_name[f"connect{place}"]
        if block.shape.dim == max(it.shape.dim for it in blocks):
            groups.append(Group(name, number, block.shape.dim, [block]))
    of_cells, edges = len(groups), _first_edges(variables, names, blocks, axes)
    for place, name, number in _sets(variables, "ss", "elem_ss"):
        elements = variables[f"elem_ss{place}"][:] - 1
        own = variables[f"side_ss{place}"][:] - edges[elements]
        if own.min() >= 0:  # or else it holds the face of a shell
            facets = sides.of_sides(blocks, elements, own, _SIDES)
            groups = sides.with_sets(groups, name, number, facets)
    of_sides = {(group.name or "").lower() for group in groups[of_cells:]} - {""}
    for place, name, number in _sets(variables, "ns", "node_ns"):
        if (name or "").lower() not in of_sides:
            facets = sides.of_nodes(blocks, variables[f"node_ns{place}"][:] - 1)
            groups = sides.with_sets(groups, name, number, facets)
    return groups


def _sets(variables: Any, kind: str, table: str) -> Iterator[tuple[int, str | None, int]]:
    """Yield the place, the name and the number of each set that is not empty."""
    numbers = variables[f"{kind}_prop1"][:] if f"{kind}_prop1" in variables else []
    for place, number in enumerate(numbers, 1):
        name = b""
        if f"{kind}_names" in variables:
            name = variables[f"{kind}_names"][place - 1].tobytes().partition(b"\0")[0]
        if f"{table}{place}" in variables:
            yield place, name.decode(errors="replace").strip() or None, int(number)


def _first_edges(variables: Any, names: list[str], blocks: list[Block], axes: int) -> np.ndarray:
    """Return the number of each element's first facet. A shell's two faces come before its edges.

    Programs differ in whether a triangle in 3D is a shell, so the numbers in use must tell.
    """
    sizes = [len(block.nodes) for block in blocks]
    kinds = np.repeat([variables[name].elem_type.upper() for name in names], sizes)
    is_shell = np.char.find(kinds, "SHELL") >= 0
    is_unsure = np.char.startswith(kinds, "TRI") & ~is_shell & (axes == 3)
    used = set()
    for place, _, _ in _sets(variables, "ss", "elem_ss"):
        elements = variables[f"elem_ss{place}"][:] - 1
        used.update(variables[f"side_ss{place}"][:][is_unsure[elements]].tolist())
    if used == {3}:
        raise ValueError("the numbering of the triangles' sides is unknown")
    return np.where(is_shell | (is_unsure & (max(used, default=0) > 3)), 3, 1)
