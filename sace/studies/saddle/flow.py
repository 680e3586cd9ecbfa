"""Read a problem as a gradient flow: each field moves by a mobility times a force.

The force is −δE/δu, up to a constant factor. It is the field's own rate, or the formula of one
algebraic field in which that rate is linear, such as a chemical potential. Whether the forces are
those of an energy is tested later, on the mesh.
"""

from typing import NamedTuple, NoReturn

import numpy as np

from sace.model.derivative import plus
from sace.model.expression import ZERO, constant, slope, symbol, symbols_of
from sace.model.systems.balance import Balance, linear_terms
from sace.model.systems.split import Balances, Split
from sace.runtime.errors import InputError
from sace.scheme.problem import Problem


class Force(NamedTuple):
    """The force on one field, whose equation has this `key`."""

    key: str
    balance: Balance
    holder: str
    """The field whose flux on the boundary belongs to the force, with the factor `of_flux`."""
    of_flux: float = 1.0
    mobility: Balance | None = None
    """The rate as a linear function of the force, which stands as the `holder`. None means 1."""
    keeps_mass: bool = False


def refuse(key: str, why: str) -> NoReturn:
    raise InputError(key, f"{why}, so sace finds no gradient flow here, and hence no barrier")


def forces_of(problem: Problem) -> dict[str, Force]:
    if problem.is_spectral:
        raise InputError("scheme.space", 'sace saddle needs space = "P1" or "P2"')
    if not (problem.system or problem.equation.has_formulas):
        raise InputError("equation", "sace saddle needs formulas, which a WeakForm lacks")
    data = {it.key: plus(*it.formulas) for it in problem.conditions}
    for key, formula in (problem.coefficients | data).items():
        if "t" in formula.symbols():
            refuse(key, "it depends on t")
    if system := problem.system:
        for condition in problem.conditions:
            for name in filter(condition.reaction.holds, system.algebraic):
                refuse(f"{condition.key}.flux", f"it holds {name}, which has no rate")
        balances = _without_pointwise_fields(system.balances, system.algebraic)
        return {name: _of_field(problem, name, balances) for name in system.evolving}
    equation = problem.equation
    flux = Split.of_diffusion(equation.diffusivity, problem.domain.dim).implicit["u"].flux
    return {"u": _own_rate(problem, "u", "equation.drift", Balance(equation.drift, flux))}


def _solved_for(name: str, balance: Balance) -> tuple[Balance, float] | None:
    """Return what an algebraic field equals and the factor on its equation, if that is so plain."""
    linear, rest = balance.linear_part([name], [name])
    terms, _ = linear_terms(linear.source, [symbol(name)])
    own = terms.get(symbol(name), ZERO)
    if linear.has_flux or rest.holds(name) or not own.is_number or own == ZERO:
        return None
    return rest.scaled(-1 / own.value), -1 / own.value


def _without_pointwise_fields(balances: Balances, algebraic: tuple[str, ...]) -> Balances:
    """Write out the algebraic fields that merely abbreviate a formula."""
    for name in algebraic:
        held = set().union(*(it.symbols() for own in balances.values() for it in own.formulas))
        has_slope = any(slope(name, axis).name in held for axis in range(3))
        solved = _solved_for(name, balances[name])
        if solved and not (has_slope or solved[0].has_flux):
            swap = {symbol(name): solved[0].source}
            balances = {
                other: Balance(
                    own.source.replaced(swap), tuple(it.replaced(swap) for it in own.flux)
                )
                for other, own in balances.items()
                if other != name
            }
    return balances


def _of_field(problem: Problem, name: str, balances: Balances) -> Force:
    system, rate = problem.system, balances[name]
    assert system
    key, held = system.key(name), list(filter(rate.holds, system.algebraic))
    if not held:
        return _own_rate(problem, name, key, rate)
    holder, solved = held[0], _solved_for(held[0], balances[held[0]])
    if len(held) > 1 or not solved or any(map(solved[0].holds, system.algebraic)):
        refuse(key, f"it holds {', '.join(held)}, and not one formula in the fields with a rate")
    value, *slopes = symbols_of(holder, len(rate.flux))
    parts = zip(rate.flux, slopes, strict=True) if rate.has_flux else [(rate.source, value)]
    split = [linear_terms(formula, [unknown], lambda _: True) for formula, unknown in parts]
    factors = [plus(*terms.values()) for terms, _ in split]
    others = plus(*(rest for _, rest in split), rate.source if rate.has_flux else ZERO)
    signs = np.unique(np.sign([it.evaluate(system.usual_states).mean() for it in factors]))
    if others != ZERO or len(signs) > 1 or any(it.holds(holder) for it in factors):
        refuse(key, f"it is neither M*{holder} nor div(M*grad({holder})), with a mobility M")

    own, of_holder = problem.boundaries[name], problem.boundaries[holder]
    has_data = any(it.has_flux or it.has_robin for it in own.conditions)
    has_data |= any(it.value not in (None, ZERO) for it in of_holder.conditions)
    is_alike = own.kinds == of_holder.kinds or (own.is_closed and of_holder.is_closed)
    if has_data or not is_alike or (rate.has_flux and not own.is_closed):
        refuse(f"fields.{name}.boundary", f"the conditions on {name} and {holder} feed or drain it")
    sign = float(-signs[0] if rate.has_flux else signs[0])
    formula, of_flux = solved
    return Force(
        key, formula.scaled(sign), holder, sign * of_flux, rate.scaled(sign), rate.has_flux
    )


def _own_rate(problem: Problem, name: str, key: str, rate: Balance) -> Force:
    """The only integrals that are understood subtract the drift's mean, and so keep the mass."""
    volume, source = problem.domain.measure, rate.source
    of_numbers = (term for term in source.functionals() if term.args[0].is_number)
    source = source.replaced({it: constant(volume * it.args[0].value) for it in of_numbers})
    integrals = {symbol(f"integral {i}"): term for i, term in enumerate(source.functionals())}
    if not integrals and not any(it.functionals() for it in rate.flux):
        return Force(key, Balance(source, rate.flux), name)
    plain = source.replaced({term: own for own, term in integrals.items()})
    terms, local = linear_terms(plain, integrals, lambda factor: factor.is_number)
    excess = plus(local, *(volume * factor * integrals[it].args[0] for it, factor in terms.items()))
    values = {
        symbol(it): 0.5 + 0.4 * np.cos(i + np.arange(9))
        for i, it in enumerate(sorted(excess.symbols() | local.symbols()))
    }
    is_mean = np.all(abs(excess.evaluate(values)) <= 1e-9 * np.max(abs(local.evaluate(values))))
    boundary = problem.boundaries[name]
    is_sealed = all(condition.is_natural for condition in boundary.conditions)
    if not (terms and is_mean and is_sealed) or any(it.functionals() for it in rate.flux):
        refuse(key, "its integrals do not just keep the mass, as f - integral(f)/integral(1) does")
    return Force(key, Balance(local, rate.flux), name, keeps_mass=True)
