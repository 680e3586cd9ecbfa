"""Seeded random problems whose exact answers are known, in the limit of fine steps and meshes."""

import itertools
import math
import random
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.integrate
import scipy.linalg

import sace

SCHEMES = ("tamed", "euler", "splitting", "midpoint", "heun", "strang")


class Known(NamedTuple):
    problem: sace.Problem
    arguments: dict[str, Any]
    """Of `simulate`, with one observable."""
    mean: Callable[[float], float]
    """Its exact mean at a time, from the burn-in on."""


def choices(rng: random.Random) -> dict[str, str]:
    return {"scheme": rng.choice(SCHEMES), "mass": rng.choice(["consistent"] * 2 + ["lumped"])}


def run(
    rng: random.Random, initial: Any, observable: str, end: float, steps: int, samples: int = 1
):
    """With 1, 2 or 4 times so many `steps`."""
    return {
        "initial": initial,
        "observables": {"value": observable},
        "step": end / (steps * rng.choice([1, 2, 4])),
        "end": end,
        "burn_in": end / 2,
        "samples": samples,
        "seed": rng.randrange(2**32),
    }


def linear_modes(rng: random.Random) -> Known:
    """Each mode is an Ornstein–Uhlenbeck process, in a box of any size and dimension."""
    dim, is_closed = rng.choice([1, 1, 2, 2, 3]), rng.random() < 0.5
    length, kappa = rng.choice([0.01, 1, 30]), rng.choice([0.05, 1, 20])
    cells, slowest = rng.choice([8, 12, 16][: 4 - dim]), kappa * (math.pi / length) ** 2
    modes = 2 if dim == 3 else 3
    q = f"(1 + {' + '.join(f'{k}^2' for k in 'klm'[:dim])})^-2"
    noise = (sace.CosineNoise if is_closed else sace.SineNoise)(modes, q)
    problem = sace.Problem(
        sace.Box([length] * dim, cells),
        sace.Equation(f"{-slowest / 2!r}*u", 1, diffusivity=kappa),
        noise,
        boundary="neumann" if is_closed else "dirichlet",
        **choices(rng),
    )
    numbers = range(0, modes) if is_closed else range(1, modes + 1)
    squares = np.array([np.dot(k, k) for k in itertools.product(numbers, repeat=dim)])
    rates = slowest * (squares + 0.5)

    def mean(t: float) -> float:
        return np.sum((1.0 + squares) ** -2 * -np.expm1(-2 * rates * t) / (2 * rates))

    return Known(problem, run(rng, 0, "integral(u^2)", 2 / slowest, 32, 2048), mean)


def white_heat(rng: random.Random) -> Known:
    problem = sace.Problem(
        sace.UnitInterval(rng.choice([16, 32, 64])),
        sace.Equation(0, 1),
        sace.WhiteNoise(),
        **choices(rng),
    )
    rates = (np.pi * np.arange(1, 100)) ** 2

    def mean(t: float) -> float:
        return 1 / 12 - np.sum(np.exp(-2 * rates * t) / (2 * rates))

    return Known(problem, run(rng, 0, "integral(u^2)", 0.5, 64, 4096), mean)


def geometric(rng: random.Random) -> Known:
    """The heat flow times a geometric Brownian motion, in either calculus."""
    dim, sigma = rng.choice([1, 2]), rng.choice([0.5, 1.5])
    calculus = rng.choice(["ito", "stratonovich"])
    problem = sace.Problem(
        sace.Box([1] * dim, rng.choice([8, 16])),
        sace.Equation(0, f"{sigma}*u", calculus=calculus),
        sace.ModalNoise([1], [1]),
        **choices(rng),
    )
    rate = sigma**2 * (1 if calculus == "ito" else 2) - 2 * dim * math.pi**2
    start = "*".join(f"sin(pi*{x})" for x in "xy"[:dim])
    arguments = run(rng, start, "integral(u^2)", 0.125, 32, 4096)
    return Known(problem, arguments, lambda t: math.exp(rate * t) / 2**dim)


def transported(rng: random.Random) -> Known:
    """Stratonovich noise σ uₓ shifts the solution by σβ, which adds σ²/2 to the mean's κ."""
    sigma = rng.choice([0.2, 0.4])
    problem = sace.Problem(
        sace.UnitInterval(rng.choice([16, 32])),
        sace.Equation(0, f"{sigma}*ux", diffusivity=0.1, calculus="stratonovich"),
        sace.ModalNoise([1], [1]),
        boundary="periodic",
        scheme=rng.choice(["midpoint", "heun"]),
    )
    rate = 4 * math.pi**2 * (0.1 + sigma**2 / 2)
    arguments = run(rng, "cos(2*pi*x)", "u(0.5)", 0.25, 16, 4096)
    return Known(problem, arguments, lambda t: -math.exp(-rate * t))


