"""A problem: the domain, its boundary, the equation and the noise, with the choice of scheme."""

import contextlib
import functools
import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

from mpi4py import MPI

from sace.fem.p1 import P1, MeshSpace
from sace.fem.p2 import P2, QuadraticSpace
from sace.fem.rules import DEFAULT_DEGREE
from sace.fem.space import Space
from sace.model import inputs
from sace.model.boundary import Boundary, Condition, read_boundary
from sace.model.derivative import may_jump
from sace.model.domain import Domain
from sace.model.equation import Equation
from sace.model.expression import ONE, PLACE_AND_TIME, ZERO, Expr, U, constant
from sace.model.geometry import least_eigenvalue, sample_points
from sace.model.systems.balance import Balance, is_fixed
from sace.model.systems.split import Split
from sace.noise.increment import Noise
from sace.runtime.errors import InputError
from sace.scheme import methods
from sace.scheme.calculus import VARIANCE, Calculus, choose_calculus, variance
from sace.scheme.checks import check_equation
from sace.scheme.exponential import linear_rate
from sace.scheme.forms import StageForms
from sace.scheme.method import Method, Order, Stage
from sace.scheme.orders import order_in_time
from sace.scheme.own import (
    EXPONENTIAL,
    STABILISED,
    USUAL_STEP,
    Scheme,
    as_one_stage,
    fingerprint,
    name_of,
    read_scheme,
    stages_under,
)
from sace.scheme.spaces import SpaceName, check_equation_in, read_discretisation, read_space
from sace.scheme.spectral import Spectral, check_spectral, diagonal_split, refuse
from sace.scheme.systems.posed import describe_fields, field_boundaries, refuse_open_constraints
from sace.scheme.systems.processes import Process, check_noise, multiplies_a_field, processes_of
from sace.scheme.systems.solves import Solve, Translator, scalar_solve
from sace.scheme.systems.system import System
from sace.scheme.weak_form import WeakForm, natural_by_default, stage_forms


class _Default(str):
    """A scheme that the user has not chosen."""


_BY_DEFAULT = _Default("tamed")
_P1 = SpaceName("P1")


