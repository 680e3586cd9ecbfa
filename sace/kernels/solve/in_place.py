"""The vectors with which a KSP can solve in the array that holds its right-hand side.

This module needs only petsc4py and NumPy, so that the tests can run it on other builds of PETSc.
"""

import functools

import numpy as np
from petsc4py import PETSc


def vectors(rhs: np.ndarray, out: np.ndarray, monitored: bool) -> tuple[PETSc.Vec, PETSc.Vec]:
    """The b and x of `KSP.solve`, for a preconditioner that lets `rhs` be the memory of `out`.

    Given one vector for both, PETSc works on a copy. That is slower, but monitors of the residual
    need the right-hand side after the solve, and some versions zero x before it.
    """
    x = PETSc.Vec().createWithArray(out, comm=PETSc.COMM_SELF)
    if np.may_share_memory(rhs, out) and (monitored or zeroes_solution_first()):
        return x, x
    return PETSc.Vec().createWithArray(rhs, comm=PETSc.COMM_SELF), x


@functools.cache
def zeroes_solution_first() -> bool:
    """Test whether a solve zeroes x first. PETSc does up to 3.19, and promises nothing later."""
    comm, value = PETSc.COMM_SELF, np.ones(1)
    b = PETSc.Vec().createWithArray(value, comm=comm)
    x = PETSc.Vec().createWithArray(value, comm=comm)
    matrix = PETSc.Mat().createDense(1, array=np.ones(1), comm=comm)
    matrix.assemble()
    ksp = PETSc.KSP().create(comm)
    ksp.setOperators(matrix)
    ksp.setType("preonly")
    ksp.getPC().setType("none")
    ksp.solve(b, x)
    for thing in (ksp, matrix, b, x):
        thing.destroy()
    return bool(value[0] != 1)
