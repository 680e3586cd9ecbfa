"""Print expression trees as C on vectors of paths.

Only the tree's operations reach the source. Numbers are passed as an array, so one compiled
kernel serves every ε and every step size.
"""

from collections.abc import Sequence

import numpy as np

from sace.model.expression import COORDINATES, MAX_DEGREE, Expr, apply
from sace.runtime.native import defines


def c_function(
    expr: Expr, parameters: Sequence[str], at_once: str, title: str = "integrand"
) -> tuple[str, np.ndarray]:
    """The definition of ``title(number, *parameters, out)``, and the array `number` for it.

    It takes `at_once` vectors through each operation before the next, which hides the latency.
    Coordinates are single doubles, so what depends on them alone is computed once.
    """
    lines: list[str] = []
    numbers: list[float] = []
    names: dict[Expr, str] = {}

    def varies(node: Expr) -> bool:
        return not node.symbols() <= set(COORDINATES)

    def value(node: Expr) -> str:
        return f"{name(node)}[i]" if varies(node) else name(node)

    def as_vector(node: Expr) -> str:
        return value(node) if varies(node) else f"splat({name(node)})"

    def name(node: Expr) -> str:
        if node.op == "symbol":
            return node.name
        if node.op == "^" and (product := _by_squaring(*node.args)):
            return name(product)
        if node not in names:
            names[node] = own = f"t{len(names)}"
            lines.append(statement(node, own))
        return names[node]

    def statement(node: Expr, own: str) -> str:
        if not varies(node):
            return f"const double {own} = {definition(node)};"
        if node.op == "taming":
            return f"vec {own}[N]; taming(N, {', '.join(map(name, node.args))}, {own});"
        return f"vec {own}[N]; UNROLLED(i, N) {own}[i] = {definition(node)};"

    def definition(node: Expr) -> str:
        if node.is_number:
            numbers.append(node.value)
            return f"number[{len(numbers) - 1}]"
        if node.op in ("+", "-", "*", "/"):
            return f" {node.op} ".join(map(value, node.args))
        if node.op == "neg":
            return f"-{value(node.args[0])}"
        if not varies(node) and node.op in ("sin", "cos", "tanh", "exp", "log"):
            return f"{node.op}({name(node.args[0])})"
        call = f"v_{'pow' if node.op == '^' else node.op}({', '.join(map(as_vector, node.args))})"
        return call if varies(node) else f"{call}[0]"

    lines.append(f"UNROLLED(i, N) out[i] = {as_vector(expr)};")
    inputs = "".join(
        f"double {p}, " if p in COORDINATES else f"const vec *{p}, " for p in parameters
    )
    head = f"INLINE void {title}(const double *restrict number, {inputs}vec *out) {{"
    source = "\n    ".join([head, f"enum {{ N = {at_once} }};", *lines]) + "\n}\n"
    return source, np.array([*numbers, 0.0])


def _by_squaring(base: Expr, exponent: Expr) -> Expr | None:
    n = exponent.value
    if not exponent.is_number or n % 1 or not 0 < abs(n) <= 2 * MAX_DEGREE:
        return None
    if n < 0:
        return apply("/", 1, base**-n)
    if n == 1:
        return base
    return base ** (n - 1) * base if n % 2 else base ** (n // 2) * base ** (n // 2)


def c_rule(basis: np.ndarray, weights: np.ndarray) -> str:
    """A quadrature rule as the constants POINTS, NODES, BASIS and WEIGHT."""

    def braces(values: np.ndarray) -> str:
        return "{" + ", ".join(braces(v) if v.ndim else repr(float(v)) for v in values) + "}"

    return defines(POINTS=basis.shape[0], NODES=basis.shape[1]) + (
        f"static const double BASIS[POINTS][NODES] = {braces(basis)};\n"
        f"static const double WEIGHT[POINTS] = {braces(weights)};\n"
    )
