"""A user's own scheme runs everywhere, is checked, and cannot change within a job."""

import dataclasses

import numpy as np
import pytest
import random_problems
from support import G11, SMALL, assert_same, paper_problem, path_after, run_main, seeds, stop_after

import sace
from sace import Method, Stage, U
from sace.backends.assembled import ASSEMBLED
from sace.backends.batched import BATCHED
from sace.backends.grid.backend import GridBackend
from sace.scheme import methods
from sace.scheme.own import EXPONENTIAL

STEP = 2**-8
SHORT = {"step": STEP, "end": 8 * STEP, "samples": 4, "error_check": False}
IN_A_FILE = """
import sace

def stages(equation, step):  # {comment}
    return [sace.Stage(sace.U + {factor} * step * equation.drift, equation.diffusion, step)]
"""


def one_stage(explicit, noise=lambda g: g, duration=1, **facts):
    def stages(equation, step):
        return [Stage(explicit(equation.drift, step), noise(equation.diffusion), duration * step)]

    return Method(stages, **facts)


def euler(f, step):
    return U + step * f


def crank_nicolson_heun(equation, step):
    f, g = step / 2 * equation.drift, equation.diffusion / 2
    return [
        Stage(U + f, g, step / 2, sets_anchor=True, mix=(2, 0, -1)),
        Stage(f, g, step / 2, of_anchor=(U, 0), mix=(1, 0.5, -0.5)),
    ]


def theta(equation, step):
    half = equation.drift / 2
    return [Stage(U + step * half, equation.diffusion, step, implicit=half)]


GOOD = {
    "by the drift": one_stage(lambda f, tau: U + tau * f / (1 + tau * abs(f))),
    "by a root": one_stage(lambda f, tau: U + tau * f / (1 + tau**0.5 * np.abs(f))),
    "by the norm": one_stage(lambda f, tau: U + tau * f / (1 + tau * sace.integral(f**2))),
    "by the maximum": one_stage(lambda f, tau: U + tau * f / (1 + tau * sace.max_norm(U) ** 2)),
    "by tanh": one_stage(lambda f, tau: U - np.tanh(-f * np.float64(tau))),
    "truncated": one_stage(
        lambda f, tau: U + tau * f.with_u(np.maximum(np.minimum(U, r := 1 - np.log(tau)), -r))
    ),
    "two stages": Method(crank_nicolson_heun, calculus="stratonovich"),
}


def test_formulas_take_every_operator():
    formula = 2 ** (-U) + (1 - U) / (+U) - 3 / U**2 * abs(-U) + np.exp(U) * np.float64(2)
    u = np.array([0.5, 2.0])
    np.testing.assert_allclose(formula(u=u), 2**-u + (1 - u) / u - 3 / u + 2 * np.exp(u))


def test_the_papers_scheme_written_by_a_user_gives_its_numbers():
    own = one_stage(lambda f, tau: U + tau * f / np.sqrt(1 + tau * U**4))
    results = [sace.simulate(paper_problem(8, scheme=it), G11, **SHORT) for it in (own, "tamed")]
    assert_same(*results)
    assert results[0].run["layout"]["assembler"] == "batched"


@pytest.mark.parametrize("name", ["by the norm", "truncated", "two stages"])
def test_every_back_end_takes_the_same_step(name):
    problem = paper_problem(6, scheme=GOOD[name], boundary={"x": {"value": 0.3}, "y": "neumann"})
    batched, assembled, on_grid = (
        path_after(4, problem, G11, STEP, backend=b) for b in (BATCHED, ASSEMBLED, GridBackend())
    )
    np.testing.assert_allclose(batched, assembled, atol=1e-12)
    np.testing.assert_allclose(on_grid, assembled, atol=1e-10)  # it iterates


def test_two_stages_follow_their_closed_form():
    problem = sace.Problem(
        sace.UnitInterval(4), sace.Equation("-3*u"), boundary="neumann", scheme=GOOD["two stages"]
    )
    np.testing.assert_allclose(path_after(5, problem, 1, 0.1), (1 - 0.3 + 0.3**2 / 2) ** 5)


