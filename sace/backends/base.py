"""What the sampling loop asks of a back end."""

import contextlib
import functools
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple, Protocol

from mpi4py import MPI

import numpy as np
from scipy import sparse

from sace.fem.coupled import CoupledSolver, PetscCoupledSolver
from sace.fem.solvers import MASS_PREFIX, MassSolver, Solver, petsc_mass_solver, petsc_solver
from sace.fem.space import Space
from sace.fem.transfer import Transfer
from sace.kernels.lanes import bind_multiply
from sace.kernels.load.boundary import BoundaryData
from sace.kernels.load.load import GlobalTerm
from sace.kernels.measure.functionals import Functionals, bind_quadratic, folded
from sace.kernels.measure.removed import Integral
from sace.model.expression import GRADIENT, ZERO, Expr, T, symbol
from sace.model.geometry import sample_points
from sace.noise.increment import Increment, Noise
from sace.runtime.action import Action, in_turn
from sace.scheme.method import Stage
from sace.scheme.problem import Problem
from sace.scheme.systems.processes import Process
from sace.scheme.systems.solves import Solve


class StageArrays(NamedTuple):
    """What a stage works on, with arrays shaped (row, lane)."""

    state: np.ndarray
    """The solution, which the stage reads and replaces by its result."""
    increment: np.ndarray
    """The nodal values of δW, unless the noise `is_spectrum`. The stage leaves it as it is."""
    anchor: np.ndarray
    """The solution that an earlier stage has set aside. The stage only reads it."""
    work: np.ndarray
    time: Callable[[], float]
    """A function that returns the time at which the current time step starts."""


class MeshNoise(NamedTuple):
    """A Wiener process on one mesh, with its `rows` in the array of all increments."""

    process: Process
    increment: Increment
    rows: slice
    mass_solver: Solver | None
    """The solver that gives the nodal values, if the increment is a load vector."""


class Setting(NamedTuple):
    """What the stages of one time step share."""

    space: Space
    problem: Problem
    solvers: dict[float, Solver]
    """The solvers by duration. Other time steps with the same operator share them."""
    fields: Mapping[Expr, np.ndarray]
    """The nodal values of the symbols that stand for known P1 functions."""
    noises: Sequence[MeshNoise]
    coupled: dict[object, tuple[CoupledSolver, sparse.csr_array]]
    """The solvers of a system by their operator, with the matrix of the Dirichlet values."""
    ticks: int = 1
    """The number of increments that the time step takes one by one, if the back end `convolves`."""

    @property
    def noise(self) -> Increment | None:
        """The increment of a scalar equation."""
        return self.noises[0].increment if self.noises else None

    def solver(self, duration: float, make: Callable[[str], Solver]) -> Solver:
        """Return the solver for `duration`. If there is none, `make` gets its options prefix."""
        if duration not in self.solvers:
            self.solvers[duration] = make("" if duration else MASS_PREFIX)
        return self.solvers[duration]


class Use(NamedTuple):
    """A problem, and the length of its time steps."""

    problem: Problem
    step: float


class Runner(Protocol):
    """One stage of a method, set up on a space."""

    description: str
    """The name of the stage's solver, as users see it."""

    def bind(self, arrays: StageArrays, resources: contextlib.ExitStack) -> dict[str, Action]:
        """Return the calls in order, named for profiles. They live as long as `resources`.

        One named "convolution" is made at every tick, if the back end `convolves`.
        """


class SolverMemory(NamedTuple):
    """The memory of a solver in bytes, over all the ranks of one sample."""

    held: float
    while_factoring: float


class Pace(NamedTuple):
    """Estimates in seconds on a recent server, for choices that must not depend on a clock."""

    set_up: float
    stage: float
    """The time of one stage, for all the samples of one group of ranks."""


SET_UP_A_NODE = {1: 1e-5, 2: 1.5e-5, 3: 5e-5}
"""Seconds a node to set up a stored mesh, its matrices and a modest factor, by dimension."""


class Measurer(Protocol):
    """The terms of some observables, set up on a space. `Functionals.bind` has the details."""

    def bind(
        self,
        u: np.ndarray,
        out: np.ndarray,
        size: np.ndarray | None = None,
        time: Callable[[], float] = ...,
    ) -> list[Action]: ...


class Prolongation(Protocol):
    """The map from a field on a coarse space to the same function on a finer one."""

    def bind_difference(self, u: np.ndarray, minus: np.ndarray, out: np.ndarray) -> list[Action]:
        """Return the calls that fill `out` with the coarse `u` less the fine field `minus`."""


class _ByTransfer(Transfer):
    def bind_difference(self, u: np.ndarray, minus: np.ndarray, out: np.ndarray) -> list[Action]:
        near, fetch = self.bind_fetch(u)
        return [*fetch, bind_multiply(self.matrix, near, out, minus=minus)]


