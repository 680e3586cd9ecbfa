"""Check the initial conditions that users give, whatever their kind."""

import contextlib
import dataclasses
from collections.abc import Iterator, Mapping
from typing import Any

import dolfinx
import numpy as np

from sace.model import inputs
from sace.model.boundary import ZERO_BOUNDARY, Boundary
from sace.model.domain import Domain
from sace.model.expression import COORDINATES, ZERO, Expr, T
from sace.model.initial import Initial, Interpolated, SineSeries, Start, State
from sace.runtime.errors import InputError
from sace.starts.drawn import Drawn
from sace.starts.functions import values_at_nodes
from sace.starts.nodal import read_array


def read_states(
    initial: Initial | Mapping[str, Initial], domain: Domain, boundary: Boundary = ZERO_BOUNDARY
) -> list[State]:
    """Read one initial condition, which is then called "u", or a mapping from names to several.

    Random ones are independent of each other, unless they are the very same object.
    """
    states: list[State] = []
    draws: dict[Start, int] = {}
    given = initial if isinstance(initial, Mapping) else {"u": initial}
    for name, value in inputs.named("initial", given).items():
        interpolate = isinstance(value, Interpolated)
        shape = _shape(f"initial.{name}", value.state if interpolate else value, domain, boundary)
        if not isinstance(shape, Start):
            states.append(State(name, shape, interpolate))
        elif shape.differs_by_sample and shape.samples == np.inf:
            states.append(State(name, shape, home=domain, draw=draws.setdefault(shape, len(draws))))
        else:
            seeds = _earlier_seeds(value.state if interpolate else value)
            states.append(State(name, shape, home=domain, earlier_seeds=seeds))
    return states


def _earlier_seeds(given: Any) -> tuple[int, ...]:
    """Return the seeds of the noise behind a stored field, or a part of a variable in fields.nc."""
    if isinstance(given, list | tuple) and given and not np.isscalar(given[0]):
        return tuple(dict.fromkeys(seed for item in given for seed in _earlier_seeds(item)))
    listed = getattr(given, "noise_seeds", ())  # xarray and netCDF4 give their attributes so too
    return tuple(map(int, listed.split() if isinstance(listed, str) else listed))


class _StoredValues(np.ndarray):
    noise_seeds: tuple[int, ...] = ()


def _shape(key: str, given: Any, domain: Domain, boundary: Boundary) -> Expr | SineSeries | Start:
    if isinstance(given, SineSeries):
        if (axes := given.coefficients.ndim) != domain.dim:
            raise InputError(
                key, f"the sine series has {axes} axes, but the domain has {domain.dim}"
            )
        return given
    if isinstance(given, Drawn):
        with under(key):
            given.check(domain)
        return given
    if hasattr(given, "times") and hasattr(given, "function"):  # a `FieldSeries`
        given = stored_field(given, -1, domain)
    if isinstance(given, dolfinx.fem.Function):
        given = values_at_nodes(key, given, domain)
    if inputs.is_list(given) and not callable(given):
        return read_array(key, given, domain, boundary.periodic)
    coordinates = COORDINATES[: domain.dim]
    if isinstance(given, str):  # a parameter may hold t
        formula = inputs.formula(key, given, (*coordinates, "t"))
        return dataclasses.replace(formula.replaced({T: ZERO}), doubts=formula.doubts)
    return inputs.formula(key, given, coordinates)


def stored_field(series: Any, frame: int, domain: Domain) -> np.ndarray | dolfinx.fem.Function:
    """Return a frame of a `FieldSeries`: as nodal values, if it has the nodes of `domain`."""
    is_same_mesh = series.points.shape == (domain.num_nodes, domain.dim) and np.allclose(
        series.points, domain.nodes(), rtol=0, atol=1e-9 * domain.h
    )
    if not is_same_mesh:
        return series.function(frame)
    values = series.values(frame).view(_StoredValues)
    values.noise_seeds = series.noise_seeds
    return values


@contextlib.contextmanager
def under(key: str) -> Iterator[None]:
    """Put an initial condition's name into the keys of its errors, and "field" for its noise."""
    try:
        yield
    except InputError as error:
        table, _, rest = error.key.partition(".")
        if error.key.startswith(key) or table not in ("initial", "noise"):
            raise
        parts = [key, "field" if table == "noise" else "", rest]
        raise InputError(".".join(filter(None, parts)), error.reason) from None
