"""The equations that a stage of a scheme means for each field of a system.

A scheme sees the drift and the diffusion of a system as single terms, as for a `WeakForm`, and U
as the vector of all fields. The time derivative is absent from the equation of an algebraic field,
so the terms of a stage that hold neither of the two are left out there. A factor on the drift acts
on sources and fluxes alike, and so conserves what they do; within it, U is the norm of the fields.

For the evolving fields this is the scheme itself, applied to the equations that remain when the
algebraic fields are eliminated. For that, whatever an explicit term reads of those is solved for
first, in a *completion* of the state.
"""

import functools
from collections.abc import Mapping
from dataclasses import dataclass

from sace.fem.boundary_data import Times
from sace.fem.reactions import Reactions, at_anchor, reactions
from sace.fem.space import Space
from sace.model.derivative import derivative, plus, times
from sace.model.expression import ZERO, Expr, T, U, apply, symbol
from sace.model.systems.balance import Balance
from sace.model.systems.split import Balances, Split, linked
from sace.runtime.errors import InputError
from sace.scheme.exponential import ExponentialStage, Tableau
from sace.scheme.method import KEY, Stage, Terms
from sace.scheme.systems.processes import increment_symbol
from sace.scheme.systems.system import System
from sace.scheme.weak_form import linear_parts


@dataclass(frozen=True)
class Solve:
    """The equations Y − duration (linear(Y) + nonlinear(Y)) = right, for the fields of `right`.

    The first Y is there only for the fields that evolve. The right-hand side holds the fields as
    they are before the solve, their anchors and the increments of the noise.
    """

    duration: float
    linear: Balances
    right: Balances
    times: Mapping[str, Times]
    """When each field takes its boundary data."""
    nonlinear: Balances | None = None
    tableau: Tableau | None = None
    """That of an exponential time step. Then `right` is τN alone, and the `noise` stands apart."""
    noise: Balances | None = None

    @property
    def blocks(self) -> list[tuple[str, ...]]:
        """The sets of fields that the linear part couples."""
        return linked(self.linear, both_ways=False)

    def reactions(self, space: Space, field: str) -> Reactions:
        """Return the terms in the fields on the boundary of one `field`."""
        boundary, is_implicit = space.fields[field].boundary, self.nonlinear is not None
        return reactions(field, boundary, self.times[field], self.duration, is_implicit)

    def holds(self, field: str) -> bool:
        return any(it.holds(field) for it in (*self.right.values(), *(self.noise or {}).values()))


def variance_symbol(field: str) -> Expr:
    """Return the symbol of the variance in the correction between the calculi, for a field."""
    return symbol(f"variance {field}")


def amplitude_symbol(field: str) -> Expr:
    """Return the symbol of the root mean square of a field's `conserved_noise` on each cell."""
    return symbol(f"amplitude {field}")


def completion(system: System, delay: float) -> list[Solve]:
    """Return the solves that find the algebraic fields, at the time `delay` into the time step."""
    solves = []
    for fields, is_linear in system.groups:
        parts = {name: system.balances[name].linear_part(fields, fields) for name in fields}
        linear = {name: own for name, (own, _) in parts.items()}
        rest = {name: own.mapped(lambda it: it.later(delay)) for name, (_, own) in parts.items()}
        nothing = {name: own.scaled(0) for name, own in rest.items()}
        right, nonlinear = (rest, None) if is_linear else (nothing, rest)
        when = dict.fromkeys(fields, Times({delay: 1}, {delay: 1}))
        solves.append(Solve(1.0, linear, right, when, nonlinear))
    return solves


