"""Expression trees as UFL, and UFL expressions as trees."""

import functools
import operator
from collections.abc import Callable, Mapping
from typing import Any

import basix.ufl
import ufl
from ufl import classes
from ufl.algorithms import expand_derivatives, expand_indices

from sace.model.data import CELLS, of_function
from sace.model.expression import (
    COORDINATES,
    FUNCTIONALS,
    FUNCTIONS,
    GRADIENT,
    Expr,
    U,
    apply,
    constant,
    symbol,
    where,
)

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
_COMPARISONS = {"LT": "<", "LE": "<=", "GT": ">", "GE": ">=", "EQ": "==", "NE": "!="}


def to_ufl(expr: Expr, symbols: Mapping[str, Any], number: Callable[[float], Any] = float) -> Any:
    """Convert `expr` to UFL. If `number` makes Constants, one compiled form serves all values.

    Integrals, norms, flows and data are found among the `symbols` by their text.
    """
    done: dict[Expr, Any] = {}  # so that FFCx sees which parts repeat

    def convert(node: Expr) -> Any:
        if node.is_number:
            return number(node.value)
        if node.op in ("symbol", "flow", "data", *FUNCTIONALS):
            return symbols[str(node)]
        if node not in done:
            done[node] = operation(node)
        return done[node]

    def operation(node: Expr) -> Any:
        if node.op == "tensor":
            return ufl.as_matrix([list(map(convert, row)) for row in node.rows])
        if node.op == "^" and node.args[1].is_number:
            base, power = convert(node.args[0]), node.args[1].value
            return base ** int(power) if power.is_integer() else base**power
        return _TO_UFL[node.op](*map(convert, node.args))

    return convert(expr)


class UntraceableError(ValueError):
    """A UFL expression holds something that no formula can; the message names the remedy."""


@functools.cache
def function_as_formula(function: Any) -> Expr:
    """Read a DOLFINx Function once for each callable, after which `trace` clears the cache."""
    if not hasattr(function, "function_space"):
        raise UntraceableError("a UFL Coefficient has no values; use a DOLFINx Function")
    try:
        return of_function(function)
    except ValueError as error:
        raise UntraceableError(str(error)) from None


@functools.cache
def _mesh(dim: int) -> Any:
    return ufl.Mesh(basix.ufl.element("Lagrange", CELLS[dim], 1, shape=(dim,)))


def position(dim: int) -> Any:
    return ufl.SpatialCoordinate(_mesh(dim))


class Known(ufl.Constant):
    """A scalar in a UFL expression that stands for a finished tree."""

    def __init__(self, expr: Expr) -> None:
        super().__init__(_mesh(1))
        self.expr = expr


class Solution(ufl.Coefficient):
    """The u of a UFL expression. Its degree is high, or UFL would take second derivatives for 0."""

    def __init__(self, dim: int) -> None:
        element = basix.ufl.element("Lagrange", CELLS[dim], 4)
        super().__init__(ufl.FunctionSpace(_mesh(dim), element))


def integral(integrand: Any) -> Any:
    """Integrate over the domain, in an observable or a drift that is written as a callable.

    Args:
        integrand: A scalar UFL expression in the callable's u, x and t. In a `Stage` it is a
            formula in `U` instead.

    Returns:
        A scalar of the same kind, which can be used in further expressions.

    Example:
        >>> import ufl
        >>> observables = {"moment": lambda u, x: ufl.tanh(sace.integral(u * x[0]))}
    """
    if isinstance(integrand, Expr):
        return apply("integral", integrand)
    return Known(apply("integral", from_ufl(integrand)))


def nodal_integral(integrand: Any) -> Any:
    """Sum over the nodes, weighted by their volumes, in an observable written as a callable.

    This is the sum over the sites of a lattice model, whereas `integral` interpolates u between the
    nodes.

    Args:
        integrand: A scalar UFL expression in the callable's u, x and t.

    Returns:
        A UFL scalar, as in ``lambda u: sace.nodal_integral(u**2)``.
    """
    return Known(apply("nodal_integral", from_ufl(integrand)))


