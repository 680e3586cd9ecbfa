"""Turn a user's callable into a formula, exactly or not at all.

It is called on UFL expressions, and what it returns is read. Python's own `if`, `==` and `in` then
take one branch for all values, and a random draw is frozen. So the formula is compared with the
callable itself, called on numbers.
"""

import contextlib
import inspect
import itertools
import math
import numbers
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NoReturn

import numpy as np
import ufl

from sace.model.expression import (
    COORDINATES,
    FUNCTIONALS,
    GRADIENT,
    INTEGRALS,
    Expr,
    T,
    U,
    constant,
    symbol,
)
from sace.model.tracing import (
    Known,
    Solution,
    UntraceableError,
    from_ufl,
    function_as_formula,
    position,
)
from sace.runtime.errors import InputError

type Point = dict[str, float]
"""A value for each symbol."""

_BRANCHES = (
    "Python's if, ==, in, min and max cannot be traced: write ufl.conditional(ufl.eq(k, 1), a, b), "
    "ufl.conditional(u > 0, a, b) or ufl.max_value(a, b), or the text 'where(u > 0, a, b)'"
)
_LIBRARIES = (
    "The callable receives UFL expressions, not arrays: use UFL's functions, such as ufl.sin and "
    "ufl.conditional, in place of those of NumPy or math, or give the formula as text"
)
_FUNCTIONS = (
    "A DOLFINx Function f can be a factor or a term: write f in place of f(x), and "
    "sace.integral(f * u) in place of f * u * ufl.dx"
)
_RANDOM_START = (
    "For a random initial condition, use sace.Uniform, Normal, RandomField or Seeds. For one that "
    "all samples share, pass an array from a seeded generator"
)
_RANDOM = (
    "the callable returns a different value each time, as a random draw does, and sace would keep "
    f"only one of these values. {_RANDOM_START}"
)


def trace(key: str, function: Callable[..., Any], symbols: Sequence[str], field_dim: int) -> Expr:
    """Return `function` as a formula in `symbols`. With `field_dim` it may hold integrals.

    A function of position takes the coordinate vector, or one argument for each coordinate. A
    drift or an observable takes u, and may take the coordinate vector after it. Where the time
    may enter, it is the argument named t.
    """
    try:
        if isinstance(function, ufl.Coefficient):
            return function_as_formula(function)
        with _without_evaluation():
            return _traced(_Call(function, symbols, field_dim))
    except UntraceableError as error:
        raise InputError(key, str(error)) from None
    except Exception as error:
        what = f"the callable fails on UFL expressions ({type(error).__name__}: {error!s:.200})"
        raise InputError(key, f"{what}. {_remedy(function, str(error))}") from error
    finally:
        function_as_formula.cache_clear()


def _remedy(function: Callable[..., Any], failure: str) -> str:
    if "Multiple domains" in failure:
        return _FUNCTIONS
    if "bool" in failure:
        return _BRANCHES
    if "random" in getattr(_code_of(function), "co_names", ()):
        return f"{_LIBRARIES}. {_RANDOM_START}"
    return _LIBRARIES


