"""What a simulation is asked to save of every sample."""

import inspect
import math
from collections.abc import Mapping, Sequence
from typing import Any

from sace.model import inputs
from sace.model.domain import Box, Domain
from sace.model.expression import COORDINATES
from sace.runtime.errors import InputError, suggestion
from sace.sampling.plan import Level
from sace.scheme.problem import Problem
from sace.scheme.systems.processes import Process

KEY = "output.arrays"
_IN_EVERY_FILE = ("sample", "initial", "time", "step", "progress")
_ON_A_MESH = ("point", "points", "axis", "cell", "cells", "corner")
_WITH_OBSERVABLES = ("observable", "observables")
_LONGEST_NAME = 250  # bytes, which leaves room for the name of a Wiener path within NetCDF's 256


class Arrays:
    """A request that `simulate` write every sample into the file fields.nc.

    The file holds u(sample, initial, time, ...), and optionally the noise and the observables. The
    last dimensions are x, y and z on a box, and the index of the point on a mesh. A system has a
    variable for each field in place of u.

    Args:
        noise: Whether to save W(sample, time, ...) too, the nodal values of the Wiener process that
            drives each sample. False by default. In a system, the process of a field c is W_c, and
            that of its conserved noise is W_c_x, W_c_y and W_c_z.
        observables: Whether to save observables(sample, initial, time, observable) too. False by
            default.
        coarsen: On a box, a factor n such that only every nth node is saved. Give one number, or
            one for each side. The default is 1.
        precision: Either "double" (default), or "single" for a file of half the size.

    Example:
        >>> heat = sace.Problem(sace.UnitInterval(16), sace.Equation(0, 1), sace.WhiteNoise())
        >>> asked = sace.Arrays(noise=True, coarsen=2)
        >>> result = sace.simulate(
        ...     heat, 0, step=0.01, end=0.05, samples=10, arrays=asked, output="pairs"
        ... )
        >>> with result.arrays() as data:
        ...     print(dict(data.u.sizes), data.W.shape)
        {'sample': 10, 'initial': 1, 'time': 6, 'x': 9} (10, 6, 9)
    """

    def __init__(
        self,
        *,
        noise: bool = False,
        observables: bool = False,
        coarsen: int | Sequence[int] = 1,
        precision: str = "double",
    ) -> None:
        self.noise = inputs.boolean(f"{KEY}.noise", noise)
        self.observables = inputs.boolean(f"{KEY}.observables", observables)
        factors = inputs.listed(KEY, coarsen) if inputs.is_list(coarsen) else [coarsen]
        self.coarsen = [inputs.integer(f"{KEY}.coarsen", factor, 1) for factor in factors]
        self.precision = inputs.choice(f"{KEY}.precision", precision, ("double", "single"))


def read_arrays(given: Arrays | Mapping[str, Any] | bool, levels: list[Level]) -> Arrays | None:
    if isinstance(given, Mapping):
        valid = inspect.signature(Arrays).parameters
        options = {str(name).strip().lower(): value for name, value in given.items()}
        if unknown := [name for name in options if name not in valid]:
            raise InputError(f"{KEY}.{unknown[0]}", f"unknown key; {suggestion(unknown[0], valid)}")
        given = Arrays(**options)
    elif not isinstance(given, Arrays):
        if not inputs.boolean(KEY, given):
            return None
        given = Arrays()
    if given.noise and not any(level.problem.is_random for level in levels):
        raise InputError(f"{KEY}.noise", "this problem has no noise to save; remove this option")
    factors(given, levels[0].problem.nodal_domain)
    _check_variables(given, levels[0].problem)
    return given


def wiener_paths(asked: Arrays, problem: Problem) -> list[tuple[str, Process]]:
    """Return the processes that are saved, each with the name of its variable."""

    def name(process: Process) -> str:
        direction = "" if process.axis is None else f"_{COORDINATES[process.axis]}"
        return f"W_{process.owner}{direction}" if problem.system else "W"

    return [(name(process), process) for process in problem.processes if asked.noise]


def _check_variables(asked: Arrays, problem: Problem) -> None:
    """Refuse a Wiener path that has no nodal values, and a name that the file cannot give."""
    paths = wiener_paths(asked, problem)
    for process in (process for _, process in paths if process.is_on_cells):
        raise InputError(
            f"{KEY}.noise",
            f"the white noise of fields.{process.fields[0]}.conserved_noise has its values on the "
            "cells, but fields.nc holds only values at the nodes; remove this option",
        )
    taken = {*_IN_EVERY_FILE, *(_WITH_OBSERVABLES if asked.observables else ())}
    taken.update(() if isinstance(problem.domain, Box) else _ON_A_MESH)
    owners = [(name, process.owner) for name, process in paths]
    for name, field in [*owners, *((field, field) for field in problem.boundaries)]:
        key, remedy = f"fields.{field}", f"rename the field, or do without {KEY}"
        if name in taken:
            raise InputError(key, f"the name {name} has another use in fields.nc; {remedy}")
        if len(field.encode()) > _LONGEST_NAME:
            raise InputError(key, f"this name is too long for fields.nc; {remedy}")
        taken.add(name)


def factors(asked: Arrays, domain: Domain) -> list[int]:
    """Return for each side the factor n, such that every nth node is saved."""
    key, given = f"{KEY}.coarsen", asked.coarsen
    found = inputs.listed(key, given * domain.dim if len(given) == 1 else given, domain.dim)
    if not isinstance(domain, Box):
        if max(found) > 1:
            raise InputError(key, "needs a box; on a mesh every point is saved")
        return found
    for factor, cells in zip(found, domain.cells, strict=True):
        if cells % factor:
            raise InputError(
                key,
                f"must divide the number of cells along a side, but {factor} does not divide "
                f"{cells}",
            )
    return found


def saved_nodes(asked: Arrays, domain: Domain) -> int:
    if not isinstance(domain, Box):
        return domain.num_nodes
    sides = zip(domain.cells, factors(asked, domain), strict=True)
    return math.prod(cells // factor + 1 for cells, factor in sides)


def number_type(asked: Arrays) -> str:
    return "<f8" if asked.precision == "double" else "<f4"


def describe(asked: Arrays, domain: Domain) -> dict[str, Any]:
    return {
        "noise": asked.noise,
        "observables": asked.observables,
        "coarsen": factors(asked, domain),
        "precision": asked.precision,
    }
