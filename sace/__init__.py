"""Tamed finite elements for the stochastic Allen–Cahn equation and other superlinear SPDEs,

    du = (∇·(κ(x) ∇u) + f(u, ∇u, x, t)) dt + g(u, ∇u, x, t) dW,

and for systems such as Cahn–Hilliard–Cook.

State a `Problem`, pass it to a study, and print, plot or query the result. Under mpirun every
rank makes the same calls, and the ranks share the samples. `help` explains each of these names.

Problems:
    Domains: UnitInterval, UnitSquare, UnitCube, Box, Sphere, Mesh
    Equations: AllenCahn, Equation, Parameters, coefficient, WeakForm
    Systems of fields: CahnHilliard, System, Field
    Your own scheme: Method, Stage, Orders, U
    Noise: SineNoise, CosineNoise, FourierNoise, EigenNoise, MaternNoise, ModalNoise, WhiteNoise
    Initial conditions: formulas, arrays, Uniform, Normal, RandomField, Seeds, SineSeries,
        paper_profile, Interpolated, Case
    From a file: load_problem

Studies:
    check: Is the time step stable, do the theorems hold, and what will a run cost?
    simulate: Means with error bars, time averages and sample paths.
    ergodicity: The same, and how fast paths forget their initial condition.
    converge_in_time, converge_in_space: Errors and their rates.
    invariant_measure_error: Bounds on the error of the invariant measure.
    estimate: One expectation, to a requested error.
    passage: The first time at which an observable passes a threshold.
    rare: The probability, the rate and the paths of a rare transition.
    saddle: The critical nucleus, the barrier and the rate of a gradient flow.
    sweep: One of these studies at every point of a grid of values.

Example:
    >>> import sace
    >>> problem = sace.Problem(
    ...     domain=sace.UnitSquare(16),
    ...     equation=sace.AllenCahn(epsilon=0.25, diffusion="2 + 0.8*u"),
    ...     noise=sace.SineNoise(modes=8, eigenvalues="(1 + k^2 + l^2)^-3"),
    ... )
    >>> result = sace.simulate(problem, "sin(pi*x)*sin(pi*y)", step=2**-8, end=1, samples=100)
    >>> print(result)  # E‖u‖² at the final time
    initial  observable  estimate       value            largest error
    u        l2          mean at t = 1  0.0156 ± 0.0085  sampling
    ± is the total 95% error from sampling, the time step and the mesh.
    Reduce the sampling error first: 4 times the samples divide it by 2.
"""

import importlib
import sys
from typing import TYPE_CHECKING, Any

from sace.runtime import text as _text
from sace.runtime import transport as _transport
from sace.runtime.version import __version__ as __version__

if TYPE_CHECKING:
    from sace._api import *  # noqa: F403


class _MpiFirst:
    """Loads MPI when FEniCSx is imported, since the wheels find libmpi only if it is loaded."""

    @staticmethod
    def find_spec(name: str, *_: object) -> None:
        if name in ("dolfinx", "petsc4py.PETSc"):
            importlib.import_module("mpi4py.MPI")


sys.meta_path.insert(0, _MpiFirst)
_transport.choose()


def __getattr__(name: str) -> Any:
    """Load MPI and FEniCSx at first use, which `sace --help` never comes to."""
    if name == "__all__" or not name.startswith("_"):
        with _text.arguments_in_utf8():
            api = importlib.import_module("sace._api")
        if name == "__all__" or name in api.__all__:
            return getattr(api, name)
    raise AttributeError(f"module 'sace' has no attribute {name!r}")


def __dir__() -> list[str]:
    return ["__version__", *__getattr__("__all__")]
