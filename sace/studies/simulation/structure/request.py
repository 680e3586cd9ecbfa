"""What a simulation is asked to record of the structure of a field."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from sace.model import inputs
from sace.model.domain import Box
from sace.model.inputs import Number
from sace.output.field_names import chosen_field
from sace.runtime.errors import InputError
from sace.scheme.problem import Problem
from sace.studies.common.clock import Clock

_RECORDS = 32


class Structure:
    """A request that `simulate` record statistics of a field's spatial pattern, with error bars.

    Args:
        histogram: The range [low, high] of a histogram of the field. By default there is none.
        bins: The number of bins of the histogram; 50 by default.
        spectrum: Whether to record the structure factor, the correlation function and the domain
            length, all of which need a box. False by default.
        every: The time between two outputs of these statistics. By default there are at most 32
            output times.
        field: The name of the field of a system. By default it is the first that has a rate.

    Example:
        >>> heat = sace.Problem(sace.UnitInterval(64), sace.Equation(0), boundary="periodic")
        >>> asked = sace.Structure(histogram=[-1, 1], bins=2, spectrum=True)
        >>> result = sace.simulate(heat, "sin(2*pi*x + 1)", step=0.01, end=0.01, structure=asked)
        >>> result.histogram()["share"].round(2)  # below, in the two bins, and above
        array([0. , 0.5, 0.5, 0. ])
        >>> result.domain_length()["length"].round(2)  # where cos(2πr) is 1/e
        array([0.19, 0.19])
    """

    def __init__(
        self,
        *,
        histogram: Sequence[Number] | None = None,
        bins: int = 50,
        spectrum: bool = False,
        every: Number | None = None,
        field: str | None = None,
    ) -> None:
        self.field = field
        self.bins, self.every = inputs.integer("structure.bins", bins, 1, 10_000), every
        self.spectrum = inputs.boolean("structure.spectrum", spectrum)
        self.histogram = None
        if histogram is not None:
            key = "structure.histogram"
            low, high = (inputs.number(key, end) for end in inputs.listed(key, histogram, 2))
            if low >= high:
                raise InputError(key, "must be a range [low, high], with the lower number first")
            self.histogram = [low, high]
        elif not self.spectrum:
            reason = "asks for nothing; give histogram = [low, high] or spectrum = true"
            raise InputError("structure", reason)


def check(asked: Structure, problem: Problem) -> None:
    if not isinstance(asked, Structure):
        raise InputError("structure", f"expected a sace.Structure, not {type(asked).__name__}")
    field = field_of(asked, problem)
    if asked.spectrum and problem.domain.symmetry:
        reason = "plane waves are no modes of a body with a symmetry; set spectrum = false"
        raise InputError("structure.spectrum", reason)
    if asked.spectrum and not isinstance(problem.domain, Box):
        remedy = f"use the observables volume({field} > 0) and interface({field} > 0)"
        raise InputError("structure.spectrum", f"needs a box. On a mesh, {remedy}")


def field_of(asked: Structure, problem: Problem) -> str:
    return chosen_field("structure.field", asked.field, problem.boundaries)


def stride(asked: Structure, clock: Clock) -> int:
    if asked.every is None:
        return 2 ** max(math.ceil(math.log2(clock.steps / _RECORDS)), 0)
    return clock.stride("structure.every", asked.every)


def edges(asked: Structure) -> np.ndarray:
    """Return the edges of the bins, with one more bin at each end for all that lies outside."""
    assert asked.histogram
    low, high = asked.histogram
    return np.r_[-np.inf, np.linspace(low, high, asked.bins + 1), np.inf]


def describe(asked: Structure, problem: Problem, clock: Clock) -> dict[str, Any]:
    bins = {"histogram": asked.histogram, "bins": asked.bins} if asked.histogram else {}
    field = {"field": field_of(asked, problem)} if problem.system else {}
    return field | bins | {"spectrum": asked.spectrum, "every": clock.time(stride(asked, clock))}
