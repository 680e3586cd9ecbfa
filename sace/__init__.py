"""Tamed finite elements for the stochastic Allen–Cahn equation and other superlinear SPDEs."""

import importlib
from typing import TYPE_CHECKING, Any

from sace.runtime.version import __version__ as __version__

if TYPE_CHECKING:
    from sace._api import *  # noqa: F403


def __getattr__(name: str) -> Any:
    """Load MPI and FEniCSx at first use, which `sace --help` never comes to."""
    if name == "__all__" or not name.startswith("_"):
        api = importlib.import_module("sace._api")
        if name == "__all__" or name in api.__all__:
            return getattr(api, name)
    raise AttributeError(f"module 'sace' has no attribute {name!r}")


def __dir__() -> list[str]:
    return ["__version__", *__getattr__("__all__")]
