"""The fields of a problem by name, and the names of their variables in ParaView's files.

Here a `problem` is the resolved problem, as run.json holds it.
"""

from collections.abc import Collection
from typing import Any

from sace.runtime.errors import InputError, suggestion


def fields_of(problem: dict[str, Any]) -> list[str]:
    """Return the names of the fields, the evolving ones first. A scalar equation has just u."""
    return list(problem.get("fields", ["u"]))


def chosen_field(key: str, name: str | None, fields: Collection[str]) -> str:
    """Return the field with this `name`, by default the first. An error blames `key`."""
    if name is None:
        return next(iter(fields))
    if not isinstance(name, str) or name not in fields:
        raise InputError(key, f"there is no field {name!r}; {suggestion(str(name), fields)}")
    return name


def variable_name(problem: dict[str, Any], initial: str, field: str) -> str:
    """Return the name that ParaView shows for a `field` that began at this `initial` condition."""
    if "fields" not in problem:
        return initial
    return field if len(problem["initial"]) == 1 else f"{field} ({initial})"


def variable_names(problem: dict[str, Any], initial: str) -> list[str]:
    """Return the `variable_name` of each field, in the order of a state's rows."""
    return [variable_name(problem, initial, field) for field in fields_of(problem)]
