"""What a release stored opens in every later one. Never regenerate the files in stored/."""

import shutil
from pathlib import Path

import own_runs
import pytest
from released_runs import (
    ASSEMBLERS,
    BATCHED_ONLY,
    FOLDER,
    RUNS,
    SECOND,
    SECOND_RUNS,
    matern_on_a_large_mesh,
)
from support import ROOT, assert_same, assert_same_arrays, assert_same_fields, untimed, went_on

import sace

STORED = Path(__file__).with_name("stored") / "v1"
STUDIES = ["ergodicity", "converge", "invariant_measure_error", "estimate"]


def assert_same_summary(result, stored):
    if isinstance(stored, sace.Estimate):  # the release could understate the bias
        assert (result.value, result.stderr) == pytest.approx((stored.value, stored.stderr), 1e-9)
        assert result.bias >= stored.bias * (1 - 1e-9)
    else:
        assert str(stored) == str(result)


@pytest.mark.parametrize("study", STUDIES)
def test_a_stored_checkpoint_resumes_to_the_stored_result(tmp_path, study):
    """This also pins the Wiener path that a seed stands for."""
    folder = shutil.copytree(STORED / f"{study}-stopped", tmp_path / "out")
    result = getattr(sace.load_problem(STORED / "problem.toml"), study)(output=folder, resume=True)
    stored = sace.load_result(STORED / study)
    assert not any("damaged" in note for note in result.notes)
    assert_same(result, stored, 1e-9)
    assert_same_summary(result, stored)
    if study == "ergodicity":
        assert_same_fields(result, stored)


@pytest.mark.slow
@pytest.mark.draws
@pytest.mark.parametrize("study", STUDIES)
def test_stored_results_are_drawn(tmp_path, study):
    sace.load_result(STORED / study).plot(tmp_path / "figure.png")
    assert (tmp_path / "figure.png").stat().st_size > 20_000


@pytest.mark.parametrize("name", ["ergodicity", "spatial", "temporal"])
def test_the_results_in_the_docs_load(name):
    assert sace.load_result(ROOT / "docs/paper" / name).run["format_version"] == 1


@pytest.mark.parametrize("assembler", ASSEMBLERS)
@pytest.mark.parametrize("name", RUNS)
def test_what_the_release_stored_loads_and_resumes(tmp_path, name, assembler):
    stored = sace.load_result(FOLDER / assembler / name)
    folder = shutil.copytree(FOLDER / assembler / f"{name}-stopped", tmp_path / "out")
    result = RUNS[name](output=folder, resume=True, assembler=assembler)
    assert not any("damaged" in note for note in result.notes)
    assert_same(result, stored, 1e-9)
    assert_same_summary(result, stored)
    if name == "mesh":
        assert_same_fields(result, stored)

    finished = shutil.copytree(stored.folder, tmp_path / "finished")
    assert_same(RUNS[name](output=finished, resume=True), stored, 0)


@pytest.mark.parametrize(
    ("assembler", "name"),
    [
        *(("batched", name) for name in SECOND_RUNS | BATCHED_ONLY),
        *(
            pytest.param(assembler, name, marks=pytest.mark.slow)
            for assembler in ("grid", "assembled")
            for name in SECOND_RUNS
        ),
    ],
)
def test_what_the_second_release_stored_loads_and_resumes(tmp_path, assembler, name):
    run = (SECOND_RUNS | BATCHED_ONLY)[name]
    stored = sace.load_result(SECOND / assembler / name)
    folder = shutil.copytree(SECOND / assembler / f"{name}-stopped", tmp_path / "out")
    result = run(output=folder, resume=True, assembler=assembler)
    assert not any("damaged" in note for note in result.notes)
    if name == "sweep":  # a point that had not begun gets today's error bars
        assert result.mean(initial="far") == pytest.approx(stored.mean(initial="far"), 1e-9)
    elif name == "rare-burn-in":
        # Paths that were put back tie with each other, so the last bit steers the second splitting.
        found, wanted = (it.tables["transition"] for it in (result, stored))
        assert found["cycle"] == pytest.approx(wanted["cycle"], 1e-9)
        assert result.tables["rare"]["probability"] == pytest.approx(
            stored.tables["rare"]["probability"], 1e-9
        )
        assert all(abs(found["rate"] - wanted["rate"]) < wanted["rate_stderr"])
    else:
        assert_same(result, stored, 1e-9)
    is_flagged = any("again with --overwrite" in text for text in result.warnings)
    assert is_flagged == (name in BATCHED_ONLY)

    finished = shutil.copytree(stored.folder, tmp_path / "finished")
    again = run(output=finished, resume=True)
    if name == "sweep":  # it tabulates anew, and gains the differences between its points
        assert again.tables.pop("differences")
    assert_same(again, stored, 1e-14)


@pytest.mark.parametrize("name", ["burn-in", "estimate"])
def test_a_job_of_version_2_loads_and_resumes(tmp_path, name):
    samples = STORED.with_name("job-v2")
    stored = sace.load_result(samples / name)
    folder = shutil.copytree(samples / f"{name}-stopped", tmp_path / "out")
    result = RUNS[name](output=folder, resume=True)
    assert result.run["job_version"] == stored.run["job_version"] == 2
    assert not any("damaged" in note for note in result.notes)
    assert_same(result, stored, 1e-9)
    assert str(result) == str(stored)


