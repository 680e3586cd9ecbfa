"""Judge how far what taming removed can move the answer, and find remedies.

Taming removes r = f − f_τ. Each tamed run integrates r on its first 128 samples, at the time steps
1, 2, 4, … and then at up to 64 even times. Three estimates of size follow, which are no bounds.

The solution moves by e / ‖u‖, where e' = μ e + (|r|, |u|) / ‖u‖. The rate μ is the mean of f',
weighted by u², less the damping by diffusion. What the latest time step left out is not damped.

Rates and fluctuations move by the share (|r|, |u|) / (|f|, |u|) in the second half of the run,
times the drift's part in the rate at which disturbances die.

Where r makes one of two wells deeper, the volume of a phase moves by what fronts sweep under that
tilt.
"""

import copy
import math
from typing import NamedTuple

import numpy as np
from scipy.special import exprel

from sace.advice import drift
from sace.advice.frozen import frozen, with_equation
from sace.advice.stability import can_split, power_of_two_below, second_order_scheme, unstable_size
from sace.kernels.measure.removed import Front, Sums
from sace.runtime.text import show_share, show_step
from sace.scheme.problem import Problem


class Tilt(NamedTuple):
    """Two neighbouring wells of the drift, of which taming makes one deeper than the other."""

    front: Front
    force: float
    """The mean of what taming removes, between the two wells."""


class Effect(NamedTuple):
    """A relative change that taming can cause, and the size from which it counts as visible."""

    size: float
    visible: float
    what: str

    @property
    def excess(self) -> float:
        return self.size / self.visible


class Finding(NamedTuple):
    """The share of the drift that was removed, and its worst effect, for one initial condition."""

    state: str
    share: float
    effect: Effect
    warning: str | None


def tilt(problem: Problem, step: float) -> Tilt | None:
    """Return the tilt of the wells nearest 0; None without two, or if taming treats them alike."""
    wells = drift.wells(problem.equation)
    if len(wells) < 2:
        return None
    first = int(np.maximum(abs(wells[:-1]), abs(wells[1:])).argmin())
    low, high = wells[first : first + 2].tolist()
    u = np.linspace(low, high, 401)
    values = problem.equation.drift(u=u)
    removed = values * (1 - problem.kept_share(step)(u=u))
    if not abs(removed.mean()) > 1e-6 * abs(removed).mean():
        return None
    barrier = abs(values).mean() * (high - low) / 2
    near, far = sorted((low, high), key=abs)
    width = (high - low) * math.sqrt(problem.least_diffusivity / (2 * barrier))
    return Tilt(Front(near, far, width), force=float(removed.mean()))


def arrhenius_bias(
    stated: Problem, step: float, *, time: float = 0, probability: float = 1
) -> float | None:
    """Return taming's possible relative change of a transition's mean `time` or `probability`.

    Either is exponential in the barrier, of which taming removes a share. None without two wells.
    """
    problem = frozen(stated, 0.0)[0]
    wells = drift.wells(problem.equation)
    if len(wells) < 2:
        return None
    u = np.linspace(wells.min(), wells.max(), 401)
    values = problem.equation.drift(u=u)
    share = np.average(1 - problem.kept_share(step)(u=u), weights=abs(values))
    attempts = time * abs(np.gradient(values, u)).max() / (2 * math.pi)
    return math.expm1(share * (math.log1p(attempts) - math.log(probability)))


def judge(stated: Problem, step: float, state: str, times: np.ndarray, sums: Sums) -> Finding:
    """Judge taming by the mean `sums`, at `times`, of the paths from one initial condition."""
    problem = frozen(stated, times[-1])[0]
    effect = _worst_effect(problem, step, times, sums)
    share = float(_ratio(sums.removed, sums.full).max())
    warning = None
    if effect.excess > 1:
        warning = (
            f"taming removed up to {show_share(share)} of the drift on the paths from {state!r}, "
            f"which can change {effect.what} by {_roughly(effect.size)}. "
            f"{_remedies(stated, problem, step, sums, effect)}"
        )
    return Finding(state, share, effect, warning)


def worst_warning(findings: list[Finding]) -> str | None:
    """Return one warning for all initial conditions. The worst one's remedies serve the others."""
    visible = [found for found in findings if found.warning]
    if not visible:
        return None
    worst = max(visible, key=lambda found: found.effect.excess)
    others = ", ".join(repr(found.state) for found in visible if found is not worst)
    also = f". The same applies to the paths from {others}" if others else ""
    return f"{worst.warning}{also}"


def _roughly(size: float) -> str:
    if size > 0.25:
        return "a large factor"
    one_digit = float(f"{size:.1g}")
    return f"{100 * one_digit:g}% or more"


def _ratio(part: np.ndarray, whole: np.ndarray) -> np.ndarray:
    return np.divide(part, whole, out=np.zeros(np.shape(part)), where=whole > 0)


def _worst_effect(problem: Problem, step: float, times: np.ndarray, sums: Sums) -> Effect:
    eigenvalue = problem.damping
    late = times >= times[-1] / 2
    errors = _response(times, sums, eigenvalue, step)
    # Where the drift sets the pace at which disturbances die, it sets their size too.
    pace = abs(sums.slope[late].sum())
    paces = pace + (eigenvalue + 1 / times[-1]) * sums.square[late].sum()
    weakening = _ratio(sums.removed[late].sum(), sums.full[late].sum()) * _ratio(pace, paces)
    effects = [
        Effect(float(errors[late].max()), 0.01, "the solution"),
        Effect(float(errors.max()), 0.05, f"the solution near t = {times[errors.argmax()]:.2g}"),
        Effect(float(weakening), 0.02, "the solution's decay rates and fluctuations"),
    ]
    if tilted := tilt(problem, step):
        # For a tanh profile, a front sweeps this volume in unit time for each unit of its own.
        speed = 2.7 * abs(tilted.force / (tilted.front.far - tilted.front.near))
        swept = _ratio(speed * np.trapezoid(sums.front, times), sums.phase.max())
        effects.append(Effect(float(swept), 0.005, "the volume of a phase"))
    return max(effects, key=lambda effect: effect.excess)


