"""The exponential Runge–Kutta scheme of fourth order of Cox and Matthews.

Of the two stages half-way, one gets none of the noise and the other all. Together they then have
the mean and the variance that a path has there, which gives means of second order.
"""

from sace.scheme.exponential import Phi, Row, exponential_method
from sace.scheme.method import FROZEN_NOISE, Order, Orders


def tableau(phi: Phi) -> list[Row]:
    half, (first, second, third) = phi(1, 0.5) / 2, (phi(k, 1) for k in (1, 2, 3))
    middle = 2 * second - 4 * third
    return [
        Row(0.5, [half], noise=0),
        Row(0.5, [None, half]),
        Row(1, [phi(0, 0.5) @ half - half, None, 2 * half]),
        Row(1, [first - 3 * second + 4 * third, middle, middle, 4 * third - second]),
    ]


_ORDERS = Orders(4, additive=Order(1, 2), multiplicative=FROZEN_NOISE, at_boundary=2)
METHOD = exponential_method(tableau, _ORDERS, reach=2.785)
