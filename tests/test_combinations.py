"""Every feature with the others, on seeded random problems."""

import functools

import numpy as np
import pytest
import random_problems
from random_problems import STEP
from support import (
    assert_same,
    assert_same_arrays,
    assert_same_fields,
    assert_same_taming,
    own_numbers,
    python,
    seeds,
    stop_after,
    went_on,
)

import sace


def explicit(seed, folder, overrides=None):
    """The implicit scheme has only one assembler."""
    is_implicit = random_problems.tables(seed)["scheme"]["method"] == "implicit"
    method = {"scheme.method": "euler"} if is_implicit else {}
    return random_problems.load(seed, folder, method | (overrides or {}))


@pytest.mark.parametrize("seed", seeds((), range(6), range(6, 16)))
def test_the_ways_for_large_problems_agree_and_resume_each_other(
    seed, for_large, tmp_path, monkeypatch
):
    file, assembled = explicit(seed, tmp_path), {"assembler": "assembled"}
    expected = file.simulate(output=tmp_path / "assembled", **assembled)
    whole = file.simulate(output=tmp_path / "whole", **for_large)
    assert whole.run["layout"]["assembler"] == "grid" or "cg" in whole.run["layout"]["solver"]
    first, second = (for_large, assembled) if seed % 2 else (assembled, for_large)
    with monkeypatch.context() as patch, pytest.raises(sace.Stopped):
        stop_after(patch, 2)
        file.simulate(output=tmp_path / "parts", **first)
    resumed = file.simulate(output=tmp_path / "parts", resume=True, **second)
    for result in (whole, resumed):
        assert_same(result, expected, 1e-8)
        assert_same_fields(result, expected, 1e-8)
    assert_same_taming(whole, expected, file.problem)


@pytest.mark.parametrize("seed", seeds((), range(30, 32), range(32, 36)))
def test_every_study_agrees_on_the_grid(seed, tmp_path):
    file = explicit(seed, tmp_path, {"monte_carlo.samples": 3, "output.paths": 0})
    both, run = (file.problem, file.initial), {"end": 4 * STEP, "samples": 3, "seed": seed}
    levels = {"steps": [4 * STEP, 2 * STEP], "reference_step": STEP} | run
    meshes = {"refinements": [0, 1], "reference_refinements": 2, "step": STEP} | run
    studies = [
        file.ergodicity,
        functools.partial(sace.converge_in_time, *both, **levels),
        functools.partial(sace.converge_in_space, *both, **meshes),
        functools.partial(sace.invariant_measure_error, *both, **levels, projections=3),
    ]
    for study in studies:
        assert_same(study(assembler="grid"), study(assembler="batched"), 1e-6)


@pytest.mark.parametrize("seed", seeds(range(1), range(1, 12), range(12, 24)))
def test_both_assemblers_agree(seed, tmp_path):
    file = explicit(seed, tmp_path)
    batched, assembled = (
        file.simulate(output=tmp_path / name, assembler=name) for name in ("batched", "assembled")
    )
    assert_same(batched, assembled, 1e-9)
    assert_same_fields(batched, assembled, 1e-9)
    assert_same_taming(batched, assembled, file.problem)


@pytest.mark.timeout(900)
@pytest.mark.parametrize(
    ("ranks", "chosen"),
    [(2, range(1)), pytest.param(2, range(1, 6), marks=pytest.mark.slow),
     pytest.param(2, range(6, 18), marks=pytest.mark.exhaustive),
     pytest.param(3, range(18, 24), marks=pytest.mark.exhaustive)],
)  # fmt: skip
def test_every_layout_agrees(ranks, chosen, tmp_path):
    python(random_problems.__file__, tmp_path, *chosen, ranks=ranks, timeout=800)
    for seed in chosen:
        serial = random_problems.load(seed, tmp_path).simulate(output=tmp_path / str(seed))
        for split in (1, ranks):
            result = sace.load_result(tmp_path / f"{seed}-{split}")
            assert result.run["layout"]["ranks_per_sample"] == split
            assert_same(result, serial, 1e-8)
            assert_same_fields(result, serial, 1e-8)
        if seed % 2:
            file = random_problems.load(seed, tmp_path, random_problems.takeaways(seed)[0])
            serial = file.simulate(output=tmp_path / f"{seed}-long")
            for split in (1, ranks):
                result = sace.load_result(tmp_path / f"{seed}-{split}-carried")
                assert went_on(result)
                assert_same(own_numbers(result), own_numbers(serial), 1e-8)
                assert_same_fields(result, serial, 1e-8)
                assert_same_arrays(result, serial, 1e-8)


