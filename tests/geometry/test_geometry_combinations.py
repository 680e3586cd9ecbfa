"""Geometry with every other feature, on seeded random problems."""

import numpy as np
import pytest
import random_geometries
from every_study import assert_studies_agree
from geometries import halves
from random_problems import STEP
from support import SIGMAS, assert_same, own_numbers, python, seeds, stop_after, went_on

import sace


def load(seed, folder, overrides=None):
    return sace.load_problem(random_geometries.write(seed, folder), overrides)


@pytest.mark.parametrize("seed", seeds([0], range(1, 5), range(5, 42)))
def test_both_assemblers_agree_and_resume_each_other(seed, tmp_path, monkeypatch):
    file, parts = load(seed, tmp_path), {"output": tmp_path / "parts"}
    whole = file.simulate(output=tmp_path / "whole")
    first, second = np.roll(["auto", "assembled"], seed)
    with monkeypatch.context() as patch, pytest.raises(sace.Stopped):
        stop_after(patch, 2)
        file.simulate(assembler=first, **parts)
    assert_same(file.simulate(assembler=second, resume=True, **parts), whole, 1e-6)


@pytest.mark.timeout(1800)
@pytest.mark.parametrize(
    ("ranks", "chosen"),
    [
        pytest.param(2, [1, 3], marks=pytest.mark.slow),
        pytest.param(2, [0, 2, *range(4, 21)], marks=pytest.mark.exhaustive),
        pytest.param(3, range(21, 28), marks=pytest.mark.exhaustive),
    ],
)
def test_a_run_that_is_carried_on_in_another_layout_agrees(ranks, chosen, tmp_path):
    paths = [random_geometries.write(seed, tmp_path) for seed in chosen]
    python(random_geometries.__file__, *paths, ranks=ranks, timeout=1500)
    for path in paths:
        result = sace.load_result(path.with_suffix(""))
        serial = sace.load_problem(path).simulate(output=path.with_suffix(".serial"))
        assert went_on(result)
        assert_same(own_numbers(result), own_numbers(serial), 1e-6)
        found, wanted = (it.path(initial="two", field="u").values() for it in (result, serial))
        np.testing.assert_allclose(found, wanted, atol=1e-6)


@pytest.mark.parametrize("seed", seeds((), [1], [0, *range(2, 14)]))
def test_every_study_agrees_with_a_plain_run(seed, tmp_path):
    changes = {"monte_carlo.samples": 3, "output.paths": 0, "scheme.error_check": False}
    file = load(seed, tmp_path, changes | {"output.every": STEP})
    assert_studies_agree(file, seed, tmp_path, "time step")

    saved = load(seed, tmp_path, changes | {"output.every": STEP, "output.arrays": True})
    with saved.simulate(output=tmp_path / "arrays").arrays() as arrays:
        assert arrays["u"].size == 2 * 3 * 5 * file.problem.nodal_domain.num_nodes


def walk(kind):
    """Return a problem in which the integral of u is a standard Brownian motion."""
    domain, how = {
        "sphere": (sace.Sphere(0.7, 1), {}),
        "ball": (sace.Box([0.8], 4, symmetry="spherical"), {"boundary": "neumann"}),
        "periodic": (halves(2), {"boundary": "periodic"}),
        "P2": (halves(2, symmetry="axial"), {"boundary": "neumann", "space": "P2"}),
    }[kind]
    kappa = {1: 1, 2: 0.3} if kind in ("periodic", "P2") else "1 + x^2"
    equation = sace.Equation(0, domain.measure**-0.5, diffusivity=sace.coefficient(kappa, domain))
    return sace.Problem(domain, equation, sace.WhiteNoise(), **how)


def kinds(in_ci):
    marks = {True: pytest.mark.slow, False: pytest.mark.exhaustive}
    return [
        pytest.param(it, marks=marks[it == in_ci]) for it in ("sphere", "ball", "periodic", "P2")
    ]


@pytest.mark.parametrize("kind", kinds("sphere"))
def test_a_passage_time(kind):
    how = {"observable": "integral(u)", "above": 0.5, "below": -0.5, "end": 8, "samples": 300}
    result = sace.passage(walk(kind), 0, step=2**-9, error_check=True, **how)
    bars = result.error_bars()  # the walk is exact on this mesh
    assert abs(result.mean().value - 0.25) < bars["sampling"] + bars["step"] < 0.15


@pytest.mark.parametrize("kind", kinds("periodic"))
def test_a_rare_transition(kind):
    """The chance to reach 1 before −δ is δ / (1 + δ); discrete steps move both by 0.58 √τ."""
    how = {"observable": "integral(u)", "above": 1, "below": -0.05, "end": 8, "samples": 200}
    found, shift = sace.rare(walk(kind), 0, step=2**-9, **how).probability(), 0.5826 * 2**-4.5
    assert abs(found.value - (0.05 + shift) / (1.05 + 2 * shift)) < SIGMAS * found.stderr < 0.04


@pytest.mark.parametrize("kind", kinds("ball"))
def test_a_multilevel_estimate(kind):
    result = sace.estimate(walk(kind), 0, observable="integral(u)^2", step=0.25, end=1, rmse=0.05)
    assert abs(result.value - 1) < SIGMAS * 0.05


@pytest.mark.slow
def test_the_barrier_on_a_sphere_is_a_great_circle():
    problem = sace.Problem(sace.Sphere(6, 4), sace.AllenCahn(1))
    result = sace.saddle(problem, {"from": -1, "to": 1})
    assert result.barrier == pytest.approx(2 * np.pi * 6 * np.sqrt(8 / 9), rel=0.02)


@pytest.mark.slow
def test_the_barrier_of_two_materials_is_that_of_the_stiffer_one():
    """A front across a strip has the energy √(8κ/9) for each unit of its length."""
    strip = sace.Box([12, 0.5], [120, 2])
    kappa = sace.coefficient(np.repeat([[0.09], [0.36]], 60, axis=0) * [1, 1], strip)
    problem = sace.Problem(strip, sace.Equation("u - u^3", diffusivity=kappa), boundary="neumann")
    result = sace.saddle(problem, {"from": -1, "to": 1})
    assert result.barrier == pytest.approx(0.5 * np.sqrt(0.32), rel=0.002)
