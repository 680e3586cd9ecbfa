"""A competent plain DOLFINx step: its form compiled once, its matrix factored once by PETSc."""

import dolfinx.fem.petsc
import numpy as np
import ufl
from petsc4py import PETSc
from workloads import BY_HAND

from sace.fem.quadrature import rule
from sace.model.tracing import to_ufl


class PlainStep:
    """As a DOLFINx user writes it: the paper's formulas, and the default compiler flags."""

    flags = ("-O2", "-g0")

    def reaction(self, equation, u, tau):
        f, g = (to_ufl(formula, {"u": u}) for formula in (equation.drift, equation.diffusion))
        return f / ufl.sqrt(1 + tau * u ** int(2 * equation.taming_exponent)), g

    def __init__(self, equation, space, step: float, lanes: int) -> None:
        V, self.rows = space.V, np.argsort(space.dofs)
        self.u, self.dW, self.b = (dolfinx.fem.Function(V) for _ in range(3))
        u, w, v, tau = (
            self.u,
            ufl.TrialFunction(V),
            ufl.TestFunction(V),
            dolfinx.fem.Constant(space.mesh, step),
        )
        basis, weights = rule(space.dim, 2)
        points = {"quadrature_points": basis[:, 1:].copy(), "quadrature_weights": weights}
        dx = ufl.Measure("dx", metadata={"quadrature_rule": "custom", **points})

        tamed, g = self.reaction(equation, u, tau)
        load = (u + tau * tamed + g * self.dW) * v * dx
        matrix = (w * v + tau * ufl.inner(ufl.grad(w), ufl.grad(v))) * ufl.dx
        options = {"cffi_extra_compile_args": list(self.flags)}
        self.load, matrix = dolfinx.fem.form([load, matrix], jit_options=options)

        operator = dolfinx.fem.petsc.assemble_matrix(matrix, bcs=space.unknowns.bcs)
        operator.assemble()
        self.ksp = PETSc.KSP().create(PETSc.COMM_SELF)
        self.ksp.setOperators(operator)
        self.ksp.setType("preonly")
        self.ksp.getPC().setType("cholesky")
        self.ksp.getPC().setFactorOrdering("nd")
        self.boundary = space.dofs[space.unknowns.is_fixed]

    def advance(self, u: np.ndarray, increment: np.ndarray) -> None:
        self.u.x.array[:], self.dW.x.array[:], self.b.x.array[:] = u[:, 0], increment[:, 0], 0
        dolfinx.fem.assemble_vector(self.b.x.array, self.load)
        self.b.x.array[self.boundary] = 0
        self.ksp.solve(self.b.x.petsc_vec, self.u.x.petsc_vec)
        u[:, 0] = self.u.x.array


class TunedStep(PlainStep):
    """As an expert would tune it: products in place of pow(), compiled for this CPU."""

    flags = ("-O3", "-march=native", "-fno-math-errno")

    def reaction(self, equation, u, tau):
        f, g = BY_HAND[equation](ufl, u)
        size = u * u
        for _ in range(int(equation.taming_exponent) // 2):
            size = size * size
        return f / ufl.sqrt(1 + tau * size), g