@dataclass(frozen=True)
class Problem:
    """The equation du = (∇·(κ ∇u) + f) dt + g dW on a domain, with its boundary conditions.

    Args:
        domain: A `UnitInterval`, `UnitSquare`, `UnitCube`, `Box`, `Sphere` or `Mesh`.
        equation: The coefficients f, g and κ, as an `AllenCahn` or any `Equation`; or a `WeakForm`;
            or a `System` of fields, such as `CahnHilliard`.
        noise: The Wiener process W, as a `SineNoise`, `CosineNoise`, `FourierNoise`, `EigenNoise`,
            `MaternNoise`, `ModalNoise` or `WhiteNoise`. Leave it out if the equation has no
            diffusion g.
        scheme: The time-stepping scheme: "tamed" (the default, from the paper of Cai and Liu),
            "euler", "implicit" or "splitting"; or one of the second-order schemes "midpoint",
            "heun" and "strang", which are far more accurate for their cost; or your own `Method`.
            For a system the default is "midpoint", and there is also "stabilised". A spectral space
            also takes "exponential", "etdrk2" and "etdrk4".
        space: The discretisation in space: "P1" (default) or "P2" for linear or quadratic finite
            elements, or "spectral" for Fourier, sine or cosine modes on a box.
        dealias: Whether a spectral space keeps only 2/3 of the modes along each axis, or the share
            that it keeps. By default it keeps all.
        quadrature_degree: The degree of the quadrature rule for the right-hand side of a time step,
            from 2 (default) to 20. P2 takes at least the degree that its mass matrix needs.
        mass: The mass matrix: "consistent" (default), or "lumped" to evaluate the integrals of a
            time step at the nodes.
        boundary: One boundary condition, or a dictionary of conditions by part of the boundary. By
            default u = 0 on the whole boundary. A condition is "dirichlet" (u = 0), "neumann" (no
            flux), "periodic", {"value": F} for the Dirichlet condition u = F, {"flux": F} for the
            Neumann condition κ ∂u/∂n = F, or {"flux": F, "robin": a} for the Robin condition κ
            ∂u/∂n + a u = F. Here F and a are formulas in x, y, z and t, and a flux may also hold
            the fields. The parts of a box are "x", "y" and "z", each of which means two opposite
            sides, and the single sides "x_min" to "z_max". The parts of a `Mesh` are given by name
            or number. The part "all" is the rest of the boundary.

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
    scheme: Scheme = _BY_DEFAULT
    quadrature_degree: int = DEFAULT_DEGREE
    mass: str = "consistent"
    boundary: Any = None
    """The boundary conditions, which are converted into a `Boundary` on construction."""
    space: str = _P1
    dealias: bool | inputs.Number = False

    def __post_init__(self) -> None:
        kinds = {"domain": Domain, "equation": Equation, "noise": Noise | None}
        for key, kind in kinds.items():
            if not isinstance(value := getattr(self, key), kind):
                hint = "; wrap a mesh in sace.Mesh(...)" if kind is Domain else ""
                raise InputError(key, f"expected a sace {key}, not {type(value).__name__}{hint}")
        boundary = self.boundary
        if isinstance(self.equation, WeakForm):
            boundary = natural_by_default(boundary)
        takes_midpoint = self.scheme is _BY_DEFAULT and self.equation.is_system
        checked = {
            "scheme": read_scheme("scheme.method", "midpoint" if takes_midpoint else self.scheme),
            **vars(P1.read(self.mass, self.quadrature_degree)),
            "equation": self.equation.on(self.domain),
            "boundary": read_boundary(boundary, self.domain, read_flux=self.equation.flux),
        }
        space = SpaceName(read_space("scheme.space", self.space))
        space.build = self.mesh_space
        for name, value in (checked | {"space": space}).items():
            object.__setattr__(self, name, value)
        self.equation.check(self.domain, self.boundary)
        self._check_space()
        if system := self.system:
            self._check_system(system)
            return
        if self.scheme == STABILISED:
            reason = "is a scheme for systems; state the equation under [fields], or as a System"
            raise InputError("scheme.method", f'"{STABILISED}" {reason}')
        check_equation(self.equation, self.noise, self.domain, self.boundary)
        self.stages(USUAL_STEP)  # the method may refuse the equation
        if self.equation.is_local and not self.kept_share(USUAL_STEP).is_local:
            raise InputError(
                "scheme.method", "kept_share must be a formula in U alone; leave it out"
            )

    def _check_space(self) -> None:
        discretisation = self.discretisation
        check_equation_in(self.space, self.equation, self.processes)
        if not isinstance(discretisation, Spectral):
            if self.scheme in EXPONENTIAL:
                raise InputError("scheme.method", f'"{self.scheme}" needs space = "spectral"')
            return
        check_spectral(self.domain, self.boundaries, self.system)
        if self.implicit_part is not None:
            refuse("scheme.method", "an implicit drift")
        # The varying part of a diffusivity is explicit, and is taken where the drift is.
        is_own = isinstance(self.scheme, Method) and len(self.stages(USUAL_STEP)) > 1
        if not self.equation.diffusivity.is_number and (is_own or self.scheme == "strang"):
            refuse("equation.diffusivity", f"a varying diffusivity under {name_of(self.scheme)!r}")

    def _check_system(self, system: System) -> None:
        refuse_open_constraints(system, self.boundaries)
        check_noise(system, self.noise, self.domain)
        if self.scheme in ("tamed", "exponential") and not system.has_taming_exponent:
            raise InputError(
                "scheme.taming_exponent",
                "the system is not polynomial, so state how fast it grows: give q for growth like "
                "|u|^(q+1), or 0 for no taming",
            )
        for solve in self.solves(USUAL_STEP):  # the method may refuse the system
            formulas = (it for own in (solve.nonlinear or {}).values() for it in own.formulas)
            if any(formula.functionals() for formula in formulas):
                reason = "an implicit drift of a system cannot hold integrals; use another scheme"
                raise InputError("scheme.method", reason)

    @property
    def method(self) -> Method:
        """The definition of the time-stepping scheme that `scheme` names."""
        if isinstance(self.scheme, Method):
            return self.scheme
        return methods.find("euler" if self.scheme == STABILISED else self.scheme)

    @property
    def system(self) -> System | None:
        """The equation if it is a system of fields, and otherwise None."""
        return self.equation if isinstance(self.equation, System) else None

    @functools.cached_property
    def boundaries(self) -> dict[str, Boundary]:
        """The boundary conditions of each field."""
        if self.system is None:
            return {"u": self.boundary}
        return field_boundaries(self.system, self.boundary, self.domain)

    @property
    def values_in_a_state(self) -> int:
        """The number of nodes times that of the fields."""
        return self.nodal_domain.num_nodes * len(self.boundaries)

    @functools.cached_property
    def nodal_domain(self) -> Domain:
        """The mesh at whose nodes the fields have values. For P2 it is `domain`, refined once."""
        return self.domain.refined(1) if self.space == "P2" else self.domain

    @property
    def processes(self) -> list[Process]:
        """The independent Wiener processes. A scalar equation has one at most."""
        if self.system is None:
            return [Process(self.noise)] if self.noise else []
        found = processes_of(self.system, self.noise, self.domain.dim)
        return [process._replace(has_cells=not self.is_spectral) for process in found]

    @functools.cached_property
    def split(self) -> Split:
        """The implicit and the explicit terms under this scheme. A scalar's leave out its drift."""
        if self.system:
            split = self.system.split(self.scheme == STABILISED)
        else:
            split = Split.of_diffusion(self.equation.diffusivity, self.domain.dim)
        if not self.is_spectral:
            return split
        is_exponential = self.scheme in EXPONENTIAL
        split = diagonal_split(split, self.boundaries, self.domain, is_exponential)
        if is_exponential and (rate := linear_rate(self.equation)):
            return split.moved({"u": Balance.of(rate * U, self.domain.dim)})
        return split

    @property
    def amplitudes(self) -> dict[str, Expr]:
        """The factors of a system's conserved white noise that vary in space alone, by field."""
        assert self.system
        fields = (name for it in self.processes if it.is_on_cells for name in it.fields)
        factors = {name: self.system.formulas[name]["conserved_noise"] for name in fields}
        return {name: it for name, it in factors.items() if is_fixed(it) and not it.is_number}

    def solves(self, step: float) -> list[Solve]:
        """Return the equations that each of the `stages` means for the fields."""
        if self.system is None:
            return [scalar_solve(stage, self.split) for stage in self.stages(step)]
        correction = step if self.calculus.corrects else 0.0
        translator = Translator(self.system, self.split, correction, self.amplitudes)
        return list(map(translator.solve, self.stages(step)))

    @property
    def is_spectral(self) -> bool:
        """Whether `space` is "spectral"."""
        return self.space == "spectral"

    @property
    def discretisation(self) -> P1 | P2 | Spectral:
        """The discretisation in space, which `space` and the keys that go with it define."""
        linear = P1(self.mass, self.quadrature_degree)
        return read_discretisation(self.space, linear, self.dealias, self.domain)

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
        noise = self.noise
        if system := self.system:  # white noise decides, if any multiplies a field
            white = (it for it in self.processes if it.is_white and multiplies_a_field(it, system))
            noise = next((it.noise for it in sorted(white, key=lambda it: it.is_lattice)), None)
        return choose_calculus(self.method, self.equation, noise, self.mass == "lumped")

    @property
    def order(self) -> Order:
        """The strong and weak orders in time that the scheme declares for this problem."""
        return order_in_time(
            self.method, self.calculus, self.equation, self.processes, self.boundary
        )

    def stages(self, step: float) -> Sequence[Stage]:
        """Return the stages of a time step of length `step`."""
        calculus = self.calculus
        if isinstance(self.scheme, Method):
            stages = stages_under(self.conditions, calculus.uncorrected, self.equation, step)
        else:
            stages = calculus.uncorrected(self.equation, step)
        stages = calculus.corrected(stages, self.equation, step)
        if isinstance(self.equation, WeakForm):
            for stage in stages:
                self.equation.check_stage(stage)
        if any(may_jump(it, "t") for it in self.formulas):  # any step may be a rough start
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
        if self.is_spectral:
            raise InputError("scheme.space", 'forms gives the UFL forms of space = "P1"')
        if self.system:
            raise InputError("equation", "forms gives the scalar a and L, which a system lacks")
        stage, *later = self.stages(length)
        if later or stage.implicit is not None or stage.mix or stage.of_anchor:
            reason = 'is not one linear solve a == L; choose a scheme such as "tamed" or "euler"'
            raise InputError("scheme.method", reason)
        if any(condition.robin_in_t != ZERO for condition in self.conditions):
            raise InputError(
                "boundary", "forms gives no Robin coefficient in t, which a would lack"
            )
        if self.boundary.is_periodic:
            reason = "DOLFINx's `bcs` cannot state a periodic condition, so a and L would lack it"
            raise InputError("boundary", reason)
        with contextlib.closing(self.mesh_space(comm, in_lines=False)) as space:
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
        taming = self.method.kept_share
        if taming is None or not self.equation.taming_exponent:
            return False
        return not self.system or taming(self.equation, USUAL_STEP) != ONE

    @property
    def is_random(self) -> bool:
        """Whether the equation has noise."""
        return self.equation.diffusion != ZERO

    @property
    def changes_in_time(self) -> bool:
        """Whether the equation or the boundary conditions depend on t."""
        return any("t" in formula.symbols() for formula in self.formulas)

    @property
    def is_uniform(self) -> bool:
        """Whether neither the equation nor the boundary data depend on x, y, z or t."""
        return all(formula.symbols().isdisjoint(PLACE_AND_TIME) for formula in self.formulas)

    @property
    def coefficients(self) -> dict[str, Expr]:
        """The formulas that a time step integrates, by their keys."""
        if system := self.system:
            named = ((name, *pair) for name, own in system.formulas.items() for pair in own.items())
            return {f"fields.{name}.{key}": formula for name, key, formula in named}
        return {
            "equation.drift": self.equation.drift,
            "equation.diffusion": self.equation.diffusion,
        }

    @property
    def conditions(self) -> list[Condition]:
        """The distinct boundary conditions of each field in turn."""
        return [it for boundary in self.boundaries.values() for it in boundary.conditions]

    @property
    def formulas(self) -> list[Expr]:
        """All formulas of the equation and of the boundary conditions."""
        of_boundary = [formula for it in self.conditions for formula in it.formulas]
        return [*self.coefficients.values(), self.equation.diffusivity, *of_boundary]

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

    def mesh_space(self, comm: MPI.Intracomm, in_lines: bool) -> Space:
        """Return the finite element space on the ranks of `comm`, as `MeshSpace` explains."""
        diffusivity, (first, *_) = self.equation.diffusivity, self.boundaries.values()
        space: MeshSpace
        if self.space == "P2":
            space = QuadraticSpace(self.domain, comm, first, diffusivity)
        else:
            space = MeshSpace(self.domain, comm, in_lines, first, diffusivity, self.is_lumped)
        if self.system is None:
            return space
        under = functools.cache(space.with_boundary)
        spaces: dict[str, Space] = {name: under(own) for name, own in self.boundaries.items()}
        return space.with_fields(spaces, self.system.evolving)

    def describe(self) -> dict[str, dict[str, object]]:
        """Return the problem as the tables of a problem file."""
        tables = {"domain": self.domain.describe()}
        if not self.boundary.is_zero:  # so that jobs from before this table are the same job
            tables["boundary"] = self.boundary.describe()
        tables["equation"] = self.equation.describe()
        if self.noise is not None:
            tables["noise"] = self.noise.describe(self.domain)
        tables["scheme"] = self._scheme_keys() | self.discretisation.describe()
        if system := self.system:
            tables["fields"] = describe_fields(system, self.boundaries, self.domain)
            tables["equation"] = {"calculus": system.calculus}
            tables["scheme"] |= {"taming_scale": system.taming_scale}
            if system.has_taming_exponent:
                tables["scheme"]["taming_exponent"] = system.taming_exponent
        return tables

    def _scheme_keys(self) -> dict[str, object]:
        if isinstance(self.scheme, str):
            return {"method": self.scheme}
        return {"method": self.scheme.name, "stages": fingerprint(self.scheme, self.equation)}


def on_mesh(problem: Problem, domain: Domain) -> Problem:
    """The same problem, with the same noise, on another mesh of its domain."""
    noise = problem.noise and problem.noise.fixed_on(problem.domain)
    system = problem.system and problem.system.with_noises_fixed_on(problem.domain)
    return replace(problem, domain=domain, noise=noise, equation=system or problem.equation)
