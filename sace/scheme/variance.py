"""The field that scales the correction between Itô's and Stratonovich's noise."""

from collections.abc import Callable

import numpy as np

from sace.fem.solvers import MassSolver
from sace.fem.space import Space
from sace.noise.field import Field, Modes
from sace.scheme.problem import Problem

_DIFFUSIVITIES = 9  # at which the step's smoothing is worked out, where κ varies


def variance(
    problem: Problem,
    space: Space,
    field: Field,
    step: float,
    mass_solver: Callable[[Space], MassSolver],
) -> np.ndarray:
    """The nodal values of `calculus.VARIANCE`."""
    if field.modes is None:
        return _on_a_lattice(space, mass_solver(space))
    modes, total = field.modes(), np.zeros(space.size)
    if problem.equation.calculus == "stratonovich":
        total += modes.variance(np.ones(len(modes.kept)))
    if not problem.calculus.freezes_noise:
        total -= _built_in(modes, space, step)
    return total


def _on_a_lattice(space: Space, mass_solver: MassSolver) -> np.ndarray:
    """One over each node's volume, with those of its periodic images."""
    values = np.ones((space.size, 1))
    loads = np.where(space.unknowns.is_image[:, None], 0, values)
    mass_solver.solve(loads, values)
    return values[:, 0]


def _built_in(modes: Modes, space: Space, step: float) -> np.ndarray:
    """What a prediction over half a step sees of the variance.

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
