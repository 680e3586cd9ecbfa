"""Evaluate right-hand sides and integrals at the nodes, with spectral derivatives."""

import functools
from collections.abc import Callable, Mapping

import numpy as np

from sace.backends.spectral.space import SpectralSpace
from sace.kernels.codegen import by_reciprocals, c_function, with_given
from sace.kernels.lanes import bind_largest
from sace.kernels.load.fields import local_symbols
from sace.kernels.load.table import Table
from sace.kernels.measure.functionals import Binder, nodal_binder
from sace.kernels.native import bind, defines, lane_array, library, structure
from sace.model.expression import FLOWING, INTEGRALS, PLACE_AND_TIME, ZERO, Expr, slope, symbol
from sace.model.systems.split import Balances
from sace.runtime.action import Action, in_turn
from sace.runtime.errors import InputError
from sace.scheme.systems.solves import at_anchor

type Clock = Callable[[], float]
type ByName = Mapping[str, np.ndarray]

_FIRST_OUTPUT = 4  # the number of a work array


class Formulas:
    """Some `formulas` in the fields of `space`, in other arrays by name, and in `known` values."""

    def __init__(self, space: SpectralSpace, formulas: list[Expr], known: ByName) -> None:
        self._space, self._count = space, len(formulas)
        terms = dict.fromkeys(term for formula in formulas for term in formula.functionals())
        self._terms = [GlobalTerm(space, term) for term in terms]
        held = set().union(*map(local_symbols, formulas)) - set(PLACE_AND_TIME)
        if any(node.op == "flow" for formula in formulas for node in formula.walk()):
            held.remove(FLOWING.name)
        tabled = list(dict.fromkeys(it for formula in formulas for it in formula.coefficients()))
        entries = [(coefficient, space.points) for coefficient in tabled]
        for name in sorted(held & set(known)):
            tabled.append(symbol(name))
            entries.append((symbol("x"), known[name][:, None]))
        self._table, self._inputs = Table(entries), sorted(held - set(known))

        given = [*tabled, *terms, *map(symbol, self._inputs)]
        self._function = c_function(
            [by_reciprocals(with_given(it, given)) for it in formulas], ["given"], "1"
        )
        self._counts = defines(
            NUMBERS=len(self._function.numbers),
            TABLES=len(tabled),
            GLOBALS=len(terms),
            INPUTS=len(self._inputs),
            OUTPUTS=len(formulas),
        )

    def bind(
        self, values: ByName, lanes: int, time: Clock
    ) -> tuple[list[np.ndarray], list[Action]]:
        """Return work arrays for the formulas' values, and the calls that fill them."""
        space, table, actions = self._space, self._table, []
        of_terms = lane_array(len(self._terms), lanes)
        for term, row in zip(self._terms, of_terms, strict=True):
            actions += term.bind_by_name(values, row, time)
        outputs = [space.scratch(_FIRST_OUTPUT + i, lanes) for i in range(self._count)]
        slopes, differentiate = self._bind_slopes(values, lanes)
        inputs = structure(*({**values, **slopes}[name] for name in self._inputs))
        stride = table.starts[1] if len(table.starts) > 1 else 0
        arrays = structure(stride, table.values, of_terms, inputs, structure(*outputs))
        source = self._counts + defines(PATHS=lanes) + self._function.source
        kernel = library("load/pointwise.c", 8 if lanes == 1 else lanes, source).evaluate
        threads = space.grid.threads
        parts = threads.split(space.size)
        calls = [bind(kernel, it.start, it.stop, self._function.numbers, arrays) for it in parts]
        update: list[Action] = [lambda: table.go_to(time())] if table.changes else []
        return outputs, [*actions, *differentiate, *update, threads.share(calls)]

    def _bind_slopes(self, values: ByName, lanes: int) -> tuple[ByName, list[Action]]:
        slopes: dict[str, np.ndarray] = {}
        actions = []
        for field, space in self._space.fields.items():
            for name in (field, at_anchor(field)):
                axes = [axis for axis in range(space.dim) if slope(name, axis).name in self._inputs]
                if not axes:
                    continue
                spectrum, work = (space.spare_spectrum(i, lanes) for i in range(2))
                actions += space.bind_spectrum(values[name], spectrum)
                for axis in axes:
                    out = space.scratch(-1 - len(slopes), lanes)
                    slopes[slope(name, axis).name], factor = out, space.modes().derivative(axis)
                    actions.append(functools.partial(np.multiply, spectrum, factor, work))
                    actions += space.modes(axis).bind_inverse(work, out)
        return slopes, actions


