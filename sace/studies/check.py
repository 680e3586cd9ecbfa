"""Do the theorems cover a problem, is its step safe, and what will it cost?"""

import contextlib
import dataclasses
import math
import time
from collections.abc import Mapping
from dataclasses import dataclass

from mpi4py import MPI

import numpy as np

from sace.fem.solvers import check_scalar_type
from sace.model.domain import Box
from sace.model.equation import AllenCahn
from sace.model.initial import Initial, State
from sace.model.inputs import Number, integer
from sace.noise.field import Spread
from sace.output.progress import duration
from sace.runtime.errors import InputError, RunawayError
from sace.runtime.parallel import on_root
from sace.runtime.resources import free_memory
from sace.runtime.text import printable, show_bytes, show_share
from sace.sampling.batch import Batch, Flight
from sace.sampling.ensemble import Ensemble, Level, Plan
from sace.sampling.layout import choose_layout
from sace.scheme import drift
from sace.scheme.problem import Problem
from sace.scheme.stability import critical_step, unstable_size
from sace.studies import advice, hypotheses, taming_bias
from sace.studies.notes import Notes
from sace.studies.setting import Clock, read_cases, read_samples

_TRIAL_NODES = {1: 20_000, 2: 20_000, 3: 5_000}  # larger boxes are examined on a coarser mesh
_TRIAL_STEPS = 256


@dataclass(frozen=True)
class Verdict:
    """`status` is "holds", "fails", or "not shown" where only a bound on a constant is known."""

    status: str
    condition: str
    promise: str


@dataclass(frozen=True)
class Check:
    """What `check` found. Printing it gives the report."""

    lambda1: float
    q: float
    k3: float
    k4: float
    k6: float
    k6_is_bound: bool
    trace: float
    theorems: dict[str, Verdict]
    """For "strong rates", "mixing" and "Wasserstein error"."""
    step: float
    mixing_step_limit: float
    """The paper's τ6; 0 where its mixing lemma does not apply."""
    critical_step: float
    """Above this step large states grow."""
    unstable_size: float
    """At the given step, the |u| beyond which states grow; inf if they never do."""
    runaway: str | None
    """What went wrong in a short trial from the initial states, if anything did."""
    cells_per_epsilon: float | None
    step_seconds: float
    """The cost of one step of one sample, measured in the trial and scaled to the mesh."""
    seconds: float
    memory: float
    """The estimated bytes of one rank."""
    layout: str
    mesh: str = ""
    """Its dimension, cells, extent and measure."""
    taming_share: float | None = None
    """The largest share of the drift that taming removed in the trial; None without taming."""
    taming_is_visible: bool = False
    """Whether that can visibly move the answer."""
    warnings: tuple[str, ...] = ()
    """What can make the answer wrong."""

    def __str__(self) -> str:
        k6 = f"{'≤' if self.k6_is_bound else '='} {self.k6:.3g}"
        lines = [f"WARNING: {message}\n" for message in self.warnings]
        lines += [
            f"Mesh: {self.mesh}",
            f"Constants: λ1 = {self.lambda1:.4g}, q = {self.q:g}, K3 = {self.k3:.4g}, "
            f"K4² = {self.k4**2:.3g}, K6 {k6}, trace of Q = {self.trace:.4g}",
        ]
        for name, verdict in self.theorems.items():
            promise = "promised" if verdict.status == "holds" else "not promised"
            lines += ["", f"{name[0].upper()}{name[1:]}: {verdict.status}"]
            lines += [f"  {verdict.condition}", f"  {promise}: {verdict.promise}"]
        lines += ["", f"Step {self.step:.4g}"]
        if limit := self.mixing_step_limit:
            side = "below" if self.step < limit else "NOT below"
            lines.append(f"  {side} the paper's limit for mixing, {limit:.4g}")
        if math.isinf(self.critical_step):
            lines.append("  no step makes large states overshoot")
        else:
            above = f"steps above {self.critical_step:.4g}" if self.critical_step else "every step"
            now = f"at this one, those beyond |u| ≈ {self.unstable_size:.2g} do"
            now = now if self.unstable_size < math.inf else "this one is stable"
            lines.append(f"  large states grow at {above}; {now}")
        outcome = "a path failed" if self.runaway else "the initial states stayed bounded"
        lines.append(f"  in a short trial {outcome}")
        lines += self._accuracy()
        if (cells := self.cells_per_epsilon) is not None:
            verb = "resolves" if cells >= 1 else "does NOT resolve"
            lines += ["", f"The mesh {verb} ε: ε / h = {cells:.3g}, and 1 is the least"]
        cost = f"about {duration(self.seconds)} and {show_bytes(self.memory)} a rank"
        lines += ["", f"Estimated cost: {cost}", f"  layout {self.layout}"]
        return printable("\n".join(lines))

    def _accuracy(self) -> list[str]:
        lines = []
        if self.taming_is_visible:
            lines.append("  NOT accurate: taming changes the equation (see the warning)")
        elif self.taming_share is not None:
            share = show_share(self.taming_share)
            lines.append(f"  taming removed up to {share} of the drift there, to no visible effect")
        return [*lines, "  stable need not mean accurate: sace converge measures the step's error"]


