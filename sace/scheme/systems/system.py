"""A system of named fields, as users state it."""

import copy
import dataclasses
import functools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from sace.model import inputs
from sace.model.degrees import degree_in_u
from sace.model.derivative import plus
from sace.model.domain import Domain
from sace.model.equation import Equation
from sace.model.expression import (
    COORDINATES,
    MAX_DEGREE,
    ZERO,
    Expr,
    T,
    U,
    apply,
    slope,
    symbol,
)
from sace.model.geometry import sample_points
from sace.model.inputs import Formula, Number
from sace.model.parser import with_parameters
from sace.model.systems import split
from sace.model.systems.balance import Balance, read_balance
from sace.model.systems.parser import check_name, read_formula, read_observable
from sace.model.systems.split import Balances, Split
from sace.model.systems.states import Values, as_states, joined, telling, with_wells
from sace.noise.increment import Noise
from sace.runtime.errors import InputError, suggestion

MAX_FIELDS = 64
KINDS = ("rate", "equals", "constraint")
NOISE_TERMS = ("diffusion", "conserved_noise")


@dataclass(frozen=True, kw_only=True)
class Field:
    """The equation of one field c of a `System`. Give one of `rate`, `equals` and `constraint`.

    Formulas are text in the fields, x, y, z, t, d_dx(F), grad(F)*grad(G) and integral(F). Those of
    the equation may also have the terms laplace(F), div(A*grad(F)) and div(Fx, Fy, Fz).

    Args:
        rate: The formula in dc = rate dt + diffusion dW + ∇·(conserved_noise dW).
        equals: The formula that c equals at all times.
        constraint: A formula that is 0 at all times, and that determines c.
        diffusion: The factor of dW. By default there is no such term.
        conserved_noise: The factor of dW within ∇·, which has an independent copy of the noise for
            each direction. By default there is no such term.
        noise: The field's Wiener process, or the name of a field whose process it shares. By
            default it is an independent copy of the problem's noise.
        boundary: The field's boundary conditions, as for `Problem`, whose conditions hold on the
            parts that are left out. A flux is that of the field's whole formula.
        stabilisation: Linear terms that a time step adds implicitly and subtracts explicitly. By
            default sace chooses them.

    Example:
        >>> activator = sace.Field(rate="0.01*laplace(a) + a^2/h - a", diffusion="0.1*a")
    """

    rate: Formula | None = None
    equals: Formula | None = None
    constraint: Formula | None = None
    diffusion: Formula | None = None
    conserved_noise: Formula | None = None
    noise: Noise | str | None = None
    boundary: Any = None
    stabilisation: Formula | None = None


