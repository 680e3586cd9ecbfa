"""The values to sweep, from a file's [sweep] table or from the command line."""

import re
from collections.abc import Mapping
from typing import Any

from sace.problem_files.toml_text import read_value
from sace.runtime.errors import InputError
from sace.studies.sweep.grid import RANGE_KEYS


def flattened(table: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Return the entries by dotted key. TOML nests a key such as time.end, unless it is quoted."""
    flat: dict[str, Any] = {}
    for name, value in table.items():
        is_nested = isinstance(value, Mapping) and not _is_range(value)
        entries = flattened(value, f"{prefix}{name}.") if is_nested else {f"{prefix}{name}": value}
        if twice := flat.keys() & entries.keys():
            raise InputError(f"sweep.{twice.pop()}", "is given twice; remove one")
        flat |= entries
    return flat


def _is_range(table: Mapping[str, Any]) -> bool:
    """Return whether `table` is a range. time.step = [...] is not, though ranges have a step."""
    return any(key in RANGE_KEYS and not isinstance(table[key], list | Mapping) for key in table)


def read_varied(settings: list[str]) -> dict[str, Any]:
    """Read KEY=A,B,C or KEY=FROM:TO:COUNT[:log], or a key with a list or a range in TOML."""
    varied = {}
    for setting in settings:
        key, equals, text = (part.strip() for part in setting.partition("="))
        if not (key and equals and text):
            reason = f"write KEY=VALUES, as in time.end=1,2,4 or time.end=1:4:7, not {setting!r}"
            raise InputError("--vary", reason)
        if key in varied:
            raise InputError("--vary", f"{key} is given twice; list all its values in one --vary")
        varied[key] = _read_values(text)
    return varied


def _read_values(text: str) -> Any:
    whole = read_value(text)
    if isinstance(whole, list) or (isinstance(whole, dict) and _is_range(whole)):
        return whole
    if found := re.fullmatch(r"([^:]+):([^:]+):([^:]+)(?::(\w+))?", text):
        parts = zip(("from", "to", "count", "scale"), found.groups(), strict=True)
        return {name: read_value(part) for name, part in parts if part}
    return [read_value(item) for item in _outside_brackets(text)]


def _outside_brackets(text: str) -> list[str]:
    """Split `text` at the commas outside brackets, so that max(u, 0) stays whole."""
    items, depth = [""], 0
    for character in text:
        depth += (character in "([{") - (character in ")]}")
        if character == "," and depth == 0:
            items.append("")
        else:
            items[-1] += character
    return items
