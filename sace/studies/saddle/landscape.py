"""The energy of a gradient flow on one mesh: its gradient, its Hessian and its differences.

They come from the forms of a time step, with the same quadrature. The energy is the integral of the
gradient along a line, so it needs no formula, and has the terms of the boundary too. States are
arrays [row][column] with one field after another, and gradients are loads of this rank's cells.
"""

import functools
from collections.abc import Callable, Sequence

from mpi4py import MPI

import numpy as np
import ufl
from scipy import sparse

from sace.fem import boundary_data
from sace.fem.coupled import PetscCoupledSolver
from sace.fem.jit import compile_form
from sace.fem.reactions import ByCondition
from sace.fem.space import Space
from sace.fem.transfer import Transfer
from sace.kernels.load.fields import FieldLoads, Inputs
from sace.kernels.native import lane_array
from sace.kernels.solve.coupled import LaneCoupledSolver
from sace.model.derivative import plus
from sace.model.expression import COORDINATES, ZERO
from sace.model.systems.linearised import jacobian
from sace.model.systems.split import Balances, Split, constant_diffusion
from sace.model.systems.states import as_states, joined, telling
from sace.runtime.action import in_turn
from sace.scheme.problem import Problem
from sace.scheme.systems.forms import FieldSymbols, assembled_blocks, step_matrix
from sace.scheme.systems.solves import Solve
from sace.studies.saddle.flow import Force

type Map = Callable[[np.ndarray], np.ndarray]


