"""The derivative of a formula, and the places where it has none."""

from collections.abc import Callable

import numpy as np

from sace.model.degrees import polynomial
from sace.model.expression import FUNCTIONALS, ONE, ZERO, Expr, U, apply, constant
from sace.runtime.errors import InputError


def _over(a: Expr | float, b: Expr) -> Expr:
    return apply("/", a, b)


def _unless_zero(base: Expr, slope: Expr) -> Expr:
    """Return `slope`, or 0 where a root has none. That lets u rest where its noise vanishes."""
    return apply("if_less", 0, base, slope, 0)


_SLOPES: dict[str, Callable[[Expr], Expr]] = {
    "neg": lambda a: constant(-1),
    "sin": lambda a: apply("cos", a),
    "cos": lambda a: -1 * apply("sin", a),
    "tan": lambda a: apply("cos", a) ** -2,
    "asin": lambda a: _over(1, apply("sqrt", ONE - a**2)),
    "acos": lambda a: _over(-1, apply("sqrt", ONE - a**2)),
    "atan": lambda a: _over(1, 1 + a**2),
    "sinh": lambda a: apply("cosh", a),
    "cosh": lambda a: apply("sinh", a),
    "tanh": lambda a: ONE - apply("tanh", a) ** 2,
    "exp": lambda a: apply("exp", a),
    "log": lambda a: _over(1, a),
    "sqrt": lambda a: _unless_zero(a, _over(0.5, apply("sqrt", a))),
    "erf": lambda a: 2 / np.sqrt(np.pi).item() * apply("exp", -1 * a**2),
    "abs": lambda a: apply("sign", a),
    "sign": lambda a: ZERO,
}


def derivative(expr: Expr, variable: Expr = U) -> Expr:
    """Return the derivative of a formula, wherever it exists. Integrals count as constants."""
    if variable.name not in expr.symbols() or expr.op in FUNCTIONALS:
        return ZERO
    if expr == variable:
        return ONE
    if expr.op == "data":
        if expr.form.degree:
            raise InputError("", "sace cannot take the derivative of an array or a Function")
        return ZERO
    slopes = [derivative(arg, variable) for arg in expr.args]
    match expr.op, expr.args, slopes:
        case op, [a], [da]:
            return times(_SLOPES[op](a), da)
        case "+", _, [da, db]:
            return plus(da, db)
        case "-", _, [da, db]:
            return plus(da, times(constant(-1), db))
        case "*", [a, b], [da, db]:
            return plus(times(b, da), times(a, db))
        case "/", [a, b], [da, db]:
            return _over(plus(da, times(-1 * _over(a, b), db)), b)
        case "^", [a, b], [da, db]:
            return plus(times(_slope_of_power(a, b), da), times(expr * apply("log", a), db))
        case "atan2", [a, b], [da, db]:
            return _over(times(b, da) - times(a, db), a**2 + b**2)
        case "min", [a, b], [da, db]:
            return apply("if_less", a, b, da, db)
        case "max", [a, b], [da, db]:
            return apply("if_less", b, a, da, db)
        case "if_less", [a, b, _, _], [_, _, yes, no]:
            return apply("if_less", a, b, yes, no)
    raise ValueError(f"{expr} has no derivative")


def _slope_of_power(base: Expr, exponent: Expr) -> Expr:
    if exponent in (ZERO, ONE):
        return exponent
    slope = exponent * base ** (exponent - 1)
    return _unless_zero(base, slope) if _is_root(exponent) else slope


def _is_root(exponent: Expr) -> bool:
    return not exponent.is_number or 0 < exponent.value < 1


def times(a: Expr, b: Expr) -> Expr:
    """Multiply, but leave out a factor 1, and let a factor 0 give 0."""
    if ZERO in (a, b):
        return ZERO
    if a == ONE:
        return b
    return a if b == ONE else a * b


def plus(*terms: Expr) -> Expr:
    """Add the terms that are not 0."""
    first, *rest = [term for term in terms if term != ZERO] or [ZERO]
    return sum(rest, first)


def may_jump(expr: Expr, name: str) -> bool:
    """Return whether the symbol with this `name` switches a where(...), a sign(...) or data."""
    if any(name in leaf.symbols() for leaf in expr.data):
        return True
    switches = (node for node in expr.walk() if node.op in ("if_less", "sign"))
    return any(name in arg.symbols() for node in switches for arg in node.args[:2])


def may_have_cusp(expr: Expr) -> bool:
    """Return whether `expr` takes a root of something that u may bring to 0."""
    for node in expr.walk():
        is_root = node.op == "sqrt" or (node.op == "^" and _is_root(node.args[1]))
        if is_root and "u" in node.args[0].symbols() and not _is_never_zero(node.args[0]):
            return True
    return False


def _is_never_zero(expr: Expr) -> bool:
    coefficients = polynomial(expr)
    if coefficients is None:
        return expr.op in ("exp", "cosh")
    roots = np.polynomial.polynomial.polyroots(coefficients)
    return bool(np.all(abs(roots.imag) > 1e-3 * abs(roots)))
