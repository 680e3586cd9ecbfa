"""Salome's MED format. meshio fails on the groups in Gmsh's files."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from sace.model.meshes import cells
from sace.model.meshes.cells import Block, Group, RawMesh, refuse, refuse_cell_type
from sace.model.meshes.groups import Key, if_readable, labelled
from sace.runtime.hdf5 import open_hdf5

_SHAPES = {
    "PO": cells.POINT, "SE": cells.INTERVAL, "TR": cells.TRIANGLE, "QU": cells.QUADRILATERAL,
    "TE": cells.TETRAHEDRON, "T": cells.TETRAHEDRON, "PY": cells.PYRAMID,
    "PE": cells.PRISM, "P": cells.PRISM, "HE": cells.HEXAHEDRON, "H": cells.HEXAHEDRON,
}  # fmt: skip
_UNNAMED = re.compile(r"G_(\d)D_(-?\d+)")
"""What Gmsh calls a group that has only a number."""


def read(path: Path) -> RawMesh:
    with open_hdf5(path) as file:
        meshes = list(file.get("ENS_MAA", {}).values())
        if len(meshes) != 1:
            refuse(f"it holds {len(meshes)} meshes in MED's format 3 or 4; export just one")
        if meshes[0].attrs.get("REP") in (1, 2):
            refuse("its coordinates are cylindrical or spherical (REP); export Cartesian ones")
        mesh = meshes[0] if "NOE" in meshes[0] else next(iter(meshes[0].values()))  # a time step
        blocks = []
        for name, group in mesh.get("MAI", {}).items():
            if (prefix := name.rstrip("0123456789")) not in _SHAPES:
                refuse_cell_type(name)
            nodes = _table(group["NOD"]) - 1
            is_pyramid = name == "P13"
            blocks.append(Block(cells.PYRAMID if is_pyramid else _SHAPES[prefix], nodes))
        groups = if_readable(lambda: _groups(file, mesh, blocks))
        return RawMesh(_table(mesh["NOE/COO"]), blocks, groups=groups)


def _table(dataset: Any) -> np.ndarray:
    return dataset[()].reshape(dataset.attrs["NBR"], -1, order="F")


def _groups(file: Any, mesh: Any, blocks: list[Block]) -> list[Group]:
    """Read the groups. Each element has a family, and each family lists its groups."""
    (name,) = file["ENS_MAA"]
    families = {
        int(family.attrs["NUM"]): [_key(row) for row in family["GRO/NOM"][()]]
        for family in file["FAS"][name]["ELEME"].values()
        if "GRO" in family
    }
    labels = [
        kind["FAM"][()] if "FAM" in kind else np.zeros(len(block.nodes))
        for kind, block in zip(mesh["MAI"].values(), blocks, strict=True)
    ]
    groups = labelled(blocks, labels, lambda _, family: families.get(family, []))
    # Gmsh files a group's reversed elements under its negative number, even if it has a name.
    # Then there is no telling which of the named groups lacks them.
    unsure = {group.dim for group in groups if (group.number or 0) < 0}
    return [group for group in groups if group.dim not in unsure]


def _key(letters: np.ndarray) -> Key:
    name = letters.tobytes().partition(b"\0")[0].decode(errors="replace").strip()
    unnamed = _UNNAMED.fullmatch(name)
    return (None, int(unnamed[2])) if unnamed else (name, None)
