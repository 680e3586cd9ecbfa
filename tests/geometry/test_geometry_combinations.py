"""Geometry with every other feature, on seeded random problems."""

import numpy as np
import pytest
import random_geometries
from random_problems import STEP
from support import assert_same, own_numbers, python, seeds, stop_after, went_on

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
    both, run = (file.problem, file.initial), {"end": 4 * STEP, "samples": 3, "seed": seed}
    plain = file.simulate()
    np.testing.assert_allclose(file.ergodicity().mean("lag", "two"), plain.mean("lag", "two"))
    assert "time step" in str(file.check())
    swept = file.sweep({"parameters.a": [0.3, 0.4]}, output=tmp_path / "sweep")
    assert swept.mean("lag", "two", "final")[1] == plain.mean("lag", "two")[-1]

    levels = {"steps": [4 * STEP, 2 * STEP], "reference_step": STEP}
    meshes = {"refinements": [0, 1], "reference_refinements": 2, "step": STEP}
    for study, own in ((sace.converge_in_time, levels), (sace.converge_in_space, meshes)):
        errors = study(*both, **own, **run).errors("two", "late")["error"]
        assert 0 < errors[1] < errors[0]
    bounds = sace.invariant_measure_error(*both, **levels, **run, projections=3)
    assert np.all(bounds.bound("lower", "two")["error"] <= bounds.bound("upper", "two")["error"])

    saved = load(seed, tmp_path, changes | {"output.every": STEP, "output.arrays": True})
    with saved.simulate(output=tmp_path / "arrays").arrays() as arrays:
        assert arrays["u"].size == 2 * 3 * 5 * file.problem.nodal_domain.num_nodes
