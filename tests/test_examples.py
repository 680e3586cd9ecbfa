"""Each example runs, and gives what its comment promises. Large ones are cut down here."""

import math

import numpy as np
import pytest
from support import ROOT, SIGMAS, run_main

import sace

NAMES = sorted(path.stem for path in (ROOT / "examples").glob("*.toml"))
slow = pytest.mark.slow


def load(name, **overrides):
    settings = {key.replace("__", "."): value for key, value in overrides.items()}
    return sace.load_problem(
        ROOT / f"examples/{name}.toml", {"output.paths": 0, "output.fields": False} | settings
    )


def run(name, **overrides):
    result = load(name, **overrides).simulate()
    assert result.warnings == []
    return result


def assert_near(result, observable, expected, bias=0.0):
    mean, stderr = result.mean(observable)[-1], result.stderr(observable)[-1]
    assert abs(mean - expected) <= SIGMAS * stderr + bias


@pytest.mark.parametrize("name", NAMES)
def test_init_writes_each_with_its_source_and_what_to_expect(name, tmp_path):
    assert run_main("init", tmp_path / "p.toml", "--example", name) == 0
    text = (tmp_path / "p.toml").read_text("utf-8")
    assert "# Source: " in text and "# Expect: " in text
    assert sace.load_problem(tmp_path / "p.toml").initial
    assert f"test_{name.replace('-', '_')}" in globals()
    assert f"`{name}`" in (ROOT / "docs/examples.md").read_text("utf-8")


def test_an_unknown_example_lists_the_known(tmp_path, capsys):
    assert run_main("init", tmp_path / "p.toml", "--example", "pfhub") == 2
    assert ", ".join(NAMES) in capsys.readouterr().err and not (tmp_path / "p.toml").exists()


@slow
def test_nagumo_front():
    filled = run("nagumo-front").mean()
    assert filled[[0, -1]] == pytest.approx([0.9, 1], abs=0.03)


@slow
def test_white_heat():
    assert_near(run("white-heat"), "l2", 0.98 * 0.34894)


@slow
def test_periodic_allen_cahn_1d():
    assert run("periodic-allen-cahn-1d").mean()[[0, -1]] == pytest.approx([0.5, 1], abs=0.06)


@slow
def test_periodic_allen_cahn_2d():
    assert run("periodic-allen-cahn-2d").mean()[[0, -1]] == pytest.approx([0.25, 0.9], abs=0.07)


@slow
def test_nagumo_multiplicative():
    file = load("nagumo-multiplicative", monte_carlo__samples=64)
    assert 0.5 < file.converge("time").rate().value < 0.8
    assert file.converge("space").rate(window="late").value == pytest.approx(2, abs=0.1)


@slow
def test_stochastic_heat():
    result = run("stochastic-heat", monte_carlo__samples=500)
    assert_near(result, "growth", math.exp(0.25))
    assert_near(result, "beta", 0)
    assert result.final("beta").var() == pytest.approx(0.5, rel=SIGMAS * math.sqrt(2 / 500))


@slow
def test_transport_noise():
    result = run("transport-noise")
    assert result.final("shift").var() == pytest.approx(0.0018, rel=SIGMAS * math.sqrt(2 / 128))
    assert result.final("area") == pytest.approx(0.157, rel=0.04)


def test_fipy_front():
    assert run("fipy-front").mean()[-1] < 1e-4


@slow
def test_pfhub_7a():
    coarse, fine = (run("pfhub-7a", parameters__n=n).mean()[-1] for n in (64, 128))
    assert math.log2(coarse / fine) == pytest.approx(2, abs=0.1) and fine < 1.53e-3


