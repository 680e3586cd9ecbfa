"""The solves on a grid, against sparse ones with the matrices that DOLFINx assembles."""

import contextlib
import itertools
import random

from mpi4py import MPI

import numpy as np
import pytest
from scipy.sparse.linalg import spsolve

import sace
from sace.backends.grid import lines
from sace.backends.grid.backend import GridBackend, model_of

WALLS = {"0": "dirichlet", "n": "neumann", "r": {"robin": 3}, "v": {"robin": "9*(1 + x)"}}
ENDS = ["pp", "00", "nn", "0n", "n0"]


def problem_with(ends, cells, mass, diffusivity=0.7, size=(1, 0.6, 1.3)):
    boundary = {}
    for axis, pair in zip("xyz", ends, strict=False):
        if pair == "pp":
            boundary[axis] = "periodic"
        else:
            boundary |= {f"{axis}_min": WALLS[pair[0]], f"{axis}_max": WALLS[pair[1]]}
    equation = sace.Equation(0, diffusivity=diffusivity)
    return sace.Problem(sace.Box(size[: len(ends)], cells), equation, boundary=boundary, mass=mass)


def solved(problem, duration, threads=1):
    """The error of a solve, relative to its size; and the solver."""
    backend, stored = GridBackend(threads), problem.mesh_space(MPI.COMM_SELF, in_lines=False)
    load = np.random.default_rng(0).standard_normal(stored.size) * problem.domain.measure
    expansion = stored.unknowns.expansion()
    matrix = stored.unknowns.among(stored.step_mass + duration * stored.stiffness)
    expected = expansion @ np.atleast_1d(spsolve(matrix, expansion.T @ load[stored.ids]))
    with contextlib.closing(backend.space(problem, MPI.COMM_SELF)) as space:
        solver, found = backend.solver(space, duration, ""), np.zeros((space.size, 1))
        solver.bind(load[:, None].copy(), found, space.resources)()
        error = abs(found[stored.ids, 0] - expected).max() / abs(expected).max()
        return error, solver.description, solver.iterations


@pytest.fixture
def by_transforms(monkeypatch):
    """Small grids would take the diagonal and dense matrices."""
    monkeypatch.setattr("sace.backends.grid.model.Model.prefers_jacobi", False)
    monkeypatch.setattr(lines, "_SHORT", 9)


@pytest.mark.parametrize("mass", ["lumped", "consistent"])
@pytest.mark.parametrize("dim", [1, 2, pytest.param(3, marks=pytest.mark.slow)])
def test_every_wall_is_solved_and_a_lumped_mass_directly(by_transforms, dim, mass):
    rng = random.Random(dim)
    for ends in itertools.product(ENDS, repeat=dim):
        cells = [rng.choice([9, 10]), *rng.choices([2, 3, 10], k=dim - 1)]
        error, solver, _ = solved(problem_with(ends, cells, mass), rng.choice([0.001, 0.3]))
        is_direct = mass == "lumped" or set(ends[:-1]) <= {"pp"}
        assert solver.startswith("preonly" if is_direct else "cg"), (ends, cells)
        assert error < (1e-13 if is_direct else 1e-10), (ends, cells)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_robin_walls_and_a_varying_diffusivity_are_solved(monkeypatch, seed):
    rng = random.Random(seed)
    monkeypatch.setattr("sace.backends.grid.backend._NODES_PER_THREAD", 1)
    for _ in range(12 if seed else 4):
        dim, mass = rng.choice([1, 2, 3]), rng.choice(["lumped", "consistent"])
        ends = rng.choices([*ENDS, "r0", "rr", "nr", "0v"], k=dim)
        cells = [rng.choice([2, 9, 12] if seed else [9, 12]) for _ in ends]
        problem = problem_with(ends, cells, mass, rng.choice([2, "where(x < 0.4, 1, 0.02)"]))
        error, *_ = solved(problem, rng.choice([0, 1e-4, 0.1]), threads=rng.choice([1, 3]))
        assert error < 1e-9, (ends, cells, mass)


@pytest.mark.parametrize(("size", "duration"), [(1e-9, 1e-19), (1e5, 1e8), (1, 1e4)])
@pytest.mark.parametrize("mass", ["lumped", "consistent"])
def test_the_scale_of_a_problem_does_not_matter(size, duration, mass):
    problem = problem_with(["nn", "0n"], [48, 9], mass, size=(size, size / 3))
    assert solved(problem, duration)[0] < 1e-9


@pytest.mark.parametrize(
    ("ends", "cells", "duration", "diffusivity"),
    [
        (["00", "00"], 64, 0.01, 1),
        (["nn", "nn"], 64, 1e-3, "1 + 8*x"),
        (["nn", "nn", "nn"], 12, 0.03, 1),
        (["00", "pp"], 64, 1e-6, 1),
    ],
)
def test_the_iterations_are_foreseen_within_a_factor_of_two(ends, cells, duration, diffusivity):
    problem = problem_with(ends, cells, "consistent", diffusivity)
    *_, iterations = solved(problem, duration)
    assert 0.5 < iterations / model_of(problem, duration).iterations < 2
