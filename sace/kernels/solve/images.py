"""Periodic images around a solve that knows only the unknowns."""

import numpy as np

from sace.fem.space import Space
from sace.kernels.lanes import bind_move
from sace.runtime.action import Action, in_turn


def with_images(space: Space, solve: Action, rhs: np.ndarray, out: np.ndarray) -> Action:
    """An image's load goes to its source before, and it takes that one's value after."""
    images = np.flatnonzero(space.unknowns.is_image)
    if not len(images):
        return solve
    sources = np.argsort(space.ids)[space.unknowns.source_ids[images]]
    gather = bind_move(images, sources, rhs, add=True)
    return in_turn([gather, solve, bind_move(sources, images, out, add=False)])
