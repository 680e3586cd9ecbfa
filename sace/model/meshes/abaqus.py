"""The nodes and elements of an Abaqus input file.

meshio knows few element types, keeps only the last list of nodes, and ignores where parts are put.
"""

import itertools
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from sace.model.meshes import cells
from sace.model.meshes.abaqus_sets import Card, read_groups
from sace.model.meshes.cells import Block, RawMesh, Shape, refuse, refuse_cell_type, rows_of
from sace.model.meshes.groups import if_readable

_FAMILIES = {
    r"[A-Z]*C3D(\d+)": {
        4: cells.TETRAHEDRON, 10: cells.TETRAHEDRON, 5: cells.PYRAMID, 13: cells.PYRAMID,
        6: cells.PRISM, 15: cells.PRISM,
        8: cells.HEXAHEDRON, 20: cells.HEXAHEDRON, 27: cells.HEXAHEDRON,
    },
    r"(?:CPS|CPEG?|[A-Z]*C2D|[A-Z]*AX|D?S|STRI|M3D|SFM3D|R3D)(\d)": {
        3: cells.TRIANGLE, 6: cells.TRIANGLE,
        4: cells.QUADRILATERAL, 8: cells.QUADRILATERAL, 9: cells.QUADRILATERAL,
    },
    r"(?:T[23]D|[A-Z]*C1D|R2D)(\d)": {2: cells.INTERVAL, 3: cells.INTERVAL},
}  # fmt: skip
"""The start of an element type's name, which ends in its number of nodes, and the shapes."""
_GENERATORS = (
    "NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY", "IMPERFECTION", "IMPORT",
    "SYMMETRIC MODEL GENERATION", "PARAMETER SHAPE VARIATION",
)  # fmt: skip
"""The keywords that make nodes or elements, or move them."""
_OF_THE_MESH = ("NODE", "ELEMENT", "SYSTEM")


def read(path: Path) -> RawMesh:
    whole = _cards(_lines(path))
    _refuse_unsupported(whole)
    # The assembly numbers its own nodes, such as reference points, from 1 again.
    cards = list(itertools.takewhile(lambda card: card.keyword != "END INSTANCE", whole))
    nodes, blocks, numbers = _nodes(cards), [], []
    for card in cards:
        if card.keyword == "ELEMENT":
            shape, table = _elements(card)
            blocks.append(Block(shape, rows_of(nodes[:, 0], table[:, 1:])))
            numbers.append(table[:, 0])
    groups = if_readable(
        lambda: read_groups(cards, whole[len(cards) :], blocks, numbers, nodes[:, 0])
    )
    return RawMesh(nodes[:, 1:], blocks, groups=groups, tags=nodes[:, 0])


def _refuse_unsupported(cards: list[Card]) -> None:
    instances = [card for card in cards if card.keyword == "INSTANCE"]
    if len(instances) > 1 or sum(card.keyword == "PART" for card in cards) > 1:
        _refuse_assembly("has several parts")
    if any(card.lines for card in instances):
        _refuse_assembly("moves its part")
    for card in cards:
        what = f"*{card.keyword}" if card.keyword in _GENERATORS else None
        if card.keyword == "ELEMENT" and card.parameters.keys() & {"OFFSET", "FILE"}:
            what = f"*ELEMENT, {'OFFSET' if 'OFFSET' in card.parameters else 'FILE'}"
        if card.keyword == "NODE" and _system_of(card) not in ("R", "C"):
            what = f"*NODE, SYSTEM={_system_of(card)}"
        if card.keyword in _OF_THE_MESH and any("<" in line for line in card.lines):
            what = f"*PARAMETER within *{card.keyword}"
        if what:
            refuse(
                f"sace does not support {what}; export the mesh as plain lists of nodes and "
                "elements"
            )


def _system_of(card: Card) -> str:
    return card.parameters.get("SYSTEM", "R").upper()


def _numbers(line: str, count: int) -> list[float]:
    """Return the first `count` numbers, with 0 for those left out. Fortran writes 1.D0 for 1.E0."""
    words = line.upper().replace("D", "E").split(",")[:count]
    return [float(word.strip() or 0) for word in words] + [0.0] * (count - len(words))


