"""The exponential Euler scheme, with the drift tamed as in the paper's scheme."""

from sace.scheme.exponential import Phi, Row, exponential_method
from sace.scheme.method import EULER_ORDERS
from sace.scheme.methods.tamed import kept_share


def tableau(phi: Phi) -> list[Row]:
    return [Row(1, [phi(1, 1)])]


METHOD = exponential_method(tableau, EULER_ORDERS, kept_share=kept_share)
