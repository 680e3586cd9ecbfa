"""Meshes that are spread over ranks, under a real mpirun."""

import json

import distributed_cases
import pytest
from support import python

SLOW, EXHAUSTIVE = pytest.mark.slow, pytest.mark.exhaustive


@pytest.mark.timeout(1500)
@pytest.mark.parametrize(
    ("ranks", "cases"),
    [
        (2, ["lumped"]),
        pytest.param(2, ["forms", *distributed_cases.problems(), "ladders"], marks=SLOW),
        pytest.param(2, range(6), marks=SLOW),
        pytest.param(3, ["many modes", "lumped"], marks=SLOW),  # with ranks that have no cell
        pytest.param(2, range(6, 40), marks=EXHAUSTIVE),
        pytest.param(4, [*range(40, 46), "white", "no interface", "nodal"], marks=EXHAUSTIVE),
    ],
)
def test_studies_on_several_meshes_give_the_serial_result(tmp_path, ranks, cases):
    python(distributed_cases.__file__, tmp_path, *cases, ranks=ranks, timeout=1400)


SOLVES = """
import contextlib, json
from mpi4py import MPI
import numpy as np
import sace
from sace.backends.batched import BATCHED, BATCHED_ITERATING
from sace.kernels.native import lane_array

boundary = {"x": "periodic", "y_min": "dirichlet", "all": {"robin": 1}}
problem = sace.Problem(sace.Box([1, 1, 1], 12), sace.Equation(0), boundary=boundary)
loads = np.random.default_rng(0).normal(size=(problem.domain.num_nodes, 4)) * [1, 1e-30, 1e30, 1]
loads[200, 3] = np.nan
found = []
for backend in (BATCHED, BATCHED_ITERATING):
    solutions, iterations = [], []
    for comm in (MPI.COMM_SELF, MPI.COMM_WORLD):
        with contextlib.closing(backend.space(problem, comm)) as space:
            rhs, out = lane_array(space.size, 4), lane_array(space.size, 4)
            rhs[:] = loads[space.ids]
            solver = backend.solver(space, 0.01, "")
            solver.bind(rhs, out, space.resources)()
            solutions.append(out[np.argsort(space.ids)] if comm.size == 1 else out)
            iterations.append(getattr(solver, "iterations", 0))
    expected = solutions[0][space.ids]
    errors = abs(solutions[1] - expected).max(axis=0) / abs(solutions[0]).max(axis=0)
    sizes = comm.allgather(len(space.cells))
    found.append([comm.allreduce(errors[:3].max(), MPI.MAX), *iterations, sizes])
    assert not comm.allreduce(np.isfinite(out[:, 3]).all(), MPI.LAND)
sace.print_once(json.dumps(found))
"""


@pytest.mark.parametrize("ranks", [2, pytest.param(4, marks=SLOW)])
def test_the_solvers_fill_every_row_and_ranks_add_few_iterations(ranks):
    """Lanes of any size are solved, beside one that has run away on a single rank."""
    printed, _ = python("-c", SOLVES, ranks=ranks)
    (by_factor, _, _, cells), (by_iteration, alone, shared, _) = json.loads(printed)
    assert by_factor < 1e-12 and by_iteration < 1e-9
    assert shared <= 1.2 * alone
    assert cells == [6 * 12**3 // ranks] * ranks
