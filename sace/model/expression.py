"""The expression tree behind every formula. NumPy, UFL and C all read the same one.

SymPy would slow every start, and would reorder the operations whose count sets a kernel's speed.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import polynomial as poly

COORDINATES = ("x", "y", "z")
GRADIENT = ("ux", "uy", "uz")
MAX_DEGREE = 64

FUNCTIONS: dict[str, Callable[..., np.ndarray]] = {
    "sin": np.sin, "cos": np.cos, "tan": np.tan,
    "asin": np.arcsin, "acos": np.arccos, "atan": np.arctan, "atan2": np.arctan2,
    "sinh": np.sinh, "cosh": np.cosh, "tanh": np.tanh,
    "exp": np.exp, "log": np.log, "sqrt": np.sqrt, "erf": np.vectorize(math.erf, [float]),
    "abs": np.abs, "sign": np.sign, "min": np.minimum, "max": np.maximum,
}  # fmt: skip
"""The functions that users may call.

SciPy's erf rounds otherwise, which would change the folded constants that stored jobs are known by.
"""

_OPERATIONS: dict[str, Callable[..., np.ndarray]] = FUNCTIONS | {
    "+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power,
    "neg": np.negative, "rsqrt": lambda a: 1 / np.sqrt(a),
    "if_less": lambda a, b, yes, no: np.where(a < b, yes, no),
    "taming": lambda x, end, series, k, c: np.where(x < end, series, k / np.sqrt(1 + c * x)),
}  # fmt: skip
_PRECEDENCE = {"+": 1, "-": 1, "*": 2, "/": 2, "neg": 3, "^": 4}

FUNCTIONALS = ("integral", "point", "max_norm")
"""Operations that turn the field into a number; observables are formulas of these."""


@dataclass(frozen=True)
class Expr:
    """A number, a symbol, or the operation `op` on `args`. Build one with `apply`."""

    op: str
    args: tuple[Expr, ...] = ()
    value: float = 0.0
    name: str = ""

    def __add__(self, other: Expr | float) -> Expr:
        return apply("+", self, other)

    def __radd__(self, other: float) -> Expr:
        return apply("+", other, self)

    def __sub__(self, other: Expr | float) -> Expr:
        return apply("-", self, other)

    def __mul__(self, other: Expr | float) -> Expr:
        return apply("*", self, other)

    def __rmul__(self, other: float) -> Expr:
        return apply("*", other, self)

    def __pow__(self, other: Expr | float) -> Expr:
        return apply("^", self, other)

    @property
    def is_number(self) -> bool:
        return self.op == "number"

    def walk(self) -> Iterator[Expr]:
        yield self
        for arg in self.args:
            yield from arg.walk()

    def replaced(self, parts: Mapping[Expr, Expr]) -> Expr:
        """The tree with each of the subtrees in `parts` swapped for its value."""
        if self in parts:
            return parts[self]
        if not self.args:
            return self
        return apply(self.op, *(arg.replaced(parts) for arg in self.args))

    def symbols(self) -> set[str]:
        return {node.name for node in self.walk() if node.op == "symbol"}

    def __call__(self, **values: np.ndarray | float) -> np.ndarray:
        """Evaluate with NumPy, in the broadcast shape of `values`."""
        result = self.evaluate({symbol(name): value for name, value in values.items()})
        return result + np.zeros(np.broadcast_shapes(*map(np.shape, values.values())))

    def evaluate(self, known: Mapping[Expr, np.ndarray | float]) -> np.ndarray:
        """Evaluate, given every symbol and functional. Overflow gives inf, without a warning."""
        with np.errstate(all="ignore"):
            return self._value(known)

    def _value(self, known: Mapping[Expr, np.ndarray | float]) -> np.ndarray:
        # No closure: one that calls itself would keep `known` alive until the next collection.
        if self.is_number:
            return np.asarray(self.value)
        if self.op not in _OPERATIONS:
            return np.asarray(known[self], dtype=float)
        return _OPERATIONS[self.op](*[arg._value(known) for arg in self.args])

    def __str__(self) -> str:
        """Text that the parser reads back to the same tree."""
        if self.op == "symbol":
            return self.name
        if self.is_number:
            return repr(self.value).removesuffix(".0")
        if self.op == "if_less":
            return "where({} < {}, {}, {})".format(*self.args)
        if self.op not in _PRECEDENCE:
            function = "u" if self.op == "point" else self.op
            return f"{function}({', '.join(map(str, self.args))})"
        level = _PRECEDENCE[self.op]
        right = self.args[-1]._operand(level + 1)
        if self.op == "neg":
            return f"-{right}"
        left = self.args[0]._operand(level + 1 if self.op == "^" else level)
        return f"{left} {self.op} {right}" if level == 1 else f"{left}{self.op}{right}"

    def _operand(self, level: int) -> str:
        """The text, in brackets if its operation binds less tightly than `level`."""
        negative = self.is_number and math.copysign(1, self.value) < 0
        binds = _PRECEDENCE.get("neg" if negative else self.op, 5)
        return f"({self})" if binds < level else str(self)


def constant(value: float) -> Expr:
    return Expr("number", value=float(value))


def symbol(name: str) -> Expr:
    return Expr("symbol", name=name)


U = symbol("u")


def apply(op: str, *operands: Expr | float) -> Expr:
    """The node ``op(*operands)``, computed at once if all operands are numbers."""
    args = tuple(arg if isinstance(arg, Expr) else constant(arg) for arg in operands)
    node = Expr(op, args)
    if op in _OPERATIONS and all(arg.is_number for arg in args):
        return constant(float(node.evaluate({})))
    return node


def where(a: Expr, comparison: str, b: Expr, yes: Expr, no: Expr) -> Expr:
    """`yes` where the comparison of `a` with `b` holds, else `no`. Trees have only "<"."""
    match comparison:
        case "<":
            return apply("if_less", a, b, yes, no)
        case ">":
            return apply("if_less", b, a, yes, no)
        case "<=":
            return apply("if_less", b, a, no, yes)
        case ">=":
            return apply("if_less", a, b, no, yes)
        case "!=":
            return apply("if_less", 0, apply("abs", a - b), yes, no)
        case "==":
            return apply("if_less", 0, apply("abs", a - b), no, yes)
    raise ValueError(f"unknown comparison {comparison!r}")


def polynomial(expr: Expr) -> np.ndarray | None:
    """The coefficients in u, lowest first; None if `expr` is no polynomial of modest degree."""
    if expr.is_number:
        return np.array([expr.value])
    if expr == U:
        return np.array([0.0, 1.0])
    parts = []
    for arg in expr.args:
        if (part := polynomial(arg)) is None:
            return None
        parts.append(part)
    match expr.op, parts:
        case "neg", [a]:
            result = -a
        case "+" | "-" | "*" as op, [a, b]:
            result = {"+": poly.polyadd, "-": poly.polysub, "*": poly.polymul}[op](a, b)
        case "/", [a, b] if len(b) == 1 and b[0]:
            result = a / b[0]
        case "^", [a, b] if len(b) == 1 and b[0] in range(MAX_DEGREE + 1):
            result = poly.polypow(a, int(b[0]), MAX_DEGREE)
        case _:
            return None
    return poly.polytrim(result) if len(result) <= MAX_DEGREE + 1 else None


def is_linear(expr: Expr) -> bool:
    """Whether `expr` is u times a function of the coordinates."""

    def fixed(node: Expr) -> bool:
        return node.symbols() <= set(COORDINATES)

    match expr.op, expr.args:
        case "+" | "-" | "neg", args:
            return all(map(is_linear, args))
        case "*", (a, b):
            return (is_linear(a) and fixed(b)) or (fixed(a) and is_linear(b))
        case "/", (a, b):
            return is_linear(a) and fixed(b)
    return expr == U


def degree_on_cell(expr: Expr) -> int:
    """The degree of `expr` on a P1 cell; what is no polynomial counts as two degrees more."""
    if not expr.args:
        is_constant = expr.is_number or expr.name in GRADIENT
        return 0 if is_constant else 1
    degrees = [degree_on_cell(arg) for arg in expr.args]
    last = expr.args[-1]
    if expr.op in ("+", "-", "neg") or not any(degrees):
        return max(degrees)
    if expr.op == "*" or (expr.op == "/" and not degrees[1]):
        return sum(degrees)
    if expr.op == "^" and last.is_number and last.value in range(MAX_DEGREE + 1):
        return degrees[0] * int(last.value)
    return max(degrees) + 2
