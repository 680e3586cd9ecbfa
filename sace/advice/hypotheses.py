"""The constants of the paper's assumptions, and the contraction that its section 5 proves.

λ1 is exact on a box with constant coefficients, and 0 without a Dirichlet or a Robin condition.
Otherwise it is the mesh's, which is slightly too large. K3 is the supremum of the tamed drift's
slope on a grid of u and time steps. K4² is sup |g'|² times the noise's largest variance at a
node. For an affine g, K6 has its least value, from an eigenvalue problem, and otherwise an upper
bound.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import dolfinx
import numpy as np
import ufl
from scipy.sparse.linalg import eigsh

from sace.fem.eigen import eigenpairs
from sace.fem.space import Space
from sace.model.degrees import polynomial
from sace.model.equation import Equation
from sace.model.expression import Expr
from sace.model.geometry import least_eigenvalue
from sace.noise.increment import Spread
from sace.scheme.methods.tamed import kept_share

_SIZES = np.geomspace(1e-4, 1e6, 2001)
_STATES = np.r_[-_SIZES[::-1], 0, _SIZES]


@np.errstate(all="ignore")
def _largest_slope(function: Expr, signed: bool) -> float:
    """Return the supremum of the derivative or of its size, on a grid; inf if it keeps growing."""

    def slopes(width: float) -> np.ndarray:
        h = width * np.maximum(np.abs(_STATES), 1) ** 0.5
        values = (function(u=_STATES + h) - function(u=_STATES - h)) / (2 * h)
        return np.nan_to_num(values if signed else np.abs(values), nan=np.inf, posinf=np.inf)

    values = slopes(1e-6)
    top = values.max()
    has_cusp = top - slopes(1e-4).max() > 0.5 * abs(top) + 1e-6  # as a root has
    within = values[np.abs(_STATES) < 1e5].max()
    keeps_growing = top > within + 0.05 * abs(within) + 1e-6
    if has_cusp or keeps_growing:
        return math.inf
    return float(f"{top:.6g}") if abs(top) > 1e-11 else 0.0  # less is the error of `slopes`


def one_sided_bound(equation: Equation) -> float:
    """Return K3, the supremum of f_τ' over all u and all time steps below 1."""
    drifts = [equation.drift]
    if equation.taming_exponent:
        steps = (1e-4, 1e-2, 0.1, 0.3, 1)
        drifts += [equation.drift * kept_share(equation, step) for step in steps]
    return max(_largest_slope(drift, signed=True) for drift in drifts)


def lipschitz(formula: Expr) -> float:
    return _largest_slope(formula, signed=False)


@np.errstate(all="ignore")
def is_dissipative(equation: Equation) -> bool:
    """Return whether u f(u) tends to a negative multiple of |u|^(q+2), as the paper assumes."""
    u = np.array([[1e3], [-1e3]]) * [1, 30] * max(equation.taming_scale, 1)
    ratio = u * equation.drift(u=u) / np.abs(u) ** (equation.taming_exponent + 2)
    return bool(np.all(ratio < 0) and np.allclose(ratio[:, 0], ratio[:, 1], rtol=0.2, atol=0))


def has_exact_eigenvalue(space: Space) -> bool:
    formulas = [space.diffusivity, *(condition.robin for condition in space.boundary.conditions)]
    is_plain_box = space.is_plain_box and all(f.is_number for f in formulas)
    return is_plain_box or space.boundary.is_closed


def first_eigenvalue(space: Space) -> float:
    """Return λ1 of −∇·(κ ∇u) with its boundary conditions: exact, or the mesh's, a bit larger."""
    if has_exact_eigenvalue(space):
        return least_eigenvalue(space.domain, space.boundary, space.diffusivity.value)
    values, _ = eigenpairs(space, 1)
    return float(values[0])


def noise_lipschitz(equation: Equation, space: Space, spread: Spread | None) -> float:
    """Return k4², which is sup |g'|² times the noise's largest variance."""
    if not (slope := lipschitz(equation.diffusion)):
        return 0.0
    return slope**2 * space.largest(spread.variance) if spread else math.inf


class NoiseGrowth(NamedTuple):
    k6: float
    is_least: bool
    """Whether `k6` is the least possible value, and not only a bound."""


def noise_growth(
    equation: Equation, space: Space, spread: Spread | None, eigenvalue: float
) -> NoiseGrowth:
    """Return K6, on a serial space.

    For an affine g it is g'² times the supremum of Σ q ‖∇(z e)‖² / ‖∇z‖²: a constant in g only
    raises K5. For any other g, the triangle and Poincaré inequalities give a bound.
    """
    slope = lipschitz(equation.diffusion)
    if slope == 0:
        return NoiseGrowth(0.0, is_least=True)
    if spread is None or math.isinf(slope):
        return NoiseGrowth(math.inf, is_least=True)
    is_flat = space.degree == 1 and space.domain.is_cartesian
    if not (is_flat and space.boundary.is_fixed and space.diffusivity.is_number):
        return NoiseGrowth(math.inf, is_least=False)  # the paper does not define it
    eigenvalue /= space.diffusivity.value
    coefficients = polynomial(equation.diffusion)
    if coefficients is None or len(coefficients) > 2:
        root = math.sqrt(spread.variance.max()) + math.sqrt(spread.gradient().max() / eigenvalue)
        return NoiseGrowth((slope * root) ** 2, is_least=False)
    supremum = max(_largest_ratio(space, spread), spread.variance.max())
    return NoiseGrowth(slope**2 * supremum, is_least=True)


def _largest_ratio(space: Space, spread: Spread) -> float:
    """Return the largest Σ q ‖∇(z e)‖² / ‖∇z‖² over the z of `space`."""
    variance = dolfinx.fem.Function(space.V)
    variance.x.array[space.dofs] = spread.variance
    gradient = space.on_cells(spread.gradient())
    z, v = ufl.TrialFunction(space.V), ufl.TestFunction(space.V)
    form = variance * ufl.dot(ufl.grad(z), ufl.grad(v)) + gradient * z * v
    form += ufl.dot(ufl.grad(variance), ufl.grad(z * v)) / 2
    top = space.unknowns.among(space.matrix(form * ufl.dx))
    bottom = space.unknowns.among(space.with_laplacian().stiffness)
    if space.unknowns.count == 1 or not top.count_nonzero():
        return float(top.sum() / bottom.sum())
    values, _ = eigsh(top, 1, bottom.tocsc(), which="LA", v0=np.ones(top.shape[0]), tol=1e-4)
    return float(values[0])


@dataclass(frozen=True)
class Contraction:
    """The paper's Lemma 5.1, from λ1, K3 and K4²."""

    eigenvalue: float
    k3: float
    k4_squared: float

    @property
    def margin(self) -> float:
        return self.eigenvalue - self.k3 - self.k4_squared / 2

    @property
    def step_limit(self) -> float:
        """The paper's τ6, or zero where the lemma does not apply."""
        return min(1.0, self.margin / max(self.k3**2, 1e-300)) if self.margin > 0 else 0.0

    def rate(self, step: float) -> float:
        """Return r: two paths' RMS distance shrinks at least like exp(−r t). NaN if unproved."""
        growth = 1 + step * (2 * self.k3 + 2 * self.k3**2 * step + self.k4_squared)
        if step >= self.step_limit or growth <= 0:
            return math.nan
        return math.log((1 + 2 * self.eigenvalue * step) / growth) / (2 * step)
