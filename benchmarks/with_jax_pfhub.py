"""PFHub 8a in JAX, by Fourier modes and the semi-implicit backward difference of second order.

Arguments: cells, steps. Prints the solid fraction at t = 100, and the seconds without compiling.
"""

import json
import sys
import time

import jax
import jax.numpy as jnp
import numpy as np

jax.config.update("jax_enable_x64", True)
cells, steps = map(int, sys.argv[1:])
step, h = 100 / steps, 100 / cells
x = h * np.arange(cells) - 50
seed = (1 - np.tanh((np.hypot(*np.ix_(x, x)) - 5.05) / np.sqrt(2))) / 2
across, along = np.ix_(np.fft.fftfreq(cells, h), np.fft.rfftfreq(cells, h))
stiffness = step * (2 * np.pi) ** 2 * (across**2 + along**2)


def kick(u):
    return step * (-2 * u * (1 - u) * (1 - 2 * u) + np.sqrt(2) * (u * (1 - u)) ** 2)


def solved(load, weight):
    return jnp.fft.irfft2(jnp.fft.rfft2(load) * (1 / (weight + stiffness)), load.shape)


def advance(_, last_two):
    before, u = last_two
    return u, solved(2 * u - before / 2 + 2 * kick(u) - kick(before), 1.5)


@jax.jit
def fraction(u):
    return jax.lax.fori_loop(1, steps, advance, (u, solved(u + kick(u), 1)))[1].mean()


float(fraction(seed))
start = time.perf_counter()
print(json.dumps([float(fraction(seed)), time.perf_counter() - start]))
