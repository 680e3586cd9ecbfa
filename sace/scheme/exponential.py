"""Exponential integrators, which solve the linear part exactly and so need a spectral space.

With Z = τL, each of their inner stages is  exp(cZ) u + Σ a(Z) τN + share · I,  where the N are the
explicit terms at u and at the earlier stages, and I is the stochastic convolution over the step.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import expm

from sace.model.degrees import polynomial
from sace.model.equation import Equation
from sace.model.expression import Expr, U
from sace.scheme.method import Method, Orders, Stage


class Row(NamedTuple):
    """An inner stage: its `time` c, the matrices a, or None for 0, and its share of the noise."""

    time: float
    weights: list[np.ndarray | None]
    noise: float = 1.0


type Phi = Callable[[int, float], np.ndarray]
"""Returns φ_k(cZ) for the k and the c that it is given."""
type Tableau = Callable[[Phi], list[Row]]


@dataclass(frozen=True, kw_only=True)
class ExponentialStage(Stage):
    """A whole time step by a `tableau`. Its `explicit` is τN, which leaves out u itself."""

    tableau: Tableau


def exponential_method(
    tableau: Tableau, orders: Orders, reach: float = 2.0, kept_share: Callable | None = None
) -> Method:
    """Build an exponential method. Without diffusion it is stable while −τf′ is below `reach`."""

    def change(equation: Equation, step: float) -> Expr:
        if kept_share and equation.taming_exponent > 0:
            return step * equation.drift * kept_share(equation, step)
        return step * equation.drift

    def stages(equation: Equation, step: float) -> list[Stage]:
        noise = equation.diffusion.later(step / 2)
        return [ExponentialStage(change(equation, step), noise, step, tableau=tableau)]

    def stable_as(equation: Equation, step: float) -> Expr:
        if rate := linear_rate(equation):
            return math.exp(min(step * rate, 1)) * U
        return U + 2 / reach * change(equation, step)

    return Method(stages, orders=orders, kept_share=kept_share, stable_as=stable_as)


def linear_rate(equation: Equation) -> float:
    """Return the a of a drift a u + b, which joins the linear part; and 0 for any other drift."""
    coefficients = polynomial(equation.drift)
    return float(coefficients[1]) if coefficients is not None and len(coefficients) == 2 else 0.0


def phi_functions(z: np.ndarray) -> Phi:
    """Return the functions φ_0 = exp to φ_3 of a stack of square matrices."""
    of_multiple = functools.cache(lambda c: _phis(c * z, 3))
    return lambda k, c: of_multiple(c)[k]


@np.errstate(all="ignore")
def _phis(z: np.ndarray, last: int) -> list[np.ndarray]:
    n = z.shape[-1]
    if n > 1:  # they are the first block row of a larger exponential
        larger = np.zeros((*z.shape[:-2], n * (last + 1), n * (last + 1)), z.dtype)
        larger += np.eye(n * (last + 1), k=n)
        larger[..., :n, :n] = z
        return np.split(expm(larger)[..., :n, :], last + 1, axis=-1)
    found, is_small = [np.exp(z)], abs(z) < 1
    for k in range(1, last + 1):  # near 0 the recurrence cancels, so the series takes over
        found.append((found[-1] - 1 / math.factorial(k - 1)) / z)
        series = [1 / math.factorial(k + j) for j in range(18)]
        found[-1][is_small] = np.polynomial.polynomial.polyval(z[is_small], series)
    return found


def convolution(z: np.ndarray) -> np.ndarray:
    """Return the S for which S δW has the law of ∫ exp((τ − s) L) dW, with Z = τL.

    Of all such matrices it is the nearest to φ_1(Z), so it follows the path that other schemes see.
    """
    n, identity = z.shape[-1], np.eye(z.shape[-1])
    if n == 1:
        return np.sqrt(_phis(2 * z, 1)[1])
    on_both_sides = np.einsum("mij,kl->mikjl", z, identity) + np.einsum(
        "ij,mkl->mikjl", identity, z
    )
    covariance = _phis(on_both_sides.reshape(-1, n * n, n * n), 1)[1] @ identity.ravel()
    values, vectors = np.linalg.eigh(covariance.reshape(z.shape))
    root = vectors * np.sqrt(np.maximum(values, 0))[:, None]
    left, _, right = np.linalg.svd(root.mT @ _phis(z, 1)[1])
    return root @ left @ right
