"""The choice of a discretisation in space, and the keys and equations that each one refuses."""

from collections.abc import Callable, Sequence
from typing import Any

from mpi4py import MPI

from sace.fem.p1 import P1
from sace.fem.p2 import P2
from sace.fem.rules import DEFAULT_DEGREE
from sace.fem.space import Space
from sace.model import inputs
from sace.model.domain import Domain
from sace.model.equation import Equation
from sace.runtime.errors import InputError
from sace.scheme.spectral import Spectral, refuse
from sace.scheme.systems.processes import Process
from sace.scheme.weak_form import WeakForm

AS_SPECTRAL: dict[str, Any] = {
    "space": "spectral",
    "mass": "consistent",
    "quadrature_degree": DEFAULT_DEGREE,
}
"""The changes that make a problem spectral."""


class SpaceName(str):
    """The value of `Problem.space`. Released programs may still call it, for the `mesh_space`."""

    build: Callable[[MPI.Intracomm, bool], Space]

    def __call__(self, comm: MPI.Intracomm, in_lines: bool) -> Space:
        return self.build(comm, in_lines)


def read_space(key: str, given: object) -> str:
    name = inputs.choice(key, given, ("p1", "p2", "spectral"))
    return name if name == "spectral" else name.upper()


def read_discretisation(
    space: str, linear: P1, dealias: object, domain: Domain
) -> P1 | P2 | Spectral:
    """Return the discretisation that `space` names, and refuse the keys of the others."""
    if space != "spectral":
        if dealias is not False:
            raise InputError("scheme.dealias", 'applies to space = "spectral" only; remove it')
        return P2.read(linear, domain) if space == "P2" else linear
    for key, value in vars(linear).items():
        if value != AS_SPECTRAL[key]:
            raise InputError(f"scheme.{key}", 'applies to space = "P1" only; remove it')
    return Spectral.read(dealias)


def check_equation_in(space: str, equation: Equation, processes: Sequence[Process]) -> None:
    """Refuse an equation that the `space` cannot represent."""
    if space == "spectral":
        if isinstance(equation, WeakForm):
            refuse("equation", "a WeakForm")
        if equation.diffusivity.op == "tensor":
            refuse("equation.diffusivity", "a tensor")
    if space == "P2":
        if isinstance(equation, WeakForm):
            raise InputError("scheme.space", 'a WeakForm needs space = "P1"')
        for process in (process for process in processes if process.is_on_cells):
            reason = 'conserved white noise matches the mobility only with space = "P1"'
            raise InputError(f"fields.{process.fields[0]}.conserved_noise", reason)
