"""Time steps mode by mode: the linear solves of the usual schemes, and the exponential schemes."""

import contextlib
import functools
from collections.abc import Iterable

import numpy as np

from sace.backends.base import Setting, StageArrays
from sace.backends.spectral.formulas import ByName, Clock, RightSides
from sace.backends.spectral.space import SpectralSpace
from sace.backends.systems import values_by_name
from sace.kernels.native import bind, defines, indices, library, structure
from sace.model.expression import constant, slope, symbol
from sace.model.systems.balance import Balance, linear_terms
from sace.model.systems.split import Balances
from sace.runtime.action import Action, in_turn
from sace.runtime.errors import SolverError
from sace.scheme.exponential import convolution, phi_functions
from sace.scheme.spectral import dirichlet_value
from sace.scheme.systems.solves import Solve, completion

type Terms = Iterable[tuple[np.ndarray, ByName]]
"""Pairs of a matrix for each class of modes, and the spectra that it multiplies."""


class _Block:
    """The coupled `fields` of a solve, whose linear part is one small matrix for each mode.

    Modes with the same matrix form a class. Those that the space leaves out form one more, whose
    factors are 0. The evolving fields come first.
    """

    def __init__(self, space: SpectralSpace, solve: Solve, fields: tuple[str, ...]) -> None:
        self.fields, self.evolving = fields, [it for it in fields if it in space.fields.evolving]
        self._space, box, modes = space, space.grid.box, space.fields[fields[0]].modes()
        of_values, *of_slopes = _coefficients(solve.linear, fields, space.dim)
        half_waves, places, squares = [], [], []
        for axis, n in enumerate(box.cells):
            own, place = np.unique(abs(modes.half_waves[axis]), return_inverse=True)
            is_kept = (own < space.kept * n) | (space.kept == 1)
            is_kept &= (own % n > 0) | (modes.kinds[axis] != "sine")
            half_waves.append(own[is_kept])
            places.append(np.where(is_kept, np.cumsum(is_kept) - 1, -1)[place])
            squares.append((np.pi / box.size[axis] * own[is_kept]) ** 2)
        grids = np.ix_(*squares[::-1])[::-1]
        if all(np.array_equal(own, of_slopes[0]) for own in of_slopes):
            distinct, classes = np.unique(sum(grids), return_inverse=True)
            of_second_order = np.multiply.outer(distinct, of_slopes[0])
        else:
            of_second_order = functools.reduce(np.add, map(np.multiply.outer, grids, of_slopes))
            classes = np.arange(of_second_order[..., 0, 0].size)
        self.z = solve.duration * (of_values - of_second_order.reshape(-1, *of_values.shape))
        """The duration times the linear part, for each class."""
        classes = indices(classes).reshape([len(own) for own in half_waves[::-1]])
        padded = np.pad(classes, [(0, 1)] * space.dim, constant_values=len(self.z))
        self._classes = padded[np.ix_(*places[::-1])].ravel()

    def inverse(self, matrices: np.ndarray) -> np.ndarray:
        try:
            return np.linalg.inv(matrices)
        except np.linalg.LinAlgError:
            raise SolverError("the matrix of the implicit terms is singular") from None

    def bind_sum(self, row: int, terms: Terms, out: np.ndarray) -> Action:
        """Bind a call that puts one `row` of the sum of the `terms` into the spectrum `out`."""
        found = [
            (matrices[:, row, column], given[name])
            for matrices, given in terms
            for column, name in enumerate(self.fields[: matrices.shape[2]])
            if name in given and matrices[:, row, column].any()
        ]
        if not found:
            return functools.partial(out.fill, 0)
        factors, spectra = zip(*found, strict=True)
        table = np.vstack([np.column_stack(factors), np.zeros(len(factors))])
        numbers = out.view(float).shape[-1]
        kernel = library("solve/by_modes.c", numbers, defines(TERMS=len(found))).combine
        arguments, threads = (
            (self._classes, table, structure(*spectra), out),
            self._space.grid.threads,
        )
        parts = threads.split(len(self._classes))
        return threads.share([bind(kernel, it.start, it.stop, *arguments) for it in parts])

    def bind_fields(
        self, names: list[str], terms: Terms, out: ByName, weight: float
    ) -> list[Action]:
        """Return the calls that give the first fields the sum of the `terms`, as values."""
        actions = []
        for row, name in enumerate(names):
            spectrum = self._space.spare_spectrum(0, out[name].shape[1])
            actions.append(self.bind_sum(row, terms, spectrum))
            actions += self._space.fields[name].bind_values(spectrum, out[name], weight)
        return actions


def _coefficients(linear: Balances, fields: tuple[str, ...], dim: int) -> np.ndarray:
    """Return the matrix of the source, and for each axis that of the flux in the derivatives."""
    found = np.zeros((1 + dim, len(fields), len(fields)))
    for row, name in enumerate(fields):
        for part, formula in enumerate(linear[name].formulas):
            unknowns = [slope(it, part - 1) if part else symbol(it) for it in fields]
            for unknown, factor in linear_terms(formula, unknowns)[0].items():
                found[part, row, unknowns.index(unknown)] = factor.value
    return found


def _right_sides(setting: Setting, balances: Balances) -> RightSides:
    assert isinstance(setting.space, SpectralSpace)
    known = {name.name: values for name, values in setting.fields.items()}
    return RightSides(setting.space, balances, known)


