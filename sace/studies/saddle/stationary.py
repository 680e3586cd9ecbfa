"""Stationary states: Newton's method by SNES, their index by MUMPS, and eigenvalues by SLEPc.

All work with the Hessian under some linear constraints, as the matrix [H C; Cᵀ 0]. Those keep the
masses, and hold a state that could slide in its place.
"""

import contextlib
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from sace.fem.coupled import CoupledUnknowns
from sace.fem.solvers import checked_options
from sace.model.mesh import Mesh
from sace.runtime.errors import SolverError
from sace.studies.saddle.landscape import Landscape, Map
from sace.studies.saddle.slides import slides_of, turns_of

_TOLERANCE = 1e-10  # of the force that a change of the fields by their span would meet
_MOST_TURNS = 200


class Constrained(contextlib.ExitStack):
    """The Hessian near `u`, for changes δ with Cᵀδ = 0. C has the masses, and then the `loads`."""

    def __init__(self, landscape: Landscape, u: np.ndarray, loads: np.ndarray) -> None:
        super().__init__()
        self._landscape, self._u, comm = landscape, u, landscape.comm
        border = np.hstack([landscape.mass @ landscape.ones, loads])
        self._unknowns = CoupledUnknowns(landscape.spaces, border.shape[1], self)
        hessian = landscape.hessian(u)
        self._size = landscape.space.largest(hessian.data)
        # The constraints are scaled like the Hessian, so that pivots do not depend on units.
        squares = comm.allreduce(np.sum(self._summed(border) ** 2, axis=0))
        self._factors = self._size / np.sqrt(squares)
        self._border = border * self._factors
        self._matrix = self._unknowns.matrix(self._bordered(hessian))
        self._matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
        self._matrix.setOption(PETSc.Mat.Option.SYMMETRY_ETERNAL, True)
        self._x, self._b = self._matrix.createVecs()
        self._ksp = PETSc.KSP().create(comm)
        for thing in (self._matrix, self._x, self._b, self._ksp):
            self.callback(thing.destroy)
        self._ksp.setOperators(self._matrix)
        self._ksp.setType("preonly")
        pc = self._ksp.getPC()
        pc.setType("cholesky")
        pc.setFactorSolverType("mumps")
        pc.setFactorSetUpSolverType()
        self._factor = pc.getFactorMatrix()
        self.callback(self._factor.destroy)
        # These count the negative pivots of all ranks, leave room to pivot, and ask for det.
        for option, value in ((13, 1), (14, 100), (33, 1)):
            self._factor.setMumpsIcntl(option, value)

    def _bordered(self, hessian: sparse.coo_array) -> sparse.coo_array:
        border = sparse.coo_array(self._border)
        rows, columns = border.coords[0], border.coords[1] + hessian.shape[0]
        places = np.hstack([hessian.coords, [rows, columns], [columns, rows]])
        shape = (hessian.shape[0] + border.shape[1],) * 2
        return sparse.coo_array((np.r_[hessian.data, border.data, border.data], places), shape)

    def _summed(self, loads: np.ndarray) -> np.ndarray:
        if not loads.shape[1]:
            return np.zeros((self._unknowns.count, 0))
        return self._unknowns.summed(np.split(loads, len(self._landscape.names)))

    def _fill(self, vector: PETSc.Vec, loads: np.ndarray, constraints: np.ndarray | float) -> None:
        """The last rank's part of a vector ends with the constraints' entries."""
        own, rest = np.split(vector.array_w, [self._unknowns.count])
        own[:] = self._summed(loads)[:, 0]
        rest[:] = constraints if len(rest) else 0

    def _read(self, vector: PETSc.Vec) -> tuple[np.ndarray, np.ndarray]:
        own, rest = np.split(vector.array_r, [self._unknowns.count])
        change, comm = np.zeros_like(self._u), self._landscape.comm
        self._unknowns.spread(own[:, None], np.split(change, len(self._landscape.names)))
        return change, comm.bcast(rest.copy(), comm.size - 1)

    def newton(
        self, most_steps: int, moves: Sequence[float] = ()
    ) -> tuple[np.ndarray, np.ndarray] | None:
        """Return the stationary state and the energy's slopes along the constraints, or None.

        The last entries of Cᵀδ are the `moves`, in place of 0.
        """
        landscape = self._landscape
        targets = self._factors * np.pad(moves, (len(self._factors) - len(moves), 0))

        def residual(_: PETSc.SNES, x: PETSc.Vec, out: PETSc.Vec) -> None:
            change, multipliers = self._read(x)
            loads = landscape.gradient(self._u + change) + self._border @ multipliers[:, None]
            self._fill(out, loads, landscape.products(self._border, change)[:, 0] - targets)

        def jacobian(_: PETSc.SNES, x: PETSc.Vec, out: PETSc.Mat, __: PETSc.Mat) -> None:
            if snes.getIterationNumber():
                hessian = landscape.hessian(self._u + self._read(x)[0])
                self._unknowns.matrix(self._bordered(hessian), out)

        stiffness = (
            landscape.stiffnesses.repeat(landscape.space.size)[:, None] * landscape.row_scales
        )
        self._fill(self._b, landscape.span * (landscape.mass @ stiffness), 0)
        rounding = 1e-14 * self._size * landscape.space.largest(self._u) * math.sqrt(self._x.size)
        snes = PETSc.SNES().create(landscape.comm)
        self.callback(snes.destroy)
        snes.setKSP(self._ksp)
        snes.setTolerances(0, _TOLERANCE * self._b.norm() + rounding, 0, most_steps)
        snes.setFunction(residual, self._b)
        snes.setJacobian(jacobian, self._matrix)
        snes.setOptionsPrefix("saddle_")
        with checked_options():
            snes.setFromOptions()
        self._x.zeroEntries()
        snes.solve(None, self._x)
        if snes.getConvergedReason() < 0:
            return None
        change, multipliers = self._read(self._x)
        return self._u + change, -multipliers * self._factors

    def inertia(self) -> tuple[int, float]:
        """Return the number of negative eigenvalues, and the logarithm of |det [H C; Cᵀ 0]|."""
        self._ksp.setUp()
        if self._ksp.getPC().getFailedReason():
            raise SolverError("the Hessian of the energy is singular, so a state is not isolated")
        factor = self._factor
        log = math.log(abs(factor.getMumpsRinfog(12))) + factor.getMumpsInfog(34) * math.log(2)
        return factor.getMumpsInfog(12) - len(self._factors), log - 2 * np.log(self._factors).sum()

    def nearest(self, sign: int, weight: Map) -> tuple[float, np.ndarray]:
        """Return the λ of this `sign` that is nearest to 0 in H v = λ weight(v), and its v."""
        from slepc4py import SLEPc

        def inverse(x: PETSc.Vec, out: PETSc.Vec) -> None:
            self._fill(self._b, weight(self._read(x)[0]), 0)
            self._ksp.solve(self._b, out)
            out.array_w[self._unknowns.count :] = 0

        comm = self._landscape.comm
        shell = PETSc.Mat().createPython(self._matrix.getSizes(), _Shell(inverse), comm)
        eps = SLEPc.EPS().create(comm)
        self.callback(shell.destroy)
        self.callback(eps.destroy)
        eps.setOperators(shell)
        eps.setProblemType(eps.ProblemType.NHEP)
        eps.setWhichEigenpairs(eps.Which.LARGEST_REAL if sign > 0 else eps.Which.SMALLEST_REAL)
        eps.setDimensions(1, min(10, self._x.size))
        eps.setTolerances(1e-7 if sign < 0 else 1e-2, 200)  # the positive ones may be crowded
        eps.solve()
        if not eps.getConverged():
            raise SolverError("SLEPc has found no eigenvalue of the Hessian of the energy")
        value, mode = eps.getEigenpair(0, self._x).real, self._read(self._x)[0]
        return 1 / value, mode / self._landscape.norm(mode)


