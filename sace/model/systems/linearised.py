"""A system with its coefficients frozen at some states, on plane waves."""

from collections.abc import Mapping, Sequence

import numpy as np

from sace.model.expression import Expr, is_slope, symbols_of
from sace.model.systems.balance import Balance

type States = dict[Expr, np.ndarray]
"""The values of all symbols and integrals, with an entry for each state."""


def jacobian(balances: Mapping[str, Balance], states: States) -> np.ndarray:
    """Return the derivatives by (state, equation, source or flux axis, field, value or axis).

    Of the two one-sided differences the smaller is taken, so that a jump does not count as a slope.
    A derivative that does not exist is taken as 0.
    """
    dim = len(next(iter(balances.values())).flux)
    variables = [each for name in balances for each in symbols_of(name, dim)]
    count = len(next(iter(states.values())))
    found = np.zeros((count, len(balances), dim + 1, len(variables)))
    for i, balance in enumerate(balances.values()):
        for part, formula in enumerate(balance.formulas):
            held = [j for j, it in enumerate(variables) if it.name in formula.symbols()]
            if part == 0 and _holds_a_direction(formula):
                held = [j for j in held if not is_slope(variables[j].name)]
            if held:
                found[:, i, part, held] = _slopes(formula, [variables[j] for j in held], states).T
    return found.reshape(count, len(balances), dim + 1, len(balances), dim + 1)


def _holds_a_direction(source: Expr) -> bool:
    """Return whether a source seems to depend on the direction of a gradient, as in anisotropy.

    At a gentle gradient that would pass for a fast advection, but it acts only in steep interfaces.
    """
    parts = (node.args[1] for node in source.walk() if node.op in ("/", "atan2"))
    return any(is_slope(name) for part in parts for name in part.symbols())


@np.errstate(all="ignore")
def _slopes(formula: Expr, variables: list[Expr], states: States) -> np.ndarray:
    values = np.array([states[variable] for variable in variables])
    sizes = abs(values).max(axis=1, keepdims=True)
    steps = 2.0 ** np.round(np.log2(1e-7 * np.where(sizes > 0, sizes, 1)))
    # These are shaped (variable, side, the variable that is moved, state).
    moves = np.array([1, 0, -1])[:, None, None] * np.diag(steps[:, 0])[:, None, :, None]
    moved = dict(zip(variables, values[:, None, None] + moves, strict=True))
    results = formula.evaluate(states | moved) + np.zeros((3, *values.shape))
    up, down = np.nan_to_num(-np.diff(results, axis=0) / steps, nan=np.inf, neginf=np.inf)
    return np.nan_to_num(np.where(abs(up) < abs(down), up, down), posinf=0)


def wave_vectors(derivatives: np.ndarray, numbers: np.ndarray) -> np.ndarray:
    """Return wave vectors of the lengths `numbers`, in as many directions as can matter."""
    dim = derivatives.shape[2] - 1
    of_second_order = np.moveaxis(derivatives[:, :, 1:, :, 1:], 2, -2)
    is_isotropic = np.allclose(of_second_order, of_second_order[..., :1, :1] * np.eye(dim), atol=0)
    directions = np.eye(dim)
    if is_isotropic and not (
        derivatives[:, :, 0, :, 1:].any() or derivatives[:, :, 1:, :, 0].any()
    ):
        directions = directions[:1]
    elif dim > 1:
        diagonals = np.array([np.ones(dim), np.r_[-1, np.ones(dim - 1)]]) / np.sqrt(dim)
        directions = np.vstack([directions, diagonals])
    return (directions[:, None] * numbers[:, None]).reshape(-1, dim)


def rates(
    derivatives: np.ndarray, waves: np.ndarray, evolving: int, algebraic: Sequence[int]
) -> np.ndarray:
    """Return the matrices A in u′ = A u for the first `evolving` fields, by state and wave.

    The fields with the numbers `algebraic` are eliminated, and any others are left out.
    """
    factors = np.column_stack([np.ones(len(waves)), 1j * waves])
    whole = np.einsum("wp,sipjq,wq->swij", factors, derivatives, factors, optimize=True)
    whole = whole if whole.imag.any() else whole.real
    algebraic = list(algebraic)
    own, others = whole[..., :evolving, :], whole[..., algebraic, :]
    if not algebraic:
        return own[..., :evolving]
    block = others[..., algebraic]
    is_singular = np.linalg.slogdet(block).sign == 0  # as u³ = c is at u = 0
    block = np.where(is_singular[..., None, None], np.eye(len(algebraic)), block)
    response = np.linalg.solve(block, others[..., :evolving]) * ~is_singular[..., None, None]
    return own[..., :evolving] - own[..., algebraic] @ response


def growth(matrices: np.ndarray) -> np.ndarray:
    """Return the largest real part of each matrix's eigenvalues. Rounding errors count as 0."""
    largest = np.linalg.eigvals(np.nan_to_num(matrices)).real.max(axis=-1)
    return np.where(abs(largest) > 1e-12 * abs(matrices).max(axis=(-2, -1)), largest, 0)
