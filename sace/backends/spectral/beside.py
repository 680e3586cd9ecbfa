"""The back end of a study whose levels are P1, and whose reference is spectral."""

from collections.abc import Callable, Mapping, Sequence

from mpi4py import MPI

import numpy as np

from sace.backends.base import Measurer, MeshNoise, Pace, Runner, Setting, SolverMemory, Use
from sace.backends.batched import BATCHED, Batched
from sace.backends.spectral.backend import SpectralBackend
from sace.backends.spectral.space import SpectralSpace
from sace.fem.space import Space
from sace.kernels.measure.removed import Integral
from sace.model.expression import Expr
from sace.noise.increment import Increment, Noise
from sace.runtime.action import Action
from sace.scheme.method import Stage
from sace.scheme.problem import Problem
from sace.scheme.systems.solves import Solve


class BesideP1(Batched):
    """The batched back end, which hands whatever is spectral to the `spectral` one."""

    def __init__(self, spectral: SpectralBackend) -> None:
        super().__init__()
        self._spectral = spectral

    def _for(self, it: Problem | Space) -> SpectralBackend | Batched:
        is_spectral = it.is_spectral if isinstance(it, Problem) else isinstance(it, SpectralSpace)
        return self._spectral if is_spectral else BATCHED

    def widths(self, samples_per_rank: int) -> list[int]:
        return [8]

    def refusal(self, problem: Problem, ranks_per_sample: int) -> str | None:
        return self._for(problem).refusal(problem, ranks_per_sample)

    def solver_memory(
        self, problem: Problem, duration: float, lanes: int, ranks: int
    ) -> SolverMemory:
        return self._for(problem).solver_memory(problem, duration, lanes, ranks)

    def pace(self, problem: Problem, duration: float, samples: int, ranks: int) -> Pace:
        return self._for(problem).pace(problem, duration, samples, ranks)

    def space(self, problem: Problem, comm: MPI.Intracomm) -> Space:
        return self._for(problem).space(problem, comm)

    def increments(
        self, noise: Noise, spaces: list[Space], multilevel: bool = False, uses: Sequence[Use] = ()
    ) -> list[Increment]:
        *levels, reference = spaces
        return [*BATCHED.increments(noise, levels), *self._spectral.increments(noise, [reference])]

    def convolves(self, problem: Problem, space: Space, noises: Sequence[MeshNoise]) -> bool:
        return self._for(problem).convolves(problem, space, noises)

    def runner(self, setting: Setting, stage: Stage) -> Runner:
        return self._for(setting.problem).runner(setting, stage)

    def system_runner(self, setting: Setting, solve: Solve) -> Runner:
        return self._for(setting.problem).system_runner(setting, solve)

    def measurer(self, space: Space, terms: Mapping[Expr, str]) -> Measurer:
        return self._for(space).measurer(space, terms)

    def global_term(self, space: Space, term: Expr, degree: int) -> Integral:
        return self._for(space).global_term(space, term, degree)

    def squared_norm(self, space: Space) -> Callable[[np.ndarray, np.ndarray], Action]:
        return self._for(space).squared_norm(space)
