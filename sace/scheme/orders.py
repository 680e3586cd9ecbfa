"""The orders in time that a problem's noise and boundary conditions leave of a method's."""

import math

from sace.model.boundary import Boundary
from sace.model.equation import Equation
from sace.model.expression import ZERO
from sace.scheme.calculus import Calculus
from sace.scheme.method import CONSERVED_WHITE_NOISE, FROZEN_NOISE, WHITE_NOISE, Method, Order
from sace.scheme.systems.processes import Process


def order_in_time(
    method: Method,
    calculus: Calculus,
    equation: Equation,
    processes: list[Process],
    boundary: Boundary,
) -> Order:
    inside, most = _inside(method, calculus, equation, processes), method.assumed_orders.at_boundary
    if math.isinf(most) or not _acts_at_boundary(equation, boundary):
        return inside
    return Order(*(min(order, most) for order in inside))


def _acts_at_boundary(equation: Equation, boundary: Boundary) -> bool:
    values = (condition.value for condition in boundary.conditions if condition.value is not None)
    rates = (equation.drift.with_u(value) for value in values)
    has_reaction = any(condition.reaction != ZERO for condition in boundary.conditions)
    return has_reaction or any(rate.symbols() or rate() != 0 for rate in rates)


def _inside(
    method: Method, calculus: Calculus, equation: Equation, processes: list[Process]
) -> Order:
    orders = method.assumed_orders
    if equation.diffusion == ZERO:
        return Order(orders.noiseless, orders.noiseless)
    if any(process.is_white and process.axis is not None for process in processes):
        return CONSERVED_WHITE_NOISE
    if any(process.is_white for process in processes):
        return WHITE_NOISE
    if equation.is_additive:
        return orders.additive
    is_variant = calculus.uncorrected is method.ito_stages
    may_not_commute = len(processes) > 1
    return FROZEN_NOISE if is_variant or may_not_commute else orders.multiplicative
