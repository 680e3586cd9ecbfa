"""The boundary conditions of each field, and the refusal of systems that are not well posed."""

from collections.abc import Mapping
from typing import NoReturn

import numpy as np

from sace.model.boundary import Boundary, read_boundary
from sace.model.domain import Domain
from sace.model.expression import COORDINATES, ZERO, slope, symbol
from sace.model.systems.balance import Balance
from sace.model.systems.linearised import jacobian, rates, wave_vectors
from sace.noise.increment import Noise
from sace.runtime.errors import InputError
from sace.scheme.systems.system import System

_UNRESOLVED = 300  # radians a cell: what damps only shorter waves does not regularise


def field_boundaries(system: System, default: Boundary, domain: Domain) -> dict[str, Boundary]:
    """Return each field's boundary conditions. A field without derivatives needs none."""
    formulas = [formula for balance in system.balances.values() for formula in balance.formulas]
    symbols = set().union(*(formula.symbols() for formula in formulas))
    found = {}
    for name, field in system.fields.items():
        has_slope = any(slope(name, axis).name in symbols for axis in range(domain.dim))
        if field.boundary is not None:
            table = f"fields.{name}.boundary"
            found[name] = read_boundary(field.boundary, domain, table, default, system.flux)
        elif has_slope or system.balances[name].has_flux:
            found[name] = default
    first = next(iter(found.values()), default)
    for name, boundary in found.items():
        if (boundary.periodic, boundary.joined) != (first.periodic, first.joined):
            raise InputError(
                f"fields.{name}.boundary",
                f"is periodic along other axes than {next(iter(found))}; a periodic axis must be "
                "periodic for all fields",
            )
        for condition in boundary.conditions if name in system.algebraic else ():
            for held in filter(condition.reaction.holds, system.algebraic):
                raise InputError(
                    f"{condition.key}.flux",
                    f"holds {held}, but the flux of a field without a rate may hold only fields "
                    f"with one. For a term that is linear in {name}, use robin",
                )
    return {name: found.get(name, first.natural()) for name in system.fields}


def refuse_open_constraints(system: System, boundaries: dict[str, Boundary]) -> None:
    """Refuse equations of algebraic fields that leave those fields, or their constants, free."""
    names = list(system.fields)
    for group in system.groups:
        for name in group.fields:
            balance = system.balances[name]
            if not balance.holds(name):
                reason = f"{_formula(system, name)} does not hold {name}, so it does not fix {name}"
                raise InputError(system.key(name), reason)
            for term in (term for it in balance.formulas for term in it.functionals()):
                if any(map(term.holds, group.fields)):
                    reason = f"{term} holds a field that this equation is to fix; leave it out"
                    raise InputError(system.key(name), reason)
        free = [names.index(name) for name in group.fields if boundaries[name].is_closed]
        if free and not _fixes_constants(system, free):
            name = names[free[0]]
            raise InputError(
                system.key(name),
                f"{_formula(system, name)} does not fix {name}: any constant can be added to a "
                "solution, and there is none unless the other terms have the mean 0. Give "
                f"{name} a Dirichlet or a Robin condition, or add a term such as - 1e-6*{name}",
            )


def _fixes_constants(system: System, free: list[int]) -> bool:
    """Return whether the equations of these fields notice constants that are added to them."""
    shifted = dict(system.usual_states)
    for i, name in enumerate(system.algebraic):  # away from 0, where a power has no slope
        shifted[symbol(name)] = shifted[symbol(name)] + 0.7 + 0.1 * i
    slopes = jacobian(system.balances, shifted)[:, :, 0, :, 0][:, free][:, :, free]
    sizes = abs(slopes).max(axis=2, keepdims=True)
    return bool(np.any(abs(np.linalg.det(slopes / np.where(sizes > 0, sizes, 1))) > 1e-7))


def _formula(system: System, name: str) -> str:
    shown = str(system.balances[name])
    return f"0 = {shown if len(shown) <= 80 else shown[:77] + '...'}"


def refuse_backward_diffusion(system: System, domain: Domain) -> None:
    """Refuse a system whose short waves grow without bound at the initial conditions."""
    names, evolving = list(system.fields), len(system.evolving)
    derivatives = jacobian(system.balances, system.initial_states)
    if len(system.evolving) > 8:  # the eigenvalues would take long
        derivatives = derivatives[:: len(derivatives) // 16 + 1]
    waves = wave_vectors(derivatives, _UNRESOLVED / domain.spacing.min() * np.array([1.0, 10.0]))
    matrices = rates(derivatives, waves, evolving, range(evolving, len(names)))
    values, vectors = np.linalg.eig(np.nan_to_num(matrices))
    longer, shorter = values.real.max(axis=2)[:, ::2], values.real.max(axis=2)[:, 1::2]
    # The differences that make up the Jacobian blur a coefficient that is 0.
    fastest = np.take_along_axis(abs(values), values.real.argmax(axis=2)[..., None], 2)[:, 1::2, 0]
    blur = 1e-5 * fastest.max() + 1e-12 * abs(matrices).max()
    grows = (shorter > blur) & (shorter > 30 * longer)
    if grows.any():
        state, wave = np.unravel_index(np.where(grows, shorter, 0).argmax(), grows.shape)
        mode = vectors[state, 2 * wave + 1][:, values[state, 2 * wave + 1].real.argmax()]
        _refuse(system, names[abs(mode).argmax()])


def _refuse(system: System, name: str) -> NoReturn:
    own = system.balances[name]
    inner = [it for it in system.algebraic if own.holds(it)]
    term = Balance(ZERO, own.flux) if own.has_flux else own
    through = "".join(f", with {_formula(system, it)} for {it}," for it in inner[:2])
    formulas = (it for other in (name, *inner) for it in system.balances[other].formulas)
    varies = any(it.symbols() & {*COORDINATES, *system.evolving} for it in formulas)
    raise InputError(
        system.key(name),
        f"the term {term!s:.120}{through} diffuses backwards"
        f"{' at some initial values' if varies else ''}, and nothing regularises it: ever shorter "
        "waves grow ever faster. Check the sign, or add a term of higher order that damps them",
    )


def describe_fields(
    system: System, boundaries: Mapping[str, Boundary], domain: Domain
) -> dict[str, object]:
    """Return the [fields] table of a problem file."""
    tables: dict[str, object] = {}
    for name, field in system.fields.items():
        table: dict[str, object] = {key: str(it) for key, it in system.formulas[name].items()}
        if noise := field.noise:
            table["noise"] = noise.describe(domain) if isinstance(noise, Noise) else str(noise)
        if field.boundary is not None:
            table["boundary"] = boundaries[name].describe()
        tables[name] = table
    return tables
