"""Warnings on derivatives of u in the drift and the diffusion, which the step takes explicitly."""

from collections.abc import Iterator

import numpy as np

from sace.model.expression import GRADIENT, Expr
from sace.runtime.text import show_share, show_step
from sace.scheme.problem import Problem
from sace.theory.frozen import Places, places, with_fixed_integrals
from sace.theory.stability import power_of_two_below

_VISIBLE = 0.1  # of the diffusivity


@np.errstate(all="ignore")
def _squared_speed(formula: Expr, problem: Problem, size: float, sampled: Places) -> np.ndarray:
    """|∂formula / ∂∇u|² at each place, for a flat u up to `size`."""
    formula = with_fixed_integrals(formula, problem)
    flat = dict.fromkeys(GRADIENT, 0.0) | {"u": size * np.linspace(-1, 1, 5)[:, None]} | sampled
    nudge, base = 1e-6 * (size or 1) / problem.domain.size.max(), formula(**flat)
    slopes = [(formula(**flat | {name: nudge}) - base) / nudge for name in GRADIENT]
    return np.nan_to_num(np.square(slopes).sum(axis=0), posinf=0).max(axis=0)


def on_advection(problem: Problem, step: float, end: float, size: float) -> Iterator[str]:
    """For solutions up to `size`."""
    if problem.equation.drift.symbols().isdisjoint(GRADIENT):
        return
    sampled, h = places(problem, end), problem.domain.h
    squares = _squared_speed(problem.equation.drift, problem, size, sampled)
    diffusivity = problem.equation.diffusivity(**sampled)
    # Euler's step along a flow of speed c acts like a diffusivity of ∓τc²/2.
    if (share := step * (squares / diffusivity).max() / 2) > _VISIBLE:
        effect = f"changes the diffusivity along it by {show_share(share)}"
        if share > 1 and problem.implicit_part is None:
            effect = "undoes more than the whole diffusivity, so that waves grow"
        smaller = show_step(power_of_two_below(step * _VISIBLE / share))
        yield (
            f"the drift carries u at speeds up to {np.sqrt(squares.max()):.2g}, and the step "
            f"{show_step(step)} {effect}; take {smaller} or less"
        )
    if (peclet := h * (np.sqrt(squares) / diffusivity).max() / 2) > 1:
        yield (
            f"the drift carries u across a cell faster than it diffuses (Péclet number "
            f"{peclet:.2g}), so steep layers will oscillate; take h ≤ {h / peclet:.2g}"
        )


def on_transport_noise(problem: Problem, end: float, size: float, variance: float) -> str | None:
    """`variance` is the noise's largest at a point."""
    sampled = places(problem, end)
    squares = _squared_speed(problem.equation.diffusion, problem, size, sampled)
    ratio = variance * (squares / problem.equation.diffusivity(**sampled)).max() / 2
    if ratio < 1:
        return None
    return (
        f"the noise carries u faster than it diffuses: |∂g/∂∇u|² Σ q e² reaches {ratio:.2g} times "
        "2κ. In Itô's sense the equation is then ill-posed, and finer meshes give larger solutions"
    )
