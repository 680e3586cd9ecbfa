"""An equation that the user states as UFL forms, and the stages of any scheme for it.

Its drift and its diffusion are single terms of a formula, so a scheme builds its stages as usual. A
factor that the scheme puts on such a term, as taming does, goes onto the test function.
"""

from collections.abc import Iterator, Mapping
from typing import Any

import basix
import dolfinx
import numpy as np
import ufl
from ufl.algorithms import compute_form_data, expand_derivatives
from ufl.algorithms.check_arities import ArityMismatch

from sace.fem.jit import compile_form
from sace.fem.portable import Placement, Source
from sace.fem.rules import DEFAULT_DEGREE
from sace.fem.space import Space
from sace.model.boundary import Boundary
from sace.model.domain import Domain
from sace.model.equation import Equation
from sace.model.expression import ONE, ZERO, Expr, T, U, symbol
from sace.model.inputs import Number
from sace.runtime.errors import InputError
from sace.scheme.forms import StageForms, Symbols
from sace.scheme.method import Stage

_ARGUMENTS = {
    "implicit": (2, "a bilinear form in a TrialFunction and a TestFunction"),
    "explicit": (1, "a linear form in a TestFunction"),
    "noise": (2, "a bilinear form in a TrialFunction, which stands for dW, and a TestFunction"),
    "observable": (0, "a form without a TestFunction or a TrialFunction"),
}


