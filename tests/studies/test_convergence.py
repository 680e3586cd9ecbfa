import dense
import numpy as np
import pytest
from support import G11, SIGMAS, assert_same, bump, flying, linear_problem, paper_problem

import sace
from sace.scheme import methods

DECLARED = methods.find("tamed").orders

STEPS = {"steps": [2**-7, 2**-8, 2**-9, 2**-10], "reference_step": 2**-15}


def interval(diffusion):
    return sace.Problem(
        sace.UnitInterval(16), sace.AllenCahn(0.5, diffusion), sace.SineNoise(4, "k^-6")
    )


@pytest.mark.parametrize(
    ("diffusion", "order"),
    [
        ("1", DECLARED.additive.strong),
        ("3*u", DECLARED.multiplicative.strong),
    ],
)
@pytest.mark.slow
def test_orders_in_time_in_a_late_window(diffusion, order):
    result = sace.converge_in_time(
        interval(diffusion), "0.2*sin(pi*x)", **STEPS, end=0.125, samples=2048, moments=[2]
    )
    rate = result.rate(window="late")
    assert abs(rate.value - order) < 0.05 + SIGMAS * rate.stderr  # 0.05 for the next order's share
    assert rate.stderr < 0.05 and rate.low < rate.value < rate.high
    assert np.all(result.errors(quantity="L4")["error"] > result.errors()["error"])


@pytest.mark.parametrize(
    ("dim", "cells", "reference"),
    [
        (1, [8, 16, 32], 256),
        (2, [4, 8, 16], 64),
        pytest.param(3, [4, 6], 24, marks=pytest.mark.slow),
    ],
)
def test_second_order_in_space(dim, cells, reference):
    problem = sace.Problem(
        sace.Box([1] * dim, reference), sace.AllenCahn(0.5, "1 + u"), sace.SineNoise(1, 0.1)
    )
    result = sace.converge_in_space(
        problem, bump(dim), cells=cells, step=2**-8, end=2**-5, samples=8
    )
    assert result.rate(window="late").value == pytest.approx(2, abs=0.15)


@pytest.mark.slow
def test_uniform_refinement_of_a_gmsh_mesh(meshes):
    problem = sace.Problem(
        sace.Mesh(meshes["disk"]), sace.AllenCahn(0.5, 1), sace.EigenNoise(3, 0.1)
    )
    times = {"step": 2**-7, "end": 2**-4}
    result = sace.converge_in_space(problem, 0, refinements=[0, 1], **times, samples=8)
    assert result.rate(window="late").value == pytest.approx(2, abs=0.2)


def test_errors_are_the_maximum_after_the_mean():
    problem, strides = paper_problem(8), (1, 8, 4)
    with flying(problem, G11, 2**-9, lanes=8, strides=strides) as batch:
        squares = {8: [0.0], 4: [0.0]}
        for _ in range(64):
            batch.advance()
            for stride, state in zip(strides[1:], batch.states[1:], strict=True):
                if batch.tick % stride == 0:
                    d = state - batch.states[0]
                    squares[stride].append(
                        np.mean(np.sum(d * (batch.ensemble.finest.mass @ d), axis=0))
                    )
    result = sace.converge_in_time(
        problem,
        G11,
        steps=[2**-6, 2**-7],
        reference_step=2**-9,
        end=2**-3,
        samples=8,
        windows=[[2**-4, 0.1]],
    )
    whole = np.sqrt([max(squares[8]), max(squares[4])])
    np.testing.assert_allclose(result.errors()["error"], whole, rtol=1e-12)
    window = np.sqrt([max(squares[8][4:7]), max(squares[4][8:13])])
    for name in ("[0.0625, 0.1]", (2**-4, 0.1)):
        np.testing.assert_allclose(result.errors(window=name)["error"], window, rtol=1e-12)
    constants = result.constants()
    assert constants["constant"][-1] == pytest.approx(
        max(whole / [2**-6, 2**-7] ** constants["order"][-1:])
    )


def test_weak_errors_follow_the_moment_recursion():
    steps = [2**-5, 2**-6]
    result = sace.converge_in_time(
        linear_problem(8, 2), 0, steps=steps, reference_step=2**-9, end=2, samples=512
    )
    mass = dense.matrices(8)[0]
    *coarse, fine = (
        np.sum(mass * dense.stationary_covariance(8, 8, s, 5, 2)) for s in [*steps, 2**-9]
    )
    weak = result.errors(window="late", quantity="weak l2")
    assert np.all(abs(weak["error"] - (np.array(coarse) - fine)) < SIGMAS * weak["stderr"])


