"""Read a formula. Python's grammar finds its structure; only whitelisted parts are accepted.

It is our own for its messages, and because SymPy's parser would run the text as code.
"""

import ast
import dataclasses
import itertools
import math
import re
import unicodedata
import warnings
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import NoReturn

from sace.model.expression import (
    COORDINATES,
    FUNCTIONS,
    GRADIENT,
    INTEGRALS,
    PHASES,
    Expr,
    apply,
    constant,
    symbol,
    where,
)
from sace.runtime.errors import InputError, suggestion
from sace.runtime.text import counted

MAX_LENGTH = 2000
MAX_BRACKETS = 32
MAX_DEPTH = 100
MAX_EXPONENT = 1024
MAX_SIZE = 10_000
"""The most numbers, names and operations of a formula, with its parameters written out."""

MODE_SYMBOLS = ("k", "l", "m", "lam")

_CONSTANTS = {"pi": math.pi, "e": math.e}
_OPERATORS = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "^"}
_COMPARISONS = {ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">="}
_ALIASES = {"ln": "log", "arcsin": "asin", "arccos": "acos", "arctan": "atan"}
OF_OBSERVABLES = (*INTEGRALS, "boundary_integral", "max_norm", *PHASES, "kinks")
_ARITY = {"kinks": 2, "atan2": 2, "min": 2, "max": 2, "where": 3}
_QUOTED_PART = r""", ?(['"])[^'"\\]+\1 ?\)"""
_MEANINGS = (
    {"u": "the solution", "t": "the time", "e": "Euler's number", "lam": "the eigenvalue"}
    | dict.fromkeys(COORDINATES, "the coordinate")
    | dict.fromkeys(GRADIENT, "the derivative")
    | dict.fromkeys(("k", "l", "m"), "the index")
)
_TYPOGRAPHY = str.maketrans(
    {"π": " pi ", "λ": " lam ", "÷": "/", "∕": "/", "\u200b": "", "\ufeff": ""}
    | {"≤": "<=", "≥": ">="}
    | dict.fromkeys("−–—‐‑‒", "-")
    | dict.fromkeys("×·⋅∗", "*")
)


RESERVED = {
    "u", "t", *COORDINATES, *GRADIENT, *_CONSTANTS, *FUNCTIONS, *_ALIASES,
    "where", "integral", "max_norm", "grad", "dot", "inner",
}  # fmt: skip
"""The names that mean the same in every formula."""


class Text(str):
    """The text of a formula, with the `parameters` that it may use.

    A parameter that holds the fields of a system is still a text itself.
    """

    parameters: Mapping[str, "Expr | Text"]


def with_parameters(text: str, parameters: Mapping[str, Expr | Text]) -> Text:
    bound = Text(text)
    bound.parameters = parameters
    return bound


def normalise(text: str, parameters: Collection[str] = ()) -> str:
    """Return `text` in plain spelling and lower case, but for `parameters`: L is then not l."""
    spelt = re.sub(r"\w+", lambda found: _spelt(found[0], parameters), _plain(text))
    return " ".join(spelt.split())


def _plain(text: str) -> str:
    # Superscripts come first: compatibility normalisation would turn u² into u2.
    text = re.sub("[⁺⁻]?[⁰¹²³⁴⁵⁶⁷⁸⁹]+", r"^(\g<0>)", text)
    text = unicodedata.normalize("NFKC", re.sub("[¼-¾⅐-⅞]", r"(\g<0>)", text))
    return text.translate(_TYPOGRAPHY).replace("⁄", "/").replace("^", "**")


def _spelt(written: str, parameters: Collection[str]) -> str:
    word = re.sub(r"^lambda$", "lam", written, flags=re.IGNORECASE)
    if word in parameters:
        return word
    word = word.lower()
    alike = [name for name in parameters if name.lower() == word]
    is_ours = word in RESERVED or word in MODE_SYMBOLS
    return alike[0] if len(alike) == 1 and not is_ours else word


def _deepest_bracket(source: str) -> int:
    changes = (1 if bracket == "(" else -1 for bracket in re.findall(r"[()]", source))
    return max(itertools.accumulate(changes, initial=0))


def parse(key: str, text: str, symbols: Sequence[str] = (), field_dim: int = 0) -> Expr:
    """The formula `text` in `symbols`. With `field_dim` it may hold integrals in that dimension.

    If u is not among the symbols it is an observable, which may hold any of the `FUNCTIONALS`.
    """
    return Reader(key, text, field_dim).read(symbols)


def field_symbols(dim: int) -> tuple[str, ...]:
    """Return the symbols of a drift, a diffusion or an integrand."""
    return ("u", *COORDINATES[:dim], "t", *GRADIENT[:dim])


