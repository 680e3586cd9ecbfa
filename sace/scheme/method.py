"""What a time-stepping method is: its stages, its orders and its calculus."""

import math
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import NamedTuple

from sace.fem.boundary_data import Times
from sace.model.equation import Equation
from sace.model.expression import Expr


class Terms(NamedTuple):
    """The integrand explicit + noise δW."""

    explicit: Expr
    noise: Expr


class Mix(NamedTuple):
    """The weights in what a stage hands on: of its Y, of the u that it was given, of the anchor."""

    solved: float
    given: float
    anchor: float


@dataclass(frozen=True)
class Stage:
    """One load and one solve. It takes the state u, and the step's increment δW, to the Y with

        (Y, v) + d (κ ∇Y, ∇v) − d (implicit(Y), v) = (explicit(u) + noise(u) δW, v)   for all v,

    and the walls' terms, where d is the `duration`. Y is the u of the next stage. All formulas are
    in u and whatever else a drift may hold. Their t is the step's start; that of `implicit` is d
    later.
    """

    explicit: Expr
    noise: Expr
    duration: float
    implicit: Expr | None = None
    _: KW_ONLY
    boundary_times: Times | None = None
    """By default their data are taken d after the step's start, and the flux acts for d."""
    sets_anchor: bool = False
    """Whether its u is kept, as the anchor, for this stage and later ones of the step."""
    of_anchor: Terms | None = None
    """More of the load, with the anchor for u."""
    mix: Mix | None = None
    """What it hands on in place of Y."""
    steps: float = math.inf
    """It is taken in so many steps from the start, and left out of the later ones."""

    @property
    def data_times(self) -> Times:
        return self.boundary_times or Times({self.duration: 1}, {self.duration: self.duration})


class Order(NamedTuple):
    """The powers of τ in the error of a path, and in that of a mean."""

    strong: float
    weak: float


@dataclass(frozen=True)
class Orders:
    """For smooth data, and noise that is smooth in space."""

    noiseless: float
    additive: Order
    multiplicative: Order
    at_boundary: float = math.inf
    """The most that is left of them where the drift pushes u off a wall's fixed value."""


FROZEN_NOISE = Order(strong=0.5, weak=1)
"""The most that any method reaches which freezes a multiplicative g over a step."""
WHITE_NOISE = Order(strong=0.25, weak=0.5)
"""The most that any method here reaches while the mesh resolves more than the step does."""
EULER_ORDERS = Orders(noiseless=1, additive=Order(1, 1), multiplicative=FROZEN_NOISE)

type Stages = Callable[[Equation, float], Sequence[Stage]]
"""Gives those of a step of the given length, in their order. It may refuse the equation."""


@dataclass(frozen=True, kw_only=True)
class Method:
    """All that back ends, studies and warnings know of a method."""

    stages: Stages
    orders: Orders
    calculus: str
    """Whose solution the `stages` converge to: "ito" or "stratonovich"."""
    ito_stages: Stages | None = None
    """A variant with a frozen g, for noise that no correction can turn into Itô's."""
    kept_share: Callable[[Equation, float], Expr] | None = None
    """If it tames: the factor that it puts on the drift, at the given step."""
    stable_as: Callable[[Equation, float], Expr] | None = None
    """The `explicit` of one stage that is stable just when it is; by default its own in turn."""
    is_proved: bool = False
    """Whether the paper's theorems are about it."""
