"""Whether a mesh resolves a function that users give, judged on far more points than it has."""

import math
from typing import NamedTuple

import numpy as np

from sace.fem import quadrature, rules
from sace.fem.space import Space
from sace.model.meshes.simplices import determinants

_POINTS = 60_000  # in all; a fine mesh has more than that already
_CHUNK = 1 << 19


class Resolution(NamedTuple):
    lost: float
    """The squared L2 norm of what nodal values miss, as a share of the function's."""
    integral: float
    by_rule: float
    """The same integral, as the mesh's quadrature takes it."""
    size: float
    """The integral of its magnitude."""

    @property
    def integral_is_wrong(self) -> bool:
        return abs(self.by_rule - self.integral) > 0.05 * self.size


def _scattered(dim: int, count: int) -> np.ndarray:
    """Barycentric points that fill a simplex evenly: a Kronecker sequence, sorted into it.

    scipy.stats has such sequences, but importing it would slow every run.
    """
    ratio = {1: 1.6180339887, 2: 1.3247179572, 3: 1.2207440846}[dim]
    cube = (0.5 + np.arange(1, count + 1)[:, None] / ratio ** np.arange(1, dim + 1)) % 1
    return np.diff(np.sort(cube, axis=1), axis=1, prepend=0, append=1)


@np.errstate(all="ignore")
def resolution(space: Space, function: quadrature.PointFunction, degree: int) -> Resolution:
    """`degree` is that of the rule with which the run integrates `function`."""
    count = max(_POINTS // space.domain.num_cells, 4)
    basis = _scattered(space.dim, count)
    rule, weights = rules.rule(space.dim, degree)
    is_dense = count > len(weights)  # else the rule is the better judge of an integral
    nodal = np.nan_to_num(function(space.points), posinf=0, neginf=0)

    def values_at(points: np.ndarray, cells: np.ndarray) -> np.ndarray:
        """At the barycentric `points` of each cell."""
        places = points @ space.points[cells]
        return function(places.reshape(-1, space.dim)).reshape(len(cells), len(points))

    def integrals(cells: np.ndarray) -> list[float]:
        scales = np.abs(determinants(space.points, cells))
        values = values_at(basis, cells)
        missed = values - nodal[cells] @ basis.T
        integrands = (missed**2, values**2, values, np.abs(values))
        dense = [scales @ f.mean(axis=1) / math.factorial(space.dim) for f in integrands]
        return [*dense, scales @ values_at(rule, cells) @ weights if is_dense else 0]

    chunks = np.array_split(space.cells, len(space.cells) * count // _CHUNK + 1)
    own = np.sum([integrals(cells) for cells in chunks], axis=0)
    missed, square, integral, size, by_rule = space.comm.allreduce(own).tolist()
    lost = missed / square if square else float(missed > 0)
    return Resolution(lost, integral, by_rule if is_dense else integral, size)
