"""The spectral space with every other feature, and against P1, on seeded random problems."""

import math
import random

import numpy as np
import pytest
import random_problems
import random_systems
from every_study import assert_studies_agree
from random_problems import STEP
from support import (
    SIGMAS,
    Q,
    assert_same,
    assert_same_fields,
    command,
    run_main,
    seeds,
    stop_after,
    went_on,
)

import sace

slow = pytest.mark.slow
METHODS = ["etdrk4", "midpoint", "exponential", "tamed", "etdrk2", "heun", "euler"]


def tables(seed):
    """A random scalar problem, or for an odd seed a system, with what the modes can represent."""
    rng = random.Random(f"spectral {seed}")
    found = (random_systems if seed % 2 else random_problems).tables(seed)
    fixed = rng.choice(["dirichlet", {"value": 0.3}])
    axes = "xyz"[: len(found["domain"]["cells"])]
    found["boundary"] = {axis: rng.choice(["periodic", "neumann", fixed]) for axis in axes}
    found["scheme"] = {"method": METHODS[seed % 7], "space": "spectral", "error_check": seed < 4}
    if seed % 2 and "white" in str(found["initial"]):  # so large a start blows up without taming
        found["scheme"]["method"] = "tamed"
    found["scheme"] |= {"dealias": True} if rng.random() < 0.3 else {}
    for field in found.get("fields", {}).values():
        field.pop("boundary", None)
        field |= {"constraint": "b + p - q"} if "q^3" in field.get("constraint", "") else {}
    if "diffusion" in found["equation"] and not str(found["equation"]["diffusion"])[0].isdigit():
        found["equation"].pop("calculus", None)
    if "ux" in str(found["equation"].get("diffusion")):
        found["equation"].pop("calculus", None)
    return found


def load(found, folder, overrides=None):
    (folder / "problem.toml").write_text(random_problems.toml(found))
    return sace.load_problem(folder / "problem.toml", overrides)


@pytest.mark.parametrize("seed", seeds((), range(3), range(3, 40)))
def test_threads_batches_and_a_resumed_run_agree(seed, tmp_path, monkeypatch):
    file = load(tables(seed), tmp_path, {"monte_carlo.samples": (35, 10, 6)[seed % 3]})
    whole, parts = file.simulate(output=tmp_path / "whole"), {"output": tmp_path / "parts"}
    assert whole.run["layout"]["lanes"] > 1
    with monkeypatch.context() as patch, pytest.raises(sace.Stopped):
        stop_after(patch, 2)
        file.simulate(**parts)
    monkeypatch.setattr("sace.sampling.layout.useful_threads", lambda *_: 2)
    monkeypatch.setattr("sace.backends.grid.backend._NODES_PER_THREAD", 1)
    monkeypatch.setattr("sace.backends.spectral.backend._IN_THE_CACHE", 0)
    monkeypatch.setattr("sace.backends.spectral.modes._SHORT", 4)
    resumed = file.simulate(resume=True, **parts)
    assert (resumed.run["layout"]["lanes"], resumed.run["layout"]["threads"]) == (1, 2)
    assert_same(resumed, whole, 1e-8)
    assert_same_fields(resumed, whole, 1e-8)


@pytest.mark.parametrize("seed", seeds([0], range(1, 6), range(6, 40)))
def test_p1_converges_to_the_spectral_solution_path_by_path(seed, tmp_path):
    found = tables(seed)
    dim = len(found["domain"]["cells"])
    found["domain"]["cells"], found["monte_carlo"]["samples"] = [8] * dim, 3
    found["scheme"] = {"method": ["midpoint", "tamed", "heun"][seed % 3]}
    found["boundary"] = dict.fromkeys(found["boundary"], "neumann")
    if "noise" in found:
        found["noise"] = {"kind": "cosine", "modes": 2, "eigenvalues": 0.5}
    for field in found.get("fields", {}).values():
        field.pop("noise", None)
        if "rate" in field:  # with modes a varying diffusivity is explicit, which is another scheme
            field["rate"] = field["rate"].replace("(0.5 + x^2)", "0.5")
    found["equation"] |= {"diffusivity": 0.3} if "diffusivity" in found["equation"] else {}
    start = "0.3*cos(pi*(x - left)/length)"
    found["parameters"] |= {
        "left": found["domain"]["origin"][0],
        "length": found["domain"]["size"][0],
    }
    found["initial"] = {"one": {"c": start, "b": 0.2} if seed % 2 else start}
    found["convergence"] = {"refinements": [0, 1], "reference_space": "spectral"}
    result = load(found, tmp_path).converge()
    coarse, fine = result.errors(window="late")["error"]
    assert fine < coarse / 2.5 and fine < 0.01


