"""A problem whose steps are the chain u' = u + τ(u − u³) + σ √τ N, and its integral equations."""

import numpy as np

import sace

STEP = 0.01
MEAN = {"m": "integral(u)"}
FLIP = {"above": 0.8, "below": -0.9, "step": STEP, "quiet": True}

FILE = """\
[domain]
shape = "interval"
cells = 2

[boundary]
all = "neumann"

[equation]
drift = "u - u^3"
diffusion = 0.5

[noise]
kind = "modes"
modes = ["1"]
eigenvalues = [1]

[scheme]
method = "euler"

[initial]
near = -0.8

[time]
step = 0.01
end = 100

[monte_carlo]
samples = 40

[observables]
m = "integral(u)"
l2 = "integral(u^2)"

[passage]
observable = "m"
above = 0.8
below = -0.9
"""


def problem(sigma, scheme="euler"):
    equation, noise = sace.Equation("u - u^3", sigma), sace.ModalNoise(["1"], [1])
    return sace.Problem(sace.UnitInterval(2), equation, noise, boundary="neumann", scheme=scheme)


def drift(u):
    return u - u**3


def _kernel(sigma, starts, ends, weights):
    means, spread = starts + STEP * drift(starts), sigma * np.sqrt(STEP)
    gaussian = np.exp(-(((ends - means[:, None]) / spread) ** 2) / 2)
    return gaussian * weights / (spread * np.sqrt(2 * np.pi))


def _rule(low, high, count=400):
    points, weights = np.polynomial.legendre.leggauss(count)
    return low + (high - low) * (points + 1) / 2, weights * (high - low) / 2


def survival(sigma, start, low, high, steps):
    """The probability of staying between the two for 1, 2, … `steps`."""
    points, weights = _rule(low, high)
    kernel, found = _kernel(sigma, points, points, weights), []
    density = _kernel(sigma, np.array([start]), points, weights)[0]
    for _ in range(steps):
        found.append(density.sum())
        density = density @ kernel
    return np.array(found)


def flip(sigma, start=-0.8, low=-0.9, high=0.8):
    """The probability of passing `high` before `low`, and the mean time of the paths that do."""
    points, weights = _rule(low, high)
    starts = np.r_[start, points]
    kernel = np.c_[np.zeros(len(starts)), _kernel(sigma, starts, points, weights)]
    system = np.eye(len(starts)) - kernel
    chance = np.linalg.solve(system, _kernel(sigma, starts, *_rule(high, high + 0.5)).sum(axis=1))
    return chance[0], STEP * np.linalg.solve(system, chance)[0] / chance[0]
