"""Sweeps, against closed forms and against the runs that they are made of."""

import csv

import numpy as np
import pytest
import support
from hypothesis import given
from hypothesis import strategies as st
from support import SMALL, assert_same, command, run_main, stop_after

import sace
from sace.problem_files.sweeps import flattened, read_varied
from sace.sampling.batch import Batch
from sace.studies.sweep.grid import folder_name, read_grid
from sace.studies.sweep.runner import shares

FILE = """\
[parameters]
growth = -1
strength = 0.5
[domain]
shape = "interval"
cells = 4
[boundary]
all = "neumann"
[equation]
drift = "growth*u"
diffusion = "strength"
[scheme]
method = "euler"
error_check = false
[noise]
kind = "cosine"
modes = 1
eigenvalues = "1/(1 + 99*k^4)"
[initial]
u = 1
[time]
step = 0.01
end = 0.2
[monte_carlo]
samples = 8
[observables]
mean = "integral(u)"
"""
GROWTH = "parameters.growth"


@pytest.fixture
def path(tmp_path):
    (tmp_path / "problem.toml").write_text(FILE)
    return tmp_path / "problem.toml"


def sweep(path, values, overrides=None, **options):
    return sace.load_problem(path, overrides).sweep(values, quiet=True, **options)


def test_points_are_plain_runs_on_common_random_numbers(path, tmp_path):
    values = {GROWTH: [-2, 0.5, 1], "parameters.strength": {"from": 0, "to": 0.4, "count": 3}}
    result = sweep(path, values, output=tmp_path / "out")
    means = result.mean()
    np.testing.assert_allclose(means[:, 0], (1 + 0.01 * np.array([-2, 0.5, 1])) ** 20)
    # The noise enters linearly, so on the same paths its effect doubles exactly.
    np.testing.assert_allclose(means[:, 2] - means[:, 0], 2 * (means[:, 1] - means[:, 0]))
    assert np.all(abs(means[:, 1] - means[:, 0]) > 1e-6)

    plain = sace.load_problem(path, {GROWTH: 0.5, "parameters.strength": 0.4}).simulate()
    assert (means[1, 2], result.stderr()[1, 2]) == (plain.mean()[-1], plain.stderr()[-1])
    assert_same(sace.load_result(result.folders[1, 2]), plain, 0)
    assert_same(sace.load_result(tmp_path / "out"), result, 0)


def test_a_function_gives_what_the_file_does(path):
    def study(growth, **options):
        problem = sace.Problem(
            sace.UnitInterval(4), sace.Equation(lambda u: growth * u, 0.5), sace.CosineNoise(1, 1),
            boundary="neumann", scheme="euler",
        )  # fmt: skip
        mean = {"mean": "integral(u)"}
        return sace.simulate(problem, 1, step=0.01, end=0.2, samples=8, observables=mean, **options)

    values = np.linspace(-1, 2, 3)
    own = sace.sweep(study, {"growth": values}, quiet=True)
    np.testing.assert_allclose(own.mean(), sweep(path, {GROWTH: values}).mean())
    bars = own.tables["sweep"]
    bias = abs(np.exp(0.2 * values) - (1 + 0.01 * values) ** 20)
    assert np.all(bias < bars["step_bar"]) and np.all(bars["sampling_bar"] > 2 * bars["stderr"])


def test_a_point_that_runs_away_is_marked_and_the_others_go_on(path, tmp_path, capsys):
    words = ["sweep", path, "--set", "equation.drift=growth*u^3", "--set", "time.end=1"]
    assert run_main(*words, "--vary", f"{GROWTH}=-1,50,-2", "-o", tmp_path / "out") == 0
    out, err = capsys.readouterr()
    assert "blew up" in out and f"no numbers at {GROWTH} = 50: the solution blew up" in err
    result = sace.load_result(tmp_path / "out")
    assert result.status.tolist() == ["done", "ran away", "done"]
    assert np.isnan(result.mean()).tolist() == [False, True, False]
    assert run_main(*words, "--vary", f"{GROWTH}=50,60", "-o", tmp_path / "none") == 3


