"""The spectral discretisation: which problems its modes can represent, and its linear part."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar, NoReturn

import numpy as np

from sace.fem.rules import AT_NODES
from sace.model import inputs
from sace.model.boundary import Boundary, Side
from sace.model.derivative import plus, times
from sace.model.domain import Box, Domain
from sace.model.expression import COORDINATES, ZERO, Expr, constant, slope, symbol
from sace.model.geometry import sample_points
from sace.model.systems.balance import Balance, linear_terms
from sace.model.systems.split import Split
from sace.runtime.errors import InputError
from sace.scheme.systems.system import System

type Kinds = tuple[str, ...]
"""The modes along each axis: "fourier", "sine" or "cosine"."""


@dataclass(frozen=True)
class Spectral:
    """Fourier, sine or cosine modes on a box's grid, of which a share `kept` along each axis."""

    kept: float = 1.0
    order: ClassVar[int] = 1
    """The least power of h in the error. A smooth solution converges faster than any power."""
    is_lumped: ClassVar[bool] = True
    rule_degree: ClassVar[int] = AT_NODES

    @classmethod
    def read(cls, dealias: object) -> "Spectral":
        if isinstance(dealias, bool):
            return cls(2 / 3 if dealias else 1.0)
        kept = inputs.positive("scheme.dealias", dealias)
        if kept > 1:
            reason = f"must be true, false or the share of the modes to keep, not {kept:g}"
            raise InputError("scheme.dealias", reason)
        return cls(kept)

    def describe(self) -> dict[str, object]:
        """Return the discretisation's keys of the [scheme] table."""
        return {"space": "spectral"} | ({"dealias": self.kept} if self.kept < 1 else {})


def refuse(key: str, what: str) -> NoReturn:
    raise InputError(key, f'spectral modes cannot represent {what}; use space = "P1"')


def kinds_of(boundary: Boundary, dim: int) -> Kinds:
    conditions = (boundary.on(Side(axis, 0)) for axis in range(dim))
    return tuple(
        ("sine" if it.is_dirichlet else "cosine") if it else "fourier" for it in conditions
    )


def turned(kinds: Kinds, axis: int | None) -> Kinds:
    """Return the modes of a derivative along the `axis`, or the same ones for None."""
    swap = {"sine": "cosine", "cosine": "sine"}
    return tuple(swap.get(kind, kind) if i == axis else kind for i, kind in enumerate(kinds))


def dirichlet_value(boundary: Boundary) -> float:
    """Return the constant to which a field's modes are added."""
    return next((it.value.value for it in boundary.conditions if it.value is not None), 0.0)


def check_spectral(
    domain: Domain, boundaries: Mapping[str, Boundary], system: System | None
) -> None:
    """Refuse a domain, a boundary condition or a constraint that the modes cannot represent."""
    if not isinstance(domain, Box):
        refuse("domain.mesh", "a mesh, only a box")
    if domain.symmetry:
        refuse("domain.symmetry", "a symmetry")
    for boundary in boundaries.values():
        for side, condition in boundary.by_side(domain.dim).items():
            opposite = boundary.on(Side(side.axis, 1 - side.end))
            if condition.has_robin:
                refuse(condition.key, "a Robin condition")
            if condition.has_flux:
                refuse(condition.key, "a flux through the boundary")
            if opposite and opposite.is_dirichlet != condition.is_dirichlet:
                axis = COORDINATES[side.axis]
                refuse(condition.key, f"Dirichlet and Neumann conditions at the two ends of {axis}")
            if condition.value not in (None, constant(dirichlet_value(boundary))):
                refuse(condition.key, "Dirichlet values that are not one and the same number")
    kinds = {name: kinds_of(own, domain.dim) for name, own in boundaries.items()}
    for fields, is_linear in system.groups if system else ():
        assert system
        for name in fields:
            linear, _ = system.balances[name].linear_part(fields, fields)
            if not is_linear or any(
                it != ZERO for it in _diagonal(linear, name, kinds)[1].formulas
            ):
                what = "a constraint that is nonlinear in its field, or has varying coefficients"
                refuse(system.key(name), what)


def _diagonal(linear: Balance, name: str, kinds: Mapping[str, Kinds]) -> tuple[Balance, Balance]:
    """Return the terms of a field's equation that multiply each mode by a number, and the rest."""
    alike = [other for other in kinds if kinds[other] == kinds[name]]
    unknowns = [list(map(symbol, alike))]
    unknowns += [[slope(other, axis) for other in alike] for axis in range(len(linear.flux))]
    found = [
        linear_terms(formula, own, lambda factor: factor.is_number)
        for formula, own in zip(linear.formulas, unknowns, strict=True)
    ]
    source, *flux = (plus(*map(times, terms.values(), terms)) for terms, _ in found)
    rest, *of_flux = (rest for _, rest in found)
    return Balance(source, tuple(flux)), Balance(rest, tuple(of_flux))


def diagonal_split(
    split: Split, boundaries: Mapping[str, Boundary], domain: Domain, takes_linear_drift: bool
) -> Split:
    """Return the `split` with only those implicit terms that multiply each mode by a number.

    A varying diffusivity leaves its largest value implicit. With `takes_linear_drift`, the explicit
    terms become implicit too if they all can, so that an exponential scheme is exact.
    """
    kinds = {name: kinds_of(own, domain.dim) for name, own in boundaries.items()}
    implicit, explicit, constants, points = {}, {}, {}, sample_points(domain)
    for name, linear in split.implicit.items():
        implicit[name], rest = _diagonal(linear, name, kinds)
        explicit[name], flux = split.explicit[name].plus(rest), []
        for axis, component in enumerate(rest.flux):
            slopes = {slope(other, axis): other for other in kinds}
            terms = linear_terms(component, slopes)[0]
            for other in (slopes[it] for it in terms if kinds[slopes[it]] != kinds[name]):
                what = f"a flux of {name} in the gradient of {other}, which has other conditions"
                refuse(f"fields.{name}.boundary", what)
            flux.append(plus(*(_largest(own, points) * it for it, own in terms.items())))
        constants[name] = Balance(ZERO, tuple(flux))
    found = Split(implicit, explicit).moved(constants)
    parts = {name: _diagonal(own, name, kinds) for name, own in found.explicit.items()}
    is_linear = all(it.is_given for _, rest in parts.values() for it in rest.formulas)
    if takes_linear_drift and is_linear:
        implicit = {name: found.implicit[name].plus(own) for name, (own, _) in parts.items()}
        return Split(implicit, {name: rest for name, (_, rest) in parts.items()})
    return found


def _largest(coefficient: Expr, points: np.ndarray) -> float:
    values = np.nan_to_num(coefficient.at(points), posinf=0, neginf=0)
    return float(f"{values[abs(values).argmax()]:.3g}")  # the last bits differ between machines
