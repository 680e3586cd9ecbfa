"""The condition on each part of a domain's boundary."""

import itertools
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from sace.model import inputs
from sace.model.derivative import plus
from sace.model.domain import Box, Domain
from sace.model.expression import COORDINATES, PLACE_AND_TIME, ZERO, Expr, is_slope
from sace.model.mesh import Mesh
from sace.model.meshes.defects import show_point
from sace.model.meshes.parts import AXIS, Part, called
from sace.model.meshes.periodic import Seams, shift
from sace.model.simplices import is_among
from sace.runtime.errors import InputError, suggestion

type WrittenCondition = str | Mapping[str, Any]
"""A condition as in a problem file: a word, or a dictionary of value, or of flux and robin."""

type ReadFlux = Callable[[str, Any, int], Expr]
"""Reads what is written under a key as a flux, on a domain of this dimension."""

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
    reaction: Expr = ZERO
    """A flux that holds the fields. It stands in place of `flux`, which is known in advance."""
    robin_in_t: Expr = ZERO
    """A coefficient that holds t. It stands in place of `robin`, which is factored only once."""

    @property
    def formulas(self) -> tuple[Expr, ...]:
        return self.data, self.robin, self.reaction, self.robin_in_t

    @property
    def is_natural(self) -> bool:
        """Whether nothing crosses the boundary."""
        return not (self.is_dirichlet or self.has_flux or self.has_robin)

    @property
    def has_flux(self) -> bool:
        return self.flux != ZERO or self.reaction != ZERO

    @property
    def has_robin(self) -> bool:
        return self.robin != ZERO or self.robin_in_t != ZERO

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
        flux = str(plus(self.flux, self.reaction))
        if self.has_robin:
            return {"flux": flux, "robin": str(plus(self.robin, self.robin_in_t))}
        return {"flux": flux} if self.has_flux else "neumann"


@dataclass(frozen=True)
class Boundary:
    """The `named` parts with their conditions, and the condition on the `rest`, if any is left.

    Along the `periodic` axes there is no condition. By default u = 0 everywhere.
    """

    named: tuple[tuple[Side | Part, Condition], ...] = ()
    rest: Condition | None = Condition()
    periodic: tuple[int, ...] = ()
    joined: tuple[Part | None, ...] = ()
    """The periodic parts of a mesh, where None is the rest. They need not lie across an axis."""

    @property
    def is_periodic(self) -> bool:
        return bool(self.periodic or self.joined)

    def seams(self, mesh: Mesh) -> Seams:
        """Return how the periodic parts of a `mesh` are joined."""
        facets = np.concatenate([mesh.facets(part) for part in self.joined])
        for part, _ in self.named:
            assert not isinstance(part, Side)
            facets = facets[~is_among(facets, mesh.facets(part))]
        return mesh.seams(np.unique(facets, axis=0))

    @property
    def conditions(self) -> list[Condition]:
        """The distinct boundary conditions."""
        named = [condition for _, condition in self.named]
        return list(dict.fromkeys([*named, self.rest] if self.rest else named))

    @property
    def is_fixed(self) -> bool:
        """Whether the whole boundary has Dirichlet conditions."""
        return not self.is_periodic and all(condition.is_dirichlet for condition in self.conditions)

    @property
    def is_zero(self) -> bool:
        """Whether u = 0 on the whole boundary, as in the paper."""
        return self.is_fixed and all(condition.value == ZERO for condition in self.conditions)

    @property
    def is_closed(self) -> bool:
        """Whether no boundary condition damps a constant solution, so that λ1 is 0."""
        return not any(own.is_dirichlet or own.has_robin for own in self.conditions)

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
        if None in self.joined:
            return replace(self, named=tuple((part, _NO_FLUX) for part, _ in self.named))
        return replace(self, named=(), rest=_NO_FLUX)

    def divided_by(self, diffusivity: Expr) -> "Boundary":
        """Return the boundary with Robin coefficients that go with ∂u/∂n in place of κ ∂u/∂n."""

        def divided(condition: Condition) -> Condition:
            if condition.robin == ZERO:
                return condition
            mean = plus(*diffusivity.diagonal) / len(diffusivity.diagonal)
            return replace(condition, robin=condition.robin * mean**-1)

        named = tuple((part, divided(condition)) for part, condition in self.named)
        return replace(self, named=named, rest=self.rest and divided(self.rest))

    def describe(self) -> dict[str, object]:
        """The boundary as a problem file's table."""
        joined = [str(it.name or it.number) if it else "all" for it in self.joined]
        names = joined or [COORDINATES[axis] for axis in self.periodic]
        table: dict[str, object] = dict.fromkeys(names, "periodic")
        for part, condition in self.named:
            name = part if isinstance(part, Side) else part.name or part.number
            if part != AXIS:
                table[str(name)] = condition.describe()
        return table | ({"all": self.rest.describe()} if self.rest else {})


