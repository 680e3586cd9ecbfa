"""Make a method converge to the solution that the equation means: Itô's or Stratonovich's.

The two differ by the drift g g′ Σ q e² / 2. It is added, or taken away, where the noise is.
"""

import dataclasses
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from sace.fem.solvers import MassSolver, petsc_mass_solver
from sace.fem.space import Space
from sace.model.derivative import derivative, may_have_cusp, may_jump, plus
from sace.model.equation import Equation
from sace.model.expression import GRADIENT, ZERO, Expr, symbol
from sace.model.systems.split import linked
from sace.noise.increment import Increment, Modes, Noise
from sace.noise.white import WhiteNoise
from sace.runtime.errors import InputError
from sace.scheme.method import Method, Stage, Stages, Terms
from sace.scheme.systems.system import System

VARIANCE = symbol("variance")
"""The field Σ q e² that the equation asks for, less what the method brings itself."""
_DIFFUSIVITIES = 9  # at which the step's smoothing is worked out, where κ varies


@dataclass(frozen=True)
class Calculus:
    """The stages that a method takes for one equation, and whether they need the correction."""

    uncorrected: Stages
    freezes_noise: bool
    """Whether those stages take g at the step's start, and so converge to Itô's solution."""
    corrects: bool = False

    def corrected(
        self, stages: Sequence[Stage], equation: Equation, step: float
    ) -> Sequence[Stage]:
        if not self.corrects or equation.is_system:  # whose `Translator` corrects field by field
            return stages
        shift = step / 2 * derivative(equation.diffusion) * VARIANCE
        return [_corrected(stage, shift) for stage in stages]


def _corrected(stage: Stage, shift: Expr) -> Stage:
    """Return `stage` with δW + `shift` in place of δW."""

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
    diffusion, is_white = equation.diffusion, isinstance(noise, WhiteNoise)
    obstacle, is_coupled = _obstacle(diffusion), False
    if isinstance(equation, System):
        diffusion = equation.along_a_ray(plus(*equation.noise_factors()))
        obstacle = _obstacle_in_system(equation) or _obstacle(diffusion)
        # The part of the variance that a prediction sees is known for plain diffusion only.
        is_coupled = len(linked(equation.split().implicit, both_ways=False)) < len(equation.fields)
    if equation.calculus == "ito":
        if is_ito or obstacle or is_white or is_coupled or may_have_cusp(diffusion):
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
    return Calculus(method.stages, freezes_noise=False, corrects=not (obstacle or is_coupled))


def _obstacle(diffusion: Expr) -> str | None:
    if diffusion.op == "weak":
        return "is a UFL form"
    if any(not term.args[0].is_given for term in diffusion.functionals()):
        return "contains an integral of u"
    if not diffusion.symbols().isdisjoint(GRADIENT):
        return "contains a derivative of u (transport noise)"
    if may_jump(diffusion, "u"):
        return "switches with u (write a continuous one with min, max or abs)"
    return None


def _obstacle_in_system(system: System) -> str | None:
    if any(
        it.holds(name)
        for it in system.noise_factors(("conserved_noise",))
        for name in system.fields
    ):
        return "stands inside a divergence"
    if any(it.holds(name) for it in system.noise_factors() for name in system.algebraic):
        return "depends on an algebraic field"
    return None


def _ito_stages(method: Method) -> Stages:
    stages = method.stages if method.calculus == "ito" else method.ito_stages
    if stages is None:
        reason = "this scheme cannot be made to converge to Itô's solution under this noise"
        raise InputError("scheme.method", reason)
    return stages


def variance(
    equation: Equation,
    calculus: Calculus,
    space: Space,
    increment: Increment,
    step: float,
    mass_solver: Callable[[Space], MassSolver] = petsc_mass_solver,
) -> np.ndarray:
    """Return the nodal values of `VARIANCE`."""
    if increment.modes is None:
        return _on_a_lattice(space, mass_solver(space))
    modes, total = increment.modes(), np.zeros(space.size)
    if equation.calculus == "stratonovich":
        total += modes.variance(np.ones(len(modes.kept)))
    if not calculus.freezes_noise:
        total -= _built_in(modes, space, step)
    return total


def _on_a_lattice(space: Space, mass_solver: MassSolver) -> np.ndarray:
    """Return the variance of lattice noise: one over the volume of each node and its images."""
    values = np.ones((space.size, 1))
    loads = np.where(space.unknowns.is_image[:, None], 0, values)
    mass_solver.solve(loads, values)
    return values[:, 0]


def _built_in(modes: Modes, space: Space, step: float) -> np.ndarray:
    """Return the part of the variance that a prediction over half a step sees.

    The mesh and the solve both smooth the noise. Taking all of Σ q e² away would leave a drift
    that is false by what they remove, which for rough noise is much.
    """

    def under(diffusivity: float) -> np.ndarray:
        return modes.variance(modes.kept / (1 + step / 2 * diffusivity * modes.stiffness))

    if space.diffusivity.is_number:
        return under(space.diffusivity.value)
    # κ may vanish or be unbounded at single nodes.
    logs = np.log(np.clip(np.nan_to_num(space.at_nodes(space.diffusivity)), 1e-30, 1e30))
    low, high = 100 - space.largest(100 - logs), space.largest(logs + 100) - 100
    levels = np.linspace(low, high + 1e-6, _DIFFUSIVITIES)
    hats = [np.interp(logs, levels, peak) for peak in np.eye(_DIFFUSIVITIES)]
    return np.sum([hat * under(np.exp(level)) for hat, level in zip(hats, levels, strict=True)], 0)
