"""The condition on each part of a domain's boundary."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from sace.model import inputs
from sace.model.domain import Box, Domain, Mesh
from sace.model.expression import COORDINATES, ZERO, Expr
from sace.model.meshes.parts import Part
from sace.runtime.errors import InputError, suggestion

type WrittenCondition = str | Mapping[str, Any]
"""A condition as in a problem file: a word, or a dictionary of value, or of flux and robin."""

_WORDS = ("dirichlet", "neumann", "periodic")
_DATA = ("value", "flux", "robin")


class Side(NamedTuple):
    """A face of a box: the low (0) or high (1) `end` along an `axis`."""

    axis: int
    end: int

    def __str__(self) -> str:
        return f"{COORDINATES[self.axis]}_{('min', 'max')[self.end]}"


@dataclass(frozen=True)
class Condition:
    """u = `value`, or without one κ ∂u/∂n + `robin` u = `flux`, with n pointing outwards."""

    key: str = "boundary.all"
    """The key under which the user stated the condition."""
    value: Expr | None = ZERO
    flux: Expr = ZERO
    robin: Expr = ZERO

    @property
    def is_dirichlet(self) -> bool:
        return self.value is not None

    @property
    def data(self) -> Expr:
        """The right-hand side of the condition."""
        return self.flux if self.value is None else self.value

    def describe(self) -> WrittenCondition:
        if self.value is not None:
            return "dirichlet" if self.value == ZERO else {"value": str(self.value)}
        if self.robin != ZERO:
            return {"flux": str(self.flux), "robin": str(self.robin)}
        return "neumann" if self.flux == ZERO else {"flux": str(self.flux)}


@dataclass(frozen=True)
class Boundary:
    """The `named` parts with their conditions, and the condition on the `rest`, if any is left.

    Along the `periodic` axes of a box there is no condition. By default u = 0 everywhere.
    """

    named: tuple[tuple[Side | Part, Condition], ...] = ()
    rest: Condition | None = Condition()
    periodic: tuple[int, ...] = ()

    @property
    def conditions(self) -> list[Condition]:
        """The distinct boundary conditions."""
        named = [condition for _, condition in self.named]
        return list(dict.fromkeys([*named, self.rest] if self.rest else named))

    @property
    def is_fixed(self) -> bool:
        """Whether the whole boundary has Dirichlet conditions."""
        return not self.periodic and all(condition.is_dirichlet for condition in self.conditions)

    @property
    def is_zero(self) -> bool:
        """Whether u = 0 on the whole boundary, as in the paper."""
        return self.is_fixed and all(condition.value == ZERO for condition in self.conditions)

    @property
    def is_closed(self) -> bool:
        """Whether no boundary condition damps a constant solution, so that λ1 is 0."""
        return not any(own.is_dirichlet or own.robin != ZERO for own in self.conditions)

    def on(self, side: Side) -> Condition | None:
        """Return the condition on a side of a box, or None if that side is periodic."""
        return None if side.axis in self.periodic else dict(self.named).get(side, self.rest)

    def by_side(self, dim: int) -> dict[Side, Condition]:
        """Return the condition on each side of a box that is not periodic."""
        return {side: condition for side in _sides(dim) if (condition := self.on(side))}

    @property
    def kinds(self) -> tuple[object, ...]:
        """The conditions without their data, which is all that a matrix depends on."""
        parts = (*self.named, (None, self.rest))
        return self.periodic, *((part, it.is_dirichlet, it.robin) for part, it in parts if it)

    def natural(self) -> "Boundary":
        """Return the boundary with no flux through the parts that are not periodic."""
        return Boundary((), Condition(value=None), self.periodic)

    def divided_by(self, diffusivity: Expr) -> "Boundary":
        """Return the boundary with Robin coefficients that go with ∂u/∂n in place of κ ∂u/∂n."""

        def divided(condition: Condition) -> Condition:
            if condition.robin == ZERO:
                return condition
            return replace(condition, robin=condition.robin * diffusivity**-1)

        named = tuple((part, divided(condition)) for part, condition in self.named)
        return Boundary(named, self.rest and divided(self.rest), self.periodic)

    def describe(self) -> dict[str, object]:
        """The boundary as a problem file's table."""
        table: dict[str, object] = {COORDINATES[axis]: "periodic" for axis in self.periodic}
        for part, condition in self.named:
            name = part if isinstance(part, Side) else part.name or part.number
            table[str(name)] = condition.describe()
        return table | ({"all": self.rest.describe()} if self.rest else {})