@pytest.mark.parametrize("seed", seeds(range(1), range(1, 8), range(8, 30)))
def test_a_run_that_is_carried_on_agrees(seed, for_large, tmp_path, monkeypatch):
    """With arrays, more samples, a stop on the way, and another assembler for each part."""
    overrides, earlier = random_problems.takeaways(seed)
    ways = [for_large, {"assembler": "assembled"}, {"assembler": "batched"}]
    first, second, third = np.roll(ways, seed)
    study = "ergodicity" if seed % 4 == 3 and "time.burn_in" in overrides else "simulate"

    def run(changes, **options):
        return getattr(explicit(seed, tmp_path, overrides | changes), study)(**options)

    whole, parts = run({}, output=tmp_path / "whole"), {"output": tmp_path / "parts"}
    fewer = max(whole.run["problem"]["monte_carlo"]["samples"] - seed % 3, 1)
    run({"time.end": earlier, "monte_carlo.samples": fewer}, **parts, **first)
    with monkeypatch.context() as patch, pytest.raises(sace.Stopped):
        stop_after(patch, 2)
        run({}, resume=True, **parts, **second)
    carried = run({}, resume=True, **parts, **third)
    assert not any("from time 0" in note for note in carried.notes)
    assert_same(carried, whole, 1e-8)
    assert_same_fields(carried, whole, 1e-8)
    assert_same_arrays(carried, whole, 1e-8)


@pytest.mark.parametrize("seed", seeds((), range(40, 42), range(42, 46)))
def test_the_points_of_a_sweep_that_is_carried_on_are_plain_runs(seed, tmp_path):
    overrides, earlier = random_problems.takeaways(seed)
    values, folder = {"parameters.a": [0.3, 0.5]}, {"output": tmp_path / "sweep"}
    random_problems.load(seed, tmp_path, overrides | {"time.end": earlier}).sweep(values, **folder)
    swept = random_problems.load(seed, tmp_path, overrides).sweep(values, resume=True, **folder)
    file = random_problems.load(seed, tmp_path, overrides | {"parameters.a": 0.5})
    plain, point = file.simulate(output=tmp_path / "plain"), sace.load_result(swept.folders[1])
    assert went_on(point)
    assert_same(point, plain, 1e-10)
    assert_same_arrays(point, plain, 1e-10)
    assert swept.mean("lag", "two", "final")[1] == point.mean("lag", "two")[-1]


@pytest.mark.parametrize("seed", seeds(range(1), range(1, 6), range(6, 12)))
def test_a_resumed_run_agrees(seed, tmp_path, monkeypatch):
    file = random_problems.load(seed, tmp_path)
    whole = file.simulate(output=tmp_path / "whole")
    with monkeypatch.context() as patch, pytest.raises(sace.Stopped):
        stop_after(patch, 2)
        file.simulate(output=tmp_path / "parts")
    resumed = random_problems.load(seed, tmp_path).simulate(output=tmp_path / "parts", resume=True)
    assert_same(resumed, whole, 1e-10)
    assert_same_fields(resumed, whole, 1e-10)


@pytest.mark.parametrize("seed", seeds((), range(3), range(3, 8)))
def test_every_study_agrees_with_a_plain_run(seed, tmp_path):
    file = random_problems.load(seed, tmp_path, {"monte_carlo.samples": 3, "output.paths": 0})
    problem, initial = file.problem, file.initial
    run = {"end": 4 * STEP, "samples": 3, "seed": seed}
    plain = file.simulate()
    np.testing.assert_allclose(file.ergodicity().mean("lag", "two"), plain.mean("lag", "two"))
    assert "Estimated cost" in str(file.check())

    # The weak error is a difference of two means, and without noise each is a plain run's.
    quiet = sace.Problem(
        problem.domain,
        sace.Equation(problem.equation.drift, diffusivity=problem.equation.diffusivity),
        boundary=problem.boundary,
    )
    measured = {"observables": {"lag": file.observables["lag"]}} | run
    levels = {"steps": [4 * STEP, 2 * STEP], "reference_step": STEP}
    weak = sace.converge_in_time(quiet, initial, **levels, **measured).tables["weak"]
    coarse, fine = (sace.simulate(quiet, initial, step=tau, **measured) for tau in (2 * STEP, STEP))
    row = (weak["initial"] == "two") & (weak["size"] == 2 * STEP) & (weak["time"] == 4 * STEP)
    difference = coarse.mean("lag", "two")[-1] - fine.mean("lag", "two")[-1]
    assert weak["error"][row] == pytest.approx([difference], rel=1e-6, abs=1e-12)

    meshes = {"refinements": [0, 1], "reference_refinements": 2, "step": STEP}
    errors = sace.converge_in_space(problem, initial, **meshes, **run).errors("two", "late")
    assert errors["error"][1] < errors["error"][0]
    bounds = sace.invariant_measure_error(problem, initial, **levels, **run, projections=3)
    assert np.all(bounds.bound("lower", "two")["error"] <= bounds.bound("upper", "two")["error"])
    assert problem.changes_in_time == any("depends on t" in text for text in bounds.warnings)
