"""The work on large grids and meshes: Allen–Cahn with ε = 0.05 and additive noise."""

from typing import NamedTuple

import sace

STEP = 2**-12
EQUATION = sace.AllenCahn(0.05, 1)
_NOISES = {
    "periodic": (sace.FourierNoise, 8),
    "dirichlet": (sace.SineNoise, 15),
    "neumann": (sace.CosineNoise, 15),
}


def on_box(dim: int, cells: int, walls: str = "periodic", mass: str = "lumped") -> sace.Problem:
    """With 15 waves of noise along each axis."""
    kind, modes = _NOISES[walls]
    noise = kind(modes, f"(1 + {' + '.join(f'{k}^2' for k in 'klm'[:dim])})^-3")
    return sace.Problem(sace.Box([1] * dim, cells), EQUATION, noise, boundary=walls, mass=mass)


class Timing(NamedTuple):
    nanoseconds: float
    """For a node of one path in one step, with noise, checks and records."""
    set_up: float
    layout: dict


def timed(problem: sace.Problem, samples: int, steps: int, step: float = STEP) -> Timing:
    """Through the public API, on the path that sace picks."""
    initial = "0.3*" + "*".join(f"sin(2*pi*{x})" for x in "xyz"[: problem.domain.dim])
    times = {"step": step, "end": steps * step, "every": steps * step}
    how = {"samples": samples, "error_check": False, "quiet": True}
    run = sace.simulate(problem, initial, **times, **how).run
    wall, set_up = run["timings"]["wall"], run["timings"]["setup"]
    work = steps * samples * problem.domain.num_nodes
    return Timing(1e9 * (wall - set_up) / work, set_up, run["layout"])
