import os

import gmsh_shapes
import parallel_cases
import pytest
from support import SMALL, assert_same, assert_same_fields, command, own_numbers, python

import sace


@pytest.fixture(scope="module")
def serial(tmp_path_factory):
    return parallel_cases.run("split_samples", tmp_path_factory.mktemp("serial"))


@pytest.mark.parametrize(
    "ranks", [2, pytest.param(3, marks=pytest.mark.slow), pytest.param(8, marks=pytest.mark.slow)]
)
def test_any_number_of_ranks_gives_the_serial_result(serial, tmp_path, ranks):
    """Eight ranks also start together on an empty cache, and outnumber the two samples."""
    cache = {"SACE_CACHE_DIR": str(tmp_path / "cache")} if ranks == 8 else {}
    python(parallel_cases.__file__, "split_samples", tmp_path, ranks=ranks, env=os.environ | cache)
    for expected in serial:
        result = sace.load_result(tmp_path / expected.folder.name)
        assert result.run["layout"]["ranks"] == ranks
        assert_same(result, expected)
        if isinstance(result, sace.Simulation):
            assert_same_fields(result, expected)


@pytest.mark.slow
@pytest.mark.timeout(900)
@pytest.mark.parametrize("splits", [(2,), pytest.param((1, 2, 4), marks=pytest.mark.exhaustive)])
def test_every_layout_gives_the_same_statistics_and_fields(tmp_path, splits):
    most = splits[-1]
    python(parallel_cases.__file__, "split_meshes", tmp_path, *splits, ranks=most, timeout=800)
    for expected in parallel_cases.run("split_meshes", tmp_path / "serial"):
        for ranks in splits:
            result = sace.load_result(tmp_path / str(ranks) / expected.folder.name)
            assert result.run["layout"]["ranks_per_sample"] == ranks
            assert_same(result, expected, 1e-9)
            assert_same_fields(result, expected, 1e-9)
    pieces = (tmp_path / str(most) / "sine" / "paraview" / "sample_0").glob("000000-*.vtu")
    assert len(list(pieces)) == most


@pytest.mark.slow
@pytest.mark.parametrize("walls", ["dirichlet", "periodic"])
def test_multigrid_on_a_distributed_mesh(tmp_path, walls):
    (tmp_path / "p.toml").write_text(f'{SMALL}[boundary]\nall = "{walls}"\n')
    flags = ["--ranks-per-sample", 2, "-pc_type", "gamg", "--verbose"]
    _, messages = command("run", tmp_path / "p.toml", "-o", tmp_path / "out", *flags, ranks=2)
    assert "1 x 2" in messages and "cg with gamg" in messages
    expected = sace.load_problem(tmp_path / "p.toml").simulate()
    assert_same(own_numbers(sace.load_result(tmp_path / "out")), own_numbers(expected), 1e-10)


def test_the_ranks_end_if_only_one_has_found_eigenvalues():
    """As in `sace check` on a mesh file, or at one point of a sweep."""
    program = """
from mpi4py import MPI
import sace
problem = sace.Problem(sace.UnitSquare(24), sace.AllenCahn(1, 1), sace.EigenNoise(2, 1))
if MPI.COMM_WORLD.rank == 0:
    print(len(sace.simulate(problem, 0, step=1e-3, end=1e-3, samples=2, comm=MPI.COMM_SELF).times))
"""
    assert python("-c", program, ranks=2, timeout=90)[0] == "2\n"


FAILING = """
import sys
from mpi4py import MPI
import sace
from sace.sampling.batch import Batch
from sace.sampling import ensemble

def fail(*_, **__):
    raise KeyError("the one failure")

where, ranks_per_sample = sys.argv[1:]
problem = sace.Problem(sace.UnitSquare(8), sace.AllenCahn(1, 1), sace.SineNoise(2, 1))
if MPI.COMM_WORLD.rank == 1:
    if where == "script":
        fail()
    setattr(*{"step": (Batch, "advance"), "setup": (ensemble, "time_steps")}[where], fail)
sace.simulate(problem, 0, step=2**-8, end=2**20, samples=64, ranks_per_sample=ranks_per_sample)
"""


@pytest.mark.parametrize(
    ("where", "split"),
    [
        ("step", 1),
        pytest.param("setup", 1, marks=pytest.mark.slow),
        pytest.param("script", 1, marks=pytest.mark.slow),
        pytest.param("step", 2, marks=pytest.mark.slow),
    ],
)
def test_an_exception_on_one_rank_ends_all_with_one_message(where, split):
    _, messages = python("-c", FAILING, where, split, ranks=2, status=None, timeout=90)
    assert messages.count("KeyError: 'the one failure'") == 1


@pytest.mark.slow
@pytest.mark.parametrize(
    ("flags", "status", "message"),
    [
        (["--set", "equation.epsilon=0,25"], 2, "equation.epsilon"),
        (
            ["--set", "time.step=2^-4", "--set", "time.end=4", "--set", "initial.bump=200"],
            3,
            "safe time step",
        ),
        (
            [
                "--set",
                "time.step=2^-4",
                "--set",
                "time.end=4",
                "--set",
                "initial.bump=200",
                "--ranks-per-sample",
                2,
            ],
            3,
            "safe time step",
        ),
        (["--set", "initial.bump=1/x", "--ranks-per-sample", 2], 2, "initial.bump"),
        (["--ranks-per-sample", 2, "-pc_type", "none", "-ksp_max_it", 1], 1, "did not converge"),
    ],
)
def test_errors_are_reported_once(tmp_path, flags, status, message):
    (tmp_path / "p.toml").write_text(SMALL)
    ranks = 2 if "--ranks-per-sample" in flags else 3  # without a core each, they would crawl
    _, messages = command(
        "run", tmp_path / "p.toml", "-o", tmp_path / "out", *flags, ranks=ranks, status=status
    )
    assert messages.count("sace:") == 1 and message in messages and "Traceback" not in messages


@pytest.mark.slow
def test_a_bad_mesh_hangs_no_rank(tmp_path):
    whole = gmsh_shapes.write(tmp_path / "a.msh", gmsh_shapes.l_shape).read_bytes()
    (tmp_path / "a.msh").write_bytes(whole[: len(whole) // 2])
    (tmp_path / "p.toml").write_text(SMALL.replace('shape = "square"\ncells = 8', 'mesh = "a.msh"'))
    _, messages = command("run", tmp_path / "p.toml", "-o", tmp_path / "out", ranks=3, status=2)
    assert messages.count("is truncated") == 1
