"""The tables and keys of a problem file.

A validation library would not forgive other spellings, nor say in which table a stray key belongs.
"""

from collections.abc import Collection, Iterable, Mapping
from typing import Any

from sace.model import inputs
from sace.runtime.errors import InputError, suggestion

type Tables = dict[str, dict[str, Any]]

FORMAT_VERSION = 1
TIME_LEVELS = ("steps", "reference_step")
SPACE_LEVELS = ("cells", "reference_cells", "refinements", "reference_refinements")
COMPARISON = ("schemes", "reference_scheme", "reference_space", "exact", "h1")
TAMING = ("taming_exponent", "taming_scale")
FIELD_KEYS = (
    "rate",
    "equals",
    "constraint",
    "diffusion",
    "conserved_noise",
    "noise",
    "boundary",
    "stabilisation",
)
_KEYS: dict[str, tuple[str, ...] | None] = {
    "parameters": None,
    "boundary": None,
    "domain": ("shape", "cells", "size", "origin", "mesh", "slits", "refine", "radius", "symmetry"),
    "equation": (
        "epsilon",
        "drift",
        "diffusion",
        "diffusivity",
        "calculus",
        *TAMING,
    ),
    "fields": None,
    "noise": (
        "kind",
        "modes",
        "eigenvalues",
        "projection",
        "correlation_length",
        "smoothness",
        "variance",
        "lattice",
    ),
    "scheme": ("method", "space", "dealias", "quadrature_degree", "mass", "error_check", *TAMING),
    "initial": None,
    "time": ("step", "end", "burn_in"),
    "monte_carlo": ("samples", "seed"),
    "observables": None,
    "output": ("every", "paths", "fields", "frame_every", "arrays", "keep_states"),
    "convergence": (
        *TIME_LEVELS,
        *SPACE_LEVELS,
        "windows",
        "moments",
        "order",
        "projections",
        *COMPARISON,
    ),
    "estimate": ("rmse", "relative_rmse", "observable", "initial", "invariant", "max_levels"),
    "passage": ("observable", "above", "below"),
    "rare": ("killed", "rate"),
    "saddle": ("from", "to", "via", "energy"),
    "structure": ("histogram", "bins", "spectrum", "every", "field"),
    "sweep": None,
}
"""The keys of each table. None marks a table whose keys are the user's own names."""


NOISE_KEYS = _KEYS["noise"]


def known(where: str, given: Any, valid: Collection[str] | None) -> dict[str, Any]:
    """Return a table with its keys in their proper spelling."""
    if not isinstance(given, Mapping):
        raise InputError(
            where, f"must be a table: write a line [{where}], followed by key = value lines"
        )
    if valid is None:
        return dict(given)
    table = {}
    for name, value in given.items():
        key = name.strip().lower().replace("-", "_")
        path = f"{where}.{name}" if where else name
        if key not in valid:
            if homes := [f"[{home}]" for home, keys in _KEYS.items() if keys and key in keys]:
                raise InputError(path, f"unknown key; it belongs in {' or '.join(homes)}")
            what = "key" if where else "table"
            raise InputError(path, f"unknown {what}; {suggestion(key, valid)}")
        if key in table:
            raise InputError(path, "is given twice, in different spellings; remove one")
        table[key] = value
    return table


def read_tables(content: dict[str, Any], overrides: Mapping[str, Any]) -> Tables:
    """Return all tables, the missing ones empty, with the `overrides` ("time.end": 10) put in."""
    top = known("", content, [*_KEYS, "format_version"])
    if inputs.integer("format_version", top.get("format_version", 1), 1) > FORMAT_VERSION:
        raise InputError("format_version", "the file is for a newer sace; upgrade to read it")
    tables = {name: known(name, top.get(name, {}), keys) for name, keys in _KEYS.items()}
    for path, value in overrides.items():
        table, dot, key = path.partition(".")
        if not dot:
            raise InputError(path, "an override must name a table and a key, as in time.end")
        (table,) = known("", {table: None}, _KEYS)  # in its proper spelling
        if table == "parameters":
            name, dot, group = key.partition(".")
            key = _parameter_named(name, tables[table])
            if dot:  # a parameter with one value for all cells gets another in this group
                old = tables[table][key]
                value = {**(old if isinstance(old, Mapping) else {"all": old}), group: value}
        if tables["fields"] and table in ("fields", "initial") and key not in tables[table]:
            key, value = _nested(key, value, tables[table])
        if table in ("boundary", "initial") and key not in tables[table]:
            key, value = _within_entry(table, key, value, tables[table])
        if table == "output" and key.startswith("arrays."):
            given = tables[table].get("arrays")
            options = given if isinstance(given, Mapping) else {}
            key, value = "arrays", {**options, key.removeprefix("arrays."): value}
        tables[table] |= known(table, {key: value}, _KEYS[table])
    return tables


def _parameter_named(name: str, parameters: Mapping[str, Any]) -> str:
    """Find the parameter to override. One that the file lacks changes nothing, so it is a slip."""
    alike = [other for other in parameters if other.lower() == name.lower()]
    if name not in parameters and len(alike) != 1:
        reason = f"the file has no such parameter; {suggestion(name, parameters)}"
        raise InputError(f"parameters.{name}", reason)
    return name if name in parameters else alike[0]


def _within_entry(table: str, path: str, value: Any, entries: Mapping[str, Any]) -> tuple[str, Any]:
    """Return a name and its new entry, for overrides like boundary.x.value and initial.u.radius."""
    name, _, key = path.rpartition(".")
    if isinstance(entries.get(name), Mapping):
        return name, {**entries[name], key: value}
    if name and table == "boundary" and key in ("value", "flux", "robin"):
        return name, {key: value}
    return path, value


def _nested(path: str, value: Any, entries: Mapping[str, Any]) -> tuple[str, Any]:
    """Return a name and its new entry, for overrides like fields.c.noise.modes."""
    name, dot, rest = path.partition(".")
    if not dot:
        return name, value
    inner = entries.get(name)
    inner = inner if isinstance(inner, Mapping) else {}
    return name, {**inner, **dict([_nested(rest, value, inner)])}


def given(table: Mapping[str, Any], keys: Iterable[str]) -> dict[str, Any]:
    """Return the entries of `table` that have one of the `keys`."""
    return {key: table[key] for key in keys if key in table}


def required(tables: Tables, path: str) -> Any:
    table, key = path.split(".")
    if key not in tables[table]:
        raise InputError(path, f"is missing; add {key} = ... under [{table}]")
    return tables[table][key]
