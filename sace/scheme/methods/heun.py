"""Heun's rule for the drift and the noise, with Crank–Nicolson for diffusion.

It averages them over the step's start and a prediction of its end. Unlike the midpoint's, that
average has the right variance, so means are of second order under additive noise.
"""

from sace.scheme.method import Mix, Order, Orders
from sace.scheme.two_stage import EXTRAPOLATION, two_stage_method

METHOD = two_stage_method(
    prediction=EXTRAPOLATION,
    result=Mix(solved=1, given=0.5, anchor=-0.5),  # the mean of the two extrapolations
    orders=Orders(noiseless=2, additive=Order(1, 2), multiplicative=Order(1, 1)),
)
