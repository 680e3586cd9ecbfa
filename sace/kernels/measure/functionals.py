"""Measure integrals, point values, the maximum norm and the phases of every lane."""

import ctypes
from collections.abc import Callable, Mapping

from mpi4py import MPI

import numpy as np
from scipy import sparse

from sace.fem import quadrature, rules
from sace.fem.integrals import Binder, assembled_binder
from sace.fem.space import Space
from sace.kernels import lanes
from sace.kernels.codegen import CFunction, c_function, c_rule, with_given
from sace.kernels.lanes import compressed_rows
from sace.kernels.measure import phases
from sace.kernels.native import bind, defines, indices, library, structure
from sace.model.data import inward
from sace.model.degrees import is_linear
from sace.model.expression import COORDINATES, INTEGRALS, Expr, U, apply, symbols_of
from sace.runtime.action import Action, in_turn
from sace.runtime.errors import InputError

SQUARED_NORMS = (apply("integral", U**2), apply("integral", U * U))


class Functionals:
    """The measurer of the `terms` of observables, each with the key to name in an error.

    For a single field, ‖u‖² and the linear integrals share one pass. Every other term has its own.
    """

    def __init__(self, space: Space, terms: Mapping[Expr, str]) -> None:
        self._space = space
        self._reductions = [MPI.MAX if term.op == "max_norm" else MPI.SUM for term in terms]
        integrals = {i: term for i, term in enumerate(terms) if term.op in INTEGRALS}
        if space.degree > 1:
            integrals = {i: term for i, term in integrals.items() if term.op == "integral"}
        if len(space.fields) > 1:
            integrals = {}
        squares = [i for i, term in integrals.items() if term in SQUARED_NORMS]
        self._square = squares[0] if squares else None
        self._mass = folded(space.mass) if squares else sparse.csr_array((space.size, space.size))

        self._linear = [i for i, term in integrals.items() if is_linear(term.args[0])]
        self._weights = np.empty((space.size, len(self._linear)))
        for column, i in enumerate(self._linear):
            degree = quadrature.degree_for(space, integrals[i])
            self._weights[:, column] = quadrature.load_of(space, integrals[i].args[0], degree)

        self._others: dict[int, Binder] = {}
        for i, (term, key) in enumerate(terms.items()):
            if i != self._square and i not in self._linear:
                self._others[i] = self._binder(term, key)

    def bind(
        self,
        u: np.ndarray,
        out: np.ndarray,
        size: np.ndarray | None = None,
        time: Callable[[], float] = lambda: 0.0,
    ) -> list[Action]:
        """Return the calls that put each term of the field `u` into its row of `out`.

        `size` gets this rank's max |u|, which comes nearly free. `time` tells the time of `u`,
        which by default is 0.
        """
        square = np.empty(u.shape[1]) if self._square is None else out[self._square]
        one_pass = bind_one_pass(
            self._mass,
            u,
            square=square,
            weights=self._weights,
            out=out,
            places=self._linear,
            size=size,
        )
        if len(self._space.fields) > 1:
            evolving = self._space.fields.evolving_part(u)
            one_pass = in_turn([] if size is None else [lanes.bind_largest(evolving, size)])
        actions = [one_pass, *(binder(u, out[i], time) for i, binder in self._others.items())]
        for row, op in zip(out, self._reductions, strict=True):
            actions += self._space.bind_reduction(row, op)
        return actions

    def _binder(self, term: Expr, key: str) -> Binder:
        if term.op == "form":
            return term.form.binder(self._space)
        if term.op == "boundary_integral" or (term.op in INTEGRALS and self._space.degree > 1):
            return assembled_binder(self._space, term, key)
        if term.op in INTEGRALS:
            return integral_binder(self._space, term)
        fields = self._space.fields
        of_field = nodal_binder(fields[term.field], term, key)
        return lambda u, out, time: of_field(fields.split(u)[term.field], out, time)


