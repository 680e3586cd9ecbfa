"""A spectral peer in JAX, as a program of its own: semi-implicit Fourier steps on a periodic box.

Arguments: dimension, cells, paths, steps, modes. It solves du = (Δu + 400 (u − u³)) dt + dW in
double precision, with noise in the waves below `modes`. After compiling it prints "ready", and then
for each line of its input the seconds of one run. Paths go in turn or together, as is faster.
"""

import functools
import sys
import time

import jax
import jax.numpy as jnp
import numpy as np

jax.config.update("jax_enable_x64", True)
dim, cells, paths, steps, modes = map(int, sys.argv[1:])
STEP, SHAPE = 2.0**-12, (cells,) * dim

indices = np.ix_(*[np.fft.fftfreq(cells, 1 / cells)] * (dim - 1), np.arange(cells // 2 + 1))
# As short tables, which XLA adds up in the pass that divides by them.
stiffness = [STEP * (2 * np.pi * k) ** 2 for k in indices]
low = np.ix_(*[np.arange(1 - modes, modes)] * (dim - 1), np.arange(modes))
deviations = cells**dim * np.sqrt(STEP) * (1.0 + sum(k**2 for k in low)) ** -1.5
corner = (0,) * dim


def kicked(u):
    return u + STEP * 400 * (u - u * u * u)


def damped(spectrum, kick):
    """The same count of normals as a real series in these waves, in one block of the spectrum."""
    block = jax.lax.dynamic_slice(spectrum, corner, kick.shape)
    spectrum = jax.lax.dynamic_update_slice(spectrum, block + kick, corner)
    return spectrum * (1 / (1 + sum(map(jnp.asarray, stiffness))))


def advance(u, kick):
    return jnp.fft.irfftn(damped(jnp.fft.rfftn(kicked(u)), kick), SHAPE), None


def path(step, key):
    kicks = deviations * jax.random.normal(key, (steps, *deviations.shape), jnp.complex128)
    u, _ = jax.lax.scan(step, jnp.zeros(SHAPE), kicks)
    return jnp.mean(u * u)


def seconds(program):
    start = time.perf_counter()
    assert jnp.isfinite(program(keys)).all()
    return time.perf_counter() - start


keys = jax.random.split(jax.random.key(0), paths)
one_path = functools.partial(path, advance)
programs = [jax.jit(functools.partial(jax.lax.map, one_path))]
if paths > 1:
    programs.append(jax.jit(jax.vmap(one_path)))
for program in programs:
    seconds(program)
fastest = min(programs, key=seconds)
print("ready", flush=True)
for _ in sys.stdin:
    print(seconds(fastest), flush=True)
