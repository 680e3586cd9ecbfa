"""Random starts against their laws, and given ones against their values."""

from mpi4py import MPI

import dolfinx
import numpy as np
import pytest
from scipy import stats
from support import SIGMAS, SMALL, flying, python, run_main

import sace
from sace.backends.assembled import ASSEMBLED
from sace.sampling.plan import SampleRange

slow = pytest.mark.slow
BOX = sace.Box([2, 1], [6, 4], [-1, 0])


def still(domain=BOX, boundary="neumann"):
    return sace.Problem(domain, sace.Equation(0), boundary=boundary)


def drawn(problem, start, samples=1024, lanes=32, first=0, level=0, **how):
    """The start by (node in input order, sample)."""
    with flying(problem, start, 1.0, lanes, **how) as batch:
        blocks = []
        for sample in range(first, first + samples, batch.lanes):
            batch.load(SampleRange(sample, batch.lanes))
            blocks.append(batch.block(level))
    return np.hstack(blocks)[:, :samples]


@pytest.mark.parametrize(
    ("start", "law"),
    [(sace.Uniform(-1, 3), stats.uniform(-1, 4)), (sace.Normal(5, 0.1), stats.norm(5, 0.1))],
)
def test_values_at_nodes_are_independent_and_have_their_law(start, law):
    values = drawn(still(), start)
    assert stats.kstest(values.ravel(), law.cdf).pvalue > 1e-4
    correlations = np.corrcoef(values) - np.eye(len(values))
    assert abs(correlations).max() < (SIGMAS + 1) / np.sqrt(1024)  # one more for their number


@pytest.mark.parametrize(
    "start",
    [sace.Normal(0, 1), sace.Seeds(3, 0.4), sace.RandomField(sace.MaternNoise(0.5, 1.5, modes=9))],
    ids=lambda start: type(start).__name__,
)
def test_a_random_start_is_a_function_of_seed_and_sample_that_meets_the_walls(start):
    problem = still(boundary={"x": "periodic", "y_min": {"value": 7}, "y_max": "neumann"})
    values = drawn(problem, start, 12, 8)
    np.testing.assert_array_equal(drawn(problem, start, 5, 4, first=7), values[:, 7:])
    np.testing.assert_allclose(
        drawn(problem, start, 2, first=9, backend=ASSEMBLED), values[:, 9:11], atol=1e-13
    )
    assert not np.allclose(drawn(problem, start, 12, 8, seed=1), values)
    grids = values.reshape(5, 7, -1)
    assert np.all(grids[0] == 7) and np.all(grids[:, 0] == grids[:, -1])


def test_states_are_independent_unless_they_are_one_object():
    shared = sace.Normal(0, 1)
    states = {"a": shared, "b": sace.Normal(0, 1), "c": shared}
    a, b, c = (drawn(still(), states, 32, level=i).ravel() for i in range(3))
    assert np.array_equal(a, c) and abs(np.corrcoef(a, b)[0, 1]) < SIGMAS / np.sqrt(len(a))


def test_a_field_has_its_covariance_and_owes_nothing_to_the_noise():
    noise = sace.CosineNoise(1, 4)  # a constant, of variance 4 / 2 over the area 2
    problem = sace.Problem(BOX, sace.Equation(0, 1), noise, boundary="neumann")
    start = sace.RandomField(noise, mean="3 + x")
    result = sace.simulate(
        problem, start, step=1, end=1, samples=4000, observables={"m": "integral(u)/2"}
    )
    assert abs(result.mean()[0] - 3) < SIGMAS * result.stderr()[0]
    assert 4000 * result.stderr() ** 2 == pytest.approx([2, 4], rel=SIGMAS * np.sqrt(2 / 4000))


@pytest.mark.slow
def test_seeds_lie_anywhere_and_reach_across_periodic_walls():
    problem = still(sace.Box([8, 8], 64), "periodic")
    values = drawn(problem, sace.Seeds(1, 1, width=0.25, inside=3, outside=1), 256)
    areas = (values - 1).reshape(65, 65, -1)[1:, 1:].sum(axis=(0, 1)) / 2 / 64
    np.testing.assert_allclose(areas, np.pi * (1 + np.pi**2 * 0.25**2 / 12), rtol=1e-3)
    centres = problem.domain.nodes()[values.argmax(axis=0)]
    assert all(stats.kstest(along, stats.uniform(0, 8).cdf).pvalue > 1e-4 for along in centres.T)
    assert drawn(problem, sace.Seeds(200, 1), 1).max() == 1


@slow
def test_seeds_are_uniform_on_a_mesh(meshes):
    mesh = sace.Mesh(meshes["l_shape"]).refined(2)
    centres = mesh.nodes()[drawn(still(mesh), sace.Seeds(1, 0.1, width=0.1)).argmax(axis=0)]
    assert np.all(abs(centres.mean(axis=0) - [-1 / 6, 1 / 6]) < SIGMAS * centres.std(axis=0) / 32)


