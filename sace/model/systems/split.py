"""Sort the terms of a system into an implicit part, whose matrix is factored once, and the rest.

Implicit are the terms that are linear, with coefficients that depend on x, y and z alone, and
- are of second order, or
- hold an algebraic field, or
- stand in the equation of an algebraic field, unless they make waves grow, as the −c of a double
  well does.

All else is explicit, also a linear reaction, so that diffusing species are solved for one by one.
"""

import graphlib
import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from sace.model.derivative import plus, times
from sace.model.domain import Domain
from sace.model.expression import ZERO, Expr, constant, slope, symbol
from sace.model.systems.balance import Balance, linear_terms
from sace.model.systems.linearised import States, growth, jacobian, rates, wave_vectors

type Balances = dict[str, Balance]


class Group(NamedTuple):
    """Algebraic fields that depend on each other, and so are solved for together."""

    fields: tuple[str, ...]
    is_linear: bool


class Split(NamedTuple):
    """The two parts of each field's equation. Fields of nonlinear groups have no implicit part."""

    implicit: Balances
    explicit: Balances

    @classmethod
    def of_diffusion(cls, diffusivity: Expr, dim: int) -> "Split":
        """Return the split of ∇·(κ ∇u) alone."""
        slopes = [slope("u", axis) for axis in range(dim)]
        flux = tuple(times(diffusivity, it) for it in slopes)
        if diffusivity.op == "tensor":
            flux = tuple(plus(*map(times, row, slopes)) for row in diffusivity.rows)
        return cls({"u": Balance(ZERO, flux)}, {"u": Balance.of(ZERO, dim)})

    def diffusivity(self, name: str) -> Expr:
        """Return the implicit coefficient with which a field's own gradient drives its flux."""
        along_x = slope(name, 0)
        return linear_terms(self.implicit[name].flux[0], [along_x])[0].get(along_x, ZERO)

    def moved(self, terms: Balances) -> "Split":
        """Return the split with these linear `terms` added implicitly and subtracted explicitly."""
        implicit, explicit = dict(self.implicit), dict(self.explicit)
        for name, own in terms.items():
            implicit[name] = implicit[name].plus(own).linear_part(implicit, implicit)[0]
            explicit[name] = explicit[name].plus(own.scaled(-1))
        return Split(implicit, explicit)


def linked(balances: Mapping[str, Balance], both_ways: bool) -> list[tuple[str, ...]]:
    """Return the sets of fields whose equations hold each other, one way or `both_ways`."""
    links = np.array([[own.holds(name) for name in balances] for own in balances.values()])
    count, labels = connected_components(links, connection="strong" if both_ways else "weak")
    names = np.array(list(balances))
    return [tuple(names[labels == label].tolist()) for label in range(count)]


def algebraic_groups(balances: Balances) -> list[Group]:
    """Return the groups of these algebraic fields, each after those that it depends on."""
    sets = linked(balances, both_ways=True) if balances else []

    def needs(own: tuple[str, ...], other: tuple[str, ...]) -> bool:
        return own != other and any(balances[a].holds(b) for a in own for b in other)

    def is_linear(own: tuple[str, ...]) -> bool:
        rests = [balances[name].linear_part(own, own)[1] for name in own]
        return not any(rest.holds(name) for rest in rests for name in own)

    order = graphlib.TopologicalSorter({a: [b for b in sets if needs(a, b)] for a in sets})
    return [Group(own, is_linear(own)) for own in order.static_order()]


def split(
    balances: Balances, evolving: int, linear: list[str], states: States, domain: Domain
) -> Split:
    """Split equations whose first fields are `evolving`, and whose `linear` ones are algebraic."""
    known = [*list(balances)[:evolving], *linear]

    def taking(in_algebraic: list[str]) -> Split:
        found = Split({}, {})
        for name, balance in balances.items():
            of_values = in_algebraic if name in linear else linear
            parts = balance.linear_part(*((of_values, known) if name in known else ([], [])))
            found.implicit[name], found.explicit[name] = parts
        return found

    def growth_of(found: Split) -> np.ndarray:
        derivatives = jacobian(found.implicit, states)
        waves = wave_vectors(derivatives, np.geomspace(1, 1e5, 40) / domain.size.max())
        matrices = rates(derivatives, waves, evolving, list(map(list(balances).index, linear)))
        # The differences that make up the Jacobian are exact to about 1e-8.
        return np.max(growth(matrices) - 1e-6 * abs(matrices).max(axis=(-2, -1)), initial=0)

    fewer, more = taking(linear), taking(known)
    return fewer if fewer == more or growth_of(more) > growth_of(fewer) else more


def constant_diffusion(found: Split, evolving: int, linear: list[str], states: States) -> Balances:
    """Return for each flux that depends on the fields the largest diffusion that it amounts to.

    With that term implicit, every scheme is stable until the true coefficient is twice as large.
    """
    names, derivatives = list(found.explicit), jacobian(found.explicit, states)
    dim = derivatives.shape[2] - 1
    # A field that solves an elliptic equation is smooth, so its gradient needs no implicit part.
    rough = [name for name in linear if not _diffuses(found.implicit[name], name)]
    pairs = [(name, name) for name in names[:evolving]]
    pairs += [pair for a in names[:evolving] for b in rough for pair in ((a, b), (b, a))]
    terms: Balances = {}
    for equation, field in pairs:
        tensor = derivatives[:, names.index(equation), 1:, names.index(field), 1:]
        values = np.linalg.eigvalsh(tensor + tensor.swapaxes(1, 2)).ravel() / 2
        largest = max(values.max(), 0) if equation == field else values[abs(values).argmax()]
        if largest:
            term = Balance(ZERO, tuple(slope(field, axis) for axis in range(dim)))
            before = terms.get(equation, Balance.of(ZERO, dim))
            terms[equation] = before.plus(term.scaled(_rounded_up(largest)))
    return terms


def constant_damping(found: Split, evolving: int, linear: list[str], states: States) -> Balances:
    """Return the terms S c of the stabilised scheme, where S is the largest restoring slope."""
    names, explicit = list(found.explicit), jacobian(found.explicit, states)
    implicit, dim = jacobian(found.implicit, states), explicit.shape[2] - 1
    terms: Balances = {}
    for j, field in enumerate(names[:evolving]):
        for i in [j, *map(names.index, linear)]:
            # A term that restores has the opposite sign to the Laplacian beside it.
            sign = -1 if i == j else -np.sign(implicit[:, i, 1, j, 1].mean())
            if largest := np.max(sign * explicit[:, i, 0, j, 0], initial=0):
                term = Balance.of(constant(sign * _rounded_up(largest)) * symbol(field), dim)
                terms[names[i]] = terms.get(names[i], Balance.of(ZERO, dim)).plus(term)
    return terms


def _diffuses(balance: Balance, field: str) -> bool:
    return any(component.holds(field) for component in balance.flux)


def _rounded_up(value: float) -> float:
    """Round the size up to two digits, so that the last bits of a machine do not matter."""
    unit = 10.0 ** (math.floor(math.log10(abs(value)) + 1e-5) - 1)
    return float(f"{math.copysign(math.ceil(abs(value) / unit - 1e-3) * unit, value):.3g}")