class System(Equation):
    """Coupled equations for named fields, with or without a time derivative.

    No Laplacian is implied. sace sorts the terms into implicit and explicit ones, which `check`
    shows. An initial condition is a dictionary by field, in which algebraic fields need no entry.

    Args:
        fields: A `Field` for each name, or just the formula of its rate. There may be 64.
        calculus: The interpretation of the noise: "ito" (default) or "stratonovich".
        taming_exponent: The exponent q with which the scheme "tamed" divides all explicit terms by
            √(1 + τ |u/s|^(2q)), where |u| is the norm of the fields that have a rate. For
            polynomials the default is their degree minus one.
        taming_scale: The scale s in that factor; 1 by default.

    Example:
        >>> waves = sace.System({"a": "laplace(a) - b", "b": "laplace(b) + a"})
        >>> problem = sace.Problem(sace.UnitInterval(8), waves, boundary="periodic")
        >>> turned = {"a": "integral(a)"}
        >>> result = sace.simulate(problem, {"a": 1, "b": 0}, step=0.01, end=1, observables=turned)
        >>> print(result.mean()[-1].round(4))  # cos(1)
        0.5403
    """

    has_formulas = False
    is_system = True

    def __init__(
        self,
        fields: Mapping[str, Field | Formula],
        *,
        calculus: str = "ito",
        taming_exponent: Number | None = None,
        taming_scale: Number = 1,
    ) -> None:
        try:
            super().__init__(
                0, taming_exponent=taming_exponent, taming_scale=taming_scale, calculus=calculus
            )
        except InputError as error:
            raise InputError(error.key.replace("equation.t", "scheme.t"), error.reason) from None
        stated = _read_fields(fields)
        self.evolving = tuple(name for name, own in stated.items() if own.rate is not None)
        self.algebraic = tuple(name for name in stated if name not in self.evolving)
        if not self.evolving:
            raise InputError("fields", "no field has a rate, so nothing evolves in time")
        self.fields = {name: stated[name] for name in (*self.evolving, *self.algebraic)}
        """The fields in the order of their rows."""
        self.owners = {name: _owner(name, stated) for name in self.fields}
        """For each field, the field whose Wiener process it has."""
        self._states_exponent = self.has_taming_exponent = taming_exponent is not None
        self._domain: Domain | None = None

    def kind(self, name: str) -> str:
        """Return which of "rate", "equals" and "constraint" states the field `name`."""
        return next(kind for kind in KINDS if getattr(self.fields[name], kind) is not None)

    def key(self, name: str) -> str:
        """Return the key of the formula of the field `name`."""
        return f"fields.{name}.{self.kind(name)}"

    def on(self, domain: Domain) -> Self:
        """Return the system with its formulas read for `domain`, or for another mesh of that."""
        known = self._domain
        if known and known.dim == domain.dim and np.allclose(known.size, domain.size, atol=0):
            return self
        other = copy.copy(self)
        other._read(domain)
        return other

    def _read(self, domain: Domain) -> None:
        self._domain, dim, names = domain, domain.dim, list(self.fields)
        self.formulas: dict[str, dict[str, Expr]] = {name: {} for name in names}
        """Each field's formulas, by the key under which they were stated."""
        for name, field in self.fields.items():
            for key in (*KINDS, *NOISE_TERMS, "stabilisation"):
                if (given := getattr(field, key)) is not None:
                    where, takes_operators = f"fields.{name}.{key}", key not in NOISE_TERMS
                    formula = read_formula(where, given, names, dim, takes_operators)
                    self.formulas[name][key] = formula
        self.balances = {name: self._balance(name, dim) for name in names}
        """The right-hand sides. That of an algebraic field is 0 at all times."""
        self.groups = split.algebraic_groups({name: self.balances[name] for name in self.algebraic})
        self.linear = [name for group in self.groups if group.is_linear for name in group.fields]

        has_integrals = any(f.functionals() for b in self.balances.values() for f in b.formulas)
        held = (U, T, apply("integral", U)) if has_integrals else (U, T)
        self.drift = Expr("weak", held, name="drift")
        is_random = any(formula != ZERO for formula in self.noise_factors())
        self.diffusion = Expr("weak", (U, T), name="diffusion") if is_random else ZERO
        self.states_diffusion = bool(self.noise_factors())
        if not self._states_exponent:
            self._find_exponent()
        points = sample_points(domain)
        guess = {name: np.linspace(-1, 1, len(points)) for name in self.evolving}
        self._fit([guess | dict(zip(COORDINATES, points.T, strict=False))])

    def _balance(self, name: str, dim: int) -> Balance:
        kind = self.kind(name)
        balance = read_balance(self.key(name), self.formulas[name][kind], dim)
        return balance.plus(Balance.of(-symbol(name), dim)) if kind == "equals" else balance

    def _find_exponent(self) -> None:
        formulas = (formula for own in self.balances.values() for formula in own.formulas)
        degrees = [degree_in_u(self.along_a_ray(formula)) for formula in formulas]
        known = [degree for degree in degrees if degree is not None and degree <= MAX_DEGREE]
        self.has_taming_exponent = len(known) == len(degrees)
        self.taming_exponent = float(max([1, *known]) - 1) if self.has_taming_exponent else 0.0

    def along_a_ray(self, formula: Expr) -> Expr:
        """Return `formula` with unrelated multiples of u for the fields, and ux for derivatives."""
        swaps = {}
        for i, name in enumerate(self.fields):
            swaps[symbol(name)] = (1 + 0.618034 * i % 1) * U
            swaps |= {slope(name, axis): symbol("ux") for axis in range(3)}
        return formula.replaced(swaps)

    def noise_factors(self, terms: tuple[str, ...] = NOISE_TERMS) -> list[Expr]:
        """Return the stated factors of the noise in these `terms`, of all fields."""
        return [own[key] for own in self.formulas.values() for key in terms if key in own]

    @property
    def is_additive(self) -> bool:
        """Whether no factor of the noise depends on a field."""
        return not any(it.holds(name) for it in self.noise_factors() for name in self.fields)

    def fitted(self, initial: list[Values]) -> Self:
        """Return the system for paths from these `initial` values, on which its split depends."""
        other = copy.copy(self)
        other._fit(initial)
        return other

    def _fit(self, initial: list[Values]) -> None:
        assert self._domain
        wanted = (*COORDINATES, *self.evolving)  # the values of algebraic fields are mere guesses
        known = ({name: own for name, own in it.items() if name in wanted} for it in initial)
        starts = [telling(values, self.evolving) for values in known]
        reached = [with_wells(own, self.evolving, self.balances, self._domain) for own in starts]
        self.initial_states = as_states(joined(starts), self.balances, self._domain)
        self.usual_states = as_states(joined(reached), self.balances, self._domain)
        """The states that paths are likely to visit."""
        self._splits: dict[bool, Split] = {}

    def split(self, is_stabilised: bool = False) -> Split:
        """Return the implicit and the explicit terms. The stabilised scheme has more of both."""
        if is_stabilised not in self._splits:
            assert self._domain
            # Each state is repeated with other directions of the gradients, for anisotropy.
            values = {
                name: self.usual_states[symbol(name)] for name in self._coordinates_and_fields
            }
            states = as_states(joined([values] * 8), self.balances, self._domain)
            facts = (len(self.evolving), self.linear)
            found = split.split(self.balances, *facts, self.usual_states, self._domain)
            stated = self._stabilisations()
            moved = found.moved(split.constant_diffusion(found, *facts, states) | stated)
            if is_stabilised:
                damping = split.constant_damping(moved, *facts, self.usual_states)
                moved = moved.moved(
                    {name: it for name, it in damping.items() if name not in stated}
                )
            self._splits[is_stabilised] = moved
        return self._splits[is_stabilised]

    @property
    def _coordinates_and_fields(self) -> list[str]:
        return [name for name in (*COORDINATES, *self.fields) if symbol(name) in self.usual_states]

    def _stabilisations(self) -> Balances:
        assert self._domain
        found, known = {}, [*self.evolving, *self.linear]
        for name, formulas in self.formulas.items():
            if "stabilisation" in formulas:
                key = f"fields.{name}.stabilisation"
                balance = read_balance(key, formulas["stabilisation"], self._domain.dim)
                found[name], rest = balance.linear_part(known, known)
                if name not in known:
                    raise InputError(key, "does not apply to a nonlinear constraint; remove it")
                if plus(*rest.formulas) != ZERO:
                    raise InputError(
                        key,
                        f"must be linear, as 2*c and 0.5*laplace(c) are, but has the term {rest}",
                    )
        return found

    def with_noises_fixed_on(self, domain: Domain) -> Self:
        """Return the system with all defaults of its fields' noises fixed for the mesh `domain`."""
        fixed = {
            name: dataclasses.replace(field, noise=noise)
            for name, field in self.fields.items()
            if isinstance(field.noise, Noise)
            and (noise := field.noise.fixed_on(domain)) is not field.noise
        }
        if not fixed:
            return self
        other = copy.copy(self)
        other.fields = self.fields | fixed
        return other

    def observable(self, key: str, given: Formula, dim: int) -> Expr:
        """Read an observable of the fields on a domain of dimension `dim`."""
        return read_observable(key, given, list(self.fields), dim)

    def flux(self, key: str, given: Formula, dim: int) -> Expr:
        """Read the flux of a boundary condition. As text it may hold the fields."""
        if isinstance(given, str):
            return read_formula(key, given, list(self.fields), dim)
        return inputs.formula(key, given, (*COORDINATES[:dim], "t"))

    def describe(self) -> dict[str, object]:
        """Return the calculus, the taming and each field's formulas."""
        return {
            "calculus": self.calculus,
            "taming_exponent": self.taming_exponent,
            "taming_scale": self.taming_scale,
            "fields": {
                name: {key: str(formula) for key, formula in formulas.items()}
                for name, formulas in self.formulas.items()
            },
        }