def check(
    problem: Problem,
    initial: Initial | Mapping[str, Initial],
    *,
    step: Number,
    end: Number,
    samples: int,
    ranks: int | None = None,
) -> Check:
    """Examine a simulation before running it, on `ranks` ranks or on those of this launch."""
    check_scalar_type()
    cases, clock, world = read_cases(problem, initial), Clock.read(step, end), MPI.COMM_WORLD
    if any(case.problem is not problem for case in cases):
        raise InputError("initial", "check examines one equation at a time")
    states = [case.state for case in cases]
    count = world.size if ranks is None else integer("ranks", ranks, 1, 10**6)
    work = (problem, states, clock, read_samples(samples), count, free_memory(world))
    return on_root(world, lambda: _check(*work))


def _check(
    problem: Problem, states: list[State], clock: Clock, samples: int, ranks: int, free: float
) -> Check:
    def plan(on: Problem) -> Plan:
        return Plan([Level(on, state) for state in states], clock.step, clock.steps, seed=0)

    layout = choose_layout(plan(problem), samples, ranks, free, {})
    domain, equation, small = problem.domain, problem.equation, problem
    if isinstance(domain, Box) and (excess := domain.num_nodes / _TRIAL_NODES[domain.dim]) > 1:
        cells = [max(2 * round(n / excess ** (1 / domain.dim) / 2), 2) for n in domain.cells]
        small = dataclasses.replace(problem, domain=domain.with_cells(cells))
    ensemble = Ensemble(plan(small), MPI.COMM_SELF, layout.batched, note=lambda _: None)
    with contextlib.closing(ensemble):
        space = ensemble.finest
        field = ensemble.fields.get(space) or problem.noise.fields([space])[0]
        spread = field.spread() if field.spread else None
        eigenvalue, k3 = hypotheses.first_eigenvalue(space), hypotheses.one_sided_bound(equation)
        k4_squared = hypotheses.noise_lipschitz(equation, space, spread)
        k6, least = hypotheses.noise_growth(equation, space, spread, eigenvalue)
        trial = _trial(ensemble, layout.lanes)
        found = Notes()
        advice.review(ensemble, None, found, judges_mesh=small is problem)
    taming = taming_bias.worst_warning(trial.taming) or taming_bias.foreseen(problem, clock.step)
    _, gap = drift.undefined(equation) or (None, None)
    danger = None if "blow up" in (taming or "") else drift.blow_up(equation)
    warnings = filter(None, [trial.runaway, taming, danger, gap, *found.warnings])
    contraction = hypotheses.Contraction(eigenvalue, k3, k4_squared)
    paths = max(math.ceil(samples * layout.ranks_per_sample / ranks), min(layout.lanes, 4))
    growth = (domain.num_nodes / small.domain.num_nodes) ** 1.15 / layout.ranks_per_sample
    broken = _broken_assumption(problem, spread, ~space.interior)
    return Check(
        lambda1=eigenvalue,
        q=equation.taming_exponent,
        k3=k3,
        k4=math.sqrt(k4_squared),
        k6=k6,
        k6_is_bound=not least,
        trace=spread.trace if spread else math.inf,
        theorems=_theorems(problem, contraction, k6, least, clock.step, broken),
        step=clock.step,
        mixing_step_limit=contraction.step_limit,
        critical_step=critical_step(problem, eigenvalue),
        unstable_size=unstable_size(problem, clock.step, eigenvalue),
        runaway=trial.runaway,
        cells_per_epsilon=equation.epsilon / domain.h if isinstance(equation, AllenCahn) else None,
        step_seconds=trial.seconds * growth,
        seconds=2 + trial.seconds * growth * clock.steps * paths,
        memory=layout.memory,
        layout=layout.describe(ranks),
        mesh=str(domain),
        taming_share=max((found.share for found in trial.taming), default=None),
        taming_is_visible=taming is not None,
        warnings=tuple(warnings),
    )


@dataclass(frozen=True)
class _Trial:
    seconds: float
    """Of one step of one path."""
    runaway: str | None
    taming: list[taming_bias.Finding]


