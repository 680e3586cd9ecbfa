"""Named numbers and formulas, which other formulas may use."""

import graphlib
import keyword
import re
from collections.abc import Collection, Mapping
from typing import Any

from sace.model import inputs
from sace.model.expression import PLACE_AND_TIME, Expr
from sace.model.inputs import Formula
from sace.model.parser import RESERVED, Text, normalise, with_parameters
from sace.runtime.errors import InputError

MAX_PARAMETERS = 500


class Parameters:
    """Named numbers and formulas, for use in other formulas.

    Call the object on the text of a formula to let that formula use the names. A parameter may
    depend on x, y, z, t and on other parameters, which may be defined in any order. Names are
    case-sensitive: with a parameter T, "T*t" is T times the time.

    Args:
        values: A dictionary of numbers or formulas by name.
        named: Further numbers or formulas, given as keyword arguments.

    Example:
        >>> p = sace.Parameters(rate="2*depth", depth=1.5, source="sin(x - t)")
        >>> print(sace.Equation(p("rate*(u - u^3) + source")).drift)
        3*(u - u^3) + sin(x - t)
    """

    def __init__(self, values: Mapping[str, Formula] | None = None, /, **named: Formula) -> None:
        self._values: dict[str, Expr | Text] = {}
        self._read({**(values or {}), **named}, ())

    @classmethod
    def with_fields(cls, fields: Collection[str], values: Mapping[str, Formula]) -> "Parameters":
        """Return parameters whose `values` may also hold these `fields` and their derivatives."""
        parameters = cls()
        parameters._read(values, fields)
        return parameters

    def _read(self, values: Mapping[str, Formula], fields: Collection[str]) -> None:
        given, unknowns = _by_name(values), set(fields)
        for name in _in_order(given):
            value = given[name]
            if isinstance(value, str):
                # With the names still to come, which settle the letter case.
                value = with_parameters(value, dict.fromkeys(given, Expr("number")) | self._values)
                if unknowns & set(re.findall(r"\w+", normalise(value, [*given, *fields]))):
                    self._values[name] = value  # only the formula that uses it can read it
                    unknowns.add(name)
                    continue
            self._values[name] = inputs.formula(f"parameters.{name}", value, PLACE_AND_TIME)

    def __call__(self, value: Any) -> Any:
        """Return `value` with the parameters attached to its text, also inside lists and dicts."""
        if isinstance(value, str):
            return with_parameters(value, self._values)
        if isinstance(value, Mapping):
            return {key: self(item) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return [self(item) for item in value]
        return value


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
        words = re.findall(r"\w+", normalise(value, given)) if isinstance(value, str) else []
        uses[name] = [word for word in words if word in given]
    try:
        return list(graphlib.TopologicalSorter(uses).static_order())
    except graphlib.CycleError as error:
        circle = error.args[1][::-1]
        reason = (
            f"depends on itself through {' → '.join(circle)}; give one of these parameters a value"
        )
        raise InputError(f"parameters.{circle[0]}", reason) from None
