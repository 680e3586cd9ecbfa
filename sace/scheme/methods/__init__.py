"""The time-stepping methods. Each is one module here, named as users choose it.

A module defines `METHOD`, a `Method`. One of a single stage and Euler's orders may instead define
just ``explicit(equation, step)``, and perhaps ``implicit(equation)``: the formulas of that stage.
"""

import importlib
import pkgutil
from types import ModuleType

from sace.model.equation import Equation
from sace.scheme.method import EULER_ORDERS, Method, Stage


def names() -> list[str]:
    return [module.name for module in pkgutil.iter_modules(__path__)]


def find(name: str) -> Method:
    module = importlib.import_module(f"{__name__}.{name}")
    return module.METHOD if hasattr(module, "METHOD") else _of_one_stage(module)


def _of_one_stage(module: ModuleType) -> Method:
    def stages(equation: Equation, step: float) -> list[Stage]:
        implicit = module.implicit(equation) if hasattr(module, "implicit") else None
        return [Stage(module.explicit(equation, step), equation.diffusion, step, implicit)]

    return Method(stages=stages, orders=EULER_ORDERS, calculus="ito")