def double_well(rng: random.Random) -> Known:
    """A flat Allen–Cahn solution is a scalar process, with Gibbs's stationary density."""
    sigma = rng.choice([1, 1.5])
    equation, noise = sace.AllenCahn(1, sigma), sace.ModalNoise([1], [1])
    problem = sace.Problem(
        sace.UnitInterval(4), equation, noise, boundary="neumann", **choices(rng)
    )
    u = np.linspace(-5, 5, 2001)
    density = np.exp((u**2 - u**4 / 2) / sigma**2)
    arguments = run(rng, 0, "integral(u^2)", 16, 256, 4096)
    return Known(problem, arguments, lambda _: density @ u**2 / density.sum())


def quartic_field(rng: random.Random) -> Known:
    """Allen–Cahn on a circle under white noise, whose Gibbs measure a transfer operator sums."""
    length, sigma = rng.choice([1, 4]), 1.5
    problem = sace.Problem(
        sace.Box([length], 8 * length),
        sace.AllenCahn(1, sigma),
        sace.WhiteNoise(),
        boundary="periodic",
        **choices(rng),
    )
    u, gap = np.linspace(-6, 6, 2401, retstep=True)
    hopping = sigma**2 / (4 * gap**2)
    potential = (u**4 / 2 - u**2) / sigma**2
    energies, states = scipy.linalg.eigh_tridiagonal(
        2 * hopping + potential, np.full(len(u) - 1, -hopping), select="i", select_range=(0, 30)
    )
    weights = np.exp(-length * energies)
    value = length * (u**2 @ states**2) @ weights / weights.sum()
    return Known(problem, run(rng, 0, "integral(u^2)", 16, 512, 1024), lambda _: value)


def front(rng: random.Random) -> Known:
    """Nagumo's travelling wave, with its own values on the walls."""
    a = rng.choice([0.1, 0.25])
    speed = math.sqrt(2) * (0.5 - a)
    wave = f"1/(1 + exp((x - {speed!r}*t)/sqrt(2)))"
    problem = sace.Problem(
        sace.Box([30], rng.choice([60, 75, 120]), [-10]),
        sace.Equation(f"u*(1 - u)*(u - {a})"),
        boundary={"value": wave},
        **choices(rng),
    )
    arguments = run(rng, "1/(1 + exp(x/sqrt(2)))", "u(2)", 8, 64)
    return Known(problem, arguments, lambda t: 1 / (1 + math.exp((2 - speed * t) / math.sqrt(2))))


def cooled(rng: random.Random) -> Known:
    """u = exp(−t) cos x, kept up by a source under a varying diffusivity and a Robin wall."""
    problem = sace.Problem(
        sace.UnitInterval(rng.choice([8, 9, 20])),
        sace.Equation("exp(-t)*(sin(x) + x*cos(x))", diffusivity="1 + x"),
        boundary={"x_min": "neumann", "x_max": {"robin": 2 * math.tan(1)}},
        **choices(rng),
    )
    arguments = run(rng, "cos(x)", "integral(u)", 1, 16)
    return Known(problem, arguments, lambda t: math.exp(-t) * math.sin(1))


def corner(rng: random.Random) -> Known:
    """Torsion of an L-shaped bar, whose corner lowers the mesh's order to 4/3."""
    points = [[-1, -1], [0, -1], [-1, 0], [0, 0], [1, 0], [-1, 1], [0, 1], [1, 1]]
    cells = [[0, 1, 3], [0, 3, 2], [2, 3, 5], [3, 6, 5], [3, 4, 7], [3, 7, 6]]
    mesh = sace.Mesh((points, cells)).refined(rng.choice([2, 3, 4]))
    problem = sace.Problem(mesh, sace.Equation(1), **choices(rng))
    return Known(problem, run(rng, 0, "integral(u)", 4, 128), lambda _: 0.2140758)


def quenched(rng: random.Random) -> Known:
    """A start of 1 between cold walls, which no mesh and no step resolves at first."""
    dim = rng.choice([1, 2])
    problem = sace.Problem(
        sace.Box([1] * dim, rng.choice([12, 32])), sace.Equation(0), **choices(rng)
    )
    rates = (np.pi * np.arange(1, 99, 2)) ** 2
    arguments = run(rng, 1, "integral(u)", 0.1, 16)
    return Known(problem, arguments, lambda t: np.sum(8 / rates * np.exp(-rates * t)) ** dim)


KINDS = (
    linear_modes, white_heat, geometric, transported, double_well, quartic_field, front, cooled,
    corner, quenched,
)  # fmt: skip


def exact(known: Known) -> dict[str, float]:
    """The final mean and the time average."""
    start, end = known.arguments["burn_in"], known.arguments["end"]
    average = scipy.integrate.quad(known.mean, start, end)[0] / (end - start)
    return {"final": known.mean(end), "average": average}
