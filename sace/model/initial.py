"""Initial states: formulas, sine series, and the profiles of the paper's section 6.1."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from sace.model import inputs
from sace.model.expression import COORDINATES, Expr
from sace.model.inputs import Formula
from sace.runtime.errors import InputError

PROFILES = {
    "time-rough": (64, 1.0, 1.2),
    "time-smooth": (64, 1.5, 2.0),
    "space-rough": (512, 1.0, 0.51),
    "space-smooth": (512, 1.5, 1.0),
}
"""The paper's M, α and p."""


class SineSeries:
    """The sum of ``coefficients[k-1, l-1] * g_kl``, with one axis for each dimension.

    The g are the orthonormal sine basis of the domain's bounding box.
    """

    def __init__(self, coefficients: np.typing.ArrayLike) -> None:
        try:
            self.coefficients = np.array(coefficients, dtype=float)
        except (TypeError, ValueError):
            raise InputError("initial", "sine coefficients must be an array of numbers") from None
        if not self.coefficients.size or not np.isfinite(self.coefficients).all():
            raise InputError("initial", "sine coefficients must be finite, and at least one")

    def __str__(self) -> str:
        digest = hashlib.sha256(self.coefficients.tobytes()).hexdigest()[:16]
        return f"sine series of shape {self.coefficients.shape}, sha256 {digest}"


def paper_profile(profile: str, *, seed: int = 0, first_sign: int = -1) -> SineSeries:
    """One of the paper's profiles: time-rough, time-smooth, space-rough or space-smooth.

    The signs η are drawn from `seed`, but η_11 is `first_sign`. The paper's rates need −1.
    """
    modes, alpha, p = PROFILES[inputs.choice("initial.profile", profile, PROFILES)]
    if isinstance(first_sign, bool) or first_sign not in (-1, 1):
        raise InputError("initial.first_sign", f"must be -1 or 1, not {first_sign!r}")
    # Raw bits, since NumPy keeps these the same in all its versions, unlike its distributions.
    generator = np.random.PCG64(inputs.integer("initial.seed", seed, 0, 2**64 - 1))
    signs = 1.0 - 2.0 * (np.asarray(generator.random_raw((modes, modes))) >> 63)
    signs[0, 0] = first_sign
    k = np.arange(1, modes + 1)
    radius = np.hypot(k[:, None], k)
    series = signs / (radius ** (2 * alpha) * np.log(np.e + radius) ** p)
    series /= np.sqrt(np.sum(series**2))
    series[0, 0] += 0.8
    return SineSeries(series)


@dataclass(frozen=True)
class Interpolated:
    """Start from the nodal values of `state` instead of its L2 projection."""

    state: Formula | SineSeries


type Initial = Formula | SineSeries | Interpolated


@dataclass(frozen=True)
class State:
    """A checked initial state."""

    name: str
    shape: Expr | SineSeries
    interpolate: bool

    def __str__(self) -> str:
        return f"interpolated {self.shape}" if self.interpolate else str(self.shape)


def read_states(initial: Initial | Mapping[str, Initial], dim: int) -> list[State]:
    """One state, which is then called "u", or a mapping from names to states."""
    states = []
    given = initial if isinstance(initial, Mapping) else {"u": initial}
    for name, value in inputs.named("initial", given).items():
        key = f"initial.{name}"
        shape = value.state if isinstance(value, Interpolated) else value
        if not isinstance(shape, SineSeries):
            shape = inputs.formula(key, shape, COORDINATES[:dim])
        elif shape.coefficients.ndim != dim:
            axes = shape.coefficients.ndim
            raise InputError(key, f"the sine series has {axes} axes, but the domain has {dim}")
        states.append(State(name, shape, isinstance(value, Interpolated)))
    return states
