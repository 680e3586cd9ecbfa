"""What a time-stepping method is: its stages, its orders and its calculus."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from sace.model.equation import Equation
from sace.model.expression import Expr


@dataclass(frozen=True)
class Stage:
    """One load and one solve. It takes the state u, and the step's increment δW, to the Y with

        (Y, v) + d (κ ∇Y, ∇v) − d (implicit(Y), v) = (explicit(u) + noise(u) δW, v)   for all v,

    and the walls' terms, where d is the `duration`. Y is the u of the next stage, which starts d
    later. All three formulas are in u and whatever else a drift may hold. Their t is the stage's
    start, but `implicit` and the walls take its end.
    """

    explicit: Expr
    noise: Expr
    duration: float
    implicit: Expr | None = None


@dataclass(frozen=True)
class Orders:
    """The powers of τ in a method's errors, for smooth data."""

    strong: float
    strong_if_additive: float
    weak: float


EULER_ORDERS = Orders(strong=0.5, strong_if_additive=1, weak=1)
"""Those of any method that freezes the noise's coefficient over a step."""


@dataclass(frozen=True, kw_only=True)
class Method:
    """All that back ends, studies and warnings know of a method."""

    stages: Callable[[Equation, float], Sequence[Stage]]
    """Those of a step of the given length, in their order. It may refuse the equation."""
    orders: Orders
    calculus: str
    """Whose solution it converges to: "ito" or "stratonovich"."""
    kept_share: Callable[[Equation, float], Expr] | None = None
    """If it tames: the factor that it puts on the drift, at the given step."""
    is_proved: bool = False
    """Whether the paper's theorems are about it."""