ZERO_BOUNDARY = Boundary()
_NO_FLUX = Condition(value=None)


def read_boundary(
    given: WrittenCondition | Boundary | None,
    domain: Domain,
    table: str = "boundary",
    default: Boundary = ZERO_BOUNDARY,
    read_flux: ReadFlux | None = None,
) -> Boundary:
    """Read the conditions by part, or one condition for the whole boundary.

    Errors name the `table`. Parts that are left out have their condition of the `default`.
    """
    if isinstance(given, Boundary):
        if _suits(given, domain):
            return given
        given = None if given == ZERO_BOUNDARY else given.describe()
    by_part = given if isinstance(given, Mapping) else {"all": given} if given else {}
    is_condition = by_part and all(str(name) in _DATA for name in by_part)
    if is_condition and not any(part.name in by_part for part in getattr(domain, "parts", ())):
        by_part = {"all": by_part}
    stated: dict[Side | Part | None, _Stated] = {}
    for name, written in by_part.items():
        key = f"{table}.{name}"
        for part in parts_called(key, str(name), domain):
            if part in stated:
                twice = f"{part or 'all'} is given twice, here and as {stated[part].key}"
                raise InputError(key, f"{twice}; give each part one condition")
            stated[part] = _Stated(key, _condition(key, written, domain.dim, read_flux))
    if None not in stated:
        inherited: dict[Side | Part | None, Condition | None] = dict(default.named)
        axes = () if default.joined else default.periodic
        inherited |= dict.fromkeys(
            [*default.joined, *(Side(a, end) for a in axes for end in (0, 1))]
        )
        for part, condition in inherited.items():
            stated.setdefault(part, _Stated(f"boundary.{part}", condition))
    is_closed = isinstance(domain, Mesh) and not len(domain.unrefined_boundary())
    usual = _NO_FLUX if is_closed else default.rest or Condition()
    rest = stated.pop(None, _Stated("boundary.all", usual))
    if is_closed and not (rest.condition and rest.condition.is_natural):
        raise InputError(rest.key, "a closed surface has no boundary; remove this condition")
    if domain.has_axis:
        _free_the_axis(domain, stated)
    if isinstance(domain, Mesh):
        return _on_mesh(domain, stated, rest)
    boundary = _on_box(domain.dim, stated, rest)
    if domain.symmetry and 0 in boundary.periodic:
        raise InputError(stated.get(Side(0, 0), rest).key, "a radius cannot be periodic")
    return boundary


class _Stated(NamedTuple):
    key: str
    condition: Condition | None
    """The condition, or None for a periodic side."""


def _free_the_axis(domain: Domain, stated: dict[Side | Part | None, _Stated]) -> None:
    """Take the axis out of the parts that include it, and refuse a condition for it alone."""
    axis = AXIS if isinstance(domain, Mesh) else Side(0, 0)
    for part, (key, condition) in stated.items():
        if isinstance(domain, Mesh) and isinstance(part, Part):
            given = domain.unrefined()
            is_axis = bool(is_among(given.facets(part), given.facets(AXIS)).all())
        else:
            is_axis = part == axis and key.lower().endswith("min")
        if is_axis and not (condition and condition.is_natural):
            reason = "lies at x = 0, inside the body, where no boundary condition holds; remove it"
            raise InputError(key, reason)
    stated[axis] = _Stated("domain.symmetry", Condition("domain.symmetry", None))


def _sides(dim: int) -> list[Side]:
    return [Side(axis, end) for axis in range(dim) for end in (0, 1)]


def _suits(boundary: Boundary, domain: Domain) -> bool:
    """Whether `boundary` was read for `domain`, or for another mesh of it."""
    parts = [part for part, _ in boundary.named]
    if isinstance(domain, Mesh):
        if (AXIS in parts) != domain.has_axis or bool(boundary.periodic) > bool(boundary.joined):
            return False
        if boundary == ZERO_BOUNDARY:
            return len(domain.unrefined_boundary()) > 0
        return {*parts, *boundary.joined} <= {*domain.parts, AXIS, None}
    sides = [*parts, *(Side(axis, end) for axis in boundary.periodic for end in (0, 1))]
    on_axis = boundary.on(Side(0, 0))
    if boundary.joined or (domain.has_axis and not (on_axis and on_axis.is_natural)):
        return False
    return boundary == ZERO_BOUNDARY or set(sides) == set(_sides(domain.dim))


def parts_called(key: str, name: str, domain: Domain) -> list[Side | Part | None]:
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
    found = called(key, name, mesh.parts)
    if not found:
        what = "the mesh has no such boundary part"
        if name in mesh.cell_groups:
            what = "this physical group holds no facets of the boundary"
        parts = ", ".join(["all", *map(str, mesh.parts)])
        hint = "" if mesh.parts else ", as sace finds no group of boundary facets in the file"
        raise InputError(key, f"{what}. The parts of the boundary are: {parts}{hint}")
    if found.inner:
        reason = (
            f"{found.inner} facets of this group lie inside the domain, where no boundary "
            "condition applies"
        )
        raise InputError(key, f"{reason}; make a group that holds only boundary facets")
    return found


