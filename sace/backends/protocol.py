"""What the sampling loop asks of a back end."""

import contextlib
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple, Protocol

from mpi4py import MPI

import numpy as np

from sace.fem.solvers import MassSolver, Solver
from sace.fem.space import Space
from sace.model.expression import Expr
from sace.noise.field import Field
from sace.runtime.action import Action
from sace.scheme.method import Stage
from sace.scheme.problem import Problem


class Arrays(NamedTuple):
    """What a stage works on, with arrays shaped (row, lane)."""

    state: np.ndarray
    """Read, and replaced by the stage's result."""
    increment: np.ndarray
    """The nodal values of δW, unless the noise `is_spectrum`. The stage leaves it as it is."""
    anchor: np.ndarray
    """Only read."""
    work: np.ndarray
    time: Callable[[], float]
    """Tells when the step that is being taken starts."""


class Setting(NamedTuple):
    """What the stages of one step share."""

    space: Space
    problem: Problem
    solver_for: Callable[[float], Solver]
    """Gives the solver for a duration, which other steps may share too."""
    fields: Mapping[Expr, np.ndarray]
    """The nodal values of the symbols that stand for known P1 functions."""
    noise: Field | None = None


class Use(NamedTuple):
    """A problem, and the length of its steps."""

    problem: Problem
    step: float


class Runner(Protocol):
    """One stage of a method, set up on a space."""

    description: str
    """Its solver, for users."""

    def bind(self, arrays: Arrays, resources: contextlib.ExitStack) -> dict[str, Action]:
        """Its calls in their order, with names for profiles. They live as long as `resources`."""


class SolverMemory(NamedTuple):
    """In bytes, over all the ranks of one sample."""

    held: float
    while_factoring: float


class Pace(NamedTuple):
    """Estimates in seconds on a recent server, for choices that must not depend on a clock."""

    set_up: float
    stage: float
    """Of all the samples of one group of ranks."""


SET_UP_A_NODE = {1: 1e-5, 2: 1.5e-5, 3: 5e-5}
"""Of a stored mesh with its matrices, and a factor of modest size, by dimension."""


class Backend(Protocol):
    """All back ends compute the same finite element solution."""

    name: str
    """The value of `assembler` that chooses it."""
    threads: int
    """Those that work on one path."""
    stores_mesh: bool

    def refusal(self, problem: Problem, ranks_per_sample: int) -> str | None:
        """Why it cannot run `problem` on so many ranks, if it cannot."""

    def widths(self, samples_per_rank: int) -> list[int]:
        """The numbers of lanes that make sense, the fastest first."""

    def solver_memory(self, problem: Problem, duration: float, lanes: int) -> SolverMemory:
        """An estimate for one solver."""

    def pace(self, problem: Problem, duration: float, samples: int, ranks: int) -> Pace:
        """For a stage of this `duration`, when a group of `ranks` has so many `samples`."""

    def space(self, problem: Problem, comm: MPI.Intracomm) -> Space:
        """The problem's space, with its rows in the order that suits this back end."""

    def noise(self, field: Field, space: Space, users: Sequence[Use] = ()) -> Field:
        """`field`, or a faster way to the same values, or to what all its `users` need of them."""

    def mass_solver(self, space: Space) -> MassSolver:
        """For the set-up."""

    def solver(self, space: Space, duration: float, prefix: str) -> Solver:
        """For M + `duration` K, with PETSc's options under `prefix`."""

    def runner(self, setting: Setting, stage: Stage) -> Runner:
        """For its load and its solve. The anchor and the mix are the sampling loop's work."""
