"""A stage as UFL forms, for the back end that DOLFINx assembles."""

from typing import Any

import basix.ufl
import dolfinx
import numpy as np
import ufl

from sace.backends.protocol import Arrays, Setting
from sace.fem import rules, walls
from sace.fem.jit import compile_form
from sace.model.expression import GRADIENT, ZERO, Expr
from sace.model.tracing import CELLS
from sace.scheme.method import Stage, Terms


class Unknown:
    """A Function `u` and a time, for formulas to be stated in.

    Their integrals and norms are Constants, which `measure` brings up to date. Their flows, which
    UFL cannot express, are Functions of values at the rule's points.
    """

    def __init__(self, setting: Setting, formulas: list[Expr]) -> None:
        self._space = space = setting.space
        degree = setting.problem.rule_degree
        self.u, self.time = dolfinx.fem.Function(space.V), dolfinx.fem.Constant(space.mesh, 0.0)
        self._symbols = {"u": self.u, "t": self.time}
        self._symbols |= dict(zip(GRADIENT, ufl.grad(self.u), strict=False))
        for field, nodal in setting.fields.items():
            self._symbols[field.name] = function = dolfinx.fem.Function(space.V)
            function.x.array[:] = nodal

        terms = dict.fromkeys(term for formula in formulas for term in formula.functionals())
        self._integrals = [
            compile_form(self.formula(term.args[0]) * space.dx(degree))
            if term.op == "integral"
            else None
            for term in terms
        ]
        self.wholes = [dolfinx.fem.Constant(space.mesh, 0.0) for _ in terms]
        self._symbols |= dict(zip(map(str, terms), self.wholes, strict=True))

        self._basis, weights = rules.rule(space.dim, degree)
        self._flows = {}
        for flow in (node for formula in formulas for node in formula.walk() if node.op == "flow"):
            element = basix.ufl.quadrature_element(
                CELLS[space.dim], points=self._basis[:, 1:].copy(), weights=weights
            )
            self._flows[flow] = dolfinx.fem.Function(dolfinx.fem.functionspace(space.mesh, element))
            self._symbols[str(flow)] = self._flows[flow]

    def formula(self, formula: Expr) -> Any:
        return self._space.in_ufl(formula, **self._symbols)

    def set(self, values: np.ndarray, time: float) -> None:
        space = self._space
        self.u.x.array[:], self.time.value = values, time
        self.set_wholes(self.measure())
        for flow, function in self._flows.items():
            points = (self._basis @ space.points[space.cells]).reshape(-1, space.dim)
            ends = flow.at(points, u=(values[space.cells] @ self._basis.T).ravel(), t=time)
            function.x.array[function.function_space.dofmap.list.ravel()] = ends

    def measure(self) -> np.ndarray:
        """What the `wholes` are for the present `u`."""
        values = []
        for integral in self._integrals:
            if integral is None:
                values.append(self._space.largest(self.u.x.array))
            else:
                values.append(self._space.comm.allreduce(dolfinx.fem.assemble_scalar(integral)))
        return np.array(values)

    def set_wholes(self, values: np.ndarray) -> None:
        for whole, value in zip(self.wholes, values, strict=True):
            whole.value = value


class Forms:
    """A stage's `load`, with the walls' fluxes, and the `left` side for any function."""

    def __init__(self, setting: Setting, stage: Stage) -> None:
        self.setting, self.space, self.duration = setting, setting.space, stage.duration
        space, self._times = setting.space, stage.wall_times
        self.v = v = ufl.TestFunction(space.V)
        self.dx = space.dx(setting.problem.rule_degree)
        self.tau = dolfinx.fem.Constant(space.mesh, float(stage.duration))

        self._dW = dolfinx.fem.Function(space.V)
        self._before, self.load = self._load_of(stage)
        self._anchor = None
        if stage.of_anchor:
            self._anchor, load = self._load_of(stage.of_anchor)
            self.load += load
        for number, wall in enumerate(space.boundary.walls):
            if wall.flux != ZERO:
                for delay, span in self._times.fluxes.items():
                    flux = self._before.formula(span * wall.flux.later(delay))
                    self.load += flux * v * space.ds(number)

        self._values = walls.given_values(space)
        self._values_change = any("t" in data.formula.symbols() for data in self._values)
        self.fixed = dolfinx.fem.Function(space.V)
        """The values that the walls give the stage's result, and 0 at all other nodes."""
        self._set_fixed(0.0)
        self.has_values = bool(self._values)

    def _load_of(self, terms: Stage | Terms) -> tuple[Unknown, ufl.Form]:
        unknown = Unknown(self.setting, [terms.explicit, terms.noise])
        integrand = unknown.formula(terms.explicit) + unknown.formula(terms.noise) * self._dW
        return unknown, integrand * self.v * self.dx

    def _set_fixed(self, start: float) -> None:
        self.fixed.x.array[:] = sum(
            weight * walls.in_rows(self.space, self._values, start + delay)
            for delay, weight in self._times.values.items()
        )

    def left(self, y: dolfinx.fem.Function) -> ufl.Form:
        return y * self.v * self.dx + self.tau * self.space.operator(y, self.v)

    def set(self, arrays: Arrays) -> None:
        start = arrays.time()
        self._before.set(arrays.state[:, 0], start)
        if self._anchor:
            self._anchor.set(arrays.anchor[:, 0], start)
        self._dW.x.array[:] = arrays.increment[:, 0]
        if self._values_change:
            self._set_fixed(start)

    def fix(self, values: np.ndarray) -> None:
        """Give the fixed rows of a field their values."""
        np.copyto(values, self.fixed.x.array, where=self.space.unknowns.is_fixed)