def _for_the_modes(space: SpectralSpace, solve: Solve, weight: float, of_mass: float) -> Balances:
    """Return the right-hand sides, with the terms that hold the Dirichlet values moved there."""
    values = {it: weight * dirichlet_value(space.fields[it].boundary) for it in solve.right}
    found = {}
    for name, right in solve.right.items():
        moved = solve.duration * float(solve.linear[name].source(**values))
        moved -= of_mass * values[name] * (name in space.fields.evolving)
        found[name] = right.plus(Balance.of(constant(moved), space.dim))
    return found


def _later(time: Clock, delay: float) -> Clock:
    return lambda: time() + delay


class LinearSolve:
    """A stage of one of the usual schemes, or the completion of some algebraic fields."""

    description = "transforms"

    def __init__(self, setting: Setting, solve: Solve) -> None:
        self._setting, space = setting, setting.space
        assert isinstance(space, SpectralSpace)
        self._weight = sum(next(iter(solve.times.values())).values.values())
        self._right = _right_sides(setting, _for_the_modes(space, solve, self._weight, of_mass=1))
        self._inverses = {}
        for block in (_Block(space, solve, fields) for fields in solve.blocks):
            mass = np.diag([float(name in block.evolving) for name in block.fields])
            self._inverses[block] = block.inverse(mass - block.z)

    def bind(self, arrays: StageArrays, resources: contextlib.ExitStack) -> dict[str, Action]:
        values, solve = values_by_name(self._setting, arrays), []
        spectra, load = self._right.bind(values, arrays.state.shape[1], arrays.time)
        for block, inverse in self._inverses.items():
            # Whatever reads an algebraic field has it completed first.
            wanted = block.evolving or list(block.fields)
            solve += block.bind_fields(wanted, [(inverse, spectra)], values, self._weight)
        return {"load": in_turn(load), "solve": in_turn(solve)}


class ExponentialStep:
    """A time step by the tableau of a `solve`, whose right-hand sides are τN."""

    description = "transforms, exponential"

    def __init__(self, setting: Setting, solve: Solve) -> None:
        space, system = setting.space, setting.problem.system
        assert isinstance(space, SpectralSpace) and solve.tableau and solve.noise is not None
        self._setting, self._space, self._step = setting, space, solve.duration
        self._change = _right_sides(setting, _for_the_modes(space, solve, 1, of_mass=0))
        self._noise = _right_sides(setting, solve.noise)
        self._completion = []
        if system and any(
            it.holds(name) for it in solve.right.values() for name in system.algebraic
        ):
            self._completion = [LinearSolve(setting, own) for own in completion(system, 0.0)]
        self._blocks = []
        for block in (_Block(space, solve, fields) for fields in solve.blocks):
            # The algebraic fields are eliminated, and their explicit terms act through `passing`.
            n, z = len(block.evolving), block.z
            through = -z[:, :n, n:] @ block.inverse(z[:, n:, n:])
            passing = np.concatenate([np.broadcast_to(np.eye(n), (len(z), n, n)), through], axis=2)
            z = passing @ z[:, :, :n]
            phi = phi_functions(z)
            rows = [
                (row, phi(0, row.time), [it if it is None else it @ passing for it in row.weights])
                for row in solve.tableau(phi)
            ]
            self._times = [0, *(row.time for row, _, _ in rows[:-1])]
            tick = z / setting.ticks
            of_noise = (
                (phi_functions(tick)(0, 1), convolution(tick)) if self._noise.fields else None
            )
            self._blocks.append((block, rows, of_noise))

    def bind(self, arrays: StageArrays, resources: contextlib.ExitStack) -> dict[str, Action]:
        values, lanes = values_by_name(self._setting, arrays), arrays.state.shape[1]
        start, actions = {}, []
        for name in self._space.fields.evolving:
            start[name] = self._space.fields[name].modes().spectrum(lanes)
            actions += self._space.fields[name].bind_spectrum(values[name], start[name])
        noise, each_tick, at_the_end = self._bind_convolution(values, lanes, arrays)
        changes: list[ByName] = []
        for i, time in enumerate(self._times):
            then = arrays._replace(time=_later(arrays.time, time * self._step))
            for solve in self._completion if i else ():
                actions += solve.bind(then, resources).values()
            change, evaluate = self._change.bind(values, lanes, then.time)
            changes.append(change)
            actions += evaluate
            for block, rows, _ in self._blocks:
                row, decay, weights = rows[i]
                pairs = zip(weights, changes, strict=True)
                terms = [(decay, start), *((a, own) for a, own in pairs if a is not None)]
                terms += [(row.noise * matrices, own) for matrices, own in noise.get(block, ())]
                actions += block.bind_fields(block.evolving, terms, values, 1)
        return {"convolution": in_turn(each_tick), "solve": in_turn([*actions, *at_the_end])}

    def _bind_convolution(
        self, values: ByName, lanes: int, arrays: StageArrays
    ) -> tuple[dict[_Block, Terms], list[Action], list[Action]]:
        """Return each block's convolution, the calls that find it, and those that clear it."""
        increments, actions = self._noise.bind(values, lanes, arrays.time)
        found: dict[_Block, Terms] = {}
        sums = {name: np.zeros_like(own) for name, own in increments.items()}
        for block, _, of_noise in self._blocks if increments else ():
            assert of_noise
            decay, weight = of_noise
            if self._setting.ticks == 1:
                found[block] = [(weight, increments)]
            elif (name := block.fields[0]) in increments:  # which is then the only one with a rate
                terms = [(decay, sums), (weight, increments)]
                actions.append(block.bind_sum(0, terms, sums[name]))
                found[block] = [(np.ones_like(decay), sums)]
        clear: list[Action] = [functools.partial(own.fill, 0) for own in sums.values()]
        return found, actions, clear if self._setting.ticks > 1 else []
