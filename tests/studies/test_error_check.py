"""Error bars for the step and the mesh."""

import dataclasses
import shutil

import dense
import numpy as np
import pytest
from support import (
    CHECK_TABLES,
    G11,
    SIGMAS,
    SMALL,
    assert_same,
    command,
    linear_problem,
    own_numbers,
    paper_problem,
    run_main,
    stop_after,
)  # fmt: skip

import sace
from sace.output.tables import select, with_error

SHORT = {"step": 2**-8, "end": 2**-4}


def run(problem=None, initial=G11, **changes):
    how = SHORT | {"samples": 10, "burn_in": 2**-5} | changes
    return sace.simulate(problem or paper_problem(8, modes=4), initial, **how)


def unchecked(result):
    return [note for note in result.notes if note.startswith("there is no error bar")]


def sources(result):
    return set(result.tables["bias"]["source"]) if "bias" in result.tables else set()


def test_without_noise_the_differences_are_those_of_plain_runs():
    def quiet(cells, step, **how):
        states, measured = {"a": G11, "b": "x*y"}, {"l2": "integral(u^2)", "at": "t + u(0.3, 0.4)"}
        problem, times = paper_problem(cells, 0), {"end": 2**-4, "every": 2**-6}
        return sace.simulate(problem, states, step=step, **times, observables=measured, **how)

    own = quiet(8, 2**-8)
    assert ",".join(own.tables["bias"]) == "time,initial,observable,source,difference,stderr"
    for source, coarser in (("step", quiet(8, 2**-7)), ("mesh", quiet(4, 2**-8))):
        found = select(own.tables["bias"], source=source)
        expected = own.tables["observables"]["mean"] - coarser.tables["observables"]["mean"]
        np.testing.assert_allclose(found["difference"], expected, atol=1e-13)
        assert not found["stderr"].any()


@pytest.mark.slow
def test_the_differences_follow_the_lyapunov_equations():
    def exact(cells, step):
        covariance = dense.stationary_covariance(cells, 3, step, 5, 2)
        return np.sum(dense.matrices(cells)[0] * covariance)

    how = {"step": 2**-7, "end": 8, "burn_in": 1, "samples": 256, "error_check": True}
    result = run(linear_problem(8, 2, modes=3), 0, **how)
    for source, coarser, gain in (("step", exact(8, 2**-6), 1), ("mesh", exact(4, 2**-7), 3)):
        row = select(result.tables["error_bars"], quantity="average", source=source)
        expected = (coarser - exact(8, 2**-7)) / gain
        assert abs(row["bias"] - expected) < SIGMAS * row["stderr"] < 0.2 * abs(expected)
    bars = result.error_bars(quantity="average")
    assert (
        bars["sampling"] < abs(result.time_average().value - exact(32, 2**-14)) < sum(bars.values())
    )


def test_the_runs_own_numbers_stay_as_they_are():
    plain = run(error_check=False)
    assert not sources(plain) and not unchecked(plain) and "error bars" not in str(plain)
    with pytest.raises(sace.InputError, match="error_check"):
        plain.error_bars()
    for choice in ("auto", True):
        checked = run(error_check=choice)
        assert sources(checked) == {"step", "mesh"}
        assert_same(own_numbers(checked), plain, 0)
        assert checked.run["taming"] == plain.run["taming"] and checked.notes == plain.notes


@pytest.mark.parametrize(
    ("cells", "step", "samples", "first"),
    [(16, 2**-9, 8, "sampling"), (16, 2**-5, 2000, "time step"), (4, 2**-9, 2000, "mesh")],
)
def test_the_summary_names_the_largest_error(cells, step, samples, first):
    problem = sace.Problem(sace.UnitInterval(cells), sace.Equation(0, 1), sace.SineNoise(1, 1))
    result = run(problem, 0, step=step, end=1, burn_in=0.25, samples=samples)
    _, _, average, meaning, advice = str(result).splitlines()
    total = sum(result.error_bars(quantity="average").values())
    assert with_error(result.time_average().value, total) in average and average.endswith(first)
    assert meaning == "± is the total 95% error from sampling, the time step and the mesh."
    assert advice.startswith(f"Reduce the {first} error first")
    assert (first == "time step") <= ('"heun"' in advice)


@pytest.mark.slow
def test_what_cannot_be_checked_gets_one_line(meshes):
    def on(domain, **how):
        return run(dataclasses.replace(paper_problem(modes=2), domain=domain), 0, **how)

    disk = sace.Mesh(meshes["disk"])
    lattice = dataclasses.replace(paper_problem(4, 1), noise=sace.WhiteNoise(lattice=True))
    for result, left, words in [
        (run(samples=1), set(), "step and the mesh: the one path"),
        (run(paper_problem(32, modes=2), end=8, samples=4), set(), "error_check = true"),
        (run(end=2**-8, burn_in=None), {"mesh"}, "step: a run of one time step"),
        (on(sace.UnitSquare(7)), {"step"}, "mesh: no coarser mesh"),
        (on(disk), {"step"}, "mesh: the mesh has no coarser version"),
    ]:
        (note,) = unchecked(result)
        assert words in note and "\n" not in note and sources(result) == left
        assert note not in result.warnings
    on_lattice = run(lattice)
    assert sources(on_lattice) == {"step"} and "no error bar for the mesh" in on_lattice.notes[-1]
    assert np.isnan(on(disk).error_bars()["mesh"]) and "unknown" in str(on(disk))
    assert sources(on(disk.refined(), error_check=True)) == {"step", "mesh"}
    assert "3 times as coarse" in on(sace.UnitSquare(9)).summary(verbose=True)
    assert np.isfinite(run(samples=1, error_check=True).error_bars()["step"])