def test_a_series_has_one_wiener_path_in_both_spaces():
    equation, noise = sace.AllenCahn(0.5, "2 + 0.8*u"), sace.SineNoise(3, Q)
    how = {"step": 2**-9, "end": 0.125, "samples": 4, "observables": {"at": "u(0.25, 0.5)"}}
    on_p1, on_modes = (
        sace.simulate(
            sace.Problem(sace.UnitSquare(n), equation, noise, **choices), 0, **how
        ).final()
        for n, choices in [
            (64, {"scheme": "heun"}),
            (16, {"scheme": "etdrk2", "space": "spectral"}),
        ]
    )
    assert abs(on_p1 - on_modes).max() < 0.05 * np.ptp(on_p1)


@pytest.mark.parametrize("seed", seeds((), [0, 2], [1, *range(3, 12)]))
def test_every_study_agrees_with_a_plain_run(seed, tmp_path):
    changes = {"monte_carlo.samples": 3, "output.paths": 0, "scheme.error_check": False}
    file = load(tables(seed), tmp_path, changes)
    assert_studies_agree(file, seed, tmp_path, "spectral")


@slow
def test_ranks_split_the_samples_and_carry_a_run_on(tmp_path):
    found = tables(1) | {"monte_carlo": {"samples": 5}}
    found["output"]["arrays"] = True
    serial = load(found, tmp_path).simulate(output=tmp_path / "serial")
    run = ["run", tmp_path / "problem.toml", "-o", tmp_path / "out"]
    assert run_main(*run, "--set", f"time.end={2 * STEP}") == 0
    command(*run, "--resume", ranks=2)
    result = sace.load_result(tmp_path / "out")
    assert went_on(result) and result.final("lag", "two") == pytest.approx(
        serial.final("lag", "two")
    )
    with result.arrays() as ours, serial.arrays() as theirs:
        assert abs(ours - theirs).to_dataarray().max() < 1e-10
    _, message = command(*run, "--overwrite", "--ranks-per-sample", 2, ranks=2, status=2)
    assert "one rank" in message


def walk(scheme="etdrk4"):
    """The mean of u is a Brownian motion."""
    equation, noise = sace.Equation(0, 1), sace.WhiteNoise()
    how = {"scheme": scheme, "space": "spectral", "boundary": "neumann"}
    return sace.Problem(sace.UnitInterval(8), equation, noise, **how), 0


def test_a_passage_time():
    how = {"observable": "integral(u)", "above": 0.5, "below": -0.5, "end": 8, "samples": 400}
    result = sace.passage(*walk("exponential"), step=2**-10, error_check=True, **how)
    assert abs(result.mean().value - 0.25) < sum(result.error_bars().values()) < 0.1


@slow
def test_a_rare_transition():
    """The chance to reach 1 before −δ is δ / (1 + δ); discrete steps move both by 0.58 √τ."""
    how = {"observable": "integral(u)", "above": 1, "below": -0.05, "end": 16, "samples": 200}
    found = sace.rare(*walk("exponential"), step=2**-9, **how).probability()
    shift = 0.5826 * math.sqrt(2**-9)
    assert abs(found.value - (0.05 + shift) / (1.05 + 2 * shift)) < SIGMAS * found.stderr < 0.05


@slow
def test_a_multilevel_estimate():
    result = sace.estimate(*walk(), observable="integral(u^2)", step=0.25, end=0.25, rmse=0.005)
    rates = (math.pi * np.arange(1, 10**5)) ** 2
    exact = 0.25 + np.sum(-np.expm1(-0.5 * rates) / (2 * rates))
    assert abs(result.value - exact) < SIGMAS * 0.005


