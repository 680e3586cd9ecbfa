"""The measuring kernels that suit a space: those along a grid, or those across a batch."""

import functools
from collections.abc import Callable, Mapping

import numpy as np

from sace.fem.space import Space
from sace.grid.measure import GridFunctionals
from sace.grid.space import GridSpace
from sace.kernels.grid.load import GridWhole
from sace.kernels.load.load import Whole
from sace.kernels.measure.functionals import Functionals
from sace.kernels.measure.survey import bind_quadratic, folded
from sace.model.expression import Expr
from sace.runtime.action import Action

type Terms = Functionals | GridFunctionals


def functionals(space: Space, terms: Mapping[Expr, str]) -> Terms:
    if isinstance(space, GridSpace):
        return GridFunctionals(space, terms)
    return Functionals(space, terms)


def whole(space: Space, term: Expr, degree: int) -> Whole | GridWhole:
    if isinstance(space, GridSpace):
        return GridWhole(space.grid, term, degree)
    return Whole(space, term, degree)


def squared_norm(space: Space) -> Callable[[np.ndarray, np.ndarray], Action]:
    """Binds the call that puts this rank's part of a field's ‖u‖² into a row."""
    if isinstance(space, GridSpace):
        return space.mass_stencil.bind_square
    return functools.partial(bind_quadratic, folded(space.mass))
