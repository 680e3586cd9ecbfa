"""The spectral back end: batches on small grids, and one path in threads on large ones."""

import copy
import dataclasses
import functools
import math
from collections.abc import Callable, Mapping, Sequence

from mpi4py import MPI

import numpy as np

from sace.backends.base import (
    Backend,
    Measurer,
    MeshNoise,
    Pace,
    Prolongation,
    Runner,
    Setting,
    SolverMemory,
    Use,
)
from sace.backends.grid.backend import useful_threads
from sace.backends.spectral.formulas import Formulas, GlobalTerm, SpectralFunctionals
from sace.backends.spectral.space import SpectralSpace
from sace.backends.spectral.steps import ExponentialStep, LinearSolve
from sace.fem.space import Space
from sace.fem.waves import Waves
from sace.kernels.lanes import bind_combine
from sace.kernels.noise.products import OnGrid
from sace.kernels.noise.transforms import ways_on
from sace.model.boundary import Boundary, Condition, Side
from sace.model.domain import Box, Domain
from sace.model.expression import Expr, U
from sace.noise.increment import Increment, NodalSeries, Noise
from sace.noise.series import SeriesNoise
from sace.noise.white import WhiteNoise
from sace.runtime.action import Action, in_turn
from sace.runtime.threads import Threads
from sace.scheme.exponential import ExponentialStage
from sace.scheme.method import Stage
from sace.scheme.problem import Problem
from sace.scheme.spectral import Spectral, turned
from sace.scheme.systems.processes import Process
from sace.scheme.systems.solves import Solve, scalar_solve

_IN_THE_CACHE = 40_000  # values in a state of all lanes
_A_TRANSFORM, _A_CALL, _SET_UP = 3e-9, 1.5e-5, 3e-7  # seconds: a node and axis, a call, a node
_ARRAYS = {"exponential": 3, "etdrk2": 4, "etdrk4": 6}  # spectra and work arrays of each field


class SpectralBackend(Backend):
    """The back end for states of at most so many `values`, with `threads` on the `cpus`."""

    name = "spectral"
    stores_mesh = False

    def __init__(self, values: int, threads: int = 1, cpus: frozenset[int] = frozenset()) -> None:
        self._values, self.threads, self._cpus = values, threads, cpus

    def refusal(self, problem: Problem, ranks_per_sample: int) -> str | None:
        return "a spectral grid stays on one rank" if ranks_per_sample > 1 else None

    def widths(self, samples_per_rank: int) -> list[int]:
        most = min(2 * samples_per_rank - 1, _IN_THE_CACHE / self._values)
        return [*(lanes for lanes in (32, 16, 8) if lanes <= most), 1]

    def solver_memory(
        self, problem: Problem, duration: float, lanes: int, ranks: int
    ) -> SolverMemory:
        arrays = _ARRAYS.get(str(problem.scheme), 2) + problem.is_random
        tables = 16 + 100 * any(process.is_white for process in problem.processes)
        return SolverMemory((8.0 * lanes * arrays + tables) * problem.values_in_a_state, 0)

    def pace(self, problem: Problem, duration: float, samples: int, ranks: int) -> Pace:
        box, lanes = problem.domain, self.widths(samples)[0]
        transforms = {"exponential": 3, "etdrk2": 5, "etdrk4": 9}.get(str(problem.scheme), 2)
        transforms = (transforms + problem.is_random) * len(problem.equation.evolving)
        a_pass = _A_TRANSFORM * box.num_nodes * lanes / useful_threads(box, self.threads) + _A_CALL
        batches = math.ceil(samples / lanes)
        return Pace(_SET_UP * box.num_nodes, batches * transforms * box.dim * a_pass)

    def space(self, problem: Problem, comm: MPI.Intracomm) -> Space:
        box, spectral = problem.domain, problem.discretisation
        assert isinstance(box, Box) and isinstance(spectral, Spectral)
        threads = Threads(useful_threads(box, self.threads), self._cpus)
        first, *_ = problem.boundaries.values()
        space = SpectralSpace(
            box, comm, threads, first, problem.equation.diffusivity, spectral.kept
        )
        space.resources.callback(threads.close)
        if not problem.system:
            return space
        spaces: dict[str, Space] = {
            name: space.with_boundary(own) for name, own in problem.boundaries.items()
        }
        return space.with_fields(spaces, problem.equation.evolving)

    def noise_space(self, process: Process, space: Space) -> Space:
        """Conserved white noise is a flux, and so has the modes of a derivative."""
        own = space.fields[process.owner]
        if not process.is_white or process.axis is None:
            return own
        named = tuple(
            (Side(axis, end), Condition() if kind == "sine" else Condition(value=None))
            for axis, kind in enumerate(turned(own.kinds, process.axis))
            for end in (0, 1)
            if kind != "fourier"
        )
        return own.with_boundary(Boundary(named, None, own.boundary.periodic))

    def increments(
        self, noise: Noise, spaces: list[Space], multilevel: bool = False, uses: Sequence[Use] = ()
    ) -> list[Increment]:
        return [_increment(noise, space) for space in spaces]

    def convolves(self, problem: Problem, space: Space, noises: Sequence[MeshNoise]) -> bool:
        """It is so where the convolution is exact, and hence has one law for any tick."""
        if not (noises and isinstance(problem.stages(1.0)[0], ExponentialStage)):
            return False
        evolving, system = set(space.fields.evolving), problem.system
        factors = system.noise_factors() if system else [problem.equation.diffusion]
        blocks = problem.solves(1.0)[0].blocks
        return (
            all(factor.is_number for factor in factors)
            and all(len(evolving.intersection(block)) <= 1 for block in blocks)
            and all(_is_diagonal(noise, space) for noise in noises)
        )

    def runner(self, setting: Setting, stage: Stage) -> Runner:
        return self.system_runner(setting, scalar_solve(stage, setting.problem.split))

    def system_runner(self, setting: Setting, solve: Solve) -> Runner:
        return (ExponentialStep if solve.tableau else LinearSolve)(setting, solve)

    def measurer(self, space: Space, terms: Mapping[Expr, str]) -> Measurer:
        assert isinstance(space, SpectralSpace)
        return SpectralFunctionals(space, terms)

    def global_term(self, space: Space, term: Expr, degree: int) -> GlobalTerm:
        assert isinstance(space, SpectralSpace)
        return GlobalTerm(space, term)

    def squared_norm(self, space: Space) -> Callable[[np.ndarray, np.ndarray], Action]:
        assert isinstance(space, SpectralSpace)
        square = Formulas(space, [U**2], {})

        def bind(u: np.ndarray, out: np.ndarray) -> Action:
            (values,), actions = square.bind({"u": u}, len(out), float)
            return in_turn([*actions, functools.partial(np.dot, space.node_volumes, values, out)])

        return bind

    def prolongation(self, coarse: Space, fine: Space) -> Prolongation:
        assert isinstance(coarse, SpectralSpace) and isinstance(fine, SpectralSpace)
        return _ByModes(coarse, fine)


