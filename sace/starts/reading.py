"""Check the initial conditions that users give, whatever their kind."""

import contextlib
import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import dolfinx
import numpy as np

from sace.fem.waves import Waves
from sace.model import inputs
from sace.model.boundary import ZERO_BOUNDARY, Boundary
from sace.model.domain import Domain
from sace.model.expression import COORDINATES, ZERO, Expr, T
from sace.model.geometry import sample_points
from sace.model.initial import ByField, Initial, Interpolated, SineSeries, Start, State
from sace.runtime.errors import InputError, suggestion
from sace.starts.drawn import Drawn
from sace.starts.files import read_values
from sace.starts.functions import values_at_nodes
from sace.starts.nodal import read_array


def read_states(
    initial: Initial | Mapping[str, Initial], domain: Domain, boundary: Boundary = ZERO_BOUNDARY
) -> list[State]:
    """Read one initial condition, which is then called "u", or a mapping from names to several.

    Random ones are independent of each other, unless they are the very same object.
    """
    draws: dict[object, int] = {}
    given = initial if isinstance(initial, Mapping) else {"u": initial}
    named = inputs.named("initial", given).items()
    return [_state(name, value, domain, boundary, draws) for name, value in named]


def read_states_by_field(
    initial: Mapping[str, Any],
    domain: Domain,
    boundaries: Mapping[str, Boundary],
    needed: Sequence[str],
) -> list[State]:
    """Read the initial conditions of a system, in each of which the `needed` fields must occur.

    Random ones are independent, unless they are the very same object for the same field.
    """
    states: list[State] = []
    draws: dict[object, int] = {}
    for name, by_field in inputs.named("initial", initial).items():
        key, example = f"initial.{name}", ", ".join(f"{field} = ..." for field in needed[:3])
        if not isinstance(by_field, Mapping):
            case = "start" if name in boundaries else name
            raise InputError(key, f"must be given by field; write {case} = {{ {example} }}")
        for field in (field for field in by_field if field not in boundaries):
            raise InputError(f"{key}.{field}", f"is no field; {suggestion(str(field), boundaries)}")
        for field in (field for field in needed if field not in by_field):
            reason = f"is missing; the field {field} has a rate, so it needs an initial condition"
            raise InputError(f"{key}.{field}", reason)
        parts = {
            field: _state(f"{name}.{field}", by_field[field], domain, boundary, draws, field)
            for field, boundary in boundaries.items()
            if field in by_field
        }
        seeds = tuple(dict.fromkeys(seed for it in parts.values() for seed in it.earlier_seeds))
        states.append(State(name, ByField(parts), earlier_seeds=seeds))
    return states


def _state(
    name: str,
    value: Initial,
    domain: Domain,
    boundary: Boundary,
    draws: dict[object, int],
    field: str = "u",
) -> State:
    interpolate = isinstance(value, Interpolated)
    given = value.state if interpolate else value
    shape = _shape(f"initial.{name}", given, domain, boundary)
    if not isinstance(shape, Start):
        return State(name, shape, interpolate)
    if shape.differs_by_sample and shape.samples == np.inf:
        return State(name, shape, home=domain, draw=draws.setdefault((shape, field), len(draws)))
    return State(name, shape, home=domain, earlier_seeds=_earlier_seeds(given))


def usual_values(state: State, domain: Domain) -> dict[str, np.ndarray]:
    """Return typical initial values of a system's fields, with the coordinates of their points."""
    assert isinstance(state.shape, ByField)
    points = sample_points(domain)
    values = dict(zip(COORDINATES, points.T, strict=False))
    for number, (field, own) in enumerate(state.shape.states.items()):
        if isinstance(own.shape, Expr):
            values[field] = own.shape.at(points, t=0.0)
        elif isinstance(own.shape, SineSeries):
            sines = Waves.of_kind("sine", domain.origin, domain.size, own.shape.coefficients.shape)
            values[field] = sines.series_at(own.shape.coefficients, points).ravel()
        else:
            low, high = own.shape.extent(points)
            shares = (
                np.arange(len(points)) * np.sqrt(2 + 3.3 * number) % 1
            )  # unrelated between fields
            values[field] = low + np.subtract(high, low) * shares.round(1)
    return {name: np.nan_to_num(own, posinf=0, neginf=0) for name, own in values.items()}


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
    if isinstance(given, Path):
        with under(key):
            given = read_values(given)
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
