import json
import zipfile

import numpy as np
import pytest
from support import G11, assert_same, assert_same_fields, paper_problem, stop_after

import sace
from sace.sampling.batch import Batch
from sace.sampling.groups import Groups


@pytest.fixture(autouse=True)
def no_figures(monkeypatch):
    monkeypatch.setattr(sace.Result, "plot", lambda *_: None)


def mixing(folder, problem=None, initial=None, **changes):
    arguments = {"step": 2**-8, "end": 0.25, "every": 2**-5, "samples": 45, "paths": 1} | changes
    states = initial or {"plus": G11, "rest": 0}
    return sace.ergodicity(
        problem or paper_problem(8), states, output=folder, resume=True, **arguments
    )


LEVELS = {"end": 0.25, "samples": 45, "resume": True}
STUDIES = {
    "ergodicity": mixing,
    "time": lambda folder: sace.converge_in_time(
        paper_problem(8), G11, steps=[2**-6, 2**-7], reference_step=2**-10, **LEVELS, output=folder
    ),
    "space": lambda folder: sace.converge_in_space(
        paper_problem(8), G11, cells=[2, 4], step=2**-8, **LEVELS, output=folder
    ),
    "invariant": lambda folder: sace.invariant_measure_error(
        paper_problem(8), cells=[2, 4], step=2**-8, **LEVELS, output=folder
    ),
}


def interrupt(study, folder, *polls):
    for count in polls:
        with pytest.MonkeyPatch.context() as patch, pytest.raises(sace.Stopped, match="--resume"):
            stop_after(patch, count)
            study(folder)


@pytest.mark.parametrize("name", STUDIES)
def test_resuming_gives_the_uninterrupted_result(tmp_path, name):
    expected = STUDIES[name](tmp_path / "whole")
    interrupt(STUDIES[name], tmp_path / "parts", 1, 5, 13, 7)
    assert not (tmp_path / "parts" / "run.json").exists()
    result = STUDIES[name](tmp_path / "parts")
    assert_same(result, expected)
    assert_same(sace.load_result(tmp_path / "parts"), result, 0)
    if name == "ergodicity":
        assert_same_fields(result, expected)


def test_a_failure_while_a_checkpoint_is_being_agreed_is_not_saved(tmp_path):
    """The status is sent, the next step fails half-way, and only then comes the order to stop."""
    advance, sent = Batch.advance, []

    def fail_half_way(batch, **how):
        if batch.tick == 5:
            batch.states[0] *= 2
            raise sace.SolverError("did not converge")
        advance(batch, **how)

    def late_poll(groups, status, idle):
        sent.append(status())
        return np.array([*sent[-2][:-2], 1, 0]) if idle else None

    with pytest.MonkeyPatch.context() as patch, pytest.raises(sace.SolverError):
        patch.setattr(Batch, "advance", fail_half_way)
        patch.setattr(Groups, "poll", late_poll)
        mixing(tmp_path / "a")
    assert_same(mixing(tmp_path / "a"), mixing(tmp_path / "b"))


def test_paths_and_fields_are_written_as_the_run_goes(tmp_path):
    interrupt(mixing, tmp_path, 20)
    for series, field in (("sample_0", "plus"), ("statistics", "mean plus")):
        times = sace.FieldSeries(tmp_path / "paraview" / f"{series}.pvd", field).times
        assert times.tolist() == [0, 2**-5, 2**-4]


def test_a_finished_folder_is_left_alone(tmp_path):
    first = mixing(tmp_path)
    before = {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*")}
    assert_same(mixing(tmp_path), first, 0)
    assert before == {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*")}


@pytest.mark.slow
def test_more_samples_compute_only_the_new_ones(tmp_path, monkeypatch):
    mixing(tmp_path / "grown", samples=20)
    loaded, load = [], Batch.load
    monkeypatch.setattr(
        Batch, "load", lambda self, f: (loaded.append((f.first, f.count)), load(self, f))
    )
    grown = mixing(tmp_path / "grown")
    assert loaded == [(20, 25), (20, 12)]  # for the run, and for its error check
    assert_same(grown, whole := mixing(tmp_path / "whole"))
    assert_same_fields(grown, whole)


@pytest.mark.parametrize(
    ("changes", "key"),
    [
        ({"seed": 1}, "monte_carlo.seed"),
        ({"samples": 44}, "monte_carlo.samples"),
        ({"end": 0.125}, "time.end"),
        ({"problem": paper_problem(8, epsilon=0.3)}, "equation.epsilon"),
        ({"problem": paper_problem(8, scheme="euler")}, "scheme.method"),
        ({"initial": {"plus": G11, "rest": 1}}, "initial.rest"),
        ({"initial": {"rest": 0, "plus": G11}}, "initial"),
    ],
)
def test_a_changed_problem_is_refused(tmp_path, changes, key):
    interrupt(mixing, tmp_path, 3)
    with pytest.raises(sace.InputError) as caught:
        mixing(tmp_path, **changes)
    assert caught.value.key == key


@pytest.mark.parametrize("damage", ["truncated", "flipped", "both"])
def test_a_damaged_checkpoint_falls_back(tmp_path, damage):
    interrupt(mixing, tmp_path / "a", 10, 30)
    for file in sorted((tmp_path / "a").glob("checkpoint*.npz"))[: 1 + (damage == "both")]:
        data = bytearray(file.read_bytes())
        data[len(data) // 8] ^= 1
        file.write_bytes(data if damage == "flipped" else data[: len(data) // 2])
    result = mixing(tmp_path / "a")
    assert any("damaged" in note for note in result.notes)
    assert_same(result, expected := mixing(tmp_path / "b"))
    assert_same_fields(result, expected)


def test_checkpoints_are_versioned_and_hold_no_pickles(tmp_path):
    interrupt(mixing, tmp_path, 10)
    with np.load(tmp_path / "checkpoint.npz", allow_pickle=False) as stored:
        manifest = json.loads(stored["manifest.json"])
        assert all(stored[name].dtype.kind in "fi" for name in stored if name != "manifest.json")
    assert manifest["format_version"] == 1 and manifest["unfinished"] == [[0, 32, 10], [32, 13, 0]]
    with zipfile.ZipFile(tmp_path / "checkpoint.npz", "w") as archive:
        archive.writestr("manifest.json", json.dumps(manifest | {"format_version": 2}))
    with pytest.raises(sace.InputError, match="newer sace"):
        mixing(tmp_path)
