"""The squared L2 distance between two levels, exactly, on the finer one's mesh."""

import functools

import numpy as np

from sace.fem.transfer import Transfer
from sace.kernels.lanes import bind_combine, bind_multiply
from sace.kernels.native import lane_array
from sace.model.expression import GRADIENT, Expr, apply, symbol
from sace.runtime.action import Action
from sace.sampling.batch import Batch
from sace.sampling.ensemble import Ensemble


def _squared_gradient(dim: int) -> dict[Expr, str]:
    """Return the term ‖∇u‖², with the key to blame for it."""
    first, *rest = (symbol(name) ** 2 for name in GRADIENT[:dim])
    return {apply("integral", sum(rest, first)): "convergence.h1"}


class Distances:
    """The measurer of distances, whose matrices and work array serve all pairs of levels."""

    def __init__(self, ensemble: Ensemble) -> None:
        self._spaces = ensemble.spaces
        self.prolongation = functools.cache(lambda coarse, fine: Transfer(coarse, fine.points))
        self.squared_norm = functools.cache(ensemble.backend.squared_norm)
        self._squared_gradient = functools.cache(
            lambda space: ensemble.backend.measurer(space, _squared_gradient(space.dim))
        )
        self._work = functools.lru_cache(1)(lane_array)

    def bind(
        self, batch: Batch, coarse: int, fine: int, out: np.ndarray, slope: np.ndarray | None = None
    ) -> list[Action]:
        """Return the calls that fill `out`, and if given `slope` with the gradient's distance."""
        space, states = self._spaces[fine], batch.states
        difference = self._work(space.size, batch.lanes)
        if self._spaces[coarse] is space:
            actions = [bind_combine(1, states[coarse], -1, states[fine], difference)]
        else:
            prolong = self.prolongation(self._spaces[coarse], space)
            near, actions = prolong.bind_fetch(states[coarse])
            actions.append(bind_multiply(prolong.matrix, near, difference, minus=states[fine]))
        actions += [self.squared_norm(space)(difference, out), *space.bind_reduction(out)]
        if slope is not None:
            actions += self._squared_gradient(space).bind(difference, slope[None])
        return actions
