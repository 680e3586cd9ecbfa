"""Differences between the points of a sweep, and its Arrhenius plot."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from support import ROOT, SIGMAS, assert_same, python, run_main

import sace
from sace.statistics.rates import fit_line

STEP, STEPS = 0.01, 20


def linear(growth=-1, strength=0.5, samples=400, seed=0, **options):
    """The mean of u is a Gaussian chain."""
    equation = sace.Equation(lambda u: growth * u, strength)
    noise = sace.ModalNoise(["1"], [1])
    problem = sace.Problem(
        sace.UnitInterval(2), equation, noise, boundary="neumann", scheme="euler"
    )
    how = {"samples": samples, "seed": seed, "observables": {"mean": "integral(u)"}}
    return sace.simulate(
        problem, 1, step=STEP, end=STEP * STEPS, error_check=False, **how, **options
    )


def weights(growth):
    """Those of the normals in the last value, for a strength of 1."""
    return STEP**0.5 * (1 + STEP * growth) ** np.arange(STEPS)


def test_paired_errors_are_those_of_the_closed_form(tmp_path):
    values = {"growth": [-1, -0.9, 1], "strength": [0.5, 0.6]}
    result = sace.sweep(linear, values, output=tmp_path)
    change, stderr = result.differences(along="growth")
    np.testing.assert_array_equal(change, np.diff(result.mean(), axis=0))
    spread = [np.linalg.norm(weights(b) - weights(a)) for a, b in ((-1, -0.9), (-0.9, 1))]
    exact = np.outer(spread, values["strength"]) / 400**0.5
    np.testing.assert_allclose(stderr, exact, rtol=SIGMAS / (2 * 400) ** 0.5)
    assert stderr[0, 0] < result.stderr()[0, 0] / 40
    assert result.differences(along="strength")[0].shape == (3, 1)
    assert "from paired samples" in str(result)
    assert_same(sace.load_result(tmp_path), result, 0)
    assert result.to_xarray("differences")["mean"].count() == 4 + 3
    with pytest.raises(sace.InputError, match="along: name a key"):
        result.differences()


def test_points_that_share_only_some_of_their_noise():
    deviation = 0.5 * np.linalg.norm(weights(-1))
    _, (other_seed,) = sace.sweep(linear, {"seed": [0, 1]}).differences()
    assert other_seed == pytest.approx(deviation * (2 / 400) ** 0.5, rel=SIGMAS / 800**0.5)
    _, (more,) = sace.sweep(linear, {"samples": [400, 800]}).differences()
    assert more == pytest.approx(deviation * (1 / 400 - 1 / 800) ** 0.5, rel=SIGMAS / 1600**0.5)


def test_a_point_that_blew_up_has_no_differences_and_their_warnings_are_merged():
    result = sace.sweep(linear, {"growth": [-1, 1e7, 2e7, -2, -3]}, runaway_limit=100)
    assert np.isnan(result.differences()[0]).tolist() == [True, True, True, False]
    (warning,) = result.warnings
    assert "growth = 10000000:" in warning and warning.endswith("growth = 20000000")


def test_a_users_own_file_of_differences_stays(tmp_path):
    (tmp_path / "differences.csv").write_text("mine")
    result = sace.sweep(linear, {"growth": [-1, 1]}, output=tmp_path)
    assert (
        tmp_path / "differences.csv"
    ).read_text() == "mine" and "differences.csv" in result.notes[0]


@pytest.mark.slow
def test_differences_are_the_same_on_two_ranks(tmp_path):
    script = (
        "import sys; sys.path[:0] = sys.argv[2:]; import sace, test_sweep_comparisons as own; "
        "sace.sweep(own.linear, {'growth': [-1, 0, 1]}, output=sys.argv[1])"
    )
    python("-c", script, tmp_path, ROOT / "tests", ROOT / "tests/studies", ranks=2)
    assert_same(sace.load_result(tmp_path), sace.sweep(linear, {"growth": [-1, 0, 1]}))


def test_the_interval_of_a_slope_covers_and_follows_a_misfit():
    rng, x, stderr = np.random.default_rng(0), np.arange(5.0), np.array([1, 1, 2, 3, 1]) / 10
    fits = [fit_line(x, 2 * x + rng.normal(0, stderr), stderr)[0] for _ in range(1000)]
    covered = np.mean([fit.low < 2 < fit.high for fit in fits])
    assert covered == pytest.approx(0.95, abs=SIGMAS * (0.05 * 0.95 / 1000) ** 0.5)
    curved, _ = fit_line(x, x**2, stderr)
    assert curved.high - curved.value > 10 * curved.stderr


def escape(temperature, **options):
    """Against a constant force, the probability of climbing by 1 before falling by 1."""
    equation = sace.Equation(-1, (2 * temperature) ** 0.5)
    noise = sace.ModalNoise(["1"], [1])
    problem = sace.Problem(
        sace.UnitInterval(2), equation, noise, boundary="neumann", scheme="euler"
    )
    how = {"above": 1, "below": -1, "step": 0.002, "end": 50, "samples": 300, "error_check": False}
    return sace.rare(problem, 0, "integral(u)", **how, **options)


@pytest.mark.slow
@pytest.mark.draws
def test_the_slope_of_an_arrhenius_plot_is_the_barrier(tmp_path, capsys):
    result = sace.sweep(escape, {"temperature": [0.1, 0.15, 0.3]}, output=tmp_path)
    law = result.arrhenius()
    x = 1 / np.array([0.1, 0.15, 0.3])
    # Each threshold acts as if it lay 0.58 deviations of one time step further out.
    exact = -np.log1p(np.exp(x * (1 + 0.5826 * (2 * 0.002 / x) ** 0.5)))
    slope = np.polyfit(x, exact, 1, w=result.mean() / result.stderr())[0]
    assert abs(law.slope().value - slope) < SIGMAS * law.slope().stderr < 0.3
    assert not result.tables["differences"]["is paired"].any()

    axes = law.plot(ax=Figure().add_subplot())
    np.testing.assert_allclose(axes.lines[0].get_xydata().T, [x, result.mean()])
    assert (axes.get_xlabel(), axes.get_yscale()) == ("1 / temperature", "log")
    assert run_main("plot", tmp_path, "--arrhenius") == 0
    assert str(law) in capsys.readouterr().out and (tmp_path / "arrhenius.pdf").exists()
    for words in (["--arrhenius", "temprature"], ["--arrhenius", "--power", "0"], ["--power", "1"]):
        assert run_main("plot", tmp_path, *words) == 2


def test_means_have_no_arrhenius_plot():
    with pytest.raises(sace.InputError, match="passage or rare"):
        sace.sweep(linear, {"strength": [0.5, 0.6]}).arrhenius()
