"""An initial condition that is a Gaussian random field."""

import functools
from collections.abc import Callable

import numpy as np

from sace.fem.space import Space
from sace.kernels.native import lane_array
from sace.model import inputs
from sace.model.domain import Domain
from sace.model.equation import Equation
from sace.model.expression import COORDINATES
from sace.model.inputs import Formula
from sace.noise.increment import Increment, Noise
from sace.runtime.errors import InputError
from sace.runtime.text import show_share
from sace.starts.drawn import BySample, Drawn, DrawSetting


class RandomField(Drawn):
    """An initial condition that is a Gaussian random field, independent of the equation's noise.

    Args:
        covariance: Any noise, such as a `MaternNoise`. Apart from its mean, the field has the
            distribution of that noise at time 1, W(1).
        mean: The mean of the field, as a formula in x, y, z; 0 by default.

    Example:
        >>> start = sace.RandomField(sace.MaternNoise(0.1, 2.5, variance=0.01), mean=0.5)
    """

    def __init__(self, covariance: Noise, mean: Formula = 0) -> None:
        if not isinstance(covariance, Noise):
            reason = f"expected a noise such as sace.MaternNoise, not {type(covariance).__name__}"
            raise InputError("initial.field", reason)
        self.covariance, self.mean = covariance, mean

    def describe(self, domain: Domain) -> str:
        mean = inputs.formula("initial.mean", self.mean, COORDINATES[: domain.dim])
        return f"field({self.covariance.describe(domain)}) + {mean}"

    def extent(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the mean twice, since the spread is known only once the noise is on a mesh."""
        mean = inputs.formula("initial.mean", self.mean, COORDINATES[: points.shape[1]]).at(points)
        return mean, mean

    def check(self, domain: Domain) -> None:
        self.covariance.check(domain, Equation(0, 1))
        self._as_read = inputs.formula("initial.mean", self.mean, COORDINATES[: domain.dim])

    def on(self, setting: DrawSetting) -> list[BySample]:
        covariance = self.covariance.fixed_on(setting.home)
        increments = setting.increments(covariance, setting.spaces, setting.multilevel)
        if not setting.multilevel:
            _review(increments[-1], setting.warn)
        mean = inputs.formula("initial.mean", self.mean, COORDINATES[: setting.home.dim])
        return [
            setting.in_blocks(_blocks(increment, space.at_nodes(mean), space, setting))
            for increment, space in zip(increments, setting.spaces, strict=True)
        ]


def _review(increment: Increment, warn: Callable[[str], None]) -> None:
    if increment.dropped and increment.dropped > 0.1:
        warn(f"has too few modes: they leave out {show_share(increment.dropped)} of its variance")
    if increment.unresolved > 0.1:
        warn(
            f"has {show_share(increment.unresolved)} of its variance in modes that the mesh does "
            "not resolve"
        )


def _blocks(
    increment: Increment, mean: np.ndarray, space: Space, setting: DrawSetting
) -> Callable[[int], np.ndarray]:
    position = setting.position()
    coefficients = lane_array(increment.rows, setting.block)
    values = lane_array(space.size, setting.block)
    actions = [increment.draw.bind(position, coefficients), *increment.bind(coefficients, values)]
    if increment.is_load:
        actions.append(functools.partial(setting.mass_solver(space).solve, values, values))
        actions.append(functools.partial(space.unknowns.constrain, values))

    def block(first: int) -> np.ndarray:
        position.sample = first
        coefficients.fill(0)
        for action in actions:
            action()
        return mean[:, None] + values

    return block
