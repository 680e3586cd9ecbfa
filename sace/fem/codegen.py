"""Print expression trees as C on vectors of paths.

Only the tree's operations reach the source. Numbers are passed as an array, so one compiled
kernel serves every ε and every step size.
"""

from collections.abc import Sequence

import numpy as np

from sace.model.expression import COORDINATES, MAX_DEGREE, Expr, apply, constant
from sace.runtime.native import defines


def c_function(expr: Expr, parameters: Sequence[str]) -> tuple[str, np.ndarray]:
    """The definition of ``integrand(number, *parameters)``, and the array `number` for it.

    Coordinates are doubles, so what depends on them alone is computed once for all lanes.
    """
    lines: list[str] = []
    numbers: list[float] = []
    names: dict[Expr, str] = {}

    def varies(node: Expr) -> bool:
        return not node.symbols() <= set(COORDINATES)

    def as_vector(node: Expr) -> str:
        return name(node) if varies(node) else f"splat({name(node)})"

    def name(node: Expr) -> str:
        if node.op == "symbol":
            return node.name
        if node not in names:
            code = definition(node)
            names[node] = f"t{len(lines)}"
            lines.append(f"    const {'vec' if varies(node) else 'double'} {names[node]} = {code};")
        return names[node]

    def definition(node: Expr) -> str:
        if node.is_number:
            numbers.append(node.value)
            return f"number[{len(numbers) - 1}]"
        if node.op in ("+", "-", "*", "/"):
            return f" {node.op} ".join(map(name, node.args))
        if node.op == "neg":
            return f"-{name(node.args[0])}"
        if node.op == "^" and (product := _by_squaring(*node.args)):
            return name(product)
        if node.op == "rsqrt" and (multiple := _beside_one(*node.args)):
            return f"v_taming({name(multiple[0])}, {as_vector(multiple[1])})"
        if not varies(node) and node.op in ("sin", "cos", "tanh", "exp", "log"):
            return f"{node.op}({name(node.args[0])})"
        call = f"v_{'pow' if node.op == '^' else node.op}({', '.join(map(as_vector, node.args))})"
        return call if varies(node) else f"{call}[0]"

    result = as_vector(expr)
    signature = ", ".join(f"{'double' if p in COORDINATES else 'vec'} {p}" for p in parameters)
    head = f"INLINE vec integrand(const double *restrict number, {signature}) {{"
    source = "\n".join([head, *lines, f"    return {result};", "}", ""])
    return source, np.array([*numbers, 0.0])


def _beside_one(expr: Expr) -> tuple[Expr, Expr] | None:
    """The number c and the formula x, if `expr` is 1 + c x."""
    match expr:
        case Expr("+", (one, Expr("*", (c, x))) | (Expr("*", (c, x)), one)):
            if one == constant(1) and c.is_number and "u" in x.symbols():
                return c, x
    return None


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
