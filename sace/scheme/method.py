"""What a time-stepping method is: its stages, its orders and its calculus."""

import math
import numbers
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, NamedTuple

from sace.fem.boundary_data import Times
from sace.model import inputs
from sace.model.equation import Equation, read_calculus
from sace.model.expression import Expr, constant
from sace.runtime.errors import InputError

KEY = "scheme.method"


class Terms(NamedTuple):
    """The integrand explicit + noise δW."""

    explicit: Expr
    noise: Expr


class Mix(NamedTuple):
    """The weights in what a stage hands on: of its Y, of the u that it was given, of the anchor."""

    solved: float
    given: float
    anchor: float


def _formula(name: str, value: Any) -> Expr:
    if isinstance(value, Expr):
        return value
    if not isinstance(value, numbers.Real):
        kind = type(value).__name__
        raise InputError(
            KEY, f"a stage's {name} must be a formula in sace.U or a number, not {kind}"
        )
    return constant(float(value))


def _entries(name: str, value: Any, count: int) -> list[Any]:
    if not inputs.is_list(value) or len(value) != count:
        raise InputError(KEY, f"{name} must have {count} entries, but is {value!r}")
    return list(value)


def _by_time(weights: Any) -> dict[float, float]:
    if not isinstance(weights, Mapping):
        raise InputError(KEY, f"boundary_times must be two dicts of weights, not {weights!r:.80}")
    return {inputs.number(KEY, time): inputs.number(KEY, it) for time, it in weights.items()}


@dataclass(frozen=True)
class Stage:
    """One linear solve of a `Method`. It takes u and the time step's increment δW to the Y with

        (Y, v) + d (κ ∇Y, ∇v) − d (implicit(Y), v) = (explicit(u) + noise(u) δW, v)   for all v,

    under the boundary conditions, where d is the duration. Y is the u of the next stage.

    A formula is built from numbers, `U`, and the equation's `drift` and `diffusion`, with + - * /
    **, abs, NumPy's functions such as np.sqrt and np.minimum, `integral` and `max_norm`. Write
    ``f.with_u(w)`` for f at w, and ``f.later(s)`` for f at the time s into the time step.

    Args:
        explicit: The formula that is tested with v, such as ``U + step * equation.drift``.
        noise: The formula that multiplies δW, such as ``equation.diffusion``.
        duration: The time d for which diffusion acts.
        implicit: A drift that is taken at Y, a time d later. It needs Newton's method, and so the
            assembled back end. By default there is none.
        sets_anchor: Whether this stage's u is kept, as the anchor, for the rest of the time step.
        of_anchor: A further pair (explicit, noise) for the right-hand side, with the anchor for u.
        mix: The weights (a, b, c) with which a Y + b u + c anchor is handed on in place of Y.
        boundary_times: When the Dirichlet values and the fluxes are taken, as two dicts of weights
            by the time into the time step. The default is ``({d: 1}, {d: d})``.
        steps: The stage is taken in so many time steps from time 0 on; by default in all.
    """

    explicit: Expr
    noise: Expr
    duration: float
    implicit: Expr | None = None
    _: KW_ONLY
    sets_anchor: bool = False
    of_anchor: Terms | None = None
    mix: Mix | None = None
    boundary_times: Times | None = None
    steps: float = math.inf

    def __post_init__(self) -> None:
        if not isinstance(self.duration, numbers.Real) or not 0 <= self.duration < math.inf:
            raise InputError(KEY, f"a stage's duration must be 0 or more, not {self.duration}")
        read: dict[str, Any] = {
            "explicit": _formula("explicit", self.explicit),
            "noise": _formula("noise", self.noise),
            "duration": float(self.duration),
        }
        if self.implicit is not None:
            read["implicit"] = _formula("implicit", self.implicit)
        if self.of_anchor is not None:
            pair = _entries("a stage's of_anchor", self.of_anchor, 2)
            read["of_anchor"] = Terms(*(_formula("of_anchor", term) for term in pair))
        if self.mix is not None:
            weights = _entries("a stage's mix", self.mix, 3)
            read["mix"] = Mix(*(inputs.number(KEY, weight) for weight in weights))
        if self.boundary_times is not None:
            pair = _entries("a stage's boundary_times", self.boundary_times, 2)
            read["boundary_times"] = Times(*map(_by_time, pair))
        is_count = isinstance(self.steps, numbers.Integral) and self.steps >= 1
        if not is_count and self.steps != math.inf:
            raise InputError(KEY, f"a stage's steps must be 1, 2, 3, …, not {self.steps!r}")
        vars(self).update(read)

    @property
    def formulas(self) -> list[Expr]:
        """All the formulas of the stage."""
        implicit = [] if self.implicit is None else [self.implicit]
        return [self.explicit, self.noise, *(self.of_anchor or ()), *implicit]

    @property
    def data_times(self) -> Times:
        """The times at which the stage takes the boundary data, with their weights."""
        return self.boundary_times or Times({self.duration: 1}, {self.duration: self.duration})


