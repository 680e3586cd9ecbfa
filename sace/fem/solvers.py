"""Solve (M + τK) x = b through a PETSc KSP, for every lane, at the unknowns."""

import contextlib
import functools
import math
from collections.abc import Iterator
from typing import Protocol

from mpi4py import MPI

import dolfinx
import numpy as np
import ufl
from petsc4py import PETSc

from sace.fem.linear_system import LinearSystem
from sace.fem.space import Space
from sace.model.boundary import Boundary
from sace.model.domain import Box, Domain
from sace.runtime.action import Action
from sace.runtime.errors import InputError, SaceError, SolverError

MASS_PREFIX = "mass_"
"""The options prefix of L2 projections. The time step's solver has none."""

_DIRECT = ("cholesky", "lu", "redundant", "svd", "qr")


class Solver(Protocol):
    description: str

    def bind(self, rhs: np.ndarray, out: np.ndarray, resources: contextlib.ExitStack) -> Action:
        """Return a call that solves for the owned rows of `rhs`, which may be `out` itself.

        A periodic image adds its `rhs` to its source's, and gets that node's value. Fixed rows are
        left as they are. The call lives as long as `resources`.
        """


class MassSolver(Protocol):
    """A solver for the set-up's few L2 projections, which would not repay a costly preparation."""

    def solve(self, rhs: np.ndarray, out: np.ndarray) -> None:
        """Solve for `rhs` into `out`, as the call that a `Solver` binds does."""


def check_scalar_type() -> None:
    if (kind := np.dtype(PETSc.ScalarType)) != np.float64:
        raise SaceError(
            f"this PETSc is built for {kind.name} numbers, and sace needs a real build in double "
            "precision. In the DOLFINx image run 'source dolfinx-real-mode'; with conda install "
            "'petsc=*=real*'; elsewhere point PETSC_DIR and PETSC_ARCH at a real build"
        )


def options_name_a_solver(prefix: str) -> bool:
    options = PETSc.Options(prefix)
    names_preconditioner = any(name.startswith(("pc_", "mat_")) for name in options.getAll())
    return names_preconditioner or options.getString("ksp_type", "preonly") != "preonly"


def options_name_a_method(prefix: str) -> bool:
    """Return whether a KSP type is set. Even "preonly" would cut our iteration to its guess."""
    return PETSc.Options(prefix).hasName("ksp_type")


def suits_direct_solver(domain: Domain) -> bool:
    """Return whether to factor. In 3D a factor's size and cost soon outgrow multigrid."""
    return domain.num_nodes <= (60_000 if domain.cell_dim == 3 else 2_000_000)


def factor_entries(domain: Domain, boundary: Boundary) -> float:
    """Estimate the size of the Cholesky factor under nested dissection, without symmetry."""
    # A cut across a periodic axis has two sides.
    return _entries_unless_periodic(domain, boundary) * (1 + 0.3 * len(boundary.periodic))


def _entries_unless_periodic(domain: Domain, boundary: Boundary) -> float:
    if isinstance(domain, Box):
        sides = [cells - 1 if boundary.is_fixed else cells + 1 for cells in domain.cells]
        n, layers = float(math.prod(sides)), min(sides)
    else:
        n, layers = float(domain.num_nodes), domain.num_nodes
    if domain.cell_dim == 1:
        return 3 * n
    if domain.cell_dim == 2:
        return 2.6 * n * math.log2(n + 1)
    # A thin slab fills in like a plane, of blocks as large as it is thick.
    return min(9 * n ** (4 / 3), 2.6 * n * layers * math.log2(n / layers + 1))


@contextlib.contextmanager
def checked_options() -> Iterator[None]:
    """Report what PETSc rejects while a solver is set up as bad input."""
    try:
        yield
    except PETSc.Error as error:
        reason = " ".join(line.partition("] ")[2] for line in str(error).splitlines()[-2:])
        raise InputError("PETSc options", f"the solver cannot be set up: {reason}") from None


@contextlib.contextmanager
def shell_ksp(
    size: int,
    shell: object,
    prefix: str,
    resources: contextlib.ExitStack,
    comm: MPI.Intracomm = MPI.COMM_SELF,
) -> Iterator[PETSc.KSP]:
    """Yield a KSP for the matrix `shell`, of which this rank has `size` rows.

    The options override what the block sets in it.
    """
    operator = PETSc.Mat().createPython([(size, None)] * 2, shell, comm)
    ksp = PETSc.KSP().create(comm)
    resources.callback(operator.destroy)
    resources.callback(ksp.destroy)
    ksp.setOptionsPrefix(prefix)
    ksp.setOperators(operator)
    yield ksp
    with checked_options():
        ksp.setFromOptions()
        ksp.setUp()


