"""The element sets, surfaces and node sets of an Abaqus input file. Their names ignore case."""

import itertools
from typing import NamedTuple

import numpy as np

from sace.model.meshes import cells, sides
from sace.model.meshes.cells import Block, Group, rows_of
from sace.model.meshes.groups import if_readable, named_set

_SIDES: sides.Sides = {
    **sides.FLAT,
    cells.TETRAHEDRON: ((0, 1, 2), (0, 3, 1), (1, 3, 2), (2, 3, 0)),
    cells.PYRAMID: ((0, 1, 2, 3), (0, 4, 1), (1, 4, 2), (2, 4, 3), (3, 4, 0)),
    cells.PRISM: ((0, 1, 2), (3, 5, 4), (0, 3, 4, 1), (1, 4, 5, 2), (2, 5, 3, 0)),
    cells.HEXAHEDRON: (
        (0, 1, 2, 3), (4, 7, 6, 5), (0, 4, 5, 1), (1, 5, 6, 2), (2, 6, 7, 3), (3, 7, 4, 0)
    ),
}  # fmt: skip


class Card(NamedTuple):
    """A keyword with its parameters, and the lines of data under it."""

    keyword: str
    parameters: dict[str, str]
    lines: list[str]

    def name(self, parameter: str) -> str:
        return self.parameters.get(parameter, "").strip('"')

    @property
    def rows(self) -> list[list[str]]:
        return [[word.strip() for word in line.split(",") if word.strip()] for line in self.lines]


class _Sets:
    """The sets of one `kind`, ELSET or NSET, among `every` number of that kind."""

    def __init__(self, kind: str, every: np.ndarray, of_part: "_Sets | None" = None) -> None:
        self._kind, self._every, self._of_part = kind, every, of_part
        self.names: dict[str, str] = {}
        self._members: dict[str, list[np.ndarray]] = {}

    def __getitem__(self, word: str) -> np.ndarray:
        """Return the numbers that a word stands for. In the assembly, A.B is the part's B."""
        key = word.replace('"', "").upper()
        if self._of_part and key not in self._members:
            return self._of_part[key.partition(".")[2] or key]
        return np.array([int(key)]) if key.isdecimal() else np.concatenate(self._members[key])

    def add(self, card: Card, members: np.ndarray | None = None) -> None:
        if name := card.name(self._kind):
            members = self._listed(card) if members is None else members
            self.names.setdefault(name.upper(), name)
            self._members.setdefault(name.upper(), []).append(members)

    def _listed(self, card: Card) -> np.ndarray:
        every, members, numbers = self._every, [], []
        for words in card.rows:
            if "GENERATE" in card.parameters:
                first, last, step = [*map(int, words), 1][:3]
                within = every[(every >= first) & (every <= last)]
                members.append(within[(within - first) % max(step, 1) == 0])
            else:
                numbers += [int(word) for word in words if word.isdecimal()]
                members += [self[word] for word in words if not word.isdecimal()]
        return np.concatenate([*members, np.array(numbers, np.int64)])


def read_groups(
    part: list[Card],
    assembly: list[Card],
    blocks: list[Block],
    numbers: list[np.ndarray],
    tags: np.ndarray,
) -> list[Group]:
    """Return the groups. `numbers` has each block's elements, and `tags` the nodes' numbers."""
    every = np.concatenate(numbers)
    if len(np.unique(every)) < len(every):
        return []
    elements, remaining = _Sets("ELSET", every), iter(numbers)
    for card in (card for card in part if card.keyword in ("ELEMENT", "ELSET")):
        elements.add(card, next(remaining) if card.keyword == "ELEMENT" else None)
    groups, ends = [], np.cumsum([len(own) for own in numbers])
    for key, name in elements.names.items():
        groups += named_set(name, blocks, np.split(np.isin(every, elements[key]), ends[:-1]))

    def with_boundary_sets() -> list[Group]:
        nodes = _Sets("NSET", tags)
        outer = _Sets("ELSET", every, elements), _Sets("NSET", tags, nodes)
        own = _boundary_sets(part, elements, nodes, blocks, every, tags)
        for card in assembly:
            if card.keyword == "ELSET" and _is_of_the_part(card):
                outer[0].add(card)
        chosen = [card for card in assembly if card.keyword != "NSET" or _is_of_the_part(card)]
        chosen = [card for card in chosen if card.keyword != "NODE"]
        taken, found = {name.upper() for name, _ in own}, groups
        for name, facets in _boundary_sets(chosen, *outer, blocks, every, tags):
            own.append((f"assembly.{name}" if name.upper() in taken else name, facets))
        for name, facets in own:
            found = sides.with_sets(found, name, None, facets)
        return found

    return if_readable(with_boundary_sets) or groups


def _is_of_the_part(card: Card) -> bool:
    """The assembly numbers its own nodes, such as reference points, from 1 again."""
    words = itertools.chain.from_iterable(card.rows)
    return "INSTANCE" in card.parameters or not any(word.isdecimal() for word in words)


def _boundary_sets(
    cards: list[Card],
    elements: _Sets,
    nodes: _Sets,
    blocks: list[Block],
    every: np.ndarray,
    tags: np.ndarray,
) -> list[tuple[str, list[Block]]]:
    """Return the name and the facets of each surface, and then of each node set."""
    for card in cards:
        if card.keyword == "NODE" and "NSET" in card.parameters:
            nodes.add(card, np.array([float(words[0]) for words in card.rows]))
        elif card.keyword == "NSET" and "ELSET" not in card.parameters:
            nodes.add(card)

    def between(members: np.ndarray) -> list[Block]:
        return sides.of_nodes(blocks, rows_of(tags, members))

    def surface(card: Card) -> list[Block]:
        if card.name("TYPE").upper() == "NODE":
            return between(np.concatenate([nodes[words[0]] for words in card.rows]))
        chosen = [elements[words[0]] for words in card.rows]
        # The sides are S1, S2 and so on, and a shell's edges E1, E2 and so on.
        own = np.repeat([int(words[1][1:]) - 1 for words in card.rows], [len(it) for it in chosen])
        return sides.of_sides(blocks, rows_of(every, np.concatenate(chosen)), own, _SIDES)

    found = []
    for card in (card for card in cards if card.keyword == "SURFACE"):
        try:
            found.append((card.name("NAME"), surface(card)))
        except (ValueError, LookupError):  # such as an analytic surface, or the face of a shell
            found.append((card.name("NAME"), []))
    return found + [(name, between(nodes[key])) for key, name in nodes.names.items()]
