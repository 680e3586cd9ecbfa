"""The exponential Runge–Kutta scheme of second order of Cox and Matthews."""

from sace.scheme.exponential import Phi, Row, exponential_method
from sace.scheme.method import FROZEN_NOISE, Order, Orders


def tableau(phi: Phi) -> list[Row]:
    return [Row(1, [phi(1, 1)]), Row(1, [phi(1, 1) - phi(2, 1), phi(2, 1)])]


METHOD = exponential_method(tableau, Orders(2, additive=Order(1, 2), multiplicative=FROZEN_NOISE))
