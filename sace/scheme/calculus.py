"""Make a method converge to the solution that the equation means: Itô's or Stratonovich's.

The two differ by the drift g g′ Σ q e² / 2. It is added, or taken away, where the noise is.
"""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass

from sace.model.derivative import derivative, may_have_cusp, may_jump
from sace.model.equation import Equation
from sace.model.expression import GRADIENT, ZERO, Expr, symbol
from sace.noise.field import Noise
from sace.noise.white import WhiteNoise
from sace.runtime.errors import InputError
from sace.scheme.method import Method, Stage, Stages, Terms

VARIANCE = symbol("variance")
"""The Σ q e² that the equation asks for, less what the method brings itself: a field."""


@dataclass(frozen=True)
class Calculus:
    """How one method meets one equation."""

    uncorrected: Stages
    freezes_noise: bool
    """Whether those stages take g at the step's start, and so converge to Itô's solution."""
    corrects: bool = False

    def stages(self, equation: Equation, step: float) -> Sequence[Stage]:
        stages = self.uncorrected(equation, step)
        if not self.corrects:
            return stages
        shift = step / 2 * derivative(equation.diffusion) * VARIANCE
        return [_corrected(stage, shift) for stage in stages]


def _corrected(stage: Stage, shift: Expr) -> Stage:
    """With δW + `shift` for δW."""

    def explicit(terms: Stage | Terms) -> Expr:
        return terms.explicit if terms.noise == ZERO else terms.explicit + terms.noise * shift

    of_anchor = stage.of_anchor
    if of_anchor is not None:
        of_anchor = Terms(explicit(of_anchor), of_anchor.noise)
    return dataclasses.replace(stage, explicit=explicit(stage), of_anchor=of_anchor)


def choose_calculus(
    method: Method, equation: Equation, noise: Noise | None, is_lumped: bool
) -> Calculus:
    is_ito = method.calculus == "ito"
    if equation.is_additive:
        return Calculus(method.stages, is_ito)
    obstacle, is_white = _obstacle(equation.diffusion), isinstance(noise, WhiteNoise)
    if equation.calculus == "ito":
        if is_ito or obstacle or is_white or may_have_cusp(equation.diffusion):
            return Calculus(_ito_stages(method), freezes_noise=True)
        return Calculus(method.stages, freezes_noise=False, corrects=True)

    if isinstance(noise, WhiteNoise) and (obstacle or not (noise.lattice and is_lumped)):
        raise InputError(
            "equation.calculus",
            "white noise has an infinite variance at each point, so with a diffusion that depends "
            "on u there is no Stratonovich solution. Use correlated noise; or, for a lattice model "
            'with a smooth g(u), set noise.lattice = true and scheme.mass = "lumped"',
        )
    if is_ito and obstacle:
        raise InputError(
            "equation.calculus",
            f"this scheme cannot take Stratonovich noise whose diffusion {obstacle}, because the "
            'drift correction g g′ does not apply to it. Use the scheme "midpoint" or "heun", '
            "which need no correction",
        )
    if is_ito or is_white:
        return Calculus(_ito_stages(method), freezes_noise=True, corrects=True)
    return Calculus(method.stages, freezes_noise=False, corrects=not obstacle)


def _obstacle(diffusion: Expr) -> str | None:
    if any(not term.args[0].is_given for term in diffusion.functionals()):
        return "contains an integral of u"
    if not diffusion.symbols().isdisjoint(GRADIENT):
        return "contains a derivative of u (transport noise)"
    if may_jump(diffusion, "u"):
        return "switches with u (write a continuous one with min, max or abs)"
    return None


def _ito_stages(method: Method) -> Stages:
    stages = method.stages if method.calculus == "ito" else method.ito_stages
    if stages is None:
        reason = "this scheme cannot be made to converge to Itô's solution under this noise"
        raise InputError("scheme.method", reason)
    return stages