def test_arrays_by_grid_position_by_node_and_for_each_sample():
    x, y = BOX.nodes().T
    grid = np.linspace(-1, 1, 7)[:, None] + 10 * np.linspace(0, 1, 5)
    for array in (grid, x + 10 * y, grid.tolist()):
        np.testing.assert_allclose(drawn(still(), array, 2)[:, 1], x + 10 * y, atol=1e-14)
    each = np.arange(3)[:, None, None] * grid
    run = {"step": 1, "end": 1, "observables": {"mass": "integral(u)"}}
    result = sace.simulate(still(), each, samples=3, **run)
    assert result.final() == pytest.approx([0, 10, 20]) and result.stderr()[0] > 5
    with pytest.raises(sace.InputError, match="initial conditions for 3 samples"):
        sace.simulate(still(), each, samples=4, **run)
    with pytest.raises(sace.InputError, match="an estimate draws"):
        sace.estimate(still(), each, "integral(u)", step=1, end=1, rmse=1)
    with pytest.raises(sace.InputError, match=r"shape \(5, 7\), but the mesh needs \(7, 5\)"):
        sace.simulate(still(), grid.T, **run)
    ring = drawn(still(sace.UnitInterval(4), "periodic"), np.arange(4), 1)
    assert ring.ravel().tolist() == [0, 1, 2, 3, 0]


@slow
@pytest.mark.parametrize("on_mesh", [False, True])
def test_a_start_at_nodes_is_one_function_on_all_finer_meshes(on_mesh, meshes):
    problem = (
        still(sace.Mesh(meshes["l_shape"]))
        if on_mesh
        else still(sace.Box([1, 2, 1], 3), "periodic")
    )
    levels = {"refinements": [0, 1], "reference_refinements": 2}
    result = sace.converge_in_space(problem, sace.Normal(0, 1), **levels, step=1, end=1, samples=2)
    assert result.errors(window=(0, 0))["error"].max() < 1e-12


def quadratic(comm, cell=dolfinx.mesh.CellType.quadrilateral):
    mesh = dolfinx.mesh.create_rectangle(comm, [[-1, 0], [1, 1]], [5, 3], cell)
    function = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, ("Lagrange", 2)))
    function.interpolate(lambda x: x[0] ** 2 - x[1])
    return function


def test_a_dolfinx_function_on_another_mesh():
    x, y = BOX.nodes().T
    function = quadratic(MPI.COMM_SELF)
    np.testing.assert_allclose(drawn(still(), function, 1)[:, 0], x**2 - y, atol=1e-13)
    with pytest.raises(sace.InputError, match=r"initial\.u: the field has no value at \(2, "):
        drawn(still(sace.Box([2, 1], 4)), function, 1)


@slow
def test_a_dolfinx_function_that_is_spread_over_ranks():
    script = """
from mpi4py import MPI
import dolfinx, sace
mesh = dolfinx.mesh.create_unit_cube(MPI.COMM_WORLD, 3, 3, 3)
f = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, ("Lagrange", 1)))
f.interpolate(lambda x: x[0] - 4 * x[2])
problem = sace.Problem(sace.Mesh(mesh), sace.Equation(0), boundary="neumann")
result = sace.simulate(problem, f, step=1, end=1, observables={"a": "integral((u - x + 4*z)^2)"})
sace.print_once(result.mean()[0])
"""
    assert abs(float(python("-c", script, ranks=3)[0])) < 1e-24


def test_a_run_goes_on_from_the_field_of_an_earlier_one(tmp_path, capsys):
    path = tmp_path / "p.toml"
    path.write_text(SMALL.replace('"2 + 0.8*u"', "0") + "[output]\npaths = 1\nevery = 0.0625\n")
    first = sace.load_problem(path).simulate(output=tmp_path / "first")
    middle = {"result": "first", "initial": "bump", "time": 0.0625}
    later = sace.load_problem(path, {"initial.rest": middle, "output.paths": 0}).simulate()
    assert later.mean(initial="rest")[:2] == pytest.approx(
        first.mean(initial="bump")[1:], rel=1e-13
    )
    finer = sace.simulate(still(sace.UnitSquare(16)), first.path(0, "bump"), step=1, end=1)
    assert finer.mean()[0] == pytest.approx(first.mean(initial="bump")[-1], rel=1e-12)

    np.save(tmp_path / "objects.npy", np.array([{}]))
    for start, message in {
        '{result = "first"}': "initial.rest.initial: name one",
        '{result = "first", initial = "bump", time = 0.1}': "initial.rest.time: no frame",
        '{result = "first", initial = "bump", sample = 3}': "rest.result: this run saved no",
        '{result = "missing"}': "initial.rest.result: ",
        '{array = "objects.npy"}': "initial.rest.array: ",
        "{uniform = [1, 0]}": "initial.rest.uniform: ",
        "{normal = [1]}": "initial.rest.normal: expected 2",
        "{seeds = 3}": "initial.rest.radius: is missing",
        "{seeds = 3, radius = 1, mean = 2}": "initial.rest.mean: cannot be combined with seeds",
        '{field = {kind = "cosine", modes = 2, eigenvalues = "1/k"}}': "rest.field.eigenvalues: ",
    }.items():
        assert run_main("check", path, "--set", f"initial.rest={start}") == 2
        assert message in capsys.readouterr().err