ZERO_BOUNDARY = Boundary()


def read_boundary(
    given: WrittenCondition | Boundary | None,
    domain: Domain,
    table: str = "boundary",
    default: Boundary = ZERO_BOUNDARY,
) -> Boundary:
    """Read the conditions by part, or one condition for the whole boundary.

    Errors name the `table`. Parts that are left out have their condition of the `default`.
    """
    if isinstance(given, Boundary):
        return given if _suits(given, domain) else read_boundary(given.describe(), domain)
    by_part = given if isinstance(given, Mapping) else {"all": given or "dirichlet"}
    is_condition = by_part and all(str(name) in _DATA for name in by_part)
    if is_condition and not any(part.name in by_part for part in getattr(domain, "parts", ())):
        by_part = {"all": by_part}
    stated: dict[Side | Part | None, _Stated] = {}
    for name, written in by_part.items():
        key = f"{table}.{name}"
        for part in _parts(key, str(name), domain):
            if part in stated:
                twice = f"{part or 'all'} is given twice, here and as {stated[part].key}"
                raise InputError(key, f"{twice}; give each part one condition")
            stated[part] = _Stated(key, _condition(key, written, domain.dim))
    if None not in stated:
        inherited: dict[Side | Part | None, Condition | None] = dict(default.named)
        inherited |= {Side(axis, end): None for axis in default.periodic for end in (0, 1)}
        for part, condition in inherited.items():
            stated.setdefault(part, _Stated(f"boundary.{part}", condition))
    rest = stated.pop(None, _Stated("boundary.all", default.rest or Condition()))
    if isinstance(domain, Mesh):
        return _on_mesh(domain, stated, rest)
    return _on_box(domain.dim, stated, rest)


class _Stated(NamedTuple):
    key: str
    condition: Condition | None
    """The condition, or None for a periodic side."""


def _sides(dim: int) -> list[Side]:
    return [Side(axis, end) for axis in range(dim) for end in (0, 1)]


def _suits(boundary: Boundary, domain: Domain) -> bool:
    """Whether `boundary` was read for `domain`, or for another mesh of it."""
    parts = [part for part, _ in boundary.named]
    if isinstance(domain, Mesh):
        return not boundary.periodic and set(parts) <= set(domain.parts)
    sides = [*parts, *(Side(axis, end) for axis in boundary.periodic for end in (0, 1))]
    return boundary == ZERO_BOUNDARY or set(sides) == set(_sides(domain.dim))


def _parts(key: str, name: str, domain: Domain) -> list[Side | Part | None]:
    """Return the parts that `name` stands for. None is the rest of the boundary."""
    word = name.strip().lower().replace("-", "_")
    if word == "all":
        return [None]
    if isinstance(domain, Mesh):
        return [_group(key, name.strip(), domain)]
    assert isinstance(domain, Box)
    names: dict[str, list[Side | Part | None]] = {}
    for side in _sides(domain.dim):
        names.setdefault(COORDINATES[side.axis], []).append(side)
        names[str(side)] = [side]
    if word not in names:
        raise InputError(
            key, f"the box has no boundary part of this name; {suggestion(word, ['all', *names])}"
        )
    return names[word]


