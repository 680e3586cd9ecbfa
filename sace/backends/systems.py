"""Run the solves of a system: by DOLFINx's assembler and PETSc, or in compiled kernels."""

import contextlib
import functools
import math
from collections.abc import Callable, Sequence

import dolfinx
import numpy as np
import ufl
from petsc4py import PETSc
from scipy import sparse

from sace.backends.base import Backend, Setting, StageArrays
from sace.fem import boundary_data, solvers
from sace.fem.coupled import Arrays, CoupledSolver, CoupledUnknowns
from sace.fem.jit import compile_form
from sace.fem.reactions import ReactionLoad, at_anchor
from sace.fem.space import Space
from sace.kernels.load.boundary import BoundaryData
from sace.kernels.load.fields import FieldLoads, Inputs
from sace.model.derivative import plus, times
from sace.model.expression import ZERO, slope
from sace.model.systems.balance import Balance, linear_terms
from sace.model.systems.split import linked
from sace.runtime.action import Action, in_turn
from sace.scheme.problem import Problem
from sace.scheme.systems.forms import FieldSymbols, assembled_blocks, step_matrix
from sace.scheme.systems.solves import Solve, amplitude_symbol

type _ByName = dict[str, np.ndarray]


def block_sizes(problem: Problem) -> list[int]:
    """Return the number of fields in each of the linear systems of a time step."""
    implicit = problem.split.implicit
    if problem.implicit_part is not None:
        return [len(implicit)]
    blocks = linked(implicit, both_ways=False)
    return [*map(len, blocks), *(1 for block in blocks for _ in block[1:])]  # and to complete it


def factor_size(fields: int) -> int:
    """Return the size of the factors for so many coupled fields, in scalar Cholesky factors."""
    return 1 if fields == 1 else 2 * fields**2


def _inputs(setting: Setting) -> Inputs:
    fields = setting.space.fields
    amplitudes = list(map(amplitude_symbol, fields))
    on_cells = dict.fromkeys([*fields, *map(at_anchor, fields)], False)
    on_cells |= {it.process.symbol.name: it.process.is_on_cells for it in setting.noises}
    on_cells |= {known.name: known in amplitudes for known in setting.fields}
    return Inputs(on_cells, {known.name: values for known, values in setting.fields.items()})


def values_by_name(setting: Setting, arrays: StageArrays) -> _ByName:
    """Return the array for which each name in the formulas stands."""
    fields = setting.space.fields
    values = fields.split(arrays.state)
    values |= {at_anchor(name): own for name, own in fields.split(arrays.anchor).items()}
    values |= {it.process.symbol.name: arrays.increment[it.rows] for it in setting.noises}
    return values | {known.name: own[:, None] for known, own in setting.fields.items()}


def _dirichlet_values(spaces: Sequence[Space], solve: Solve) -> Callable[[float], np.ndarray]:
    """Return a function of the step's start, which gives the rows of one field after another."""
    data = [boundary_data.given_values(space) for space in spaces]

    def at(time: float) -> np.ndarray:
        pairs = zip(spaces, data, strict=True)
        return np.concatenate([boundary_data.in_rows(space, own, time) for space, own in pairs])

    weights = next(iter(solve.times.values())).values.items()  # all fields have the same
    return lambda start: np.sum([weight * at(start + delay) for delay, weight in weights], axis=0)


def _as_scalar(space: Space, solve: Solve, fields: tuple[str, ...]) -> Space | None:
    """Return the space of a lone field with a constant diffusivity, if a scalar's solver suits it.

    Those need the rows in the order of their boundary conditions, which is that of the first field.
    """
    name, own = fields[0], space.fields[fields[0]]
    if len(fields) > 1 or name not in space.fields.evolving:
        return None
    slopes, linear = [slope(name, axis) for axis in range(space.dim)], solve.linear[name]
    kappa = linear_terms(linear.flux[0], slopes)[0].get(slopes[0], ZERO)
    is_diffusion = linear == Balance(ZERO, tuple(times(kappa, it) for it in slopes))
    is_in_order = own.boundary.kinds == space.boundary.kinds
    suits = is_diffusion and is_in_order and kappa.is_number and kappa.value > 0
    return own.with_diffusivity(kappa) if suits else None


class _ScalarSolver:
    """A `CoupledSolver` for one field, which leaves the fixed rows as they are."""

    def __init__(self, space: Space, solver: solvers.Solver) -> None:
        self._space, self._solver, self.description = space, solver, solver.description

    def bind(self, rhs: Arrays, out: Arrays, resources: contextlib.ExitStack) -> Action:
        return in_turn(
            [*self._space.bind_sum(rhs[0]), self._solver.bind(rhs[0], out[0], resources)]
        )


