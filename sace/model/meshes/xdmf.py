"""The first mesh of an XDMF file. meshio refuses files with more, as DOLFINx writes for tags."""

import collections
import functools
import math
import re
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from sace.model.meshes.cells import Block, Group, RawMesh, refuse, refuse_cell_type, shape_named
from sace.model.meshes.groups import (
    TAG_NAMES,
    from_cell_data,
    from_only_integers,
    if_readable,
    labelled,
)
from sace.runtime.hdf5 import open_hdf5

_MIXED = {
    1: ("polyvertex", 0), 2: ("polyline", 0), 3: ("polygon", 0), 4: ("triangle", 3),
    5: ("quadrilateral", 4), 6: ("tetrahedron", 4), 7: ("pyramid", 5), 8: ("wedge", 6),
    9: ("hexahedron", 8), 34: ("edge", 3), 35: ("quadrilateral", 9), 36: ("triangle", 6),
    37: ("quadrilateral", 8), 38: ("tetrahedron", 10), 39: ("pyramid", 13), 40: ("wedge", 15),
    41: ("wedge", 18), 48: ("hexahedron", 20), 49: ("hexahedron", 24), 50: ("hexahedron", 27),
}  # fmt: skip
"""The shape and nodes for each code in a mixed topology. With 0, the count follows the code."""

type Cells = tuple[list[Block], list[np.ndarray]]
"""Blocks, and where in the topology the cells of each stand."""


def read(path: Path) -> RawMesh:
    document = _Document(path)
    for grid in document.root.iter("Grid"):
        several = len(grid.findall("Grid")) > 1 and grid.get("GridType") == "Collection"
        if several and grid.get("CollectionType", "Spatial") == "Spatial":
            refuse("the mesh is stored in several pieces; merge them into one grid")
    topology, geometry = document.root.find(".//Topology"), document.root.find(".//Geometry")
    if topology is None or geometry is None:
        refuse("the file holds no mesh")
    blocks, places = _cells(document, document.resolved(topology))
    points = _points(document, document.resolved(geometry))
    groups = if_readable(lambda: _groups(document, topology, geometry, blocks, places))
    return RawMesh(points, blocks, groups=groups)


def files_of(path: Path) -> list[Path]:
    """Return all files that hold an XDMF file's data, or none if they are not known for sure."""
    if path.suffix.lower() not in (".xdmf", ".xmf"):
        return []
    try:
        document = _Document(path)
        items = (item for item in document.root.iter("DataItem") if not item.get("Reference"))
        return list(dict.fromkeys([path, *filter(None, map(document.file_of, items))]))
    except Exception:  # reading the mesh says what is wrong, if anything is
        return []


class _Document:
    def __init__(self, path: Path) -> None:
        self.root, self._folder = ElementTree.parse(path).getroot(), path.parent

    def resolved(self, element: ElementTree.Element) -> ElementTree.Element:
        """The element itself, or the one that it refers to."""
        for _ in range(10):
            reference = element.get("Reference")
            if reference is None:
                return element
            address = ((element.text or "") if reference == "XML" else reference).strip()
            target = self.root.find("." + address.removeprefix("/Xdmf"))
            if target is None:
                break
            element = target
        refuse(f"its reference {address} points to nothing in the file")

    def arrays(self, element: ElementTree.Element) -> list[np.ndarray]:
        return [self._array(self.resolved(item)) for item in element.findall("DataItem")]

    def _array(self, item: ElementTree.Element) -> np.ndarray:
        if (kind := item.get("ItemType", "Uniform")) != "Uniform":
            refuse(f"sace cannot read data of the ItemType {kind}; save the mesh as plain arrays")
        text, storage = (item.text or "").strip(), item.get("Format", "XML").upper()
        if storage.startswith("HDF"):
            name, _, dataset = text.rpartition(":")
            with open_hdf5(self._beside(name)) as file:
                return file[dataset][()]
        shape = [int(n) for n in item.attrib["Dimensions"].split()]
        if storage == "XML":
            return np.array(text.split(), float).reshape(shape)
        number = item.get("NumberType") or item.get("DataType", "Float")
        order = {"Big": ">", "Little": "<"}.get(item.get("Endian", ""), "=")
        code = f"{order}{number[0].lower()}{item.get('Precision', '4')}"
        start = int(item.get("Seek", 0))
        return np.fromfile(self._beside(text), code, math.prod(shape), offset=start).reshape(shape)

    def file_of(self, item: ElementTree.Element) -> Path | None:
        text, storage = (item.text or "").strip(), item.get("Format", "XML").upper()
        if not storage.startswith("HDF"):
            return None if storage == "XML" else self._beside(text)
        name, _, dataset = text.rpartition(":")
        with open_hdf5(self._beside(name)) as file:
            if file[dataset].is_virtual or file[dataset].external:
                raise LookupError("the data lie in further files")
        return self._beside(name)

    def _beside(self, name: str) -> Path:
        if not (self._folder / name).is_file():
            refuse(f"its data file {name} is missing")
        return self._folder / name


