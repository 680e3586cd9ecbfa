import contextlib

from mpi4py import MPI

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse.linalg import spsolve

import sace
from sace.fem.p1 import MeshSpace
from sace.kernels.native import lane_array
from sace.kernels.solve.solver import LaneSolver


def assert_solves(box, lanes, step, in_place=False):
    space = MeshSpace(box, MPI.COMM_SELF, in_lines=True)
    rhs, out = lane_array(space.size, lanes), lane_array(space.size, lanes)
    rhs[:] = np.random.default_rng(0).normal(size=rhs.shape)
    inner = space.unknowns.rows
    out[inner] = rhs[inner] if in_place else np.nan
    matrix = (space.mass + step * space.stiffness)[inner][:, inner]
    expected = spsolve(matrix.tocsc(), rhs[inner]).reshape(-1, lanes)
    solver = LaneSolver(space, step)
    with contextlib.ExitStack() as resources:
        solver.bind(out if in_place else rhs, out, resources)()
    np.testing.assert_allclose(out[inner], expected, atol=1e-12 * abs(expected).max(), rtol=0)
    assert not out[space.unknowns.is_fixed].any()
    return solver.factor


@settings(max_examples=25)
@given(
    st.lists(st.integers(2, 11), min_size=1, max_size=3),
    st.sampled_from([4, 8, 32]),
    st.sampled_from([0, 1e-3, 10.0]),
    st.booleans(),
)
def test_lane_wise_solve_agrees_with_scipy(cells, lanes, step, in_place):
    assert_solves(sace.Box([1, 2, 0.5][: len(cells)], cells), lanes, step, in_place)


@pytest.mark.parametrize("side", [2, 3, 4, 7, 10])
@pytest.mark.parametrize("depth", [[], [2], [5]], ids=str)
def test_the_solve_by_symmetric_parts_agrees_with_scipy(side, depth):
    """Odd and even sides put different nodes on the mirrors."""
    dim = 2 + len(depth)
    assert_solves(sace.Box([0.3, 0.3, 2][:dim], [side, side, *depth], [-1, 5, 2][:dim]), 8, 1e-3)


def test_a_small_mesh_gets_an_order_with_less_fill_than_dissection(monkeypatch):
    chosen = assert_solves(sace.UnitSquare(32), 8, 1e-3)
    monkeypatch.setattr("sace.kernels.solve.ordering._SMALL", {2: 0})
    assert chosen.entries < 0.85 * assert_solves(sace.UnitSquare(32), 8, 1e-3).entries


def test_symmetry_shrinks_the_factor():
    square, oblong = (assert_solves(sace.Box([1, y], 32), 8, 1e-3) for y in (1, 1.001))
    assert square.entries < 0.75 * oblong.entries


@pytest.mark.slow
@pytest.mark.parametrize("cells", [[130, 130], [150, 110]], ids=str)
def test_the_solve_on_a_mesh_that_outgrows_the_cache(cells):
    assert_solves(sace.Box([1, 1], cells), 32, 1e-3)


@pytest.mark.parametrize("in_place", [False, True])
def test_petsc_sees_the_true_residual(petsc_options, capfd, in_place):
    petsc_options["ksp_view_final_residual"] = None
    assert_solves(sace.UnitSquare(12), 32, 1e-3, in_place)
    assert float(capfd.readouterr().out.split()[-1]) < 1e-9
