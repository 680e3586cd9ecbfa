"""A stage of a time step as the UFL forms a and L. They define what every back end computes."""

import functools
from collections.abc import Mapping
from typing import Any

import basix.ufl
import dolfinx
import numpy as np
import ufl
from ufl import dot, grad

from sace.fem import boundary_data, rules
from sace.fem.jit import compile_form
from sace.fem.reactions import at_anchor, reactions, tested_on_boundary
from sace.fem.space import Space
from sace.model.data import CELLS, inward
from sace.model.expression import GRADIENT, ZERO, Expr
from sace.scheme.method import Stage


class StageForms:
    """The solution of a == L under the Dirichlet conditions `bcs` is the result of the stage.

    L holds the Functions `u` and `dW`. `degree` is that of the quadrature rule, and `fields` has
    the nodal values of any symbols that stand for known P1 functions.
    """

    is_symmetric = True

    def __init__(
        self, space: Space, stage: Stage, degree: int, fields: Mapping[Expr, np.ndarray]
    ) -> None:
        self.space, self.stage, self.dx = space, stage, space.dx(degree)
        self.symbols_for = functools.partial(Symbols, space, degree, fields)
        # The implicit terms take their time from the end of the stage.
        terms = functools.partial(reactions, "u", space.boundary, stage.data_times, stage.duration)
        self._reactions = terms(stage.implicit is not None).explicit
        self.implicit_reactions = terms(stage.implicit is not None, now=stage.duration).implicit
        self._now = self.symbols_for([stage.explicit, stage.noise])
        self._anchor = self.symbols_for(list(stage.of_anchor)) if stage.of_anchor else None
        self.u, self.dW = self._now.u, dolfinx.fem.Function(space.V)
        self.tau = dolfinx.fem.Constant(space.mesh, float(stage.duration))
        self.a, self.L = self._weak_form()

        self._values = boundary_data.given_values(space)
        self._values_change = any("t" in data.formula.symbols() for data in self._values)
        self.has_values = bool(self._values)
        self.fixed = dolfinx.fem.Function(space.V)
        """The Dirichlet values of the stage's result, and 0 at all other nodes."""
        self._set_fixed(0.0)

    def _weak_form(self) -> tuple[ufl.Form, ufl.Form]:
        """Return a and L. In the scheme of Cai and Liu, `explicit` is u + τ f_τ(u), so they say

        (Y, v) + τ (κ ∇Y, ∇v) = (u + τ f_τ(u) + g(u) δW, v)   for all v.
        """
        space, stage, tau, dW, dx = self.space, self.stage, self.tau, self.dW, self.dx
        y, v = ufl.TrialFunction(space.V), ufl.TestFunction(space.V)
        explicit, noise = self._now.formula(stage.explicit), self._now.formula(stage.noise)

        a = (y * v + tau * dot(space.kappa * grad(y), grad(v))) * dx
        L = (explicit + noise * dW) * v * dx

        # The conditions κ ∂u/∂n + robin u = flux on the boundary.
        for number, condition in enumerate(space.boundary.conditions):
            if condition.robin != ZERO:
                a += tau * space.in_ufl(condition.robin) * y * v * space.ds(number)
            if condition.flux != ZERO:
                for delay, span in stage.data_times.fluxes.items():
                    flux = self._now.formula(span * condition.flux.later(delay))
                    L += flux * v * space.ds(number)
        L += tested_on_boundary(space, self._reactions, self._on_boundary)
        # A later stage may also use the u with which an earlier one began.
        if self._anchor and stage.of_anchor:
            explicit, noise = map(self._anchor.formula, stage.of_anchor)
            L += (explicit + noise * dW) * v * dx
        return a, L

    def _on_boundary(self, term: Expr) -> Any:
        return self._now.formula(term, **{at_anchor("u"): (self._anchor or self._now).u})

    def tested(self, symbols: "Symbols", formula: Expr) -> ufl.Form:
        """Return the form (`formula`, v), in these `symbols`."""
        return symbols.formula(formula) * ufl.TestFunction(self.space.V) * self.dx

    @functools.cached_property
    def bcs(self) -> list[dolfinx.fem.DirichletBC]:
        fixed = self.space.dofs[self.space.unknowns.is_fixed].astype(np.int32)
        return [dolfinx.fem.dirichletbc(self.fixed, np.sort(fixed))]

    def update(self, time: float = 0.0) -> None:
        """Follow a change of `u`, for a time step that begins at `time`."""
        self._now.set(self.u.x.array, time)
        if self._values_change:
            self._set_fixed(time)

    def take(self, u: np.ndarray, dW: np.ndarray, anchor: np.ndarray, time: float) -> None:
        """Put the first lane of each array into the Functions of L."""
        self.u.x.array[:], self.dW.x.array[:] = u[:, 0], dW[:, 0]
        self.update(time)
        if self._anchor:
            self._anchor.set(anchor[:, 0], time)

    def _set_fixed(self, start: float) -> None:
        self.fixed.x.array[:] = sum(
            weight * boundary_data.in_rows(self.space, self._values, start + delay)
            for delay, weight in self.stage.data_times.values.items()
        )

    def fix(self, values: np.ndarray) -> None:
        """Give the fixed rows of a field their Dirichlet values."""
        np.copyto(values, self.fixed.x.array, where=self.space.unknowns.is_fixed)