class _Call:
    """Calls a function in the way that it expects, with UFL expressions or with numbers."""

    def __init__(self, function: Callable[..., Any], symbols: Sequence[str], dim: int) -> None:
        if isinstance(function, ufl.core.expr.Expr | ufl.Form):
            raise UntraceableError("give a callable that builds this UFL expression: lambda x: ...")
        self.function, self.field_dim = function, dim
        self.is_observable = bool(dim) and "u" not in symbols
        names = _parameters(function, symbols)
        takes_time = "t" in symbols and "t" in (names[1:] if dim else names)
        self._time_at = names.index("t") if takes_time else None
        """Where the time stands among the arguments."""
        self.count = len(names) - (self._time_at is not None)
        self.takes_vector = bool(dim) or ("x" in symbols and self.count == 1)
        if dim:  # a drift or an observable
            self.symbols = ["u", *COORDINATES[:dim]]
            self.arguments = [Solution(dim), position(dim)][: self.count]
        elif "x" in symbols:  # a function of position
            self.symbols = [name for name in symbols if name != "t"]
            x = position(len(self.symbols))
            if len(x) == 1 and self.count and self._accepts(x[0]):  # x may be its one component
                self.takes_vector = False
            if not self.takes_vector and self.count < len(x):
                self.symbols = self.symbols[: self.count]
            self.arguments = [x] if self.takes_vector else list(x)[: self.count]
        else:  # a function of a mode's indices
            self.symbols = list(symbols[: max(self.count, 1)])
            self.arguments = [Known(symbol(name)) for name in self.symbols]
        self.variables = self.symbols if self._time_at is None else [*self.symbols, "t"]

    def _call(self, arguments: Sequence[Any], time: Any) -> Any:
        if self._time_at is None:
            return self.function(*arguments)
        return self.function(*arguments[: self._time_at], time, *arguments[self._time_at :])

    def _accepts(self, argument: Any) -> bool:
        try:
            from_ufl(self._call([argument], Known(T)))
        except Exception:
            return False
        return True

    def on_ufl(self) -> Expr:
        expr = from_ufl(self._call(self.arguments, Known(T)))
        is_drift_in_u = self.field_dim and not self.is_observable and self.count == 1
        if is_drift_in_u and expr.is_local:
            # UFL orders operands by their types, and stored jobs are known by this order.
            return from_ufl(self._call([Known(U)], Known(T)))
        return expr

    def on_numbers(self, point: Point) -> Expr | None:
        """Call on numbers, or return None if that fails. UFL's conditionals need UFL's numbers."""
        for number, vector in ((float, np.array), (ufl.as_ufl, ufl.as_vector)):
            arguments = [number(point[name]) for name in self.symbols]
            if self.field_dim:
                u, *x = arguments
                arguments = [u, vector(x)][: self.count]
            elif self.takes_vector:
                arguments = [vector(arguments)]
            with contextlib.suppress(Exception):
                value = self._call(arguments, number(point.get("t", 0.0)))
                return constant(value) if isinstance(value, float) else from_ufl(value)
        return None


