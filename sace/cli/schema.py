"""The tables and keys of a problem file, and the model objects that they stand for."""

import inspect
from collections.abc import Callable, Collection, Mapping
from pathlib import Path
from typing import Any

from sace.model import inputs
from sace.model.domain import UNIT_SHAPES, Box, Domain, Mesh
from sace.model.equation import AllenCahn, Equation
from sace.model.initial import Initial, Interpolated, SineSeries, paper_profile
from sace.noise.field import Noise
from sace.noise.modal import EigenNoise, ModalNoise
from sace.noise.series import MaternNoise, SineNoise
from sace.noise.white import WhiteNoise
from sace.runtime.errors import InputError, suggestion
from sace.scheme.problem import Problem

FORMAT_VERSION = 1
TIME_LEVELS = ("steps", "reference_step")
SPACE_LEVELS = ("cells", "reference_cells", "refinements", "reference_refinements")
_KEYS: dict[str, tuple[str, ...] | None] = {
    "domain": ("shape", "cells", "size", "origin", "mesh", "slits", "refine"),
    "equation": ("epsilon", "drift", "diffusion", "taming_exponent", "taming_scale"),
    "noise": (
        "kind",
        "modes",
        "eigenvalues",
        "projection",
        "correlation_length",
        "smoothness",
        "variance",
    ),
    "scheme": ("method", "quadrature_degree"),
    "initial": None,
    "time": ("step", "end", "burn_in"),
    "monte_carlo": ("samples", "seed"),
    "observables": None,
    "output": ("every", "paths", "fields", "frame_every"),
    "convergence": (*TIME_LEVELS, *SPACE_LEVELS, "windows", "moments", "order", "projections"),
    "estimate": ("rmse", "relative_rmse", "observable", "initial", "invariant", "max_levels"),
}
"""None marks a table whose keys are the user's own names."""

_NOISES = {kind.kind: kind for kind in (SineNoise, EigenNoise, MaternNoise, ModalNoise, WhiteNoise)}


def _known(where: str, given: Any, valid: Collection[str] | None) -> dict[str, Any]:
    """A table with its keys in their proper spelling."""
    if not isinstance(given, Mapping):
        raise InputError(where, f"must be a table: a line [{where}], then key = value lines")
    if valid is None:
        return dict(given)
    table = {}
    for name, value in given.items():
        key, path = name.strip().lower().replace("-", "_"), f"{where}.{name}".lstrip(".")
        if key not in valid:
            homes = [f"[{home}]" for home, keys in _KEYS.items() if key in (keys or ())]
            hint = f"it belongs in {' or '.join(homes)}" if homes else suggestion(key, valid)
            raise InputError(path, f"unknown {'key' if where or homes else 'table'}; {hint}")
        if key in table:
            raise InputError(path, "is given twice, in different spellings; remove one")
        table[key] = value
    return table


def read_tables(content: dict[str, Any], overrides: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """All tables, the missing ones empty, with the `overrides` ("time.end": 10) put in."""
    top = _known("", content, [*_KEYS, "format_version"])
    if inputs.integer("format_version", top.get("format_version", 1), 1) > FORMAT_VERSION:
        raise InputError("format_version", "the file is for a newer sace; upgrade to read it")
    tables = {name: _known(name, top.get(name, {}), keys) for name, keys in _KEYS.items()}
    for path, value in overrides.items():
        table, dot, key = path.partition(".")
        if not dot:
            raise InputError(path, "an override names a table and a key, as in time.end")
        (table,) = _known("", {table: None}, _KEYS)
        tables[table] |= _known(table, {key: value}, _KEYS[table])
    return tables


def required(tables: Mapping[str, Mapping[str, Any]], path: str) -> Any:
    table, key = path.split(".")
    if key not in tables[table]:
        raise InputError(path, f"is missing; add {key} = ... under [{table}]")
    return tables[table][key]


def _build[T](make: Callable[..., T], table: str, values: dict[str, Any], what: str) -> T:
    """Call `make` with a table's keys as its arguments."""
    parameters = inspect.signature(make).parameters
    for key in values.keys() - parameters.keys():
        raise InputError(f"{table}.{key}", f"does not apply to {what}; remove it")
    for key, parameter in parameters.items():
        if parameter.default is parameter.empty:
            required({table: values}, f"{table}.{key}")
    return make(**values)


def _domain(table: dict[str, Any], folder: Path) -> Domain:
    values = dict(table)
    times = inputs.integer("domain.refine", values.pop("refine", 0), 0, 20)
    domain: Domain
    if "mesh" in values:

        def read(mesh: object, slits: bool = False) -> Mesh:
            return Mesh(folder / str(mesh), slits=slits)

        domain = _build(read, "domain", values, "a mesh file")
    else:
        shape = inputs.choice(
            "domain.shape", required({"domain": table}, "domain.shape"), [*UNIT_SHAPES, "box"]
        )
        del values["shape"]

        def unit(cells: int) -> Box:
            return Box([1] * (UNIT_SHAPES.index(shape) + 1), cells)

        if "slits" in values:
            raise InputError("domain.slits", "applies to a mesh file only; remove it")
        what = f'the unit {shape}, only to shape = "box"'
        domain = _build(Box if shape == "box" else unit, "domain", values, what)
    return domain.refined(times) if times else domain


def _equation(table: dict[str, Any]) -> Equation:
    if ("epsilon" in table) == ("drift" in table):
        raise InputError("equation", "give either epsilon, for Allen–Cahn, or a drift")
    return _build(AllenCahn if "epsilon" in table else Equation, "equation", table, "this equation")


def _noise(table: dict[str, Any]) -> Noise:
    kind = inputs.choice(
        "noise.kind", str(required({"noise": table}, "noise.kind")).replace("é", "e"), _NOISES
    )
    values = {key: value for key, value in table.items() if key != "kind"}
    return _build(_NOISES[kind], "noise", values, f'kind = "{kind}"')


def read_problem(tables: dict[str, dict[str, Any]], folder: Path) -> Problem:
    choices = {
        "scheme" if key == "method" else key: value for key, value in tables["scheme"].items()
    }
    parts = (
        _domain(tables["domain"], folder),
        _equation(tables["equation"]),
        _noise(tables["noise"]),
    )
    return Problem(*parts, **choices)


def read_initial(name: str, value: Any) -> Initial:
    """A formula, or an inline table with one of formula, sine and profile."""
    if not isinstance(value, Mapping):
        return value
    where = f"initial.{name}"
    table = _known(
        where, value, ("formula", "sine", "profile", "seed", "first_sign", "interpolate")
    )
    interpolate = inputs.boolean(f"{where}.interpolate", table.pop("interpolate", False))
    if "profile" in table and not table.keys() & {"formula", "sine"}:
        state = paper_profile(**table)
    elif list(table) in (["formula"], ["sine"]):
        state = table["formula"] if "formula" in table else SineSeries(table["sine"])
    else:
        raise InputError(where, "give one of formula, sine and profile; only a profile has signs")
    return Interpolated(state) if interpolate else state