def scalar_solve(stage: Stage, split: Split) -> Solve:
    """Return a stage of a scalar equation. The `split` says what the implicit part leaves over."""
    rest, when = split.explicit["u"], {"u": stage.data_times}
    dim, increment = len(rest.flux), increment_symbol("u", None)
    right, noise = (Balance.of(it, dim) for it in (stage.explicit, times(stage.noise, increment)))
    if sum(stage.data_times.values.values()):  # or else the stage only filters a change
        right = right.plus(rest.scaled(stage.duration))
    if isinstance(stage, ExponentialStage):
        linear, tableau = split.implicit, stage.tableau
        return Solve(stage.duration, linear, {"u": right}, when, None, tableau, {"u": noise})
    if stage.of_anchor:
        of_anchor = plus(stage.of_anchor.explicit, times(stage.of_anchor.noise, increment))
        right = right.plus(Balance.of(of_anchor, dim).renamed({"u": at_anchor("u")}))
    return Solve(stage.duration, split.implicit, {"u": right.plus(noise)}, when)


def delay_of(stage: Stage) -> float:
    """Return the time into the time step at which a stage takes the drift or the diffusion."""
    terms = (node for formula in stage.formulas for node in formula.walk() if node.op == "weak")
    return next((float(term.args[1](t=0.0)) for term in terms), 0.0)


