"""What `check` returns, and its text."""

import math
import textwrap
from dataclasses import dataclass
from typing import NamedTuple

from sace.output.summary import Tabular, as_html
from sace.runtime.text import printable, show_bytes, show_duration, show_share
from sace.theory.theorems import Verdict


class _Finding(NamedTuple):
    heading: str
    details: list[str]


@dataclass(frozen=True)
class Check:
    """What `check` found. Printing it gives the report.

    The paper's constants:
        lambda1: The first eigenvalue of −∇·(κ ∇u), with the problem's walls.
        q: The taming exponent.
        k3: The supremum of the tamed drift's slope.
        k4: The Lipschitz constant of the noise term in L2.
        k6: The constant of its growth in H¹.
        k6_is_bound: Whether `k6` is only an upper bound.
        trace: The trace of Q.
        theorems: For "strong rates", "mixing" and "Wasserstein error": a `status` ("holds",
            "fails" or "not shown"), the `condition` and the `promise`.
        outside: Why the theorems do not speak of this kind of problem at all, or None.

    The step:
        step: The one that was examined.
        mixing_step_limit: The paper's τ6; 0 where its mixing lemma does not apply.
        critical_step: Above this step large states grow.
        unstable_size: At the given step, the |u| beyond which states grow; inf if none do.
        runaway: What went wrong in a short trial from the initial states, or None.
        taming_share: The largest share of the drift that taming removed there; None if untamed.
        taming_is_visible: Whether that can visibly move the answer.

    The mesh:
        mesh: Its dimension, cells, extent and measure.
        cells_per_epsilon: For Allen–Cahn, ε √κ / h, which should be 1 or more. Otherwise None.

    The cost:
        step_seconds: That of one step of one sample, measured in the trial and scaled to the mesh.
        seconds: That of the whole simulation, good to a factor of two or so.
        memory: The estimated bytes of one rank.
        layout: How the ranks would share the work.

    Before all else:
        warnings: What can make the answer wrong.
    """

    lambda1: float
    q: float
    k3: float
    k4: float
    k6: float
    k6_is_bound: bool
    trace: float
    theorems: dict[str, Verdict]
    step: float
    mixing_step_limit: float
    critical_step: float
    unstable_size: float
    runaway: str | None
    cells_per_epsilon: float | None
    step_seconds: float
    seconds: float
    memory: float
    layout: str
    mesh: str = ""
    taming_share: float | None = None
    taming_is_visible: bool = False
    warnings: tuple[str, ...] = ()
    outside: str | None = None

    def __str__(self) -> str:
        paragraphs = [f"WARNING: {message}" for message in self.warnings]
        paragraphs.append(f"Mesh: {self.mesh}\n{self._constants()}")
        paragraphs += ["\n  ".join([heading, *details]) for heading, details in self._findings()]
        return printable("\n\n".join(paragraphs))

    def _repr_html_(self) -> str:
        lines = [["finding", "details"]]
        lines += [[heading, "\n".join(details)] for heading, details in self._findings()]
        return as_html([f"Mesh: {self.mesh}", self._constants(), Tabular(lines)], self.warnings)

    def _findings(self) -> list[_Finding]:
        findings = self._theorems()
        findings.append(_Finding(f"Step {self.step:.4g}", self._stability() + self._accuracy()))
        if (cells := self.cells_per_epsilon) is not None:
            verb = "resolves" if cells >= 1 else "does NOT resolve"
            heading = f"The mesh {verb} ε: ε √κ / h = {cells:.3g}, and 1 is the least"
            findings.append(_Finding(heading, []))
        cost = f"about {show_duration(self.seconds)} and {show_bytes(self.memory)} a rank"
        return [*findings, _Finding(f"Estimated cost: {cost}", [f"layout {self.layout}"])]

    def _theorems(self) -> list[_Finding]:
        if self.outside:
            heading = "Strong rates, mixing and Wasserstein error: the theorems do not apply"
            return [_Finding(heading, textwrap.wrap(self.outside, 96))]
        findings = []
        for name, verdict in self.theorems.items():
            promised = "promised" if verdict.status == "holds" else "not promised"
            heading = f"{name[0].upper()}{name[1:]}: {verdict.status}"
            details = [verdict.condition, f"{promised}: {verdict.promise}"]
            findings.append(_Finding(heading, details))
        return findings

    def _constants(self) -> str:
        if self.outside:  # the noise's constants serve the theorems alone
            return (
                f"Constants: λ1 = {self.lambda1:.4g}, q = {self.q:g}, K3 = {self.k3:.4g}, "
                f"trace of Q = {self.trace:.4g}"
            )
        relation = "≤" if self.k6_is_bound else "="
        return (
            f"Constants: λ1 = {self.lambda1:.4g}, q = {self.q:g}, K3 = {self.k3:.4g}, "
            f"K4² = {self.k4**2:.3g}, K6 {relation} {self.k6:.3g}, trace of Q = {self.trace:.4g}"
        )

    def _stability(self) -> list[str]:
        lines = []
        if limit := self.mixing_step_limit:
            side = "below" if self.step < limit else "NOT below"
            lines.append(f"{side} the paper's limit for mixing, {limit:.4g}")
        if math.isinf(self.critical_step):
            lines.append("no step makes large states overshoot")
        else:
            above = f"steps above {self.critical_step:.4g}" if self.critical_step else "every step"
            if math.isinf(self.unstable_size):
                now = "this one is stable"
            else:
                now = f"at this one, those beyond |u| ≈ {self.unstable_size:.2g} do"
            lines.append(f"large states grow at {above}; {now}")
        outcome = "a path failed" if self.runaway else "the initial states stayed bounded"
        return [*lines, f"in a short trial {outcome}"]

    def _accuracy(self) -> list[str]:
        lines = []
        if self.taming_is_visible:
            lines.append("NOT accurate: taming changes the equation (see the warning)")
        elif self.taming_share is not None:
            share = show_share(self.taming_share)
            lines.append(f"taming removed up to {share} of the drift there, to no visible effect")
        return [*lines, "stable need not mean accurate: a run's error bars show the step's error"]
