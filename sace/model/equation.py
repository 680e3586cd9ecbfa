"""The coefficients of du = (∇·(κ ∇u) + f) dt + g dW."""

import copy
import functools
from typing import Any, Self

import ufl

from sace.model import inputs
from sace.model.boundary import Boundary
from sace.model.degrees import degree_in_u
from sace.model.domain import Domain
from sace.model.expression import COORDINATES, GRADIENT, MAX_DEGREE, ONE, ZERO, Expr, U
from sace.model.inputs import Formula, Number
from sace.model.materials import Read, is_tensor, needs_mesh, read_coefficient, read_tensor
from sace.model.parser import field_symbols
from sace.runtime.errors import InputError

type _Readings = dict[int, Expr | InputError]
"""What a formula means in each dimension, or why it means nothing there."""


class Equation:
    """The equation du = (∇·(κ ∇u) + f) dt + g dW.

    A formula is text such as "u - u^3", a number, or a callable on UFL expressions. The formulas f
    and g may contain u, x, y, z, t, the derivatives ux, uy, uz and grad(u)^2, and integral(...) of
    any of these. A callable for f or g takes u as its first argument, and may then take arguments
    named x and t. Each coefficient may also be any data that `coefficient` takes, and a callable
    may use DOLFINx Functions.

    Args:
        drift: The formula f.
        diffusion: The formula g, which multiplies the noise. Leave it out if there is no noise.
        taming_exponent: The exponent q in the tamed drift f / √(1 + τ |u/s|^(2q)), where τ is the
            time step; 0 means no taming. For a polynomial drift the default is the degree minus
            one. For any other drift it must be given.
        taming_scale: The scale s in the tamed drift, which is the size of u up to which taming
            hardly changes the drift. By default it is 1, as in the paper of Cai and Liu.
        diffusivity: The coefficient κ: a positive number, a formula in x, y, z, or the rows of a
            symmetric positive definite tensor of those. It is 1 by default.
        calculus: The interpretation of g dW: "ito" (default) or "stratonovich".

    Example:
        >>> sace.Equation("u - u^5", "1 + u/2").taming_exponent
        4.0
        >>> keeps_its_mass = sace.Equation("u - u^3 - integral(u - u^3)/integral(1)")
    """

    has_formulas = True
    """Whether f, g and κ are formulas in u, which they are not in a `WeakForm` or a `System`."""
    is_system = False
    evolving: tuple[str, ...] = ("u",)
    """The names of the fields that have a time derivative."""
    algebraic: tuple[str, ...] = ()
    """The names of the other fields."""

    def __init__(
        self,
        drift: Formula,
        diffusion: Formula | None = None,
        *,
        taming_exponent: Number | None = None,
        taming_scale: Number = 1,
        diffusivity: Formula = 1,
        calculus: str = "ito",
    ) -> None:
        self.calculus = read_calculus("equation.calculus", calculus)
        self.states_diffusion = diffusion is not None
        given: dict[str, Any] = {
            "drift": drift,
            "diffusion": ZERO if diffusion is None else diffusion,
        }
        given["diffusivity"] = diffusivity
        self._on_a_mesh = {
            name: copy.deepcopy(value) if inputs.is_list(value) else dict(value)
            for name, value in given.items()
            if needs_mesh(value) and not (name == "diffusivity" and is_tensor(value))
        }
        """The arrays and tables by group, for which x stands in until the domain is known."""
        given |= dict.fromkeys(self._on_a_mesh, "x")
        self._readings = {name: _read(name, value) for name, value in given.items()}
        self.drift, self.diffusion, self.diffusivity = map(_widest, self._readings.values())
        if self.diffusivity.is_number:
            inputs.positive("equation.diffusivity", self.diffusivity.value)
        self.taming_scale = inputs.positive("equation.taming_scale", taming_scale)
        if not 1e-50 < self.taming_scale < 1e50:
            raise InputError("equation.taming_scale", "must lie between 1e-50 and 1e50")
        self.taming_exponent = _read_exponent(taming_exponent, self.drift)

    @property
    def is_local(self) -> bool:
        """Whether f and g depend only on the value of u, as in the paper of Cai and Liu."""
        return self.drift.is_local and self.diffusion.is_local

    @property
    def is_additive(self) -> bool:
        """Whether g does not depend on u, so that the Itô and Stratonovich solutions agree."""
        return self.diffusion.symbols().isdisjoint(("u", *GRADIENT))

    def in_dimension(self, dim: int) -> Self:
        """Return the equation with grad(u) written out for a domain of dimension `dim`."""
        changes = {}
        for name, readings in self._readings.items():
            reading = readings[dim]
            if isinstance(reading, InputError):
                raise InputError(reading.key, reading.reason)
            if reading != getattr(self, name):
                changes[name] = reading
        if not changes:
            return self
        other = copy.copy(self)
        vars(other).update(changes)
        return other

    def on(self, domain: Domain) -> Self:
        """Return the equation as it reads on `domain`."""
        if not self._on_a_mesh:
            return self.in_dimension(domain.dim)
        formulas = {
            name: read_coefficient(
                f"equation.{name}", value, domain, _reader(name, domain.dim, holds_u=False)
            )
            for name, value in self._on_a_mesh.items()
        }
        other = self.with_formulas(**formulas)
        other._on_a_mesh = {}
        return other.in_dimension(domain.dim)

    def flux(self, key: str, given: Formula, dim: int) -> Expr:
        """Read the flux of a boundary condition. A callable holds u if it takes that first."""
        if inputs.is_callable_of_u(given):
            return inputs.formula(key, given, field_symbols(dim), dim)
        symbols = (*COORDINATES[:dim], "t")
        return inputs.formula(key, given, ("u", *symbols) if isinstance(given, str) else symbols)

    def check(self, domain: Domain, boundary: Boundary) -> None:
        """Raise an `InputError` if the equation does not suit the domain or its conditions."""

    def observable(self, key: str, given: Formula, dim: int) -> Expr:
        """Read an observable on a domain of dimension `dim`. `key` names it in errors."""
        if isinstance(given, ufl.Form):
            raise InputError(
                key,
                "a UFL form needs the u of a sace.WeakForm. For this equation give a callable, "
                "such as lambda u: u**2 * ufl.dx",
            )
        return inputs.formula(key, given, ["t"], dim)

    def with_formulas(self, **formulas: Expr) -> Self:
        """Return a copy with new `formulas` for f, g or κ, and with the same taming."""
        other = copy.copy(self)
        other._readings = dict(self._readings)
        for name, formula in formulas.items():
            setattr(other, name, formula)
            other._readings[name] = dict.fromkeys((1, 2, 3), formula)
        return other

    def describe(self) -> dict[str, object]:
        """Return the equation as the [equation] table of a problem file."""
        table: dict[str, object] = {
            "drift": str(self.drift),
            "diffusion": str(self.diffusion),
            "taming_exponent": self.taming_exponent,
        }
        # Defaults are left out, so that jobs from before these keys existed are the same job.
        if self.taming_scale != 1:
            table["taming_scale"] = self.taming_scale
        if self.diffusivity != ONE:
            table["diffusivity"] = str(self.diffusivity)
        if self.calculus != "ito":
            table["calculus"] = self.calculus
        return table