def integral_binder(space: Space, term: Expr) -> Binder:
    """Return the binder of any integral over the cells of a P1 space."""
    (integrand,) = term.args
    parts = integrand.coefficients()
    fields = list(filter(integrand.holds, space.fields))
    of_fields = [each for name in fields for each in symbols_of(name, space.dim)]
    function = c_function(with_given(integrand, [*parts, *of_fields]), ["given"], "COUNT")
    given = _coefficients([with_given(part, term.data) for part in parts])
    basis, weights = rules.rule(space.cell_dim, quadrature.degree_for(space, term))
    counts = defines(DIM=space.dim, FIELDS=len(fields), DATA=len(term.data))
    source = function.source + given.source + c_rule(basis, weights) + counts
    cells, points = indices(space.cells), np.ascontiguousarray(space.points)
    of_symmetry = space.domain.mean_weights(points[cells, 0]) if space.domain.symmetry else None
    data = np.empty((len(cells), len(term.data), len(weights)))
    for k, leaf in enumerate(term.data):
        inside = (inward(basis) @ points[cells]).reshape(-1, space.dim)
        data[:, k] = leaf.at(inside).reshape(len(cells), len(weights))

    def binder(u: np.ndarray, out: np.ndarray, time: Callable[[], float]) -> Action:
        kernel = library("measure/integrate.c", u.shape[1], source).integrate
        tables = (of_symmetry, data, function.numbers, given.numbers)
        pointers = structure(*map(space.fields.split(u).get, fields))
        call = bind(kernel, len(cells), cells, points, *tables, pointers, out)
        return lambda: call(ctypes.c_double(time()))

    return binder


def nodal_binder(space: Space, term: Expr, key: str) -> Binder:
    """Return the binder of a term that needs no quadrature, on a mesh or on a grid."""
    if term.op == "max_norm":
        return lambda u, out, _: lanes.bind_largest(u, out)
    if term.op == "point":
        weights = _point_weights(space, term, key)
        return lambda u, out, _: lanes.bind_multiply(weights, u, out)
    of_phase = phases.binder_of(space, term)
    return lambda u, out, _: of_phase(u, out)


def _point_weights(space: Space, term: Expr, key: str) -> sparse.csr_array:
    """Return the row that evaluates a field at the point, on the first rank that holds it."""
    comm = space.comm
    weights = space.evaluation(np.array([[arg.value for arg in term.args]]))
    owner = comm.allreduce(comm.rank if weights.nnz else comm.size, MPI.MIN)
    if owner == comm.size:
        raise InputError(key, f"the point of {term} lies outside the domain")
    return weights * float(owner == comm.rank)


def _coefficients(formulas: list[Expr]) -> CFunction:
    """Generate ``coefficients(number, x, given, t, values)`` for `formulas` without fields."""
    source, calls, numbers = defines(TABLES=len(formulas)), "", np.zeros(1)
    for k, formula in enumerate(formulas):
        function = c_function(formula, (*COORDINATES, "given", "t"), "1", f"coefficient_{k}")
        source += function.source
        passed = f"number + {len(numbers)}, x, x + 1, x + 2, given, t, values + {k}"
        calls += f"    coefficient_{k}({passed});\n"
        numbers = np.concatenate([numbers, function.numbers])
    arguments = "const double *number, const vec *x, vec given[][1], double t, vec *values"
    heading = f"INLINE void coefficients({arguments})"
    return CFunction(f"{source}{heading} {{\n{calls}}}\n", numbers)


def folded(matrix: sparse.csr_array) -> sparse.csr_array:
    """Return the lower triangle that has a symmetric matrix's quadratic form, at half the work."""
    return sparse.csr_array(sparse.tril(matrix) + sparse.tril(matrix, -1))


def bind_quadratic(matrix: sparse.csr_array, u: np.ndarray, out: np.ndarray) -> Action:
    """Bind out = u · matrix u."""
    return bind_one_pass(matrix, u, square=out, weights=np.empty(0), out=out, places=[])


def bind_one_pass(
    matrix: sparse.csr_array,
    u: np.ndarray,
    *,
    square: np.ndarray,
    weights: np.ndarray,
    out: np.ndarray,
    places: list[int],
    size: np.ndarray | None = None,
) -> Action:
    """Bind square = u · matrix u, out[places] = weights.T @ u, and size = max |u|."""
    wanted = defines(FORMS=len(places), SIZE=size is not None)
    kernel = library("measure/one_pass.c", u.shape[1], wanted).one_pass
    return bind(kernel, *compressed_rows(matrix), weights, indices(places), u, square, out, size)