def configure(
    ksp: PETSc.KSP,
    space: Space,
    well_conditioned: bool = False,
    symmetric: bool = True,
    needs_pivots: bool = False,
) -> str:
    """Choose a solver by size, let PETSc options override it, and describe the outcome.

    A matrix that `needs_pivots` may be indefinite, so multigrid is no choice for it.
    """
    pc = ksp.getPC()
    options = PETSc.Options(ksp.getOptionsPrefix())
    if well_conditioned:
        pc.setType("jacobi")
    elif needs_pivots or suits_direct_solver(space.domain):
        pc.setType("cholesky" if symmetric else "lu")
    else:
        pc.setType("gamg")
    # Decided from the final preconditioner: "-pc_type jacobi" alone must not mean one sweep.
    kind = options.getString("pc_type", pc.getType())
    iteration = "cg" if symmetric else "gmres"
    ksp.setType("preonly" if kind in _DIRECT else iteration)
    ksp.setTolerances(rtol=1e-15 if well_conditioned else 1e-12, atol=1e-300, max_it=10_000)
    with checked_options():
        pc.setType(kind)
        if kind in ("cholesky", "lu"):
            pc.setFactorPivot(zeropivot=1e-300)  # PETSc's is absolute, and a domain may be tiny
            if space.comm.size > 1 or space.cell_dim == 3 or needs_pivots:
                pc.setFactorSolverType("mumps")
            else:
                pc.setFactorOrdering("nd")
        ksp.setFromOptions()
    named = pc.getFactorSolverType() if kind in ("cholesky", "lu") else None
    package = f" ({named})" if named else ""
    return f"{ksp.getType()} with {pc.getType()}{package}"


def failure(solver: PETSc.KSP | PETSc.SNES, description: str, remedy: str) -> SolverError:
    code = solver.getConvergedReason()
    names = (name for name, value in vars(solver.ConvergedReason).items() if value == code)
    reason = next(names, code)
    return SolverError(
        f"the solver ({description}) did not converge: {reason} after "
        f"{solver.getIterationNumber()} iterations. {remedy}"
    )


class PetscSolver:
    """Any of PETSc's solvers, on one rank or many, which solves for the lanes one by one."""

    def __init__(self, space: Space, form: ufl.Form, prefix: str, symmetric: bool = True) -> None:
        self._space, self._system = space, LinearSystem(space)
        matrix = self._system.matrix(form, symmetric=symmetric)
        self._x, self._b = self._system.vector(), self._system.vector()
        self._ksp = PETSc.KSP().create(space.comm)
        space.resources.callback(self._ksp.destroy)
        self._ksp.setOptionsPrefix(prefix)
        self._ksp.setOperators(matrix)
        self.description = configure(self._ksp, space, prefix == MASS_PREFIX, symmetric)
        with checked_options():
            self._ksp.setUp()

    def bind(self, rhs: np.ndarray, out: np.ndarray, resources: contextlib.ExitStack) -> Action:
        return functools.partial(self.solve, rhs, out)

    def solve(self, rhs: np.ndarray, out: np.ndarray) -> None:
        space = self._space
        for lane in range(rhs.shape[1]):
            self._system.put_load(rhs[:, lane], self._b)
            self._ksp.solve(self._b, self._x)
            if self._ksp.getConvergedReason() >= 0:
                self._system.take_values(self._x, out[:, lane])
            elif space.largest(self._b.array_r) < 1e150:
                raise failure(self._ksp, self.description, "Change the PETSc options.")
            else:
                # No fault of the solver: the blow-up check reports it.
                out[~space.unknowns.is_fixed, lane] = np.nan
        space.update_ghosts(out)


def petsc_solver(space: Space, duration: float, prefix: str = "") -> PetscSolver:
    """Return the solver for M + `duration` K."""
    tau = dolfinx.fem.Constant(space.mesh, float(duration))
    return PetscSolver(space, space.step_mass_form + tau * space.stiffness_form, prefix)


def petsc_mass_solver(space: Space) -> MassSolver:
    return PetscSolver(space, space.step_mass_form, MASS_PREFIX)
