"""Read a formula in named fields, with their derivatives and the operators laplace and div.

Every operator becomes div(Jx, Jy, Jz), in which the chain rule has been written out.
"""

import ast
import keyword
from collections.abc import Sequence

import ufl

from sace.model import inputs
from sace.model.derivative import derivative, may_jump, plus, times
from sace.model.expression import COORDINATES, GRADIENT, Expr, apply, is_slope, slope, symbol
from sace.model.inputs import Formula
from sace.model.parser import OF_OBSERVABLES, RESERVED, Reader, normalise
from sace.runtime.errors import InputError

_PARTIALS = tuple(f"d_d{name}" for name in COORDINATES)
_OPERATORS = ("laplace", "div")
_TAKEN = {*RESERVED, *OF_OBSERVABLES, *_PARTIALS, *_OPERATORS} - {"u"}

type _Vector = list[Expr]


def check_name(name: object) -> None:
    """Refuse a name that formulas could not use for a field."""
    key = f"fields.{name}"
    is_word = isinstance(name, str) and name.isidentifier() and not keyword.iskeyword(name)
    if not is_word or normalise(str(name), [str(name)]) != name or len(name) > inputs.MAX_NAME:
        raise InputError(key, "a name must be a word of letters, digits and _, such as eta_2")
    if name in _TAKEN:
        raise InputError(key, f"{name} already has a meaning in every formula; rename the field")


def read_formula(
    key: str, given: Formula, fields: Sequence[str], dim: int, takes_operators: bool = False
) -> Expr:
    """Read a formula in the `fields`, their derivatives, the coordinates and t."""
    if not isinstance(given, str):
        return _not_text(key, given, dim)
    reader = _FieldReader(key, given, dim, fields, takes_operators)
    return reader.read(reader._inside())


def read_observable(key: str, given: Formula, fields: Sequence[str], dim: int) -> Expr:
    if not isinstance(given, str):
        return _not_text(key, given, dim)
    return _FieldReader(key, given, dim, fields, takes_operators=False).read(["t"])


def _not_text(key: str, given: Formula, dim: int) -> Expr:
    if callable(given) and not isinstance(given, Expr | ufl.Coefficient):
        raise InputError(key, "a formula in the fields of a system must be text, not a callable")
    return inputs.formula(key, given, COORDINATES[:dim])


