"""Warnings on derivatives of u in the drift and the diffusion, which the step takes explicitly."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from sace.advice.frozen import Places, places, with_fixed_integrals
from sace.advice.stability import power_of_two_below
from sace.model.bounds import bounds
from sace.model.expression import COORDINATES, GRADIENT, Expr, symbol
from sace.runtime.errors import InputError
from sace.runtime.text import show_share, show_step
from sace.scheme.problem import Problem

_VISIBLE = 0.1  # of the diffusivity


@np.errstate(all="ignore")
def _squared_speed(formula: Expr, problem: Problem, size: float, sampled: Places) -> np.ndarray:
    """Return |∂formula / ∂∇u|² at each place, for a flat u up to `size`."""
    formula = with_fixed_integrals(formula, problem)
    flat = dict.fromkeys(GRADIENT, 0.0) | {"u": size * np.linspace(-1, 1, 5)[:, None]} | sampled
    nudge, base = 1e-6 * (size or 1) / problem.domain.size.max(), formula(**flat)
    slopes = [(formula(**flat | {name: nudge}) - base) / nudge for name in GRADIENT]
    return np.nan_to_num(np.square(slopes).sum(axis=0), posinf=0).max(axis=0)


def may_outrun(problem: Problem, step: float, end: float, size: float) -> bool:
    """Return whether advection may be unstable, also between the nodes and at steep gradients."""
    domain, drift = problem.domain, with_fixed_integrals(problem.equation.drift, problem)
    ends = [(-size, size), (0, end), *zip(domain.origin, domain.origin + domain.size, strict=True)]
    names = ("u", "t", *COORDINATES)
    known = {
        symbol(name): (np.array(a), np.array(b)) for name, (a, b) in zip(names, ends, strict=False)
    }

    def variation(steepest: float) -> float:
        slopes = dict.fromkeys(map(symbol, GRADIENT), (np.array(-steepest), np.array(steepest)))
        low, high = bounds(drift, known | slopes)
        return float(high) - float(low)

    steepest = (size or 1) / domain.h
    speed = (variation(steepest) - variation(0.0)) / (2 * steepest)
    return not step * speed * speed <= 2 * problem.least_diffusivity


def _most_share(problem: Problem) -> float:
    """Return the largest share of κ that the time step's false diffusivity may reach.

    Euler's step along a flow of speed c acts like a diffusivity of ∓τc²/2. A second-order step has
    no such error, but loses its stability at the same place.
    """
    return _VISIBLE if problem.method.assumed_orders.noiseless == 1 else 1


def longest_step(problem: Problem, end: float, size: float) -> float:
    """Return the longest step that advection allows at the nodes, for solutions up to `size`."""
    if problem.equation.drift.symbols().isdisjoint(GRADIENT):
        return math.inf
    sampled = places(problem, end)
    squares = _squared_speed(problem.equation.drift, problem, size, sampled)
    rate = float((squares / problem.equation.diffusivity(**sampled)).max() / 2)
    return _most_share(problem) / rate if rate else math.inf


def on_advection(
    problem: Problem, step: float, end: float, size: float, stable: Callable[[float], float | None]
) -> Iterator[str]:
    """Warn of advection for |u| up to `size`. `stable` gives a step's first stable halving."""
    if problem.equation.drift.symbols().isdisjoint(GRADIENT):
        return

    def take(smaller: float) -> str:
        return _take(stable(smaller) if may_outrun(problem, smaller, end, size) else smaller)

    sampled, h = places(problem, end), problem.domain.h
    squares = _squared_speed(problem.equation.drift, problem, size, sampled)
    diffusivity = problem.equation.diffusivity(**sampled)
    if step > (longest := longest_step(problem, end, size)):
        share = _most_share(problem) * step / longest
        effect = f"changes the diffusivity along the flow by {show_share(share)}"
        if share > 1 and problem.implicit_part is None:
            effect = "cancels more than the whole diffusivity, so that some modes grow"
        yield (
            f"the drift advects u at speeds up to {np.sqrt(squares.max()):.2g}, and the time step "
            f"{show_step(step)} {effect}; {take(power_of_two_below(longest))}"
        )
    elif may_outrun(problem, step, end, size) and (safe := stable(step)) != step:
        yield (
            f"the time step {show_step(step)} is unstable in a short trial run, because the drift "
            f"advects u too fast between the nodes or at steep gradients; {_take(safe)}"
        )
    if (peclet := h * (np.sqrt(squares) / diffusivity).max() / 2) > 1:
        yield (
            "the drift advects u across a cell faster than u diffuses (Péclet number "
            f"{peclet:.2g}), so steep layers will oscillate; use a mesh with h ≤ {h / peclet:.2g}"
        )


def _take(step: float | None) -> str:
    if step:
        return f"use a time step of {show_step(step)} or less"
    return "none of the smaller time steps that were tried is stable"


def _noise_over_diffusion(problem: Problem, end: float, size: float, variance: float) -> float:
    """Return the largest |∂g/∂∇u|² Σ q e² / 2κ."""
    sampled = places(problem, end)
    squares = _squared_speed(problem.equation.diffusion, problem, size, sampled)
    return variance * (squares / problem.equation.diffusivity(**sampled)).max() / 2


def on_transport_noise(problem: Problem, end: float, size: float, variance: float) -> str | None:
    """Warn if transport noise makes the equation ill-posed, at its largest pointwise `variance`."""
    if problem.equation.calculus != "ito":
        return None
    ratio = _noise_over_diffusion(problem, end, size, variance)
    if ratio < 1:
        return None
    return (
        f"the noise transports u faster than u diffuses: |∂g/∂∇u|² Σ q e² reaches {ratio:.2g} "
        "times 2κ. In Itô's sense the equation is then ill-posed, and finer meshes give larger "
        "solutions"
    )


def refuse_growing_waves(
    problem: Problem, step: float, end: float, size: float, variance: float
) -> None:
    """Refuse a step at which modes grow, whose size Stratonovich transport noise would keep."""
    if problem.equation.calculus == "ito":
        return
    ratio = _noise_over_diffusion(problem, end, size, variance)

    def grows(step: float) -> bool:  # tenfold in the mean square, by the end
        return np.log(_mean_square_gains(problem, step, ratio).max()) * end / step > np.log(10)

    if grows(step):
        safe = next((step / 2**n for n in range(1, 60) if not grows(step / 2**n)), step / 2**60)
        raise InputError(
            "time.step",
            "this transport noise makes modes of short wavelength grow at the time step "
            f"{show_step(step)}, although they do not grow in the equation; use a time step of "
            f"{show_step(power_of_two_below(safe))} or less, or a coarser mesh",
        )


def _mean_square_gains(problem: Problem, step: float, ratio: float) -> np.ndarray:
    """Return a two-stage step's gain for each mode on a line of cells with frozen coefficients."""
    angles, h = np.geomspace(1e-3, np.pi, 200), problem.domain.spacing.min()
    mass = 1 if problem.is_lumped else (2 + np.cos(angles)) / 3
    scale = step * problem.least_diffusivity / h**2
    half = scale * (1 - np.cos(angles)) / mass  # τλ/2
    shift = 2 * ratio * scale * (np.sin(angles) / mass) ** 2  # the variance of the phase's change
    # The factor is (1 − half + (iz − z²/2) / (1 + half)) / (1 + half), for a normal z.
    kept, moved = 1 - half, shift / (1 + half)
    return (kept**2 - kept * moved + 0.75 * moved**2 + moved / (1 + half)) / (1 + half) ** 2
