"""Multilevel against single-level sampling, for the paper's stationary E‖X‖² to 1%."""

import dataclasses
import math

from mpi4py import MPI

import sace

problem = sace.Problem(
    sace.UnitSquare(32), sace.AllenCahn(0.25, "2 + 0.8*u"), sace.SineNoise(64, "(1 + k^2 + l^2)^-3")
)
window = {"burn_in": 1, "end": 4}
found = sace.estimate(problem, 0, "integral(u^2)", step=2**-8, **window, relative_rmse=0.01)
sace.print_once(found)

# One level with the same bias and the same sampling error: the finest, timed on a short stretch.
levels, batch = found.tables["levels"], 32 * MPI.COMM_WORLD.size
finest = dataclasses.replace(problem, domain=sace.UnitSquare(round(1 / levels["h"][-1])))
step, steps = levels["step"][-1], 512
timings = sace.simulate(
    finest, 0, step=step, end=steps * step, every=steps * step, samples=batch, error_check=False
).run["timings"]
per_sample = (timings["wall"] - timings["setup"]) / steps / batch * window["end"] / step
variance = levels["variance_alone"] @ levels["samples"] / levels["samples"].sum()
samples = math.ceil(variance / found.stderr**2)
single, multi = samples * per_sample, found.run["timings"]["wall"]
sace.print_once(
    f"\nmultilevel, measured: {multi:.0f} s\n"
    f"single level, extrapolated: {samples} samples of {per_sample:.3g} s, {single:.0f} s\n"
    f"ratio: {single / multi:.1f}"
)
