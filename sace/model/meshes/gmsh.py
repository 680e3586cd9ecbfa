"""Gmsh's formats 1 to 4.1, as text or binary.

meshio fails on several of them, and Gmsh's own reader is under the GPL and needs X libraries.
"""

import collections
import contextlib
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from sace.model.meshes import cells, gmsh_groups
from sace.model.meshes.cells import Block, RawMesh, refuse, refuse_cell_type, rows_of
from sace.model.meshes.gmsh_groups import Numbers
from sace.model.meshes.groups import if_readable
from sace.model.meshes.periodic import shift

_NODE_COUNTS = {
    cells.POINT: {15: 1},
    cells.INTERVAL: {1: 2, 8: 3, 26: 4, 27: 5, 28: 6},
    cells.TRIANGLE: {2: 3, 9: 6, 20: 9, 21: 10, 22: 12, 23: 15, 24: 15, 25: 21},
    cells.QUADRILATERAL: {3: 4, 10: 9, 16: 8, 36: 16, 37: 25, 38: 36, 39: 12, 40: 16, 41: 20},
    cells.TETRAHEDRON: {4: 4, 11: 10, 29: 20, 30: 35, 31: 56, 32: 22, 33: 28, 137: 16},
    cells.PYRAMID: {7: 5, 14: 14, 19: 13, 118: 30, 119: 55, 120: 91, 125: 21, 126: 29, 127: 37},
    cells.PRISM: {6: 6, 13: 18, 18: 15},
    cells.HEXAHEDRON: {5: 8, 12: 27, 17: 20, 92: 64, 93: 125, 94: 216, 99: 32, 100: 44, 101: 56},
}
"""For each shape, Gmsh's element types up to order 5 and their numbers of nodes."""
_SHAPES = {kind: shape for shape, counts in _NODE_COUNTS.items() for kind in counts}
_OLD_NAMES = {"NOD": "Nodes", "NOE": "Nodes", "ELM": "Elements"}
_HEADING = re.compile(rb"\$(\w+)[ \t\r]*\n")

type Nodes = tuple[np.ndarray, np.ndarray]
"""Tags and coordinates."""
type Elements = dict[int, tuple[np.ndarray, np.ndarray]]
"""For each element type, the tags of its cells' nodes, and each cell's group or entity."""


def read(path: Path) -> RawMesh:
    sections = _sections(path.read_bytes())
    if not sections.keys() & {"MeshFormat", "Nodes"}:
        refuse("this is not a Gmsh mesh: it has neither $MeshFormat nor $NOD")
    heading, _, one = sections.get("MeshFormat", b"1 0 8").lstrip().partition(b"\n")
    version, is_binary, size = map(float, heading.split())
    if version >= 5:
        refuse(f"Gmsh's format {version:g} is too new; save with Mesh.MshFileVersion = 4.1")
    order = None
    if is_binary:  # the heading ends with the integer 1, which shows the byte order
        order = "<" if one.startswith(b"\1") else ">"
    parametric = "ParametricNodes" in sections
    nodes = sections.get("ParametricNodes" if parametric else "Nodes")
    if nodes is None:
        return RawMesh(np.zeros((0, 3)), [])
    if "Elements" not in sections:
        refuse("the file is truncated: it has nodes, but no list of elements. Export it again")
    index = f"u{size:.0f}"
    if version >= 4:
        tags, points = _nodes_in_blocks(Numbers(nodes, order), version, index)
        elements = _elements_in_blocks(Numbers(sections["Elements"], order), version, index)
    else:
        tags, points = _listed_nodes(nodes, order, version, parametric)
        elements = _listed_elements(sections["Elements"], order, version)
    blocks = [Block(_SHAPES[kind], rows_of(tags, named)) for kind, (named, _) in elements.items()]
    labels = [own for _, own in elements.values()]
    groups = if_readable(lambda: gmsh_groups.read(sections, version, order, index, blocks, labels))

    warnings = []
    if version >= 4 and "Entities" in sections:
        warnings += _missing_dimension(sections["Entities"], order, index, blocks)
    motions: list[np.ndarray] = []
    # A mesh is of use without them, and most periodic sides match by a shift along an axis.
    with contextlib.suppress(KeyError, ValueError, IndexError):
        links = sections["Periodic"] if version >= 4 else _as_format_4(sections["Periodic"])
        motions += _motions(Numbers(links, order if version >= 4 else None), index, (tags, points))
    return RawMesh(points, blocks, tuple(warnings), groups, tags, motions=motions)