@dataclasses.dataclass
class _ByModes:
    coarse: SpectralSpace
    fine: SpectralSpace

    def bind_difference(self, u: np.ndarray, minus: np.ndarray, out: np.ndarray) -> list[Action]:
        resample = self.fine.bind_resampled(u, self.coarse.grid.box, out)
        return [resample, bind_combine(1, out, -1, minus, out)]


class _AllModes(SeriesNoise):
    """White noise as a series in a space's own `waves`. All grids of a box share its normals."""

    def __init__(self, waves: Waves) -> None:
        super().__init__("nodal")
        self._own = waves

    def _waves(self, domain: Domain, boundary: Boundary) -> Waves:
        return self._own

    def _shape(self, domain: Domain) -> tuple[int, ...]:
        return self._own.shape

    def _eigenvalues(self, domain: Domain, waves: Waves) -> np.ndarray:
        return np.ones(waves.shape)

    def _dropped(self, domain: Domain, waves: Waves) -> float:
        return 0.0


def _increment(noise: Noise, space: Space) -> Increment:
    """Return the increment without the modes that are too short, which would alias."""
    assert isinstance(space, SpectralSpace)
    nodal = _AllModes(space.waves()) if isinstance(noise, WhiteNoise) else copy.copy(noise)
    nodal.projection = "nodal"
    (found,) = nodal.fields([space], multilevel=True)
    if isinstance(noise, WhiteNoise):
        found = dataclasses.replace(found, dropped=None, spread=None, modes=None)
    if found.series is None:
        return found
    waves, places, numbers, scales = found.series
    is_drawn = scales != 0
    counts = places[:, is_drawn].max(axis=1, initial=0) + 1
    along = zip(waves.axes, counts.tolist(), strict=True)
    waves = Waves([dataclasses.replace(axis, count=count) for axis, count in along])
    series = NodalSeries(waves, places[:, is_drawn], numbers[is_drawn], scales[is_drawn])
    transform = OnGrid(ways_on(space.grid.box, waves), space.grid.threads)
    return dataclasses.replace(found, series=series).through(transform)


def _is_diagonal(noise: MeshNoise, space: Space) -> bool:
    """Return whether a process drives one field, and each of its modes independently."""
    (name, *others), series, box = noise.process.fields, noise.increment.series, space.domain
    kinds = turned(space.fields[name].kinds, noise.process.axis)
    own = list(zip(kinds, box.origin, box.size, strict=True))
    stated = [(it.kind, it.origin, it.length) for it in series.waves.axes] if series else []
    return not others and stated == own
