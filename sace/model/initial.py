"""Initial states: formulas, sine series, and the profiles of the paper's section 6.1."""

import hashlib
import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from sace.model import inputs
from sace.model.domain import Domain
from sace.model.expression import Expr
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
    """An initial state Σ c_kl g_kl, where the g are the orthonormal sines of the bounding box.

    Args:
        coefficients: An array with an axis for each dimension, in which c_kl is at [k − 1, l − 1].

    Example:
        >>> start = sace.SineSeries([[0.8, 0.1], [0.1, 0]])  # 0.8 g11 + 0.1 g12 + 0.1 g21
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
    """An initial state of the paper's section 6.1: 0.8 g11, plus a series of norm 1.

    The series' coefficients are in proportion to η_kl / (r^(2α) log(e + r)^p), with r² = k² + l².

    Args:
        profile: "time-rough", "time-smooth", "space-rough" or "space-smooth".
        seed: Draws the signs η; 0 by default.
        first_sign: η_11. It is −1 by default, which the paper's rates need.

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
    """An initial state that is taken by its values at the nodes, not by its L2 projection.

    Args:
        state: A formula in x, y, z, or a `SineSeries`.
    """

    state: Formula | SineSeries


class Start:
    """An initial state that is given by values at nodes, or drawn. `sace.starts` has the kinds."""

    differs_by_sample = True
    samples: float = math.inf
    """How many samples it can start."""

    def describe(self, domain: Domain) -> str:
        """All that tells it from another start on `domain`."""
        return str(self)

    def loss(self, h: float) -> str | None:
        """What of it slips through a mesh of size `h`, if much does."""
        return None


type Initial = Any
"""A formula, a `SineSeries`, an `Interpolated`, a `Start`, an array, or a stored field."""


@dataclass(frozen=True)
class State:
    """A checked initial state."""

    name: str
    shape: Expr | SineSeries | Start
    interpolate: bool = False
    home: Domain | None = None
    """The mesh to whose nodes a `Start` refers, also in a study on other meshes."""
    draw: int = 0
    """Random starts with different numbers here are independent."""
    earlier_seeds: tuple[int, ...] = ()
    """If it is a stored field: the seeds of the noise that has led to it."""

    @property
    def is_random(self) -> bool:
        return isinstance(self.shape, Start) and self.shape.differs_by_sample

    def __str__(self) -> str:
        if isinstance(self.shape, Start) and self.home:
            text = self.shape.describe(self.home)
            return f"{text}, draw {self.draw}" if self.draw else text
        return f"interpolated {self.shape}" if self.interpolate else str(self.shape)