def test_a_stopped_sweep_resumes_and_takes_more_values_samples_and_time(
    path, tmp_path, monkeypatch
):
    folder, values = {"output": tmp_path / "parts"}, {GROWTH: [-2, -1, 1]}
    with monkeypatch.context() as patch, pytest.raises(sace.Stopped, match="the sweep in"):
        stop_after(patch, 30)
        sweep(path, values, **folder)
    assert len(list(tmp_path.glob("parts/points/*/run.json"))) == 1
    with pytest.raises(sace.InputError, match="already holds"):
        sweep(path, values, **folder)

    steps, advance = [], Batch.advance
    monkeypatch.setattr(Batch, "advance", lambda *a, **k: (steps.append(1), advance(*a, **k)))
    resumed = sweep(path, values, resume=True, **folder)
    assert 20 < len(steps) < 40
    assert_same(resumed, sweep(path, values))

    values, more = {GROWTH: [3, -1, 1]}, {"time.end": 0.3, "monte_carlo.samples": 11}
    assert_same(sweep(path, values, more, resume=True, **folder), sweep(path, values, more))


def test_nothing_is_lost_to_a_bad_point_or_another_problem(path, tmp_path):
    folder = {"output": tmp_path / "out"}
    first = sweep(path, {"domain.cells": [4, 8]}, **folder)
    for values, overrides, how, message in [
        ({"domain.cells": [4, 1]}, {}, "overwrite", "at the point domain.cells = 1"),
        ({"domain.cells": [16, 8]}, {GROWTH: 5}, "resume", "equation.drift"),
        ({GROWTH: [1, 2]}, {}, "resume", "holds a sweep of domain.cells"),
    ]:
        with pytest.raises(sace.InputError, match=message):
            sweep(path, values, overrides, **{how: True}, **folder)
    assert_same(sace.load_result(tmp_path / "out"), first, 0)
    assert len(list(tmp_path.glob("out/points/*"))) == 2

    (first.folders[0] / "mine.txt").write_text("mine")
    sace.load_problem(path).simulate(overwrite=True, **folder)
    left = [file.name for file in tmp_path.glob("out/points/**/*") if file.is_file()]
    assert left == ["mine.txt"] and not (tmp_path / "out" / "sweep.csv").exists()


def test_points_that_fit_the_disk_only_one_by_one_are_refused(path, tmp_path, monkeypatch):
    arrays = {"output.arrays": True, "monte_carlo.samples": 3000}
    monkeypatch.setattr("sace.runtime.resources.free_disk", lambda _: 8e6)
    with pytest.raises(sace.InputError, match=r"output\.arrays: the job would write"):
        sweep(path, {GROWTH: [1, 2, 3, 4]}, arrays, output=tmp_path / "out")
    assert not (tmp_path / "out" / "points").exists()
    (point,) = sweep(path, {GROWTH: [1]}, arrays, output=tmp_path / "out").folders
    assert (point / "fields.nc").stat().st_size > 2e6


def test_any_key_can_be_swept_and_text_stays_text(path, tmp_path):
    table = """[sweep]
    time.step = ["2^-4", 0.125]
    "initial.u" = ["-x", "+1/2*x"]
    boundary.x_min = ["neumann", { value = 2 }]
    """
    path.write_text(FILE.replace("end = 0.2", "end = 0.25").replace("0.01", "0.125") + table)
    result = sweep(path, None, output=tmp_path / "out")
    assert result.mean().shape == (2, 2, 2) and len(set(result.mean().flat)) == 8
    assert any("share their Wiener paths only" in note for note in result.notes)
    assert all(folder.parent == tmp_path / "out" / "points" for folder in result.folders.flat)
    with (tmp_path / "out" / "sweep.csv").open() as file:
        last = list(csv.DictReader(file))[-1]
    assert [last[key] for key in result.values] == ["0.125", "'+1/2*x", '{"value": 2}']
    assert_same(sace.load_result(tmp_path / "out"), result, 0)


