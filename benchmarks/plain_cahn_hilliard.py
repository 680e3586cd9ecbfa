"""Cahn–Hilliard as a DOLFINx user writes it, on a mixed element: a linear loop and a Newton loop.

Both solve c_t = M Δμ with μ = f(c) − κ Δc and no flux, on the mesh that they are given.
"""

import basix.ufl
import dolfinx.fem.petsc
import numpy as np
import ufl
from petsc4py import PETSc
from ufl import dot, grad

dx = ufl.dx(degree=2)


class _Loop:
    def __init__(self, mesh, initial) -> None:
        element = basix.ufl.element("Lagrange", mesh.basix_cell(), 1)
        self.W = dolfinx.fem.functionspace(mesh, basix.ufl.mixed_element([element, element]))
        self.u = dolfinx.fem.Function(self.W)
        self.u.sub(0).interpolate(initial)

    def integral(self, density) -> float:
        form = dolfinx.fem.form(density(self.u[0]) * ufl.dx(self.W.mesh))
        return dolfinx.fem.assemble_scalar(form)


class LinearLoop(_Loop):
    """The semi-implicit Euler step with conserved white noise. Its matrix is factored once."""

    def __init__(self, mesh, initial, f, mobility, kappa, step, temperature, package) -> None:
        super().__init__(mesh, initial)
        self.b, self.rng = dolfinx.fem.Function(self.W), np.random.default_rng(0)
        self.normals = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, ("DG", 0, (2,))))
        (c, mu), (v, w) = ufl.TrialFunctions(self.W), ufl.TestFunctions(self.W)
        a = c * v + step * mobility * dot(grad(mu), grad(v)) + mu * w
        a -= kappa * dot(grad(c), grad(w))
        cells = mesh.topology.index_map(2).size_local
        self.scale = np.sqrt(2 * mobility * temperature * step * cells / self.integral(lambda _: 1))
        L = self.u[0] * v + f(self.u[0]) * w - dot(self.normals, grad(v))
        self.load = dolfinx.fem.form(L * dx)
        matrix = dolfinx.fem.petsc.assemble_matrix(dolfinx.fem.form(a * dx))
        matrix.assemble()
        self.ksp = PETSc.KSP().create(mesh.comm)
        self.ksp.setOperators(matrix)
        self.ksp.setType("preonly")
        self.ksp.getPC().setType("lu")
        self.ksp.getPC().setFactorSolverType(package)
        self.ksp.setUp()

    def advance(self) -> None:
        self.rng.standard_normal(out=self.normals.x.array)
        self.normals.x.array[:] *= self.scale
        self.b.x.array[:] = 0
        dolfinx.fem.assemble_vector(self.b.x.array, self.load)
        self.ksp.solve(self.b.x.petsc_vec, self.u.x.petsc_vec)


class NewtonLoop(_Loop):
    """Crank–Nicolson with an implicit f, by Newton's method and LU, as in DOLFINx's own demo."""

    def __init__(self, mesh, initial, f, mobility, kappa, step) -> None:
        super().__init__(mesh, initial)
        self.before, tau = self.u.copy(), dolfinx.fem.Constant(mesh, float(step))
        (c, mu), (v, w) = ufl.split(self.u), ufl.TestFunctions(self.W)
        halfway = (mu + self.before[1]) / 2
        F = (c - self.before[0]) * v + tau * mobility * dot(grad(halfway), grad(v))
        F += (mu - f(c)) * w - kappa * dot(grad(c), grad(w))
        options = {
            "snes_linesearch_type": "none",
            "snes_rtol": 1e-6,
            "snes_max_it": 20,
            "ksp_type": "preonly",
            "pc_type": "lu",
            "pc_factor_mat_solver_type": "mumps",
        }
        self.problem = dolfinx.fem.petsc.NonlinearProblem(
            F * dx, self.u, petsc_options_prefix="newton_", petsc_options=options
        )

    def advance(self) -> None:
        self.before.x.array[:] = self.u.x.array
        self.problem.solve()
        if self.problem.solver.getConvergedReason() < 0:
            raise ArithmeticError("Newton's method has failed")
