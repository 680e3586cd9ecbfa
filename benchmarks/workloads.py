"""The work that every contender does, and how sace does it."""

import dataclasses
from pathlib import Path

from mpi4py import MPI

import numpy as np

import sace
from sace.backends.batched import BATCHED
from sace.kernels.native import lane_array
from sace.kernels.noise import normals
from sace.sampling.ensemble import Ensemble
from sace.sampling.plan import Level, Plan
from sace.studies.common.cases import read_cases

G11 = "2*sin(pi*x)*sin(pi*y)"
MIXED = "sqrt(2)*(sin(2*pi*x)*sin(pi*y) + sin(pi*x)*sin(2*pi*y))"
PHI = {
    "φ1": f"tanh(integral(u*{G11}))",
    "φ2": f"tanh(integral(u*{MIXED}))",
    "φ3": "1 - exp(-integral(u^2))",
}


ADDITIVE, MULTIPLICATIVE = sace.AllenCahn(0.25, 2), sace.AllenCahn(0.25, "2 + 0.8*u")
OWN = sace.Equation("4*u - u^5 + sin(u)", "1 + 0.5*cos(u)", taming_exponent=4)
BY_HAND = {
    ADDITIVE: lambda m, u: (16 * u * (1 - u * u), 2.0),
    MULTIPLICATIVE: lambda m, u: (16 * u * (1 - u * u), 2 + 0.8 * u),
    OWN: lambda m, u: (u * (4 - (u * u) * (u * u)) + m.sin(u), 1 + 0.5 * m.cos(u)),
}
"""f and g written out for speed, with `m` as NumPy or UFL."""


@dataclasses.dataclass
class Workload:
    """Records are `every` ticks apart. `strides` or `cells` name coarse levels."""

    problem: sace.Problem
    initial: dict
    tick: float
    ticks: int
    every: int = 1
    samples: int = 32
    observables: dict | None = None
    strides: tuple = ()
    cells: tuple = ()

    @property
    def levels(self) -> list[Level]:
        """For each state the reference, then its coarse levels."""
        meshes = [dataclasses.replace(self.problem, domain=sace.UnitSquare(n)) for n in self.cells]
        levels = []
        for case in read_cases(self.problem, self.initial):
            levels += [dataclasses.replace(case, stride=s) for s in (1, *self.strides)]
            levels += [dataclasses.replace(case, problem=problem) for problem in meshes]
        return levels

    def ensemble(self) -> Ensemble:
        plan = Plan(self.levels, self.tick, self.ticks, seed=0)
        return Ensemble(plan, MPI.COMM_SELF, BATCHED, note=lambda _: None)

    def seconds_in_sace(self) -> float:
        """Through the public API, for each tick of each sample, set-up apart."""
        run = {"end": self.tick * self.ticks, "every": self.tick * self.every, "quiet": True}
        run |= {"samples": self.samples, "observables": self.observables}
        if self.strides:
            steps = [self.tick * stride for stride in self.strides]
            run |= {"steps": steps, "reference_step": self.tick}
            result = sace.converge_in_time(self.problem, self.initial, **run)
        elif self.cells:
            run |= {"cells": self.cells, "step": self.tick}
            result = sace.converge_in_space(self.problem, self.initial, **run)
        else:
            result = sace.simulate(
                self.problem, self.initial, step=self.tick, error_check=False, **run
            )
        timings = result.run["timings"]
        return (timings["wall"] - timings["setup"]) / self.ticks / self.samples

    def normals_of_sace(self, tick: int, lanes: int) -> np.ndarray:
        """The first samples' normals by (mode, sample), for checking contenders path by path."""
        noise, dim = self.problem.noise, self.problem.domain.dim
        modes = np.arange(noise.modes)
        if noise.kind == "sine":
            radix = {2: 2**16, 3: 2**10}[dim]
            modes = np.polyval(np.indices([noise.modes] * dim).reshape(dim, -1), radix)
        out = lane_array(len(modes), lanes)
        draw = normals.Draw(modes, np.arange(len(modes)), np.ones(len(modes)))
        draw.bind(normals.Position(step=tick), out)()
        return out


def _paper(domain, equation: sace.Equation, modes: int) -> sace.Problem:
    squares = " + ".join(f"{k}^2" for k in "klm"[: domain.dim])
    return sace.Problem(domain, equation, sace.SineNoise(modes, f"(1 + {squares})^-3"))


def workloads() -> dict[str, Workload]:
    square = sace.UnitSquare(32)
    states = {"plus": f"1.4*{G11}", "minus": f"-1.4*{G11}", "mixed": MIXED}
    both = states | {f"additive {name}": sace.Case(u, ADDITIVE) for name, u in states.items()}
    profiles = {
        kind: {name: sace.paper_profile(f"{kind}-{name}") for name in ("rough", "smooth")}
        for kind in ("time", "space")
    }
    own = sace.Problem(
        sace.Mesh(Path(__file__).parents[1] / "demos" / "l_shape.msh").refined(2),
        OWN,
        sace.EigenNoise(32, "20*lambda^-2"),
    )
    strides, cells = (16, 32, 64, 128, 256), (8, 16, 32, 64)
    return {
        "ergodicity": Workload(
            _paper(square, MULTIPLICATIVE, 64), both, 2**-8, 768, observables=PHI
        ),
        "temporal": Workload(
            _paper(square, ADDITIVE, 32), profiles["time"], 2**-14, 8192, 256, strides=strides
        ),
        "spatial": Workload(
            _paper(sace.UnitSquare(256), ADDITIVE, 64),
            profiles["space"],
            2**-8,
            256,
            64,
            cells=cells,
        ),
        "own drift": Workload(own, {"rest": 0}, 2**-8, 1024, 8),
        "3D": Workload(_paper(sace.UnitCube(16), MULTIPLICATIVE, 8), {"rest": 0}, 2**-8, 128, 8),
        "single path": Workload(
            _paper(square, MULTIPLICATIVE, 64), {"plus": states["plus"]}, 2**-8, 8192, 8, 1, PHI
        ),
    }
