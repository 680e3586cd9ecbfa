"""Initial conditions: formulas, sine series, and the profiles of the paper's section 6.1."""

import hashlib
import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from sace.model import inputs
from sace.model.domain import Domain
from sace.model.expression import ZERO, Expr
from sace.model.inputs import Formula
from sace.runtime.errors import InputError


class _Profile(NamedTuple):
    """The paper's M, α and p."""

    modes: int
    alpha: float
    p: float


PROFILES = {
    "time-rough": _Profile(modes=64, alpha=1.0, p=1.2),
    "time-smooth": _Profile(modes=64, alpha=1.5, p=2.0),
    "space-rough": _Profile(modes=512, alpha=1.0, p=0.51),
    "space-smooth": _Profile(modes=512, alpha=1.5, p=1.0),
}


class SineSeries:
    """An initial condition Σ c_kl g_kl in the orthonormal sines g_kl of the bounding box.

    Args:
        coefficients: An array with an axis for each dimension, which holds c_kl at the index
            [k − 1, l − 1].

    Example:
        >>> start = sace.SineSeries([[0.8, 0.1], [0.1, 0]])  # 0.8 g11 + 0.1 g12 + 0.1 g21
    """

    def __init__(self, coefficients: np.typing.ArrayLike) -> None:
        try:
            self.coefficients = np.array(coefficients, dtype=float)
        except (TypeError, ValueError):
            raise InputError("initial", "sine coefficients must be an array of numbers") from None
        if not self.coefficients.size or not np.isfinite(self.coefficients).all():
            raise InputError(
                "initial", "sine coefficients must be finite, and there must be at least one"
            )

    def __str__(self) -> str:
        digest = hashlib.sha256(self.coefficients.tobytes()).hexdigest()[:16]
        return f"sine series of shape {self.coefficients.shape}, sha256 {digest}"


def paper_profile(profile: str, *, seed: int = 0, first_sign: int = -1) -> SineSeries:
    """Return an initial condition from section 6.1 of the paper of Cai and Liu.

    It is 0.8 g11 plus a series of norm 1 in the orthonormal sines g_kl. The coefficients of the
    series are proportional to η_kl / (r^(2α) log(e + r)^p), where r² = k² + l², the η_kl are random
    signs, and α and p depend on the profile.

    Args:
        profile: One of "time-rough", "time-smooth", "space-rough" and "space-smooth".
        seed: The seed from which the signs η are drawn; 0 by default.
        first_sign: The sign η_11. The default is −1, which is needed to reproduce the paper's
            convergence rates.

    Returns:
        A `SineSeries` for a 2D domain.

    Example:
        >>> sace.paper_profile("time-rough").coefficients.shape
        (64, 64)
    """
    modes, alpha, p = PROFILES[inputs.choice("initial.profile", profile, PROFILES)]
    if isinstance(first_sign, bool) or first_sign not in (-1, 1):
        raise InputError("initial.first_sign", f"must be -1 or 1, not {first_sign!r}")
    # Raw bits, since NumPy keeps these the same in all its versions, unlike its distributions.
    generator = np.random.PCG64(inputs.integer("initial.seed", seed, 0, 2**64 - 1))
    top_bits = np.asarray(generator.random_raw((modes, modes))) >> 63
    signs = np.where(top_bits, -1.0, 1.0)
    signs[0, 0] = first_sign
    k = np.arange(1, modes + 1)
    radius = np.hypot(k[:, None], k)
    series = signs / (radius ** (2 * alpha) * np.log(np.e + radius) ** p)
    series /= np.sqrt(np.sum(series**2))
    series[0, 0] += 0.8
    return SineSeries(series)


@dataclass(frozen=True)
class Interpolated:
    """An initial condition that is interpolated at the nodes instead of being L2-projected.

    Args:
        state: The initial condition, as a formula in x, y, z or as a `SineSeries`.
    """

    state: Formula | SineSeries


class Start:
    """An initial condition given by nodal values, or drawn. `sace.starts` has the kinds."""

    differs_by_sample = True
    samples: float = math.inf
    """The number of samples for which it has values."""

    def describe(self, domain: Domain) -> str:
        """Return text that distinguishes this initial condition from any other on `domain`."""
        return str(self)

    def extent(self, points: np.ndarray) -> tuple[np.ndarray | float, np.ndarray | float]:
        """Return the least and the largest value that is usual at each of the `points`."""
        raise NotImplementedError

    def loss(self, h: float) -> str | None:
        """Say what a mesh of size `h` fails to resolve, or return None if little is lost."""
        return None


type Initial = Any
"""A formula, a `SineSeries`, an `Interpolated`, a `Start`, an array, or a stored field."""


@dataclass(frozen=True)
class State:
    """A checked initial condition."""

    name: str
    shape: Expr | SineSeries | Start
    interpolate: bool = False
    home: Domain | None = None
    """The mesh to whose nodes a `Start` refers, also in a study on other meshes."""
    draw: int = 0
    """Random initial conditions with different numbers here are independent."""
    earlier_seeds: tuple[int, ...] = ()
    """For a stored field, the seeds of the noise that has led to it."""

    @property
    def is_random(self) -> bool:
        return isinstance(self.shape, Start) and self.shape.differs_by_sample

    @property
    def parts(self) -> list["State"]:
        """The initial conditions of the fields that have one."""
        return list(self.shape.states.values()) if isinstance(self.shape, ByField) else [self]

    def of_field(self, name: str) -> "State":
        """Return a field's initial condition. For an algebraic field it is a guess, or else 0."""
        if not isinstance(self.shape, ByField):
            return self
        return self.shape.states.get(name, State(f"{self.name}.{name}", ZERO, interpolate=True))

    def __str__(self) -> str:
        if isinstance(self.shape, Start) and self.home:
            text = self.shape.describe(self.home)
            return f"{text}, draw {self.draw}" if self.draw else text
        return f"interpolated {self.shape}" if self.interpolate else str(self.shape)


class ByField(Start):
    """The initial condition of a system, which has `states` for its fields by name."""

    def __init__(self, states: dict[str, State]) -> None:
        self.states = states
        self.differs_by_sample = any(state.is_random for state in states.values())
        drawn = (state.shape for state in states.values() if isinstance(state.shape, Start))
        self.samples = min((shape.samples for shape in drawn), default=math.inf)

    def __str__(self) -> str:
        return "; ".join(f"{name} = {state}" for name, state in self.states.items())
