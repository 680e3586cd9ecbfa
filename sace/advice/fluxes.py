"""The stability of fluxes that depend on the fields, which a time step takes explicitly."""

from collections.abc import Iterator

import numpy as np

from sace.advice.drift import wells
from sace.advice.frozen import frozen
from sace.advice.stability import power_of_two_below
from sace.fem.boundary_data import facet_rule
from sace.model.derivative import derivative
from sace.model.expression import ZERO, symbol
from sace.runtime.text import show_step
from sace.sampling.ensemble import Ensemble
from sace.scheme.problem import Problem


def stiff_fluxes(problem: Problem, ensemble: Ensemble, step: float) -> Iterator[str]:
    """Warn of each flux F that drains its field too fast for the time step.

    On a half-line, a layer at the boundary oscillates and grows once τ F′² exceeds about 2κ.
    """
    if problem.implicit_part is not None:
        return
    for name in problem.equation.evolving:
        space = ensemble.finest.fields[name]
        kappa = problem.split.diffusivity(name) if problem.system else problem.equation.diffusivity
        for number, condition in enumerate(space.boundary.conditions):
            if condition.reaction == ZERO or kappa == ZERO:
                continue
            points = facet_rule(space, number, condition.reaction).points
            values = _usual_values(problem, ensemble)
            slopes = derivative(condition.reaction, symbol(name)).at(points, **values)
            rates = np.nan_to_num(np.minimum(slopes, 0) ** 2 / kappa.at(points), posinf=0)
            if step * (rate := space.largest(rates)) > 2:
                yield (
                    f"{condition.key}.flux falls so steeply with {name} that the time step "
                    f"{show_step(step)} may be unstable at the boundary. Take "
                    f"{show_step(power_of_two_below(2 / rate))} or less, or state its linear part "
                    "as robin, which is implicit"
                )


def _usual_values(problem: Problem, ensemble: Ensemble) -> dict[str, np.ndarray]:
    """Return columns of times, and of each field's values from its least to its largest."""
    end, shares = ensemble.plan.end, np.linspace(0, 1, 33)[:, None]
    values = {"t": end * (np.arange(len(shares))[:, None] * 0.6180339887 % 1)}
    for name in problem.boundaries:
        ends: list[float] = []
        for space, state in zip(ensemble.spaces, ensemble.initial, strict=True):
            ends += space.comm.allreduce(_range(space.fields.split(state)[name]))
        if problem.system:
            ends += _range(problem.system.usual_states[symbol(name)])
        else:
            ends += _range(wells(frozen(problem, end)[0].equation))
        values[name] = min(ends) + shares * (max(ends) - min(ends))
    return values


def _range(values: np.ndarray) -> list[float]:
    return [values.min(), values.max()] if len(values) else []
