"""The nodes, elements and element sets of an Abaqus input file.

meshio knows few element types, keeps only the last list of nodes, and ignores where parts are put.
"""

import itertools
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sace.model.meshes import cells
from sace.model.meshes.cells import Block, Group, RawMesh, Shape, refuse, refuse_cell_type, rows_of
from sace.model.meshes.groups import if_readable, named_set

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


class _Card(NamedTuple):
    """A keyword with its parameters, and the lines of data under it."""

    keyword: str
    parameters: dict[str, str]
    lines: list[str]


def read(path: Path) -> RawMesh:
    cards = _cards(_lines(path))
    instances = [card for card in cards if card.keyword == "INSTANCE"]
    if len(instances) > 1 or sum(card.keyword == "PART" for card in cards) > 1:
        _refuse_assembly("has several parts")
    if any(card.lines for card in instances):
        _refuse_assembly("moves its part")
    # The assembly numbers its own nodes, such as reference points, from 1 again.
    cards = list(itertools.takewhile(lambda card: card.keyword != "END INSTANCE", cards))
    if generated := {card.keyword for card in cards} & {"NGEN", "NFILL", "ELGEN", "ELCOPY"}:
        refuse(f"sace does not carry out *{min(generated)}; export the mesh as plain lists")

    lines = [line for card in cards if card.keyword == "NODE" for line in card.lines]
    nodes = np.zeros((len(lines), 4))
    for node, line in zip(nodes, lines, strict=True):
        values = [float(word.strip() or 0) for word in line.split(",")[:4]]
        node[: len(values)] = values
    blocks, numbers = [], []
    for card in cards:
        if card.keyword == "ELEMENT":
            shape, count = _element(card.parameters["TYPE"].replace(" ", "").upper())
            words = " ".join(card.lines).replace(",", " ").split()
            table = np.array(words, dtype=np.int64).reshape(-1, 1 + count)
            blocks.append(Block(shape, rows_of(nodes[:, 0], table[:, 1:])))
            numbers.append(table[:, 0])
    groups = if_readable(lambda: _element_sets(cards, blocks, numbers))
    return RawMesh(nodes[:, 1:], blocks, groups=groups, tags=nodes[:, 0])


def _element_sets(
    cards: list[_Card], blocks: list[Block], numbers: list[np.ndarray]
) -> list[Group]:
    """`numbers` has those of each block's elements. A set's name may be written in any case."""
    every = np.concatenate(numbers)
    if len(np.unique(every)) < len(every):
        return []
    sets: dict[str, list[np.ndarray]] = {}
    names: dict[str, str] = {}
    remaining = iter(numbers)
    for card in cards:
        if card.keyword == "ELEMENT":
            members = [next(remaining)]
        elif card.keyword == "ELSET":
            members = _members(card, sets, every)
        else:
            continue
        if name := card.parameters.get("ELSET", "").strip('"'):
            names.setdefault(name.upper(), name)
            sets.setdefault(name.upper(), []).extend(members)
    groups, ends = [], np.cumsum([len(own) for own in numbers])
    for key, members in sets.items():
        is_member = np.isin(every, np.concatenate(members))
        groups += named_set(names[key], blocks, np.split(is_member, ends[:-1]))
    return groups


def _members(card: _Card, sets: dict[str, list[np.ndarray]], every: np.ndarray) -> list[np.ndarray]:
    """The elements under *ELSET: ranges of `every` element, or numbers and earlier `sets`."""
    members, listed = [], []
    for line in card.lines:
        words = [word.strip() for word in line.split(",") if word.strip()]
        if "GENERATE" in card.parameters:
            first, last, step = [*map(int, words), 1][:3]
            within = every[(every >= first) & (every <= last)]
            members.append(within[(within - first) % max(step, 1) == 0])
            continue
        for word in words:
            if word.isdecimal():
                listed.append(int(word))
            else:
                members += sets[word.strip('"').upper()]
    return [*members, np.array(listed, np.int64)]


def _refuse_assembly(what: str) -> None:
    refuse(
        f"the model {what}; write it with Abaqus's option 'Do not use parts and assemblies in "
        "input files'"
    )


def _lines(path: Path, depth: int = 0) -> Iterator[str]:
    """Without comments, and with included files put in."""
    for line in map(str.strip, path.read_text("utf-8-sig", "replace").splitlines()):
        if included := re.match(r"\*include\s*,\s*input\s*=\s*(.*)", line, re.IGNORECASE):
            other = path.parent / included[1].strip('"')
            if depth > 5 or not other.is_file():
                refuse(f"the included file {included[1]} is missing, or includes itself")
            yield from _lines(other, depth + 1)
        elif line and not line.startswith("**"):
            yield line


def _cards(lines: Iterator[str]) -> list[_Card]:
    cards = [_Card("", {}, [])]
    for line in lines:
        if line.startswith("*"):
            keyword, *rest = (word.strip() for word in line[1:].split(","))
            pairs = (word.partition("=") for word in rest)
            parameters = {name.replace(" ", "").upper(): value.strip() for name, _, value in pairs}
            cards.append(_Card(keyword.upper(), parameters, []))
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
