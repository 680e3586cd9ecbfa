"""Systems against published values, converged values of separate programs, and closed forms."""

import math

import numpy as np
import pytest
from support import ROOT, SIGMAS

import sace

PFHUB_1B = {5: 317.019, 10: 304.12, 20: 209.43, 50: 166.69, 100: 129.883}
"""The free energy by time, from a converged spectral solution (model-computed)."""
ACCURACY = 1e-3
"""The relative accuracy that we ask of a value that is extrapolated from two meshes."""


def run(name, changes):
    file = sace.load_problem(ROOT / f"examples/{name}.toml", changes)
    result = file.simulate(error_check=False)
    assert result.warnings == []
    return result


def at(result, observable, times):
    return np.interp(times, result.times, result.mean(observable))


def extrapolated(coarse, fine, ratio=2):
    """Remove the error of order 2 from two runs whose h and τ both differ by that `ratio`."""
    return fine + (fine - coarse) / (ratio**2 - 1)


@pytest.mark.parametrize(
    ("meshes", "end"),
    [
        pytest.param((128, 192), 20, marks=pytest.mark.slow),
        pytest.param((128, 256), 100, marks=pytest.mark.exhaustive),
    ],
)
def test_pfhub_1b_converges_to_the_free_energies(meshes, end):
    times, found = [t for t in PFHUB_1B if t <= end], []
    for cells in meshes:
        changes = {"domain.cells": cells, "time.step": 32 / cells, "time.end": end}
        found.append(at(run("pfhub-1b", changes), "energy", times))
    limit = extrapolated(*found, meshes[1] / meshes[0])
    assert limit == pytest.approx([PFHUB_1B[t] for t in times], rel=ACCURACY)


@pytest.mark.slow
def test_pfhub_1b_lies_in_the_range_of_the_uploads():
    energy = at(run("pfhub-1b", {"domain.cells": 128}), "energy", list(PFHUB_1B))
    assert np.all(energy > [316.1, 284, 206, 164, 128.1])
    assert np.all(energy < [317.0, 304, 213, 170, 131.6])


@pytest.mark.slow
def test_pfhub_1c_converges_into_the_range_of_the_uploads():
    """The ranges are known to one decimal. At t = 50 the limit is 17.87, at their lower end."""
    runs = (run("pfhub-1c", {"domain.refine": n, "time.step": 4 / 2**n}) for n in (4, 5))
    start, middle, end = extrapolated(*(at(it, "energy", [0, 50, 100]) for it in runs))
    assert round(start, 3) == 31.884
    assert 17.9 <= round(middle, 1) <= 18.4 and 13.9 <= round(end, 1) <= 14.5


def test_kuramoto_sivashinsky_converges_to_a_spectral_solution():
    levels = ({"domain.cells": n, "time.step": 20.48 / n, "time.end": 30} for n in (512, 1024))
    found = (at(run("kuramoto-sivashinsky", level), "l2", [10, 30]) for level in levels)
    assert extrapolated(*found) == pytest.approx([71.99680, 24.94573], rel=ACCURACY)


def test_cahn_hilliard_in_1d_converges_to_a_spectral_solution():
    equation, found = sace.CahnHilliard(math.sqrt(0.001), mobility=0.01), []
    start = {"c": "0.2*sin(4*pi*x)^5 - 0.8*sin(pi*x)"}
    for cells in (512, 1024):
        problem = sace.Problem(sace.Box([2], cells, origin=[-1]), equation, boundary="periodic")
        result = sace.simulate(problem, start, step=2 / cells, end=12, every=1, error_check=False)
        found.append(at(result, "l2", [1, 12]))
    assert extrapolated(*found) == pytest.approx([0.78437, 1.55524], rel=ACCURACY)


@pytest.mark.parametrize("samples", [128, pytest.param(1024, marks=pytest.mark.exhaustive)])
def test_the_spectrum_of_the_fibre_is_flat_and_rises_to_its_limit(samples):
    """Each of the 64 modes of p and of q has the mean square β² (1 − exp(−2t)) / 4."""
    result = run("fibre-noise", {"monte_carlo.samples": samples})
    exact = math.pi / 40 * (1 - np.exp(-2 * result.times))
    assert np.all(abs(result.mean() - 128 * exact) <= SIGMAS * result.stderr())
    for time in (0.5, 2.5):
        spectrum = result.structure_factor(time)
        ratios = spectrum["mean"] / np.interp(time, result.times, exact)
        # A shell has two Gaussian modes, apart from the last, which has one.
        modes = np.r_[np.full(31, 2), 1]
        assert np.all(abs(ratios - 1) < SIGMAS * np.sqrt(2 / (modes * samples)))


@pytest.mark.parametrize("samples", [4000, pytest.param(40_000, marks=pytest.mark.exhaustive)])
def test_dean_kawasaki_fluctuates_like_independent_particles(samples):
    """A particle from x gives sin the variance 1/2 − exp(−2t) cos(2x)/2 − exp(−t) sin²x."""
    result = run("dean-kawasaki", {"monte_carlo.samples": samples})
    t, mean, stderr = result.times, result.mean("variance"), result.stderr("variance")
    exact = 0.5 - 0.2 * np.exp(-2 * t) - 0.3 * np.exp(-t)
    assert np.all(abs(mean - exact)[1:] < SIGMAS * stderr[1:])
    assert result.final("mass") == pytest.approx(1, abs=1e-11)