@slow
@pytest.mark.parametrize(
    ("radius", "solid"),
    [
        (4.95, [0.00821417, 0.0069999, 0, 0]),
        (5.00, [0.00837049, 0.0082573, 0.007742, 0]),
        (5.05, [0.00852837, 0.0094335, 0.015383, 0.09623]),
    ],
)
def test_pfhub_8a(radius, solid):
    """On a square just large enough, and extrapolated to h = 0 with the step in step with h²."""
    side, means = 48 if solid[-1] else 32, []
    for per_unit, step in ((4, 0.1), (6, 0.4 / 9)):
        mesh = {"parameters__side": side, "domain__cells": per_unit * side}
        times = {"time__step": step, "time__end": 200, "output__every": 50}
        means.append(
            run("pfhub-8a", parameters__radius=radius, **mesh, **times).mean()[[0, 1, 2, 4]]
        )
    limit = means[1] + (means[1] - means[0]) / (1.5**2 - 1)
    assert limit == pytest.approx(solid, rel=0.015, abs=1e-9)


@slow
def test_critical_nucleus(tmp_path):
    result = load("critical-nucleus").saddle(output=tmp_path)
    assert result.barrier == pytest.approx(3.63796, rel=0.005)
    assert abs(result.barrier - 3.63796) < result.error_bar() < 3 * abs(result.barrier - 3.63796)
    assert result.run["summary"]["zero_modes"] == ["x", "y"] and not result.warnings
    state = result.state()
    radii = np.hypot(*(state.points - np.average(state.points, 0, state.values())).T)
    assert radii[abs(state.values() - 0.5) < 0.02].mean() == pytest.approx(5.0166, abs=0.02)


@slow
def test_pfhub_8b():
    result = run("pfhub-8b", time__end=40)
    early, late = result.mean("avrami")[np.isin(result.times, [20, 40])]
    assert (late - early) / math.log(2) == pytest.approx(2, abs=0.25)
    particles = result.mean("particles")
    assert 24 < particles[0] <= 25 and particles[-1] < particles[0]


@slow
def test_ginzburg_landau_data(tmp_path):
    result = load("ginzburg-landau-data").simulate(output=tmp_path)
    assert result.warnings == []
    assert_near(result, "mean", 0.193)
    with result.arrays() as data:
        assert data.u[:, 0].shape == data.W.shape == (1200, 51, 129)


@slow
def test_metastable_interval():
    result = load("metastable-interval").passage()
    time, error = result.mean()
    assert abs(time - 151) < SIGMAS * math.hypot(error, 6)  # a separate spectral code's
    assert result.warnings == []


@pytest.mark.exhaustive
def test_reactive_fronts():
    result = load("reactive-fronts").rare()
    changes = {"passage__below": -9, "time__end": 1e5, "monte_carlo__samples": 400}
    split, plain = result.mean_time(), load("reactive-fronts", **changes).passage().mean()
    assert abs(split.value - plain.value) < SIGMAS * math.hypot(split.stderr, plain.stderr)
    assert round(result.probability().value, 3) == 0.002 and result.warnings == []


@pytest.mark.exhaustive
def test_phi4_kinks():
    result = run("phi4-kinks")
    value, stderr = result.time_average("square")
    assert abs(value - 1.03 * 0.69145) < SIGMAS * stderr
    length, stderr = (result.domain_length()[column][-1] for column in ("length", "stderr"))
    assert abs(length - 8.650) < SIGMAS * stderr
    assert 0.7 < 2 * 8.650 * result.time_average("kinks").value < 1


@slow
def test_conserved_mass():
    result = run("conserved-mass")
    assert np.ptp(result.mean("mass")) < 1e-12 and np.all(np.diff(result.mean("energy")) < 0)


def assert_relaxes(result):
    mass = result.mean("mass")
    assert mass == pytest.approx(mass[0], rel=1e-10) and np.all(np.diff(result.mean("energy")) < 0)


@pytest.mark.exhaustive
def test_pfhub_1b():
    result = run("pfhub-1b", scheme__error_check=True)
    assert_relaxes(result)
    energy = result.mean("energy")[np.isin(result.times, [5, 20, 50, 100])]
    assert energy == pytest.approx([317.019, 209.43, 166.69, 129.883], rel=0.004)
    bars = result.error_bars("energy")
    assert abs(energy[-1] - 129.883) < bars["step"] + bars["mesh"]


