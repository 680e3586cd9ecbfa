"""Watch what taming removes during a run, and judge how far that can move the answer.

docs/method.md derives the three estimates. They are estimates of size, and no bounds.
"""

import copy
import dataclasses
import math
from typing import NamedTuple

import numpy as np
from scipy.special import exprel

from sace.model.equation import AllenCahn
from sace.model.inputs import show_step
from sace.runtime.native import Action
from sace.runtime.text import show_share
from sace.sampling.batch import Batch
from sace.sampling.ensemble import Ensemble, Plan
from sace.sampling.observer import Probe
from sace.sampling.tallies import Moments
from sace.scheme import drift
from sace.scheme.methods.tamed import kept_share
from sace.scheme.problem import Problem
from sace.scheme.removed import Gauge, Sums, Tilt
from sace.scheme.stability import power_of_two_below, unstable_size

_SAMPLES = 128
_LOOKS = 64  # after the first steps; they are also at least so many steps apart


class Effect(NamedTuple):
    """A relative change that taming can cause, and the size from which it counts as visible."""

    size: float
    visible: float
    what: str

    @property
    def excess(self) -> float:
        return self.size / self.visible


class Finding(NamedTuple):
    """For one initial state: the share of the drift that was removed, and its worst effect."""

    state: str
    share: float
    effect: Effect
    warning: str | None


def tamed_levels(plan: Plan) -> list[int]:
    """Each state's finest level, if it is tamed. Coarser ones are there to show their error."""
    finest: dict[str, int] = {}
    by_fineness = sorted(
        range(len(plan.levels)),
        key=lambda i: (-plan.levels[i].stride, plan.levels[i].problem.domain.num_nodes),
    )
    for i in by_fineness:
        finest[plan.levels[i].state.name] = i
    return sorted(i for i in finest.values() if plan.levels[i].problem.is_tamed)


def _looks(steps: int) -> list[int]:
    """Often at first, while a large start decays."""
    gap = _LOOKS * math.ceil(steps / _LOOKS**2)
    early = (2**n for n in range(gap.bit_length()) if 2**n < steps)
    return sorted({*early, *range(0, steps, gap), steps})