class GlobalTerm:
    """An integral or a maximum norm, for each lane."""

    def __init__(self, space: SpectralSpace, term: Expr) -> None:
        self._space, self._term = space, term
        if term.op in INTEGRALS:
            self._integrand = Formulas(space, [term.args[0]], {})

    def bind_by_name(self, values: ByName, out: np.ndarray, time: Clock) -> list[Action]:
        if self._term.op not in INTEGRALS:
            return [bind_largest(values[self._term.field], out)]
        (integrand,), actions = self._integrand.bind(values, len(out), time)
        return [*actions, functools.partial(np.dot, self._space.node_volumes, integrand, out)]

    def bind(self, u: np.ndarray, out: np.ndarray, _: object, time: Clock) -> list[Action]:
        return self.bind_by_name(self._space.fields.split(u), out, time)


class RightSides:
    """The spectra of source + ∇·flux, for those `fields` of the `balances` where that is not 0."""

    def __init__(self, space: SpectralSpace, balances: Balances, known: ByName) -> None:
        self._space = space
        parts = {
            (name, axis): formula
            for name, balance in balances.items()
            for axis, formula in zip((None, *range(space.dim)), balance.formulas, strict=True)
            if formula != ZERO
        }
        self._parts, self.fields = list(parts), list(dict.fromkeys(name for name, _ in parts))
        self._formulas = Formulas(space, list(parts.values()), known) if parts else None

    def bind(self, values: ByName, lanes: int, time: Clock) -> tuple[ByName, list[Action]]:
        """Return new arrays for the spectra, and the calls that fill them."""
        if self._formulas is None:
            return {}, []
        spectra: dict[str, np.ndarray] = {}
        at_nodes, actions = self._formulas.bind(values, lanes, time)
        for (name, axis), own in zip(self._parts, at_nodes, strict=True):
            space, is_first = self._space.fields[name], name not in spectra
            modes = space.modes(axis)
            spectrum = modes.spectrum(lanes) if is_first else space.spare_spectrum(0, lanes)
            total = spectra.setdefault(name, spectrum)
            actions += modes.bind_forward(own, spectrum)
            if axis is not None:
                factor = modes.derivative(axis)
                actions.append(functools.partial(np.multiply, spectrum, factor, spectrum))
            if not is_first:
                actions.append(functools.partial(np.add, total, spectrum, total))
        return spectra, actions


class SpectralFunctionals:
    """The measurer of the `terms` of observables, each with the key to name in an error."""

    def __init__(self, space: SpectralSpace, terms: Mapping[Expr, str]) -> None:
        self._space, self._binders = space, [_binder(space, *it) for it in terms.items()]

    def bind(
        self,
        u: np.ndarray,
        out: np.ndarray,
        size: np.ndarray | None = None,
        time: Clock = lambda: 0.0,
    ) -> list[Action]:
        actions = [binder(u, row, time) for binder, row in zip(self._binders, out, strict=True)]
        evolving = self._space.fields.evolving_part(u)
        return actions if size is None else [*actions, bind_largest(evolving, size)]


def _binder(space: SpectralSpace, term: Expr, key: str) -> Binder:
    fields = space.fields
    if term.op == "form":
        raise InputError(key, 'a UFL form needs space = "P1"; write the observable as a formula')
    if term.op == "boundary_integral":
        raise InputError(key, 'boundary_integral(...) needs space = "P1" or "P2"')
    if term.op == "integral" and term.args[0] in map(symbol, fields):
        name = term.args[0].name
        weights = fields[name].integral_weights()
    elif term.op in INTEGRALS:
        integral = GlobalTerm(space, term)
        return lambda u, out, time: in_turn(integral.bind(u, out, None, time))
    else:
        name, at_nodes = term.field, nodal_binder(fields[term.field], term, key)
        if term.op != "point":  # one outside of the box has been refused by now
            return lambda u, out, time: at_nodes(fields.split(u)[name], out, time)
        weights = fields[name].point_weights(np.array([arg.value for arg in term.args]))
    return lambda u, out, _: functools.partial(np.dot, weights, fields.split(u)[name], out)
