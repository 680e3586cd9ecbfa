"""The objects of the Python API that a problem file's tables stand for."""

import inspect
from collections.abc import Callable, Mapping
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
from sace.problem_files.schema import Tables, known, required
from sace.runtime.errors import InputError
from sace.scheme.problem import Problem

_NOISES = {kind.kind: kind for kind in (SineNoise, EigenNoise, MaternNoise, ModalNoise, WhiteNoise)}
_INITIAL_KEYS = ("formula", "sine", "profile", "seed", "first_sign", "interpolate")


def read_problem(tables: Tables, folder: Path) -> Problem:
    """Mesh files are found from `folder`."""
    choices = dict(tables["scheme"])
    if "method" in choices:
        choices["scheme"] = choices.pop("method")
    return Problem(
        _domain(tables, folder), _equation(tables["equation"]), _noise(tables), **choices
    )


def read_initial(name: str, value: Any) -> Initial:
    """A formula, or an inline table with one of formula, sine and profile."""
    if not isinstance(value, Mapping):
        return value
    where = f"initial.{name}"
    table = known(where, value, _INITIAL_KEYS)
    interpolate = inputs.boolean(f"{where}.interpolate", table.pop("interpolate", False))
    if list(table) == ["formula"]:
        state = table["formula"]
    elif list(table) == ["sine"]:
        state = SineSeries(table["sine"])
    elif "profile" in table and "formula" not in table and "sine" not in table:
        state = paper_profile(**table)
    else:
        raise InputError(where, "give one of formula, sine and profile; only a profile has signs")
    return Interpolated(state) if interpolate else state


def _build[T](make: Callable[..., T], table: str, values: dict[str, Any], what: str) -> T:
    """Call `make` with a table's keys as its arguments."""
    parameters = inspect.signature(make).parameters
    if stray := [key for key in values if key not in parameters]:
        raise InputError(f"{table}.{stray[0]}", f"does not apply to {what}; remove it")
    for key, parameter in parameters.items():
        if parameter.default is parameter.empty:
            required({table: values}, f"{table}.{key}")
    return make(**values)


def _domain(tables: Tables, folder: Path) -> Domain:
    values = dict(tables["domain"])
    times = inputs.integer("domain.refine", values.pop("refine", 0), 0, 20)
    domain: Domain
    if "mesh" in values:
        domain = _mesh(values, folder)
    else:
        shape = inputs.choice(
            "domain.shape", required(tables, "domain.shape"), [*UNIT_SHAPES, "box"]
        )
        del values["shape"]
        domain = _box(shape, values)
    return domain.refined(times) if times else domain


def _mesh(values: dict[str, Any], folder: Path) -> Mesh:
    def read(mesh: object, slits: bool = False) -> Mesh:
        return Mesh(folder / str(mesh), slits=slits)

    return _build(read, "domain", values, "a mesh file")


def _box(shape: str, values: dict[str, Any]) -> Box:
    def unit(cells: int) -> Box:
        dim = UNIT_SHAPES.index(shape) + 1
        return Box([1] * dim, cells)

    if "slits" in values:
        raise InputError("domain.slits", "applies to a mesh file only; remove it")
    if shape == "box":
        return _build(Box, "domain", values, "a box")
    return _build(unit, "domain", values, f'the unit {shape}, only to shape = "box"')


def _equation(table: dict[str, Any]) -> Equation:
    if ("epsilon" in table) == ("drift" in table):
        raise InputError("equation", "give either epsilon, for Allen–Cahn, or a drift")
    return _build(AllenCahn if "epsilon" in table else Equation, "equation", table, "this equation")


def _noise(tables: Tables) -> Noise:
    spelt = str(required(tables, "noise.kind")).replace("é", "e")  # as in Matérn
    kind = inputs.choice("noise.kind", spelt, _NOISES)
    values = {key: value for key, value in tables["noise"].items() if key != "kind"}
    return _build(_NOISES[kind], "noise", values, f'kind = "{kind}"')
