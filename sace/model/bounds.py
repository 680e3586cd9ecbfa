"""Bounds on a formula over boxes of its symbols, by interval arithmetic.

Unlike samples, they miss no peak however narrow. Libraries for intervals work on one number at a
time, and here there are thousands of boxes.
"""

from collections.abc import Mapping

import numpy as np

from sace.model.expression import FUNCTIONS, Expr

type Bounds = tuple[np.ndarray, np.ndarray]
"""The least and the greatest values."""

_RISING = ("atan", "sinh", "tanh", "exp", "erf", "sign", "min", "max")
_DOMAINS = {"log": (0, np.inf), "sqrt": (0, np.inf), "asin": (-1, 1), "acos": (-1, 1)}


@np.errstate(all="ignore")
def bounds(formula: Expr, known: Mapping[Expr, Bounds]) -> Bounds:
    """Bound `formula`. A symbol or a functional that is not `known` may have any value."""
    low, high = _bounds(formula, known)
    return np.where(np.isnan(low), -np.inf, low), np.where(np.isnan(high), np.inf, high)


def _bounds(node: Expr, known: Mapping[Expr, Bounds]) -> Bounds:
    if node.is_number:
        return np.asarray(node.value), np.asarray(node.value)
    if node in known:
        return known[node]
    if node.op == "*" and node.args[0] == node.args[1]:
        return _power(_bounds(node.args[0], known), 2)
    parts = [_bounds(arg, known) for arg in node.args]
    match node.op, parts:
        case "+", [a, b]:
            return a[0] + b[0], a[1] + b[1]
        case "-", [a, b]:
            return a[0] - b[1], a[1] - b[0]
        case "neg", [a]:
            return -a[1], -a[0]
        case "*", [a, b]:
            return _product(a, b)
        case "/", [a, b]:
            return _product(a, _power(b, -1))
        case "^", [a, _] if node.args[1].is_number:
            return _power(a, node.args[1].value)
        case "^", [a, b]:
            low, high = _product(b, _within("log", a))
            return np.exp(low), np.exp(high)
        case "data", _ if all(np.isfinite(part).all() for part in parts):
            value = node.form(*((low + high) / 2 for low, high in parts))  # a mere sample
            return value, value
        case "abs", [a]:
            return _magnitude(a)
        case "cosh", [a]:
            low, high = _magnitude(a)
            return np.cosh(low), np.cosh(high)
        case "sin", [a]:
            return _cosine((a[0] - np.pi / 2, a[1] - np.pi / 2))
        case "cos", [a]:
            return _cosine(a)
        case "tan", [a]:
            return _product(_cosine((a[0] - np.pi / 2, a[1] - np.pi / 2)), _power(_cosine(a), -1))
        case "atan2", [y, x]:
            return _angle(y, x)
        case "if_less", [a, b, yes, no]:
            cases = [a[1] < b[0], a[0] >= b[1]]
            low = np.select(cases, [yes[0], no[0]], np.minimum(yes[0], no[0]))
            return low, np.select(cases, [yes[1], no[1]], np.maximum(yes[1], no[1]))
        case op, [a] if op in _DOMAINS:
            return _within(op, a)
        case op, _ if op in _RISING:
            lows, highs = zip(*parts, strict=True)
            return FUNCTIONS[op](*lows), FUNCTIONS[op](*highs)
    return np.asarray(-np.inf), np.asarray(np.inf)


def _ordered(a: np.ndarray, b: np.ndarray) -> Bounds:
    return np.fmin(a, b), np.fmax(a, b)


def _product(a: Bounds, b: Bounds) -> Bounds:
    first, second = (_ordered(end * b[0], end * b[1]) for end in a)
    return np.fmin(first[0], second[0]), np.fmax(first[1], second[1])


def _magnitude(a: Bounds) -> Bounds:
    return np.maximum(np.maximum(a[0], -a[1]), 0), np.maximum(-a[0], a[1])


def _power(a: Bounds, exponent: float) -> Bounds:
    if exponent % 2 == 0:
        a = _magnitude(a)
    elif exponent % 1:
        a = np.maximum(a[0], 0), np.maximum(a[1], 0)
    low, high = _ordered(a[0] ** exponent, a[1] ** exponent)
    if exponent > 0:
        return low, high
    has_pole = (a[0] < 0) & (a[1] >= 0)
    return np.where(has_pole, -np.inf, low), np.where(has_pole, np.inf, high)


def _within(name: str, a: Bounds) -> Bounds:
    """Bound the monotone function `name` on the part of `a` where it is defined."""
    return _ordered(*(FUNCTIONS[name](np.clip(end, *_DOMAINS[name])) for end in a))


def _cosine(a: Bounds) -> Bounds:
    low, high = _ordered(np.cos(a[0]), np.cos(a[1]))
    first, last = a[0] / (2 * np.pi), a[1] / (2 * np.pi)
    has_crest, has_trough = (np.ceil(first - shift) <= last - shift for shift in (0, 0.5))
    return np.where(has_trough, -1, low), np.where(has_crest, 1, high)


def _angle(y: Bounds, x: Bounds) -> Bounds:
    first, second = (_ordered(np.arctan2(end, x[0]), np.arctan2(end, x[1])) for end in y)
    meets_cut = (x[0] <= 0) & (y[0] <= 0) & (y[1] >= 0)
    low, high = np.fmin(first[0], second[0]), np.fmax(first[1], second[1])
    return np.where(meets_cut, -np.pi, low), np.where(meets_cut, np.pi, high)
