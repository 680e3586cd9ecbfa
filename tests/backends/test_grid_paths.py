"""Whole paths on the grid, against those of the batched back end."""

import os

import numpy as np
import pytest
from support import SMALL, assert_same, command, flying, path_after

import sace
from sace.backends.batched import BATCHED
from sace.backends.grid.backend import GridBackend

slow = pytest.mark.slow
STEP = 2**-6


def periodic(cells, modes=5, diffusion=0.4, **choices):
    box = sace.Box([2, 0.7, 1.3][: len(cells)], cells, [0.3, -1, 2][: len(cells)])
    equation = sace.Equation("u - u^3", diffusion, diffusivity=0.3)
    noise = sace.FourierNoise(modes, "1/(2 + k^2 + 3*l^2)^0.3")
    return sace.Problem(box, equation, noise, boundary="periodic", **choices)


def ends(problem, backend, strides=(1,)):
    """Each level's state, and whether the noise went into the spectrum."""
    with flying(problem, "cos(pi*x)", STEP, backend=backend, first=3, strides=strides) as batch:
        for _ in range(6):
            batch.advance()
        states = [batch.block(level)[:, 0] for level in range(len(strides))]
        return states, batch.ensemble.finest_increment.is_spectrum


@pytest.fixture
def as_if_large(monkeypatch):
    monkeypatch.setattr("sace.backends.grid.model._FEW_NODES", 0)
    monkeypatch.setattr("sace.backends.grid.model.Model.prefers_jacobi", False)
    monkeypatch.setattr("sace.backends.grid.lines._SHORT", 9)
    monkeypatch.setattr("sace.backends.grid.backend._NODES_PER_THREAD", 1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("cells", "modes", "choices"),
    [
        ([12, 13], 5, {"mass": "lumped"}),
        ([13, 12, 12], 5, {}),
        pytest.param([12, 14], 1, {}, marks=slow),
        pytest.param([40, 41], 19, {"scheme": "euler"}, marks=slow),
        pytest.param([6, 5, 7], 2, {"mass": "lumped", "scheme": "splitting"}, marks=slow),
        *(
            pytest.param([12, 13], 4, {"scheme": scheme}, marks=slow)
            for scheme in ("midpoint", "heun", "strang")
        ),
    ],
    ids=str,
)
def test_noise_in_the_spectrum_is_the_same_noise(as_if_large, cells, modes, choices):
    problem, strides = periodic(cells, modes, **choices), (1, 2, 3)
    expected, _ = ends(problem, BATCHED, strides)
    found, is_spectrum = ends(problem, GridBackend(2), strides)
    assert is_spectrum or choices.get("scheme") in ("midpoint", "heun", "strang")
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-12)


@pytest.mark.parametrize(
    "changes", [{"modes": 13}, pytest.param({"diffusion": "1 + u/3"}, marks=slow)], ids=str
)
def test_aliased_or_multiplied_noise_goes_by_the_nodes(as_if_large, changes):
    problem = periodic([12, 13], mass="lumped", **changes)
    found, is_spectrum = ends(problem, GridBackend())
    assert not is_spectrum
    np.testing.assert_allclose(found, ends(problem, BATCHED)[0], rtol=0, atol=1e-12)


@slow
def test_matern_noise_goes_into_the_spectrum_of_a_large_box():
    box, noise = sace.Box([2, 1], [384, 200]), sace.MaternNoise(0.2, 1.5, modes=[60, 31])
    problem = sace.Problem(box, sace.AllenCahn(0.5, 0.4), noise, boundary="periodic")
    found, is_spectrum = ends(problem, GridBackend())
    assert is_spectrum
    np.testing.assert_allclose(found, ends(problem, BATCHED)[0], rtol=0, atol=1e-10)


@slow
@pytest.mark.parametrize(
    "mass", [pytest.param("lumped", marks=pytest.mark.exhaustive), "consistent"]
)
@pytest.mark.parametrize("walls", ["periodic", "dirichlet", "neumann"])
@pytest.mark.parametrize("cells", [[300, 270], [34, 28, 30], [20_000]], ids=str)
def test_sizes_that_take_the_fast_transforms_by_themselves(cells, walls, mass):
    box = sace.Box([2, 0.7, 1.3][: len(cells)], cells)
    equation, noise = sace.AllenCahn(0.3, "1 + u/2"), sace.CosineNoise(5, "1/(1 + k^2)")
    problem = sace.Problem(box, equation, noise, boundary=walls, mass=mass)
    found, expected = (
        path_after(4, problem, sace.Uniform(-1, 1), 2**-8, backend=backend)
        for backend in (GridBackend(2), BATCHED)
    )
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-8)


@pytest.mark.parametrize("walls", ["neumann", pytest.param("periodic", marks=slow)])
def test_threads_do_not_change_a_bit(as_if_large, walls):
    """Or unstable dynamics would make a path depend on the machine's cores."""
    noise, equation = sace.CosineNoise(5, "1/(1 + k^2)"), sace.AllenCahn(0.3, "1 + u/2")
    problem = sace.Problem(sace.Box([1, 2, 1], [12, 11, 10]), equation, noise, boundary=walls)
    one, three = (path_after(3, problem, "x", 2**-8, backend=GridBackend(n)) for n in (1, 3))
    np.testing.assert_array_equal(one, three)


@slow
@pytest.mark.skipif(len(os.sched_getaffinity(0)) < 2, reason="needs two cores")
def test_a_large_box_takes_the_cores_of_idle_ranks_and_says_so(tmp_path):
    (tmp_path / "p.toml").write_text(SMALL)
    flags = ["--set", "domain.cells=400", "--set", "monte_carlo.samples=1"]
    env = {name: value for name, value in os.environ.items() if name != "OMP_NUM_THREADS"}
    runs = {"one": (None, {"OMP_NUM_THREADS": "1"}), "alone": (None, {}), "ranks": (2, {})}
    for name, (ranks, more) in runs.items():
        words = ["run", "p.toml", "-o", name, "--verbose", *flags]
        _, said = command(*words, ranks=ranks, cwd=tmp_path, env=env | more)
        result = sace.load_result(tmp_path / name)
        assert result.run["layout"]["assembler"] == "grid"
        assert (result.run["layout"]["threads"] > 1) == (name != "one") == ("threads" in said)
        assert_same(result, sace.load_result(tmp_path / "one"))


@pytest.mark.parametrize(
    ("domain", "choices", "message"),
    [("disk", {}, "needs a box"), ("box", {"scheme": "implicit"}, "needs an explicit drift")],
)
def test_what_the_grid_cannot_run_is_refused_by_name(meshes, domain, choices, message):
    domain = sace.UnitSquare(4) if domain == "box" else sace.Mesh(meshes[domain])
    problem = sace.Problem(domain, sace.AllenCahn(1), **choices)
    with pytest.raises(sace.InputError, match=f"assembler: the grid back end {message}"):
        sace.simulate(problem, 0, step=0.1, end=0.1, samples=1, assembler="grid")