def _condition(
    key: str, written: WrittenCondition, dim: int, read_flux: ReadFlux | None
) -> Condition | None:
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
        if name == "flux" and read_flux:
            data[name] = read_flux(f"{key}.flux", value, dim)
        else:
            data[name] = inputs.formula(f"{key}.{name}", value, (*COORDINATES[:dim], "t"))
    if not data or ("value" in data and len(data) > 1):
        raise InputError(
            key, "give either a value (Dirichlet), a flux (Neumann), or a flux and robin (Robin)"
        )
    if "robin" in data and data["robin"].is_number:
        inputs.number(f"{key}.robin", data["robin"].value, minimum=0)
    flux = data.get("flux", ZERO)
    if flux.functionals() or any(map(is_slope, flux.symbols())):
        raise InputError(
            f"{key}.flux", "may hold the fields, but not their derivatives or integrals"
        )
    if not flux.symbols() <= set(PLACE_AND_TIME):
        data["reaction"] = data.pop("flux")
    if "t" in data.get("robin", ZERO).symbols():
        data["robin_in_t"] = data.pop("robin")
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
    own = {part: stated[part] for part in mesh.parts if part in stated}
    facets = {part: mesh.unrefined().facets(part) for part in own}
    for first, second in itertools.combinations(own, 2):
        both = np.concatenate([facets[first], facets[second]])
        shared = len(both) - len(np.unique(both, axis=0))
        a, b = (it.condition and it.condition.describe() for it in (own[first], own[second]))
        if shared and a != b:
            reason = f"{shared} of its facets are given twice, here and as {own[first].key}"
            raise InputError(own[second].key, f"{reason}; give each facet one condition")
    if AXIS in stated:  # it comes last, and so overrides the others
        own[AXIS] = stated[AXIS]
    is_covered = own and mesh.is_covered_by(list(own))
    named = tuple((part, it.condition) for part, it in own.items() if it.condition)
    joined: dict[Part | None, str] = {part: it.key for part, it in own.items() if not it.condition}
    if not (is_covered or rest.condition):
        joined[None] = rest.key
    boundary = Boundary(named, None if is_covered else rest.condition, joined=tuple(joined))
    if joined:
        return _with_periodic_axes(boundary, mesh.unrefined(), joined)
    return ZERO_BOUNDARY if boundary.is_zero else boundary


def _with_periodic_axes(boundary: Boundary, mesh: Mesh, keys: dict[Part | None, str]) -> Boundary:
    """Refuse periodic parts that do not match, and find the axes that they lie across."""
    sources, unmatched, motions = boundary.seams(mesh)
    points, first_key = mesh.nodes(), next(iter(keys.values()))
    for part, key in keys.items():
        if len(own := unmatched[is_among(unmatched, mesh.facets(part))]):
            raise InputError(
                key,
                f"{len(own)} facets of this periodic side, the first near "
                f"{show_point(points[own[0]].mean(axis=0))}, match none on another. Make both "
                "sides periodic, and give them the same mesh, as Gmsh's Periodic command does"
                + (". In Python, hexahedra and prisms need periodic=True" if mesh.dim == 3 else ""),
            )
    facets = mesh.facets(None)
    is_fixed = np.full(len(facets), bool(boundary.rest and boundary.rest.is_dirichlet))
    for named, condition in (*((it, _NO_FLUX) for it in keys if it), *boundary.named):
        assert not isinstance(named, Side)
        is_fixed[is_among(facets, mesh.facets(named))] = condition.is_dirichlet
    fixed = np.unique(facets[is_fixed])
    if len(free := np.setdiff1d(np.flatnonzero(np.isin(sources, sources[fixed])), fixed)):
        place = show_point(points[free[0]])
        reason = f"joins the node {place} to one with a Dirichlet condition, which it lacks itself"
        raise InputError(first_key, f"{reason}; give both ends of the periodic side that condition")
    ends = mesh.in_space(np.vstack([0 * mesh.size, np.diag(mesh.size)]))
    across = [abs(shift(step)) for step in ends[1:] - ends[0]]
    slack = 1e-6 * mesh.size.max()
    axes = [
        axis
        for motion in motions
        for axis, own in enumerate(across)
        if np.allclose(motion[:3, :3], np.eye(3)) and np.allclose(abs(motion), own, atol=slack)
    ]
    if mesh.symmetry and axes != [1] * len(motions):
        raise InputError(first_key, "with a symmetry, a mesh can be periodic only along its axis")
    return replace(boundary, periodic=tuple(sorted(set(axes))) if len(axes) == len(motions) else ())
