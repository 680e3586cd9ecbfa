"""The coefficients of dX = (ΔX + f(X)) dt + g(X) dW."""

import numpy as np

from sace.model import inputs
from sace.model.expression import MAX_DEGREE, Expr, U, polynomial
from sace.model.inputs import Formula, Number
from sace.runtime.errors import InputError


class Equation:
    """The equation dX = (ΔX + f(X)) dt + g(X) dW, in Itô's sense.

    A formula is text in u such as "u - u^3", a number, or a callable on UFL expressions.

    Args:
        drift: The formula f.
        diffusion: The formula g, which multiplies the noise. With 0 there is no noise.
        taming_exponent: The q of the tamed drift f / √(1 + τ |u/s|^(2q)); 0 means no taming. For
            a polynomial it is the degree less one by default. Any other drift must state it.
        taming_scale: The s: the size of u up to which the drift is left nearly as it is. By
            default 1, as in the paper.

    Example:
        >>> sace.Equation("u - u^5", "1 + u/2").taming_exponent
        4.0
    """

    def __init__(
        self,
        drift: Formula,
        diffusion: Formula,
        *,
        taming_exponent: Number | None = None,
        taming_scale: Number = 1,
    ) -> None:
        self.drift = inputs.formula("equation.drift", drift, ["u"])
        self.diffusion = inputs.formula("equation.diffusion", diffusion, ["u"])
        for key, expr in (("drift", self.drift), ("diffusion", self.diffusion)):
            if not np.isfinite(expr(u=0.0)):
                raise InputError(f"equation.{key}", "must be finite at u = 0, the boundary value")
        self.taming_scale = inputs.positive("equation.taming_scale", taming_scale)
        if not 1e-50 < self.taming_scale < 1e50:
            raise InputError("equation.taming_scale", "must lie between 1e-50 and 1e50")
        self.taming_exponent = _read_exponent(taming_exponent, self.drift)

    def describe(self) -> dict[str, object]:
        """The equation as a problem file's table."""
        table: dict[str, object] = {
            "drift": str(self.drift),
            "diffusion": str(self.diffusion),
            "taming_exponent": self.taming_exponent,
        }
        if self.taming_scale != 1:  # so that jobs from before this key existed are the same job
            table["taming_scale"] = self.taming_scale
        return table


def _read_exponent(given: Number | None, drift: Expr) -> float:
    key = "equation.taming_exponent"
    if given is not None:
        exponent = inputs.number(key, given, minimum=0)
        if exponent > MAX_DEGREE:
            raise InputError(key, f"must be at most {MAX_DEGREE}")
        return exponent
    coefficients = polynomial(drift)
    if coefficients is None:
        raise InputError(
            key,
            f"the drift is no polynomial of degree {MAX_DEGREE} or less, so state how fast it "
            "grows: q for growth like |u|^(q+1), or 0 for no taming",
        )
    degree = len(coefficients) - 1
    return float(max(degree - 1, 0))


class AllenCahn(Equation):
    """The stochastic Allen–Cahn equation, dX = (ΔX + (X − X³) / ε²) dt + g(X) dW.

    Args:
        epsilon: ε, the thickness of an interface. The mesh resolves it if h ≤ ε.
        diffusion: g, as text in u, a number, or a callable on UFL expressions.
        taming_exponent: As for `Equation`; 2 by default.
        taming_scale: As for `Equation`; 1 by default.

    Example:
        >>> print(sace.AllenCahn(epsilon=0.25, diffusion="2 + 0.8*u").drift)
        16*(u - u^3)
    """

    def __init__(
        self,
        epsilon: Number,
        diffusion: Formula,
        *,
        taming_exponent: Number | None = None,
        taming_scale: Number = 1,
    ) -> None:
        self.epsilon = inputs.positive("equation.epsilon", epsilon)
        if not 1e-50 < self.epsilon < 1e50:
            raise InputError("equation.epsilon", "must lie between 1e-50 and 1e50")
        super().__init__(
            self.epsilon**-2 * (U - U**3),
            diffusion,
            taming_exponent=taming_exponent,
            taming_scale=taming_scale,
        )

    def describe(self) -> dict[str, object]:
        """The equation as a problem file's table."""
        table = super().describe()
        del table["drift"]
        return {"epsilon": self.epsilon} | table