def test_too_few_modes_are_warned_of_and_the_error_bar_covers():
    """The energy of a kink is 2√2 / 3."""
    energy = {"energy": "integral(ux^2/2 + (1 - u^2)^2/4)"}
    how = {"step": 0.25, "end": 16, "observables": energy, "error_check": True}
    for cells, bound in ((16, 1), (48, 1e-2), (128, 1e-7)):
        choices = {"boundary": "neumann", "space": "spectral", "scheme": "etdrk4"}
        problem = sace.Problem(sace.Box([40], cells, [-20]), sace.AllenCahn(1), **choices)
        result = sace.simulate(problem, "tanh(x/sqrt(2))", **how)
        assert abs(result.mean()[-1] - 8**0.5 / 3) < result.error_bars()["mesh"] < bound
        assert any("too few modes" in text for text in result.warnings) == (cells == 16)


def test_dealiasing_removes_the_alias_of_a_square():
    """On 12 cells, the mode 8 of cos² 4x looks like the mode 4; on 14, which keep 4, like 6."""
    found = []
    for cells, dealias in ((12, False), (14, True)):
        choices = {"boundary": "periodic", "space": "spectral", "dealias": dealias}
        equation = sace.Equation("u^2", diffusivity=1e-12)
        problem = sace.Problem(sace.Box([2 * math.pi], cells), equation, scheme="euler", **choices)
        how = {"step": 0.1, "end": 0.1, "observables": {"at": "u(0)"}, "error_check": False}
        found.append(sace.simulate(problem, "cos(4*x)", **how).mean()[-1])
    assert found == pytest.approx([1.1, 1.05])


def test_the_advice_names_the_spectral_space_where_it_suits():
    for boundary, suits in (("neumann", True), ({"robin": 1}, False)):
        equation = sace.AllenCahn(0.5)
        problem = sace.Problem(sace.UnitInterval(8), equation, boundary=boundary, scheme="heun")
        result = sace.simulate(problem, "cos(pi*x)", step=2**-10, end=0.125, error_check=True)
        assert "Reduce the mesh error" in str(result)
        assert ('space = "spectral"' in " ".join(str(result).split())) == suits


PAIR = {"c": "laplace(mu)", "mu": sace.Field(equals="c - laplace(c)", boundary="neumann")}


@pytest.mark.parametrize(
    ("changes", "key"),
    [
        ({"boundary": {"robin": 1}}, "boundary.all"),
        ({"boundary": {"flux": 1}}, "boundary.all"),
        ({"boundary": {"value": "t"}}, "boundary.all"),
        ({"boundary": {"x_min": {"value": 1}}}, "boundary.all"),
        ({"boundary": {"x_min": "neumann"}}, "boundary.x_min"),
        ({"domain": sace.Mesh(([[0.0], [0.4], [1.0]], [[0, 1], [1, 2]]))}, "domain.mesh"),
        ({"scheme": "implicit"}, "scheme.method"),
        ({"mass": "lumped"}, "scheme.mass"),
        (
            {"equation": sace.Equation(0, diffusivity="1 + x"), "scheme": "strang"},
            "equation.diffusivity",
        ),
        ({"equation": sace.System(PAIR)}, "fields.c.boundary"),
        (
            {"equation": sace.System({"c": "w", "w": sace.Field(constraint="c - w - w^3")})},
            "fields.w.constraint",
        ),
    ],
)
def test_what_the_modes_cannot_represent_is_refused_by_name(changes, key):
    given = {"domain": sace.UnitInterval(8), "equation": sace.AllenCahn(1), "space": "spectral"}
    with pytest.raises(sace.InputError, match='space = "P1"') as caught:
        sace.Problem(**given | changes)
    assert caught.value.key == key


@pytest.mark.parametrize("changes", [{"scheme": "etdrk4"}, {"dealias": True}])
def test_p1_refuses_what_needs_modes(changes):
    with pytest.raises(sace.InputError, match='space = "spectral"'):
        sace.Problem(sace.UnitInterval(8), sace.AllenCahn(1), **changes)
