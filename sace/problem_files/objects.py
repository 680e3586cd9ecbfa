"""The objects of the Python API that a problem file's tables stand for."""

import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Any

from sace.model import inputs
from sace.model.domain import UNIT_SHAPES, Box, Domain, Mesh
from sace.model.equation import AllenCahn, Equation
from sace.noise.bases import CosineNoise, FourierNoise, SineNoise
from sace.noise.increment import Noise
from sace.noise.matern import MaternNoise
from sace.noise.modal import EigenNoise, ModalNoise
from sace.noise.white import WhiteNoise
from sace.problem_files.schema import Tables, required
from sace.runtime.errors import InputError
from sace.scheme.problem import Problem

_NOISES = {
    kind.kind: kind
    for kind in (
        SineNoise, CosineNoise, FourierNoise, EigenNoise, MaternNoise, ModalNoise, WhiteNoise,
    )
}  # fmt: skip


def read_problem(tables: Tables, folder: Path) -> Problem:
    """Build the problem that the `tables` state. Mesh files are found from `folder`."""
    choices = dict(tables["scheme"])
    choices.pop("error_check", None)  # which is the study's
    if "method" in choices:
        choices["scheme"] = choices.pop("method")
    domain, equation = _domain(tables, folder), _equation(tables["equation"])
    noise = read_noise(tables["noise"]) if tables["noise"] else None
    return Problem(domain, equation, noise, boundary=tables["boundary"], **choices)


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
        shape = required(tables, "domain.shape")
        del values["shape"]
        domain = _box(inputs.choice("domain.shape", shape, [*UNIT_SHAPES, "box"]), values)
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


def read_noise(table: dict[str, Any]) -> Noise:
    spelt = str(required({"noise": table}, "noise.kind")).replace("é", "e")  # as in Matérn
    kind = inputs.choice("noise.kind", spelt, _NOISES)
    values = {key: value for key, value in table.items() if key != "kind"}
    return _build(_NOISES[kind], "noise", values, f'kind = "{kind}"')