class _Shell:
    def __init__(self, multiply: object) -> None:
        self.mult = lambda _, x, out: multiply(x, out)  # type: ignore[operator]


def newton(landscape: Landscape, u: np.ndarray, most_steps: int = 15) -> np.ndarray | None:
    """Return the stationary state near `u`, or None if Newton's method does not find one."""
    with Constrained(landscape, u, slides_of(landscape, u).loads) as hessian:
        found = hessian.newton(most_steps)
    return found[0] if found else None


def along_the_rim(landscape: Landscape, u: np.ndarray) -> np.ndarray | None:
    """Return the stationary state that `u` reaches by turning downhill about the domain's centre.

    On a disk or a ball, only the mesh prefers one place of a nucleus to the next. Newton's method
    then leaps along the rim and off it, unless the steps in that direction are chosen for it.
    """
    domain = landscape.problem.domain
    if not isinstance(domain, Mesh) or domain.symmetry or landscape.space.boundary.is_periodic:
        return None
    longest = stride = 0.5 * landscape.width / domain.size.max()  # an angle
    downhill = None
    for _ in range(_MOST_TURNS):
        axes, squares, loads = turns_of(landscape, u)
        if not len(squares):
            return None
        moves = 0 * squares if downhill is None else stride * squares * (downhill @ axes)
        with Constrained(landscape, u, loads) as hessian:
            if (found := hessian.newton(15, moves.tolist())) is None:
                return None
        u, torque = found[0], axes @ (squares * found[1][-len(squares) :])
        has_passed = downhill is not None and torque @ downhill > 0
        stride = stride / 2 if has_passed else min(1.2 * stride, longest)
        if stride < 1e-3 * longest or not torque.any():
            return newton(landscape, u)
        downhill = -torque / np.linalg.norm(torque)
    return None


def lowest_across(
    landscape: Landscape, u: np.ndarray, tangent: np.ndarray
) -> tuple[np.ndarray, float] | None:
    """Return the stationary state on the plane through `u` across a `tangent`, and its slope."""
    loads = np.hstack([slides_of(landscape, u).loads, landscape.mass @ tangent])
    with Constrained(landscape, u, loads) as hessian:
        found = hessian.newton(30)
    return (found[0], float(found[1][-1])) if found else None


@dataclass
class Point:
    """A stationary state `u`, with what the Hessian says of it."""

    u: np.ndarray
    index: int
    log_volume: float
    """The logarithm of ∫ exp(−δ·Hδ/2ε) dδ over all places it slides to, but for powers of 2πε."""
    slides: list[str]
    """The coordinates along which it has a zero mode."""
    soft: list[tuple[float, np.ndarray]]
    """The Hessian's eigenpairs on either side of 0, the negative one first."""
    growth: float = math.nan
    """The rate at which the equation leaves it."""


def examine(landscape: Landscape, u: np.ndarray, in_full: bool = True) -> Point:
    slides = slides_of(landscape, u)
    with Constrained(landscape, u, slides.loads) as hessian:
        index, log_determinant = hessian.inertia()
        signs = ([-1] if index else []) + ([1] if in_full else [])
        soft = [hessian.nearest(sign, landscape.mass.dot) for sign in signs]
        point = Point(u, index, slides.log_factor - log_determinant / 2, slides.names, soft)
        if index and in_full:
            is_plain = not any(force.mobility for force in landscape.forces.values())
            is_plain &= bool(np.all(landscape.scales == 1))
            point.growth = -(soft[0] if is_plain else hessian.nearest(-1, landscape.friction(u)))[0]
    return point
