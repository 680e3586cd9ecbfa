"""The explicit midpoint rule for the drift and the noise, with Crank–Nicolson for diffusion."""

from sace.scheme.method import Order, Orders
from sace.scheme.two_stage import EXTRAPOLATION, two_stage_method

# The midpoint has half the variance that a path has on average over the step. So with noise the
# mean of a curved drift errs at first order, though by far less than in Euler's step.
METHOD = two_stage_method(
    prediction=None,
    result=EXTRAPOLATION,
    orders=Orders(noiseless=2, additive=Order(1, 1), multiplicative=Order(1, 1)),
)