def read_calculus(key: str, given: object) -> str:
    spelt = str(given).lower().replace("ô", "o").replace("ō", "o")
    return inputs.choice(key, spelt, ("ito", "stratonovich"))


def _reader(name: str, dim: int, holds_u: bool = True) -> Read:
    if name == "diffusivity":
        return functools.partial(inputs.formula, symbols=COORDINATES[:dim])
    if holds_u:
        return functools.partial(inputs.formula, symbols=field_symbols(dim), field_dim=dim)
    return functools.partial(inputs.formula, symbols=(*COORDINATES[:dim], "t"))


def _read(name: str, given: Formula) -> _Readings:
    """Read a formula in every dimension now: the domain comes later, and a callable may change."""
    readings: _Readings = {}
    key = f"equation.{name}"
    for dim in (3, 2, 1):
        try:
            if name == "diffusivity" and is_tensor(given):
                readings[dim] = read_tensor(key, given, dim)
                continue
            formula = _reader(name, dim)(key, given)
        except InputError as error:
            readings[dim] = error
            continue
        if dim == 3 and formula.symbols().isdisjoint((*COORDINATES, *GRADIENT)):
            return dict.fromkeys((3, 2, 1), formula)
        readings[dim] = formula
    return readings


def _widest(readings: _Readings) -> Expr:
    for reading in readings.values():
        if isinstance(reading, Expr):
            return reading
    error = readings[3]
    assert isinstance(error, InputError)
    raise error


def _read_exponent(given: Number | None, drift: Expr) -> float:
    key = "equation.taming_exponent"
    if given is not None:
        exponent = inputs.number(key, given, minimum=0)
        if exponent > MAX_DEGREE:
            raise InputError(key, f"must be at most {MAX_DEGREE}")
        return exponent
    degree = degree_in_u(drift)
    if degree is None or degree > MAX_DEGREE:
        raise InputError(
            key,
            f"the drift is not a polynomial of degree {MAX_DEGREE} or less, so state how fast it "
            "grows: give q for growth like |u|^(q+1), or 0 for no taming",
        )
    return float(max(degree - 1, 0))


class AllenCahn(Equation):
    """The stochastic Allen–Cahn equation, du = (∇·(κ ∇u) + (u − u³) / ε²) dt + g dW.

    `Equation` explains the arguments that the two classes share in more detail.

    Args:
        epsilon: The parameter ε. An interface has the thickness ε √κ, which the mesh size h must
            not exceed.
        diffusion: The formula g, which multiplies the noise. Leave it out if there is no noise.
        taming_exponent: The exponent q of the tamed drift; 2 by default.
        taming_scale: The size of u up to which taming hardly changes the drift; 1 by default.
        diffusivity: The coefficient κ: a positive number, a formula in x, y, z, or the rows of a
            symmetric positive definite tensor of those. It is 1 by default.
        calculus: The interpretation of g dW: "ito" (default) or "stratonovich".

    Example:
        >>> print(sace.AllenCahn(epsilon=0.25, diffusion="2 + 0.8*u").drift)
        16*(u - u^3)
    """

    def __init__(
        self,
        epsilon: Number,
        diffusion: Formula | None = None,
        *,
        taming_exponent: Number | None = None,
        taming_scale: Number = 1,
        diffusivity: Formula = 1,
        calculus: str = "ito",
    ) -> None:
        self.epsilon = inputs.positive("equation.epsilon", epsilon)
        if not 1e-50 < self.epsilon < 1e50:
            raise InputError("equation.epsilon", "must lie between 1e-50 and 1e50")
        super().__init__(
            self.epsilon**-2 * (U - U**3),
            diffusion,
            taming_exponent=taming_exponent,
            taming_scale=taming_scale,
            diffusivity=diffusivity,
            calculus=calculus,
        )

    def describe(self) -> dict[str, object]:
        """Return the equation as the [equation] table of a problem file."""
        table = super().describe()
        del table["drift"]
        return {"epsilon": self.epsilon} | table