def _read_fields(given: Mapping[str, Field | Formula]) -> dict[str, Field]:
    if not isinstance(given, Mapping) or not given:
        raise InputError("fields", 'expected at least one field, such as {"c": "laplace(c)"}')
    if len(given) > MAX_FIELDS:
        raise InputError(
            f"fields.{list(given)[MAX_FIELDS]}",
            f"there are {len(given)} fields, but a system may have at most {MAX_FIELDS}",
        )
    fields = {}
    for name, own in given.items():
        check_name(name)
        fields[name] = field = own if isinstance(own, Field) else Field(rate=own)
        if sum(getattr(field, kind) is not None for kind in KINDS) != 1:
            raise InputError(f"fields.{name}", "give exactly one of rate, equals and constraint")
        for key in (*NOISE_TERMS, "noise") if field.rate is None else ():
            if getattr(field, key) is not None:
                reason = "only a field with a rate can have noise; remove this key"
                raise InputError(f"fields.{name}.{key}", reason)
        if not isinstance(field.noise, Noise | str | None):
            reason = f"expected a noise or the name of a field, not {type(field.noise).__name__}"
            raise InputError(f"fields.{name}.noise", reason)
    return fields


def _owner(name: str, fields: Mapping[str, Field]) -> str:
    chain = [name]
    while isinstance(shared := fields[chain[-1]].noise, str):
        key = f"fields.{chain[-1]}.noise"
        others = [it for it, field in fields.items() if field.rate is not None and it != chain[-1]]
        if shared not in others:
            reason = f"{shared!r} is no other field with a rate; {suggestion(shared, others)}"
            raise InputError(key, reason)
        if shared in chain:
            circle = " → ".join([*chain, shared])
            raise InputError(key, f"leads in a circle, {circle}; remove one of these keys")
        chain.append(str(shared))
    return chain[-1]


