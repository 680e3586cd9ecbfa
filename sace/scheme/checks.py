"""Refuse a scalar equation that does not suit its noise, its domain or its boundary conditions."""

import numpy as np

from sace.model.boundary import Boundary
from sace.model.domain import Domain
from sace.model.equation import Equation
from sace.model.expression import ZERO, Expr
from sace.model.geometry import sample_points
from sace.model.meshes.defects import show_point
from sace.noise.increment import Noise
from sace.runtime.errors import InputError


def check_equation(
    equation: Equation, noise: Noise | None, domain: Domain, boundary: Boundary
) -> None:
    _check_noise(equation, noise, domain)
    if not equation.diffusivity.is_number:
        _check_diffusivity(equation.diffusivity, sample_points(domain))
    if equation.is_local and any(condition.value == ZERO for condition in boundary.conditions):
        for key, formula in (("drift", equation.drift), ("diffusion", equation.diffusion)):
            if not np.isfinite(formula(u=0.0)):
                raise InputError(f"equation.{key}", "must be finite at u = 0, the boundary value")


def _check_diffusivity(diffusivity: Expr, points: np.ndarray) -> None:
    key, what = "equation.diffusivity", "must be positive, but is"
    if diffusivity.op == "tensor":
        entries = np.array([[it.at(points) for it in row] for row in diffusivity.rows])
        if np.any(abs(entries - entries.swapaxes(0, 1)) > 1e-12 * abs(entries).max(axis=(0, 1))):
            raise InputError(key, "a tensor must be symmetric, as [[a, b], [b, c]] is")
        what = "must be positive definite, but has the eigenvalue"
    values = diffusivity.at(points)
    if len(bad := np.flatnonzero(~(np.isfinite(values) & (values > 0)))):
        raise InputError(key, f"{what} {values[bad[0]]:g} at {show_point(points[bad[0]])}")


def _check_noise(equation: Equation, noise: Noise | None, domain: Domain) -> None:
    if noise is None:
        if equation.diffusion != ZERO:
            reason = "the equation has a diffusion g, so state the noise that g multiplies"
            raise InputError("noise.kind", f"is missing: {reason}")
        return
    if not equation.states_diffusion:
        reason = "the noise needs a factor g, which may be 1, or 0 to turn the noise off"
        raise InputError("equation.diffusion", f"is missing: {reason}")
    noise.check(domain, equation)
