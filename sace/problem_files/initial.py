"""The initial conditions that the entries of a file's [initial] table stand for."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from sace.jobs.result import load_result
from sace.model import inputs
from sace.model.domain import Domain
from sace.model.initial import Initial, Interpolated, SineSeries, paper_profile
from sace.output.field_names import chosen_field
from sace.problem_files.objects import read_noise
from sace.problem_files.schema import NOISE_KEYS, known
from sace.runtime.errors import InputError
from sace.scheme.problem import Problem
from sace.starts.files import read_values
from sace.starts.gaussian import RandomField
from sace.starts.nodal import Normal, Uniform
from sace.starts.reading import stored_field, under
from sace.starts.seeds import Seeds
from sace.studies.saddle.result import Saddle
from sace.studies.simulation.result import Simulation

_KINDS = {
    "formula": ("interpolate",),
    "sine": ("interpolate",),
    "profile": ("seed", "first_sign", "interpolate"),
    "uniform": (),
    "normal": (),
    "field": ("mean",),
    "seeds": ("radius", "width", "inside", "outside"),
    "array": ("variable", "range", "at"),
    "result": ("sample", "initial", "time", "field"),
}
"""The key that names each kind of initial condition, and the others that may go with it."""


def read_initial(name: str, value: Any, problem: Problem, folder: Path) -> Initial:
    """Read an initial condition, which a system has by field, with files from `folder`."""
    if not problem.system:
        return _of_field(name, "u", value, problem.nodal_domain, folder)
    fields, needed = problem.system.fields, problem.system.evolving
    if not isinstance(value, Mapping) or (name in fields and fields.keys().isdisjoint(value)):
        example = ", ".join(f"{field} = ..." for field in needed[:3])
        reason = f"write {'start' if name in fields else name} = {{ {example} }}"
        raise InputError(f"initial.{name}", f"must be given by field; {reason}")
    found = {
        field: _of_field(f"{name}.{field}", field, own, problem.nodal_domain, folder)
        for field, own in value.items()
        if field in fields
    }
    others = {key: own for key, own in value.items() if key not in fields}
    if "result" not in others:
        return found | others  # which a study refuses, with the names of the fields
    where = f"initial.{name}"
    if "field" in others:
        reason = f"applies to one field; write {needed[0]} = {{ result = ..., field = ... }}"
        raise InputError(f"{where}.field", reason)
    frame = known(where, others, ["result", "sample", "initial", "time", *fields])
    for key in (key for key in frame if key in fields):
        raise InputError(f"{where}.{key}", "must be spelt as in [fields]")
    with under(where):
        result = _earlier_result(folder / str(frame.pop("result")))
        for field in (field for field in fields if field not in found):
            if field in result.field_names:
                found[field] = _earlier_field(result, field, problem.nodal_domain, **frame)
            elif field in needed:
                raise InputError(
                    f"{where}.{field}",
                    f"is missing, and {result.folder} has only {', '.join(result.field_names)}. "
                    f"Add {field} = ..., such as {{ result = ..., field = ... }}",
                )
    return found


def _of_field(name: str, field: str, value: Any, domain: Domain, folder: Path) -> Initial:
    """Read one field's initial condition from a formula or an inline table."""
    if not isinstance(value, Mapping):
        return value
    where = f"initial.{name}"
    valid = dict.fromkeys([*_KINDS, *(key for keys in _KINDS.values() for key in keys)])
    table = known(where, value, valid)
    kinds = [kind for kind in _KINDS if kind in table]
    if kinds == ["field", "result"]:  # here that key names a field of the result
        kinds = ["result"]
    if len(kinds) != 1:
        raise InputError(where, f"give exactly one of {', '.join(_KINDS)}")
    (kind,), first = kinds, table.pop(kinds[0])
    if stray := [key for key in table if key not in _KINDS[kind]]:
        others = ", ".join(_KINDS[kind]) or "nothing else"
        raise InputError(
            f"{where}.{stray[0]}", f"cannot be combined with {kind}, which takes {others}"
        )
    interpolate = inputs.boolean(f"{where}.interpolate", table.pop("interpolate", False))
    match kind:
        case "formula":
            state = first
        case "sine":
            state = SineSeries(first)
        case "profile":
            state = paper_profile(first, **table)
        case "result":
            with under(where):
                result = _earlier_result(folder / str(first))
                source = _source(result, field, table.pop("field", None))
                state = _earlier_field(result, source, domain, **table)
        case _:
            with under(where):
                state = _start(kind, first, table, domain, folder)
    return Interpolated(state) if interpolate else state


def _start(kind: str, first: Any, others: dict[str, Any], domain: Domain, folder: Path) -> Initial:
    match kind:
        case "uniform":
            return Uniform(*inputs.listed("initial.uniform", first, 2))
        case "normal":
            return Normal(*inputs.listed("initial.normal", first, 2))
        case "field":
            return RandomField(read_noise(known("noise", first, NOISE_KEYS)), **others)
        case "seeds":
            if "radius" not in others:
                raise InputError("initial.radius", "is missing; seeds need a radius")
            return Seeds(first, **others)
    if not inputs.is_list(first):
        return read_values(folder / str(first), **others)
    for key in others:
        raise InputError(f"initial.{key}", "applies to a file, and not to a list")
    return first


def _earlier_result(folder: Path) -> Simulation | Saddle:
    try:
        result = load_result(folder)
    except InputError as error:
        raise InputError("initial.result", error.reason) from None
    if not isinstance(result, Simulation | Saddle):
        raise InputError("initial.result", f"{folder} is not a result of sace run or sace saddle")
    return result


def _source(result: Simulation | Saddle, field: str, named: Any) -> str:
    """Return the field of `result` from which `field` begins.

    Unless one is `named`, it is that of the same name, or else the only one that evolves.
    """
    names = result.field_names
    if named is not None or field in names:
        return chosen_field("initial.field", field if named is None else named, names)
    if sum("rate" in own for own in result.run["problem"].get("fields", {}).values()) > 1:
        reason = f"is missing; {result.folder} has no field {field}, so name one of"
        raise InputError("initial.field", f"{reason} {', '.join(names)}")
    return names[0]


def _earlier_field(
    result: Simulation | Saddle,
    field: str,
    domain: Domain,
    sample: Any = 0,
    initial: Any = None,
    time: Any = None,
) -> Initial:
    """Read a frame of a saved path, by default the last; or with sample = "mean", of the mean."""
    if isinstance(result, Saddle):
        if (sample, initial, time) != (0, None, None):
            raise InputError("initial.result", "a saddle has no sample, initial or time to choose")
        return stored_field(result.state(field), -1, domain)
    number = None if sample == "mean" else inputs.integer("initial.sample", sample, 0)
    try:
        if number is None:
            series = result.mean_field(initial, field)
        else:
            series = result.path(number, initial, field)
    except InputError as error:
        if error.key == "initial":
            raise InputError("initial.initial", error.reason) from None
        remedy = (
            f". Repeat that run with {error.key} set" if error.key.startswith("output.") else ""
        )
        raise InputError("initial.result", f"{error.reason}{remedy}") from None
    frame = -1
    if time is not None:
        wanted = inputs.number("initial.time", time)
        frame = int(np.abs(series.times - wanted).argmin())
        if abs(series.times[frame] - wanted) > 1e-9 * series.times[-1]:
            reason = (
                f"no frame was saved at {wanted:g}; the nearest is at {series.times[frame]:.15g}"
            )
            raise InputError("initial.time", reason)
    return stored_field(series, frame, domain)