class TamingProbe(Probe):
    """The mean `Sums` of the plan's `levels` over the first samples."""

    samples = _SAMPLES
    is_optional = True

    def __init__(self, ensemble: Ensemble, levels: list[int]) -> None:
        self._plan = plan = ensemble.plan
        self._levels = levels
        period = math.lcm(*(plan.levels[i].stride for i in levels))
        self.ticks: list[int] = [period * look for look in _looks(plan.ticks // period)]
        gauges: dict[tuple[Problem, int], Gauge] = {}
        self._gauges = []
        for i in levels:
            problem, stride = plan.levels[i].problem, plan.levels[i].stride
            if (problem, stride) not in gauges:
                step = stride * plan.tick
                gauges[problem, stride] = Gauge(ensemble.spaces[i], problem.equation, step)
            self._gauges.append(gauges[problem, stride])
        self.moments = Moments(len(self.ticks), len(levels), len(Sums._fields))
        self.tallies = {"taming": self.moments}

    def measure(self, batch: Batch) -> tuple[np.ndarray, list[Action]]:
        reading = np.zeros((len(self._levels), len(Sums._fields), batch.lanes))
        actions = []
        for level, gauge, rows in zip(self._levels, self._gauges, reading, strict=True):
            actions += gauge.bind(batch.states[level], rows)
        return reading, actions

    def tally(self, start: int, readings: np.ndarray) -> None:
        self.moments.add(start, readings[..., : _SAMPLES - self.batch.first])

    def findings(self, totals: Moments) -> list[Finding]:
        """If the looks end early, as in a trial, the last is taken to hold until the end."""
        plan, found = self._plan, []
        times = plan.tick * np.array(self.ticks, dtype=float)
        for column, (i, gauge) in enumerate(zip(self._levels, self._gauges, strict=True)):
            means = totals.mean[:, column]
            seen = np.flatnonzero((totals.count.ravel() > 0) & np.isfinite(means).all(axis=1))
            if not len(seen):
                continue
            held = seen[np.searchsorted(seen, np.arange(seen[0], len(times)), "right") - 1]
            level, sums = plan.levels[i], Sums(*means[held].T)
            step = level.stride * plan.tick
            effect = _worst_effect(level.problem, step, gauge.tilt, times[seen[0] :], sums)
            share = _ratio(sums.removed, sums.full).max()
            warning = None
            if effect.excess > 1:
                warning = (
                    f"at its worst, taming removed {show_share(share)} of the drift from "
                    f"{level.state.name!r}, and it can change {effect.what} by "
                    f"{_roughly(effect.size)}. {_remedies(level.problem, step, sums, effect)}"
                )
            found.append(Finding(level.state.name, float(share), effect, warning))
        return found


def worst_warning(findings: list[Finding]) -> str | None:
    """One warning for all states. The remedies for the worst serve the others too."""
    visible = [found for found in findings if found.warning]
    if not visible:
        return None
    worst = max(visible, key=lambda found: found.effect.excess)
    others = ", ".join(repr(found.state) for found in visible if found is not worst)
    return f"{worst.warning}. The same goes for {others}" if others else worst.warning


def _roughly(size: float) -> str:
    return "a large factor" if size > 0.25 else f"{100 * float(f'{size:.1g}'):g}% or more"


def _ratio(part: np.ndarray, whole: np.ndarray) -> np.ndarray:
    return np.divide(part, whole, out=np.zeros(np.shape(part)), where=whole > 0)


def _worst_effect(
    problem: Problem, step: float, tilt: Tilt | None, times: np.ndarray, sums: Sums
) -> Effect:
    eigenvalue, late = problem.domain.box_eigenvalue, times >= times[-1] / 2
    errors = _response(times, sums, eigenvalue, step)
    # Where the drift sets the pace at which disturbances die, it sets their size too.
    pace = abs(sums.slope[late].sum())
    paces = pace + (eigenvalue + 1 / times[-1]) * sums.square[late].sum()
    weakening = _ratio(sums.removed[late].sum(), sums.full[late].sum()) * _ratio(pace, paces)
    effects = [
        Effect(float(errors[late].max()), 0.01, "the solution"),
        Effect(float(errors.max()), 0.05, f"the solution near t = {times[errors.argmax()]:.2g}"),
        Effect(float(weakening), 0.02, "its rates and fluctuations"),
    ]
    if tilt is not None:
        # For a tanh profile, a front sweeps this volume in unit time for each unit of its own.
        speed = 2.7 * abs(tilt.force / (tilt.far - tilt.near))
        swept = _ratio(speed * np.trapezoid(sums.front, times), sums.phase.max())
        effects.append(Effect(float(swept), 0.005, "the volume of a phase"))
    return max(effects, key=lambda effect: effect.excess)


@np.errstate(all="ignore")
def _response(times: np.ndarray, sums: Sums, eigenvalue: float, step: float) -> np.ndarray:
    """The relative error e / ‖u‖ at each time, from e' = μ e + (|r|, |u|) / ‖u‖."""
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


def _remedies(problem: Problem, step: float, sums: Sums, effect: Effect) -> str:
    equation, eigenvalue = problem.equation, problem.domain.box_eigenvalue
    seen = np.linspace(-sums.below.max(), sums.above.max(), 201)
    # The true solution may go further than the tamed one did.
    size = max(abs(seen).max(), drift.settling_size(equation, eigenvalue))
    farthest = seen[abs(seen).argmax()]
    reached = np.linspace(seen[0], size, 201) if farthest > 0 else np.linspace(-size, seen[-1], 201)
    slopes = np.gradient(equation.drift(u=reached), reached)
    is_stiff = step * -slopes.min() > 1 + step * eigenvalue

    # Taming's effect is proportional to τ |u/s|^2q while that is small.
    power = 2 * equation.taming_exponent
    log_now = math.log(step) + power * math.log(size / equation.taming_scale)
    log_cut = max(log_now, 0) + math.log(4 * min(effect.size, 1) / effect.visible)

    remedies = []
    if not is_stiff:
        scale = _rounded_up(equation.taming_scale * math.exp(log_cut / power))
        if unstable_size(_with_scale(problem, scale), step, eigenvalue) > 1.25 * size:
            remedies.append(f"taming_scale = {scale:g}")
        remedies.append('the scheme "euler"')
    if isinstance(equation, AllenCahn):
        remedies.append('the scheme "splitting"')
    elif is_stiff and step * (slopes.max() - eigenvalue) < 1:
        remedies.append('the scheme "implicit"')
    if log_cut < math.log(4096) or not remedies:
        smaller = power_of_two_below(step * math.exp(-min(log_cut, 600)))
        remedies.append(f"a step of {show_step(smaller)} or less")
    advice = f"Use {', or '.join(remedies)}"
    is_pushed_out = equation.drift(u=farthest) / farthest > eigenvalue
    if is_pushed_out and (danger := drift.blow_up(equation)):
        return f"{advice}. Also, {danger}, which taming hides"
    return advice


def _rounded_up(value: float) -> float:
    """To 1, 2 or 5 times a power of ten."""
    decade = 10.0 ** math.floor(math.log10(value))
    return next(digit * decade for digit in (1, 2, 5, 10) if digit * decade >= value)


def _with_scale(problem: Problem, scale: float) -> Problem:
    equation = copy.copy(problem.equation)
    equation.taming_scale = scale
    return dataclasses.replace(problem, equation=equation)


def foreseen(problem: Problem, step: float) -> str | None:
    """A warning from the formulas alone, for a solution that has yet to grow."""
    size = drift.settling_size(problem.equation, problem.domain.box_eigenvalue)
    share = 1 - float(kept_share(problem.equation, step)(u=size)) if problem.is_tamed else 0
    if share < 0.05:
        return None
    return (
        f"the drift can lift the solution to |u| ≈ {size:.2g}, where taming removes "
        f"{show_share(share)} of it. Set taming_scale near that size, and check again"
    )
