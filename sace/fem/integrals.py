"""Integrals that DOLFINx assembles, lane by lane: those over the boundary, and those of P2."""

from collections.abc import Callable

import dolfinx
import numpy as np
import ufl

from sace.fem import quadrature
from sace.fem.jit import compile_form
from sace.fem.space import Space
from sace.model.expression import Expr, symbols_of
from sace.runtime.action import Action
from sace.runtime.errors import InputError

type Binder = Callable[[np.ndarray, np.ndarray, Callable[[], float]], Action]
"""A function that binds the call to measure one term of a field into a row, at a given time."""


def assembled_binder(space: Space, term: Expr, key: str) -> Binder:
    """Return the binder of this rank's part of an integral. Errors name the `key`."""
    if term.op == "nodal_integral":
        raise InputError(key, 'nodal_integral(...) needs space = "P1"; write integral(...)')
    (integrand,), degree = term.args, quadrature.degree_for(space, term)
    time = dolfinx.fem.Constant(space.mesh, 0.0)
    functions = {
        name: dolfinx.fem.Function(space.V) for name in filter(integrand.holds, space.fields)
    }
    symbols = {"t": time}
    for name, function in functions.items():
        names = (it.name for it in symbols_of(name, space.dim))
        symbols |= zip(names, (function, *ufl.grad(function)), strict=True)
    measure = space.dx(degree) if term.op == "integral" else space.ds_on(key, term.name, degree)
    form = compile_form(space.in_ufl(integrand, **symbols) * measure)

    def assemble(u: np.ndarray, out: np.ndarray, now: Callable[[], float]) -> None:
        time.value, fields = now(), space.fields.split(u)
        for lane in range(len(out)):
            for name, function in functions.items():
                function.x.array[space.dofs] = fields[name][:, lane]
            out[lane] = dolfinx.fem.assemble_scalar(form)

    return lambda u, out, now: lambda: assemble(u, out, now)
