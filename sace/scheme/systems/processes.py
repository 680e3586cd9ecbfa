"""The Wiener processes of a system, and what white noise leaves of its fields' regularity."""

from typing import NamedTuple

import numpy as np

from sace.model.degrees import is_affine
from sace.model.domain import Domain
from sace.model.equation import Equation
from sace.model.expression import COORDINATES, Expr, slope, symbol
from sace.model.systems.linearised import jacobian, rates, wave_vectors
from sace.noise.increment import Noise
from sace.noise.white import WhiteNoise
from sace.runtime.errors import InputError
from sace.scheme.systems.system import NOISE_TERMS, System


class Process(NamedTuple):
    """An independent copy of a `noise`, which belongs to the field `owner` and drives `fields`."""

    noise: Noise
    owner: str = "u"
    fields: tuple[str, ...] = ("u",)
    axis: int | None = None
    """The direction, for a copy that is part of conserved noise."""
    number: int = 0
    """The number that goes into the generator's key. That of a scalar equation is 0."""
    has_cells: bool = True
    """Whether the space has cells, unlike a spectral one."""

    @property
    def symbol(self) -> Expr:
        return increment_symbol(self.owner, self.axis)

    @property
    def is_white(self) -> bool:
        return isinstance(self.noise, WhiteNoise)

    @property
    def is_lattice(self) -> bool:
        return isinstance(self.noise, WhiteNoise) and self.noise.lattice

    @property
    def is_on_cells(self) -> bool:
        """Whether an increment has a value on each cell, as conserved white noise does."""
        return self.is_white and self.axis is not None and self.has_cells


def increment_symbol(owner: str, axis: int | None) -> Expr:
    """Return the symbol of a process's increment. No field can have a name with a space."""
    return symbol(f"dW {owner}" if axis is None else f"dW {owner} {COORDINATES[axis]}")


def processes_of(system: System, default: Noise | None, dim: int) -> list[Process]:
    found = []
    for number, (owner, field) in enumerate(system.fields.items()):
        noise = field.noise if isinstance(field.noise, Noise) else default
        sharing = [name for name, its in system.owners.items() if its == owner]
        for term, axes in zip(NOISE_TERMS, ([None], range(dim)), strict=True):
            driven = tuple(name for name in sharing if term in system.formulas[name])
            if not driven:
                continue
            if noise is None:
                raise InputError(
                    "noise.kind",
                    f"is missing: fields.{driven[0]}.{term} needs a noise to multiply. Thermal "
                    'noise is kind = "white"',
                )
            for axis in axes:
                copy = 0 if axis is None else 1 + axis
                found.append(Process(noise, owner, driven, axis, 4 * number + copy))
    return found


def multiplies_a_field(process: Process, system: System) -> bool:
    term = "diffusion" if process.axis is None else "conserved_noise"
    factors = (system.formulas[name][term] for name in process.fields)
    return any(factor.holds(name) for factor in factors for name in system.fields)


def check_noise(system: System, default: Noise | None, domain: Domain) -> None:
    """Refuse a noise that nothing multiplies, or that does not suit the domain or the system."""
    processes = processes_of(system, default, domain.dim)
    unused = "is missing: the noise needs a factor, here or in conserved_noise; 0 turns it off"
    for name, field in system.fields.items():
        if field.noise is not None and not any(name in (it.owner, *it.fields) for it in processes):
            raise InputError(f"fields.{name}.diffusion", unused)
    if default and not processes:
        raise InputError(f"fields.{system.evolving[0]}.diffusion", unused)
    if default and all(it.noise is not default for it in processes):
        raise InputError("noise", "is not used, since each field has its own; remove it")
    for process in processes:
        table = "noise" if process.noise is default else f"fields.{process.owner}.noise"
        try:
            process.noise.check(domain, Equation(0, 1))
        except InputError as error:
            raise InputError(error.key.replace("noise", table, 1), error.reason) from None
        # Conserved noise is thermal, and so is always meant on the scale of the mesh.
        is_refused = process.axis is None and not process.is_lattice
        if is_refused and (reason := why_no_limit(system, [process], domain)):
            raise InputError(
                f"{table}.kind",
                f"{reason}, and results would not converge as the mesh is refined. Use correlated "
                'noise, such as kind = "matern"; or, if the mesh is part of the model, set '
                "lattice = true",
            )


def rough_symbols(system: System, processes: list[Process], domain: Domain) -> set[str]:
    """Return the values and derivatives of fields that white noise makes mere distributions.

    Under an operator of order m, a field has (m − dim) / 2 derivatives, and one less if its noise
    is conserved. An algebraic field that is a second derivative has two less than the others.
    """
    white = [process for process in processes if process.is_white]
    if not white:
        return set()
    orders, smoothness = _orders(system, domain), dict.fromkeys(system.fields, np.inf)
    for process in white:
        for name in process.fields:
            own = (orders[name] - domain.cell_dim) / 2 - (process.axis is not None)
            smoothness[name] = min(smoothness[name], own)
    for group in system.groups:
        for name in group.fields:
            balance = system.balances[name]
            in_flux = [it for it in system.fields if any(own.holds(it) for own in balance.flux)]
            others = [it for it in system.fields if it != name and balance.holds(it)]
            least = min((smoothness[it] - 2 * (it in in_flux) for it in others), default=np.inf)
            smoothness[name] = least + 2 * (name in in_flux)
    rough = {name for name, own in smoothness.items() if own <= 0}
    without_gradient = [name for name, own in smoothness.items() if own <= 1]
    return rough | {slope(name, axis).name for name in without_gradient for axis in range(3)}


def _orders(system: System, domain: Domain) -> dict[str, int]:
    """Return the power of the wave number with which each evolving field's rate grows."""
    derivatives, count = jacobian(system.balances, system.usual_states), len(system.evolving)
    waves = wave_vectors(derivatives, np.array([1e7, 1e8]) / domain.size.max())[:2]
    matrices = rates(derivatives, waves, count, range(count, len(system.fields)))
    longer, shorter = abs(matrices).max(axis=(0, 3)) + 1e-300
    return dict(zip(system.evolving, np.log10(shorter / longer).round().astype(int), strict=True))


def why_no_limit(system: System, processes: list[Process], domain: Domain) -> str | None:
    """Say why the system has no meaning under these `processes`, or return None if it has one."""
    rough = rough_symbols(system, processes, domain)
    lead = f"under white noise in {domain.cell_dim}D the fields are too rough for"

    def smoothed(formula: Expr) -> Expr:  # a linear integral may enter in any way
        terms = (term for term in formula.functionals() if is_affine(term, rough))
        return formula.replaced(dict.fromkeys(terms, symbol("t")))

    for name, balance in system.balances.items():
        if not all(is_affine(smoothed(formula), rough) for formula in balance.formulas):
            return f"{lead} the nonlinear terms of {system.key(name)} without renormalisation"
        for term in NOISE_TERMS:
            if (
                term in system.formulas[name]
                and smoothed(system.formulas[name][term]).symbols() & rough
            ):
                return f"{lead} the factor fields.{name}.{term} without renormalisation"
    return None
