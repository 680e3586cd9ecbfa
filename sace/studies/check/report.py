"""What `check` returns, and its text."""

import math
import textwrap
from dataclasses import dataclass, field
from typing import NamedTuple

from sace.advice.theorems import Verdict
from sace.output.summary import Paragraph, Tabular, as_html, as_text
from sace.runtime.text import counted, listed, printable, show_bytes, show_duration, show_share


class _Finding(NamedTuple):
    heading: str
    details: list[str]


@dataclass(frozen=True)
class Check:
    """What `check` found. Printing it gives the report.

    The paper's constants:
        lambda1: The first eigenvalue of −∇·(κ ∇u), with the problem's boundary conditions.
        q: The taming exponent.
        k3: The supremum of the tamed drift's slope.
        k4: The Lipschitz constant of the noise term in L2.
        k6: The growth constant of the noise term in H¹.
        k6_is_bound: Whether `k6` is only an upper bound.
        trace: The trace of Q.
        theorems: For "strong rates", "mixing" and "Wasserstein error": a `status` ("holds",
            "fails" or "not shown"), the `condition` and the `promise`.
        outside: Why the theorems do not apply to this kind of problem at all, or None.

    The time step:
        step: The time step that was examined.
        mixing_step_limit: The paper's limit τ6; 0 where its mixing lemma does not apply.
        critical_step: The time step above which large values of u grow.
        unstable_size: The |u| beyond which the given time step is unstable; inf if there is none.
        runaway: How the solution blew up in a short trial from the initial conditions, or None.
        taming_share: The largest share of the drift that taming removed there; None if untamed.
        taming_is_visible: Whether taming can visibly change the answer.

    A system, for which the paper's constants are NaN and `critical_step` is that of its waves:
        split: For each field, its equation's "left" side, and the "implicit" and "explicit" terms.

    The mesh:
        mesh: The mesh's dimension, cells, extent and measure.
        cells_per_epsilon: For Allen–Cahn, ε √κ / h, which should be 1 or more. Otherwise None.

    The cost:
        step_seconds: The seconds of one time step of one sample, scaled from the trial.
        seconds: The seconds of the whole simulation, to a factor of about two.
        memory: The estimated bytes of memory of one rank.
        layout: How the ranks would share the work.

    Messages:
        warnings: The reasons why the answer may be wrong.
        notes: Other findings, which do no harm once they are known.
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
    notes: tuple[str, ...] = ()
    split: dict[str, dict[str, str]] = field(default_factory=dict)

    def __str__(self) -> str:
        paragraphs = [self._verdict(), *(f"WARNING: {message}" for message in self.warnings)]
        paragraphs += [f"note: {message}" for message in self.notes]
        paragraphs += ["\n  ".join([heading, *details]) for heading, details in self._findings()]
        return printable(as_text([*paragraphs, *self._constants()]))

    def _repr_html_(self) -> str:
        lines = [["finding", "details"]]
        lines += [[heading, "\n".join(details)] for heading, details in self._findings()]
        notes = [f"note: {message}" for message in self.notes]
        paragraphs: list[Paragraph] = [*notes, Tabular(lines), *self._constants()]
        return as_html(paragraphs, self.warnings, lead=self._verdict())

    def _verdict(self) -> str:
        if self.runaway:
            verdict = "do not run this yet, as the solution blew up in a short trial"
        elif self.warnings:
            verdict = f"this can run, but read the {counted(len(self.warnings), 'warning')} first"
        else:
            verdict = "this is ready to run"
        holding = [name for name, found in self.theorems.items() if found.status == "holds"]
        if holding and len(holding) == len(self.theorems):
            theory = "The paper's theorems cover it."
        elif holding:
            theory = f"Of the paper's theorems, only that on {listed(holding)} covers it."
        else:
            theory = "The paper's theorems do not cover it, which does not make it wrong."
        return f"Verdict: {verdict}.\n{theory} It should take about {show_duration(self.seconds)}."

    def _findings(self) -> list[_Finding]:
        step = _Finding(f"Time step: {self.step:.4g}", self._stability() + self._accuracy())
        mesh = _Finding(f"Mesh: {self.mesh}", [])
        if (cells := self.cells_per_epsilon) is not None:
            verb = "resolves" if cells >= 1 else "does NOT resolve"
            mesh.details.append(
                f"The mesh {verb} the interface: ε √κ / h is {cells:.3g}, and should be 1 or more."
            )
        cost = f"about {show_duration(self.seconds)}, and {show_bytes(self.memory)} for each rank"
        layout = f"The layout is {self.layout}."
        cost_line = _Finding(f"Estimated cost: {cost}", [layout])
        return [*self._terms(), step, mesh, cost_line, *self._theorems()]

    def _terms(self) -> list[_Finding]:
        return [
            _Finding(
                f"Field {name}: {own['left']} = implicit + explicit",
                [f"implicit: {own['implicit']}", f"explicit: {own['explicit']}"],
            )
            for name, own in self.split.items()
        ]

    def _theorems(self) -> list[_Finding]:
        if self.outside:
            heading = "Strong rates, mixing and Wasserstein error: the theorems do not apply"
            return [_Finding(heading, textwrap.wrap(_sentence(self.outside), 96))]
        findings = []
        for name, verdict in self.theorems.items():
            promises = "It promises" if verdict.status == "holds" else "It would promise"
            heading = f"Theorem on {name}: {verdict.status}"
            *broken, condition = verdict.condition.split("\n  also ")
            details = [
                *map(_sentence, broken),
                f"It {condition}.",
                f"{promises} {verdict.promise}.",
            ]
            findings.append(_Finding(heading, details))
        return findings

    def _constants(self) -> list[Tabular]:
        if self.split:
            return []
        k6 = f"{'≤ ' if self.k6_is_bound else ''}{self.k6:.3g}"
        lines = [
            ["constant", "value", "meaning"],
            ["λ1", f"{self.lambda1:.4g}", "the first eigenvalue of −∇·(κ ∇u): the slowest damping"],
            ["q", f"{self.q:g}", "the taming exponent: the drift grows like |u|^(q+1)"],
            ["K3", f"{self.k3:.4g}", "the largest slope of the tamed drift: the fastest growth"],
            ["K4²", f"{self.k4**2:.3g}", "the noise term's squared Lipschitz constant in L2"],
            ["K6", k6, "the growth constant of the noise term in H¹"],
            ["trace of Q", f"{self.trace:.4g}", "the noise's total variance in unit time"],
        ]
        # The noise's constants serve the theorems alone.
        return [Tabular([it for it in lines if not (self.outside and it[0] in ("K4²", "K6"))])]

    def _stability(self) -> list[str]:
        if self.split and math.isinf(self.critical_step):
            lines = ["The linearised system is stable with any time step."]
        elif self.split:
            now = "is stable" if self.step <= self.critical_step else "is NOT stable"
            lines = [
                f"This one {now}. The linearised system is stable up to {self.critical_step:.3g}."
            ]
        elif math.isinf(self.critical_step):
            lines = ["No time step makes large values of u overshoot."]
        else:
            above = f"above {self.critical_step:.4g}" if self.critical_step else "of any size"
            if math.isinf(self.unstable_size):
                now = "This one is stable"
            else:
                now = f"This one is unstable beyond |u| ≈ {self.unstable_size:.2g}"
            lines = [f"{now}. Time steps {above} make large values of u grow."]
        if limit := self.mixing_step_limit:
            side = "below" if self.step < limit else "NOT below"
            lines.append(f"It is {side} the paper's limit for mixing, {limit:.4g}.")
        outcome = "a path blew up" if self.runaway else "all paths stayed bounded"
        return [*lines, f"In a short trial {outcome}."]

    def _accuracy(self) -> list[str]:
        if self.taming_is_visible:
            return ["It is NOT accurate, as taming changes the equation (see the warning)."]
        lines = []
        if self.taming_share is not None:
            share = show_share(self.taming_share)
            lines.append(f"Taming removed up to {share} of the drift there, to no visible effect.")
        return [*lines, "A stable time step may still be inaccurate: a run reports that error."]


def _sentence(text: str) -> str:
    return f"{text[0].upper()}{text[1:]}."
