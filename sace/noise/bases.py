"""Noise with eigenvalues of the user's own, in the sine, cosine or Fourier basis of a box."""

import itertools
import math

import numpy as np

from sace.fem.waves import Waves
from sace.model import inputs
from sace.model.boundary import ZERO_BOUNDARY, Boundary
from sace.model.domain import Domain
from sace.model.equation import Equation
from sace.model.inputs import Formula
from sace.noise.eigenvalues import checked_eigenvalues, dropped_share
from sace.noise.series import SeriesNoise
from sace.runtime.errors import InputError

_INDICES = ("k", "l", "m")


class _BasisNoise(SeriesNoise):
    def __init__(self, modes: int, eigenvalues: Formula, *, projection: str = "nodal") -> None:
        super().__init__(projection)
        self.modes = inputs.integer("noise.modes", modes, 1)
        self.eigenvalues = inputs.formula("noise.eigenvalues", eigenvalues, _INDICES)

    def check(self, domain: Domain, equation: Equation) -> None:
        super().check(domain, equation)
        indices = _INDICES[: domain.dim]
        if not self.eigenvalues.symbols() <= set(indices):
            reason = f"in {domain.dim}D the modes have only the indices {', '.join(indices)}"
            raise InputError("noise.eigenvalues", reason)
        if math.prod(self._shape(domain)) <= 1 << 20:  # more wait for the memory check
            self._eigenvalues(domain, self._waves(domain, ZERO_BOUNDARY))

    def describe(self, domain: Domain) -> dict[str, object]:
        return super().describe(domain) | {
            "modes": self.modes,
            "eigenvalues": str(self.eigenvalues),
        }

    def _shape(self, domain: Domain) -> tuple[int, ...]:
        return (self.modes,) * domain.dim

    def _waves(self, domain: Domain, boundary: Boundary) -> Waves:
        return Waves.of_kind(self.kind, domain.origin, domain.size, self._shape(domain))

    def _eigenvalues(self, domain: Domain, waves: Waves) -> np.ndarray:
        index = np.ix_(*(axis.indices.astype(float) for axis in waves.axes))
        return checked_eigenvalues(self.eigenvalues, **dict(zip(_INDICES, index, strict=False)))

    def _dropped(self, domain: Domain, waves: Waves) -> float:
        return dropped_share(self._counted_from_one, (self.modes,) * domain.dim)

    def _at(self, *index: np.ndarray) -> np.ndarray:
        return self.eigenvalues(**dict(zip(_INDICES, index, strict=False)))

    def _counted_from_one(self, *number: np.ndarray) -> np.ndarray:
        """Return what the `number`th of the `modes` along each axis adds to the trace."""
        return self._at(*number)


class SineNoise(_BasisNoise):
    """Noise W = Σ √q e β, whose modes e are the orthonormal sines of the bounding box.

    Here the β are independent Brownian motions, and q is the eigenvalue of the covariance for the
    mode e. This is the noise of the paper of Cai and Liu.

    Args:
        modes: The number of sines in each direction.
        eigenvalues: The eigenvalues q, as a formula in the indices k, l, m. There is one index for
            each dimension, and each starts at 1.
        projection: How the noise increment is put on the mesh: "nodal" (default) takes its values
            at the nodes, and "l2" takes its L2 projection.

    Example:
        >>> noise = sace.SineNoise(modes=64, eigenvalues="(1 + k^2 + l^2)^-3")
    """

    kind = "sine"


class CosineNoise(_BasisNoise):
    """Noise W = Σ √q e β, whose modes e are the orthonormal cosines of the bounding box.

    Here the β are independent Brownian motions, and q is the eigenvalue of the covariance for the
    mode e. The cosines suit Neumann boundary conditions.

    Args:
        modes: The number of cosines in each direction, including the constant.
        eigenvalues: The eigenvalues q, as a formula in the indices k, l, m, which run from 0 to
            modes − 1.
        projection: How the noise increment is put on the mesh: "nodal" (default) takes its values
            at the nodes, and "l2" takes its L2 projection.

    Example:
        >>> keeps_the_mass = sace.CosineNoise(modes=32, eigenvalues="where(k > 0, k^-2, 0)")
    """

    kind = "cosine"

    def _counted_from_one(self, *number: np.ndarray) -> np.ndarray:
        return self._at(*(n - 1 for n in number))


class FourierNoise(_BasisNoise):
    """Noise W = Σ √q e β, whose modes e are the real Fourier basis of the bounding box.

    Here the β are independent Brownian motions, and q is the eigenvalue of the covariance for the
    mode e. This basis suits periodic boundary conditions.

    Along an axis of length L, the index 0 stands for the constant, k > 0 for cos(2πkx/L), and −k
    for sin(2πkx/L), each normalised. The noise is stationary if q is even in every index.

    Args:
        modes: The bound on the indices, which run over −modes < k < modes in each direction.
        eigenvalues: The eigenvalues q, as a formula in the indices k, l, m.
        projection: How the noise increment is put on the mesh: "nodal" (default) takes its values
            at the nodes, and "l2" takes its L2 projection.

    Example:
        >>> noise = sace.FourierNoise(modes=16, eigenvalues="exp(-(k^2 + l^2)/20)")
    """

    kind = "fourier"

    def _shape(self, domain: Domain) -> tuple[int, ...]:
        return (2 * self.modes - 1,) * domain.dim

    def _counted_from_one(self, *number: np.ndarray) -> np.ndarray:
        total = np.zeros(())
        for signs in itertools.product((1, -1), repeat=len(number)):
            total = total + self._at(
                *(sign * (n - 1) for sign, n in zip(signs, number, strict=True))
            )
        for n in number:  # the index 0 has no two signs
            total = total / np.where(n == 1, 2, 1)
        return total