def _parameters(function: Callable[..., Any], symbols: Sequence[str]) -> list[str]:
    """The names of the arguments that have no default."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except ValueError:
        return ["u"]  # built-in functions such as abs
    needed = [p for p in parameters if p.default is p.empty and p.kind != p.VAR_KEYWORD]
    names = [parameter.name for parameter in needed]
    if "k" in symbols:
        takes_all = any(parameter.kind == parameter.VAR_POSITIONAL for parameter in needed)
        starts_with_lambda = bool(names) and names[0].startswith(("lam", "lmb"))
        if takes_all or ("lam" in symbols and starts_with_lambda):
            raise UntraceableError(
                f"the callable must name its arguments in this order: {', '.join(symbols)}"
            )
    return names


def _traced(call: _Call) -> Expr:
    expr = call.on_ufl()
    if _numbers(expr) != _numbers(call.on_ufl()):
        raise UntraceableError(_RANDOM)
    if not all(math.isfinite(node.value) for node in expr.walk()):
        raise UntraceableError("the callable contains a number that is not finite")
    if call.is_observable:
        if stray := _free_symbols(expr):
            raise UntraceableError(f"{', '.join(stray)} must stand inside sace.integral(...)")
    else:
        _refuse_foreign_terms(call, expr)
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        _compare(call, expr)
    return expr


def _numbers(expr: Expr) -> list[str]:
    return sorted(repr(node.value) for node in expr.walk())


def _free_symbols(expr: Expr) -> list[str]:
    if expr.op in FUNCTIONALS or expr == T:
        return []
    if expr.op == "symbol":
        return [expr.name]
    return sorted({name for arg in expr.args for name in _free_symbols(arg)})


def _refuse_foreign_terms(call: _Call, expr: Expr) -> None:
    allowed = ", ".join(call.variables)
    terms = [node for node in expr.walk() if node.op in FUNCTIONALS]
    if call.field_dim:  # a drift or a diffusion
        if any(term.op != "integral" or term.args[0].functionals() for term in terms):
            raise UntraceableError(
                "point values, max_norm, nodal_integral and integrals ds belong in observables, "
                "and integrals cannot be nested"
            )
    elif terms:
        raise UntraceableError(
            f"integrals, point values and max_norm belong in observables; use only {allowed} here"
        )
    elif stray := expr.symbols() - set(call.variables):
        raise UntraceableError(f"{', '.join(sorted(stray))} cannot be used here, only {allowed}")


def _compare(call: _Call, expr: Expr) -> None:
    usual, special = _points(call)
    points = [*usual, *special]
    traced = _value(expr, {name: np.array([p[name] for p in points]) for name in call.variables})
    traced = np.broadcast_to(traced, len(points))
    # The two round differently, which shows where large terms cancel.
    sizes = np.abs(traced[: len(usual)])
    slack = 1e-13 * sizes[np.isfinite(sizes)].max(initial=0)
    for point, ours in zip(points, traced.tolist(), strict=True):
        own = call.on_numbers(point)
        if own is None:
            continue
        theirs = own.value if own.is_number else float(_value(own, point))
        if math.isfinite(theirs) and not math.isclose(ours, theirs, rel_tol=1e-6, abs_tol=slack):
            if any(call.on_numbers(point) != own for _ in range(30)):
                raise UntraceableError(_RANDOM)
            where = ", ".join(f"{name} = {value:g}" for name, value in point.items())
            raise UntraceableError(
                f"at {where} the callable gives {theirs:g}, but the formula that sace traced from "
                f"it gives {ours:g}. {_BRANCHES}"
            )


def _value(expr: Expr, values: dict[str, Any]) -> np.ndarray:
    """Evaluate `expr`. An observable takes a constant u, and each integral is its integrand."""
    known = {symbol(name): value for name, value in (values | dict.fromkeys(GRADIENT, 0.0)).items()}
    for node in reversed(list(expr.walk())):
        if node.op in FUNCTIONALS:
            is_integral = node.op in (*INTEGRALS, "boundary_integral")
            known[node] = node.args[0].evaluate(known) if is_integral else values["u"]
    return expr.evaluate(known)


def _points(call: _Call) -> tuple[list[Point], list[Point]]:
    """Return usual test points, and those that the callable may single out, such as its numbers."""
    names = call.variables or ["x"]
    held = sorted(_numbers_in(call.function))[:40]
    if names[0] == "k":  # the first modes, and more along each axis and the diagonal
        modes_per_axis = {1: 256, 2: 24, 3: 8}[len(names)]
        rows = list(itertools.product(range(1, modes_per_axis + 1), repeat=len(names)))
        whole = [n for n in held if n > 0 and n.is_integer()]
        held = sorted({*range(1, 65), *whole, *(n + 1 for n in whole)})
        others = [1.0, 2.0]
    else:
        rows = np.random.default_rng(0).uniform(-1, 2, (24, len(names))).tolist()
        held = sorted({0.0, 0.5, 1.0, -1.0, *held, *(-n for n in held)})
        others = [0.3]
    special = [dict.fromkeys(names, n) for n in held]
    if len(names) > 1:
        for name, n, other in itertools.product(names, held, others):
            special.append(dict.fromkeys(names, other) | {name: n})
    return [dict(zip(names, row, strict=True)) for row in rows], special


def _code_of(function: Callable[..., Any]) -> Any:
    function = getattr(function, "func", function)  # of a functools.partial
    return getattr(function, "__code__", None)


def _numbers_in(function: Callable[..., Any]) -> set[float]:
    """Return the function's literals, defaults and variables, but none so huge as to round."""
    held = list(getattr(_code_of(function), "co_consts", ()))
    with contextlib.suppress(TypeError, ValueError):
        variables = inspect.getclosurevars(function)
        held += [*variables.nonlocals.values(), *variables.globals.values()]
        held += function.__defaults__ or ()
    for group in list(held):
        if isinstance(group, tuple | list | set | frozenset | dict):
            held += itertools.islice(group, 40)
    return {float(n) for n in held if isinstance(n, numbers.Real) and abs(float(n)) <= 1e4}


@contextlib.contextmanager
def _without_evaluation() -> Iterator[None]:
    """Make UFL refuse to evaluate symbols: for math.sin(u) it would recurse without end."""

    def refuse(terminal: Any, *_: Any, **__: Any) -> NoReturn:
        if hasattr(terminal, "function_space"):
            raise UntraceableError(_FUNCTIONS)
        raise TypeError("a symbol has no value")

    evaluate = ufl.classes.Terminal.evaluate
    ufl.classes.Terminal.evaluate = refuse
    try:
        yield
    finally:
        ufl.classes.Terminal.evaluate = evaluate