def test_a_doubled_step_that_runs_away_leaves_the_mesh_checked(tmp_path):
    equation = sace.Equation("-100*u - u^3", 0.1)
    problem = sace.Problem(sace.UnitInterval(8), equation, sace.SineNoise(1, 1), scheme="euler")
    how = {"initial": "sin(pi*x)", "step": 2**-6, "end": 1}
    result = run(problem, **how, output=tmp_path)
    assert unchecked(result) == [
        "there is no error bar for the time step: at twice the time step the solution blows up"
    ]
    assert sources(result) == {"mesh"}
    assert_same(own_numbers(result), run(problem, **how, error_check=False), 0)
    assert str(sace.load_result(tmp_path)) == str(result)


def test_an_event_that_no_checked_sample_changes_still_has_a_bar():
    problem = sace.Problem(sace.UnitInterval(64), sace.Equation(0, 1), sace.SineNoise(1, 1))
    result = run(problem, 0, step=2**-12, observables={"up": "where(u(0.5) > 0, 1, 0)"})
    assert not select(result.tables["bias"], source="mesh", time=2**-4)["difference"].any()
    assert result.error_bars()["mesh"] == pytest.approx(2 * (3 / 10) / 3)


def test_an_odd_number_of_steps_is_checked_up_to_the_last_even_one():
    result = run(end=15 * 2**-8, every=3 * 2**-8, burn_in=14.5 * 2**-8)
    assert (np.unique(result.tables["bias"]["time"]) * 2**8).tolist() == [0, 6, 12, 14]
    assert np.isfinite(result.tables["error_bars"]["bar"]).all()


@pytest.mark.parametrize("polls", [5, 20, 23])
def test_a_stopped_run_resumes_to_the_same_bars(polls, tmp_path, monkeypatch):
    with monkeypatch.context() as patch, pytest.raises(sace.Stopped):
        stop_after(patch, polls)
        run(output=tmp_path)
    assert bool(list(tmp_path.glob("checkpoint-bias*"))) == (polls > 16)
    assert_same(run(output=tmp_path, resume=True), run())


def test_a_stop_without_a_folder_keeps_the_finished_numbers(monkeypatch):
    stop_after(monkeypatch, 20)
    result = run()
    assert "stopped" in unchecked(result)[0] and len(result.final()) == 10


def test_a_finished_run_takes_more_samples_a_later_check_or_none(tmp_path):
    def go(**how):
        return run(output=tmp_path, resume=True, **how)

    go(error_check=False)
    assert_same(go(error_check=True), run(error_check=True))
    assert_same(go(samples=20), run(samples=20))
    go(samples=30, error_check=False)
    assert not (tmp_path / "bias.csv").exists() and not sources(sace.load_result(tmp_path))
    run(output=tmp_path, overwrite=True, error_check=False)
    assert not list(tmp_path.glob("*bias*"))


def test_a_users_own_file_stays(tmp_path):
    (tmp_path / "bias.csv").write_text("mine")
    assert "bias.csv" in unchecked(run(output=tmp_path))[0]
    run(output=tmp_path, overwrite=True, error_check=False)
    assert (tmp_path / "bias.csv").read_text() == "mine"


@pytest.mark.slow
def test_the_key_of_a_problem_file(tmp_path, capsys):
    (path := tmp_path / "p.toml").write_text(SMALL)
    assert run_main("run", path, "-o", tmp_path / "bad", "--set", "scheme.error_check=often") == 2
    assert "scheme.error_check" in capsys.readouterr().err
    assert run_main("run", path, "-o", tmp_path / "off", "--set", "scheme.error_check=False") == 0
    assert not (tmp_path / "off/bias.csv").exists()
    out, _ = command("ergodicity", path, "-o", tmp_path / "on", ranks=2)
    assert out.count("± is the total 95% error") == 1
    assert_same(sace.load_result(tmp_path / "on"), sace.load_problem(path).ergodicity())


def test_a_saved_copy_has_the_bars(tmp_path):
    result = run(output=tmp_path / "first")
    result.save(tmp_path / "copy")
    shutil.rmtree(tmp_path / "first")
    copy = sace.load_result(tmp_path / "copy")
    assert set(CHECK_TABLES) < set(copy.tables) and copy.error_bars() == result.error_bars()