def _trial(ensemble: Ensemble, lanes: int) -> _Trial:
    """Take the first steps of the first samples."""
    batch, runaway = Batch(ensemble, lanes), None
    tamed = taming_bias.tamed_levels(ensemble.plan)
    probe = taming_bias.TamingProbe(ensemble, tamed) if tamed else None
    seconds: list[float] = []

    def look() -> None:
        if probe and batch.tick in probe.ticks:
            probe.look()
            probe.observe(probe.ticks.index(batch.tick))
            probe.flush()

    with batch.resources:
        batch.load(Flight(0, lanes))
        if probe:
            probe.attach(batch)
        look()
        while batch.tick < min(_TRIAL_STEPS, ensemble.plan.ticks) and sum(seconds) < 2:
            start = time.perf_counter()
            batch.advance()
            seconds.append(time.perf_counter() - start)
            try:
                batch.check()
            except RunawayError as error:
                runaway = str(error)
                break
            look()
    findings = probe.findings(probe.moments) if probe else []
    return _Trial(float(np.median(seconds)) / lanes, runaway, findings)


def _broken_assumption(problem: Problem, spread: Spread | None, boundary: np.ndarray) -> str | None:
    equation, q = problem.equation, problem.equation.taming_exponent
    if problem.scheme != "tamed":
        return f"the theorems are about the tamed scheme, not {problem.scheme}"
    if q < 1 or (problem.domain.dim == 3 and q > 2):
        return f"the theorems need q ≥ 1, and q ≤ 2 in 3D, but q = {q:g}"
    if not hypotheses.is_dissipative(equation):
        return f"the theorems need u f(u) ≤ K1 − K2 |u|^{q + 2:g} and |f| ≲ 1 + |u|^{q + 1:g}"
    if math.isinf(hypotheses.lipschitz(equation.diffusion)):
        return "the theorems need a Lipschitz diffusion g"
    if problem.is_random and spread is None:
        return "the theorems need noise with values in H¹, which white noise is not"
    at_boundary = spread and spread.variance[boundary].max() > 1e-12 * spread.variance.max()
    if at_boundary and equation.diffusion(u=0.0):
        return "the theorems need g(u) dW to vanish on the boundary, and this noise does not"
    return None


def _theorems(
    problem: Problem,
    contraction: hypotheses.Contraction,
    k6: float,
    k6_is_least: bool,
    step: float,
    broken: str | None,
) -> dict[str, Verdict]:
    eigenvalue, k3, k4_squared = dataclasses.astuple(contraction)
    q = problem.equation.taming_exponent
    weight = (3 * q + 1) * (q + 1) - 0.5

    def compare(formula: str, numbers: str, value: float, at_least: float) -> tuple[str, str]:
        status = (
            "holds" if eigenvalue > value else "not shown" if eigenvalue > at_least else "fails"
        )
        sign = ">" if eigenvalue > value else "≤"
        condition = f"needs λ1 > {formula}: {eigenvalue:.4g} {sign} {numbers}"
        return ("fails", f"{broken}\n  also {condition}") if broken else (status, condition)

    if k4_squared == 0:
        errors = mixing = compare("K3", f"{k3:.4g}", k3, k3)
        strong, wasserstein = "τ^((1+γ)/2)", "τ^(1−ε)"
    else:
        need = k3 + k4_squared / 2
        mixing = compare("K3 + K4²/2", f"{k3:.4g} + {k4_squared / 2:.3g} = {need:.4g}", need, need)
        need = k3 + max(k4_squared / 2, weight * k6)
        numbers = f"{k3:.4g} + max({k4_squared / 2:.3g}, {weight:g} × {k6:.3g}) = {need:.4g}"
        at_least = need if k6_is_least else k3 + weight * k4_squared  # K6 is never below K4²
        errors = compare(f"K3 + max(K4²/2, {weight:g} K6)", numbers, need, at_least)
        strong = wasserstein = "τ^(1/2)"
    rate = contraction.rate(step)
    decay = "exponentially" if math.isnan(rate) else f"at least like exp(−{rate:.3g} t)"
    return {
        "strong rates": Verdict(
            *errors, f"error ≲ h^(1+γ) + {strong} at all times, for data in H^(1+γ), 0 ≤ γ ≤ 1"
        ),
        "mixing": Verdict(
            *mixing, f"one invariant measure; below the step limit, paths approach {decay}"
        ),
        "Wasserstein error": Verdict(*errors, f"W2 ≲ h^(2−ε) + {wasserstein} for every ε > 0"),
    }