def test_cases_on_one_path_equal_separate_studies():
    other, levels = sace.AllenCahn(0.25, "2"), {"steps": [2**-6, 2**-7], "end": 0.125, "samples": 4}
    cases = {"a": G11, "b": sace.Case(0, other)}
    both = sace.converge_in_time(paper_problem(8), cases, reference_step=2**-9, **levels)
    alone = sace.converge_in_time(paper_problem(8, "2"), {"b": 0}, reference_step=2**-9, **levels)
    np.testing.assert_array_equal(both.errors("b")["error"], alone.errors()["error"])
    assembled = sace.converge_in_time(
        paper_problem(8), cases, reference_step=2**-9, **levels, assembler="assembled"
    )
    assert_same(assembled, both, 1e-8)


def test_warnings():
    levels = {"steps": [2**-6, 2**-7], "reference_step": 2**-8, "end": 0.25}
    notes = " ".join(sace.converge_in_time(interval("6*u"), "sin(pi*x)", **levels, samples=4).notes)
    assert "only 2 times finer" in notes and "swamps" in notes and "two levels" in notes


def test_levels_that_do_not_nest():
    with pytest.raises(sace.InputError, match="12 cells does not nest in the reference mesh of 32"):
        sace.converge_in_space(paper_problem(), 0, cells=[8, 12], step=0.01, end=1, samples=1)
    with pytest.raises(sace.InputError, match="not a multiple of the reference step"):
        sace.converge_in_time(
            paper_problem(), 0, steps=[0.1, 0.25], reference_step=0.02, end=1, samples=1
        )


@pytest.mark.slow
def test_the_papers_temporal_rates():
    rough, smooth = sace.paper_profile("time-rough"), sace.paper_profile("time-smooth")
    cases = {"rough": rough, "smooth": smooth}
    cases["multiplicative"] = sace.Case(rough, sace.AllenCahn(0.25, "2 + 0.8*u"), 2**-13)
    steps = [2.0**-n for n in range(6, 11)]
    result = sace.converge_in_time(
        paper_problem(32, "2", 32), cases, steps=steps, reference_step=2**-14, end=0.25, samples=16
    )
    for name, published in zip(cases, (0.560, 0.934, 0.576), strict=True):
        assert result.rate(name).value == pytest.approx(published, abs=0.07)


@pytest.mark.slow
def test_the_papers_spatial_rates():
    cases = {name: sace.paper_profile(f"space-{name}") for name in ("rough", "smooth")}
    result = sace.converge_in_space(
        paper_problem(256, "2"), cases, cells=[8, 16, 32, 64], step=2**-8, end=0.125, samples=4
    )
    for name, published in zip(cases, (1.110, 1.941), strict=True):
        assert result.rate(name).value == pytest.approx(published, abs=0.15)


def assert_bracket(result, exact):
    lower, upper = result.bound("lower"), result.bound("upper")
    assert np.all(lower["error"] - SIGMAS * lower["stderr"] < exact)
    assert np.all(exact < upper["error"] + SIGMAS * upper["stderr"])
    assert np.all(lower["error"] > 0.6 * exact) and np.all(upper["error"] < 3 * exact)


def test_wasserstein_bounds_in_time_bracket_the_gaussian_distance():
    steps = [2**-6, 2**-7, 2**-8]
    result = sace.invariant_measure_error(
        linear_problem(8, 2), steps=steps, reference_step=2**-11, burn_in=0.5, end=4, samples=128
    )
    *coarse, fine = (dense.stationary_covariance(8, 8, s, 5, 2) for s in [*steps, 2**-11])
    exact = np.array([dense.gaussian_wasserstein(c, fine, dense.matrices(8)[0]) for c in coarse])
    assert_bracket(result, exact)
    assert result.rate("lower").value == pytest.approx(np.log2(exact[0] / exact[2]) / 2, abs=0.05)


@pytest.mark.slow
def test_wasserstein_bounds_in_space_bracket_the_gaussian_distance():
    result = sace.invariant_measure_error(
        linear_problem(24, 2, 3), cells=[4, 6], step=2**-6, burn_in=0.5, end=4, samples=128
    )
    fine, mass, exact = dense.stationary_covariance(24, 3, 2**-6, 5, 2), dense.matrices(24)[0], []
    for n in (4, 6):
        p = dense.prolongation(n, 24)
        exact.append(
            dense.gaussian_wasserstein(
                p @ dense.stationary_covariance(n, 3, 2**-6, 5, 2) @ p.T, fine, mass
            )
        )
    assert_bracket(result, np.array(exact))
    assert result.rate("upper").value == pytest.approx(
        np.log(exact[0] / exact[1]) / np.log(1.5), abs=0.15
    )