def test_a_stage_takes_the_boundary_data_at_the_times_that_it_states():
    def halves(equation, step):
        half = step / 2
        stage = Stage(U + half * equation.drift, 0, half)
        return [stage, dataclasses.replace(stage, boundary_times=({step: 1}, {step: half}))]

    rising = {"all": {"value": "t"}}
    problem = sace.Problem(
        sace.UnitInterval(4), sace.Equation(1), boundary=rising, scheme=Method(halves)
    )
    np.testing.assert_allclose(path_after(5, problem, 0, 0.1), 0.5)


def warnings_of(method, scale=1):
    equation = sace.Equation(f"(u - u^3/{scale**2})*{scale}*(1 + x*t)", f"{scale} + u/2")
    problem = sace.Problem(sace.UnitInterval(8), equation, sace.SineNoise(2, 1e-4), scheme=method)
    step = 1e-3 / scale
    result = sace.simulate(problem, f"{scale}*sin(pi*x)", **SHORT | {"step": step, "end": step})
    return " ".join(result.warnings)


@pytest.mark.slow
@pytest.mark.parametrize("method", [*GOOD.values(), Method(theta)], ids=[*GOOD, "theta"])
def test_a_consistent_scheme_gets_no_warning(method):
    assert warnings_of(method) == ""


@pytest.mark.slow
@pytest.mark.parametrize("name", [it for it in methods.names() if it not in EXPONENTIAL])
@pytest.mark.parametrize("scale", [1e-3, 1, 100])
def test_no_scheme_of_sace_would_be_called_inconsistent(name, scale):
    own = dataclasses.replace(methods.find(name), name="copy")
    assert "does not solve" not in warnings_of(own, scale)


@pytest.mark.parametrize("scale", [1e-3, 100])
@pytest.mark.parametrize(
    ("method", "fault"),
    [
        (one_stage(lambda f, tau: U + tau * f / 2), "drift is off by 50%"),
        (one_stage(lambda f, tau: U + tau * f * 1.01), "drift is off by 1"),
        (one_stage(lambda f, tau: tau * f), "drift is off by a large factor"),
        (one_stage(euler, noise=lambda g: 0), "noise is off"),
        (one_stage(euler, duration=2), "diffusion operator is off"),
        (one_stage(euler, calculus="stratonovich"), 'calculus = "stratonovich"'),
        (Method(crank_nicolson_heun), 'calculus = "ito"'),
    ],
)
def test_a_scheme_for_another_equation_is_flagged(method, fault, scale):
    assert fault in warnings_of(method, scale)


@pytest.mark.parametrize(
    ("stages", "reason"),
    [
        (lambda e, tau: None, "list of sace.Stage"),
        (lambda e, tau: [Stage("u", 0, tau)], "formula in sace.U"),
        (lambda e, tau: [Stage(U, 0, -tau)], "duration"),
        (lambda e, tau: [Stage(U, 0, 0)], "no stage has a duration"),
        (lambda e, tau: [Stage(U, 0, tau, mix=(1, 0, 1))], "anchor"),
        (lambda e, tau: [Stage(U, 0, tau, mix=(1, 0))], "3 entries"),
        (lambda e, tau: [Stage(U * float("nan"), 0, tau)], "not finite"),
        (lambda e, tau: [Stage(U + sace.max_norm(U * U), 0, tau)], "max_norm"),
        (lambda e, tau: [Stage(U + e.drif, 0, tau)], r"line \d+ with AttributeError"),
        (lambda e, tau: [Stage(U / np.linalg.norm(U), 0, tau)], "norm .*sace.integral"),
        (lambda e, tau: [Stage(U - np.mean(U), 0, tau)], "mean .*sace.integral"),
        (lambda e, tau: [Stage(np.log1p(U), 0, tau)], "log1p does not take a formula"),
        (lambda e, tau: [Stage(U, 0, tau, steps=0.5)], "steps must be"),
        (lambda e, tau: [Stage(U, 0, tau, boundary_times=(tau, tau))], "two dicts"),
        (lambda e, tau: [Stage(U, 0, tau, e.drift if tau < 2**-7 else None)], "at all time steps"),
    ],
)
def test_a_malformed_scheme_is_refused(stages, reason):
    with pytest.raises(sace.InputError, match=f"scheme.method.*{reason}"):
        sace.simulate(paper_problem(4, scheme=Method(stages)), 0, **SHORT)


