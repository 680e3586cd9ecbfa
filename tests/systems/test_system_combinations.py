"""Systems with every other feature, on seeded random problems."""

import math

import numpy as np
import pytest
import random_systems
from every_study import assert_studies_agree
from support import SIGMAS, assert_same, own_numbers, python, seeds, stop_after, went_on

import sace


def explicit(seed, folder, overrides=None):
    """The implicit scheme has only one assembler."""
    is_implicit = random_systems.tables(seed)["scheme"]["method"] == "implicit"
    method = {"scheme.method": "tamed"} if is_implicit else {}
    return random_systems.load(seed, folder, method | (overrides or {}))


@pytest.mark.parametrize("seed", seeds([1], [0, 2, 3, 4], range(5, 35)))
def test_both_assemblers_agree_and_resume_each_other(seed, tmp_path, monkeypatch):
    file, parts = explicit(seed, tmp_path), {"output": tmp_path / "parts"}
    first, second = np.roll(["batched", "assembled"], seed)
    if "q" in file.problem.boundaries:  # a nonlinear constraint
        with pytest.raises(sace.InputError, match="assembled"):
            file.simulate(assembler="batched", **parts)
        first = second = "assembled"
    whole = file.simulate(assembler=first, output=tmp_path / "whole")
    with monkeypatch.context() as patch, pytest.raises(sace.Stopped):
        stop_after(patch, 2)
        file.simulate(assembler=second, **parts)
    assert_same(file.simulate(assembler=first, resume=True, **parts), whole, 1e-8)


@pytest.mark.timeout(900)
@pytest.mark.parametrize(
    "chosen",
    [
        pytest.param([1], marks=pytest.mark.slow),
        pytest.param([2, 4], marks=pytest.mark.exhaustive),
        pytest.param([0, 3, *range(5, 25)], marks=pytest.mark.exhaustive),
    ],
)
def test_a_run_that_is_carried_on_in_another_layout_agrees(chosen, tmp_path):
    python(random_systems.__file__, tmp_path, *chosen, ranks=2, timeout=800)
    for seed in chosen:
        result = sace.load_result(tmp_path / str(seed))
        serial = random_systems.load(seed, tmp_path).simulate(output=tmp_path / f"{seed}-serial")
        assert went_on(result)
        assert_same(own_numbers(result), own_numbers(serial), 1e-7)


@pytest.mark.parametrize("seed", seeds((), [1], [0, *range(2, 10)]))
def test_every_study_agrees_with_a_plain_run(seed, tmp_path):
    changes = {"monte_carlo.samples": 3, "output.paths": 0, "scheme.error_check": False}
    file = random_systems.load(seed, tmp_path, changes)
    assert_studies_agree(file, seed, tmp_path, "implicit: ")


def two_walks():
    """The mean of the algebraic field s is a Brownian motion with the variance 2t."""
    walk = {name: sace.Field(rate=f"laplace({name})", diffusion=1) for name in "ab"}
    system = sace.System(walk | {"s": sace.Field(equals="a + b")})
    noise = sace.ModalNoise(["1", "cos(pi*x)"], [1, 1])
    return sace.Problem(sace.UnitInterval(4), system, noise, boundary="neumann"), {"a": 0, "b": 0}


@pytest.mark.slow
def test_a_passage_time():
    how = {"observable": "integral(s)", "above": 1, "below": -1, "end": 8, "samples": 1000}
    result = sace.passage(*two_walks(), step=2**-10, error_check=True, **how)
    assert abs(result.mean().value - 0.5) < sum(result.error_bars().values()) < 0.1


@pytest.mark.slow
def test_a_rare_transition():
    """The chance to reach 1 before −δ is δ / (1 + δ); discrete steps move both by 0.58 √(2τ)."""
    how = {"observable": "integral(s)", "above": 1, "below": -0.05, "end": 8, "samples": 200}
    found = sace.rare(*two_walks(), step=2**-12, **how).probability()
    shift = 0.5826 * math.sqrt(2**-11)
    assert abs(found.value - (0.05 + shift) / (1.05 + 2 * shift)) < SIGMAS * found.stderr < 0.03


@pytest.mark.slow
def test_a_multilevel_estimate():
    result = sace.estimate(*two_walks(), observable="integral(s^2)", step=2**-3, end=1, rmse=0.05)
    exact = 2 + (1 - math.exp(-2 * math.pi**2)) / (2 * math.pi**2)
    assert abs(result.value - exact) < SIGMAS * 0.05
