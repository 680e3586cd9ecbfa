"""The groups that a source puts its elements in, gathered from a label on each element."""

import collections
from collections.abc import Callable, Iterable, Mapping, Sequence

import numpy as np

from sace.model.meshes.cells import Block, Group

type Key = tuple[str | None, int | None]
"""A group's name and number."""
type Names = Mapping[tuple[int, int], str]
"""The name for a dimension and a number, since Gmsh numbers each dimension on its own."""

TAG_NAMES = ("gmsh:physical", "medit:ref", "CellEntityIds", "Label")
"""What tools call the cell data that holds the groups' numbers. The last is FreeFEM's."""


def if_readable(read: Callable[[], list[Group]]) -> list[Group]:
    """Return the groups, or none if they cannot be read: a mesh is of use without them."""
    try:
        return read()
    except MemoryError:
        raise
    except Exception:  # the readers raise all sorts for a damaged file
        return []


def labelled(
    blocks: Sequence[Block],
    labels: Sequence[np.ndarray],
    keys_of: Callable[[int, int], Iterable[Key]] = lambda _, label: [(None, label)],
) -> list[Group]:
    """Group elements by their `labels`, one array a block. `keys_of(dim, label)` names groups."""
    members = collections.defaultdict(list)
    for (shape, nodes), given in zip(blocks, labels, strict=True):
        own = np.reshape(given, len(nodes))
        if not is_whole(own):
            raise ValueError("a label is not a whole number")
        order = np.argsort(own, kind="stable")
        values, starts = np.unique(own[order], return_index=True)
        for value, rows in zip(values, np.split(order, starts)[1:], strict=True):
            for key in keys_of(shape.dim, int(value)):
                members[*key, shape.dim].append(Block(shape, nodes[rows]))
    return [Group(name, number, dim, own) for (name, number, dim), own in members.items()]


def named_set(name: str, blocks: Sequence[Block], members: Sequence[np.ndarray]) -> list[Group]:
    """A group for each dimension of a set. `members` has booleans for each block."""
    pairs = zip(blocks, members, strict=True)
    chosen = [Block(shape, nodes[own]) for (shape, nodes), own in pairs if own.any()]
    dims = sorted({block.shape.dim for block in chosen})
    return [Group(name, None, dim, [b for b in chosen if b.shape.dim == dim]) for dim in dims]


def is_whole(values: np.ndarray) -> bool:
    return bool(np.isfinite(values).all() and np.all(values == np.round(values)))


def from_only_integers(
    blocks: Sequence[Block], names: Sequence[str], read: Callable[[str], Sequence[np.ndarray]]
) -> list[Group]:
    """Return the groups in the integer cell data with these `names`, if there is just one array."""
    not_tags = ("gmsh:", "vtk")  # entities, ghosts and their like
    own = [name for name in names if not name.startswith(not_tags)]
    if len(own) != 1:
        return []
    labels = read(own[0])
    values = np.concatenate(labels)
    numbers_the_cells = len(np.unique(values)) == len(values)
    return [] if numbers_the_cells else labelled(blocks, labels)


def from_cell_data(
    blocks: Sequence[Block], tag_name: str, labels: Sequence[np.ndarray], names: Names
) -> list[Group]:
    """The groups in cell data that has one of the `TAG_NAMES`. In each, 0 stands for none."""
    # Gmsh's VTK files have −1 both for no group and for an element that is reversed in group 1.
    # If a point has it, ungrouped elements were saved. Otherwise group 1 may lack some of its own.
    unsure = set()
    if tag_name == "CellEntityIds":
        pairs = zip(blocks, labels, strict=True)
        unsure = {block.shape.dim for block, own in pairs if np.any(own == -1)}

    is_signed = tag_name not in ("medit:ref", "Label")  # Gmsh's sign is an orientation

    def keys_of(dim: int, label: int) -> list[Key]:
        number = abs(label) if is_signed else label
        if label == 0 or (number == 1 and dim in unsure and (label < 0 or 0 not in unsure)):
            return []
        return [(names.get((dim, number)), number)]

    return labelled(blocks, labels, keys_of)