def _as_format_4(section: bytes) -> bytes:
    """Give each periodic link of the formats 2 and 3 the count of its affine map's entries."""
    heading = rb"(?m)^([ \t]*\d+[ \t]+\d+[ \t]+\d+[ \t\r]*\n)(?!Affine)"
    return re.sub(heading, rb"\g<1>0\n", section).replace(b"Affine", b"16")


def _motions(numbers: Numbers, index: str, nodes: Nodes) -> Iterator[np.ndarray]:
    """Yield the map of each periodic link. One that states none is taken for a shift."""
    tags, points = nodes
    for _ in range(numbers.take(index, 1)[0]):
        numbers.take("i4", 3)
        (entries,) = numbers.take(index, 1)
        affine = numbers.take("f8", entries) if entries else None
        (pairs,) = numbers.records([(index, 2)], numbers.take(index, 1)[0])
        if affine is not None:
            yield affine.reshape(4, 4)
        elif len(pairs):
            yield shift(np.subtract(*points[rows_of(tags, pairs[0])]))


def _sections(data: bytes) -> dict[str, bytes]:
    if data.startswith((b"\xff\xfe", b"\xfe\xff")):
        data = data.decode("utf-16").encode()
    sections: dict[str, bytes] = {}
    position = 0
    while heading := _HEADING.search(data, position):
        name = heading[1].decode()
        closing = f"$END{name}" if name in _OLD_NAMES else f"$End{name}"
        end = data.find(closing.encode(), heading.end())
        if end < 0:
            refuse(f"the file is truncated: its section ${name} does not end. Export it again")
        name = _OLD_NAMES.get(name, name)
        if name in sections and name in ("Nodes", "Elements"):
            refuse("the file holds several meshes, one after another; save one to each file")
        sections[name] = data[heading.end() : end]
        position = end + len(closing)
    return sections


def _node_count(kind: int) -> int:
    if kind not in _SHAPES:
        refuse_cell_type(f"{kind} (in Gmsh's numbering), nor any of an order above 5")
    return _NODE_COUNTS[_SHAPES[kind]][kind]


def _count_blocks(numbers: Numbers, version: float, index: str) -> int:
    """The first number of a section's heading. `index` is NumPy's code for the file's size_t."""
    heading = numbers.take(index, 2 if version == 4 else 4)
    return int(heading[0])


def _nodes_in_blocks(numbers: Numbers, version: float, index: str) -> Nodes:
    """Read the nodes of the formats 4.0 and 4.1."""
    tags, points = [np.zeros(0, int)], [np.zeros((0, 3))]
    for _ in range(_count_blocks(numbers, version, index)):
        first, second, parametric = numbers.take("i4", 3)
        (count,) = numbers.take(index, 1)
        entity_dim = second if version == 4 else first
        width = 3 + (entity_dim if parametric else 0)
        if version == 4:
            own, coordinates = numbers.records([("i4", 1), ("f8", width)], count)
        else:
            (own,) = numbers.records([(index, 1)], count)
            (coordinates,) = numbers.records([("f8", width)], count)
        tags.append(own[:, 0])
        points.append(coordinates[:, :3])
    return np.concatenate(tags), np.concatenate(points)