def point_value(*coordinates: float) -> Any:
    """Return the value of u at a point, in an observable that is written as a callable.

    Args:
        coordinates: The coordinates of the point, one number for each dimension.

    Returns:
        A UFL scalar, as in ``lambda u: sace.point_value(0.5, 0.5) ** 2``.
    """
    return Known(apply("point", *coordinates))


def max_norm(u: Any = None) -> Any:
    """Return the largest |u| in the domain, in an observable that is written as a callable.

    Args:
        u: Leave it out in a callable. In a `Stage`, pass `U`.

    Returns:
        A UFL scalar, as in ``lambda u: sace.max_norm()``; or a formula, if `U` is passed.
    """
    if isinstance(u, Expr):
        return apply("max_norm", u)
    if u is not None and from_ufl(u) != U:
        raise UntraceableError("max_norm is taken of u alone")
    return Known(apply("max_norm", U))


def from_ufl(value: Any) -> Expr:
    """Convert a number, a scalar UFL expression, or a form of integrals dx and ds."""
    if isinstance(value, ufl.Form):
        first, *rest = map(_integral, value.integrals())
        return sum(rest, first)
    value = ufl.as_ufl(value)
    if value.ufl_shape:
        raise UntraceableError(
            f"the callable returns a vector of shape {value.ufl_shape}; return a scalar"
        )
    return _convert(expand_indices(expand_derivatives(value)))


def _integral(term: Any) -> Expr:
    integrand, part = from_ufl(term.integrand()), term.subdomain_id()
    if term.integral_type() == "exterior_facet":
        return Expr(
            "boundary_integral", (integrand,), name="" if part == "everywhere" else str(part)
        )
    if term.integral_type() != "cell" or part != "everywhere":
        raise UntraceableError("only integrals dx over the whole domain, and ds, are supported")
    return apply("integral", integrand)


def _convert(node: Any) -> Expr:
    operands = node.ufl_operands
    match node:
        case Known():
            return node.expr
        case classes.Zero() | classes.RealValue():
            return constant(float(node))
        case Solution():
            return U
        case classes.Coefficient():
            return function_as_formula(node)
        case classes.Constant() if hasattr(node, "value"):  # a DOLFINx Constant
            return constant(float(node.value))
        case classes.Indexed() if isinstance(operands[0], classes.SpatialCoordinate):
            return symbol(COORDINATES[int(operands[1][0])])
        case classes.Indexed() if isinstance(operands[0], classes.Grad):
            if _convert(operands[0].ufl_operands[0]) == U:
                return symbol(GRADIENT[int(operands[1][0])])
            raise UntraceableError("only u has a gradient here; give that of a Function as data")
        case classes.Grad():
            raise UntraceableError("u is piecewise linear, so only its first derivatives exist")
        case classes.Conj() | classes.Real() | classes.Variable():
            return _convert(operands[0])
        case classes.Conditional():
            return _choose(operands[0], _convert(operands[1]), _convert(operands[2]))
        case _ if type(node).__name__ in _FROM_UFL:
            return apply(_FROM_UFL[type(node).__name__], *map(_convert, operands))
    raise UntraceableError(
        f"UFL's {type(node).__name__} is not supported; use arithmetic, the elementary functions "
        "and ufl.conditional"
    )


def _choose(condition: Any, yes: Expr, no: Expr) -> Expr:
    """Return `yes` where UFL's `condition` holds, else `no`."""
    kind = type(condition).__name__
    first, *rest = condition.ufl_operands
    if kind == "NotCondition":
        return _choose(first, no, yes)
    if kind == "AndCondition":
        return _choose(first, _choose(rest[0], yes, no), no)
    if kind == "OrCondition":
        return _choose(first, yes, _choose(rest[0], yes, no))
    return where(_convert(first), _COMPARISONS[kind], _convert(rest[0]), yes, no)
