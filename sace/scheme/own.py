"""Users' own schemes: read one from a file, check its stages, and tell whether it was edited."""

import contextlib
import dataclasses
import hashlib
import math
import runpy
import sys
import traceback
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from sace.model import inputs
from sace.model.boundary import Condition
from sace.model.equation import Equation
from sace.model.expression import ZERO, Expr, U
from sace.runtime.errors import InputError, SaceError
from sace.scheme import methods
from sace.scheme.method import KEY, Method, Stage, Stages

type Scheme = str | Method
"""The name of one of sace's schemes, or a user's own."""

STABILISED = "stabilised"
"""Euler's scheme for a system, with terms S (Y − u) that keep long time steps stable."""

EXPONENTIAL = ("exponential", "etdrk2", "etdrk4")
"""The schemes that need a spectral space."""

USUAL_STEP = 2**-7
"""The time step at which a scheme is asked for its structure. One of 1 may be beyond its range."""

_STEPS = [*(2.0**-n for n in range(-2, 31)), *(10.0**-n for n in range(1, 10))]


def read_scheme(key: str, given: object) -> Scheme:
    if isinstance(given, Method):
        if given.name in methods.names() and given.name not in EXPONENTIAL:  # as released
            raise InputError(
                key, f"{given.name!r} is one of sace's schemes; give yours another name"
            )
        return dataclasses.replace(given, is_proved=False) if given.is_proved else given
    if callable(given):
        raise InputError(key, "expected a name or a sace.Method; wrap the function in sace.Method")
    if str(given).strip().endswith(".py"):
        reason = "cannot name a program; pass the file with --scheme, or in Python a sace.Method"
        raise InputError(key, reason)
    return inputs.choice(key, given, [*methods.names(), STABILISED])


def name_of(scheme: Scheme) -> str:
    return scheme if isinstance(scheme, str) else scheme.name


def from_file(path: Path) -> Method:
    """Run the user's program at `path`, and return its method, under the file's name by default."""
    if not path.is_file():
        raise InputError("--scheme", f"there is no file {path}")
    sys.path.append(str(path.resolve().parent))  # so that it can import the files beside it
    try:
        names = runpy.run_path(str(path), run_name="sace_scheme")
    except Exception as error:
        raise InputError("--scheme", f"{path} fails {_failure(error, str(path))}") from error
    if "METHOD" not in names and "stages" in names:
        names["METHOD"] = Method(names["stages"])
    if not isinstance(names.get("METHOD"), Method) and (
        "METHOD" in names or "explicit" not in names
    ):
        reason = f"{path} must define METHOD = sace.Method(...), or stages(equation, step)"
        raise InputError("--scheme", reason)
    method = methods.defined_in(names)
    return dataclasses.replace(method, name=path.stem) if method.name == "own" else method


def _failure(error: Exception, file: str | None) -> str:
    lines = [at.lineno for at in traceback.extract_tb(error.__traceback__) if at.filename == file]
    where = f"in line {lines[-1]} " if lines else ""
    return f"{where}with {type(error).__name__}: {error}"


def checked_stages(stages: Stages, equation: Equation, step: float) -> list[Stage]:
    """Call a user's function, and refuse what some back end would misread."""
    try:
        found = stages(equation, step)
    except SaceError:
        raise
    except Exception as error:
        file = getattr(getattr(stages, "__code__", None), "co_filename", None)
        reason = f"at the time step {step:g}, its stages fail {_failure(error, file)}"
        raise InputError(KEY, reason) from error
    found = [found] if isinstance(found, Stage) else found
    if not (isinstance(found, Sequence) and found and all(isinstance(s, Stage) for s in found)):
        raise InputError(KEY, f"its function must return a list of sace.Stage, not {found!r:.80}")
    if not any(stage.duration for stage in found):
        raise InputError(KEY, "no stage has a duration, so the scheme leaves out the diffusion")
    known = {"u"}.union(*(f.symbols() for f in (equation.drift, equation.diffusion)))
    anchored_for = 0.0
    for stage in found:
        anchored_for = max(anchored_for, stage.steps if stage.sets_anchor else 0)
        if (stage.of_anchor or (stage.mix and stage.mix.anchor)) and anchored_for < stage.steps:
            raise InputError(KEY, "a stage uses the anchor before any has sets_anchor=True")
        for formula in stage.formulas:
            _check_formula(formula, known, step)
    return list(found)


