"""Named numbers and formulas, which other formulas may use."""

import graphlib
import keyword
import re
from collections.abc import Collection, Mapping
from typing import Any

from sace.model import inputs
from sace.model.domain import Domain
from sace.model.expression import PLACE_AND_TIME, Expr
from sace.model.inputs import Formula
from sace.model.materials import needs_mesh, read_coefficient
from sace.model.parser import RESERVED, Text, normalise, with_parameters
from sace.runtime.errors import InputError

MAX_PARAMETERS = 500


class Parameters:
    """Named numbers and formulas, for use in other formulas.

    Call the object on the text of a formula to let that formula use the names. A parameter may
    depend on x, y, z, t and on other parameters, which may be defined in any order. Names are
    case-sensitive: with a parameter T, "T*t" is T times the time.

    Args:
        values: A dictionary of numbers or formulas by name. A value may also be any data that
            `coefficient` takes, such as a dictionary by group of cells.
        domain: The domain to whose mesh such data belong.
        named: Further numbers or formulas, given as keyword arguments.

    Example:
        >>> p = sace.Parameters(rate="2*depth", depth=1.5, source="sin(x - t)")
        >>> print(sace.Equation(p("rate*(u - u^3) + source")).drift)
        3*(u - u^3) + sin(x - t)
    """

    def __init__(
        self, values: Mapping[str, Any] | None = None, domain: Domain | None = None, /, **named: Any
    ) -> None:
        self._values: dict[str, Expr | Text] = {}
        self._read({**(values or {}), **named}, (), domain)

    @classmethod
    def with_fields(
        cls, fields: Collection[str], values: Mapping[str, Any], domain: Domain | None = None
    ) -> "Parameters":
        """Return parameters whose `values` may also hold these `fields` and their derivatives."""
        parameters = cls()
        parameters._read(values, fields, domain)
        return parameters

    def _read(
        self, values: Mapping[str, Any], fields: Collection[str], domain: Domain | None
    ) -> None:
        given, unknowns = _by_name(values), set(fields)

        def attached(value: Any) -> Any:
            """Attach the names still to come too, which settle the letter case."""
            names = dict.fromkeys(given, Expr("number")) | self._values
            return with_parameters(value, names) if isinstance(value, str) else value

        def read(key: str, value: Any) -> Expr:
            return inputs.formula(key, attached(value), PLACE_AND_TIME)

        for name in _in_order(given):
            key, value = f"parameters.{name}", given[name]
            if isinstance(value, str) and unknowns & set(_words(value, [*given, *fields])):
                self._values[name] = attached(value)  # only the formula that uses it can read it
                unknowns.add(name)
            elif not needs_mesh(value):
                self._values[name] = read(key, value)
            elif isinstance(domain, Domain):
                self._values[name] = read_coefficient(key, value, domain, read)
            else:
                reason = "values by group, or an array, need a mesh: write Parameters(values, mesh)"
                raise InputError(key, reason)

    def __call__(self, value: Any) -> Any:
        """Return `value` with the parameters attached to its text, also inside lists and dicts."""
        if isinstance(value, str):
            return with_parameters(value, self._values)
        if isinstance(value, Mapping):
            return {key: self(item) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return [self(item) for item in value]
        return value


def _words(text: str, names: Collection[str]) -> list[str]:
    return re.findall(r"\w+", normalise(text, names))


def _by_name(given: Mapping[str, Formula]) -> dict[str, Formula]:
    """Check the parameters' names, and spell them as in a normalised formula."""
    if len(given) > MAX_PARAMETERS:
        raise InputError("parameters", f"there may be at most {MAX_PARAMETERS} parameters")
    values = {}
    for written, value in given.items():
        key, text = f"parameters.{written}", str(written)
        name = normalise(text, re.findall(r"\w+", text))
        if not name.isidentifier() or keyword.iskeyword(name):
            raise InputError(key, "a name must be a word of letters, digits and _, such as depth_2")
        if name in RESERVED:
            raise InputError(
                key, f"{name} already has a meaning in every formula; choose another name"
            )
        if name in values:
            raise InputError(key, "is given twice, in different spellings; remove one")
        values[name] = value
    return values


def _in_order(given: Mapping[str, Formula]) -> list[str]:
    """Return the parameters' names, each after those that it uses."""
    uses = {}
    for name, value in given.items():
        texts = value.values() if isinstance(value, Mapping) else [value]
        words = (word for text in texts if isinstance(text, str) for word in _words(text, given))
        uses[name] = [word for word in words if word in given]
    try:
        return list(graphlib.TopologicalSorter(uses).static_order())
    except graphlib.CycleError as error:
        circle = error.args[1][::-1]
        reason = (
            f"depends on itself through {' → '.join(circle)}; give one of these parameters a value"
        )
        raise InputError(f"parameters.{circle[0]}", reason) from None
