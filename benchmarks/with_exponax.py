"""PFHub 1a or a batch of Gray–Scott paths in exponax, compiled as one loop.

Arguments: the problem, the order, cells, steps. Prints the answer and the seconds of stepping.
"""

import json
import sys
import time

import exponax
import jax
import jax.numpy as jnp
import numpy as np

jax.config.update("jax_enable_x64", True)
order, cells, steps = map(int, sys.argv[2:])


def spinodal():
    """In w = c − 1/2, the equation is w_t = 5 Δ(20 w³ − 0.8 w − 2 Δw)."""
    x, y = np.ix_(*[(np.arange(cells) + 0.5) * 200 / cells] * 2)
    waves = np.cos(0.105 * x) * np.cos(0.11 * y) + (np.cos(0.13 * x) * np.cos(0.087 * y)) ** 2
    start = 0.01 * (waves + np.cos(0.025 * x - 0.15 * y) * np.cos(0.07 * x - 0.02 * y))
    stepper = exponax.stepper.reaction.CahnHilliard(
        *(2, 200.0, cells, 100 / steps),
        diffusivity=5,
        gamma=2,
        first_order_coefficient=-0.8,
        third_order_coefficient=20,
        order=order,
        dealiasing_fraction=1.0,
    )

    def energy(w):
        slopes = exponax.derivative(w, 200.0)
        return 200**2 * jnp.mean(5 * (w[0] ** 2 - 0.04) ** 2 + (slopes**2).sum(axis=0))

    return lambda w: energy(exponax.RepeatedStepper(stepper, steps)(w)), start[None]


def gray_scott():
    x, y = np.ix_(*[np.arange(cells) * 2 / cells - 1] * 2)
    seed = np.exp(-100 * (x**2 + 2 * y**2))
    stepper = exponax.stepper.reaction.GrayScott(
        *(2, 2.0, cells, 1.0),
        feed_rate=0.029,
        kill_rate=0.057,
        order=order,
        dealiasing_fraction=1.0,
    )

    def mean(start):
        return exponax.RepeatedStepper(stepper, steps)(start)[1].mean()

    # One path after another stays in the cache, and is faster than vmap.
    return lambda starts: jax.lax.map(mean, starts).mean(), np.array(
        [[1 - seed / 2, seed / 2]] * 256
    )


answer, start = {"spinodal": spinodal, "gray-scott": gray_scott}[sys.argv[1]]()
compiled, start = jax.jit(answer).lower(start).compile(), jnp.asarray(start)
begun = time.perf_counter()
print(json.dumps([float(compiled(start)), time.perf_counter() - begun]))
