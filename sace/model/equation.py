"""The coefficients of dX = (ΔX + f(X)) dt + g(X) dW."""

import numpy as np

from sace.model import inputs
from sace.model.expression import MAX_DEGREE, U, polynomial
from sace.model.inputs import Formula, Number
from sace.runtime.errors import InputError


class Equation:
    """A drift f(u) and a diffusion g(u), in Itô's sense.

    `taming_exponent` is the q of f / sqrt(1 + τ |u/s|^(2q)), 0 meaning no taming. For a polynomial
    drift it defaults to the degree less one; any other drift must state it. `taming_scale` is the
    s: the size of u up to which the drift is left nearly as it is.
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
        key = "equation.taming_exponent"
        if taming_exponent is not None:
            self.taming_exponent = inputs.number(key, taming_exponent, minimum=0)
            if self.taming_exponent > MAX_DEGREE:
                raise InputError(key, f"must be at most {MAX_DEGREE}")
        elif (coefficients := polynomial(self.drift)) is not None:
            self.taming_exponent = float(max(len(coefficients) - 2, 0))
        else:
            raise InputError(
                key,
                f"the drift is no polynomial of degree {MAX_DEGREE} or less, so state how fast it "
                "grows: q for growth like |u|^(q+1), or 0 for no taming",
            )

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


class AllenCahn(Equation):
    """The drift (u − u³) / ε², where ε is the thickness of the interface."""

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
        table = super().describe()
        del table["drift"]
        return {"epsilon": self.epsilon} | table
