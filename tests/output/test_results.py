import csv

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image
from support import G11, assert_same, paper_problem

import sace
from sace.output.progress import Progress
from sace.output.tables import read_csv, write_csv

NAMES = ["=1+1", "a,b", 'say "x"', "<u>&", "../up", r"$\bad{$", "'tis", "_hidden", " -2", "@x"]


def run(**options):
    return sace.simulate(
        paper_problem(4), G11, step=0.01, end=0.05, every=0.02, samples=3, **options
    )


@given(st.text(st.characters(exclude_categories=["C"]), min_size=1), st.floats())
def test_tables_round_trip(tmp_path_factory, name, value):
    path = tmp_path_factory.getbasetemp() / "table.csv"
    write_csv(path, {"initial": np.array([name]), "mean": np.array([value])})
    table = read_csv(path)
    assert table["initial"].tolist() == [name]
    np.testing.assert_array_equal(table["mean"], [value])


@pytest.mark.draws
def test_names_stay_text_everywhere(tmp_path):
    states, observables = dict.fromkeys(NAMES, G11), dict.fromkeys(NAMES[4:7], "integral(u^2)")
    result = sace.ergodicity(
        paper_problem(4),
        states,
        step=0.01,
        end=0.04,
        samples=2,
        observables=observables,
        paths=1,
        output=tmp_path / "out",
    )
    assert_same(sace.load_result(tmp_path / "out"), result, 0)
    for path in (tmp_path / "out").glob("*.csv"):
        with path.open(encoding="utf-8", newline="") as file:
            assert not any(row["initial"].lstrip()[0] in "=+-@" for row in csv.DictReader(file))
    assert Image.open(tmp_path / "out" / "figure.png").width > 500
    assert [path.name for path in tmp_path.iterdir()] == ["out"]
    assert all(result.path(0, name).name == name for name in NAMES)


def test_records_include_the_start_and_the_end():
    assert run().times.tolist() == [0, 0.02, 0.04, 0.05]


def test_results_are_not_touched_without_overwrite(tmp_path):
    mine = [
        tmp_path / name for name in ("checkpoint_old.npz", "pictures/me.png", "paraview/a.pvsm")
    ]
    for path in mine:
        path.parent.mkdir(exist_ok=True)
        path.write_text("kept")
    run(output=tmp_path, burn_in=0.02, paths=1)
    before = {path: path.read_bytes() for path in tmp_path.rglob("*.*")}
    with pytest.raises(sace.InputError, match="--overwrite"):
        run(output=tmp_path)
    with pytest.raises(sace.InputError, match="outside the domain"):
        run(output=tmp_path, overwrite=True, observables={"far": "u(2, 2)"})
    assert before == {path: path.read_bytes() for path in tmp_path.rglob("*.*")}
    run(output=tmp_path, overwrite=True, seed=1)
    assert sace.load_result(tmp_path).run["seed"] == 1
    assert all(path.exists() for path in mine) and not (tmp_path / "averages.csv").exists()
    assert list((tmp_path / "paraview").iterdir()) == mine[2:]


def test_saving_later(tmp_path):
    (result := run()).save(tmp_path)
    assert_same(sace.load_result(tmp_path), result, 0)
    with pytest.raises(sace.InputError, match="did you mean 'l2'"):
        result.mean("L2")
    with pytest.raises(sace.InputError, match="did you mean 'overwrite'"):
        run(overwite=True)


@pytest.mark.parametrize("terminal", [True, False])
def test_progress_is_a_bar_on_a_terminal_and_lines_in_a_log(monkeypatch, capsys, terminal):
    clock = iter([0, 0, 1, 10, 11])
    monkeypatch.setattr("sace.output.progress._on_terminal", lambda: terminal)
    monkeypatch.setattr(
        "sace.output.progress.time", type("Time", (), {"monotonic": clock.__next__})
    )
    progress = Progress("work")
    for done in (0, 0.025, 0.25):
        progress(done)
    text = capsys.readouterr().err
    assert "25%, 30 s left" in text
    assert (text.count("\r"), text.count("\n")) == ((3, 0) if terminal else (0, 1))


def test_two_results_that_are_both_nan_do_not_count_as_the_same():
    result = sace.simulate(paper_problem(4), 0, step=0.1, end=0.1, samples=2, error_check=False)
    assert_same(result, result)
    result.tables["observables"]["mean"] = result.mean() * float("nan")
    with pytest.raises(AssertionError, match="NaN in both"):
        assert_same(result, result)