def _points(document: _Document, geometry: ElementTree.Element) -> np.ndarray:
    kind, arrays = geometry.get("GeometryType") or geometry.get("Type"), document.arrays(geometry)
    if len(arrays) > 1:  # one for each axis
        return np.column_stack([array.ravel() for array in arrays])
    return arrays[0] if arrays[0].ndim == 2 else arrays[0].reshape(-1, len(kind or "XYZ"))


def _cells(document: _Document, topology: ElementTree.Element) -> Cells:
    kind = topology.get("TopologyType") or topology.get("Type", "unknown")
    if kind.lower().endswith("mesh"):
        refuse(f'it holds a structured grid ({kind}); state that as shape = "box"')
    nodes, base = document.arrays(topology)[0].astype(np.int64), int(topology.get("BaseOffset", 0))
    if kind.lower() == "mixed":
        blocks, places = _mixed(nodes.ravel().tolist())
        return [Block(shape, rows - base) for shape, rows in blocks], places
    if nodes.ndim == 1:
        stated = topology.get("NodesPerElement") or re.sub(r"\D", "", kind)
        nodes = nodes.reshape(-1, int(stated or shape_named(kind, 0).corners))
    return [Block(shape_named(kind, nodes.shape[1]), nodes - base)], [np.arange(len(nodes))]


def _mixed(words: list[int]) -> Cells:
    rows, places = collections.defaultdict(list), collections.defaultdict(list)
    position, place = 0, 0
    while position < len(words):
        if words[position] not in _MIXED:
            refuse_cell_type(f"{words[position]} (in XDMF's numbering)")
        name, count = _MIXED[words[position]]
        position += 1
        if count == 0:
            count, position = words[position], position + 1
        if count < 1:
            raise ValueError("a cell has no nodes")
        rows[name, count].append(words[position : position + count])
        places[name, count].append(place)
        position, place = position + count, place + 1
    blocks = [Block(shape_named(*kind), np.array(nodes)) for kind, nodes in rows.items()]
    return blocks, [np.array(own) for own in places.values()]


def _groups(
    document: _Document,
    topology: ElementTree.Element,
    geometry: ElementTree.Element,
    blocks: list[Block],
    places: list[np.ndarray],
) -> list[Group]:
    """Read the groups of the mesh's own grid, and of the grids of tags on its nodes."""
    found = []
    for grid in document.root.iter("Grid"):
        own = grid.find("Topology")
        if own is topology:
            reader = functools.partial(_of_mesh, document, grid, blocks, places)
        elif own is not None and _lies_on(document, grid, geometry):
            if document.resolved(own) is document.resolved(topology):  # as in a time series
                continue
            reader = functools.partial(_of_tags, document, grid, own)
        else:
            continue
        found += [(grid.get("Name", "tags"), group) for group in if_readable(reader)]
    # Each grid numbers for itself, so a number that two of them use needs the grid's name.
    uses = collections.Counter((group.dim, group.number) for _, group in found)
    named = collections.Counter((name, group.dim, group.number) for name, group in found)
    groups = []
    for name, group in found:
        if uses[group.dim, group.number] == 1:
            groups.append(group)
        elif named[name, group.dim, group.number] == 1:
            groups.append(group._replace(name=f"{name}:{group.number}", number=None))
    return groups


def _lies_on(document: _Document, grid: ElementTree.Element, geometry: ElementTree.Element) -> bool:
    """Whether the grid's nodes are surely those of `geometry`, and not of a second mesh."""
    if (own := grid.find("Geometry")) is not None:
        return document.resolved(own) is document.resolved(geometry)
    for include in grid.findall("{*}include"):
        address = re.fullmatch(r"xpointer\(/Xdmf(/.*Geometry)\)", include.get("xpointer", ""))
        if address and not include.get("href"):
            return document.root.findall("." + address[1]) == [geometry]
    return False


def _cell_attributes(grid: ElementTree.Element) -> dict[str, ElementTree.Element]:
    attributes = grid.findall("Attribute")
    return {own.get("Name", ""): own for own in attributes if own.get("Center") == "Cell"}


def _labels(
    document: _Document, attribute: ElementTree.Element, places: list[np.ndarray]
) -> list[np.ndarray]:
    values = document.arrays(attribute)[0].reshape(sum(map(len, places)))
    return [values[own] for own in places]


def _of_mesh(
    document: _Document, grid: ElementTree.Element, blocks: list[Block], places: list[np.ndarray]
) -> list[Group]:
    """Read groups from cell data with a usual name for tags, or else from the only integer data."""
    attributes = _cell_attributes(grid)
    for name in TAG_NAMES:
        if name in attributes:
            return from_cell_data(blocks, name, _labels(document, attributes[name], places), {})
    integers = [
        name
        for name, attribute in attributes.items()
        for item in attribute.findall("DataItem")
        if (item.get("NumberType") or item.get("DataType")) in ("Int", "UInt", "Char", "UChar")
    ]
    return from_only_integers(
        blocks, integers, lambda name: _labels(document, attributes[name], places)
    )


def _of_tags(
    document: _Document, grid: ElementTree.Element, topology: ElementTree.Element
) -> list[Group]:
    """Read the groups of a grid that DOLFINx's write_meshtags has added."""
    (attribute,) = _cell_attributes(grid).values()
    blocks, places = _cells(document, document.resolved(topology))
    return labelled(blocks, _labels(document, attribute, places))
