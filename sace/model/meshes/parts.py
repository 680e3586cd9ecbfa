"""The parts of a mesh's boundary: its groups of facets, matched with the facets of its cells."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NoReturn

import numpy as np

from sace.model.meshes.cells import Group
from sace.model.simplices import distinct, is_among
from sace.runtime.errors import InputError

_TRIPLES = list(itertools.combinations(range(4), 3))


@dataclass(frozen=True)
class Part:
    """A group of facets or of cells, known by its `name`, its `number` or both."""

    name: str | None
    number: int | None
    inner: int
    """How many of the facets, before any refinement, are shared by two cells or belong to none."""

    def __post_init__(self) -> None:
        if self.name is None and self.number is None:
            raise ValueError("a part needs a name or a number")

    def __str__(self) -> str:
        if self.name is None:
            return str(self.number)
        return repr(self.name) if self.number is None else f"{self.name!r} ({self.number})"


AXIS = Part("the axis", None, 0)
"""The facets at x = 0 in a mesh with a symmetry, which are no boundary of the body."""


def called(key: str, name: str, parts: Sequence[Part]) -> Part | None:
    """Return the one of the `parts` that has this name or number, if any has."""
    by_name = [part for part in parts if part.name == name]
    by_number = [part for part in parts if str(part.number) == name]
    in_other_case = [part for part in parts if (part.name or "").lower() == name.lower()]
    found = by_name or by_number or in_other_case
    if len(found) > 1:
        raise InputError(
            key,
            f"names several physical groups, {', '.join(map(str, found))}; use the number of the "
            "one that you mean",
        )
    return found[0] if found else None


def refuse_parts(reason: str) -> NoReturn:
    raise InputError("domain.parts", reason) from None


def matched(groups: Sequence[Group], boundary: np.ndarray) -> dict[Part, np.ndarray]:
    """Return each part with its facets among the sorted rows of `boundary`, by part number."""
    found = {}
    for group in sorted(groups, key=lambda group: (group.number is None, group.number or 0)):
        facets, inner = _on_boundary(group, boundary)
        if len(facets) or inner:
            found[Part(group.name, group.number, inner)] = facets
    return found


def labels_of(groups: Sequence[Group]) -> tuple[str, ...]:
    """Every name and number by which a user may call one of the `groups`."""
    labels = (label for group in groups for label in (group.name, group.number))
    return tuple(dict.fromkeys(str(label) for label in labels if label is not None))


def _on_boundary(group: Group, boundary: np.ndarray) -> tuple[np.ndarray, int]:
    """The group's facets that are in `boundary`, and how many others it has."""
    simplices = _corners(group, boundary.shape[1])
    quadrilaterals = _corners(group, 4)
    # A part is often a small share of the boundary, and a file may have thousands.
    lowest = np.concatenate([simplices[:, 0], quadrilaterals[:, :2].ravel()])
    near = boundary[np.isin(boundary[:, 0], lowest)]
    is_outer = is_among(simplices, near)
    facets, inner = simplices[is_outer], int(np.sum(~is_outer))
    if len(quadrilaterals):
        # Whichever way a face was cut, two triples of its corners are facets. That holds too for
        # a triangle that is written with a repeated corner.
        triples = quadrilaterals[:, _TRIPLES]
        is_half = is_among(triples.reshape(-1, 3), near).reshape(-1, 4)
        is_outer = is_half.sum(axis=1) >= 2
        facets = distinct(np.vstack([facets, triples[is_half & is_outer[:, None]]]))
        corners = 1 + np.count_nonzero(np.diff(quadrilaterals[~is_outer]), axis=1)
        inner += int(np.maximum(corners - 2, 1).sum())
    return facets, inner


def _corners(group: Group, count: int) -> np.ndarray:
    """The sorted corners of the group's elements that have `count` of them, without repeats."""
    tables = [nodes[:, :count] for shape, nodes in group.blocks if shape.corners == count]
    rows = np.concatenate([np.zeros((0, count), np.int64), *tables], dtype=np.int64)
    return distinct(np.sort(rows, axis=1))
