"""Solve (M + τK) x = b through a PETSc KSP, for every lane, with x = 0 on the boundary."""

import contextlib
import functools
from collections.abc import Iterator
from typing import Protocol

import dolfinx
import numpy as np
from petsc4py import PETSc
from scipy import sparse

from sace.fem import in_place
from sace.fem.cholesky import Cholesky
from sace.fem.space import Space
from sace.model.domain import Domain
from sace.runtime.errors import InputError, SaceError, SolverError
from sace.runtime.native import Action

MASS_PREFIX = "mass_"
"""The options prefix of L2 projections. The time step's solver has none."""

_DIRECT = ("cholesky", "lu", "redundant", "svd", "qr")


class Solver(Protocol):
    description: str

    def bind(self, rhs: np.ndarray, out: np.ndarray, resources: contextlib.ExitStack) -> Action:
        """A call that solves for the owned rows of `rhs`, which may be `out` itself.

        It lives as long as `resources`.
        """


def check_scalar_type() -> None:
    if (kind := np.dtype(PETSc.ScalarType)) != np.float64:
        raise SaceError(
            f"this PETSc is built for {kind.name} numbers, and sace needs a real build in double "
            "precision. In the DOLFINx image run 'source dolfinx-real-mode'; with conda install "
            "'petsc=*=real*'; elsewhere point PETSC_DIR and PETSC_ARCH at a real build"
        )


def make_solver(space: Space, step: float, prefix: str = "") -> Solver:
    """The lane-wise Cholesky solve for a batched space, unless PETSc options ask for another."""
    options = PETSc.Options(prefix)
    chosen = any(name.startswith(("pc_", "mat_")) for name in options.getAll())
    if space.batched and not chosen and options.getString("ksp_type", "preonly") == "preonly":
        return LaneSolver(space, step, prefix)
    return PetscSolver(space, step, prefix)


def suits_direct_solver(domain: Domain) -> bool:
    """In 3D the factor's size and cost soon outgrow multigrid."""
    return domain.num_nodes <= (60_000 if domain.dim == 3 else 2_000_000)


@contextlib.contextmanager
def checked_options() -> Iterator[None]:
    """Report what PETSc rejects while a solver is set up as bad input."""
    try:
        yield
    except PETSc.Error as error:
        reason = " ".join(line.partition("] ")[2] for line in str(error).splitlines()[-2:])
        raise InputError("PETSc options", f"the solver cannot be set up: {reason}") from None


def configure(ksp: PETSc.KSP, space: Space, well_conditioned: bool = False) -> str:
    """Choose a solver by size, let PETSc options override it, and describe the outcome."""
    pc = ksp.getPC()
    options = PETSc.Options(ksp.getOptionsPrefix())
    direct = suits_direct_solver(space.domain)
    pc.setType("jacobi" if well_conditioned else "cholesky" if direct else "gamg")
    # Decided from the final preconditioner: "-pc_type jacobi" alone must not mean one sweep.
    kind = options.getString("pc_type", pc.getType())
    ksp.setType("preonly" if kind in _DIRECT else "cg")
    ksp.setTolerances(rtol=1e-15 if well_conditioned else 1e-12, atol=1e-300, max_it=10_000)
    with checked_options():
        pc.setType(kind)
        if kind in ("cholesky", "lu"):
            if space.comm.size > 1 or space.dim == 3:
                pc.setFactorSolverType("mumps")
            else:
                pc.setFactorOrdering("nd")
        ksp.setFromOptions()
    package = f" ({pc.getFactorSolverType()})" if kind in ("cholesky", "lu") else ""
    return f"{ksp.getType()} with {pc.getType()}{package}"


def failure(solver: PETSc.KSP | PETSc.SNES, description: str, remedy: str) -> SolverError:
    code = solver.getConvergedReason()
    reason = next((name for name, v in vars(solver.ConvergedReason).items() if v == code), code)
    return SolverError(
        f"the solver ({description}) did not converge: {reason} after "
        f"{solver.getIterationNumber()} iterations. {remedy}"
    )


class PetscSolver:
    """Any of PETSc's solvers, on one rank or many. It takes the lanes one by one."""

    def __init__(self, space: Space, step: float, prefix: str = "") -> None:
        self._space = space
        form = space.mass_form + dolfinx.fem.Constant(space.mesh, step) * space.stiffness_form
        matrix = space.petsc_matrix(form)
        self._x, self._b = matrix.createVecs()
        self._ksp = PETSc.KSP().create(space.comm)
        for thing in (self._x, self._b, self._ksp):
            space.resources.callback(thing.destroy)
        self._ksp.setOptionsPrefix(prefix)
        self._ksp.setOperators(matrix)
        self.description = configure(self._ksp, space, well_conditioned=step == 0)
        with checked_options():
            self._ksp.setUp()

    def bind(self, rhs: np.ndarray, out: np.ndarray, resources: contextlib.ExitStack) -> Action:
        return functools.partial(self.solve, rhs, out)

    def solve(self, rhs: np.ndarray, out: np.ndarray) -> None:
        space = self._space
        rows = np.flatnonzero(space.interior[: space.owned])
        dofs = space.dofs[rows]
        for lane in range(rhs.shape[1]):
            self._b.array_w[dofs] = rhs[rows, lane]
            self._ksp.solve(self._b, self._x)
            if self._ksp.getConvergedReason() >= 0:
                out[rows, lane] = self._x.array_r[dofs]
            elif space.largest(rhs[rows, lane]) < 1e150:
                raise failure(self._ksp, self.description, "Change the PETSc options.")
            else:
                out[rows, lane] = np.nan  # no fault of the solver: the run-away check reports it
        space.update_ghosts(out)


class LaneSolver:
    """One KSP for all lanes: its operator is (M + τK) ⊗ I, its preconditioner the exact inverse."""

    description = "preonly with lane-wise cholesky"

    def __init__(self, space: Space, step: float, prefix: str = "") -> None:
        self._prefix, self._size = prefix, int(space.interior.sum())
        self._matrix = (space.mass + step * space.stiffness)[: self._size, : self._size]
        self.factor = Cholesky(self._matrix, space.domain, space.points[: self._size])

    def bind(self, rhs: np.ndarray, out: np.ndarray, resources: contextlib.ExitStack) -> Action:
        comm, lanes = PETSc.COMM_SELF, rhs.shape[1]
        monitored = any(name.startswith("ksp_") for name in PETSc.Options(self._prefix).getAll())
        b, x = in_place.vectors(rhs[: self._size], out[: self._size], monitored)
        operator = PETSc.Mat().createPython(self._size * lanes, _Kronecker(self._matrix), comm)
        ksp = PETSc.KSP().create(comm)
        for thing in (b, x, operator, ksp):
            resources.callback(thing.destroy)
        ksp.setOptionsPrefix(self._prefix)
        ksp.setOperators(operator)
        ksp.setType("preonly")
        self.factor.install(ksp.getPC(), lanes)
        with checked_options():
            ksp.setFromOptions()
            ksp.setUp()
        return functools.partial(ksp.solve, b, x)


class _Kronecker:
    """Multiplies by the operator, for PETSc's monitors and residual checks."""

    def __init__(self, matrix: sparse.csr_array) -> None:
        self._matrix = matrix

    def mult(self, _: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        y.array_w[:] = (self._matrix @ x.array_r.reshape(self._matrix.shape[0], -1)).ravel()