class _FieldReader(Reader):
    def __init__(
        self, key: str, text: str, dim: int, fields: Sequence[str], takes_operators: bool
    ) -> None:
        super().__init__(key, text, dim, tuple(fields))
        self._takes_operators = takes_operators
        self._read_before: dict[tuple[object, ...], Expr] = {}
        for name in set(fields) & set(self.parameters):
            raise InputError(f"fields.{name}", f"{name} is a parameter too; rename one of the two")

    def _inside(self) -> tuple[str, ...]:
        of_u = GRADIENT[: self.dim] if "u" in self.fields else ()
        return (*self.fields, *COORDINATES[: self.dim], "t", *of_u)

    def _name(self, name: str, symbols: Sequence[str]) -> Expr:
        if name in ("u", *GRADIENT) and "u" not in self.fields:
            self.fail(f"there is no field u; the fields are {', '.join(self.fields)}")
        return super()._name(name, symbols)

    def _parameter(self, name: str, symbols: Sequence[str]) -> Expr:
        text, place = self.parameters[name], (name, self._in_integral, *symbols)
        if not isinstance(text, str):
            return super()._parameter(name, symbols)
        if place not in self._read_before:
            inner = _FieldReader(f"parameters.{name}", text, self.dim, self.fields, False)
            inner._in_integral, inner._read_before = self._in_integral, self._read_before
            self._read_before[place] = inner.read(symbols)
        self._doubts += self._read_before[place].doubts
        return self._read_before[place]

    def _derivatives(self, node: ast.expr, symbols: Sequence[str], depth: int) -> Expr | None:
        match node:
            case ast.Call(ast.Name(id=name), args, []) if name in (*_PARTIALS, *_OPERATORS):
                if name in self.parameters:
                    return None
                if self._is_outside(symbols) and name in _PARTIALS:
                    self.fail(f"{name}(...) varies in space, so it must stand inside integral(...)")
                return self._operator(name, args, symbols, depth)
            case ast.Call(ast.Name(id="dot" | "inner"), [a, b], []) | ast.BinOp(a, ast.Mult(), b):
                if _is_vector(a) and _is_vector(b):
                    return self._dot(a, b, symbols, depth)
            case ast.BinOp(a, ast.Pow(), ast.Constant(2)) if _is_vector(a):
                return self._dot(a, a, symbols, depth)
            case ast.BinOp(ast.Call(ast.Name(id="abs"), [a], []), ast.Pow(), ast.Constant(2)):
                if _is_vector(a):
                    return self._dot(a, a, symbols, depth)
            case ast.Call(ast.Name(id="abs"), [a], []) if _is_vector(a):
                return apply("sqrt", self._dot(a, a, symbols, depth))
            case ast.Call(ast.Name(id="grad"), [a]):
                inner = _shown(a)
                self.fail(
                    f"grad({inner}) is a vector; write div(A*grad({inner})), grad({inner})^2 or "
                    f"d_dx({inner})"
                )
        return None

    def _operator(
        self, name: str, args: list[ast.expr], symbols: Sequence[str], depth: int
    ) -> Expr:
        if name in _OPERATORS and (not self._takes_operators or self._in_integral):
            self.fail(
                f"{name}(...) can only be a term of a rate, an equals or a constraint. Give it a "
                f'field of its own, with equals = "{name}(...)", and use that field here'
            )
        if name == "div":
            if len(args) == 1 and _is_vector(args[0]):
                flux = self._vector(args[0], symbols, depth)
            elif len(args) == self.dim:
                flux = [self.visit(arg, symbols, depth) for arg in args]
            else:
                components = ", ".join(f"F{axis}" for axis in COORDINATES[: self.dim])
                self.fail(f"in {self.dim}D, write div(A*grad(F)) or div({components})")
            for inner in (node for arg in args for node in ast.walk(arg)):
                if isinstance(inner, ast.Call) and ast.unparse(inner.func) in _OPERATORS:
                    self._refuse_nesting(inner)
            return apply("div", *flux)
        if len(args) != 1:
            self.fail(f"{name} takes 1 argument, not {len(args)}")
        gradient = self._gradient(args[0], symbols, depth)
        if name == "laplace":
            return apply("div", *gradient)
        if (axis := _PARTIALS.index(name)) >= self.dim:
            self.fail(f"there is no {name} here, only {', '.join(_PARTIALS[: self.dim])}")
        return gradient[axis]

    def _refuse_nesting(self, inner: ast.expr) -> None:
        name = next(name for name in ("w", "w_2", "inner_part") if name not in self._names)
        self.fail(
            f"derivatives do not nest, but {_shown(inner)} stands inside one. Name the inner part "
            f'as a field: add [fields.{name}] with equals = "{_shown(inner)}", and write {name} in '
            "its place"
        )

    def _gradient(self, node: ast.expr, symbols: Sequence[str], depth: int) -> _Vector:
        if self._is_outside(symbols):
            self.fail("a gradient varies in space, so it must stand inside integral(...)")
        formula = self.visit(node, symbols, depth)
        local = formula.replaced(dict.fromkeys(formula.functionals(), symbol("t")))
        if any(map(is_slope, local.symbols())) or any(it.op == "div" for it in local.walk()):
            self._refuse_nesting(node)
        if any(may_jump(local, name) for name in (*self.fields, *COORDINATES)):
            self.fail(
                f"{_shown(node)} may jump, so the chain rule does not give its derivative. Name it "
                "as a field, or write it with min, max or abs"
            )
        by_field = {name: derivative(formula, symbol(name)) for name in self.fields}
        return [
            plus(
                *(times(factor, slope(name, axis)) for name, factor in by_field.items()),
                derivative(formula, symbol(COORDINATES[axis])),
            )
            for axis in range(self.dim)
        ]

    def _vector(self, node: ast.expr, symbols: Sequence[str], depth: int) -> _Vector:
        """Return the components of a sum of gradients with scalar factors."""

        def components(of: ast.expr) -> _Vector:
            return self._vector(of, symbols, depth + 1)

        self._check_depth(depth)
        match node:
            case ast.Call(args=[inner], keywords=[]):
                return self._gradient(inner, symbols, depth)
            case ast.UnaryOp(op, a):
                return [-it if isinstance(op, ast.USub) else it for it in components(a)]
            case ast.BinOp(a, ast.Add() | ast.Sub() as op, b) if _is_vector(a) and _is_vector(b):
                pairs = zip(components(a), components(b), strict=True)
                return [apply("+" if isinstance(op, ast.Add) else "-", *pair) for pair in pairs]
            case ast.BinOp(a, ast.Mult(), b):
                vector, scalar = (a, b) if _is_vector(a) else (b, a)
                factor = self.visit(scalar, symbols, depth)
                return [factor * it for it in components(vector)]
            case ast.BinOp(a, ast.Div(), b):
                divisor = self.visit(b, symbols, depth)
                return [it / divisor for it in components(a)]
        self.fail(f"{_shown(node)} is not a sum of gradients, each with one argument")

    def _dot(self, a: ast.expr, b: ast.expr, symbols: Sequence[str], depth: int) -> Expr:
        first, second = (self._vector(side, symbols, depth) for side in (a, b))
        return plus(*(p**2 if p == q else p * q for p, q in zip(first, second, strict=True)))


def _is_vector(node: ast.expr) -> bool:
    match node:
        case ast.Call(ast.Name(id="grad")):
            return True
        case ast.UnaryOp(_, a) | ast.BinOp(a, ast.Add() | ast.Sub() | ast.Div()):
            return _is_vector(a)
        case ast.BinOp(a, ast.Mult(), b):
            return _is_vector(a) != _is_vector(b)
    return False


def _shown(node: ast.expr) -> str:
    return ast.unparse(node).replace(" ** ", "^").replace(" * ", "*")