def _check_formula(formula: Expr, known: set[str], step: float) -> None:
    if not all(math.isfinite(node.value) for node in formula.walk()):
        raise InputError(KEY, f"at the time step {step:g}, a stage has a number that is not finite")
    if stray := formula.symbols() - known - {"w"}:  # which is the variable of a flow
        raise InputError(KEY, f"a stage holds {min(stray)}, which the equation does not")
    for term in formula.functionals():
        is_norm = term.op == "max_norm" and term.args == (U,)
        if not is_norm and (term.op != "integral" or term.args[0].functionals()):
            reason = (
                f"a stage may hold max_norm(U) and integrals that do not nest, not {term!s:.80}"
            )
            raise InputError(KEY, reason)


def stages_under(
    conditions: list[Condition], stages: Stages, equation: Equation, step: float
) -> Sequence[Stage]:
    """Return the `checked_stages`, unless they unsettle the back end or the Dirichlet values."""
    found, usual = (checked_stages(stages, equation, tau) for tau in (step, USUAL_STEP))
    if _is_implicit(found) != _is_implicit(usual):
        raise InputError(KEY, "must be implicit at all time steps or at none")
    has_values = any(it.value not in (None, ZERO) for it in conditions)
    for stage in found:
        moves_values = stage.mix and not math.isclose(sum(stage.mix), 1)
        if has_values and moves_values and not stage.boundary_times:
            raise InputError(
                KEY, "a mix whose weights do not sum to 1 would change the Dirichlet values"
            )
    return found


def _is_implicit(stages: Sequence[Stage]) -> bool:
    return any(stage.implicit is not None for stage in stages)


def as_one_stage(method: Method, equation: Equation, step: float, measure: float) -> Expr:
    """Return what a time step of the drift alone makes of a constant u, on a domain's `measure`.

    It is u itself, which raises no alarm, where that cannot be told.
    """

    def of_constant(formula: Expr, u: Expr) -> Expr:
        values = {
            term: measure * term.args[0] if term.op == "integral" else abs(U)
            for term in formula.functionals()
        }
        return formula.replaced(values).replaced({U: u})

    try:
        stages = checked_stages(method.stages, equation, step)
    except InputError:  # a scheme need not be defined for every time step
        return U
    if _is_implicit(stages):  # the implicit part may damp what the explicit one overshoots
        return U
    u = anchor = U
    for stage in stages:
        anchor = u if stage.sets_anchor else anchor
        solved = of_constant(stage.explicit, u)
        if stage.of_anchor:
            solved += of_constant(stage.of_anchor.explicit, anchor)
        mix = stage.mix
        u = mix.solved * solved + mix.given * u + mix.anchor * anchor if mix else solved
    return u


def fingerprint(method: Method, equation: Equation) -> str:
    """Return a checksum of the stages at many time steps. Comments and names do not enter it."""
    facts: list[Any] = [method.calculus, method.orders and dataclasses.astuple(method.orders)]
    for stages in filter(None, (method.stages, method.ito_stages)):
        for step in _STEPS:
            with contextlib.suppress(InputError):
                facts.append([vars(stage) for stage in checked_stages(stages, equation, step)])
    if method.kept_share:  # a checkpoint holds sums of what taming removed
        facts.append(method.kept_share(equation, USUAL_STEP))
    return hashlib.sha256(_text(facts).encode()).hexdigest()[:16]


def _text(fact: Any) -> str:
    """Numbers are rounded, since math.exp and its like differ between machines in the last bit."""
    if isinstance(fact, Expr):
        return _text([fact.op, fact.name, fact.value, *fact.args])
    if isinstance(fact, dict):
        return _text(list(fact.items()))
    if isinstance(fact, list | tuple):
        return f"({' '.join(map(_text, fact))})"
    return f"{fact:.12g}" if isinstance(fact, float | int) else str(fact)
