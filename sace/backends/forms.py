"""A stage as UFL forms, for the back end that DOLFINx assembles."""

from typing import Any

import dolfinx
import numpy as np
import ufl

from sace.backends.protocol import Arrays
from sace.fem import rules, walls
from sace.fem.jit import compile_form
from sace.fem.space import Space
from sace.model.expression import GRADIENT, ZERO, Expr
from sace.scheme.method import Stage


class Unknown:
    """A Function `u` and a time, for formulas to be stated in.

    Their integrals and norms are Constants, which `measure` brings up to date.
    """

    def __init__(self, space: Space, dx: ufl.Measure, formulas: list[Expr]) -> None:
        self._space = space
        self.u, self.time = dolfinx.fem.Function(space.V), dolfinx.fem.Constant(space.mesh, 0.0)
        self._symbols = {"u": self.u, "t": self.time}
        self._symbols |= dict(zip(GRADIENT, ufl.grad(self.u), strict=False))
        terms = dict.fromkeys(term for formula in formulas for term in formula.functionals())
        self._integrals = [
            compile_form(self.formula(term.args[0]) * dx) if term.op == "integral" else None
            for term in terms
        ]
        self.wholes = [dolfinx.fem.Constant(space.mesh, 0.0) for _ in terms]
        self._symbols |= dict(zip(map(str, terms), self.wholes, strict=True))

    def formula(self, formula: Expr) -> Any:
        return self._space.in_ufl(formula, **self._symbols)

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

    def __init__(self, space: Space, stage: Stage, degree: int) -> None:
        self.space, self._duration = space, stage.duration
        self.v = v = ufl.TestFunction(space.V)
        basis, weights = rules.rule(space.dim, degree)
        rule = {"quadrature_points": basis[:, 1:].copy(), "quadrature_weights": weights}
        self.dx = ufl.Measure("dx", space.mesh, metadata={"quadrature_rule": "custom", **rule})
        self.tau = dolfinx.fem.Constant(space.mesh, stage.duration)

        self._before = before = Unknown(space, self.dx, [stage.explicit, stage.noise])
        self._dW = dolfinx.fem.Function(space.V)
        self.end = dolfinx.fem.Constant(space.mesh, 0.0)
        integrand = before.formula(stage.explicit) + before.formula(stage.noise) * self._dW
        self.load = integrand * v * self.dx
        for number, wall in enumerate(space.boundary.walls):
            if wall.flux != ZERO:
                self.load += self.tau * space.in_ufl(wall.flux, t=self.end) * v * space.ds(number)

        self._values = walls.given_values(space)
        self._values_change = any("t" in data.formula.symbols() for data in self._values)
        self.fixed = dolfinx.fem.Function(space.V)
        """The walls' values at the stage's end, and 0 at all other nodes."""
        self.fixed.x.array[:] = walls.in_rows(space, self._values, 0.0)
        self.has_values = bool(self._values)

    def left(self, y: dolfinx.fem.Function) -> ufl.Form:
        return y * self.v * self.dx + self.tau * self.space.operator(y, self.v)

    def set(self, arrays: Arrays) -> None:
        before, start = self._before, arrays.time()
        before.u.x.array[:] = arrays.state[:, 0]
        self._dW.x.array[:] = arrays.increment[:, 0]
        before.time.value, self.end.value = start, start + self._duration
        before.set_wholes(before.measure())
        if self._values_change:
            self.fixed.x.array[:] = walls.in_rows(self.space, self._values, start + self._duration)

    def fix(self, values: np.ndarray) -> None:
        """Give the fixed rows of a field their values."""
        np.copyto(values, self.fixed.x.array, where=self.space.unknowns.is_fixed)