def test_a_key_that_changes_nothing_gets_a_warning(path):
    (warning,) = sweep(path, {"convergence.order": [1, 2]}).warnings
    assert "the problem is the same" in warning


@pytest.mark.slow
@pytest.mark.parametrize(
    ("study", "overrides", "quantity", "own"),
    [
        ("passage", {"passage.below": 0.8, "time.end": 20}, "time", lambda r: r.mean().value),
        ("rare", {"passage.below": 0.5, "passage.above": 1.5, "time.end": 20,
                  "monte_carlo.samples": 50}, "probability", lambda r: r.probability().value),
        ("estimate", {"estimate.rmse": 0.05}, "expectation", lambda r: r.value),
        ("ergodicity", {"initial.v": 0}, "decay rate", lambda r: r.decay_rate().value),
    ],
)  # fmt: skip
def test_other_studies_give_their_own_numbers(study, overrides, quantity, own, path, tmp_path):
    result = sweep(path, {GROWTH: [-1, -2]}, overrides, study=study, output=tmp_path / "out")
    plain = getattr(sace.load_problem(path, overrides | {GROWTH: -2}), study)()
    table = result.tables["sweep"]
    found = table["mean"][(table["quantity"] == quantity) & (table[GROWTH] == -2)]
    assert found == pytest.approx([own(plain)])
    assert_same(sweep(path, {GROWTH: [-1, -2]}, overrides, study=study, output=tmp_path / "out",
                      resume=True), result)  # fmt: skip


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ([], "nothing to vary"),
        (["--vary", "time.end"], "KEY=VALUES"),
        (["--vary", "parameters.grwth=1,2"], "did you mean 'growth'"),
        (["--vary", f"{GROWTH}=1,1.0"], "the same value twice"),
        (["--vary", f"{GROWTH}=0.1:0.1:0.5"], "count: must be a whole number"),
        (["--vary", f"{GROWTH}=0:1:3:log"], "ends of one sign"),
        (["--vary", f"{GROWTH}=[]"], "has no values"),
        (["--vary", f"{GROWTH}=1,nan"], "finite number"),
        (["--vary", f"{GROWTH}=1,2", "--set", f"{GROWTH}=3"], "both set and swept"),
        (["--vary", f"{GROWTH}=1,2", "--study", "converge"], "sweep.study"),
        (["--vary", f"{GROWTH}=0:1:400", "--vary", "time.end=1:400:400"], "160000 points"),
    ],
)
def test_bad_values_are_refused_by_name(words, message, path, tmp_path, capsys):
    assert run_main("sweep", path, *words, "-o", tmp_path / "out") == 2
    assert message in capsys.readouterr().err and not (tmp_path / "out").exists()


def test_a_function_that_cannot_be_swept_is_refused(path):
    file = sace.load_problem(path, {"time.end": 0.08})
    for study, values, message in [
        (lambda a, **_: file.simulate(), {"a": [1]}, "must pass its"),
        (lambda a, **options: file.converge(**options), {"a": [1]}, "cannot tabulate"),
        (lambda a, **options: file.simulate(**options), {"a": [file]}, "sweep over names"),
        (lambda a, **options: file.simulate(**options) and None, {"a": [1]}, "must return"),
        (lambda **options: None, {"output": [1]}, "running option"),
    ]:
        with pytest.raises(sace.InputError, match=message):
            sace.sweep(study, values)