def test_a_job_resumes_only_under_the_same_stages(tmp_path, monkeypatch):
    def run(cap, folder="parts", **options):
        method = one_stage(lambda f, tau: U + tau * f / (1 + min(tau, cap) * abs(f)))
        problem = paper_problem(4, scheme=method)
        return sace.simulate(problem, G11, **SHORT, output=tmp_path / folder, **options)

    with monkeypatch.context() as patch, pytest.raises(sace.Stopped):
        stop_after(patch, 3)
        run(0.1)
    with pytest.raises(sace.InputError, match="has been edited"):
        run(0.2, resume=True)
    assert_same(run(0.1, resume=True), run(0.1, "whole"))


def test_the_share_that_taming_keeps_is_part_of_the_scheme():
    def described(power):
        method = one_stage(euler, kept_share=lambda _, tau: 1 / (1 + tau * U**power))
        return paper_problem(4, scheme=method).describe()

    assert described(2) == described(2) != described(4)


def test_the_command_line_runs_a_file_and_a_problem_file_cannot(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "p.toml").write_text(SMALL)
    own, run = tmp_path / "mine.py", ("run", "p.toml", "-o", "own", "--scheme", "mine.py")
    own.write_text(IN_A_FILE.format(factor=1, comment="first"))
    assert run_main(*run) == 0
    assert run_main("run", "p.toml", "-o", "euler", "--scheme", "euler") == 0
    assert_same(sace.load_result("own"), sace.load_result("euler"))
    assert sace.load_result("own").run["problem"]["scheme"]["method"] == "mine"

    more = ("--resume", "--set", "monte_carlo.samples=12")
    own.write_text(IN_A_FILE.format(factor=1, comment="only a comment has changed"))
    assert run_main(*run, *more) == 0
    own.write_text(IN_A_FILE.format(factor=0.5, comment=""))
    assert run_main(*run, *more) == 2
    assert "has been edited" in capsys.readouterr().err

    own.write_text("open('ran', 'w')\n1 / 0")
    assert run_main("run", "p.toml", "-o", "no", "--set", "scheme.method=mine.py") == 2
    assert "--scheme" in capsys.readouterr().err and not (tmp_path / "ran").exists()
    assert run_main("check", "p.toml", "--scheme", "mine.py") == 2
    assert "line 2 with ZeroDivisionError" in capsys.readouterr().err


@pytest.mark.slow
def test_every_study_takes_it():
    own = one_stage(euler)
    equation, noise = sace.Equation("u - u^3", 0.7), sace.CosineNoise(1, 1)
    run = {"step": 2**-5, "end": 4, "samples": 16}
    mean, levels = {"mean": "integral(u)"}, {"steps": [2**-3, 2**-4], "reference_step": 2**-6}
    studies = [
        lambda p: sace.ergodicity(p, {"a": -1, "b": 1}, **run),
        lambda p: sace.passage(p, -1, mean, above=0, **run),
        lambda p: sace.rare(p, -0.8, mean, below=-0.9, above=0.5, **run),
        lambda p: sace.estimate(p, -1, mean, step=2**-4, end=1, rmse=0.1),
        lambda p: sace.invariant_measure_error(p, -1, **levels, end=4, samples=16, projections=2),
        lambda p: sace.converge_in_space(p, -1, cells=[2, 4], reference_cells=16, **run),
        lambda p: sace.sweep(lambda u, **more: sace.simulate(p, u, **run, **more), {"u": [0, 1]}),
    ]
    problems = [
        sace.Problem(sace.UnitInterval(4), equation, noise, boundary="neumann", scheme=it)
        for it in (own, "euler")
    ]
    for study in studies:
        assert_same(*map(study, problems))
    assert (
        "not own" in sace.check(paper_problem(4, scheme=own), 0, **run).theorems["mixing"].condition
    )


@pytest.mark.parametrize("seed", seeds(range(1), range(1, 4), range(4, 30)))
def test_back_ends_agree_on_random_problems(seed, tmp_path):
    is_stratonovich = "calculus" in random_problems.tables(seed)["equation"]
    name = "two stages" if is_stratonovich else ["by the maximum", "truncated", "by tanh"][seed % 3]
    file = random_problems.load(seed, tmp_path, {"scheme.method": GOOD[name]})
    batched, assembled = (
        file.simulate(output=tmp_path / it, assembler=it) for it in ("batched", "assembled")
    )
    assert_same(batched, assembled, 1e-9)
    assert not any("does not solve" in warning for warning in batched.warnings)
