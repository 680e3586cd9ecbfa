"""Check that a user's scheme solves the equation at all.

A scheme that has lost half its drift converges, with clean orders and small error bars, to the
solution of another equation. So its stages are taken on single numbers, with a rate λ in place of
the diffusion operator, over a tiny time step τ. The result Y must be

    u + τ (f − λ u) + g δW + c g g′ δW² / 2,

with c = 0 for Itô's calculus and 1 for Stratonovich's. A mismatch counts only if it stays as τ and
δW shrink. Derivatives of u get fixed values, and integrals are those of a constant function.
"""

import math
from collections.abc import Sequence

import numpy as np

from sace.advice.frozen import places
from sace.model.expression import GRADIENT, Expr, T, U, symbol
from sace.runtime.errors import InputError
from sace.runtime.text import show_share
from sace.scheme.method import Stage
from sace.scheme.own import checked_stages, name_of
from sace.scheme.problem import Problem

_POINTS = 48
_VISIBLE = 1e-3  # of a term's size
_STAYS = 0.7  # of the mismatch at the longer time step


class _Points:
    """Values of u up to a `size`, each at a place and a time of the problem."""

    def __init__(self, problem: Problem, end: float, size: float) -> None:
        self._measure, sampled = problem.domain.measure, places(problem, end)
        chosen = np.linspace(0, len(sampled["t"]) - 1, _POINTS + 2).astype(int)[1:-1]
        self._known = {symbol(name): values[chosen] for name, values in sampled.items()}
        self._known |= dict.fromkeys(map(symbol, GRADIENT), size / problem.domain.size.max())
        self.u = size * np.cos(2.4 * np.arange(_POINTS))

    def value(self, formula: Expr, u: np.ndarray, delay: float = 0.0) -> np.ndarray:
        known = self._known | {U: u, T: self._known[T] + delay}
        for term in formula.functionals():
            inner = term.args[0].evaluate(known)
            known[term] = self._measure * inner if term.op == "integral" else abs(inner)
        return formula.evaluate(known) + np.zeros(len(u))

    def step(self, stages: Sequence[Stage], rate: float = 0.0, dW: float = 0.0) -> np.ndarray:
        u = anchor = self.u
        for stage in (stage for stage in stages if math.isinf(stage.steps)):
            anchor = u if stage.sets_anchor else anchor
            load = self.value(stage.explicit + stage.noise * dW, u)
            if terms := stage.of_anchor:
                load += self.value(terms.explicit + terms.noise * dW, anchor)
            y = load / (1 + stage.duration * rate)
            for _ in range(4 if stage.implicit is not None else 0):
                assert stage.implicit is not None
                implicit = stage.duration * self.value(stage.implicit, y, stage.duration)
                y = (load + implicit) / (1 + stage.duration * rate)
            u = np.dot(stage.mix, [y, u, anchor]) if stage.mix else y
        return u


def _largest(values: np.ndarray) -> float:
    return float(abs(values[np.isfinite(values)]).max(initial=0))


@np.errstate(all="ignore")
def _mismatches(problem: Problem, points: _Points, end: float, small: float) -> dict[str, float]:
    """Return the share by which each term is off, when a step changes u by the share `small`."""
    equation, calculus, u = problem.equation, problem.calculus, points.u
    size, f, g = _largest(u), points.value(equation.drift, u), points.value(equation.diffusion, u)
    rate = max(_largest(f) / size, 1e-3 / end)  # a slower drift cannot matter by the end
    tau = small / rate
    stages = checked_stages(calculus.uncorrected, equation, tau)
    plain, damped = points.step(stages), points.step(stages, rate=rate)
    missed = _largest((plain - u) / tau - f)
    found = {
        "drift": missed / (_largest(f) or missed) if missed > _VISIBLE * rate * size else 0.0,
        "diffusion operator": _largest((damped - plain) / small + u) / size,
    }
    if not (spread := _largest(g)):
        return found
    dW = math.sqrt(small) * size / spread
    up, down = points.step(stages, dW=dW), points.step(stages, dW=-dW)
    found["noise"] = _largest((up - down) / (2 * dW) - g) / spread
    if equation.diffusion.symbols().isdisjoint(GRADIENT) and not equation.diffusion.functionals():
        above, below = (points.value(equation.diffusion, u + sign * g * dW) for sign in (1, -1))
        bend = 0 if calculus.freezes_noise else (above - below) / (2 * dW)
        found["calculus"] = _largest((up + down - 2 * plain) / dW**2 - bend) * size / spread**2
    return found


def inconsistency(problem: Problem, end: float, size: float) -> str | None:
    """Return a warning if the scheme converges to something else, for |u| up to about `size`."""
    points = _Points(problem, end, size or 1.0)
    try:
        longer, shorter = (_mismatches(problem, points, end, small) for small in (1e-7, 1e-10))
    except InputError:  # the scheme is not defined for so short a time step
        return None
    for term, share in shorter.items():
        if share > max(_VISIBLE, _STAYS * longer[term]):
            amount = show_share(share) if share < 10 else "a large factor"
            what = f"its {term} is off by {amount}"
            if term == "calculus":
                what = f'its noise is not that of calculus = "{problem.method.calculus}"'
            return (
                f"the scheme {name_of(problem.scheme)!r} does not solve this equation: as the time "
                f"step tends to 0, {what}. No error bar includes that. Check its stages"
            )
    return None
