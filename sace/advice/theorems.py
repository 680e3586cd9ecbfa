"""Whether the paper's theorems cover a problem, and what they promise."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from sace.advice import hypotheses
from sace.advice.hypotheses import Contraction, NoiseGrowth
from sace.fem.space import Space
from sace.noise.increment import Spread
from sace.scheme.own import name_of
from sace.scheme.problem import Problem

NO_INVARIANT_MEASURE = (
    "the problem depends on t, so it need not have an invariant measure. These figures describe "
    "only the window of time after the burn-in"
)


@dataclass(frozen=True)
class Verdict:
    """A theorem's `status`: "holds", "fails", or "not shown" if a constant is only bounded."""

    status: str
    condition: str
    promise: str


class _Threshold(NamedTuple):
    """What λ1 must exceed."""

    formula: str
    numbers: str
    """The formula with its values put in."""
    value: float
    at_least: float
    """A lower bound on the threshold, which is less than `value` where that rests on a bound."""


def outside_the_setting(problem: Problem) -> str | None:
    """Say why the theorems do not speak of this kind of problem at all, if they do not."""
    boundary, equation = problem.boundary, problem.equation
    if problem.system:
        return "the theorems are for a single field, and say nothing of systems"
    if problem.is_spectral:
        return "the theorems are for finite elements, and say nothing of spectral modes"
    if problem.space == "P2" or not problem.domain.is_cartesian:
        return "the theorems are for P1 elements, and for neither a surface nor a symmetry"
    if boundary.is_closed:
        return (
            "no boundary condition holds u at a value, so λ1 is 0: diffusion does not damp a "
            "constant function. The theorems are for u = 0 on the whole boundary and rest on that "
            "damping, so they say nothing here. That does not make the scheme wrong: sace converge "
            "measures its error"
        )
    if not boundary.is_zero:
        return "the theorems are for u = 0 on the whole boundary, and for no other condition"
    if not equation.is_local:
        return "the theorems are for a drift and a diffusion that depend on the value of u alone"
    if equation.calculus != "ito" and not equation.is_additive:
        return "the theorems are for noise in Itô's sense"
    if problem.is_lumped:
        return "the theorems are for the consistent mass matrix"
    if not equation.diffusivity.is_number:
        return "the theorems are for a constant, scalar diffusivity"
    return None


def broken_assumption(problem: Problem, space: Space, spread: Spread | None) -> str | None:
    """Return the first assumption that fails, apart from those on the size of λ1."""
    equation, q = problem.equation, problem.equation.taming_exponent
    if reason := outside_the_setting(problem):
        return reason
    if not problem.method.is_proved:
        return f"the theorems are about the tamed scheme, not {name_of(problem.scheme)}"
    if q < 1 or (problem.domain.dim == 3 and q > 2):
        return f"the theorems need q ≥ 1, and q ≤ 2 in 3D, but q = {q:g}"
    if not hypotheses.is_dissipative(equation):
        return f"the theorems need u f(u) ≤ K1 − K2 |u|^{q + 2:g} and |f| ≲ 1 + |u|^{q + 1:g}"
    if math.isinf(hypotheses.lipschitz(equation.diffusion)):
        return "the theorems need a Lipschitz diffusion g"
    if problem.is_random and spread is None:
        return "the theorems need noise with values in H¹, which white noise is not"
    if spread and equation.diffusion(u=0.0):
        on_boundary = spread.variance[space.unknowns.is_fixed].max()
        if on_boundary > 1e-12 * spread.variance.max():
            return "the theorems need g(u) dW to vanish on the boundary, and this noise does not"
    return None


def verdicts(
    q: float, contraction: Contraction, growth: NoiseGrowth, step: float, broken: str | None
) -> dict[str, Verdict]:
    """Return the verdict on each theorem. `broken` is from `broken_assumption`."""
    k3 = contraction.k3
    if contraction.k4_squared == 0:
        for_errors = for_mixing = _Threshold("K3", f"{k3:.4g}", k3, k3)
        strong, wasserstein = "τ^((1+γ)/2)", "τ^(1−ε)"
    else:
        for_errors, for_mixing = _for_errors(q, contraction, growth), _for_mixing(contraction)
        strong = wasserstein = "τ^(1/2)"
    rate = contraction.rate(step)
    decay = "exponentially" if math.isnan(rate) else f"at least like exp(−{rate:.3g} t)"

    def verdict(threshold: _Threshold, promise: str) -> Verdict:
        return _compared(contraction.eigenvalue, threshold, broken, promise)

    return {
        "strong rates": verdict(
            for_errors,
            f"an error ≲ h^(1+γ) + {strong} at all times, for data in H^(1+γ), 0 ≤ γ ≤ 1",
        ),
        "mixing": verdict(
            for_mixing, f"one invariant measure, and below the limit for mixing paths merge {decay}"
        ),
        "Wasserstein error": verdict(for_errors, f"W2 ≲ h^(2−ε) + {wasserstein} for every ε > 0"),
    }


def _for_mixing(contraction: Contraction) -> _Threshold:
    k3, half_k4 = contraction.k3, contraction.k4_squared / 2
    need = k3 + half_k4
    return _Threshold("K3 + K4²/2", f"{k3:.4g} + {half_k4:.3g} = {need:.4g}", need, need)


def _for_errors(q: float, contraction: Contraction, growth: NoiseGrowth) -> _Threshold:
    k3, half_k4 = contraction.k3, contraction.k4_squared / 2
    weight = (3 * q + 1) * (q + 1) - 0.5
    need = k3 + max(half_k4, weight * growth.k6)
    return _Threshold(
        formula=f"K3 + max(K4²/2, {weight:g} K6)",
        numbers=f"{k3:.4g} + max({half_k4:.3g}, {weight:g} × {growth.k6:.3g}) = {need:.4g}",
        value=need,
        at_least=need if growth.is_least else k3 + weight * contraction.k4_squared,  # K6 ≥ K4²
    )


def _compared(
    eigenvalue: float, threshold: _Threshold, broken: str | None, promise: str
) -> Verdict:
    exceeds = eigenvalue > threshold.value
    sign = ">" if exceeds else "≤"
    condition = f"needs λ1 > {threshold.formula}: {eigenvalue:.4g} {sign} {threshold.numbers}"
    if broken:
        return Verdict("fails", f"{broken}\n  also {condition}", promise)
    if exceeds:
        return Verdict("holds", condition, promise)
    return Verdict("not shown" if eigenvalue > threshold.at_least else "fails", condition, promise)
