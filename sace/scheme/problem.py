"""A problem: the domain, the equation and the noise, with the choice of scheme."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

from sace.model import inputs
from sace.model.domain import Domain
from sace.model.equation import Equation
from sace.model.expression import Expr, U, constant
from sace.noise.field import Noise
from sace.runtime.errors import InputError
from sace.scheme import methods
from sace.scheme.method import Method, Stage


@dataclass(frozen=True)
class Problem:
    """The equation dX = (ΔX + f(X)) dt + g(X) dW on a domain, with X = 0 on its boundary.

    Args:
        domain: A `UnitInterval`, `UnitSquare`, `UnitCube`, `Box` or `Mesh`.
        equation: f and g, as an `AllenCahn` or any `Equation`.
        noise: W, as a `SineNoise`, `EigenNoise`, `MaternNoise`, `ModalNoise` or `WhiteNoise`.
        scheme: How the drift is stepped: "tamed" (the paper's, and the default), "euler",
            "implicit" or "splitting".
        quadrature_degree: That of the rule for the step's right side, from 2 (default) to 20.

    Example:
        >>> problem = sace.Problem(
        ...     domain=sace.UnitSquare(32),
        ...     equation=sace.AllenCahn(epsilon=0.25, diffusion="2 + 0.8*u"),
        ...     noise=sace.SineNoise(modes=64, eigenvalues="(1 + k^2 + l^2)^-3"),
        ... )
        >>> problem.describe()["scheme"]
        {'method': 'tamed', 'quadrature_degree': 2}
    """

    domain: Domain
    equation: Equation
    noise: Noise
    _: KW_ONLY
    scheme: str = "tamed"
    quadrature_degree: int = 2

    def __post_init__(self) -> None:
        for key, kind in (("domain", Domain), ("equation", Equation), ("noise", Noise)):
            if not isinstance(value := getattr(self, key), kind):
                hint = "; wrap a mesh in sace.Mesh(...)" if kind is Domain else ""
                raise InputError(key, f"expected a sace {key}, not {type(value).__name__}{hint}")
        scheme = inputs.choice("scheme.method", self.scheme, methods.names())
        degree = inputs.integer("scheme.quadrature_degree", self.quadrature_degree, 2, 20)
        object.__setattr__(self, "scheme", scheme)
        object.__setattr__(self, "quadrature_degree", degree)
        self.noise.check(self.domain, self.equation)
        if self.method.calculus != "ito":
            reason = f"{scheme} does not converge to Itô's solution, which sace's equations mean"
            raise InputError("scheme.method", reason)
        self.stages(1.0)  # the method may refuse the equation

    @property
    def method(self) -> Method:
        """What the `scheme` declares of itself."""
        return methods.find(self.scheme)

    def stages(self, step: float) -> Sequence[Stage]:
        """The stages of a step of length `step`."""
        return self.method.stages(self.equation, step)

    def explicit_part(self, step: float) -> Expr:
        """What a step makes of u, point by point, without noise and diffusion."""
        formula = U
        for stage in self.stages(step):
            formula = stage.explicit.replaced({U: formula})
        return formula

    @property
    def implicit_part(self) -> Expr | None:
        """The drift that a step solves for; None if all its stages are explicit."""
        parts = (stage.implicit for stage in self.stages(1.0) if stage.implicit is not None)
        return next(parts, None)

    def kept_share(self, step: float) -> Expr:
        """The factor that taming puts on the drift, as a formula in u."""
        taming = self.method.kept_share
        return taming(self.equation, step) if taming and self.is_tamed else constant(1)

    @property
    def is_tamed(self) -> bool:
        """Whether the step changes the drift."""
        return self.method.kept_share is not None and self.equation.taming_exponent > 0

    @property
    def is_random(self) -> bool:
        """Whether there is any noise."""
        return self.equation.diffusion != constant(0)

    @property
    def damping(self) -> float:
        """A rate at which diffusion and the walls damp every state: λ1, or less on a `Mesh`."""
        return self.domain.box_eigenvalue

    def describe(self) -> dict[str, dict[str, object]]:
        """The problem as a problem file's tables."""
        return {
            "domain": self.domain.describe(),
            "equation": self.equation.describe(),
            "noise": self.noise.describe(self.domain),
            "scheme": {"method": self.scheme, "quadrature_degree": self.quadrature_degree},
        }
