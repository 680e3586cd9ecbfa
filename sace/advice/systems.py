"""Whether a time step is stable for a system, judged on plane waves at frozen states.

The stages are linearised, with the algebraic fields eliminated. A time step is unstable if some
wave grows under it more than twice as fast as under the equation; or at all, where the equation
damps it. Taming is left out, so a time step that only taming keeps bounded counts as unstable.
"""

import math
from collections.abc import Iterator

import numpy as np

from sace.advice.stability import power_of_two_below
from sace.model.expression import COORDINATES, ZERO, Expr, T, U, symbol
from sace.model.systems.linearised import States, growth, jacobian, rates, wave_vectors
from sace.model.systems.states import Values, as_states, telling
from sace.runtime.notes import Notes
from sace.runtime.text import show_share, show_step
from sace.sampling.batch import Batch
from sace.sampling.ensemble import Ensemble
from sace.sampling.observer import Observer, Watch
from sace.sampling.plan import Plan
from sace.scheme.exponential import ExponentialStage, phi_functions
from sace.scheme.own import STABILISED
from sace.scheme.problem import Problem
from sace.statistics.tallies import Moments

_SHORTEST_WAVE = {1: 12, 2: 26, 3: 45}  # the largest eigenvalue of −Δ on a box, times h²
_WORK = 40_000  # entries of all the matrices whose eigenvalues are taken
_SLOWLY_DAMPED = 0.05  # in one time step; such a wave may grow tenfold over the whole run
_VISIBLE = 0.05  # of the drift, that taming may remove
_NODES, _LOOKS, _OUTLIERS = 2000, 8, 0.02