def _group(key: str, name: str, mesh: Mesh) -> Part:
    by_name = [part for part in mesh.parts if part.name == name]
    by_number = [part for part in mesh.parts if str(part.number) == name]
    in_other_case = [part for part in mesh.parts if (part.name or "").lower() == name.lower()]
    found = by_name or by_number or in_other_case
    if len(found) > 1:
        raise InputError(
            key,
            f"names several physical groups, {', '.join(map(str, found))}; use the number of the "
            "one that you mean",
        )
    if not found:
        what = "the mesh has no such boundary part"
        if name in mesh.cell_groups:
            what = "this physical group holds no facets of the boundary"
        parts = ", ".join(["all", *map(str, mesh.parts)])
        hint = "" if mesh.parts else ", as sace finds no group of boundary facets in the file"
        raise InputError(key, f"{what}. The parts of the boundary are: {parts}{hint}")
    if found[0].inner:
        reason = (
            f"{found[0].inner} facets of this group lie inside the domain, where no boundary "
            "condition applies"
        )
        raise InputError(key, f"{reason}; make a group that holds only boundary facets")
    return found[0]


def _condition(key: str, written: WrittenCondition, dim: int) -> Condition | None:
    if not isinstance(written, Mapping):
        if str(written).strip().lower() not in _WORDS:
            raise InputError(
                key,
                f"unknown boundary condition {written!r}; {suggestion(str(written), _WORDS)}, "
                "or { value = F }, { flux = F } or { flux = F, robin = a }",
            )
        meanings = {"dirichlet": Condition(key), "neumann": Condition(key, None), "periodic": None}
        return meanings[inputs.choice(key, written, _WORDS)]
    data = {}
    for spelling, value in written.items():
        name = str(spelling).strip().lower()
        if name not in _DATA:
            raise InputError(f"{key}.{spelling}", f"unknown key; {suggestion(name, _DATA)}")
        # The coefficient is part of the matrix, which is factored once.
        symbols = COORDINATES[:dim] if name == "robin" else (*COORDINATES[:dim], "t")
        data[name] = inputs.formula(f"{key}.{name}", value, symbols)
    if not data or ("value" in data and len(data) > 1):
        raise InputError(
            key, "give either a value (Dirichlet), a flux (Neumann), or a flux and robin (Robin)"
        )
    if "robin" in data and data["robin"].is_number:
        inputs.number(f"{key}.robin", data["robin"].value, minimum=0)
    return replace(Condition(key, value=None), **data)  # type: ignore[arg-type]


def _on_box(dim: int, stated: dict[Side | Part | None, _Stated], rest: _Stated) -> Boundary:
    sides = {side: stated.get(side, rest) for side in _sides(dim)}
    for side, (key, condition) in sides.items():
        opposite = Side(side.axis, 1 - side.end)
        if condition is None and sides[opposite].condition is not None:
            raise InputError(
                key if side in stated else sides[opposite].key,
                f"{side} is periodic, but {opposite} is not. A periodic condition joins two "
                f'opposite sides: write {COORDINATES[side.axis]} = "periodic", or give both sides '
                "a condition that is not periodic",
            )
    periodic = {side.axis for side, (_, condition) in sides.items() if condition is None}
    named = tuple((side, condition) for side, (_, condition) in sides.items() if condition)
    boundary = Boundary(named, None, tuple(sorted(periodic)))
    return ZERO_BOUNDARY if boundary.is_zero else boundary


def _on_mesh(mesh: Mesh, stated: dict[Side | Part | None, _Stated], rest: _Stated) -> Boundary:
    for key, condition in (*stated.values(), rest):
        if condition is None:
            raise InputError(key, 'only a box can be periodic; state the domain as shape = "box"')
    named = [
        (part, condition)
        for part in mesh.parts
        if part in stated and (condition := stated[part].condition)
    ]
    facets = {part: mesh.unrefined().facets(part) for part, _ in named}
    for (first, condition), (second, other) in itertools.combinations(named, 2):
        both = np.concatenate([facets[first], facets[second]])
        shared = len(both) - len(np.unique(both, axis=0))
        if shared and condition.describe() != other.describe():
            reason = f"{shared} of its facets are given twice, here and as {condition.key}"
            raise InputError(other.key, f"{reason}; give each facet one condition")
    is_covered = named and mesh.is_covered_by(list(facets))
    boundary = Boundary(tuple(named), None if is_covered else rest.condition)
    return ZERO_BOUNDARY if boundary.is_zero else boundary
