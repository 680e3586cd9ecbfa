"""An exact solve on a distributed mesh, for all lanes at once.

Each rank eliminates its interior with the lane-wise Cholesky factor. That leaves the Schur
complement on the interface, a far smaller system, which a parallel KSP solves by MUMPS.
"""

import contextlib

import numpy as np
from petsc4py import PETSc

from sace.fem.solvers import checked_options, failure
from sace.fem.space import Space
from sace.kernels.solve.cholesky import PartialCholesky
from sace.kernels.solve.part import Part
from sace.runtime.action import Action, in_turn


class Substructures:
    """A `Solver` for a distributed space that is `in_lines`."""

    description = "lane-wise cholesky on each rank, and mumps on the interface"

    def __init__(self, space: Space, step: float, prefix: str = "") -> None:
        self._comm, self._part = space.comm, (part := Part(space))
        matrix = part.of(space.step_mass + step * space.stiffness)
        stretch = space.domain.h / space.domain.spacing  # cuts go across the side with most nodes
        self._factor = PartialCholesky(matrix, space.points[part.rows][: part.interior] * stretch)
        self._count = len(part.own)
        self._ksp = None
        if self._comm.allreduce(self._count):
            operator = self._summed(self._factor.pop_schur_complement())
            space.resources.callback(operator.destroy)
            self._ksp = ksp = PETSc.KSP().create(self._comm)
            space.resources.callback(ksp.destroy)
            ksp.setOptionsPrefix(prefix)
            ksp.setOperators(operator)
            ksp.setType("preonly")
            with checked_options():
                ksp.getPC().setType("cholesky")
                ksp.getPC().setFactorSolverType("mumps")
                ksp.setFromOptions()
                ksp.setUp()

    def _summed(self, block: np.ndarray) -> PETSc.Mat:
        """Return the sum of the ranks' dense blocks, which have a row for each copy."""
        part, comm, count = self._part, self._comm, self._count
        numbers = part.copied((comm.exscan(count) or 0) + np.arange(count, dtype=float))
        widths = part.summed(np.full(len(block), float(len(block))))
        bounds = (count, comm.allreduce(count) - count)  # of own columns, and of the others
        room = [np.minimum(widths, bound).astype(PETSc.IntType) for bound in bounds]
        total = PETSc.Mat().createAIJ([(count, None)] * 2, nnz=room if count else (0, 0), comm=comm)
        # Alike on all ranks, also those without rows, or the assembly would hang.
        total.setOption(total.Option.NEW_NONZERO_ALLOCATION_ERR, True)
        order = np.argsort(numbers)  # in which PETSc appends to a row, and need not insert
        places = numbers[order].astype(PETSc.IntType)
        total.setValues(places, places, block[np.ix_(order, order)], addv=True)
        total.assemble()
        total.setOption(total.Option.SPD, True)
        return total

    def bind(self, rhs: np.ndarray, out: np.ndarray, resources: contextlib.ExitStack) -> Action:
        return self._part.bind(self._bind, rhs, out, resources)

    def _bind(self, rhs: np.ndarray, x: np.ndarray, resources: contextlib.ExitStack) -> Action:
        forward, backward = self._factor.bind_sweeps(x)
        between = [self._on_interface(self._ksp, x, resources)] if self._ksp else []
        return in_turn([lambda: np.copyto(x, rhs), forward, *between, backward])

    def _on_interface(
        self, ksp: PETSc.KSP, x: np.ndarray, resources: contextlib.ExitStack
    ) -> Action:
        part, shape = self._part, [(self._count, None), (None, x.shape[1])]
        copies, own = x[part.interior :], np.zeros((self._count, x.shape[1]))
        given, found = np.zeros(own.shape, order="F"), np.zeros(own.shape, order="F")
        b, y = (PETSc.Mat().createDense(shape, array=a, comm=self._comm) for a in (given, found))
        for matrix in (b, y):
            matrix.assemble()
            resources.callback(matrix.destroy)

        def solve() -> None:
            own.fill(0)
            part.links.add(copies, own)
            np.copyto(given, own)
            ksp.matSolve(b, y)
            if ksp.getConvergedReason() < 0:
                raise failure(ksp, self.description, "Try the PETSc option -pc_type gamg.")
            np.copyto(own, found)
            part.links.fetch(own, copies)

        return solve