class CahnHilliard(System):
    """The Cahn–Hilliard–Cook equation, in the fields c and mu:

        dc = ∇·(M ∇μ) dt + ∇·(√(2MT) dW),   μ = f(c) − ε² Δc.

    Args:
        epsilon: The parameter ε, to which the thickness of an interface is proportional.
        temperature: The temperature T. If it is given, the problem needs a noise. A `WhiteNoise`
            leaves the Gibbs measure stationary, unless the mobility depends on c.
        mobility: The mobility M, as a number or as text in c, x, y, z and t; 1 by default.
        chemical_potential: The formula f, the slope of the double well; "c^3 - c" by default.

    Example:
        >>> equation = sace.CahnHilliard(epsilon=0.05)
        >>> problem = sace.Problem(sace.UnitInterval(32), equation, boundary="neumann")
        >>> mass = {"mass": "integral(c)"}
        >>> start = {"c": "0.1 + 0.2*cos(3*pi*x)"}
        >>> result = sace.simulate(problem, start, step=1e-4, end=0.1, observables=mass)
        >>> print(result.mean()[-1].round(10))
        0.1
    """

    def __init__(
        self,
        epsilon: Number,
        temperature: Number | None = None,
        *,
        mobility: Formula = 1,
        chemical_potential: Formula = "c^3 - c",
    ) -> None:
        self.epsilon = inputs.positive("equation.epsilon", epsilon)
        read = functools.partial(read_formula, fields=["c"], dim=3)
        mobility = read("equation.mobility", mobility)
        potential = read("equation.chemical_potential", chemical_potential)
        data = {leaf.name: leaf for leaf in (mobility + potential).data}
        text = functools.partial(with_parameters, parameters=data)
        noise = None
        if temperature is not None:
            variance = 2 * inputs.number("equation.temperature", temperature, minimum=0) * mobility
            noise = text(str(apply("sqrt", apply("max", variance, 0))))
        super().__init__(
            {
                "c": Field(rate=text(f"div(({mobility})*grad(mu))"), conserved_noise=noise),
                "mu": Field(equals=text(f"{potential} - {self.epsilon**2!r}*laplace(c)")),
            }
        )