def _elements_in_blocks(numbers: Numbers, version: float, index: str) -> Elements:
    """Read the elements of the formats 4.0 and 4.1."""
    blocks, entities = collections.defaultdict(list), collections.defaultdict(list)
    for _ in range(_count_blocks(numbers, version, index)):
        first, second, kind = numbers.take("i4", 3).tolist()
        (count,) = numbers.take(index, 1)
        (rows,) = numbers.records([("i4" if version == 4 else index, 1 + _node_count(kind))], count)
        blocks[kind].append(rows[:, 1:])
        entities[kind].append(np.full(count, first if version == 4 else second))
    return {kind: (np.concatenate(blocks[kind]), np.concatenate(entities[kind])) for kind in blocks}


def _listed_nodes(section: bytes, order: str | None, version: float, parametric: bool) -> Nodes:
    """Read the nodes of the formats 1 to 3."""
    heading, _, body = section.lstrip().partition(b"\n")
    count = int(heading)
    if order is None:
        table = np.array([line.split()[:4] for line in body.splitlines() if line.strip()], float)
        table = table.reshape(count, 4)
        return table[:, 0].astype(np.int64), table[:, 1:]
    numbers, node = Numbers(body, order), [("i4", 1), ("f8", 3)]
    if version < 3 and not parametric:
        tags, points = numbers.records(node, count)
        return tags[:, 0], points
    tags, points = np.zeros(count, np.int64), np.zeros((count, 3))
    for i in range(count):  # each is followed by its entity, and its place on a curve or surface
        tag, point, entity = numbers.records([*node, ("i4", 1 if version == 3 else 2)], 1)
        tags[i], points[i], dim = tag[0, 0], point[0], entity[0, 0]
        if version == 3 and entity[0, 0]:
            (dim,) = numbers.take("i4", 1)
        if dim in (1, 2):
            numbers.take("f8", dim)
        elif (version, dim) == (3, 3):
            numbers.take("i4", 3)
    return tags, points


def _listed_elements(section: bytes, order: str | None, version: float) -> Elements:
    """Read the elements of the formats 1 to 3."""
    heading, _, body = section.lstrip().partition(b"\n")
    if order:
        words = np.frombuffer(body, f"{order}i4", len(body) // 4).tolist()
    else:
        words = list(map(int, body.split()))
    rows, owners = collections.defaultdict(list), collections.defaultdict(list)
    position, left = 0, int(heading)
    while left > 0:
        if order and version < 3:  # a heading for a run of elements
            kind, run, labels = words[position : position + 3]
            position, before, after = position + 3, 1 + labels, 0
            label = 1  # where in an element its group or entity stands
        else:
            kind, run, after = words[position + 1], 1, 0
            label = 3 if 2 <= version < 3 else 2
            if version < 2:
                before = 5
            elif version < 3:
                before = 3 + words[position + 2]
            else:
                before, after = 4, words[position + 3] - _node_count(kind)
        if run < 1:
            raise ValueError("a run of elements is empty")
        width = _node_count(kind)
        for _ in range(run):
            start, position = position, position + before + width + after
            if position > len(words):
                raise ValueError("there are fewer elements than stated")
            rows[kind].append(words[position - after - width : position - after])
            owners[kind].append(words[start + label] if label < before else 0)
        left -= run
    return {kind: (np.array(nodes), np.array(owners[kind])) for kind, nodes in rows.items()}


def _missing_dimension(
    entities: bytes, order: str | None, index: str, blocks: list[Block]
) -> list[str]:
    counts = Numbers(entities, order).take(index, 4)
    drawn = int(np.flatnonzero(counts).max(initial=0))
    meshed = max((block.shape.dim for block in blocks), default=3)
    if drawn <= meshed:
        return []
    return [
        f"the geometry is {drawn}D, but the file holds only {meshed}D cells, so sace solves on "
        f"those. If that is not intended, mesh with gmsh -{drawn} and put the domain itself in "
        "a physical group: once any physical group exists, Gmsh saves only the cells in such groups"
    ]
