"""The expression tree behind every formula. NumPy, UFL and C all read the same one.

SymPy would slow every start, and would reorder the operations whose count sets a kernel's speed.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NoReturn

import numpy as np

from sace.model.flow import flow

COORDINATES = ("x", "y", "z")
GRADIENT = ("ux", "uy", "uz")
PLACE_AND_TIME = (*COORDINATES, "t")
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
    "taming": lambda x, k, c, *_: k / np.sqrt(1 + c * x),  # kernels take a series from the rest
}  # fmt: skip
_FROM_NUMPY = {function: op for op, function in _OPERATIONS.items()}
_PRECEDENCE = {"+": 1, "-": 1, "*": 2, "/": 2, "neg": 3, "^": 4}

PHASES = ("volume", "interface", "particles")
"""Of the set where u is beyond a level. Their operands are the side, 1 or −1, and that level."""
INTEGRALS = ("integral", "nodal_integral")
"""The second takes the rule whose points are the nodes."""
FUNCTIONALS = (*INTEGRALS, "boundary_integral", "point", "max_norm", *PHASES, "kinks", "form")
"""Operations that turn the field into a number; observables are formulas of these."""
USERS_FORMS = ("form", "weak")
"""A UFL form as an observable, and as a term of an equation. Only DOLFINx can evaluate them.

