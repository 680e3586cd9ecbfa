"""Choose the meshes of a search, and carry its findings from one to the next."""

import math
from typing import NamedTuple

import numpy as np

from sace.advice.detail import thin_interfaces
from sace.advice.limits import is_lattice
from sace.runtime.errors import SolverError
from sace.scheme.problem import Problem, on_mesh
from sace.studies.saddle.landscape import Landscape
from sace.studies.saddle.search import Pass, as_saddle, energy_above, on_another_mesh
from sace.studies.simulation.bias.coarser import nested_in

_SMALL = 5000  # nodes, on which the string is cheap
_LARGEST = {1: 4e6, 2: 1e6, 3: 1e5}  # nodes of a finer mesh that only serves the error bar


def coarser(problem: Problem) -> Problem | None:
    """Return the problem on a coarser mesh that still resolves it, if there is one."""
    nested = None if is_lattice(problem) else nested_in(problem.domain)
    if nested is None or any(thin_interfaces([problem], nested[0].h, 0.0)):
        return None
    return on_mesh(problem, nested[0])


def up_to(problem: Problem) -> list[Problem]:
    """Return the meshes from that of the string, which is the coarsest, to the problem's own."""
    problems = [problem]
    while problems[0].domain.num_nodes > _SMALL and (other := coarser(problems[0])):
        problems.insert(0, other)
    return problems


def second_mesh(problem: Problem, is_demanded: bool) -> Problem | None:
    """Return the problem on the mesh that gives the error bar, unless that would cost too much."""
    if other := coarser(problem):
        return other
    domain = problem.domain
    if is_demanded or 2**domain.cell_dim * domain.num_nodes <= _LARGEST[domain.cell_dim]:
        return on_mesh(problem, domain.refined(1))
    return None


class Findings(NamedTuple):
    """The two stable states on one mesh, as the columns of `ends`, and the saddles between them."""

    landscape: Landscape
    ends: np.ndarray
    passes: list[Pass]

    @property
    def highest(self) -> Pass:
        return max(self.passes, key=lambda it: it.energy)

    @property
    def barriers(self) -> dict[str, float]:
        there = self.highest.energy
        fall = energy_above(self.landscape, *np.split(self.ends, 2, axis=1))
        return {"barrier": there, "barrier back": there - fall}

    def on(self, landscape: Landscape, start: np.ndarray) -> "Findings":
        """Return the findings on another mesh, where `start` has the masses to keep."""
        old = self.landscape
        landscape.scales = old.scales
        landscape.prepare_descent(landscape.from_mesh_of(old, self.ends))
        ends = np.hstack(
            [on_another_mesh(landscape, old, it[:, None], start) for it in self.ends.T]
        )
        passes = []
        for own in self.passes:
            u = on_another_mesh(landscape, old, own.point.u, start, own.point.soft[0][1])
            point, energy = as_saddle(landscape, u), energy_above(landscape, ends[:, :1], u)
            if point.index != 1 or not math.isclose(
                energy, own.energy, abs_tol=0.5 * self.highest.energy
            ):
                h = landscape.problem.domain.h
                raise SolverError(f"the saddle is another one on the mesh with h = {h:.3g}")
            passes.append(Pass(point, energy, own.place))
        return Findings(landscape, ends, passes)
