"""The squared L2 distance between two levels, exactly, on the finer one's mesh.

For a system it is the sum over the fields that have a time derivative.
"""

import functools

import numpy as np

from sace.fem.space import Space
from sace.kernels.lanes import bind_combine
from sace.kernels.native import lane_array
from sace.model.derivative import plus
from sace.model.expression import Expr, apply, slope
from sace.runtime.action import Action
from sace.sampling.batch import Batch
from sace.sampling.ensemble import Ensemble


def _squared_gradient(space: Space) -> dict[Expr, str]:
    """Return the term ‖∇u‖², with the key to blame for it."""
    slopes = (slope(name, axis) for name in space.fields.evolving for axis in range(space.dim))
    return {apply("integral", plus(*(it**2 for it in slopes))): "convergence.h1"}


class Distances:
    """The measurer of distances, whose matrices and work array serve all pairs of levels."""

    def __init__(self, ensemble: Ensemble) -> None:
        self._spaces = ensemble.spaces
        self._prolongation = functools.cache(ensemble.backend.prolongation)
        self._squared_norm = functools.cache(ensemble.backend.squared_norm)
        self._squared_gradient = functools.cache(
            lambda space: ensemble.backend.measurer(space, _squared_gradient(space))
        )
        self._work = functools.lru_cache(1)(lane_array)

    def difference(self, fine: Space, lanes: int) -> np.ndarray:
        """Return the work array, in which the calls of `bind` leave coarse less fine."""
        return self._work(fine.fields.size, lanes)

    def bind_squared_norm(self, space: Space, state: np.ndarray, out: np.ndarray) -> list[Action]:
        """Return the calls that put this rank's part of ‖u‖² into `out`."""
        first, *others = _evolving(space, state)
        actions, part = [self._squared_norm(space)(first, out)], np.zeros_like(out)
        for field in others:
            actions += [
                self._squared_norm(space)(field, part),
                functools.partial(np.add, out, part, out),
            ]
        return actions

    def bind(
        self, batch: Batch, coarse: int, fine: int, out: np.ndarray, slope: np.ndarray | None = None
    ) -> list[Action]:
        """Return the calls that fill `out`, and if given `slope` with the gradient's distance."""
        space, other = self._spaces[fine], self._spaces[coarse]
        difference, actions = self.difference(space, batch.lanes), []
        arrays = (other, batch.states[coarse]), (space, batch.states[fine]), (space, difference)
        parts = (_evolving(*pair) for pair in arrays)
        for name, a, b, own in zip(space.fields.evolving, *parts, strict=True):
            if other is space:
                actions.append(bind_combine(1, a, -1, b, own))
            else:
                prolong = self._prolongation(other.fields[name], space.fields[name])
                actions += prolong.bind_difference(a, b, own)
        actions += [*self.bind_squared_norm(space, difference, out), *space.bind_reduction(out)]
        if slope is not None:
            actions += self._squared_gradient(space).bind(difference, slope[None])
        return actions


def _evolving(space: Space, state: np.ndarray) -> list[np.ndarray]:
    return list(space.fields.split(state).values())[: len(space.fields.evolving)]