@np.errstate(all="ignore")
def _response(times: np.ndarray, sums: Sums, eigenvalue: float, step: float) -> np.ndarray:
    """Return the relative error e / ‖u‖ at each time, from e' = μ e + (|r|, |u|) / ‖u‖."""
    norms = np.sqrt(sums.square)
    forcing, slopes = _ratio(sums.removed, norms), _ratio(sums.slope, sums.square)
    curving = slopes - _ratio(sums.work, sums.square)
    errors = np.zeros(len(times))
    for n, gap in enumerate(np.diff(times)):
        # Diffusion damps an error by λ1 at least, and about as much as it damps u.
        rate = np.fmin(
            slopes[n : n + 2].mean() - eigenvalue,
            curving[n : n + 2].mean() + np.log(norms[n + 1] / norms[n]) / gap,
        )
        before, after = forcing[n : n + 2]
        if before > after > 0:  # as in a transient, which dies exponentially
            added = after * gap * exprel(min(rate * gap + np.log(before / after), 50))
        else:
            added = (before + after) / 2 * gap * exprel(min(rate * gap, 50))
        # However stiff the drift, an explicit step does not damp what it has just left out.
        last_step = before if gap < 1.5 * step else after
        added = max(added, step * last_step / (1 + step * eigenvalue))
        grown = errors[n] * np.exp(min(rate * gap, 50)) + added
        errors[n + 1] = min(grown, norms[n + 1])
    return _ratio(errors, norms)


def _remedies(stated: Problem, problem: Problem, step: float, sums: Sums, effect: Effect) -> str:
    """Return the remedies as a sentence. `problem` is the typical stand-in for the `stated` one."""
    equation, eigenvalue = problem.equation, problem.damping
    seen = np.linspace(-sums.below.max(), sums.above.max(), 201)
    # The true solution may go further than the tamed one did.
    size = max(abs(seen).max(), drift.settling_size(equation, eigenvalue))
    farthest = seen[abs(seen).argmax()]
    low, high = (seen[0], size) if farthest > 0 else (-size, seen[-1])
    reached = np.linspace(low, high, 201)
    slopes = np.gradient(equation.drift(u=reached), reached)
    is_stiff = step * -slopes.min() > 1 + step * eigenvalue

    is_limited = not _takes_a_scale(problem, step)
    # Taming's effect is proportional to τ |u/s|^2q while that is small.
    power = 2 * equation.taming_exponent
    log_now = math.log(step) + power * math.log(size / equation.taming_scale)
    # By so much it has to fall, for an effect of a quarter of what is visible.
    log_cut = max(log_now, 0) + math.log(4 * min(effect.size, 1) / effect.visible)
    if is_limited:  # which ends once τ |f′| is below 1
        log_cut = math.log(max(2 * step * abs(slopes).max(), 2))

    remedies = []
    if not is_stiff and not is_limited:
        scale = _rounded_up(equation.taming_scale * math.exp(log_cut / power))
        if unstable_size(_with_scale(problem, scale), step, eigenvalue) > 1.25 * size:
            remedies.append(f"taming_scale = {scale:g}")
        remedies.append(f'the scheme "{second_order_scheme(stated)}" or "euler"')
    elif can_split(stated):
        remedies.append('the scheme "strang" or "splitting"')
    elif is_stiff and step * (slopes.max() - eigenvalue) < 1:
        remedies.append('the scheme "implicit"')
    if log_cut < math.log(4096) or not remedies:
        smaller = power_of_two_below(step * math.exp(-min(log_cut, 600)))
        remedies.append(f"a time step of {show_step(smaller)} or less")
    advice = f"Use {', or '.join(remedies)}"
    is_pushed_out = equation.drift(u=farthest) / farthest > eigenvalue
    if is_pushed_out and (danger := drift.blow_up(equation)):
        return f"{advice}. Also, {danger}, which taming hides"
    return advice


def _takes_a_scale(problem: Problem, step: float) -> bool:
    """Return whether the taming has a scale, as the paper's has. A limit on the change has none."""
    doubled = _with_scale(problem, 2 * problem.equation.taming_scale)
    return doubled.kept_share(step) != problem.kept_share(step)


def _rounded_up(value: float) -> float:
    """Round `value` up to 1, 2 or 5 times a power of ten."""
    decade = 10.0 ** math.floor(math.log10(value))
    return next(digit * decade for digit in (1, 2, 5, 10) if digit * decade >= value)


def _with_scale(problem: Problem, scale: float) -> Problem:
    equation = copy.copy(problem.equation)
    equation.taming_scale = scale
    return with_equation(problem, equation)


def foreseen(problem: Problem, step: float) -> str | None:
    """Return a warning from the formulas alone, for a solution that has yet to grow."""
    size = drift.settling_size(problem.equation, problem.damping)
    share = 1 - float(problem.kept_share(step)(u=size))
    if share < 0.05:
        return None
    has_scale = _takes_a_scale(problem, step)
    remedy = "Set taming_scale near that size" if has_scale else "Halve the time step"
    return (
        f"the drift can raise the solution to |u| ≈ {size:.2g}, where taming removes "
        f"{show_share(share)} of the drift. {remedy}, and check again"
    )