class WeakForm(Equation):
    """The equation (du, v) + implicit(u, v) dt = explicit(u; v) dt + noise(u; dW, v), in UFL.

    The forms may hold your Constants, Lagrange and DG Functions, and the measures dx and ds with
    your MeshTags. Their values are read now, by all ranks of the mesh together. Pass the result to
    a `Problem` on ``sace.Mesh(mesh)`` or on a refinement of that. The boundary conditions are then
    natural by default, and the problem's `boundary` adds Dirichlet conditions.

    Args:
        u: The Function that stands for the solution, in a scalar P1 space. Its values are not used.
        implicit: The linear part, as a bilinear form in a TrialFunction and a TestFunction. It must
            hold neither u nor the time, since its matrix is factored once.
        explicit: The rest of the drift, as a form in u and a TestFunction.
        noise: The noise term, as a bilinear form whose TrialFunction stands for dW. It may hold u.
        time: The Constant that stands for t in the forms, if any does.
        taming_exponent: The exponent q with which "tamed" divides the explicit part by
            √(1 + τ |u/s|^(2q)). The default 0 means no taming.
        taming_scale: The scale s in that factor; 1 by default.
        calculus: The interpretation of the noise term: "ito" (default) or "stratonovich".

    Example:
        >>> import dolfinx, ufl
        >>> from mpi4py import MPI
        >>> mesh = dolfinx.mesh.create_unit_interval(MPI.COMM_WORLD, 16)
        >>> V = dolfinx.fem.functionspace(mesh, ("Lagrange", 1))
        >>> u, w, v = dolfinx.fem.Function(V), ufl.TrialFunction(V), ufl.TestFunction(V)
        >>> form = sace.WeakForm(
        ...     u, implicit=w.dx(0) * v.dx(0) * ufl.dx, explicit=v * ufl.ds, noise=w * v * ufl.dx
        ... )
        >>> problem = sace.Problem(sace.Mesh(mesh), form, sace.CosineNoise(4, "k^2/(1 + k^6)"))
        >>> mass = {"mass": u * ufl.dx}
        >>> result = sace.simulate(problem, 0, step=0.125, end=1, samples=4, observables=mass)
        >>> print(result.mean()[-1].round(6))  # a unit flux enters at both ends
        2.0
    """

    has_formulas = False

    def __init__(
        self,
        u: Any,
        *,
        implicit: Any = None,
        explicit: Any = None,
        noise: Any = None,
        time: Any = None,
        taming_exponent: Number = 0,
        taming_scale: Number = 1,
        calculus: str = "ito",
    ) -> None:
        if not (isinstance(u, dolfinx.fem.Function) and _is_p1(u.ufl_element())):
            raise InputError("equation.u", "must be a DOLFINx Function in a scalar P1 space")
        if time is not None and not (isinstance(time, dolfinx.fem.Constant) and not time.ufl_shape):
            raise InputError("equation.time", "must be a scalar DOLFINx Constant")
        self._source = Source(u, time)
        given = {"implicit": implicit, "explicit": explicit, "noise": noise}
        self._terms = {
            part: self._term(f"equation.{part}", part, form)
            for part, form in given.items()
            if form is not None
        }
        if self._terms.get("implicit", ZERO).symbols() & {"u", "t"}:
            reason = "must hold neither the Function u nor the time; move such terms to explicit"
            raise InputError("equation.implicit", reason)
        super().__init__(
            self._terms.get("explicit", ZERO),
            self._terms.get("noise"),
            taming_exponent=taming_exponent,
            taming_scale=taming_scale,
            calculus=calculus,
        )

    def _term(self, key: str, part: str, form: Any) -> Expr:
        source, (count, wanted) = self._source, _ARGUMENTS[part]
        if not isinstance(form, ufl.Form):
            raise InputError(key, f"must be {wanted}, not {type(form).__name__}")
        if not form.arguments() and count and expand_derivatives(form).empty():
            return ZERO  # UFL drops the arguments of a form with the factor 0
        try:
            arguments = compute_form_data(form).preprocessed_form.arguments()
        except (ArityMismatch, ValueError) as error:
            raise InputError(key, f"must be {wanted} ({error!s:.100})") from None
        if len(arguments) != count or not all(_is_p1(it.ufl_element()) for it in arguments):
            raise InputError(key, f"must be {wanted}, on the space of u")
        portable = source.read(key, form)
        held = (*portable.form.coefficients(), *portable.form.constants())
        operands = (
            U if any(thing is source.u for thing in held) else ZERO,
            T if any(thing is source.time for thing in held) else ZERO,
            symbol("ux") if portable.holds_gradient() else ZERO,
            symbol("x"),
        )
        op = "form" if part == "observable" else "weak"
        return Expr(op, operands, name=portable.checksum, form=portable)

    def observable(self, key: str, given: Any, dim: int) -> Expr:
        if isinstance(given, ufl.Form):
            return self._term(key, "observable", given)
        return super().observable(key, given, dim)

    def check(self, domain: Domain, boundary: Boundary) -> None:
        self._source.check(domain)
        if domain.symmetry:
            raise InputError("domain.symmetry", "cannot change a WeakForm; use an Equation")
        for condition in boundary.conditions:
            if condition.has_flux or condition.has_robin:
                reason = "a WeakForm states fluxes and Robin conditions itself, as integrals ds"
                raise InputError(condition.key, reason)

    def check_stage(self, stage: Stage) -> None:
        """Refuse a stage that needs more of the forms than their integrals against a function."""
        anchor = stage.of_anchor or (ZERO, ZERO)
        drifts = (stage.explicit, anchor[0], stage.implicit or ZERO)
        for formulas, count in ((drifts, 1), ((stage.noise, anchor[1]), 2)):
            for term, _ in (part for formula in formulas for part in linear_parts(formula)):
                if term.form and len(term.form.form.arguments()) != count:
                    raise _needs_point_values()

    def describe(self) -> dict[str, object]:
        """Return the equation as a table, in which each form stands as its checksum."""
        self._source.refuse_changes()
        table = super().describe()
        del table["drift"], table["diffusion"]
        return {part: str(term) for part, term in self._terms.items()} | table


def natural_by_default(boundary: Any) -> Any:
    """Return a problem's `boundary` argument, with no flux through the parts that it leaves out."""
    if not isinstance(boundary, Mapping):
        return boundary or "neumann"
    covers_all = {"all", "value", "flux", "robin"} & {str(key).strip().lower() for key in boundary}
    return boundary if covers_all else {**boundary, "all": "neumann"}


def _is_p1(element: Any) -> bool:
    if element.is_mixed or element.is_quadrature or element.reference_value_shape:
        return False
    is_lagrange = element.element_family == basix.ElementFamily.P
    return is_lagrange and element.degree == 1 and not element.discontinuous


def _needs_point_values() -> InputError:
    return InputError(
        "scheme.method",
        "this scheme needs the values of the drift at points, which a WeakForm does not have. Use "
        '"tamed", "euler" or "implicit"; or "midpoint" or "heun" with taming_exponent = 0',
    )


def _holds_form(formula: Expr) -> bool:
    return any(node.op == "weak" for node in formula.walk())


