"""The iteration on all lanes, against a sparse direct solve."""

import contextlib

from mpi4py import MPI

import numpy as np
import pytest
from scipy.sparse.linalg import spsolve

import sace
from sace.kernels.native import lane_array
from sace.kernels.solve.iteration import LaneIteration


def solved(space, step, loads):
    rhs, out = lane_array(*loads.shape), lane_array(*loads.shape)
    rhs[:] = loads
    with contextlib.ExitStack() as resources:
        LaneIteration(space, step).bind(rhs, out, resources)()
    return out


def space_of(domain, boundary="neumann", diffusivity=1):
    problem = sace.Problem(domain, sace.Equation(0, diffusivity=diffusivity), boundary=boundary)
    return problem.mesh_space(MPI.COMM_SELF, in_lines=True)


@pytest.mark.parametrize(
    ("size", "step", "boundary", "diffusivity"),
    [
        (1, 0.1, "dirichlet", "where(x < 0.5, 1, 1e-3)"),
        (1e-9, 1e-19, {"x": "periodic", "all": "neumann"}, 1),
        (1e5, 1e9, {"robin": 1e-5}, 2),
        (1, 0, "periodic", 1),
    ],
)
def test_lanes_of_any_size_are_solved(size, step, boundary, diffusivity):
    space = space_of(sace.Box([size, size / 3, size], [7, 6, 5]), boundary, diffusivity)
    sizes = np.array([1, 1e-30, 1e30, 0, 1, 1, 1, 1])
    loads = np.random.default_rng(0).normal(size=(space.size, 8)) * sizes * size**3
    expansion = space.unknowns.expansion()
    matrix = space.unknowns.among(space.step_mass + step * space.stiffness)
    expected = expansion @ spsolve(matrix, expansion.T @ loads)
    errors = abs(solved(space, step, loads) - expected).max(axis=0)
    assert np.all(errors <= 1e-8 * abs(expected).max(axis=0))


def test_a_lane_does_not_depend_on_its_neighbours(meshes):
    """Not even on one that has run away, which is left to the check for that."""
    space = space_of(sace.Mesh(meshes["disk"]))
    loads = np.random.default_rng(0).normal(size=(space.size, 32))
    loads[:, 1], loads[5, 2] = 1, np.nan
    among_many = solved(space, 0.1, loads)
    np.testing.assert_array_equal(solved(space, 0.1, loads[:, 3:7]), among_many[:, 3:7])
    assert not np.isfinite(among_many[:, 2]).all()