class Order(NamedTuple):
    """The powers of τ in the error of a path, and in that of a mean."""

    strong: float
    weak: float


@dataclass(frozen=True)
class Orders:
    """The orders in the time step of a `Method`, for smooth data and noise that is smooth in space.

    Args:
        noiseless: The order without noise.
        additive: The pair (strong, weak) of orders under additive noise.
        multiplicative: That pair under multiplicative noise.
        at_boundary: The most that is left of them where the drift pushes u off a Dirichlet value.
    """

    noiseless: float
    additive: Order
    multiplicative: Order
    at_boundary: float = math.inf

    def __post_init__(self) -> None:
        for name in ("additive", "multiplicative"):
            vars(self)[name] = Order(*_entries(f"orders.{name}", getattr(self, name), 2))
        for order in (self.noiseless, *self.additive, *self.multiplicative):
            if not (isinstance(order, numbers.Real) and 0 < float(order) < 20):
                raise InputError(KEY, f"an order must be a number from 0 to 20, not {order!r}")


FROZEN_NOISE = Order(strong=0.5, weak=1)
"""The most that any method reaches which freezes a multiplicative g over a step."""
CONSERVED_WHITE_NOISE = Order(1 / 8, 1 / 4)  # as for Cahn–Hilliard–Cook in 1D
WHITE_NOISE = Order(strong=0.25, weak=0.5)
"""The most that any method here reaches while the mesh resolves more than the step does."""
EULER_ORDERS = Orders(noiseless=1, additive=Order(1, 1), multiplicative=FROZEN_NOISE)

type Stages = Callable[[Equation, float], Sequence[Stage]]
"""Returns the stages of a time step of the given length. It may refuse the equation."""


@dataclass(frozen=True, eq=False)
class Method:
    """A time-stepping scheme. Pass your own as the `scheme` of a `Problem`.

    It runs on every back end and in every study, and each run checks that it is consistent with the
    equation. A job does not resume under a scheme whose stages have changed.

    Args:
        stages: A function of the `Equation` and the time step, which returns a list of `Stage`.
        name: The name in tables and figures. By default it is that of the function.
        orders: The `Orders` on which the error bars rely. By default they take Euler's.
        calculus: The solution to which the stages converge: "ito" (default) or "stratonovich". If
            the equation means the other one, sace adds the correction.
        ito_stages: A variant with a frozen g, for noise that no correction can turn into Itô's.
        kept_share: If the scheme tames, a function like `stages` that returns the factor on the
            drift. Runs then watch what taming removes.
        stable_as: A function like `stages` that returns the `explicit` of one stage that is stable
            just when the scheme is. By default the stages themselves are examined.
        is_proved: Whether the paper's theorems are about the scheme. Only sace's own can claim it.

    Example:
        >>> def tamed_by_drift(equation, step):
        ...     f = equation.drift / (1 + step * abs(equation.drift))
        ...     return [sace.Stage(sace.U + step * f, equation.diffusion, step)]
        >>> method = sace.Method(tamed_by_drift)
        >>> problem = sace.Problem(sace.UnitInterval(16), sace.AllenCahn(0.5), scheme=method)
        >>> problem.describe()["scheme"]["method"]
        'tamed_by_drift'
    """

    stages: Stages
    _: KW_ONLY
    name: str = ""
    orders: Orders | None = None
    calculus: str = "ito"
    ito_stages: Stages | None = None
    kept_share: Callable[[Equation, float], Expr] | None = None
    stable_as: Callable[[Equation, float], Expr] | None = None
    is_proved: bool = False

    def __post_init__(self) -> None:
        if not callable(self.stages):
            raise InputError(KEY, "stages must be a function of the equation and the time step")
        if not isinstance(self.orders, Orders | None):
            raise InputError(KEY, f"orders must be a sace.Orders, not {type(self.orders).__name__}")
        own = getattr(self.stages, "__name__", "")
        name = self.name or (own if own.isidentifier() and own != "stages" else "own")
        inputs.named(KEY, {name: None})
        vars(self).update(name=name, calculus=read_calculus(KEY, self.calculus))

    @property
    def assumed_orders(self) -> Orders:
        """The declared orders, or else Euler's."""
        return self.orders or EULER_ORDERS
