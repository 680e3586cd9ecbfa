"""The squared L2 distance between two levels, exactly, on the finer one's mesh."""

import functools

import numpy as np
from scipy import sparse

from sace.fem.space import Space
from sace.fem.transfer import prolongation
from sace.kernels.lanes import bind_multiply
from sace.kernels.measure.survey import bind_quadratic, folded
from sace.kernels.native import lane_array
from sace.runtime.action import Action
from sace.sampling.batch import Batch
from sace.sampling.ensemble import Ensemble


def _prolongation(coarse: Space, fine: Space) -> sparse.csr_array:
    if coarse is fine:
        return sparse.eye_array(fine.size, format="csr")
    return prolongation(coarse, fine)


class Distances:
    """Its matrices and its work array serve all pairs of levels."""

    def __init__(self, ensemble: Ensemble) -> None:
        self._spaces = ensemble.spaces
        self.prolongation = functools.cache(_prolongation)
        self._mass = functools.cache(lambda space: folded(space.mass))
        self._work = functools.lru_cache(1)(lane_array)

    def bind(self, batch: Batch, coarse: int, fine: int, out: np.ndarray) -> list[Action]:
        space, states = self._spaces[fine], batch.states
        difference = self._work(space.size, batch.lanes)
        prolong = self.prolongation(self._spaces[coarse], space)
        return [
            bind_multiply(prolong, states[coarse], difference, minus=states[fine]),
            bind_quadratic(self._mass(space), difference, out),
            *space.bind_reduction(out),
        ]