class Landscape:
    """The energy of these `forces`, each of which is multiplied by its entry of `scales`."""

    def __init__(self, problem: Problem, forces: dict[str, Force], comm: MPI.Intracomm) -> None:
        self.problem, self.forces, self.comm = problem, forces, comm
        self.names, self._degree = tuple(forces), problem.rule_degree
        whole = problem.mesh_space(comm, in_lines=True)
        self.spaces = [whole.fields[name] for name in forces]
        self.space = whole.with_fields(dict(zip(forces, self.spaces, strict=True)), self.names)
        self.scales = np.ones(len(forces))
        self.mass = sparse.block_diag([whole.step_mass] * len(forces), format="csr")

        parts = {name: force.balance.linear_part([], forces) for name, force in forces.items()}
        self._split = Split(*({name: own[i] for name, own in parts.items()} for i in (0, 1)))
        self._linear = self._matrix(self._split.implicit, self.names)
        self._on_boundary: dict[str, tuple[Space, ByCondition]] = {}
        """For each force, the space that has its boundary conditions, and their fluxes."""
        for name, force in forces.items():
            holder = whole.fields[force.holder]
            fluxes = enumerate(plus(it.flux, it.reaction) for it in holder.boundary.conditions)
            terms = {number: force.of_flux * flux for number, flux in fluxes if flux != ZERO}
            self._on_boundary[name] = holder, terms
        self._fluxes = self._flux_loads()
        self._rest = self.loads_of(self._split.explicit)
        keeping = [i for i, force in enumerate(forces.values()) if force.keeps_mass]
        self.ones = np.eye(len(forces))[:, keeping].repeat(whole.size, axis=0)
        """A column for each field that keeps its mass, with 1 in its rows."""

    def close(self) -> None:
        self.space.close()

    def _matrix(self, linear: Balances, names: tuple[str, ...]) -> sparse.csr_array:
        solve = Solve(1.0, linear, {}, {})
        return step_matrix(self.space, solve, names, self._degree, with_mass=False)

    def loads_of(self, balances: Balances) -> Map:
        """Return the map from states to the load vectors of some `balances`, one after another."""
        if self.space.degree > 1:
            symbols = self._symbols(balances)
            return self._assembled(symbols, list(map(symbols.tested, balances.values())))
        inputs, size = Inputs(dict.fromkeys(self.names, False), {}), self.space.size
        loads = FieldLoads(self.space, balances, self._degree, inputs)

        def bind(u: np.ndarray, out: np.ndarray) -> Callable[[], object]:
            parts = dict(zip(balances, np.split(out, len(balances)), strict=True))
            return in_turn(loads.bind(self.space.fields.split(u), parts, float))

        return _in_lanes(bind, len(self.names) * size, len(balances) * size)

    def _symbols(self, balances: Balances, others: Sequence[str] = ()) -> FieldSymbols:
        formulas = [formula for own in balances.values() for formula in own.formulas]
        formulas += [flux for _, terms in self._on_boundary.values() for flux in terms.values()]
        on_cells = dict.fromkeys([*self.names, *others], False)
        return FieldSymbols(self.space, self._degree, on_cells, formulas)

    def _assembled(self, symbols: FieldSymbols, forms: list[ufl.Form]) -> Map:
        """Return the map from states to the vectors of the `forms`, by DOLFINx's assembler."""
        compiled = {i: compile_form(form) for i, form in enumerate(forms) if not form.empty()}

        def at(u: np.ndarray) -> np.ndarray:
            loads = np.zeros((len(forms), self.space.size, u.shape[1]))
            for column in range(u.shape[1]):
                symbols.set(self.space.fields.split(u[:, column, None]), 0.0)
                for i, form in compiled.items():
                    loads[i, :, column] = self.space.assembled_load(form)
            return loads.reshape(-1, u.shape[1])

        return at

    def _flux_loads(self) -> Map:
        symbols = self._symbols({})
        forms = [symbols.on_boundary(*own) for own in self._on_boundary.values()]
        loads = self._assembled(symbols, forms)
        if symbols.functions:
            return loads
        given = loads(np.zeros((self.space.fields.size, 1)))
        return lambda _: given

    def dot(self, loads: np.ndarray, states: np.ndarray) -> np.ndarray:
        """Return the products of the columns, in pairs."""
        return self.comm.allreduce(np.einsum("r...,r...->...", loads, states))

    def products(self, loads: np.ndarray, states: np.ndarray) -> np.ndarray:
        return self.comm.allreduce(loads.T @ states)

    def norm(self, u: np.ndarray) -> np.ndarray:
        return np.sqrt(np.maximum(self.dot(self.mass @ u, u), 0))

    @property
    def row_scales(self) -> np.ndarray:
        return self.scales.repeat(self.space.size)[:, None]

    def gradient(self, u: np.ndarray) -> np.ndarray:
        found = self._linear @ u
        found -= self._rest(u)
        found -= self._fluxes(u)
        found *= self.row_scales
        return found

    def rise(self, start: np.ndarray, ends: np.ndarray, points: int = 4) -> np.ndarray:
        """Return the energy of each of the `ends`, less that of `start`, by Gauss's rule."""
        shares, weights = np.polynomial.legendre.leggauss(points)
        change, shares = ends - start, (1 + shares) / 2
        if change.shape[1] == 1:  # so the points can go side by side
            return self.dot(self.gradient(start + shares * change), change)[None] @ weights / 2
        slopes = [self.dot(self.gradient(start + share * change), change) for share in shares]
        return weights / 2 @ np.array(slopes)

    def _derivatives(self, balances: Balances, by: list[str]) -> Map:
        """Return the map from a state to the Jacobian of the `balances` by some fields.

        The balance of a force has its fluxes on the boundary too.
        """
        symbols = self._symbols(balances, by)

        def block(row: str, name: str) -> object:
            if name not in symbols.functions:
                return None
            form = symbols.tested(balances[row])
            if row in self._on_boundary:
                form += symbols.on_boundary(*self._on_boundary[row])
            form = ufl.algorithms.expand_derivatives(ufl.derivative(form, symbols.functions[name]))
            return None if form.empty() else compile_form(form)

        forms = [[block(row, name) for name in by] for row in balances]

        def at(u: np.ndarray) -> sparse.csr_array:
            zeros = np.zeros((self.space.size, 1))
            symbols.set(dict.fromkeys(by, zeros) | self.space.fields.split(u), 0.0)
            return assembled_blocks(self.space, forms)

        return at

    @functools.cached_property
    def _of_rest(self) -> Map:
        return self._derivatives(self._split.explicit, list(self.names))

    def hessian(self, u: np.ndarray) -> sparse.coo_array:
        """Return this rank's part. Its entries stand in the same places at every state."""
        linear, rest = self._linear.tocoo(), sparse.coo_array(self._of_rest(u))
        places = np.hstack([linear.coords, rest.coords])
        values = np.r_[linear.data, -rest.data] * self.row_scales[places[0], 0]
        return sparse.coo_array((values, places), linear.shape)

    def friction(self, u: np.ndarray) -> Map:
        """Return the map from a rate of change at the state `u` to the force that drives it."""
        blocks = []
        for force, space in zip(self.forces.values(), self.spaces, strict=True):
            matrix = mass = self.space.step_mass
            if force.mobility:
                matrix = self._derivatives({"": force.mobility}, [force.holder])(u)
            if force.keeps_mass:  # a constant force is then without effect, and is not asked for
                size = space.largest(matrix.diagonal()) / space.largest(mass.diagonal())
                matrix = matrix + 1e-12 * size * mass
            blocks.append(matrix)
        inverse = self._solver(blocks)
        return lambda rate: self.row_scales * (self.mass @ inverse(self.mass @ rate))

    def _solver(self, blocks: list[sparse.csr_array]) -> Map:
        kind = LaneCoupledSolver if self.comm.size == 1 else PetscCoupledSolver
        solvers = [kind([space], block) for space, block in zip(self.spaces, blocks, strict=True)]

        def bind(loads: np.ndarray, out: np.ndarray) -> Callable[[], object]:
            parts = zip(solvers, *(np.split(it, len(solvers)) for it in (loads, out)), strict=True)
            return in_turn([it.bind([a], [b], self.space.resources) for it, a, b in parts])

        return _in_lanes(bind, self.space.fields.size, self.space.fields.size, self.comm.size > 1)

    def prepare_descent(self, states: np.ndarray) -> None:
        """Set up `descent` for the states that lie between the columns of `states`.

        It is the semi-implicit Euler step that is half as long as stability allows.
        """
        self.span = self.space.largest(states - states[:, :1]) or self.space.largest(states) or 1.0
        """The size of the changes in the fields."""
        place = dict(zip(COORDINATES, self.space.points.T, strict=False))
        lines = []
        for share in np.linspace(0, 1, 9) if self.space.size else ():
            for between in (states[:, 1:] * share + states[:, :-1] * (1 - share)).T:
                lines.append(telling(place | self.space.fields.split(between), self.names))
        values = joined([line for own in self.comm.allgather(lines) for line in own])
        balances = {name: force.balance for name, force in self.forces.items()}
        seen = as_states(values, balances, self.problem.domain)
        slopes = jacobian(balances, seen)
        diffusing = self._split.moved(constant_diffusion(self._split, len(balances), [], seen))
        kappas = np.einsum("siaia->si", slopes[:, :, 1:, :, 1:]).max(axis=0) / self.space.dim
        slowest = np.maximum(kappas, 0) * self.problem.domain.box_eigenvalue / 100 + 1e-300
        self.stiffnesses = np.maximum(abs(slopes[:, :, 0, :, 0]).sum(axis=2).max(axis=0), slowest)
        """The largest slope of each field's force in the fields."""
        self.width = max(np.sqrt(np.max(kappas / self.stiffnesses)), self.problem.domain.h / 2)
        """About half the width of an interface."""
        blocks = [
            self._matrix(diffusing.implicit, (name,)) + stiffness * self.space.step_mass
            for name, stiffness in zip(self.names, self.stiffnesses, strict=True)
        ]
        self._inverse = self._solver(blocks)
        self._of_masses = self._inverse(self.mass @ self.ones) if self.ones.shape[1] else self.ones

    def smoothed(self, loads: np.ndarray) -> np.ndarray:
        """Return a change of state in the direction of the `loads`, which keeps the masses."""
        change, volumes = self._inverse(loads), self.mass @ self.ones
        if self.ones.shape[1]:
            excess = self.products(volumes, change) / self.dot(volumes, self._of_masses)[:, None]
            change -= self._of_masses @ excess
        return change

    def descent(self, u: np.ndarray) -> np.ndarray:
        return -self.smoothed(self.gradient(u) / self.row_scales)

    def with_masses_of(self, other: np.ndarray, u: np.ndarray) -> np.ndarray:
        """Add a constant to each field of `u` that keeps its mass, so that it has the `other`'s."""
        missing = self.products(self.mass @ self.ones, other - u) / self.problem.domain.measure
        return u + self.ones @ missing

    def from_mesh_of(self, other: "Landscape", u: np.ndarray) -> np.ndarray:
        """Return the states `u` of the `other` landscape at our nodes, with our boundary values."""
        transfer, fields = Transfer(other.space, self.space.points), []
        for space, field in zip(self.spaces, np.split(u, len(self.names)), strict=True):
            values, is_fixed = transfer.values(field), space.unknowns.is_fixed
            given = boundary_data.in_rows(space, boundary_data.given_values(space), 0.0)
            values[is_fixed] = given[is_fixed, None]
            fields.append(values)
        return np.concatenate(fields)


def _in_lanes(bind: Callable, rows: int, rows_out: int, is_exact: bool = False) -> Map:
    """Return a function of any columns, from one that binds a call to arrays of whole vectors."""

    @functools.cache
    def bound(lanes: int) -> tuple[np.ndarray, np.ndarray, Callable[[], object]]:
        given, out = lane_array(rows, lanes), lane_array(rows_out, lanes)
        return given, out, bind(given, out)

    def apply(columns: np.ndarray) -> np.ndarray:
        count = columns.shape[1]
        given, out, call = bound(count if is_exact else 4 if count <= 4 else -(-count // 8) * 8)
        given[:, :count], given[:, count:] = columns, columns[:, :1]
        call()
        return out[:, :count].copy()

    return apply