Their operands are what the form holds of u, t, a derivative of u, and x; or else 0. The drift and
the diffusion of a system are "weak" terms too, which have no form.
"""


@dataclass(frozen=True)
class Expr:
    """A formula, such as `U`, which stands for the solution in a `Stage`.

    Formulas combine by + - * / ** and by NumPy's functions. Call one with the `values` of its
    symbols to evaluate it, as in ``(1 - sace.U**2)(u=0.5)``.
    """

    op: str
    """Either "number", "symbol", or the operation on the `args`. `apply` builds a node."""
    args: tuple[Expr, ...] = ()
    value: float = 0.0
    name: str = ""
    """The name of a symbol. In a point value or a phase it is the field, unless that is u, and in
    a boundary integral it is the part."""
    doubts: tuple[str, ...] = dataclasses.field(default=(), compare=False, repr=False)
    """Warnings on the text from which it was read. Only the root of a parsed tree has any."""
    form: Any = dataclasses.field(default=None, compare=False, repr=False)
    """The form behind one of the `USERS_FORMS`, or the function of the coordinates behind "data".
    The `name` is its checksum."""

    def __hash__(self) -> int:
        return self._hash

    @cached_property
    def _hash(self) -> int:
        """Kept, like the facts below, since parameters make trees large."""
        return hash((self.op, self.args, self.value, self.name))

    @cached_property
    def size(self) -> int:
        """The number of nodes, when all is written out."""
        return 1 + sum(arg.size for arg in self.args)

    @cached_property
    def depth(self) -> int:
        return max((1 + arg.depth for arg in self.args), default=0)

    @cached_property
    def _symbols(self) -> frozenset[str]:
        own = [self.name] if self.op == "symbol" else []
        return frozenset(own).union(*(arg._symbols for arg in self.args))

    @cached_property
    def data(self) -> tuple[Expr, ...]:
        """Its distinct leaves that are data on the cells of a mesh."""
        if self.op == "data":
            return (self,)
        return tuple(dict.fromkeys(leaf for arg in self.args for leaf in arg.data))

    @property
    def rows(self) -> list[tuple[Expr, ...]]:
        """The rows of a "tensor". Where a number is needed, a tensor is its least eigenvalue."""
        size = math.isqrt(len(self.args))
        return [self.args[i * size : (i + 1) * size] for i in range(size)]

    @property
    def diagonal(self) -> list[Expr]:
        """The diagonal of a tensor, or else the formula itself."""
        return [row[i] for i, row in enumerate(self.rows)] if self.op == "tensor" else [self]

    @cached_property
    def is_given(self) -> bool:
        """Whether it is known before the solution is: a formula in x, y, z and t at most."""
        if self.op == "symbol":
            return self.name in PLACE_AND_TIME
        return self.op not in (*FUNCTIONALS, "weak", "div") and all(
            arg.is_given for arg in self.args
        )

    def __add__(self, other: Expr | float) -> Expr:
        return apply("+", self, other)

    def __radd__(self, other: float) -> Expr:
        return apply("+", other, self)

    def __sub__(self, other: Expr | float) -> Expr:
        return apply("-", self, other)

    def __rsub__(self, other: float) -> Expr:
        return apply("-", other, self)

    def __mul__(self, other: Expr | float) -> Expr:
        return apply("*", self, other)

    def __rmul__(self, other: float) -> Expr:
        return apply("*", other, self)

    def __truediv__(self, other: Expr | float) -> Expr:
        return apply("/", self, other)

    def __rtruediv__(self, other: float) -> Expr:
        return apply("/", other, self)

    def __pow__(self, other: Expr | float) -> Expr:
        return apply("^", self, other)

    def __rpow__(self, other: float) -> Expr:
        return apply("^", other, self)

    def __neg__(self) -> Expr:
        return apply("neg", self)

    def __pos__(self) -> Expr:
        return self

    def __abs__(self) -> Expr:
        return apply("abs", self)

    def __array_ufunc__(self, function: np.ufunc, method: str, *operands: Any) -> Expr:
        """Let NumPy's functions, such as np.sqrt and np.minimum, build formulas."""
        if method != "__call__" or function not in _FROM_NUMPY:
            return self.__array_function__(function)
        return apply(_FROM_NUMPY[function], *operands)

    def __array_function__(self, function: Callable[..., Any], *_: object) -> NoReturn:
        """Refuse NumPy's other functions. np.mean or a norm would take u for a single number."""
        raise TypeError(
            f"NumPy's {function.__name__} does not take a formula. Use elementary functions, "
            "np.minimum or np.maximum; and over the domain sace.integral or sace.max_norm"
        )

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
        args = tuple(arg.replaced(parts) for arg in self.args)
        if self.op == "data" and all(arg.is_number for arg in args):
            return constant(float(self.form(*(arg.value for arg in args))))
        return replace(self, args=args) if self.name else apply(self.op, *args)

    @property
    def field(self) -> str:
        """The field of which a point value, a maximum norm or a phase is taken."""
        return self.args[0].name if self.op == "max_norm" else self.name or "u"

    def holds(self, field: str) -> bool:
        """Whether it depends on the value or on a derivative of the `field`."""
        return any(each.name in self._symbols for each in symbols_of(field, 3))

    def with_u(self, value: Expr) -> Expr:
        """The tree with `value` for u, except within integrals and norms."""
        return self.replaced({term: term for term in self.functionals()} | {U: value})

    def later(self, delay: float) -> Expr:
        """The tree at the time t + `delay`."""
        return self.replaced({T: T + delay}) if delay else self

    def symbols(self) -> set[str]:
        return set(self._symbols)

    @property
    def is_local(self) -> bool:
        """Whether it depends on the value of u alone."""
        return self._symbols <= {"u"} and not self.functionals()

    def functionals(self) -> list[Expr]:
        """The distinct integrals, point values and norms in it, but not those within others."""
        if self.op in FUNCTIONALS:
            return [self]
        return list(dict.fromkeys(term for arg in self.args for term in arg.functionals()))

    def coefficients(self) -> list[Expr]:
        """Its largest distinct parts that vary with x, y, z or t alone, outside of functionals."""
        if self.is_number or self.op in FUNCTIONALS:
            return []
        if self.is_given:
            return [self]
        return list(dict.fromkeys(part for arg in self.args for part in arg.coefficients()))

    def at(self, points: np.ndarray, **values: np.ndarray | float) -> np.ndarray:
        """Evaluate at `points`, which have a row each, given the `values` of other symbols."""
        return self(**dict(zip(COORDINATES, points.T, strict=False)), **values)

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
        if self.op == "flow":
            rate, start, time = self.args
            return flow(
                lambda w: rate._value({**known, FLOWING: w}), start._value(known), time.value
            )
        if self.op == "data":
            return self.form(*(arg._value(known) for arg in self.args))
        if self.op == "tensor":
            entries = np.stack(np.broadcast_arrays(*(arg._value(known) for arg in self.args)), -1)
            dim = len(self.rows)
            matrices = np.nan_to_num(entries).reshape(*entries.shape[:-1], dim, dim)
            is_finite = np.isfinite(entries).all(axis=-1)
            return np.where(is_finite, np.linalg.eigvalsh(matrices)[..., 0], np.nan)
        if self.op not in _OPERATIONS:
            return np.asarray(known[self], dtype=float)
        return _OPERATIONS[self.op](*[arg._value(known) for arg in self.args])

    def __str__(self) -> str:
        """Text that the parser reads back to the same tree."""
        if self.op in ("symbol", "data"):
            return self.name
        if self.op == "tensor":
            return "[{}]".format(", ".join(f"[{', '.join(map(str, row))}]" for row in self.rows))
        if self.op == "boundary_integral" and self.name:
            return f"{self.op}({self.args[0]}, '{self.name}')"
        if self.is_number:
            return repr(self.value).removesuffix(".0")
        if self.op in USERS_FORMS:
            return f"UFL form {self.name}"
        if self.op == "if_less":
            return "where({} < {}, {}, {})".format(*self.args)
        if self.op in PHASES:
            side, threshold = self.args
            return f"{self.op}({self.name or 'u'} {'>' if side.value > 0 else '<'} {threshold})"
        if self.op == "kinks" and self.name:
            return "kinks({}, {}, {})".format(self.name, *self.args)
        if self.op not in _PRECEDENCE:
            function = (self.name or "u") if self.op == "point" else self.op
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


def slope(field: str, axis: int) -> Expr:
    """Return the symbol of a field's derivative along an axis."""
    return symbol(GRADIENT[axis] if field == "u" else f"d_d{COORDINATES[axis]}({field})")


def is_slope(name: str) -> bool:
    return name in GRADIENT or name.endswith(")")


def symbols_of(field: str, dim: int) -> list[Expr]:
    """Return the symbols of a field's value and of its derivatives."""
    return [symbol(field), *(slope(field, axis) for axis in range(dim))]


U, T = symbol("u"), symbol("t")
FLOWING = symbol("w")
"""The operation flow(rate, start, time) follows w' = rate(w) from `start` for so long a `time`."""
ZERO, ONE = constant(0), constant(1)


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
