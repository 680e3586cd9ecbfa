"""The software that a result came from."""

import platform

from mpi4py import MPI

import dolfinx
import numpy as np
import scipy
import ufl
from petsc4py import PETSc

from sace.runtime.version import __version__


def versions() -> dict[str, str]:
    vendor, release = MPI.get_vendor()
    return {
        "sace": __version__,
        "python": platform.python_version(),
        "dolfinx": dolfinx.__version__,
        "ufl": ufl.__version__,
        "petsc": _dotted(PETSc.Sys.getVersion()),
        "mpi": f"{vendor} {_dotted(release)}",
        "numpy": np.__version__,
        "scipy": scipy.__version__,
    }


def _dotted(numbers: tuple[int, ...]) -> str:
    return ".".join(map(str, numbers))