def _only(symbols: Sequence[str]) -> str:
    return f": only on {', '.join(symbols)}" if symbols else ": it must be a plain number"


def _of_field(field: str, term: Expr) -> Expr:
    return term if field == "u" else dataclasses.replace(term, name=field)


class Reader:
    """The reader of one formula, whose unknowns are the `fields`."""

    def __init__(self, key: str, text: str, field_dim: int, fields: Sequence[str] = ("u",)) -> None:
        self.key, self.text, self.dim, self.fields = key, text, field_dim, fields
        if len(text) > MAX_LENGTH:
            self.fail(f"a formula may have at most {MAX_LENGTH} characters")
        self.parameters = text.parameters if isinstance(text, Text) else {}
        self._names = [*self.parameters, *fields]
        self.source = normalise(text, self._names)
        self._in_integral = False
        self._doubts = list(self._names_in_another_case())

    def _names_in_another_case(self) -> Iterator[str]:
        """Warn of names in another case, which may be forgotten parameters, unlike functions."""
        text = _plain(self.text)
        if "boundary_integral" in self.source:  # whose part is no name of a formula
            text = re.sub(rf"{_QUOTED_PART}|, ?\w{{2,}} ?\)", ")", text)
        for written in re.findall(r"(?<![\w.])[^\W\d]\w*+(?!\s*\()", text):
            name = _spelt(written, self._names)
            if name not in (written, "pi") and written != "lambda":
                meaning = _MEANINGS.get(name, "the field")
                meaning = "the parameter" if name in self.parameters else meaning
                yield (
                    f"{self.key}: {written} is not defined, so it is read as {meaning} {name}. "
                    f"Write {name} if that is meant; if {written} is a quantity of its own, "
                    "define it as a parameter"
                )

    def fail(self, reason: str) -> NoReturn:
        shown = self.text if len(self.text) <= 80 else self.text[:77] + "..."
        raise InputError(self.key, f"in {shown!r}: {reason}") from None

    def read(self, symbols: Sequence[str]) -> Expr:
        source = self.source
        if not source:
            self.fail("the formula is empty; write 0 if you mean zero")
        # Only the name of a part of the boundary may stand in quotes.
        plain = re.sub(_QUOTED_PART, ")", source) if "boundary_integral" in source else source
        if stray := re.search(r"[^\w\s.,+\-*/()<>=]", plain):
            self.fail(f"{stray[0]!r} has no meaning in a formula; use + - * / ^ and round brackets")
        if _deepest_bracket(source) > MAX_BRACKETS:
            self.fail(f"brackets may nest at most {MAX_BRACKETS} deep")
        if comma := re.fullmatch(r"[^()]*?(\d+),(\d+).*", source):
            self.fail(f"write {comma[1]}.{comma[2]} with a decimal point, and no other separators")
        try:
            with warnings.catch_warnings(action="ignore"):
                tree = ast.parse(source, mode="eval").body
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            self.fail(self._syntax_hint(source))
        try:
            result = self.visit(tree, symbols, 0)
        except RecursionError:
            self._check_depth(MAX_DEPTH + 1)
        return dataclasses.replace(result, doubts=tuple(dict.fromkeys(self._doubts)))

    def _syntax_hint(self, source: str) -> str:
        if source.count("(") != source.count(")"):
            return "the brackets do not match"
        number = r"(?<![\w.])(?>\d*\.?\d+(?:e[+-]?\d+)?)"
        if product := re.search(rf"({number}|\)|\b[a-z]\w*\s)\s*([a-z]\w*)", source):
            return f"a product needs a multiplication sign: write {product[1].strip()}*{product[2]}"
        return "this is not a valid formula: an operator or an operand is missing"

    def _check_depth(self, depth: int) -> None:
        if depth > MAX_DEPTH:
            self.fail(f"at most {MAX_DEPTH} operations may be nested or chained")

    def visit(self, node: ast.expr, symbols: Sequence[str], depth: int) -> Expr:
        self._check_depth(depth)
        result = self._translate(node, symbols, depth + 1)
        if result.size > MAX_SIZE or result.depth > MAX_DEPTH + 4:  # grad(u) adds a few
            self.fail(
                f"with its parameters written out, a formula may have at most {MAX_SIZE} terms, "
                f"and at most {MAX_DEPTH} nested or chained operations"
            )
        if result.is_number and not math.isfinite(result.value):
            self.fail(f"{ast.unparse(node).replace(' ** ', '^')} is not a finite real number")
        return result

    def _translate(self, node: ast.expr, symbols: Sequence[str], depth: int) -> Expr:
        if derivatives := self._derivatives(node, symbols, depth):
            return derivatives
        match node:
            case ast.Constant(value=int() | float() | complex()):
                literal = ast.get_source_segment(self.source, node) or ""
                if not re.fullmatch(r"[\d_.]+([eE][+-]?\d+)?", literal):
                    self.fail(f"{literal} is not a decimal number")
                return constant(float(literal))
            case ast.Name(id=name):
                return self._name(name, symbols)
            case ast.UnaryOp(op=ast.USub() | ast.UAdd() as sign, operand=operand):
                value = self.visit(operand, symbols, depth)
                return apply("neg", value) if isinstance(sign, ast.USub) else value
            case ast.BinOp(op=op) if type(op) in _OPERATORS:
                a, b = (self.visit(side, symbols, depth) for side in (node.left, node.right))
                if isinstance(op, ast.Pow) and b.is_number and abs(b.value) > MAX_EXPONENT:
                    self.fail(f"an exponent may be at most {MAX_EXPONENT} in size")
                if isinstance(op, ast.Div) and b == constant(0):
                    self.fail("division by zero")
                return apply(_OPERATORS[type(op)], a, b)
            case ast.Call(func=ast.Name(id=name), args=args, keywords=[]):
                return self._call(_ALIASES.get(name, name), args, symbols, depth)
            case ast.Call(keywords=[]):
                self.fail("a product needs a multiplication sign: write * before the bracket")
            case ast.Tuple():
                self.fail("a comma only separates a function's arguments; use a decimal point")
            case ast.Compare():
                self.fail("a comparison belongs in where(a < b, then, otherwise)")
        self.fail(f"{ast.unparse(node)!r} is not allowed in a formula")

    def _is_outside(self, symbols: Sequence[str]) -> bool:
        """Return whether this is an observable, outside of its integrals."""
        return bool(self.dim) and self.fields[0] not in symbols

    def _inside(self) -> tuple[str, ...]:
        """Return the symbols of an integrand."""
        return field_symbols(self.dim)

    def _name(self, name: str, symbols: Sequence[str]) -> Expr:
        if name in self.parameters:
            return self._parameter(name, symbols)
        if name in symbols:
            return symbol(name)
        if name in _CONSTANTS:
            return constant(_CONSTANTS[name])
        if name in FUNCTIONS:
            self.fail(f"{name} is a function: write {name}(...)")
        if self._is_outside(symbols) and name in (*self.fields, *COORDINATES, *GRADIENT):
            self.fail(f"{name} varies in space, so it must stand inside integral(...)")
        for axes in (COORDINATES, GRADIENT, ("k", "l", "m")):
            if name in axes and axes[0] in symbols:
                have = ", ".join(axis for axis in axes if axis in symbols)
                self.fail(f"there is no {name} here, only {have}")
        if name in ("u", "t", *COORDINATES, *GRADIENT):
            self.fail(f"this formula cannot depend on {name}{_only(symbols)}")
        valid = [*symbols, *_CONSTANTS, *self.parameters]
        self.fail(f"unknown name {name!r}; {suggestion(name, valid)}")

    def _parameter(self, name: str, symbols: Sequence[str]) -> Expr:
        if name in symbols:
            self.fail(
                f"{name} is both a parameter and a property of the modes; rename the parameter"
            )
        value = self.parameters[name]
        if isinstance(value, str):
            self.fail(f"the parameter {name} depends on the fields, but this formula cannot")
        self._doubts += value.doubts
        if stray := sorted(value.symbols() - set(symbols)):
            what = f"the parameter {name} depends on {', '.join(stray)}"
            if self._is_outside(symbols):
                self.fail(f"{what}, so it must stand inside integral(...)")
            self.fail(f"{what}, but this formula cannot{_only(symbols)}")
        return value

    def _call(self, name: str, args: list[ast.expr], symbols: Sequence[str], depth: int) -> Expr:
        functionals = []
        if self.dim and not self._in_integral:
            is_outside = self._is_outside(symbols)
            functionals = [*OF_OBSERVABLES, *self.fields] if is_outside else ["integral"]
        valid = [*FUNCTIONS, "where", *functionals]
        if name not in valid:
            if name in symbols or name in _CONSTANTS or name in self.parameters:
                self.fail(f"a product needs a multiplication sign: write {name}*(...)")
            if name == "boundary_integral" and not self._in_integral:
                self.fail("boundary_integral(...) can stand only in an observable")
            if name in (*INTEGRALS, "boundary_integral") and self._in_integral:
                self.fail(f"{name}(...) cannot stand inside another integral; multiply it out")
            if name == "grad" and self.dim:
                self.fail("the gradient is a vector; write grad(u)^2, abs(grad(u)), or ux, uy, uz")
            self.fail(f"unknown function {name!r}; {suggestion(name, valid)}")
        field, part = name if name in self.fields else self.fields[0], ""
        if name == "boundary_integral" and len(args) == 2:
            part, args = self._part(args[1]), args[:1]
        if name == "kinks" and len(args) == 3 and ast.unparse(args[0]) in self.fields:
            field, args = ast.unparse(args[0]), args[1:]
        elif name == "kinks" and len(self.fields) > 1:
            self.fail(f"kinks needs the field first: write kinks({field}, -0.5, 0.5), for example")
        arity = self.dim if name in self.fields else _ARITY.get(name, 1)
        if len(args) != arity:
            hint = f"; the maximum norm is max_norm({field})" if name == "max" and self.dim else ""
            if len(args) > arity:
                hint += "; numbers take a decimal point"
            self.fail(f"{name} takes {counted(arity, 'argument')}, not {len(args)}{hint}")
        if name == "where":
            return self._where(args, symbols, depth)
        if name in PHASES:
            return self._phase(name, args[0], symbols, depth)
        if name in (*INTEGRALS, "boundary_integral", "max_norm"):
            self._in_integral = True
            values = [self.visit(args[0], self._inside(), depth)]
            self._in_integral = False
        else:
            values = [self.visit(arg, symbols, depth) for arg in args]
        if name == "max_norm" and values[0] not in map(symbol, self.fields):
            what = "u" if self.fields == ("u",) else "a field"
            self.fail(
                f"the maximum norm can be taken only of {what} itself: write max_norm({field})"
            )
        if name in self.fields:
            if not all(value.is_number for value in values):
                self.fail(f"the coordinates in {name}(...) must be numbers")
            return _of_field(field, apply("point", *values))
        if name == "kinks":
            self._check_kinks(*values)
            return _of_field(field, apply(name, *values))
        return Expr(name, tuple(values), name=part) if part else apply(name, *values)

    def _part(self, node: ast.expr) -> str:
        match node:
            case ast.Name(id=name) | ast.Constant(value=str() | int() as name):
                return str(name)
        self.fail("name the part as in boundary_integral(u, x_max) or boundary_integral(u, 'a b')")

    def _phase(self, name: str, condition: ast.expr, symbols: Sequence[str], depth: int) -> Expr:
        match condition:
            case ast.Compare(ast.Name(id=field), [ast.Lt() | ast.Gt() as op], [right]):
                if field in self.fields and (level := self.visit(right, symbols, depth)).is_number:
                    return _of_field(field, apply(name, 1 if isinstance(op, ast.Gt) else -1, level))
        field = self.fields[0]
        self.fail(
            f"{name} compares {field if len(self.fields) == 1 else 'a field'} with a number, by < "
            f"or >: write {name}({field} > 0), for example"
        )

    def _check_kinks(self, low: Expr, high: Expr) -> None:
        if self.dim > 1:
            self.fail("kinks are counted in 1D only; use interface(u > 0) or particles(u > 0)")
        if not (low.is_number and high.is_number and low.value <= high.value):
            self.fail(
                "kinks takes two numbers, the lower first: write kinks(-0.5, 0.5), for example"
            )

    def _where(self, args: list[ast.expr], symbols: Sequence[str], depth: int) -> Expr:
        match args[0]:
            case ast.Compare(left, [ast.Lt() | ast.LtE() | ast.Gt() | ast.GtE() as op], [right]):
                a, b, yes, no = (self.visit(n, symbols, depth) for n in (left, right, *args[1:]))
                return where(a, _COMPARISONS[type(op)], b, yes, no)
        self.fail("where(...) starts with one comparison, by <, <=, > or >=")

    def _derivatives(self, node: ast.expr, symbols: Sequence[str], depth: int) -> Expr | None:
        """Return |∇u|² or |∇u| if `node` is one of their spellings, and otherwise None."""
        if "ux" not in symbols or not isinstance(node, ast.Call | ast.BinOp):
            return None
        text = ast.unparse(node).replace(" ", "").replace("grad(u)", "∇")
        if text not in ("∇**2", "dot(∇,∇)", "inner(∇,∇)", "abs(∇)**2", "abs(∇)"):
            return None
        first, *rest = (symbol(name) ** 2 for name in GRADIENT[: self.dim])
        square = sum(rest, first)
        return apply("sqrt", square) if text == "abs(∇)" else square
