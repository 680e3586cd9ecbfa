"""Histograms, structure factors, correlations and lengths, against closed forms."""

import math

import numpy as np
import pytest
from scipy import special
from support import SIGMAS, SMALL, assert_same, run_main

import sace

SPECTRUM = sace.Structure(spectrum=True)
RUN = {"error_check": False, "quiet": True}


def at_rest(domain, state, structure, boundary="periodic", samples=1):
    problem = sace.Problem(domain, sace.Equation(0), boundary=boundary)
    times = {"step": 1e-12, "end": 1e-12}
    return sace.simulate(problem, state, **times, samples=samples, structure=structure, **RUN)


@pytest.mark.parametrize("boundary", ["periodic", "neumann"])
def test_the_linear_equation_under_white_noise(boundary):
    """On a lattice, du = (u_xx − u) dt + dW has S = 1 / 2λ, and the midpoint rule keeps that."""
    length, cells, step = 32, 128, 0.02
    problem = sace.Problem(
        sace.Box([length], cells),
        sace.Equation("-u", 1),
        sace.WhiteNoise(),
        boundary=boundary,
        scheme="euler",
    )
    asked = sace.Structure(histogram=[-1.5, 1.5], bins=6, spectrum=True, every=0.5)
    result = sace.simulate(
        problem, 0, step=step, end=16, burn_in=6, samples=200, structure=asked, **RUN
    )
    table, h = result.structure_factor(math.inf), length / cells
    k = table["k"]
    mass, stiffness = (2 + np.cos(k * h)) / 3, (2 - 2 * np.cos(k * h)) / h**2
    exact = step * mass / ((mass + step * stiffness) ** 2 - (mass * (1 - step)) ** 2)
    # Student's t of 19 degrees, at the level of four standard errors over all the waves.
    reach = -special.stdtrit(19, special.ndtr(-SIGMAS) / len(k))
    assert np.all(abs(table["mean"] - exact) < reach * table["stderr"])
    assert exact[k < 1] == pytest.approx(0.5 / (1 + k[k < 1] ** 2), rel=0.02)
    assert np.mean((table["mean"] - exact) ** 2 / table["stderr"] ** 2) == pytest.approx(1.1, 0.7)

    if boundary == "periodic":
        spectrum = np.r_[1 / (2 - step), exact]
        products = np.fft.irfft(spectrum)[: cells // 2 + 1] / h
        found = result.correlation(math.inf)
        assert np.all(abs(found["mean"] - products) < reach * found["stderr"])
        lengths = result.domain_length()
        expected = np.interp(-1 / math.e, -products[:12] / products[0], found["r"][:12])
        assert abs(lengths["length"][-1] - expected) < SIGMAS * lengths["stderr"][-1]
        assert expected == pytest.approx(1, abs=0.1)  # C is exp(−r)/4
        bins = result.histogram(math.inf)
        low, high = (special.ndtr(bins[end] / math.sqrt(products[0])) for end in ("low", "high"))
        assert np.all(abs(bins["share"] - (high - low)) < reach * bins["stderr"])


@pytest.mark.slow
def test_a_random_field_on_an_oblong_torus():
    covariance = sace.MaternNoise(0.5, 1.5, variance=2, modes=[95, 63])
    state = sace.RandomField(covariance, mean=3)
    result = at_rest(sace.Box([12, 8], [96, 128]), state, SPECTRUM, samples=100)
    factor, correlation = result.structure_factor(), result.correlation()
    kappa, few = math.sqrt(3) / 0.5, slice(3, 20)
    exact = 2 * 6 * math.pi / kappa**2 * (1 + (factor["k"][few] / kappa) ** 2) ** -2.5
    assert np.all(abs(factor["mean"][few] - exact) < SIGMAS * factor["stderr"][few] + 0.01 * exact)
    r = kappa * correlation["r"][:20]
    error = abs(correlation["mean"][:20] - 2 * (1 + r) * np.exp(-r))
    assert np.all(error < SIGMAS * correlation["stderr"][:20] + 0.01)  # shells have a width


@pytest.mark.slow
@pytest.mark.parametrize("boundary", ["periodic", {"y": "periodic", "all": "neumann"}])
def test_one_wave_in_3d(boundary):
    state = sace.Interpolated("5 + cos(2*pi*x)*cos(2*pi*y)*cos(2*pi*z)")
    result = at_rest(sace.Box([4, 4, 4], 24), state, SPECTRUM, boundary)
    factor, correlation = result.structure_factor(), result.correlation()
    (peak,) = factor["k"][factor["mean"] > 1e-9]
    assert peak == pytest.approx(2 * math.pi * math.sqrt(3), abs=math.pi / 4)
    assert correlation["mean"][0] == pytest.approx(1 / 8)


def test_a_histogram_on_a_mesh_weighs_by_volume(meshes):
    disk = sace.Mesh(meshes["disk"])
    state = sace.Interpolated(f"(x - {disk.origin[0]})/{disk.size[0]}")
    result = at_rest(disk, state, sace.Structure(histogram=[0.25, 0.75], bins=2), "neumann")
    cap = 1 / 3 - math.sqrt(3) / (4 * math.pi)
    assert result.histogram()["share"] == pytest.approx([cap, 0.5 - cap, 0.5 - cap, cap], abs=0.03)
    assert result.histogram()["share"].sum() == pytest.approx(1)
    assert any("outside structure.histogram" in note for note in result.notes)
    with pytest.raises(sace.InputError, match="needs a box"):
        at_rest(disk, state, SPECTRUM, "neumann")


def test_a_length_that_the_box_or_the_mesh_sets_is_flagged():
    square = sace.UnitSquare(16)
    assert "the mesh sets it" in at_rest(square, sace.Normal(0, 1), SPECTRUM).warnings[-1]
    assert any("of the box" in note for note in at_rest(square, "sin(2*pi*x)", SPECTRUM).notes)
    assert np.isnan(at_rest(square, 1, SPECTRUM).domain_length()["length"]).all()


@pytest.mark.draws
@pytest.mark.slow
@pytest.mark.parametrize("study", ["run", "ergodicity"])
def test_from_a_file_with_more_samples(study, tmp_path):
    text = SMALL + "[structure]\nhistogram = [-1, 2]\nspectrum = true\n"
    (file := tmp_path / "p.toml").write_text(text)
    words = [study, file, "--set", "scheme.error_check=false", "-o"]
    assert run_main(*words, tmp_path / "parts", "--set", "monte_carlo.samples=3") == 0
    assert run_main(*words, tmp_path / "parts", "--resume") == 0
    whole = getattr(sace.load_problem(file), study.replace("run", "simulate"))(error_check=False)
    assert {"histogram", "structure_factor", "correlation", "length"} < set(whole.tables)
    assert_same(sace.load_result(tmp_path / "parts"), whole, 1e-9)
