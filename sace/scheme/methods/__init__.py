"""Time-stepping methods. Each finds Y from the state u and the increment δW by

    (Y, v) + τ (∇Y, ∇v) − τ (implicit(Y), v) = (explicit(u) + g(u) δW, v)   for all v.

A method is one module of this package, named as users choose it. It defines
``explicit(equation, step)``, and may define ``implicit(equation)``; both return formulas in u.
"""

import importlib
import pkgutil
from types import ModuleType


def names() -> list[str]:
    return [module.name for module in pkgutil.iter_modules(__path__)]


def method(name: str) -> ModuleType:
    return importlib.import_module(f"{__name__}.{name}")