class Stability:
    """The waves of a problem's system over the time up to `end`, at its usual or other `states`."""

    def __init__(self, problem: Problem, end: float, states: States | None = None) -> None:
        system, domain = problem.system, problem.domain
        assert system
        self._problem, self._end, count = problem, end, len(system.evolving)
        states = states or system.usual_states
        if problem.changes_in_time:
            states = {key: np.tile(own, 3) for key, own in states.items()}
            states[T] = np.repeat([0, 0.618 * end, end], len(states[T]) // 3)
        self._states, names = states, list(system.fields)
        whole, implicit = (
            jacobian(system.balances, states),
            jacobian(problem.split.implicit, states),
        )

        lattice: float = (
            4 * domain.cell_dim if problem.is_lumped else _SHORTEST_WAVE[domain.cell_dim]
        )
        lattice *= 5 if problem.space == "P2" else 1
        lattice = math.pi**2 * domain.dim if problem.is_spectral else lattice
        shortest = math.sqrt(lattice * np.mean(domain.spacing**-2.0))
        is_fixed = all(problem.boundaries[name].is_fixed for name in system.evolving)
        is_fixed &= domain.is_cartesian
        longest = math.sqrt(domain.box_eigenvalue) if is_fixed else math.pi / domain.size.max()
        numbers = np.geomspace(longest, max(shortest, longest), 64 if count <= 4 else 16)
        waves = wave_vectors(whole, numbers if is_fixed else np.r_[0, numbers])
        self._chosen = _stiffest(whole, max(_WORK // (count**2 * len(waves)), 4))
        total = rates(whole[self._chosen], waves, count, range(count, len(names)))
        linear = list(map(names.index, system.linear))
        self._implicit = rates(implicit[self._chosen], waves, count, linear)
        self._explicit, self._growth = total - self._implicit, growth(total)

    def _amplification(self, step: float) -> np.ndarray:
        identity = np.eye(self._implicit.shape[-1])

        def linearised(formula: Expr) -> np.ndarray:
            of_u, of_drift = _coefficients(formula)
            return of_u * identity + of_drift * self._explicit

        u = anchor = identity
        for stage in (stage for stage in self._problem.stages(step) if math.isinf(stage.steps)):
            if isinstance(stage, ExponentialStage):
                u = self._exponential(stage)
                continue
            anchor = u if stage.sets_anchor else anchor
            load = linearised(stage.explicit) @ u
            if stage.of_anchor:
                load = load + linearised(stage.of_anchor.explicit) @ anchor
            rate = self._implicit + linearised(stage.implicit or ZERO)
            y = np.linalg.solve(identity - stage.duration * (1 + 1e-12) * rate, load)
            u = (
                stage.mix.solved * y + stage.mix.given * u + stage.mix.anchor * anchor
                if stage.mix
                else y
            )
        return abs(np.linalg.eigvals(np.nan_to_num(u))).max(axis=-1)

    def _exponential(self, stage: ExponentialStage) -> np.ndarray:
        phi = phi_functions(stage.duration * self._implicit[0])  # it is the same at all states
        changes = [stage.duration * self._explicit]
        for row in stage.tableau(phi):
            pairs = zip(row.weights, changes, strict=True)
            u = phi(0, row.time) + sum(a @ change for a, change in pairs if a is not None)
            changes.append(changes[0] @ u)
        return u

    @np.errstate(all="ignore")
    def unstable_state(self, step: float) -> str | None:
        """Describe the state at which the time step is most unstable, or return None."""
        true = step * self._growth
        slack = np.where(true > -_SLOWLY_DAMPED, min(math.log(10) * step / self._end, 0.1), 1e-5)
        excess = np.log(self._amplification(step)) - 2 * np.maximum(true, 0) - slack
        if not (excess > 0).any():
            return None
        at = self._chosen[np.nanmax(excess, axis=1).argmax()]
        fields = self._problem.equation.evolving[:4]
        return ", ".join(f"{name} = {self._states[symbol(name)][at]:.3g}" for name in fields)

    def limit(self, step: float) -> float:
        """Return the longest stable time step, starting from `step`; inf if none is too long."""
        low = high = step
        while not self.unstable_state(high):
            low, high = high, 4 * high
            if low > self._end:
                return math.inf
        while self.unstable_state(low):
            low, high = low / 4, low
            if low < 1e-12 * step:
                return 0.0
        while high > 1.002 * low:
            middle = math.sqrt(low * high)
            low, high = (low, middle) if self.unstable_state(middle) else (middle, high)
        return low


def _stiffest(derivatives: np.ndarray, most: int) -> np.ndarray:
    """Return the numbers of so many distinct states, with the largest slopes and evenly spread."""
    flat = derivatives.reshape(len(derivatives), -1)
    _, distinct = np.unique(flat.astype(np.float32), axis=0, return_index=True)
    by_size = distinct[np.argsort(-abs(flat[distinct]).sum(axis=1), kind="stable")]
    if len(by_size) <= most:
        return by_size
    return np.r_[
        by_size[: most // 2],
        by_size[np.linspace(most // 2, len(by_size) - 1, most // 2).astype(int)],
    ]


def _coefficients(formula: Expr) -> tuple[float, float]:
    """Return the factors of U and of the drift in a stage's formula, for small values of both."""

    def value(u: float, drift: float) -> float:
        terms = {it: drift * (it.name == "drift") for it in formula.walk() if it.op == "weak"}
        known = dict.fromkeys(formula.functionals(), 0.0) | terms
        return float(formula.evaluate(known | {U: u, T: 0.0}))

    small = 1e-30
    return value(small, 0) / small, value(0, small) / small


def instability(
    problem: Problem, step: float, end: float, states: States | None = None
) -> str | None:
    """Return a warning if the time step is unstable, which names a stable one."""
    stability = Stability(problem, end, states)
    if not (state := stability.unstable_state(step)):
        return None
    where = "which the first sample has reached" if states else "which paths are likely to reach"
    message = (
        f"the time step {show_step(step)} is unstable for the system linearised at {state}, "
        f"{where}, so the solution may blow up or oscillate"
    )
    if limit := stability.limit(step):
        message += (
            f". It is stable with a time step of {show_step(power_of_two_below(limit))} or less"
        )
    if problem.scheme not in (STABILISED, "implicit") and problem.equation.algebraic:
        message += f'. The scheme "{STABILISED}" allows longer ones, at first order'
    return message


def interface_width(problem: Problem) -> float:
    """Return the inverse of the wave number above which no wave grows; inf if there is none.

    For Allen–Cahn and Cahn–Hilliard that is ε. A lattice model has no width to resolve.
    """
    system, domain = problem.system, problem.domain
    assert system
    if any(process.is_lattice for process in problem.processes):
        return math.inf
    count, derivatives = len(system.evolving), jacobian(system.balances, system.usual_states)
    numbers = np.geomspace(0.5, 300, 60 if count <= 4 else 12) / domain.h
    derivatives = derivatives[_stiffest(derivatives, max(_WORK // (count**2 * len(numbers)), 4))]
    waves = wave_vectors(derivatives, numbers)[: len(numbers)]
    grows = growth(rates(derivatives, waves, count, range(count, len(system.fields)))) > 0
    # A field that does not diffuse grows alike at all wave numbers.
    grows = grows[~grows[:, -1]].any(axis=0)
    return 1 / numbers[grows].max() if grows.any() else math.inf


def on_taming(problem: Problem, step: float) -> Iterator[str]:
    """Warn if taming visibly slows the drift at the states that paths are likely to visit."""
    assert problem.system
    squares = (problem.system.usual_states[symbol(name)] ** 2 for name in problem.system.evolving)
    size, kept = math.sqrt(np.max(sum(squares))), problem.kept_share(step)
    removed = 1 - float(kept.evaluate(dict.fromkeys([U, *kept.functionals()], size)))
    if removed > _VISIBLE:
        yield (
            f"taming removes {show_share(removed)} of the explicit terms where the fields have the "
            f"size {size:.3g}, and so changes the equation. Set scheme.taming_scale to a few times "
            'that size, take a smaller time step, or use the scheme "midpoint"'
        )


class StabilityProbe(Observer):
    """An observer that keeps the first sample's extreme states, and judges the time step at them.

    A path may leave the states that its initial condition let us expect, and an instability may
    then stay bounded. The very highest and lowest nodes are left out, as noise makes spikes.
    """

    samples, is_optional, name = 1, True, "stability"

    def __init__(self, ensemble: Ensemble, levels: list[int], notes: Notes) -> None:
        self._plan: Plan = ensemble.plan
        self._levels, self._notes, self._space = levels, notes, ensemble.finest
        periods = self._plan.ticks // self._plan.period
        looks = np.unique(np.linspace(0, periods, _LOOKS + 1).round().astype(int)[1:])
        self.ticks = (self._plan.period * looks).tolist()
        nodes = self._space.domain.num_nodes
        # An irrational stride keeps clear of the lines of a grid.
        numbers = np.unique((np.arange(min(nodes, _NODES)) * 0.6180339887 % 1 * nodes).astype(int))
        self._pick = self._space.blocks.picker(numbers)
        self._points = self._pick(self._space.points_at(np.arange(self._space.size)))
        self._names = [*COORDINATES[: self._space.dim], *self._space.fields]
        count = len(self._telling(dict.fromkeys(self._names, np.zeros(1)))["x"])
        self._seen = Moments(len(self.ticks), len(levels), len(self._names), count)
        self.tallies = {self.name: self._seen}

    def _telling(self, values: Values) -> Values:
        return telling(values, self._space.fields.evolving, _OUTLIERS)

    def watch(self, batch: Batch) -> Watch:
        return _Extremes(self, batch)

    def look_at(self, batch: Batch, record: int) -> None:
        found = []
        for level in self._levels:
            fields = self._space.fields.split(batch.states[level][:, :1])
            columns = [*self._points.T, *(self._pick(own)[:, 0] for own in fields.values())]
            if self._space.comm.rank == 0:
                found.append(
                    list(self._telling(dict(zip(self._names, columns, strict=True))).values())
                )
        if found:
            self._seen.add(record, np.array(found)[None, ..., None])

    def finish(self) -> None:
        seen = self._seen.mean[self._seen.count.ravel() > 0]  # only the first rank has any
        for column, i in enumerate(self._levels if len(seen) else ()):
            problem, step = self._plan.levels[i].problem, self._plan.step(self._plan.levels[i])
            assert problem.system
            values = dict(zip(self._names, np.hstack(list(seen[:, column])), strict=True))
            states = as_states(values, problem.system.balances, problem.domain)
            is_known = Stability(problem, self._plan.end).unstable_state(step)
            if not is_known and (warning := instability(problem, step, self._plan.end, states)):
                self._notes.warn(self._plan.about(problem, warning))


class _Extremes(Watch):
    def __init__(self, probe: StabilityProbe, batch: Batch) -> None:
        self._probe, self._batch = probe, batch

    def observe(self, record: int) -> None:
        self._probe.look_at(self._batch, record)