class Backend:
    """A way to compute. All back ends give the same solution; the defaults suit a stored mesh."""

    name: str
    """The value of `assembler` that chooses this back end."""
    threads = 1
    """The number of threads that work on one path."""
    stores_mesh = True

    def refusal(self, problem: Problem, ranks_per_sample: int) -> str | None:
        """Say why this back end cannot run `problem` on so many ranks, if it cannot."""
        return None

    def widths(self, samples_per_rank: int) -> list[int]:
        """Return the numbers of lanes that make sense, the fastest first."""
        return [1]

    def solver_memory(
        self, problem: Problem, duration: float, lanes: int, ranks: int
    ) -> SolverMemory:
        """Estimate the memory of one solver."""
        raise NotImplementedError

    def pace(self, problem: Problem, duration: float, samples: int, ranks: int) -> Pace:
        """Estimate the time of a stage, when a group of `ranks` has so many `samples`."""
        raise NotImplementedError

    def space(self, problem: Problem, comm: MPI.Intracomm) -> Space:
        """Return the problem's space, with its rows in the order that suits this back end."""
        return problem.mesh_space(comm, in_lines=False)

    def noise_space(self, process: Process, space: Space) -> Space:
        """Return the space of a process's increments. It has a value wherever a field needs one."""
        own = space.fields[process.owner]
        kinds = {space.fields[name].boundary.kinds for name in process.fields}
        needs_boundary = process.axis is not None or kinds != {own.boundary.kinds}
        if needs_boundary and process.noise.projection == "l2" and not process.is_on_cells:
            return own.with_boundary(own.boundary.natural())
        return own

    def convolves(self, problem: Problem, space: Space, noises: Sequence[MeshNoise]) -> bool:
        """Return whether a long time step weights each tick's increment, or takes their sum."""
        return False

    def increments(
        self, noise: Noise, spaces: list[Space], multilevel: bool = False, uses: Sequence[Use] = ()
    ) -> list[Increment]:
        """Return `noise.fields`, or a faster way to them, or to what their `uses` need of them."""
        return noise.fields(spaces, multilevel)

    def mass_solver(self, space: Space) -> MassSolver:
        """Return a solver for the few L2 projections of the set-up."""
        return petsc_mass_solver(space)

    def solver(self, space: Space, duration: float, prefix: str) -> Solver:
        """Return a solver for M + `duration` K, with PETSc's options under `prefix`."""
        return petsc_solver(space, duration, prefix)

    def runner(self, setting: Setting, stage: Stage) -> Runner:
        """Set up a stage's right-hand side and solve. The anchor and the mix are not its work."""
        raise NotImplementedError

    def system_runner(self, setting: Setting, solve: Solve) -> Runner:
        """Set up one solve of a system."""
        raise NotImplementedError

    def coupled_solver(
        self, spaces: Sequence[Space], matrix: sparse.csr_array, prefix: str = ""
    ) -> CoupledSolver:
        """Return a solver for the fields with these `spaces`, given this rank's `matrix`."""
        return PetscCoupledSolver(spaces, matrix, prefix)

    def measurer(self, space: Space, terms: Mapping[Expr, str]) -> Measurer:
        """Set up the `terms` of observables, each of which comes with the key to blame."""
        return Functionals(space, terms)

    def global_term(self, space: Space, term: Expr, degree: int) -> Integral:
        """Set up an integral or a maximum norm, as a right-hand side would take it."""
        return GlobalTerm(space, term, degree)

    def squared_norm(self, space: Space) -> Callable[[np.ndarray, np.ndarray], Action]:
        """Return a function that binds the call for this rank's part of a field's ‖u‖²."""
        return functools.partial(bind_quadratic, folded(space.mass))

    def prolongation(self, coarse: Space, fine: Space) -> Prolongation:
        return _ByTransfer(coarse, fine.points)


class KernelRunner:
    """What the runners with compiled kernels share: a stage's boundary data and its solver."""

    def __init__(self, setting: Setting, stage: Stage, backend: Backend) -> None:
        times_matrix = functools.partial(setting.space.times_step_matrix, stage.duration)
        self._boundary = BoundaryData([setting.space], times_matrix, [stage.data_times])
        make = functools.partial(backend.solver, setting.space, stage.duration)
        self.solver = setting.solver(stage.duration, make)
        self._space, self.description = setting.space, self.solver.description

    def _with_boundary(
        self, load: list[Action], rhs: np.ndarray, solve: Action, arrays: StageArrays
    ) -> dict[str, Action]:
        """Return the stage's calls, with the boundary's part of `rhs` and of the solution."""
        load = [*load, *self._boundary.bind_load([rhs], arrays.time), *self._space.bind_sum(rhs)]
        return {
            "load": in_turn(load),
            "solve": in_turn([solve, *self._boundary.bind_values([arrays.state])]),
        }


def usual_size(problem: Problem) -> float:
    """Guess generously at the largest |u| that paths dwell on. Only the speed depends on it."""
    drift, points = problem.equation.drift, sample_points(problem.domain)
    drift = drift.replaced(dict.fromkeys([*drift.functionals(), *map(symbol, GRADIENT), T], ZERO))
    u = np.outer([1, -1], np.geomspace(0.5, 100, 120)).reshape(-1, 1)
    grows = drift.at(points[:: len(points) // 64 + 1], u=u) / u > problem.damping
    return 4 / 3 * float(abs(u[grows.any(axis=1)]).max(initial=0.5))
