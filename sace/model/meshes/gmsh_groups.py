"""The physical groups of a Gmsh file."""

import re

import numpy as np

from sace.model.meshes.cells import Block, Group
from sace.model.meshes.groups import Key, labelled

_NAME = re.compile(rb'^[ \t]*(?:(\d)[ \t]+)?-?(\d+)[ \t]+"(.*)"', re.MULTILINE)

type Physicals = dict[tuple[int, int], list[int]]
"""The physical tags for an entity's dimension and tag."""


class Numbers:
    """Takes a section's numbers one array after another. `order` is "<" or ">" if it is binary."""

    def __init__(self, body: bytes, order: str | None) -> None:
        self._body, self._order, self._position = body, order, 0
        self._words = None if order else np.array(body.split(), float)

    def take(self, kind: str, count: int) -> np.ndarray:
        """Read `count` numbers, whose binary form has the NumPy code `kind`."""
        return self.records([(kind, count)], 1)[0][0]

    def records(self, fields: list[tuple[str, int]], count: int) -> list[np.ndarray]:
        """Read `count` records of numbers of several kinds, as a table for each of `fields`."""
        start = self._position
        if self._words is None:
            layout = np.dtype([("", f"{self._order}{kind}", (n,)) for kind, n in fields])
            records = np.frombuffer(self._body, layout, count, start)
            self._position += records.nbytes
            tables = [records[name] for name in layout.names or ()]
        else:
            ends = np.cumsum([n for _, n in fields])
            self._position += count * ends[-1]
            words = self._words[start : self._position].reshape(count, ends[-1])
            tables = np.split(words, ends[:-1], axis=1)
        kinds = [float if kind == "f8" else np.int64 for kind, _ in fields]
        return [table.astype(kind) for table, kind in zip(tables, kinds, strict=True)]


def read(
    sections: dict[str, bytes],
    version: float,
    order: str | None,
    index: str,
    blocks: list[Block],
    labels: list[np.ndarray],
) -> list[Group]:
    """Read the groups. `labels` has each element's physical tag, or from format 3 its entity."""
    physicals: Physicals = {}
    if version >= 4:
        for name in ("Entities", "PartitionedEntities"):
            if name in sections:
                numbers = Numbers(sections[name], order)
                physicals |= _entities(numbers, version, index, name != "Entities")
    elif version >= 3:
        physicals = _entities_of_format_3(Numbers(sections["Entities"], None))  # always text

    def keys_of(dim: int, label: int) -> list[Key]:
        tags = [label] if version < 3 else physicals.get((dim, label), [])
        # A negative tag puts the entity into the group with its orientation reversed.
        return [(None, number) for number in sorted({abs(tag) for tag in tags} - {0})]

    return _named(labelled(blocks, labels, keys_of), sections.get("PhysicalNames", b""))


def _named(groups: list[Group], section: bytes) -> list[Group]:
    names: dict[tuple[int, int | None], str] = {}
    for dim, number, name in _NAME.findall(section):
        dims = [int(dim)] if dim else [g.dim for g in groups if g.number == int(number)]
        if name and len(dims) == 1:  # format 2.0 does not say which dimension it means
            names[dims[0], int(number)] = name.decode(errors="replace")
    return [group._replace(name=names.get((group.dim, group.number))) for group in groups]


def _counted(numbers: Numbers, index: str) -> list[int]:
    """A list of tags that starts with its length."""
    (count,) = numbers.take(index, 1)
    return numbers.take("i4", count).tolist() if count else []


def _entities(numbers: Numbers, version: float, index: str, partitioned: bool) -> Physicals:
    """Read the entities' physical tags in the formats 4.0 and 4.1."""
    if partitioned:
        _, ghosts = numbers.take(index, 2)
        numbers.records([("i4", 2)], ghosts)
    physicals = {}
    for dim, count in enumerate(numbers.take(index, 4)):
        for _ in range(count):
            (tag,) = numbers.take("i4", 1).tolist()
            parent_dim = dim
            if partitioned:
                parent_dim, _ = numbers.take("i4", 2)
                _counted(numbers, index)  # its partitions
            numbers.take("f8", 3 if dim == 0 and version > 4 else 6)  # its place
            tags = _counted(numbers, index)
            if dim:
                _counted(numbers, index)  # the entities around it
            # A cut between partitions may inherit the tags of what it cuts, in another dimension.
            physicals[dim, tag] = tags if parent_dim == dim else []
    return physicals


def _entities_of_format_3(numbers: Numbers) -> Physicals:
    physicals = {}
    for dim, count in enumerate(numbers.take("i4", 4)):
        for _ in range(count):
            (tag,) = numbers.take("i4", 1).tolist()
            if dim:
                _counted(numbers, "i4")  # the entities around it
            physicals[dim, tag] = _counted(numbers, "i4")
    return physicals
