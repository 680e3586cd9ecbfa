"""Formulas given as callables on UFL expressions, and expression trees as UFL."""

import contextlib
import functools
import inspect
import operator
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import basix.ufl
import ufl
from ufl import classes
from ufl.algorithms import expand_derivatives, expand_indices

from sace.model.expression import COORDINATES, FUNCTIONS, GRADIENT, Expr, U, apply, constant, symbol
from sace.runtime.errors import InputError

CELLS = {1: "interval", 2: "triangle", 3: "tetrahedron"}

_MISUSE = (TypeError, ValueError, IndexError, AttributeError, NotImplementedError)
_TO_UFL: dict[str, Callable[..., Any]] = {
    **{name: getattr(ufl, name) for name in FUNCTIONS if hasattr(ufl, name)},
    "+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv,
    "^": operator.pow, "neg": operator.neg, "abs": abs, "log": ufl.ln,
    "min": ufl.min_value, "max": ufl.max_value, "rsqrt": lambda a: 1 / ufl.sqrt(a),
    "if_less": lambda a, b, yes, no: ufl.conditional(ufl.lt(a, b), yes, no),
}  # fmt: skip
_FROM_UFL = {name.capitalize(): name for name in FUNCTIONS} | {
    "Sum": "+", "Product": "*", "Division": "/", "Power": "^",
    "Ln": "log", "MinValue": "min", "MaxValue": "max",
}  # fmt: skip


def to_ufl(expr: Expr, symbols: Mapping[str, Any], number: Callable[[float], Any] = float) -> Any:
    """`expr` in UFL. `number` can make Constants, so that one compiled form serves all values."""
    if not expr.args:
        return number(expr.value) if expr.is_number else symbols[expr.name]
    if expr.op == "^" and expr.args[1].is_number:
        power = expr.args[1].value
        return to_ufl(expr.args[0], symbols, number) ** (int(power) if power % 1 == 0 else power)
    return _TO_UFL[expr.op](*(to_ufl(arg, symbols, number) for arg in expr.args))


@functools.cache
def _mesh(dim: int) -> Any:
    return ufl.Mesh(basix.ufl.element("Lagrange", CELLS[dim], 1, shape=(dim,)))


class _Known(ufl.Constant):
    """A scalar in a UFL expression that stands for a finished tree."""

    def __init__(self, expr: Expr) -> None:
        super().__init__(_mesh(1))
        self.expr = expr


def integral(integrand: Any) -> Any:
    """The integral of a UFL expression over the domain, for observables written as callables."""
    return _Known(apply("integral", _read(integrand)))


def point_value(*coordinates: float) -> Any:
    """The solution's value at a point, for observables written as callables."""
    return _Known(apply("point", *coordinates))


def max_norm() -> Any:
    """The solution's maximum norm, for observables written as callables."""
    return _Known(apply("max_norm", U))


def trace(key: str, function: Callable[..., Any], symbols: Sequence[str], field_dim: int) -> Expr:
    """Call `function` on UFL expressions for `symbols`, and read what it returns.

    A function of position takes the coordinate vector, or one argument for each coordinate.
    An observable takes u, and may take the coordinate vector after it.
    """
    try:
        parameters = inspect.signature(function).parameters.values()
        count = sum(parameter.default is parameter.empty for parameter in parameters)
    except ValueError:
        count = 1  # built-in functions such as abs
    if field_dim:
        element = basix.ufl.element("Lagrange", CELLS[field_dim], 1)
        u = ufl.Coefficient(ufl.FunctionSpace(_mesh(field_dim), element))
        arguments = [u, ufl.SpatialCoordinate(_mesh(field_dim))][:count]
    elif "x" in symbols:
        x = ufl.SpatialCoordinate(_mesh(len(symbols)))
        arguments = [x] if count == 1 else list(x)
        if len(symbols) == 1:  # x may then be meant as the vector or as its one component
            with contextlib.suppress(*_MISUSE):
                return _read(function(x[0]))
    else:
        arguments = [_Known(symbol(name)) for name in symbols[: max(count, 1)]]
    try:
        result = function(*arguments)
        if isinstance(result, ufl.Form) and field_dim:
            first, *rest = map(_cell_integral, result.integrals())
            return sum(rest, first)
        return _read(result)
    except _MISUSE as error:
        reason = f"the callable must build a scalar from UFL's operators and functions ({error})"
        raise InputError(key, reason) from error


def _cell_integral(term: Any) -> Expr:
    if term.integral_type() != "cell" or term.subdomain_id() != "everywhere":
        raise ValueError("only integrals over the whole domain, dx, are supported")
    return apply("integral", _read(term.integrand()))


def _read(value: Any) -> Expr:
    value = ufl.as_ufl(value)
    if value.ufl_shape:
        raise ValueError(f"it has shape {value.ufl_shape}")
    return _convert(expand_indices(expand_derivatives(value)))


def _convert(node: Any) -> Expr:
    operands = node.ufl_operands
    match node:
        case _Known():
            return node.expr
        case classes.Zero() | classes.RealValue():
            return constant(float(node))
        case classes.Coefficient() if not hasattr(node, "x"):
            return U
        case classes.Constant() if hasattr(node, "value"):  # a DOLFINx Constant
            return constant(float(node.value))
        case classes.Indexed() if isinstance(operands[0], classes.SpatialCoordinate):
            return symbol(COORDINATES[int(operands[1][0])])
        case classes.Indexed() if isinstance(operands[0], classes.Grad):
            if _convert(operands[0].ufl_operands[0]) == U:
                return symbol(GRADIENT[int(operands[1][0])])
        case classes.Conj() | classes.Real() | classes.Variable():
            return _convert(operands[0])
        case classes.Conditional():
            return _choose(operands[0], _convert(operands[1]), _convert(operands[2]))
        case _ if type(node).__name__ in _FROM_UFL:
            return apply(_FROM_UFL[type(node).__name__], *map(_convert, operands))
    raise ValueError(f"{type(node).__name__} is not supported")


def _choose(condition: Any, yes: Expr, no: Expr) -> Expr:
    kind, (first, *rest) = type(condition).__name__, condition.ufl_operands
    if kind == "NotCondition":
        return _choose(first, no, yes)
    if kind == "AndCondition":
        return _choose(first, _choose(rest[0], yes, no), no)
    if kind == "OrCondition":
        return _choose(first, yes, _choose(rest[0], yes, no))
    a, b = _convert(first), _convert(rest[0])
    differ = (constant(0), apply("abs", a - b))
    sides = {"LT": (a, b), "GE": (a, b), "GT": (b, a), "LE": (b, a), "NE": differ, "EQ": differ}
    outcomes = (yes, no) if kind in ("LT", "GT", "NE") else (no, yes)
    return apply("if_less", *sides[kind], *outcomes)