class Symbols:
    """A Function `u` and a Constant `time`, in which formulas are stated.

    Their integrals and norms are Constants, which `measure` brings up to date. Their flows, which
    UFL cannot express, are Functions of values at the rule's points.
    """

    def __init__(
        self, space: Space, degree: int, fields: Mapping[Expr, np.ndarray], formulas: list[Expr]
    ) -> None:
        self._space = space
        self.u, self.time = dolfinx.fem.Function(space.V), dolfinx.fem.Constant(space.mesh, 0.0)
        self._symbols = {"u": self.u, "t": self.time}
        self._symbols |= dict(zip(GRADIENT, ufl.grad(self.u), strict=False))
        for field, nodal in fields.items():
            self._symbols[field.name] = function = dolfinx.fem.Function(space.V)
            function.x.array[:] = nodal

        terms = dict.fromkeys(term for formula in formulas for term in formula.functionals())
        self._integrals = [
            compile_form(self.formula(term.args[0]) * space.dx(degree))
            if term.op == "integral"
            else None
            for term in terms
        ]
        self.global_terms = [dolfinx.fem.Constant(space.mesh, np.nan) for _ in terms]
        self._symbols |= dict(zip(map(str, terms), self.global_terms, strict=True))

        self._basis, weights = rules.rule(space.cell_dim, degree)
        self._flows = {}
        for flow in (node for formula in formulas for node in formula.walk() if node.op == "flow"):
            element = basix.ufl.quadrature_element(
                CELLS[space.cell_dim], points=self._basis[:, 1:].copy(), weights=weights
            )
            self._flows[flow] = dolfinx.fem.Function(dolfinx.fem.functionspace(space.mesh, element))
            self._flows[flow].x.array[:] = np.nan
            self._symbols[str(flow)] = self._flows[flow]

    def formula(self, formula: Expr, **others: Any) -> Any:
        return self._space.in_ufl(formula, **self._symbols, **others)

    def set(self, values: np.ndarray, time: float) -> None:
        space = self._space
        self.u.x.array[:], self.time.value = values, time
        self.set_global_terms(self.measure())
        for flow, function in self._flows.items():
            corners = space.points[space.elements[:, : space.cell_dim + 1]]
            points = (inward(self._basis, flow) @ corners).reshape(-1, space.dim)
            starts = values[space.elements] @ space.shape_functions(self._basis).T
            ends = flow.at(points, u=starts.ravel(), t=time)
            function.x.array[function.function_space.dofmap.list.ravel()] = ends

    def measure(self) -> np.ndarray:
        """Return the values of the `global_terms` for the present `u`."""
        values = []
        for integral in self._integrals:
            if integral is None:
                values.append(self._space.largest(self.u.x.array))
            else:
                values.append(self._space.comm.allreduce(dolfinx.fem.assemble_scalar(integral)))
        return np.array(values)

    def set_global_terms(self, values: np.ndarray) -> None:
        for term, value in zip(self.global_terms, values, strict=True):
            term.value = value
