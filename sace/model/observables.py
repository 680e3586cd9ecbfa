"""Observables: named formulas of integrals, point values and the maximum norm."""

from collections.abc import Mapping

import numpy as np

from sace.model import inputs
from sace.model.equation import Equation
from sace.model.expression import Expr, T
from sace.model.inputs import Formula
from sace.runtime.errors import InputError


def default_observables(equation: Equation | None) -> dict[str, Formula]:
    squares = (f"{name}^2" for name in (equation.evolving if equation else ["u"]))
    return {"l2": f"integral({' + '.join(squares)})"}


class Observables:
    """The formulas by name, and the distinct `terms` that they need measured on the mesh."""

    def __init__(
        self, formulas: Mapping[str, Formula] | None, dim: int, equation: Equation | None = None
    ) -> None:
        formulas = default_observables(equation) if formulas is None else formulas
        given = inputs.named("observables", formulas)
        self.formulas: dict[str, Expr] = {}
        for name, value in given.items():
            key = f"observables.{name}"
            if equation:
                self.formulas[name] = equation.observable(key, value, dim)
            else:
                self.formulas[name] = inputs.formula(key, value, ["t"], dim)
        self.terms: dict[Expr, str] = {}
        """Each term, with the key of the first observable that uses it."""
        for name, expr in self.formulas.items():
            for term in expr.functionals():
                key = self.terms.setdefault(term, f"observables.{name}")
                if term.op == "point" and len(term.args) != dim:
                    raise InputError(key, f"a point of this domain has {dim} coordinates")
                if any(arg.functionals() for arg in term.args):
                    raise InputError(
                        key, "an integral cannot contain another integral or a point value"
                    )

    @property
    def changes_in_time(self) -> bool:
        return any("t" in formula.symbols() for formula in self.formulas.values())

    def combine(self, terms: np.ndarray, times: np.typing.ArrayLike = 0.0) -> np.ndarray:
        """Compute the observables from their terms, both along the axis before the last.

        `times` is one time, or has one for each entry of the first axis.
        """
        known = {term: terms[..., i, :] for i, term in enumerate(self.terms)}
        known[T] = np.reshape(times, (-1, *[1] * (terms.ndim - 2)))
        values = np.empty((*terms.shape[:-2], len(self.formulas), terms.shape[-1]))
        for i, expr in enumerate(self.formulas.values()):
            values[..., i, :] = expr.evaluate(known)
        return values

    def describe(self) -> dict[str, str]:
        return {name: str(expr) for name, expr in self.formulas.items()}
