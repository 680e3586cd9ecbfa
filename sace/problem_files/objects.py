"""The objects of the Python API that a problem file's tables stand for."""

import inspect
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from sace.model import inputs
from sace.model.domain import UNIT_SHAPES, Box, Domain
from sace.model.equation import AllenCahn, Equation
from sace.model.mesh import Mesh, Sphere
from sace.model.parameters import Parameters
from sace.noise.bases import CosineNoise, FourierNoise, SineNoise
from sace.noise.increment import Noise
from sace.noise.matern import MaternNoise
from sace.noise.modal import EigenNoise, ModalNoise
from sace.noise.white import WhiteNoise
from sace.problem_files.schema import FIELD_KEYS, NOISE_KEYS, TAMING, Tables, known, required
from sace.runtime.errors import InputError
from sace.scheme.problem import Problem
from sace.scheme.systems.system import Field, System

_NOISES = {
    kind.kind: kind
    for kind in (
        SineNoise, CosineNoise, FourierNoise, EigenNoise, MaternNoise, ModalNoise, WhiteNoise,
    )
}  # fmt: skip


def with_parameters(written: Tables, folder: Path) -> tuple[Tables, Domain]:
    """Return the tables with the parameters attached, and the domain. Meshes lie in `folder`."""
    fields, values = written["fields"], written["parameters"]
    for name, value in values.items():
        if inputs.is_list(value):
            reason = "expected a number, a formula or a table by group of cells, not a list"
            raise InputError(f"parameters.{name}", reason)
    # The domain may use parameters, but none by group, which in turn need the domain.
    before = {name: "x" if isinstance(it, Mapping) else it for name, it in values.items()}
    tables = Parameters.with_fields(fields, before)(written)
    domain = _domain(tables, folder)
    if before != values:
        tables = Parameters.with_fields(fields, values, domain)(written)
    return tables, domain


def read_problem(tables: Tables, domain: Domain) -> Problem:
    """Build the problem that the `tables` state."""
    choices = dict(tables["scheme"])
    choices.pop("error_check", None)  # which is the study's
    if "method" in choices:
        choices["scheme"] = choices.pop("method")
    taming = {key: choices.pop(key) for key in TAMING if key in choices}
    if taming and not tables["fields"]:
        raise InputError(f"scheme.{next(iter(taming))}", "unknown key; it belongs in [equation]")
    equation = _system(tables, taming) if tables["fields"] else _equation(tables["equation"])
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
        periodic = _is_periodic(tables["boundary"]) or _is_periodic(tables["fields"])
        domain = _mesh(values, folder, periodic)
    else:
        shape = required(tables, "domain.shape")
        del values["shape"]
        domain = _shape(
            inputs.choice("domain.shape", shape, [*UNIT_SHAPES, "box", "sphere"]), values
        )
    return domain.refined(times) if times else domain


def _mesh(values: dict[str, Any], folder: Path, periodic: bool) -> Mesh:
    def read(mesh: object, slits: bool = False, symmetry: str | None = None) -> Mesh:
        return Mesh(folder / str(mesh), slits=slits, symmetry=symmetry, periodic=periodic)

    return _build(read, "domain", values, "a mesh file")


def _is_periodic(stated: object) -> bool:
    """Return whether a boundary condition in these nested tables is periodic."""
    if isinstance(stated, Mapping):
        return any(map(_is_periodic, stated.values()))
    return str(stated).strip().lower() == "periodic"


def _shape(shape: str, values: dict[str, Any]) -> Domain:
    def unit(cells: int, symmetry: str | None = None) -> Box:
        dim = UNIT_SHAPES.index(shape) + 1
        return Box([1] * dim, cells, symmetry=symmetry)

    if "slits" in values:
        raise InputError("domain.slits", "applies to a mesh file only; remove it")
    if shape in ("box", "sphere"):
        return _build(Box if shape == "box" else Sphere, "domain", values, f"a {shape}")
    return _build(unit, "domain", values, f'the unit {shape}, only to shape = "box"')


def _equation(table: dict[str, Any]) -> Equation:
    if ("epsilon" in table) == ("drift" in table):
        raise InputError("equation", "give either epsilon, for Allen–Cahn, or a drift")
    return _build(AllenCahn if "epsilon" in table else Equation, "equation", table, "this equation")


def _system(tables: Tables, taming: dict[str, Any]) -> System:
    for key in (key for key in tables["equation"] if key != "calculus"):
        remedy = "it belongs in [scheme]" if key in TAMING else "state it in the fields' formulas"
        reason = f"beside [fields], this table may hold only calculus; {remedy}"
        raise InputError(f"equation.{key}", reason)
    fields = {}
    for name, given in tables["fields"].items():
        where = f"fields.{name}"
        if name in tables["parameters"]:
            raise InputError(where, f"{name} is a parameter too; rename one of the two")
        table = known(where, given, FIELD_KEYS)
        if isinstance(table.get("noise"), Mapping):
            try:
                table["noise"] = read_noise(known("noise", table["noise"], NOISE_KEYS))
            except InputError as error:
                raise InputError(f"{where}.{error.key}", error.reason) from None
        fields[name] = Field(**table)
    return System(fields, **tables["equation"], **taming)


def read_noise(table: dict[str, Any]) -> Noise:
    spelt = str(required({"noise": table}, "noise.kind")).replace("é", "e")  # as in Matérn
    kind = inputs.choice("noise.kind", spelt, _NOISES)
    values = {key: value for key, value in table.items() if key != "kind"}
    return _build(_NOISES[kind], "noise", values, f'kind = "{kind}"')
