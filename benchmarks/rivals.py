"""What the rivals share: the noise field, and the loop over levels with its records.

Their set-up (meshes, initial values, eigenfunctions) is taken from sace and is not timed.
"""

import time

import numpy as np
from workloads import Workload

from sace.fem import quadrature
from sace.fem.eigen import eigenpairs
from sace.fem.quadrature import at_points
from sace.kernels.native import lane_array
from sace.model.observables import Observables
from sace.sampling.ensemble import Ensemble


def finest_increment(work: Workload, space, rows: np.ndarray):
    """A function from normals (mode, sample) to increments at the space's `rows`."""
    noise = work.problem.noise
    if noise.kind == "eigen":
        lam, modes = eigenpairs(space, noise.modes)
        return (modes[rows] * np.sqrt(work.tick * noise.eigenvalues(lam=lam))).__matmul__
    n, k, dim = space.domain.cells[0], np.arange(1.0, noise.modes + 1), space.dim
    scale = np.sqrt(
        work.tick * noise.eigenvalues(**dict(zip("klm", np.ix_(*[k] * dim), strict=False)))
    )
    sines = np.sqrt(2) * np.sin(np.pi * np.outer(np.arange(n + 1) / n, k))
    place = np.ravel_multi_index(space.domain.grid_index(space.points[rows]), [n + 1] * dim)

    def separable(z: np.ndarray) -> np.ndarray:
        values = z * scale.reshape(-1, 1)
        if z.shape[1] == 1 and dim == 2:
            return (sines @ values.reshape(scale.shape) @ sines.T).reshape(-1, 1)[place]
        for axis in range(dim):
            values = sines @ values.reshape((n + 1) ** axis, len(k), -1)
        return values.reshape(-1, z.shape[1])[place]

    return separable


class Rival:
    """`stepper(equation, space, step, lanes)` makes an object with `rows` and `advance(u, dW)`."""

    def __init__(self, work: Workload, ensemble: Ensemble, stepper: type, lanes: int) -> None:
        self.work, self.lanes, self.tick = work, lanes, 0
        self.keys = [
            (s, lv.stride) for s, lv in zip(ensemble.spaces, ensemble.plan.levels, strict=True)
        ]
        kinds = [
            (lv.problem.equation, *key)
            for lv, key in zip(ensemble.plan.levels, self.keys, strict=True)
        ]
        made = {kind: stepper(*kind[:2], kind[2] * work.tick, lanes) for kind in set(kinds)}
        self.steppers = [made[kind] for kind in kinds]
        self.rows = {space: step.rows for (_, space, _), step in made.items()}
        self.fields = {
            space: finest_increment(work, space, rows) for space, rows in self.rows.items()
        }
        self.sums = dict.fromkeys(self.keys, 0.0)
        self.states = [lane_array(len(self.rows[space]), lanes) for space in ensemble.spaces]
        for u, initial, space in zip(self.states, ensemble.initial, ensemble.spaces, strict=True):
            u[:] = initial[self.rows[space]]
        fine, rows = ensemble.finest, self.rows[ensemble.finest]
        self.mass = fine.mass[rows][:, rows]
        self.prolong = {
            s: s.evaluation(fine.points)[rows][:, r] for s, r in self.rows.items() if s is not fine
        }
        terms = list(Observables(work.observables, fine.dim).terms)[:-1]  # the last is ‖u‖²
        loads = [quadrature.load(fine, at_points(term.args[0]), 8)[rows, 0] for term in terms]
        self.linear = np.reshape(loads, (len(terms), len(rows)))
        self.rng = np.random.Generator(np.random.SFC64(0))
        self.modes = len(work.normals_of_sace(0, 1))

    def advance(self, z: np.ndarray) -> None:
        self.tick += 1
        increments = {space: field(z) for space, field in self.fields.items()}
        for key in sorted(self.sums, key=lambda key: key[1]):  # each step sums the one before
            space, stride = key
            if space in increments:
                self.sums[key] = (
                    self.sums[key] + increments[space] if stride > 1 else increments[space]
                )
                if self.tick % stride:
                    del increments[space]
                    continue
                increments[space], self.sums[key] = self.sums[key], 0.0
                for u, own, step in zip(self.states, self.keys, self.steppers, strict=True):
                    if own == key:
                        step.advance(u, increments[space])
        if self.tick % self.work.every == 0:
            self.record()

    def record(self) -> None:
        def square(u: np.ndarray) -> np.ndarray:
            return np.einsum("ij,ij->j", u, self.mass @ u)

        per_state = len(self.states) // len(self.work.initial)
        for i, (u, (space, _)) in enumerate(zip(self.states, self.keys, strict=True)):
            if i % per_state:
                fine = self.prolong[space] @ u if space in self.prolong else u
                self.last = square(fine - self.states[i - i % per_state])
            else:
                self.last = np.tanh(self.linear @ u), 1 - np.exp(-square(u))

    def seconds(self, budget: float) -> float:
        """For each tick of each sample, over whole cycles of the coarsest step."""
        start, ticks, cycle = time.perf_counter(), 0, max(self.work.strides, default=1)
        while ticks % cycle or time.perf_counter() - start < budget:
            self.advance(self.rng.standard_normal((self.modes, self.lanes)))
            ticks += 1
        return (time.perf_counter() - start) / ticks / self.lanes