class Translator:
    """The translator of stages into the solves of a `system` with this `split`.

    `correction` is the time step if the calculus needs the drift g g′ Σ q e² / 2, and else 0. The
    conserved noise of the fields `by_amplitude` has an `amplitude_symbol` for its factor.
    """

    def __init__(
        self, system: System, split: Split, correction: float, by_amplitude: Mapping[str, Expr]
    ) -> None:
        self._system, self._split, self._correction = system, split, correction
        self._dim = len(split.explicit[system.evolving[0]].flux)
        self._noise: Balances = {}
        """Each field's factors of the noise, in the places of a source and a flux."""
        for name, formulas in system.formulas.items():
            conserved = formulas.get("conserved_noise", ZERO)
            conserved = amplitude_symbol(name) if name in by_amplitude else conserved
            self._noise[name] = Balance(formulas.get("diffusion", ZERO), (conserved,) * self._dim)

    def solve(self, stage: Stage) -> Solve:
        system, implicit = self._system, stage.implicit
        fields = list(system.fields) if implicit is not None else self._needed
        if not stage.duration and len(fields) > len(system.evolving):
            raise InputError(KEY, "a stage without a duration cannot solve for algebraic fields")
        right = {name: self._right(Terms(stage.explicit, stage.noise), name) for name in fields}
        if stage.of_anchor:
            anchors = {name: at_anchor(name) for name in system.fields}
            for name in fields:
                right[name] = right[name].plus(self._right(stage.of_anchor, name).renamed(anchors))
        nonlinear = None
        if implicit is not None:
            later = implicit.later(stage.duration)
            nonlinear = {name: self._lowered(later, name, self._noise) for name in fields}
        linear = {name: self._split.implicit[name] for name in fields}
        # Like a Dirichlet value, the flux of an algebraic field constrains the state itself.
        usual = stage.data_times
        spans = {delay: weight * stage.duration for delay, weight in usual.values.items()}
        when = {it: usual if it in system.evolving else Times(usual.values, spans) for it in fields}
        if isinstance(stage, ExponentialStage):
            change, noise = (
                {name: self._right(terms, name) for name in fields}
                for terms in (Terms(stage.explicit, ZERO), Terms(ZERO, stage.noise))
            )
            return Solve(stage.duration, linear, change, when, None, stage.tableau, noise)
        return Solve(stage.duration, linear, right, when, nonlinear)

    @functools.cached_property
    def _needed(self) -> list[str]:
        """The evolving fields, and the algebraic ones on which their implicit terms depend."""
        needed, implicit = set(self._system.evolving), self._split.implicit
        for _ in self._system.algebraic:
            needed |= {name for name in implicit if any(implicit[it].holds(name) for it in needed)}
        return [name for name in implicit if name in needed]

    def _right(self, terms: Terms, name: str) -> Balance:
        total = self._lowered(terms.explicit, name, self._noise)
        if terms.noise == ZERO or not any(it != ZERO for it in self._noise[name].formulas):
            return total
        if not any(node.name == "diffusion" for node in terms.noise.walk()):
            raise InputError(
                KEY, "for a system, a stage's noise must hold the equation's diffusion"
            )
        owner, factors = self._system.owners[name], self._lowered(terms.noise, name, self._noise)
        increments = (increment_symbol(owner, axis) for axis in (None, *range(self._dim)))
        source, *flux = map(times, factors.formulas, increments)
        total = total.plus(Balance(source, tuple(flux)))
        if self._correction:
            total = total.plus(self._lowered(terms.noise, name, self._shifts))
        return total

    @functools.cached_property
    def _shifts(self) -> Balances:
        """What takes the place of each field's g δW in the correction between the calculi."""
        shifts, owners = {}, self._system.owners
        for name, own in self._noise.items():
            terms = [
                times(times(other.source, derivative(own.source, symbol(it))), variance_symbol(it))
                for it, other in self._noise.items()
                if owners[it] == owners[name]
            ]
            shifts[name] = Balance.of(plus(*terms), self._dim).scaled(self._correction / 2)
        return shifts

    def _lowered(self, formula: Expr, name: str, noise: Balances) -> Balance:
        """Return what a formula of the scheme means in the equation of the field `name`."""
        try:
            parts = list(linear_parts(formula))
        except InputError:
            return Balance.of(self._at_points(formula, name, noise), self._dim)
        total = Balance.of(ZERO, self._dim)
        for term, factor in parts:
            if term.op == "weak":
                part = self._term(term, name, noise).scaled(self._with_norm(factor))
            elif name in self._system.evolving:
                own = times(self._with_norm(factor), self._at_points(term, name, noise))
                part = Balance.of(own, self._dim)
            else:
                continue
            total = total.plus(part)
        return total

    def _term(self, term: Expr, name: str, noise: Balances) -> Balance:
        """Return a field's part of the drift or the diffusion, at the term's values of u and t."""
        at, time = term.args[:2]
        balance = self._split.explicit[name] if term.name == "drift" else noise[name]
        swaps = {T: time}
        if at != U:
            if any(map(balance.holds, self._system.algebraic)):
                raise _needs_point_values()
            held = filter(balance.holds, self._system.evolving)
            swaps |= {symbol(field): self._at_points(at, field, noise) for field in held}
        return balance.mapped(lambda formula: formula.replaced(swaps))

    def _at_points(self, formula: Expr, name: str, noise: Balances) -> Expr:
        """Return one field's component of any formula. Its terms must have values at points."""
        swaps = {U: symbol(name), apply("max_norm", U): self._largest}
        for term in (node for node in formula.walk() if node.op == "weak"):
            balance = self._term(term, name, noise)
            if balance.has_flux or len(self._needed) > len(self._system.evolving):
                raise _needs_point_values()
            swaps[term] = balance.source
        return formula.replaced(swaps)

    @property
    def _largest(self) -> Expr:
        norms = (apply("max_norm", symbol(name)) for name in self._system.evolving)
        return functools.reduce(functools.partial(apply, "max"), norms)

    def _with_norm(self, factor: Expr) -> Expr:
        fields = list(map(symbol, self._system.evolving))
        square = plus(*(field**2 for field in fields))
        swaps = {U: fields[0], apply("max_norm", U): self._largest}
        if len(fields) > 1:
            swaps[U] = apply("sqrt", square)
            for node in factor.walk():  # an even power needs no root
                if node.op == "^" and node.args[0] == U and node.args[1].is_number:
                    swaps[node] = square ** (node.args[1].value / 2)
        return factor.replaced(swaps)


def _needs_point_values() -> InputError:
    return InputError(
        KEY,
        "this scheme needs the values of the drift or the diffusion at points, which a system "
        "with algebraic fields, explicit fluxes or conserved noise does not have. Use one that "
        'only multiplies them by factors, such as "midpoint", "heun", "tamed" or "euler"',
    )