@pytest.mark.exhaustive
def test_pfhub_1c():
    result = run("pfhub-1c")
    assert_relaxes(result)
    assert result.mean("energy")[[0, 10, 20]] == pytest.approx([31.884, 17.89, 14.21], abs=0.005)


@slow
def test_dolfinx_cahn_hilliard():
    result = run("dolfinx-cahn-hilliard")
    assert_relaxes(result)
    assert result.mean("energy")[[0, -1]] == pytest.approx([5.44, 2.9], abs=0.1)


@pytest.mark.parametrize(
    ("end", "energy"),
    [
        pytest.param(1, 883.8, marks=slow),
        pytest.param(8, 625.9, marks=pytest.mark.exhaustive),
    ],
)
def test_pfhub_2a(end, energy):
    """The energies are those of a separate spectral program."""
    result = run("pfhub-2a", time__end=end)
    assert_relaxes(result)
    assert result.mean("energy")[-1] == pytest.approx(energy, rel=0.01)


@pytest.mark.parametrize(
    ("side", "end", "tip", "solid"),
    [
        pytest.param(32, 20, 18.10, 251.1, marks=slow),
        pytest.param(96, 200, 51.36, 1460.6, marks=pytest.mark.exhaustive),
    ],
)
def test_pfhub_3a(side, end, tip, solid):
    """The values are those of a separate finite difference program."""
    result = load("pfhub-3a", parameters__side=side, time__end=end).simulate(error_check=False)
    assert [result.mean(it)[-1] for it in ("tip", "solid")] == pytest.approx([tip, solid], rel=0.01)
    assert result.mean("heat") == pytest.approx(result.mean("heat")[0], rel=1e-10)
    assert all("does not resolve" in warning for warning in result.warnings)


@pytest.mark.parametrize(
    "side", [pytest.param(24, marks=slow), pytest.param(128, marks=pytest.mark.exhaustive)]
)
def test_cahn_hilliard_cook(side):
    result = run("cahn-hilliard-cook", parameters__side=side, monte_carlo__samples=8)
    assert np.ptp(result.mean("mass")) < 1e-8
    assert_near(result, "equipartition", 1, bias=0.04)


@pytest.mark.parametrize(
    "waves", [pytest.param(2, marks=slow), pytest.param(5, marks=pytest.mark.exhaustive)]
)
def test_swift_hohenberg(waves):
    result = run("swift-hohenberg", parameters__side=2 * math.pi * waves, domain__cells=32 * waves)
    assert np.all(np.diff(result.mean("energy")) < 0)
    assert result.final("wave_number") == pytest.approx(1, abs=0.1)


@pytest.mark.exhaustive
def test_gray_scott():
    result = run("gray-scott")
    assert result.mean("mean_u")[20:] == pytest.approx(0.52, abs=0.005)
    assert result.mean("mean_v")[20:] == pytest.approx(0.16, abs=0.005)


@pytest.mark.exhaustive
def test_fibre_noise():
    assert_near(run("fibre-noise"), "power", 9.985)


@pytest.mark.exhaustive
def test_dean_kawasaki():
    assert_near(run("dean-kawasaki"), "variance", 0.3626)


@pytest.mark.exhaustive
def test_kuramoto_sivashinsky():
    l2 = run("kuramoto-sivashinsky").mean()
    assert l2[[10, 30]] == pytest.approx([71.99680, 24.94573], rel=1e-4)


@slow
def test_two_materials():
    """The polygon has 0.3% less area than Rayleigh's circle."""
    result = run("two-materials")
    assert_near(result, "heat", 1.601, bias=0.005)
    assert_near(result, "fibre", 0.5, bias=0.001)


@slow
def test_wetting_droplet():
    result = run("wetting-droplet", scheme__error_check=False)
    assert result.mean("shape")[[0, -1]] == pytest.approx([0.393, 0.205], rel=0.03)
    assert np.ptp(result.mean("mass")) < 1e-6


@slow
def test_sphere_phases():
    result = run("sphere-phases", time__end=200, monte_carlo__samples=1)
    assert np.ptp(result.mean("mass")) < 1e-8
    assert result.mean("interface")[-1] < 0.8 * result.mean("interface")[2]
