"""Print expression trees as C on vectors of paths.

Only the tree's operations reach the source. Numbers are passed as an array, so one compiled
kernel serves every ε and every step size. FFCx prints forms for one path at a time.
"""

import dataclasses
import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sace.kernels.native import defines, source_of
from sace.model import flow
from sace.model.expression import MAX_DEGREE, Expr, apply, symbol

_IN_LIBM = ("sin", "cos", "tanh", "exp", "log")


class CFunction(NamedTuple):
    source: str
    numbers: np.ndarray
    """The numbers of the formula, which are the function's first argument."""


def c_function(
    expr: Expr | list[Expr], parameters: Sequence[str], at_once: str, title: str = "integrand"
) -> CFunction:
    """Return `expr` as the C function ``title(number, *parameters, out)``.

    It takes `at_once` vectors through each operation before the next, which hides the latency.
    The time t is a single double, so what depends on it alone is computed once. The parameter
    "given" is an array, whose entries stand in `expr` as `given_symbol`s. A list of formulas fills
    one part of `out` after another, and what they have in common is computed once.
    """
    body, formulas = _Body([]), expr if isinstance(expr, list) else [expr]
    results = list(map(body.as_vector, formulas))
    special = {"t": "double t", "given": f"vec given[][{at_once}]"}
    inputs = [special.get(name, f"const vec *{name}") for name in parameters]
    arguments = ", ".join(["const double *restrict number", *inputs, "vec *out"])
    lines = [
        f"INLINE void {title}({arguments}) {{",
        f"enum {{ N = {at_once} }};",
        *body.statements,
        *(f"UNROLLED(i, N) out[{k} * N + i] = {result};" for k, result in enumerate(results)),
    ]
    numbers = np.array([*body.numbers, 0.0])  # one spare, as C has no empty arrays
    needs = (
        _flow_header() if any(node.op == "flow" for it in formulas for node in it.walk()) else ""
    )
    return CFunction(needs + "\n    ".join(lines) + "\n}\n", numbers)


def _flow_header() -> str:
    return (
        "#ifndef FLOW_TOLERANCE\n"
        f"#define FLOW_TOLERANCE {flow.TOLERANCE}\n#define FLOW_FLOOR {flow.FLOOR}\n"
        f"static const double FLOW_TABLEAU[8][7] = {_braces(flow.TABLEAU)};\n"
        f"{source_of('flow.h')}#endif\n"
    )


def given_symbol(place: int) -> Expr:
    return symbol(f"given[{place}]")


def with_given(expr: Expr, parts: Sequence[Expr]) -> Expr:
    """Return `expr` with its `parts` looked up in the parameter "given", and not computed."""
    return expr.replaced({part: given_symbol(place) for place, part in enumerate(parts)})


def by_reciprocals(expr: Expr) -> Expr:
    """Return `expr` with products in place of its divisions by numbers, which take far longer."""
    if not expr.args:
        return expr
    args = tuple(map(by_reciprocals, expr.args))
    if expr.op == "/" and args[1].is_number:
        return (1 / args[1].value) * args[0]
    return dataclasses.replace(expr, args=args)


def _varies(node: Expr) -> bool:
    """Whether `node` differs from lane to lane."""
    return not node.symbols() <= {"t"}


def _is_worth_sharing(node: Expr) -> bool:
    """Return False for a cheap node with a number, lest equal numbers change the source."""
    is_cheap = node.op in ("+", "-", "*") and any(arg.is_number for arg in node.args)
    return not (node.is_number or is_cheap)


