"""The right-hand sides of a system for many paths at once, in one pass for all fields."""

import functools
from collections.abc import Callable, Mapping
from typing import NamedTuple

from mpi4py import MPI

import numpy as np
from scipy import sparse

from sace.fem.rules import AT_CENTRES
from sace.fem.space import Space
from sace.kernels.codegen import by_reciprocals, c_function, with_given
from sace.kernels.lanes import bind_largest, bind_multiply
from sace.kernels.load import rules
from sace.kernels.load.table import Table
from sace.kernels.native import bind, defines, lane_array, library, structure
from sace.model.expression import PLACE_AND_TIME, Expr, is_slope, symbol, symbols_of
from sace.model.systems.balance import Balance
from sace.runtime.action import Action

type Clock = Callable[[], float]


class Inputs(NamedTuple):
    """What the symbols of a system's formulas stand for."""

    on_cells: Mapping[str, bool]
    """For each name, whether its values belong to the cells, or else to the nodes."""
    known: Mapping[str, np.ndarray]
    """The values of those names that are the same in all lanes and at all times."""


class FieldLoads:
    """The load vectors of the `balances` over this rank's cells, by a rule of `degree`."""

    def __init__(
        self, space: Space, balances: Mapping[str, Balance], degree: int, inputs: Inputs
    ) -> None:
        formulas = [formula for balance in balances.values() for formula in balance.formulas]
        terms = list(dict.fromkeys(term for formula in formulas for term in formula.functionals()))
        self._space, self._terms = space, terms
        self._integrals = {
            term: FieldLoads(space, {"": Balance.of(term.args[0], space.dim)}, degree, inputs)
            for term in terms
            if term.op == "integral"
        }
        a_pass = functools.partial(_Pass, space, terms, inputs)
        sources = {name: [balance.source] for name, balance in balances.items()}
        fluxes = {name: list(it.flux) for name, it in balances.items() if it.has_flux}
        is_sloped = any(is_slope(name) for (it,) in sources.values() for name in local_symbols(it))
        of_sources = [balance.source for balance in balances.values()]
        of_fluxes = [component for flux in fluxes.values() for component in flux]
        rule = rules.on_any_mesh(space, degree, is_sloped, of_sources, True, of_fluxes)
        self._clears = rule.points_on_a_cell > 0
        self._passes = [a_pass(rule, sources, is_flux=False)]
        if fluxes:
            held = set().union(*(local_symbols(it) for flux in fluxes.values() for it in flux))
            varies = any(not (is_slope(name) or inputs.on_cells.get(name)) for name in held - {"t"})
            rule = rules.on_cells(space, degree if varies else AT_CENTRES, True, formulas)
            self._passes.append(a_pass(rule, fluxes, is_flux=True))

    def bind(
        self, values: Mapping[str, np.ndarray], out: Mapping[str, np.ndarray], time: Clock
    ) -> list[Action]:
        """Return the calls that fill the array `out` of each balance from the `values` by name."""
        space, spare = self._space, next(iter(out.values()))
        global_terms = lane_array(len(self._terms), spare.shape[1])
        actions: list[Action] = []
        for term, row in zip(self._terms, global_terms, strict=True):
            if term in self._integrals:  # the sum of a load vector, so that mass is kept
                actions += self._integrals[term].bind(values, {"": spare}, time)
                actions.append(
                    bind_multiply(sparse.csr_array(np.ones((1, space.size))), spare, row[None])
                )
                actions += space.bind_reduction(row)
            else:
                actions.append(bind_largest(values[term.field], row))
                actions += space.bind_reduction(row, MPI.MAX)
        if self._clears:
            actions += [functools.partial(array.fill, 0) for array in out.values()]
        for own in self._passes:
            actions += own.bind(values, out, global_terms, time)
        return actions


def local_symbols(formula: Expr) -> set[str]:
    """Return the symbols that stand outside of integrals."""
    return formula.replaced(dict.fromkeys(formula.functionals(), symbol("t"))).symbols()


class _Pass:
    """One kernel, which integrates the `parts` of each output: its source, or its flux."""

    def __init__(
        self,
        space: Space,
        terms: list[Expr],
        inputs: Inputs,
        rule: rules.Rule,
        parts: Mapping[str, list[Expr]],
        is_flux: bool,
    ) -> None:
        self._rule, self._outputs = rule, list(parts)
        formulas = [formula for own in parts.values() for formula in own]
        held = set().union(*map(local_symbols, formulas)) - set(PLACE_AND_TIME)

        coefficients = list(
            dict.fromkeys(it for formula in formulas for it in formula.coefficients())
        )
        points = rule.at_points(space.points) if coefficients else np.empty((0, space.dim))
        entries = [(coefficient, points) for coefficient in coefficients]
        for name in (name for name in inputs.known if name in held):
            column = inputs.known[name][:, None]  # it takes the place of a coordinate
            if inputs.on_cells[name]:
                column = column.repeat(rule.points_on_a_cell, axis=0)
            else:
                column = rule.at_points(column)
            coefficients.append(symbol(name))
            entries.append((symbol("x"), column))
        self._table = Table(entries)

        names = [name for name in inputs.on_cells if name not in inputs.known]
        slopes = {name: symbols_of(name, space.dim)[1:] for name in names}
        sloped = [name for name in names if any(it.name in held for it in slopes[name])]
        others = [name for name in names if name in held and name not in sloped]
        nodal = sloped + [name for name in others if not inputs.on_cells[name]]
        self._inputs = nodal + [name for name in others if inputs.on_cells[name]]

        given = [*coefficients, *terms, *map(symbol, self._inputs)]
        given += [it for name in sloped for it in slopes[name]]
        formulas = [by_reciprocals(with_given(it, given)) for it in formulas]
        at_once = "1" if rule.points_on_a_cell else "BLOCK"
        function = c_function(formulas, ["given"], at_once)
        self._numbers = function.numbers
        counts = defines(
            AXES=space.dim,
            NUMBERS=len(function.numbers),
            TABLES=len(coefficients),
            GLOBALS=len(terms),
            NODAL=len(nodal),
            ON_CELLS=len(self._inputs) - len(nodal),
            SLOPED=len(sloped),
            OUTPUTS=len(parts),
            IS_FLUX=is_flux,
        )
        self._source = rule.source + counts + function.source

    def bind(
        self,
        values: Mapping[str, np.ndarray],
        out: Mapping[str, np.ndarray],
        global_terms: np.ndarray,
        time: Clock,
    ) -> list[Action]:
        inputs, outputs = [values[name] for name in self._inputs], [out[it] for it in self._outputs]
        table, kernel = (
            self._table,
            library("load/fields.c", outputs[0].shape[1], self._source).load,
        )
        stride = table.starts[1] if len(table.starts) > 1 else 0
        arrays = structure(
            stride, table.values, global_terms, structure(*inputs), structure(*outputs)
        )
        update: list[Action] = [lambda: table.go_to(time())] if table.changes else []
        return [*update, bind(kernel, *self._rule.tables, self._numbers, arrays)]