class _Block:
    """The coupled `fields` of a linear solve, with their solver."""

    def __init__(
        self, setting: Setting, solve: Solve, fields: tuple[str, ...], backend: Backend
    ) -> None:
        self.fields, space = fields, setting.space
        self.spaces: list[Space] = [space.fields[name] for name in fields]
        # Fields whose operators differ in their names alone share a solver.
        numbered = {name: f"field {i}" for i, name in enumerate(fields)}
        key = (
            solve.duration,
            *(
                (
                    solve.linear[name].renamed(numbered),
                    name in space.fields.evolving,
                    own.boundary.kinds,
                )
                for name, own in zip(fields, self.spaces, strict=True)
            ),
        )
        if key not in setting.coupled:
            matrix = step_matrix(space, solve, fields, setting.problem.rule_degree)
            is_fixed = np.concatenate([own.unknowns.is_fixed for own in self.spaces])
            of_fixed = sparse.csr_array(matrix @ sparse.diags_array(is_fixed.astype(float)))
            solver: CoupledSolver
            if backend.name == "batched" and (own := _as_scalar(space, solve, fields)):
                solver = _ScalarSolver(own, backend.solver(own, solve.duration, ""))
            else:
                solver = backend.coupled_solver(self.spaces, matrix)
            setting.coupled[key] = solver, of_fixed
        self.solver, self.of_fixed = setting.coupled[key]
        """The solver, and the columns of its matrix that multiply the Dirichlet values."""

    def arrays(self, by_name: _ByName) -> list[np.ndarray]:
        return [by_name[name] for name in self.fields]


class _Linear:
    """What both ways to run a linear solve share."""

    def __init__(self, setting: Setting, solve: Solve, backend: Backend) -> None:
        self._setting, self._solve = setting, solve
        self._blocks = [_Block(setting, solve, fields, backend) for fields in solve.blocks]
        self.description = "; ".join(dict.fromkeys(it.solver.description for it in self._blocks))

    def _bind_solves(
        self, rhs: _ByName, out: _ByName, resources: contextlib.ExitStack
    ) -> list[Action]:
        return [it.solver.bind(it.arrays(rhs), it.arrays(out), resources) for it in self._blocks]


class AssembledSolve(_Linear):
    """A linear solve a == L, whose right-hand side DOLFINx assembles for one path."""

    def __init__(self, setting: Setting, solve: Solve, backend: Backend) -> None:
        super().__init__(setting, solve, backend)
        self._right = _RightSide(setting, solve)
        self._fixed = [_dirichlet_values(block.spaces, solve) for block in self._blocks]

    def bind(self, arrays: StageArrays, resources: contextlib.ExitStack) -> dict[str, Action]:
        values, rhs = (
            values_by_name(self._setting, arrays),
            self._setting.space.fields.split(arrays.work),
        )
        solves = self._bind_solves(rhs, values, resources)

        def solve() -> None:
            for block, dirichlet, own in zip(self._blocks, self._fixed, solves, strict=True):
                fixed = dirichlet(arrays.time())
                _add(-block.of_fixed @ fixed, block.arrays(rhs))
                own()
                _add(fixed, block.arrays(values))

        return {"load": lambda: self._right.assemble(values, arrays.time(), rhs), "solve": solve}


def _add(rows: np.ndarray, arrays: list[np.ndarray]) -> None:
    for array, own in zip(arrays, np.split(rows, len(arrays)), strict=True):
        array += own[:, None]


class _RightSide:
    """The form L of a solve."""

    def __init__(self, setting: Setting, solve: Solve) -> None:
        self._space, degree = setting.space, setting.problem.rule_degree
        formulas = [formula for balance in solve.right.values() for formula in balance.formulas]
        for name in solve.right:
            formulas += solve.reactions(self._space, name).explicit.values()
        self._symbols = FieldSymbols(self._space, degree, _inputs(setting).on_cells, formulas)
        self._forms = {it: compile_form(self._symbols.linear_form(solve, it)) for it in solve.right}

    def assemble(self, values: _ByName, time: float, out: _ByName) -> None:
        self._symbols.set(values, time)
        for name, form in self._forms.items():
            out[name][:, 0] = self._space.assembled_load(form)


class KernelSolve(_Linear):
    """A linear solve, whose right-hand side a kernel computes for all lanes."""

    def __init__(self, setting: Setting, solve: Solve, backend: Backend) -> None:
        super().__init__(setting, solve, backend)
        degree = setting.problem.rule_degree
        self._loads = FieldLoads(setting.space, solve.right, degree, _inputs(setting))
        self._reactions = [
            (name, ReactionLoad(setting.space.fields[name], *term))
            for name in solve.right
            for term in solve.reactions(setting.space, name).explicit.items()
        ]
        self._boundaries = [
            BoundaryData(it.spaces, it.of_fixed.dot, [solve.times[name] for name in it.fields])
            for it in self._blocks
        ]

    def bind(self, arrays: StageArrays, resources: contextlib.ExitStack) -> dict[str, Action]:
        values, rhs = (
            values_by_name(self._setting, arrays),
            self._setting.space.fields.split(arrays.work),
        )
        load = self._loads.bind(
            values, {name: rhs[name] for name in self._solve.right}, arrays.time
        )
        for name, reaction in self._reactions:
            load += reaction.bind(values, rhs[name], arrays.time)
        solve = self._bind_solves(rhs, values, resources)
        for block, boundary in zip(self._blocks, self._boundaries, strict=True):
            load += boundary.bind_load(block.arrays(rhs), arrays.time)
            solve += boundary.bind_values(block.arrays(values), are_lost=True)
        return {"load": in_turn(load), "solve": in_turn(solve)}


