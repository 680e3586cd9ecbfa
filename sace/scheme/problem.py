"""A problem: the domain, its boundary, the equation and the noise, with the choice of scheme."""

import contextlib
import functools
import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

from mpi4py import MPI

import numpy as np

from sace.fem.p1 import P1, MeshSpace
from sace.fem.rules import DEFAULT_DEGREE
from sace.fem.space import Space
from sace.model import inputs
from sace.model.boundary import read_boundary
from sace.model.derivative import may_jump
from sace.model.domain import Domain
from sace.model.equation import Equation
from sace.model.expression import PLACE_AND_TIME, ZERO, Expr, U, constant
from sace.model.geometry import least_eigenvalue, sample_points
from sace.model.meshes.defects import show_point
from sace.noise.increment import Noise
from sace.noise.white import WhiteNoise
from sace.runtime.errors import InputError
from sace.scheme import methods
from sace.scheme.calculus import VARIANCE, Calculus, choose_calculus, variance
from sace.scheme.forms import StageForms
from sace.scheme.method import FROZEN_NOISE, WHITE_NOISE, Method, Order, Stage
from sace.scheme.own import (
    USUAL_STEP,
    Scheme,
    as_one_stage,
    fingerprint,
    read_scheme,
    stages_under,
)
from sace.scheme.weak_form import WeakForm, natural_by_default, stage_forms