class _Body:
    """Collects a statement for each subtree, after those of its operands."""

    def __init__(self, numbers: list[float], prefix: str = "t") -> None:
        self.statements: list[str] = []
        self.numbers, self._prefix = numbers, prefix
        self._variables: dict[Expr, str] = {}
        self._count = itertools.count()

    def as_vector(self, node: Expr) -> str:
        return self._value(node) if _varies(node) else f"splat({self._variable(node)})"

    def _value(self, node: Expr) -> str:
        return f"{self._variable(node)}[i]" if _varies(node) else self._variable(node)

    def _variable(self, node: Expr) -> str:
        """Return the name of the C variable in which `node` has been computed."""
        if node.op == "symbol":
            return node.name
        if node.op == "^" and (product := _by_squaring(*node.args)):
            return self._variable(product)
        if node in self._variables:
            return self._variables[node]
        name = f"{self._prefix}{next(self._count)}"
        statement = self._statement(node, name)  # which adds those of the operands
        self.statements.append(statement)
        if _is_worth_sharing(node):
            self._variables[node] = name
        return name

    def _statement(self, node: Expr, name: str) -> str:
        if not _varies(node):
            return f"const double {name} = {self._definition(node)};"
        if node.op == "flow":
            return self._flow(node, name)
        if node.op == "taming":
            x, first = self._variable(node.args[0]), len(self.numbers)
            self.numbers += [arg.value for arg in node.args[1:]]
            return f"vec {name}[N]; taming(N, {x}, number + {first}, {name});"
        return f"vec {name}[N]; UNROLLED(i, N) {name}[i] = {self._definition(node)};"

    def _flow(self, node: Expr, name: str) -> str:
        """Return the C for a flow, with its rate's statements inside the loop over its steps."""
        rate, start, time = node.args
        begin = f"flow_start(f + i, {self.as_vector(start)}, {self._variable(time)})"
        inner = _Body(self.numbers, prefix=f"{name}_")
        slope = inner.as_vector(rate)
        lines = [
            f"vec {name}[N]; {{",
            f"Flow f[N]; UNROLLED(i, N) {begin};",
            f"for (int steps = 0, busy = 1; busy && steps < {flow.MOST_STEPS}; steps++) {{",
            "UNROLLED(stage, 7) {",
            "vec w[N]; UNROLLED(i, N) w[i] = flow_point(f + i, stage);",
            *inner.statements,
            f"UNROLLED(i, N) f[i].slope[stage] = {slope}; }}",
            "busy = 0; UNROLLED(i, N) busy |= flow_on(f + i); }",
            f"UNROLLED(i, N) {name}[i] = flow_end(f + i); }}",
        ]
        return "\n    ".join(lines)

    def _definition(self, node: Expr) -> str:
        if node.is_number:
            self.numbers.append(node.value)
            return f"number[{len(self.numbers) - 1}]"
        if node.op in ("+", "-", "*", "/"):
            return f" {node.op} ".join(map(self._value, node.args))
        if node.op == "neg":
            return f"-{self._value(node.args[0])}"
        if not _varies(node) and node.op in _IN_LIBM:
            return f"{node.op}({self._variable(node.args[0])})"
        function = "v_pow" if node.op == "^" else f"v_{node.op}"
        call = f"{function}({', '.join(map(self.as_vector, node.args))})"
        return call if _varies(node) else f"{call}[0]"


def _by_squaring(base: Expr, exponent: Expr) -> Expr | None:
    """Return an integer power as a product of lower ones, or None for any other power."""
    n = exponent.value
    if not exponent.is_number or n % 1 or not 0 < abs(n) <= 2 * MAX_DEGREE:
        return None
    if n < 0:
        return apply("/", 1, base**-n)
    if n == 1:
        return base
    if n % 2:
        return base ** (n - 1) * base
    return base ** (n // 2) * base ** (n // 2)


def _braces(values: np.ndarray) -> str:
    return "{" + ", ".join(_braces(v) if v.ndim else repr(v.item()) for v in values) + "}"


def c_table(name: str, values: np.ndarray) -> str:
    kind = "int" if values.dtype.kind == "i" else "double"
    shape = "".join(f"[{length}]" for length in values.shape)
    return f"static const {kind} {name}{shape} = {_braces(values)};\n"


def c_rule(basis: np.ndarray, weights: np.ndarray) -> str:
    """Return a quadrature rule as the C constants POINTS, NODES, BASIS and WEIGHT."""
    counts = defines(POINTS=basis.shape[0], NODES=basis.shape[1])
    return counts + c_table("BASIS", basis) + c_table("WEIGHT", weights)
