"""A rare flip between phases, in which a front enters at the boundary and crosses the interval.

    du = (u_xx + u − u³) dt + √(2/β) dW   on (0, 5),

with white noise, homogeneous Neumann conditions and β = 20.

Splitting estimates the probability that the mean of u rises from −0.85 to 0.8 before it falls to
−0.9. For weak noise, the probability of reaching a mean m falls like exp(−β F(m)), where F(m) is
the least energy of a state with that mean. Expect the estimated and the theoretical curve to run
side by side, and the reactive path to pass close to the saddle, which is the state of least energy
with mean 0.
"""

import math

import numpy as np
from common import Demo
from matplotlib.figure import Figure
from scipy.optimize import LinearConstraint, minimize

import sace

LENGTH, CELLS, BETA, START = 5, 64, 20, -0.85
X = np.linspace(0, LENGTH, CELLS + 1)
WEIGHTS = np.r_[0.5, np.ones(CELLS - 1), 0.5] / CELLS


def least_energy(mean: float) -> tuple[float, np.ndarray]:
    """Return the least energy F(mean), and the state that has this energy."""

    def energy(u: np.ndarray) -> float:
        return np.sum(np.diff(u) ** 2) / (2 * X[1]) + LENGTH * WEIGHTS @ (1 - u**2) ** 2 / 4

    tilted = mean + 0.3 * np.cos(np.pi * X / LENGTH)
    found = minimize(energy, tilted, constraints=LinearConstraint(WEIGHTS, mean, mean))
    return found.fun, found.x


def draw(result: sace.Rare) -> Figure:
    figure = Figure(figsize=(11, 3.6), layout="constrained")
    chances, history, profile = figure.subplots(1, 3)
    levels, means = result.tables["splitting"], np.linspace(START, 0, 18)
    energies = np.array([least_energy(mean)[0] for mean in means])
    chances.semilogy(levels["threshold"], levels["probability"], label="splitting")
    chances.plot(means, np.exp(-BETA * (energies - energies[0])), "k--", label="exp(−β ΔF)")
    chances.set(xlabel="mean of $u$", ylabel="probability of getting beyond it")
    chances.legend(frameon=False)

    path = result.path()
    frames = np.array([path.values(frame) for frame in range(len(path.times))])
    picture = history.pcolormesh(X, path.times, frames, cmap="RdBu_r", vmin=-1.5, vmax=1.5)
    history.set(xlabel="$x$", ylabel="$t$", title="$u$ on a reactive path")
    figure.colorbar(picture)

    halfway, saddle = frames[np.argmin(abs(frames @ WEIGHTS))], least_energy(0)[1]
    profile.plot(X, halfway, label="that path, at mean 0")
    profile.plot(X, np.sign(saddle @ halfway) * saddle, "k--", label="the saddle")
    profile.set(xlabel="$x$", ylabel="$u$")
    profile.legend(frameon=False)
    return figure


with sace.exit_on_error():
    demo = Demo("rare_flip", __doc__, short=(1000, 8000))
    problem = sace.Problem(
        sace.Box([LENGTH], CELLS),
        sace.Equation("u - u^3", math.sqrt(2 / BETA)),
        sace.WhiteNoise(),
        boundary="neumann",
        scheme="euler",
    )
    result = sace.rare(
        problem,
        START,
        {"mean": f"integral(u)/{LENGTH}"},
        above=0.8,
        below=-0.9,
        step=0.01,
        end=demo.end,
        samples=demo.samples,
        paths=3,
        **demo.options("splitting"),
    )
    sace.print_once(f"\n{result}")
    if result.on_root and result.probability().value:
        demo.save(draw(result))