@dataclass(frozen=True)
class Problem:
    """The equation du = (∇·(κ ∇u) + f) dt + g dW on a domain, with its boundary conditions.

    Args:
        domain: A `UnitInterval`, `UnitSquare`, `UnitCube`, `Box` or `Mesh`.
        equation: The coefficients f, g and κ, as an `AllenCahn` or any `Equation`; or a `WeakForm`.
        noise: The Wiener process W, as a `SineNoise`, `CosineNoise`, `FourierNoise`, `EigenNoise`,
            `MaternNoise`, `ModalNoise` or `WhiteNoise`. Leave it out if the equation has no
            diffusion g.
        scheme: The time-stepping scheme: "tamed" (the default, from the paper of Cai and Liu),
            "euler", "implicit" or "splitting"; or one of the second-order schemes "midpoint",
            "heun" and "strang", which are far more accurate for their cost; or your own `Method`.
        quadrature_degree: The degree of the quadrature rule for the right-hand side of a time step,
            from 2 (default) to 20.
        mass: The mass matrix: "consistent" (default), or "lumped" to evaluate the integrals of a
            time step at the nodes.
        boundary: One boundary condition, or a dictionary of conditions by part of the boundary. By
            default u = 0 on the whole boundary. A condition is "dirichlet" (u = 0), "neumann" (no
            flux), "periodic", {"value": F} for the Dirichlet condition u = F, {"flux": F} for the
            Neumann condition κ ∂u/∂n = F, or {"flux": F, "robin": a} for the Robin condition κ
            ∂u/∂n + a u = F. Here F is a formula in x, y, z and t, and the coefficient a is a
            formula in x, y, z. The parts of a box are "x", "y" and "z", each of which means two
            opposite sides, and the single sides "x_min" to "z_max". The parts of a `Mesh` are given
            by name or number. The part "all" is the rest of the boundary.

    Example:
        >>> problem = sace.Problem(
        ...     domain=sace.UnitSquare(32),
        ...     equation=sace.AllenCahn(epsilon=0.25, diffusion="2 + 0.8*u"),
        ...     noise=sace.SineNoise(modes=64, eigenvalues="(1 + k^2 + l^2)^-3"),
        ... )
        >>> problem.describe()["scheme"]
        {'method': 'tamed', 'quadrature_degree': 2}
        >>> sides = {"x": "periodic", "y_min": {"value": "sin(t)"}, "all": "neumann"}
        >>> channel = sace.Problem(sace.UnitSquare(32), sace.Equation("u - u^3"), boundary=sides)
    """

    domain: Domain
    equation: Equation
    noise: Noise | None = None
    _: KW_ONLY
    scheme: Scheme = "tamed"
    quadrature_degree: int = DEFAULT_DEGREE
    mass: str = "consistent"
    boundary: Any = None
    """The boundary conditions, which are converted into a `Boundary` on construction."""

    def __post_init__(self) -> None:
        kinds = {"domain": Domain, "equation": Equation, "noise": Noise | None}
        for key, kind in kinds.items():
            if not isinstance(value := getattr(self, key), kind):
                hint = "; wrap a mesh in sace.Mesh(...)" if kind is Domain else ""
                raise InputError(key, f"expected a sace {key}, not {type(value).__name__}{hint}")
        boundary = self.boundary
        if isinstance(self.equation, WeakForm):
            boundary = natural_by_default(boundary)
        checked = {
            "scheme": read_scheme("scheme.method", self.scheme),
            **vars(P1.read(self.mass, self.quadrature_degree)),
            "equation": self.equation.in_dimension(self.domain.dim),
            "boundary": read_boundary(boundary, self.domain),
        }
        for name, value in checked.items():
            object.__setattr__(self, name, value)
        self.equation.check(self.domain, self.boundary)
        self._check_noise()
        self._check_formulas()
        self.stages(USUAL_STEP)  # the method may refuse the equation
        if self.equation.is_local and not self.kept_share(USUAL_STEP).is_local:
            raise InputError(
                "scheme.method", "kept_share must be a formula in U alone; leave it out"
            )

    def _check_noise(self) -> None:
        if self.noise is None:
            if self.is_random:
                reason = (
                    "is missing: the equation has a diffusion g, so state the noise that g "
                    "multiplies"
                )
                raise InputError("noise.kind", reason)
            return
        if not self.equation.states_diffusion:
            reason = (
                "is missing: the noise needs a factor g, which may be 1, or 0 to turn the noise off"
            )
            raise InputError("equation.diffusion", reason)
        self.noise.check(self.domain, self.equation)

    def _check_formulas(self) -> None:
        equation = self.equation
        if not equation.diffusivity.is_number:
            points = sample_points(self.domain)
            values = equation.diffusivity.at(points)
            if len(bad := np.flatnonzero(~(np.isfinite(values) & (values > 0)))):
                where = f"{values[bad[0]]:g} at {show_point(points[bad[0]])}"
                raise InputError("equation.diffusivity", f"must be positive, but is {where}")
        if equation.is_local and any(
            condition.value == ZERO for condition in self.boundary.conditions
        ):
            for key, formula in (("drift", equation.drift), ("diffusion", equation.diffusion)):
                if not np.isfinite(formula(u=0.0)):
                    raise InputError(
                        f"equation.{key}", "must be finite at u = 0, the boundary value"
                    )

    @property
    def method(self) -> Method:
        """The definition of the time-stepping scheme that `scheme` names."""
        return methods.find(self.scheme) if isinstance(self.scheme, str) else self.scheme

    @property
    def discretisation(self) -> P1:
        """The discretisation in space, which `mass` and `quadrature_degree` define."""
        return P1(self.mass, self.quadrature_degree)

    @property
    def is_lumped(self) -> bool:
        """Whether the mass matrix is lumped, so that integrals are evaluated at the nodes."""
        return self.discretisation.is_lumped

    @property
    def rule_degree(self) -> int:
        """The degree of the quadrature rule that a time step uses."""
        return self.discretisation.rule_degree

    @property
    def calculus(self) -> Calculus:
        """The way in which the scheme converges to the Itô or the Stratonovich solution."""
        return choose_calculus(self.method, self.equation, self.noise, self.is_lumped)

    @property
    def order(self) -> Order:
        """The strong and weak orders in time that the scheme declares for this problem."""
        most = self.method.assumed_orders.at_boundary
        if math.isinf(most) or not self._pushes_off_dirichlet_value():
            return self._order_inside()
        return Order(*(min(order, most) for order in self._order_inside()))

    def _pushes_off_dirichlet_value(self) -> bool:
        values = (
            condition.value for condition in self.boundary.conditions if condition.value is not None
        )
        rates = (self.equation.drift.with_u(value) for value in values)
        return any(rate.symbols() or rate() != 0 for rate in rates)

    def _order_inside(self) -> Order:
        orders = self.method.assumed_orders
        if not self.is_random:
            return Order(orders.noiseless, orders.noiseless)
        if isinstance(self.noise, WhiteNoise):
            return WHITE_NOISE
        if self.equation.is_additive:
            return orders.additive
        is_variant = self.calculus.uncorrected is self.method.ito_stages
        return FROZEN_NOISE if is_variant else orders.multiplicative

    def stages(self, step: float) -> Sequence[Stage]:
        """Return the stages of a time step of length `step`."""
        calculus = self.calculus
        if isinstance(self.scheme, Method):
            stages = stages_under(self.boundary, calculus.uncorrected, self.equation, step)
        else:
            stages = calculus.uncorrected(self.equation, step)
        stages = calculus.corrected(stages, self.equation, step)
        if isinstance(self.equation, WeakForm):
            for stage in stages:
                self.equation.check_stage(stage)
        if any(may_jump(formula, "t") for formula in self._data()):  # any step may be a rough start
            return [replace(stage, steps=math.inf) for stage in stages]
        return stages

    def forms(self, step: inputs.Number, comm: MPI.Intracomm = MPI.COMM_WORLD) -> StageForms:
        """Return one time step of length `step` as UFL forms, on a mesh over the ranks of `comm`.

        The scheme must have one stage, with an explicit drift. The result has the forms `a` and
        `L`, the Functions `u` and `dW` that L holds, and the Dirichlet conditions `bcs`. The
        solution of a == L is u after the time step.

        If the problem depends on t, or the scheme takes an integral or the flow of the drift, call
        the result's `update(t)` whenever you have set u. Until then those two are NaN.
        """
        length = inputs.positive("time.step", step)
        stage, *later = self.stages(length)
        if later or stage.implicit is not None or stage.mix or stage.of_anchor:
            reason = 'is not one linear solve a == L; choose a scheme such as "tamed" or "euler"'
            raise InputError("scheme.method", reason)
        if self.boundary.periodic:
            reason = "DOLFINx's `bcs` cannot state a periodic condition, so a and L would lack it"
            raise InputError("boundary", reason)
        with contextlib.closing(self.space(comm, in_lines=False)) as space:
            fields = {}
            if self.noise and self.calculus.corrects:
                (dW,) = self.noise.fields([space])
                fields[VARIANCE] = variance(self.equation, self.calculus, space, dW, length)
            return stage_forms(self.equation, space, stage, self.rule_degree, fields)

    def explicit_part(self, step: float) -> Expr:
        """Return u after one time step of the drift alone, as a formula for stability checks."""
        if stable_as := self.method.stable_as:
            return stable_as(self.equation, step)
        if isinstance(self.scheme, Method):
            return as_one_stage(self.scheme, self.equation, step, self.domain.measure)
        formula = U
        for stage in self.method.stages(self.equation, step):
            formula = stage.explicit.replaced({U: formula})
        return formula

    @property
    def implicit_part(self) -> Expr | None:
        """The drift that the scheme treats implicitly, or None if all its stages are explicit."""
        parts = (stage.implicit for stage in self.stages(USUAL_STEP) if stage.implicit is not None)
        return next(parts, None)

    def kept_share(self, step: float) -> Expr:
        """Return the factor by which taming multiplies the drift, as a formula in u."""
        taming = self.method.kept_share
        return taming(self.equation, step) if taming and self.is_tamed else constant(1)

    @property
    def is_tamed(self) -> bool:
        """Whether the scheme tames the drift."""
        return self.method.kept_share is not None and self.equation.taming_exponent > 0

    @property
    def is_random(self) -> bool:
        """Whether the equation has noise."""
        return self.equation.diffusion != ZERO

    @property
    def changes_in_time(self) -> bool:
        """Whether the equation or the boundary conditions depend on t."""
        return any("t" in formula.symbols() for formula in self._data())

    @property
    def is_uniform(self) -> bool:
        """Whether neither the equation nor the boundary data depend on x, y, z or t."""
        return all(formula.symbols().isdisjoint(PLACE_AND_TIME) for formula in self._data())

    def _data(self) -> list[Expr]:
        equation, conditions = self.equation, self.boundary.conditions
        of_boundary = [
            formula for condition in conditions for formula in (condition.data, condition.robin)
        ]
        return [equation.drift, equation.diffusion, equation.diffusivity, *of_boundary]

    @functools.cached_property
    def least_diffusivity(self) -> float:
        """The smallest value of κ, estimated from a few thousand nodes."""
        diffusivity = self.equation.diffusivity
        if diffusivity.is_number:
            return diffusivity.value
        return float(diffusivity.at(sample_points(self.domain)).min())

    @functools.cached_property
    def damping(self) -> float:
        """The slowest decay rate λ1 under diffusion and boundary conditions, or a lower bound."""
        return least_eigenvalue(self.domain, self.boundary, self.least_diffusivity)

    def space(self, comm: MPI.Intracomm, in_lines: bool) -> Space:
        """Return the finite element space on the ranks of `comm`, as `MeshSpace` explains."""
        diffusivity = self.equation.diffusivity
        return MeshSpace(self.domain, comm, in_lines, self.boundary, diffusivity, self.is_lumped)

    def describe(self) -> dict[str, dict[str, object]]:
        """Return the problem as the tables of a problem file."""
        tables = {"domain": self.domain.describe()}
        if not self.boundary.is_zero:  # so that jobs from before this table are the same job
            tables["boundary"] = self.boundary.describe()
        tables["equation"] = self.equation.describe()
        if self.noise is not None:
            tables["noise"] = self.noise.describe(self.domain)
        tables["scheme"] = self._scheme_keys() | self.discretisation.describe()
        return tables

    def _scheme_keys(self) -> dict[str, object]:
        if isinstance(self.scheme, str):
            return {"method": self.scheme}
        return {"method": self.scheme.name, "stages": fingerprint(self.scheme, self.equation)}


def on_mesh(problem: Problem, domain: Domain) -> Problem:
    """The same problem, with the same noise, on another mesh of its domain."""
    noise = problem.noise and problem.noise.fixed_on(problem.domain)
    return replace(problem, domain=domain, noise=noise)
