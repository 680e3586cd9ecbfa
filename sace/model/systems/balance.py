"""The right-hand side source + ∇·flux of one field's equation, and the linear terms in it."""

import re
from collections.abc import Callable, Collection, Mapping
from typing import NamedTuple

from sace.model.derivative import plus, times
from sace.model.expression import (
    COORDINATES,
    ONE,
    ZERO,
    Expr,
    constant,
    is_slope,
    slope,
    symbol,
    symbols_of,
)
from sace.runtime.errors import InputError


class Balance(NamedTuple):
    """The right-hand side `source` + ∇·`flux`, where the flux has a component for each axis."""

    source: Expr
    flux: tuple[Expr, ...]

    @classmethod
    def of(cls, source: Expr, dim: int) -> "Balance":
        return cls(source, (ZERO,) * dim)

    @property
    def formulas(self) -> tuple[Expr, ...]:
        return (self.source, *self.flux)

    @property
    def has_flux(self) -> bool:
        return any(component != ZERO for component in self.flux)

    def holds(self, field: str) -> bool:
        return any(formula.holds(field) for formula in self.formulas)

    def mapped(self, change: Callable[[Expr], Expr]) -> "Balance":
        return Balance(change(self.source), tuple(map(change, self.flux)))

    def renamed(self, names: Mapping[str, str]) -> "Balance":
        """Return the balance with new `names` for some fields."""
        swaps: dict[Expr, Expr] = {}
        for old, new in names.items():
            swaps |= dict(zip(symbols_of(old, 3), symbols_of(new, 3), strict=True))
        return self.mapped(lambda formula: formula.replaced(swaps))

    def scaled(self, factor: Expr | float) -> "Balance":
        """Return the balance with a `factor` on the source, and on the flux within ∇·."""
        own = factor if isinstance(factor, Expr) else constant(factor)
        return self.mapped(lambda formula: times(own, formula))

    def plus(self, other: "Balance") -> "Balance":
        source, *flux = map(plus, self.formulas, other.formulas)
        return Balance(source, tuple(flux))

    def linear_part(
        self, of_values: Collection[str], of_slopes: Collection[str]
    ) -> tuple["Balance", "Balance"]:
        """Return some terms that are linear with coefficients in x, y and z alone, and the rest.

        They are the source's terms in the fields `of_values`, and the flux's terms in the
        derivatives of the fields `of_slopes`.
        """
        slopes = [slope(name, axis) for name in of_slopes for axis in range(len(self.flux))]
        found = [
            linear_terms(self.source, list(map(symbol, of_values))),
            *(linear_terms(component, slopes) for component in self.flux),
        ]
        source, *flux = (plus(*map(times, terms.values(), terms)) for terms, _ in found)
        rest, *of_flux = (rest for _, rest in found)
        return Balance(source, tuple(flux)), Balance(rest, tuple(of_flux))

    def __str__(self) -> str:
        terms = [] if self.source == ZERO else [str(self.source)]
        if self.has_flux:
            terms.append(_divergence(self.flux))
        text = (" + ".join(terms) or "0").replace("+ -", "- ")
        text = re.sub(r"\d+\.\d{9,}", lambda found: f"{float(found[0]):.9g}", text)
        return re.sub(r"(^-|- )1\*", r"\1", text)


def _divergence(flux: tuple[Expr, ...]) -> str:
    """Return ∇·flux as users would write it."""
    slopes = [name for name in flux[0].symbols() if is_slope(name)]
    fields = ["u" if name[0] == "u" else name[len("d_dx(") : -1] for name in slopes]
    as_vectors = {
        component.replaced({slope(name, axis): symbol(f"grad({name})") for name in fields})
        for axis, component in enumerate(flux)
    }
    gradients = [symbol(f"grad({name})") for name in fields]
    terms, rest = linear_terms(as_vectors.pop(), gradients, lambda _: True)
    if as_vectors or rest != ZERO:
        return f"div({', '.join(map(str, flux))})"
    return " + ".join(
        str(times(factor, symbol(gradient.name.replace("grad", "laplace", 1))))
        if factor.is_number
        else f"div({factor * gradient})"
        for gradient, factor in terms.items()
    )


def read_balance(key: str, formula: Expr, dim: int) -> Balance:
    """Sort the terms of a formula with operators into the source and the flux."""
    operators = dict.fromkeys(node for node in formula.walk() if node.op == "div")
    fluxes = {symbol(f"operator {i}"): node for i, node in enumerate(operators)}
    plain = formula.replaced({node: name for name, node in fluxes.items()})
    terms, source = linear_terms(plain, fluxes, lambda factor: factor.is_number)
    for name, node in fluxes.items():
        if name.name in source.symbols():
            shown = _divergence(node.args)
            raise InputError(
                key,
                f"{shown} must be a term of a sum, with a constant factor at most. Put a "
                "coefficient inside, as in div(A*grad(F)); or add a field with "
                f'equals = "{shown}", and use that here',
            )
    total = Balance.of(source, dim)
    for name, factor in terms.items():
        total = total.plus(Balance(ZERO, fluxes[name].args).scaled(factor))
    return total


def is_fixed(factor: Expr) -> bool:
    """Return whether a formula depends on x, y and z at most."""
    return factor.is_given and factor.symbols() <= set(COORDINATES)


def linear_terms(
    formula: Expr, unknowns: Collection[Expr], allows: Callable[[Expr], bool] = is_fixed
) -> tuple[dict[Expr, Expr], Expr]:
    """Return the coefficients of the terms that are linear in the `unknowns`, and all other terms.

    A factor is multiplied out only if it holds no unknown, and if the function `allows` it.
    """
    names = {unknown.name for unknown in unknowns}

    def is_factor(node: Expr) -> bool:
        return names.isdisjoint(node.symbols()) and allows(node)

    def scaled(node: Expr, factor: Expr) -> tuple[dict[Expr, Expr], Expr]:
        terms, rest = collect(node)
        return {name: times(factor, own) for name, own in terms.items()}, times(factor, rest)

    def collect(node: Expr) -> tuple[dict[Expr, Expr], Expr]:
        terms: dict[Expr, Expr] = {}
        rest = node
        match node.op, node.args:
            case _ if names.isdisjoint(node.symbols()):
                pass
            case "symbol", _:
                terms, rest = {node: ONE}, ZERO
            case "neg", (a,):
                terms, rest = scaled(a, constant(-1))
            case "+" | "-", (a, b):
                (terms, first), (more, second) = collect(a), collect(b)
                terms = _merged(terms, more, ONE if node.op == "+" else constant(-1))
                rest = plus(first, second) if node.op == "+" else _minus(first, second)
            case "*", (a, b) if is_factor(a) or is_factor(b):
                terms, rest = scaled(b, a) if is_factor(a) else scaled(a, b)
            case "/", (a, b) if is_factor(b):
                terms, rest = scaled(a, 1 / b)
        return (terms, rest) if terms else ({}, node)

    terms, rest = collect(formula)
    return {name: factor for name, factor in terms.items() if factor != ZERO}, rest


def _merged(a: Mapping[Expr, Expr], b: Mapping[Expr, Expr], sign: Expr) -> dict[Expr, Expr]:
    return {**a, **{name: plus(a.get(name, ZERO), times(sign, own)) for name, own in b.items()}}


def _minus(a: Expr, b: Expr) -> Expr:
    if b == ZERO:
        return a
    return -b if a == ZERO else a - b
