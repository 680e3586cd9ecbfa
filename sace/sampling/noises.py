"""The Wiener processes of a plan on each of its meshes, and the rows that their increments take."""

import contextlib
import dataclasses

import numpy as np

from sace.backends.base import Backend, MeshNoise, Use
from sace.fem.coupled import CoupledSolver
from sace.fem.solvers import MASS_PREFIX, Solver
from sace.fem.space import Space
from sace.kernels.noise.normals import OtherKey
from sace.noise.increment import Increment
from sace.noise.white import on_cells
from sace.runtime.action import Action, in_turn
from sace.sampling.plan import Plan


def mesh_noises(plan: Plan, spaces: list[Space], backend: Backend) -> dict[Space, list[MeshNoise]]:
    """Set up every process on each of the `spaces`, which go from coarse to fine."""
    found: dict[Space, list[MeshNoise]] = {space: [] for space in spaces}
    if not any(level.problem.is_random for level in plan.levels):
        return found
    uses = [Use(level.problem, plan.step(level)) for level in plan.levels]
    is_system = plan.levels[0].problem.system is not None
    shared: dict[object, list[tuple[Increment, Solver | None]]] = {}
    for process in plan.levels[0].problem.processes:
        homes = [backend.noise_space(process, space) for space in spaces]
        key = (process.noise, process.is_on_cells, homes[0].boundary.kinds)
        if key not in shared and process.is_on_cells:
            shared[key] = [(increment, None) for increment in on_cells(homes)]
        elif key not in shared:
            increments = backend.increments(process.noise, homes, plan.multilevel, uses)
            shared[key] = [
                (it, _mass_solver(backend, home, is_system) if it.is_load else None)
                for it, home in zip(increments, homes, strict=True)
            ]
        for space, (increment, solver) in zip(spaces, shared[key], strict=True):
            if process.number:
                draw = OtherKey(increment.draw, process.number)
                increment = dataclasses.replace(increment, draw=draw)
            start = found[space][-1].rows.stop if found[space] else 0
            size = increment.rows if increment.is_spectrum or process.is_on_cells else space.size
            found[space].append(MeshNoise(process, increment, slice(start, start + size), solver))
    return found


def _mass_solver(backend: Backend, space: Space, is_system: bool) -> Solver:
    if not is_system:
        return backend.solver(space, 0.0, MASS_PREFIX)
    return _OneField(space, backend.coupled_solver([space], space.step_mass, MASS_PREFIX))


class _OneField:
    """A `Solver` made from a coupled one, which does not depend on the order of the rows."""

    def __init__(self, space: Space, solver: CoupledSolver) -> None:
        self._space, self._solver, self.description = space, solver, solver.description

    def bind(self, rhs: np.ndarray, out: np.ndarray, resources: contextlib.ExitStack) -> Action:
        ghosts = rhs[self._space.owned :]  # whose load the owned rows hold already
        return in_turn([lambda: ghosts.fill(0), self._solver.bind([rhs], [out], resources)])