def linear_parts(formula: Expr, factor: Expr = ONE) -> Iterator[tuple[Expr, Expr]]:
    """Yield pairs of a term and its factor. A term is a user's form, or holds none."""
    holders = [arg for arg in formula.args if _holds_form(arg)]
    match formula.op, formula.args:
        case _ if not holders:
            yield formula, factor
        case "+" | "-", (a, b):
            yield from linear_parts(a, factor)
            yield from linear_parts(b, factor if formula.op == "+" else -factor)
        case "neg", (a,):
            yield from linear_parts(a, -factor)
        case "*", (a, b) if len(holders) == 1:
            yield from linear_parts(holders[0], factor * (b if holders[0] is a else a))
        case "/", (a, b) if holders == [a]:
            yield from linear_parts(a, factor / b)
        case _:
            raise _needs_point_values()


def _refuse_backward_diffusion(space: Space, implicit: ufl.Form) -> None:
    """Catch a slip of the sign. Long implicit time steps would damp it to a plausible result."""
    arguments, in_cells = implicit.arguments(), ufl.Form(implicit.integrals_by_type("cell"))
    trace = ufl.Form([])  # of the diffusivity, which is what multiplies both gradients
    for direction in ufl.unit_vectors(space.dim):
        swaps = {ufl.grad(it): direction for it in arguments} | dict.fromkeys(arguments, ufl.zero())
        trace += ufl.replace(in_cells, swaps)
    if trace.empty():
        return
    if space.comm.allreduce(dolfinx.fem.assemble_scalar(compile_form(trace))) < 0:
        raise InputError(
            "equation.implicit",
            "diffuses backwards. It stands on the left-hand side, so write diffusion with a plus, "
            "as dot(grad(w), grad(v)) * dx",
        )


class _UsersStageForms(StageForms):
    is_symmetric = False

    def __init__(
        self,
        equation: WeakForm,
        space: Space,
        stage: Stage,
        degree: int,
        fields: Mapping[Expr, np.ndarray],
    ) -> None:
        self._implicit = equation._terms.get("implicit")
        self._placement = Placement(equation._source, space)
        # UFL chooses the quadrature rules, unless the problem asks for lumping or for a degree.
        self._rules = {"cell": space.dx(degree).metadata()} if degree != DEFAULT_DEGREE else {}
        if space.is_lumped:
            self._rules["exterior_facet"] = space.ds.metadata()
        super().__init__(space, stage, degree, fields)

    def _weak_form(self) -> tuple[ufl.Form, ufl.Form]:
        y, v = ufl.TrialFunction(self.space.V), ufl.TestFunction(self.space.V)
        # DOLFINx wants the same subdomain data in all of a form's integrals dx.
        self.dx = self.dx(subdomain_data=self._placement.regions["cell"])
        a = y * v * self.dx
        if self._implicit:
            implicit = self._placement.form(self._implicit.form, None, None, v, y)
            _refuse_backward_diffusion(self.space, implicit)
            a += self.tau * implicit
        L = self.tested(self._now, self.stage.explicit) + self.tested(
            self._now, self.stage.noise, self.dW
        )
        if self._anchor and (terms := self.stage.of_anchor):
            L += self.tested(self._anchor, terms.explicit) + self.tested(
                self._anchor, terms.noise, self.dW
            )
        return a, L

    def tested(self, symbols: Symbols, formula: Expr, dW: Any = None) -> ufl.Form:
        forms, v = [], ufl.TestFunction(self.space.V)
        for term, factor in linear_parts(formula):
            scaled = symbols.formula(factor) * v
            if term.form:
                u, time = map(symbols.formula, term.args[:2])
                arguments = [scaled] if dW is None else [scaled, dW]
                form = self._placement.form(term.form, u, time, *arguments, rules=self._rules)
                forms.append(form)
            else:
                forms.append(
                    symbols.formula(term) * (scaled if dW is None else dW * scaled) * self.dx
                )
        return sum(forms)


def stage_forms(
    equation: Equation, space: Space, stage: Stage, degree: int, fields: Mapping[Expr, np.ndarray]
) -> StageForms:
    if isinstance(equation, WeakForm):
        return _UsersStageForms(equation, space, stage, degree, fields)
    return StageForms(space, stage, degree, fields)
