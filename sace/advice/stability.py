"""When a time step makes large values of u grow, and which scheme to recommend instead.

Taming bounds the drift by a multiple of |u| / √τ, which can still throw a large u beyond its
mirror image. Diffusion divides by 1 + τλ1 at least. Where the first wins, large values grow.
docs/schemes.md has the measurements behind the recommendations.
"""

import dataclasses
import math
from collections.abc import Sequence

import numpy as np

from sace.advice import drift
from sace.model.derivative import may_jump
from sace.runtime.errors import InputError
from sace.scheme.method import Method
from sace.scheme.own import STABILISED
from sace.scheme.problem import Problem
from sace.scheme.spaces import AS_SPECTRAL
from sace.scheme.weak_form import WeakForm

_SIZES = np.geomspace(1e-2, 1e8, 501)


def _overshoots(
    problem: Problem, step: float, eigenvalue: float, signs: Sequence[int] = (1, -1)
) -> np.ndarray:
    """Return for each of _SIZES whether a u of that size and some sign is thrown further out."""
    u, explicit = np.outer(signs, _SIZES), problem.explicit_part(step)
    shift = np.nan_to_num(explicit(u=0.0), posinf=0, neginf=0)  # a source moves every u alike
    return np.any((shift - explicit(u=u)) / u > 1 + step * eigenvalue, axis=0)


def unstable_size(
    problem: Problem, step: float, eigenvalue: float, signs: Sequence[int] = (1, -1)
) -> float:
    """Return the size beyond which every u grows at this step; infinite if large values shrink."""
    grows = _overshoots(problem, step, eigenvalue, signs)
    if not grows[-1]:
        return math.inf
    last_to_shrink = np.flatnonzero(~grows).max(initial=-1)
    return float(_SIZES[last_to_shrink + 1])


def critical_step(problem: Problem, eigenvalue: float, size: float = math.inf) -> float:
    """Return the step above which values up to `size` grow: inf if none does, 0 if all do."""

    def grows(step: float) -> bool:
        return bool(_overshoots(problem, step, eigenvalue)[size >= _SIZES].any())

    # Where the map outgrows every multiple of u, any step loses to a large enough u.
    u = np.array([[1e7, 1e8], [-1e7, -1e8]])
    near, far = np.abs(problem.explicit_part(1.0)(u=u) / u).max(axis=0)
    is_linear_far_out = far < 1.5 * near + 1
    if math.isinf(size) and not is_linear_far_out and grows(1.0):
        return 0.0
    unsafe = next((2.0**-n for n in range(100, -3, -1) if grows(2.0**-n)), math.inf)
    if unsafe == math.inf:
        return math.inf
    if unsafe == 2.0**-100:
        return 0.0
    safe = unsafe / 2
    for _ in range(20):
        middle = (safe + unsafe) / 2
        if grows(middle):
            unsafe = middle
        else:
            safe = middle
    return safe


def restless_well(problem: Problem, step: float, eigenvalue: float, size: float) -> float | None:
    """Return a stable equilibrium within `size` that the step overshoots ever more, if any."""
    wells = drift.wells(problem.equation)
    wells = wells[abs(wells) <= size]
    nudges, explicit = 1e-4 * np.maximum(abs(wells), 1e-6), problem.explicit_part(step)
    slopes = (explicit(u=wells + nudges) - explicit(u=wells - nudges)) / (2 * nudges)
    restless = wells[-slopes > 1 + step * eigenvalue]
    return float(restless[-1]) if len(restless) else None


def power_of_two_below(step: float) -> float:
    return 2.0 ** math.floor(math.log2(step))


def second_order_scheme(problem: Problem) -> str:
    """Name a second-order scheme. Either takes all formulas that a first-order scheme takes."""
    if problem.is_spectral and problem.equation.is_additive:
        return "etdrk4"
    return "heun" if problem.is_random and problem.equation.is_additive else "midpoint"


def is_tamed_form(problem: Problem) -> bool:
    """Return whether it is a WeakForm with taming, which no second-order scheme takes."""
    return problem.equation.taming_exponent > 0 and isinstance(problem.equation, WeakForm)


def more_accurate_scheme(problem: Problem) -> str | None:
    """Name a scheme that reduces the time step's error at less cost than a smaller step does."""
    if isinstance(problem.scheme, Method) or problem.method.assumed_orders.noiseless > 1:
        return None
    if is_tamed_form(problem) or problem.scheme == STABILISED:  # which is chosen for long steps
        return None
    # Splitting is chosen for a stiff drift, which an explicit step could not follow.
    return "strang" if problem.scheme == "splitting" else second_order_scheme(problem)


def suits_modes(problem: Problem) -> bool:
    """Return whether a spectral space takes the problem, and nothing in it is known to be rough."""
    formulas = (*problem.coefficients.values(), problem.equation.diffusivity)
    jumps = any(may_jump(formula, name) for formula in formulas for name in formula.symbols())
    if problem.is_spectral or jumps or any(process.is_white for process in problem.processes):
        return False
    try:
        dataclasses.replace(problem, **AS_SPECTRAL)
    except InputError:
        return False
    return True


def can_split(problem: Problem) -> bool:
    try:
        dataclasses.replace(problem, scheme="splitting")
    except InputError:
        return False
    return True