def test_ranges_and_lists_as_people_write_them():
    written = ["a=0.1:0.5:5", "b=2:32:5:log", "c=max(u, 0), u", "d=[4,8],[8,8]", "e=-0.3:0.3:3"]
    assert read_grid(read_varied([*written, "f={from=1, to=0, step=0.5}", "g=2^-8"])) == {
        "a": [0.1, 0.2, 0.3, 0.4, 0.5], "b": [2, 4, 8, 16, 32], "c": ["max(u, 0)", "u"],
        "d": [[4, 8], [8, 8]], "e": [-0.3, 0, 0.3], "f": [1, 0.5, 0], "g": ["2^-8"],
    }  # fmt: skip
    a_range = {"from": 1, "to": 2, "step": 1}
    nested = {"time": {"step": a_range, "end": [1]}}
    assert flattened(nested) == {"time.step": a_range, "time.end": [1]}


@given(st.lists(st.text(), min_size=2, max_size=2, unique=True))
def test_each_point_has_a_plain_folder_of_its_own(texts):
    names = {folder_name({"a": text}).lower() for text in texts}
    assert len(names) == 2 and all("/" not in name and name[0] == "a" for name in names)


@given(st.integers(0, 30), st.integers(1, 7), st.integers(1, 3))
def test_every_point_has_one_group_and_no_rank_is_idle(count, units, split):
    ranks, takers = units * split, {}
    stages = [list(shares([*range(count)], ranks, split, rank)) for rank in range(ranks)]
    assert len(set(map(len, stages))) == 1
    for own in stages:
        for stage, share in enumerate(own):
            assert share.points
            for point in share.points:
                takers.setdefault(point, []).append((stage, share.group))
    assert sorted(takers) == [*range(count)]
    assert all(len(set(own)) == 1 and len(own) % split == 0 for own in takers.values())


@pytest.mark.slow
@pytest.mark.parametrize(("ranks", "split"), [(2, 1), (3, 1), (4, 2)])
def test_any_ranks_give_the_same_table(ranks, split, path, tmp_path):
    cubic = {"equation.drift": "growth*u^3", "time.end": 0.08}
    words = [f"--set={key}={value}" for key, value in cubic.items()]
    words += [f"--vary={GROWTH}=-1,50,-2,-3,-4", f"--ranks-per-sample={split}"]
    command("sweep", path, *words, "-o", tmp_path / "out", ranks=ranks)
    result = sace.load_result(tmp_path / "out")
    assert_same(result, sweep(path, {GROWTH: [-1, 50, -2, -3, -4]}, cubic), 1e-9)
    used = [sace.load_result(result.folders[i]).run["layout"]["ranks"] for i in (0, 4)]
    assert used == [split, {2: 2, 3: 1, 4: 4}[ranks]]

    _, err = command(
        "sweep", path, "--vary=domain.cells=4,8,1", "-o", tmp_path, ranks=ranks, status=2
    )
    assert err.count("domain.cells = 1") == 1


@pytest.mark.slow
def test_a_signal_stops_all_points_and_a_kill_loses_none(tmp_path):
    (path := tmp_path / "problem.toml").write_text(SMALL)
    longer = {"time.end": 64, "scheme.error_check": "false"}
    words = ["sweep", path, "--vary=equation.epsilon=0.3:0.7:5", "-o", tmp_path / "out", "--resume"]
    words += [f"--set={key}={value}" for key, value in longer.items()]
    process = support.start("-m", "sace", *words, ranks=2)
    support.wait_for(lambda: any(tmp_path.glob("out/points/*/job.json")), process)
    for rank in support.descendants(process):
        if "python" in rank.name():
            rank.terminate()
    assert support.finish(process, 75)[1].count("with --resume") == 1

    process = support.start("-m", "sace", *words, ranks=3)
    support.wait_for(lambda: any(tmp_path.glob("out/points/*/run.json")), process)
    support.kill(process)
    command(*words)
    expected = sweep(path, {"equation.epsilon": [0.3, 0.4, 0.5, 0.6, 0.7]}, longer)
    assert_same(sace.load_result(tmp_path / "out"), expected)
