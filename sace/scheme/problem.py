"""A problem: the domain, the equation and the noise, with the choice of scheme."""

from dataclasses import KW_ONLY, dataclass

from sace.model import inputs
from sace.model.domain import Domain
from sace.model.equation import Equation
from sace.model.expression import Expr, constant
from sace.noise.field import Noise
from sace.runtime.errors import InputError
from sace.scheme import methods


@dataclass(frozen=True)
class Problem:
    """dX = (ΔX + f(X)) dt + g(X) dW on `domain`, with X = 0 on its boundary.

    `scheme` is "tamed", "euler", "implicit" or "splitting". `quadrature_degree` is that of the
    rule for the step's right side.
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
        self.explicit_part(1.0)

    def explicit_part(self, step: float) -> Expr:
        """What the step makes of u, point by point, before noise and diffusion act."""
        return methods.method(self.scheme).explicit(self.equation, step)

    @property
    def implicit_part(self) -> Expr | None:
        module = methods.method(self.scheme)
        return module.implicit(self.equation) if hasattr(module, "implicit") else None

    @property
    def is_tamed(self) -> bool:
        return self.scheme == "tamed" and self.equation.taming_exponent > 0

    @property
    def is_random(self) -> bool:
        return self.equation.diffusion != constant(0)

    def describe(self) -> dict[str, dict[str, object]]:
        """The problem as a problem file's tables."""
        return {
            "domain": self.domain.describe(),
            "equation": self.equation.describe(),
            "noise": self.noise.describe(self.domain),
            "scheme": {"method": self.scheme, "quadrature_degree": self.quadrature_degree},
        }
