"""A solve of a system as mixed UFL forms. They define what every back end computes.

The forms are kept as blocks on the scalar space, one for each pair of fields that is coupled. So
their number and the matrix grow with the couplings, and alike blocks share their compiled code.
"""

from collections.abc import Mapping
from typing import Any

import dolfinx
import numpy as np
import ufl
from scipy import sparse
from ufl import dot, grad

from sace.fem.jit import compile_form
from sace.fem.reactions import ByCondition, tested_on_boundary
from sace.fem.rules import DIFFUSIVITY_DEGREE
from sace.fem.space import Space
from sace.model.expression import ZERO, Expr, symbols_of
from sace.model.systems.balance import Balance, linear_terms
from sace.scheme.systems.solves import Solve


def bilinear_form(
    space: Space, solve: Solve, row: str, column: str, degree: int, with_mass: bool
) -> ufl.Form:
    """Return the block of a(Y, v) for the test function of one field, and the Y of another:

    a(Y, v) = (Y, v) − τ (source(Y), v) + τ (flux(Y), ∇v) + τ (robin Y, v) on the boundary.
    """
    own = space.fields[row]
    y, v = ufl.TrialFunction(space.V), ufl.TestFunction(space.V)
    tau = dolfinx.fem.Constant(space.mesh, solve.duration)
    trial = dict(zip(symbols_of(column, space.dim), (y, *grad(y)), strict=True))
    tests = (-v, *grad(v))
    # The rule for fluxes has its points inside the cells, so a diffusivity may jump between cells.
    measures = (space.dx(degree), *[space.dx(DIFFUSIVITY_DEGREE)] * space.dim)

    a = ufl.Form([])
    for formula, test, dx in zip(solve.linear[row].formulas, tests, measures, strict=True):
        for unknown, coefficient in linear_terms(formula, trial)[0].items():
            a += tau * space.in_ufl(coefficient) * trial[unknown] * test * dx
    if row == column:
        if with_mass and row in space.fields.evolving:
            a += y * v * space.dx(degree)
        for number, condition in enumerate(own.boundary.conditions):
            if condition.robin != ZERO:
                a += tau * space.in_ufl(condition.robin) * y * v * own.ds(number)
    return a


def step_matrix(
    space: Space, solve: Solve, fields: tuple[str, ...], degree: int, with_mass: bool = True
) -> sparse.csr_array:
    """Assemble a(Y, v) over this rank's cells, with the rows of the `fields` in turn."""
    forms = [
        [bilinear_form(space, solve, row, it, degree, with_mass) for it in fields] for row in fields
    ]
    return assembled_blocks(
        space, [[None if a.empty() else compile_form(a) for a in row] for row in forms]
    )


def assembled_blocks(space: Space, forms: list[list[Any]]) -> sparse.csr_array:
    nothing = sparse.csr_array((space.size, space.size))
    blocks = [[nothing if a is None else space.assembled(a) for a in row] for row in forms]
    return sparse.block_array(blocks, format="csr")


class FieldSymbols:
    """The DOLFINx Functions for which the symbols of some `formulas` stand, and the time.

    `on_cells` says of each name whether its values belong to the cells, or else to the nodes.
    Integrals and norms are Constants, which `set` brings up to date.
    """

    def __init__(
        self, space: Space, degree: int, on_cells: Mapping[str, bool], formulas: list[Expr]
    ) -> None:
        self._space, self._dx = space, space.dx(degree)
        self._time = dolfinx.fem.Constant(space.mesh, 0.0)
        self.functions: dict[str, dolfinx.fem.Function] = {}
        self._symbols: dict[str, Any] = {"t": self._time}
        self._places: dict[str, np.ndarray] = {}
        for name, is_on_cells in on_cells.items():
            if not any(formula.holds(name) for formula in formulas):
                continue
            if is_on_cells:
                function = space.on_cells(np.zeros(len(space.cells)))
                places = function.function_space.dofmap.list[space.cell_order, 0]
            else:
                function, places = dolfinx.fem.Function(space.V), space.dofs
            self.functions[name], self._places[name] = function, places
            names = (it.name for it in symbols_of(name, space.dim))
            self._symbols |= zip(names, (function, *grad(function)), strict=True)

        terms = dict.fromkeys(term for formula in formulas for term in formula.functionals())
        self._terms = {term: dolfinx.fem.Constant(space.mesh, np.nan) for term in terms}
        self._symbols |= {str(term): constant for term, constant in self._terms.items()}
        self._integrals = {
            term: compile_form(self._formula(term.args[0]) * self._dx)
            for term in terms
            if term.op == "integral"
        }

    def _formula(self, formula: Expr) -> Any:
        return self._space.in_ufl(formula, **self._symbols)

    def tested(self, balance: Balance) -> ufl.Form:
        """Return the weak form (source, v) − (flux, ∇v) of the right-hand side source + ∇·flux."""
        v = ufl.TestFunction(self._space.V)
        form = self._formula(balance.source) * v * self._dx
        if balance.has_flux:
            form -= dot(ufl.as_vector(list(map(self._formula, balance.flux))), grad(v)) * self._dx
        return form

    def on_boundary(self, space: Space, terms: ByCondition) -> ufl.Form:
        """Return the form of `terms` on the boundary of the field that has this `space`."""
        return tested_on_boundary(space, terms, self._formula)

    def linear_form(self, solve: Solve, field: str) -> ufl.Form:
        """Return a field's block of L(v), which has the given fluxes on the boundary too."""
        own, v = self._space.fields[field], ufl.TestFunction(self._space.V)
        L = self.tested(solve.right[field])
        L += self.on_boundary(own, solve.reactions(self._space, field).explicit)
        for number, condition in enumerate(own.boundary.conditions):
            if condition.flux != ZERO:
                for delay, span in solve.times[field].fluxes.items():
                    L += self._formula(span * condition.flux.later(delay)) * v * own.ds(number)
        return L

    def set(self, values: Mapping[str, np.ndarray], time: float) -> None:
        """Take the first column of the `values` of each name."""
        space, self._time.value = self._space, time
        for name, function in self.functions.items():
            function.x.array[self._places[name]] = values[name][: len(self._places[name]), 0]
        for term, constant in self._terms.items():
            if term in self._integrals:
                own = dolfinx.fem.assemble_scalar(self._integrals[term])
                constant.value = space.comm.allreduce(own)
            else:
                constant.value = space.largest(values[term.field][:, 0])
