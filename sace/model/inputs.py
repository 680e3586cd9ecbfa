"""Read and check what users give. The Python API and problem files both come through here."""

import inspect
import math
import numbers
import unicodedata
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

import numpy as np

from sace.model.callables import trace
from sace.model.expression import COORDINATES, Expr, constant
from sace.model.parser import parse
from sace.runtime.errors import InputError, suggestion

type Number = float | str
"""A number, or a formula for one such as ``"2^-8"``."""

type Formula = str | float | Callable[..., Any] | Expr
"""Text, a number, a callable on UFL expressions, or a DOLFINx Function."""

MAX_NAME = 200


def formula(key: str, value: Formula, symbols: Sequence[str], field_dim: int = 0) -> Expr:
    """Read `value` as a tree in `symbols`. A `field_dim` allows integrals in that dimension."""
    if isinstance(value, str):
        return parse(key, value, symbols, field_dim)
    if callable(value):
        found = value if isinstance(value, Expr) else trace(key, value, symbols, field_dim)
        dim = field_dim or sum(name in symbols for name in COORDINATES)
        for leaf in (leaf for leaf in found.data if len(leaf.args) > dim):
            raise InputError(key, f"holds data in {len(leaf.args)} coordinates, but has only {dim}")
        return found
    if is_list(value):
        reason = "expected a number or a formula, not an array; wrap one in sace.coefficient"
        raise InputError(key, reason)
    return constant(number(key, value))


def is_callable_of_u(value: object) -> bool:
    return inspect.isfunction(value) and list(inspect.signature(value).parameters)[:1] == ["u"]


class _Doubted(float):
    doubts: tuple[str, ...]


def doubts_in(*things: object) -> list[str]:
    """Return the warnings on how text was read, from every formula and number within `things`.

    An object that makes arrays of what it has read keeps that too, as `_as_read`, to be found here.
    """
    found: list[str] = []
    waiting, seen = list(things), set()
    while waiting:
        thing = waiting.pop(0)
        if id(thing) in seen:
            continue
        seen.add(id(thing))
        if isinstance(thing, Expr | _Doubted):
            found += thing.doubts
        elif isinstance(thing, dict):
            waiting += thing.values()
        elif isinstance(thing, list | tuple):
            waiting += thing
        elif type(thing).__module__.startswith("sace.") and not isinstance(thing, str):
            waiting += vars(thing).values()
    return list(dict.fromkeys(found))


def number(key: str, value: object, *, minimum: float = -math.inf) -> float:
    doubts: tuple[str, ...] = ()
    if isinstance(value, str):
        read = parse(key, value)
        value, doubts = read.value, read.doubts
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise InputError(key, f"expected a number or a formula, not {value!r}")
    try:
        result = float(value)
    except OverflowError:  # an integer of hundreds of digits
        result = math.inf
    if not math.isfinite(result):
        raise InputError(key, f"must be a finite number, not {result}")
    if result < minimum:
        raise InputError(key, f"must be at least {minimum:g}, not {result:g}")
    if doubts:
        result = _Doubted(result)
        result.doubts = doubts
    return result


def positive(key: str, value: object) -> float:
    result = number(key, value)
    if result <= 0:
        raise InputError(key, f"must be positive, not {result:g}")
    return result


def integer(key: str, value: object, minimum: int, maximum: int = 2**31 - 1) -> int:
    approximate = number(key, value)
    if approximate % 1:
        raise InputError(key, f"must be a whole number, not {approximate:g}")
    exact = isinstance(value, numbers.Integral) or (isinstance(value, str) and value.isdecimal())
    result = int(value if exact else approximate)  # type: ignore[call-overload]
    if not minimum <= result <= maximum:
        raise InputError(key, f"must be between {minimum} and {maximum}, not {result}")
    return result


def boolean(key: str, value: object) -> bool:
    if isinstance(value, str):
        return choice(key, value, ("true", "false")) == "true"
    if not isinstance(value, bool | np.bool_):
        raise InputError(key, f"must be true or false, not {value!r}")
    return bool(value)


def choice(key: str, value: object, valid: Collection[str]) -> str:
    word = unicodedata.normalize("NFKC", str(value)).strip().lower()
    if word not in valid:
        raise InputError(key, f"unknown choice {value!r}; {suggestion(word, valid)}")
    return word


def is_list(value: object) -> bool:
    return np.iterable(value) and not isinstance(value, str | Mapping)


def listed(key: str, value: Any, length: int | None = None) -> list[Any]:
    if not is_list(value):
        raise InputError(key, f"expected a list, not {value!r}")
    items = list(value)
    if length is not None and len(items) != length:
        raise InputError(key, f"expected {length} entries, not {len(items)}")
    return items


def named[T](key: str, values: Mapping[str, T]) -> dict[str, T]:
    """Check the names of initial conditions or observables. Any printable text will do."""
    if not isinstance(values, Mapping) or not values:
        raise InputError(key, "expected at least one entry of the form name = formula")
    for name in values:
        if not isinstance(name, str) or not name.strip() or len(name) > MAX_NAME:
            raise InputError(
                key, f"a name must be text of 1 to {MAX_NAME} characters, not {name!r}"
            )
        if any(unicodedata.category(character) in ("Cc", "Cs", "Cn") for character in name):
            raise InputError(key, f"the name {name!r} contains a control character; remove it")
    return dict(values)


def multiple(key: str, value: float, step: float, of: str = "the time step") -> int:
    """Return how many times `step` goes into `value`, which it must do exactly."""
    ratio = value / step
    if ratio >= 2**32:
        raise InputError(key, f"{value:g} takes {ratio:.3g} time steps, but the limit is 2^32")
    count = round(ratio)
    if count == 0 or abs(ratio - count) > min(1e-9 * ratio, 1e-3):
        nearest = sorted({max(math.floor(ratio), 1) * step, max(math.ceil(ratio), 1) * step})
        valid = " or ".join(f"{time:.15g}" for time in nearest)
        raise InputError(key, f"{value:.15g} is not a multiple of {of} {step:.15g}; try {valid}")
    return count