class NewtonSolve:
    """A solve a(Y, v) − τ nonlinear(Y; v) = L(v), by PETSc's SNES with the Jacobian from UFL."""

    def __init__(self, setting: Setting, solve: Solve) -> None:
        self._setting, self._fields, space = setting, tuple(solve.right), setting.space
        spaces, degree = [space.fields[name] for name in self._fields], setting.problem.rule_degree
        self._right, self._fixed = _RightSide(setting, solve), _dirichlet_values(spaces, solve)
        self._matrix = step_matrix(space, solve, self._fields, degree)
        self._is_step = self._fields[0] in space.fields.evolving

        nonlinear = solve.nonlinear or dict.fromkeys(self._fields, Balance.of(ZERO, space.dim))
        inside = {name: nonlinear[name].scaled(-solve.duration) for name in self._fields}
        outside = {name: solve.reactions(space, name).implicit for name in self._fields}
        formulas = {it: [*inside[it].formulas, *outside[it].values()] for it in self._fields}
        every = [formula for own in formulas.values() for formula in own]
        self._symbols = symbols = FieldSymbols(space, degree, _inputs(setting).on_cells, every)
        forms = [
            symbols.tested(inside[it]) - symbols.on_boundary(space.fields[it], outside[it])
            for it in inside
        ]
        self._residuals = list(map(compile_form, forms))
        self._jacobian = [
            [self._derivative(form, it) if plus(*own).holds(it) else None for it in self._fields]
            for form, own in zip(forms, formulas.values(), strict=True)
        ]

        self._unknowns = CoupledUnknowns(spaces)
        # The sum has the pattern of both matrices, also where an entry happens to be 0.
        self._operator = self._unknowns.matrix(self._local_jacobian())
        self._x, residual = self._operator.createVecs()
        self._snes = snes = PETSc.SNES().create(space.comm)
        for thing in (self._operator, self._x, residual, snes):
            space.resources.callback(thing.destroy)
        snes.setFunction(self._assemble_residual, residual)
        snes.setJacobian(self._assemble_jacobian, self._operator)
        snes.setTolerances(rtol=1e-11, atol=1e-300, stol=1e-12, max_it=200)
        linear = solvers.configure(snes.getKSP(), space, symmetric=False, needs_pivots=True)
        self.description = f"Newton, {linear}"
        with solvers.checked_options():
            snes.setFromOptions()

    def _derivative(self, form: ufl.Form, name: str) -> dolfinx.fem.Form | None:
        block = ufl.algorithms.expand_derivatives(
            ufl.derivative(form, self._symbols.functions[name])
        )
        return None if block.empty() else compile_form(block)

    def _local_jacobian(self) -> sparse.coo_array:
        parts = self._matrix.tocoo(), assembled_blocks(self._setting.space, self._jacobian).tocoo()
        places = np.hstack([part.coords for part in parts])
        return sparse.coo_array((np.concatenate([it.data for it in parts]), places), parts[0].shape)

    def bind(self, arrays: StageArrays, resources: contextlib.ExitStack) -> dict[str, Action]:
        return {"solve": functools.partial(self._step, arrays)}

    def _step(self, arrays: StageArrays) -> None:
        self._values, self._time = values_by_name(self._setting, arrays), arrays.time()
        rhs = self._setting.space.fields.split(arrays.work)
        self._right.assemble(self._values, self._time, rhs)
        self._load = np.concatenate([rhs[name][:, 0] for name in self._fields])
        self._y = fields = [self._values[name][:, 0] for name in self._fields]
        self._x.array_w[:] = self._unknowns.picked(fields)
        for field, fixed in zip(
            fields, np.split(self._fixed(self._time), len(fields)), strict=True
        ):
            field[:] = fixed
        self._snes.solve(None, self._x)
        self._take(self._x)
        if self._snes.getConvergedReason() >= 0:
            return
        if not math.isfinite(self._snes.getFunctionNorm()):  # the blow-up check says why
            arrays.state[:] = np.nan
        elif self._is_step:
            raise solvers.failure(self._snes, self.description, "Use a smaller time step.")
        else:
            remedy = f"The constraint on {', '.join(self._fields)} may have no solution."
            raise solvers.failure(self._snes, self.description, remedy)

    def _take(self, x: PETSc.Vec) -> None:
        self._unknowns.spread(x.array_r, self._y)
        self._symbols.set(self._values, self._time)

    def _assemble_residual(self, _: PETSc.SNES, x: PETSc.Vec, out: PETSc.Vec) -> None:
        self._take(x)
        residual = self._matrix @ np.concatenate(self._y) - self._load
        residual += np.concatenate(list(map(self._setting.space.assembled_load, self._residuals)))
        out.array_w[:] = self._unknowns.summed(np.split(residual, len(self._y)))

    def _assemble_jacobian(
        self, _: PETSc.SNES, x: PETSc.Vec, out: PETSc.Mat, __: PETSc.Mat
    ) -> None:
        self._take(x)
        self._unknowns.matrix(self._local_jacobian(), out)