def test_a_job_of_version_3_loads_and_resumes_within_its_error_check(tmp_path):
    samples = STORED.with_name("job-v3")
    stored = sace.load_result(samples / "burn-in")
    folder = shutil.copytree(samples / "burn-in-stopped", tmp_path / "out")
    result = RUNS["burn-in"](output=folder, resume=True)
    assert result.run["job_version"] == 3 and "error_bars" in stored.tables
    assert not any("damaged" in note for note in result.notes)
    assert_same(result, stored, 1e-9)
    assert str(result) == str(stored)


def test_an_older_result_can_be_given_an_error_check(tmp_path):
    folder = shutil.copytree(STORED.with_name("job-v2") / "burn-in", tmp_path / "out")
    result = RUNS["burn-in"](output=folder, resume=True, error_check=True)
    assert_same(result, RUNS["burn-in"](error_check=True), 1e-9)


def test_a_released_job_keeps_its_matern_noise(tmp_path):
    stored = sace.load_result(FOLDER / "batched/matern")
    folder = shutil.copytree(FOLDER / "batched/matern-stopped", tmp_path / "out")
    result = matern_on_a_large_mesh(output=folder, resume=True)
    assert any("keeps the 32 modes" in note for note in result.notes)
    assert_same(result, stored, 1e-9)
    assert matern_on_a_large_mesh().run["problem"]["noise"]["modes"] != 32

    finished = shutil.copytree(stored.folder, tmp_path / "finished")
    assert_same(matern_on_a_large_mesh(output=finished, resume=True), stored, 0)


@pytest.mark.parametrize("study", ["passage", "rare", "simulate"])
def test_walks_and_structure_load_and_resume(tmp_path, study):
    """This also pins the noise of clones, and the choice of their parents."""
    samples = STORED.with_name("thresholds")
    folder = shutil.copytree(samples / f"{study}-stopped", tmp_path / "out")
    result = getattr(sace.load_problem(samples / "problem.toml"), study)(output=folder, resume=True)
    assert not any("damaged" in note for note in result.notes)
    assert_same(result, sace.load_result(samples / study), 1e-9)


def test_arrays_resume_and_kept_states_carry_on(tmp_path):
    samples = STORED.with_name("arrays")
    stored = sace.load_result(samples / "simulate")
    folder = shutil.copytree(samples / "simulate-stopped", tmp_path / "stopped")
    result = sace.load_problem(samples / "problem.toml").simulate(output=folder, resume=True)
    assert not any("damaged" in note for note in result.notes)
    assert_same(result, stored, 1e-9)
    assert_same_arrays(result, stored, 1e-9)

    longer = sace.load_problem(samples / "problem.toml", {"time.end": 0.4})
    result = longer.simulate(output=shutil.copytree(stored.folder, tmp_path / "on"), resume=True)
    whole = longer.simulate(output=tmp_path / "whole")
    assert went_on(result)
    assert_same(result, whole, 1e-9)
    assert_same_arrays(result, whole, 1e-9)


def test_a_stored_sweep_takes_another_value(tmp_path, capsys):
    samples = STORED.with_name("arrays")
    stored = sace.load_result(samples / "sweep")
    file = sace.load_problem(samples / "problem.toml", {"output.arrays": False})
    folder = shutil.copytree(stored.folder, tmp_path / "out")
    values = {"equation.diffusion": ["1/2", 1, 2]}
    result = file.sweep(values, output=folder, resume=True)
    assert "3 points, 1 to run" in capsys.readouterr().err
    assert result.mean(quantity="final")[:2].tolist() == stored.mean(quantity="final").tolist()
    assert_same(result, file.sweep(values), 1e-9)


@pytest.mark.parametrize("state", ["mesh", "mesh-stopped"])
def test_a_run_of_the_release_can_be_given_a_later_end(tmp_path, state):
    """It kept no last states, so finished paths are taken again."""
    longer = sace.load_problem(FOLDER / "plate.toml", {"time.end": 0.25})
    folder = shutil.copytree(FOLDER / "batched" / state, tmp_path / "out")
    result, whole = (
        longer.simulate(output=folder, resume=True),
        longer.simulate(output=tmp_path / "whole"),
    )
    assert_same(result, whole, 1e-9)
    assert_same_fields(result, whole)


@pytest.mark.parametrize("name", ["comparison", "weak_form"])
def test_jobs_of_a_users_scheme_and_form_load_and_resume(tmp_path, name):
    """This also pins the checksums by which stages and forms are known."""
    folder = shutil.copytree(STORED.with_name("own") / f"{name}-stopped", tmp_path / "out")
    result = getattr(own_runs, name)(output=folder, resume=True)
    stored = sace.load_result(STORED.with_name("own") / name)
    assert not any("damaged" in note for note in result.notes)
    assert_same(untimed(result), untimed(stored), 1e-9)