def _nodes(cards: list[Card]) -> np.ndarray:
    """Return a row for each node, with its number and its global coordinates."""
    tables, origin, axes = [np.zeros((0, 4))], np.zeros(3), np.eye(3)
    for card in cards:
        if card.keyword == "SYSTEM":
            origin, axes = _local_system(card.lines)
        elif card.keyword == "NODE":
            table = np.array([_numbers(line, 4) for line in card.lines]).reshape(-1, 4)
            if _system_of(card) == "C":
                angles = np.radians(table[:, 2])
                table[:, 1:3] = table[:, 1:2] * np.c_[np.cos(angles), np.sin(angles)]
            if origin.any() or not np.array_equal(axes, np.eye(3)):
                table[:, 1:] = origin + table[:, 1:] @ axes
            tables.append(table)
    nodes = np.concatenate(tables)
    _, from_the_end = np.unique(nodes[::-1, 0], return_index=True)  # the last definition counts
    return nodes[np.sort(len(nodes) - 1 - from_the_end)]


def _local_system(lines: list[str]) -> tuple[np.ndarray, np.ndarray]:
    """The origin and the axes, from the origin, a point on the x axis and one in the x-y plane."""
    origin, on_axis = np.reshape(_numbers(lines[0] if lines else "", 6), (2, 3))
    if not lines or not any(word.strip() for word in lines[0].split(",")[3:]):
        return origin, np.eye(3)
    x, z = on_axis - origin, np.array([0.0, 0.0, 1.0])
    if len(lines) > 1:
        z = np.cross(x, _numbers(lines[1], 3) - origin)
    y = np.cross(z, x)
    if not y.any():
        refuse("the points under *SYSTEM lie on one line, and so define no coordinate system")
    axes = np.array([np.cross(y, z), y, z])
    return origin, axes / np.linalg.norm(axes, axis=1, keepdims=True)


def _elements(card: Card) -> tuple[Shape, np.ndarray]:
    """Return the shape, and a row for each element: its number, then its nodes, corners first."""
    shape, count = _element(card.parameters["TYPE"].replace(" ", "").upper())
    if shape != cells.INTERVAL:
        words = " ".join(card.lines).replace(",", " ").split()
        return shape, np.array(words, dtype=np.int64).reshape(-1, 1 + count)
    # A beam may name one more node, for its orientation. A middle node stands between the ends.
    rows = [line.replace(",", " ").split()[: 1 + count] for line in card.lines]
    table = np.array(rows, dtype=np.int64).reshape(len(rows), 1 + count)
    return shape, table[:, [0, 1, 3, 2]] if count == 3 else table


def _refuse_assembly(what: str) -> None:
    refuse(
        f"the model {what}; write it with Abaqus's option 'Do not use parts and assemblies in "
        "input files'"
    )


def _lines(path: Path, depth: int = 0) -> Iterator[str]:
    """Yield the lines without comments, each keyword on one line, and with INPUT files put in."""
    text = path.read_text("utf-8-sig", "replace")
    lines = [line for line in map(str.strip, text.splitlines()) if line and line[:2] != "**"][::-1]
    while lines:
        line = lines.pop()
        if not line.startswith("*"):
            yield line
            continue
        while line.endswith(",") and lines and lines[-1][0].isalpha():
            line += lines.pop()
        card = _card(line)
        if card.keyword != "INCLUDE":
            yield line
        if (
            card.keyword in ("INCLUDE", "ELSET", "NSET", *_OF_THE_MESH)
            and "INPUT" in card.parameters
        ):
            name = card.parameters["INPUT"]
            other = path.parent / name.strip('"')
            if card.keyword == "NSET" and not other.is_file():
                continue  # the mesh is of use without that set
            if depth > 5 or not other.is_file():
                refuse(f"the included file {name} is missing, or includes itself")
            yield from _lines(other, depth + 1)


def _card(line: str) -> Card:
    keyword, *rest = re.findall(r'(?:"[^"]*"|[^,])+', line)
    pairs = (word.partition("=") for word in rest)
    parameters = {name.replace(" ", "").upper(): value.strip() for name, _, value in pairs}
    return Card(" ".join(keyword[1:].upper().split()), parameters, [])


def _cards(lines: Iterator[str]) -> list[Card]:
    cards = [Card("", {}, [])]
    for line in lines:
        if line.startswith("*"):
            cards.append(_card(line))
        else:
            cards[-1].lines.append(line)
    return cards


def _element(name: str) -> tuple[Shape, int]:
    if beam := re.match(r"B[23](\d)", name):  # named by order, not by nodes
        return cells.INTERVAL, 3 if beam[1] == "2" else 2
    for pattern, shapes in _FAMILIES.items():
        if (found := re.match(pattern, name)) and int(found[1]) in shapes:
            return shapes[int(found[1])], int(found[1])
    refuse_cell_type(name)
