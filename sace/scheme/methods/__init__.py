"""The time-stepping methods. Each is one module here, named as users choose it.

A module defines `METHOD`, a `Method`. One of a single stage and Euler's orders may instead define
just ``explicit(equation, step)``, and perhaps ``implicit(equation)``: the formulas of that stage.
"""

import importlib
import pkgutil
from collections.abc import Mapping
from typing import Any

from sace.model.equation import Equation
from sace.scheme.method import EULER_ORDERS, Method, Orders, Stage


def names() -> list[str]:
    return [module.name for module in pkgutil.iter_modules(__path__)]


def find(name: str) -> Method:
    return defined_in(vars(importlib.import_module(f"{__name__}.{name}")), EULER_ORDERS)


def defined_in(names: Mapping[str, Any], orders: Orders | None = None) -> Method:
    """Return the method of a module with these `names`. One of a single stage gets the `orders`."""
    if "METHOD" in names:
        return names["METHOD"]

    def stages(equation: Equation, step: float) -> list[Stage]:
        implicit = names["implicit"](equation) if "implicit" in names else None
        return [Stage(names["explicit"](equation, step), equation.diffusion, step, implicit)]

    return Method(stages, orders=orders)
