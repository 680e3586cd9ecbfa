"""Nothing of the user's is deleted, and nothing damaged or replaced passes for a result."""

import json
import shutil

import pytest
from released_runs import FOLDER, RUNS
from support import G11, SMALL, assert_same, paper_problem, run_main

import sace


def run(output, **options):
    how = {"step": 0.01, "end": 0.04, "burn_in": 0.02, "samples": 3} | options
    return sace.simulate(paper_problem(4), G11, output=output, **how)


def plant(folder, *names):
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text("mine")
    return lambda: all((folder / name).read_text() == "mine" for name in names)


@pytest.mark.parametrize("has_results", [False, True])
def test_overwrite_spares_what_the_record_does_not_list(tmp_path, has_results):
    if has_results:
        run(tmp_path, paths=1)
    names = ["errors.csv", "figure.pdf", "rounds.json", "checkpoint-1.npz", "paraview/sample_7.pvd"]
    is_intact = plant(tmp_path, *names, "paraview/sample_0/view.pvsm")
    run(tmp_path, overwrite=True, burn_in=None)
    assert is_intact()
    assert not (tmp_path / "averages.csv").exists()
    assert not (tmp_path / "paraview/sample_0.pvd").exists()


@pytest.mark.parametrize("flag", [{}, {"overwrite": True}, {"resume": True}])
@pytest.mark.parametrize("name", ["final.csv", "figure.png", "run.json", "job.json"])
def test_a_file_of_the_users_with_one_of_our_names_is_never_replaced(tmp_path, name, flag):
    is_intact = plant(tmp_path, name)
    with pytest.raises(sace.InputError, match=f"holds {name}.*Move it away"):
        run(tmp_path, **flag)
    assert is_intact()


def test_nor_does_saving_replace_one(tmp_path):
    is_intact = plant(tmp_path, "final.csv")
    with pytest.raises(sace.InputError, match="Move it away"):
        run(None).save(tmp_path, overwrite=True)
    assert is_intact()


def test_a_record_cannot_claim_other_files(tmp_path):
    run(out := tmp_path / "out")
    is_intact = plant(tmp_path, "thesis.tex", "out/notes.txt")
    for name in ("job.json", "run.json"):
        record = json.loads((out / name).read_text()) | {"files": ["../thesis.tex", "notes.txt"]}
        (out / name).write_text(json.dumps(record))
    run(out, overwrite=True)
    assert is_intact()


def test_plot_replaces_only_its_own_figures(tmp_path, capsys):
    for name in "ab":
        run(tmp_path / name)
    is_intact = plant(tmp_path, "a/figure.pdf")
    assert run_main("plot", tmp_path / "a") == run_main("plot", tmp_path / "b") == 0
    assert is_intact() and capsys.readouterr().err.count("left as it is") == 1
    run(tmp_path / "b", resume=True, samples=4)
    run(tmp_path / "b", overwrite=True)
    assert not (tmp_path / "b/figure.pdf").exists()


def cut_last_line(path):
    path.write_bytes(b"".join(path.read_bytes().splitlines(keepends=True)[:-1]))


@pytest.mark.parametrize("table", ["observables", "final", "averages"])
def test_a_cut_table_is_named_and_can_be_written_again(tmp_path, table):
    whole = run(tmp_path)
    cut_last_line(tmp_path / f"{table}.csv")
    for use in (sace.load_result, lambda folder: run(folder, resume=True)):
        with pytest.raises(sace.InputError, match=f"{table}.csv is damaged"):
            use(tmp_path)
    (tmp_path / "run.json").unlink()
    assert_same(run(tmp_path, resume=True), whole, 0)


def test_a_changed_digit_is_damage_but_other_line_ends_are_not(tmp_path):
    whole, path = run(tmp_path), tmp_path / "final.csv"
    path.write_bytes(path.read_bytes().replace(b"\n", b"\r\n"))
    assert_same(sace.load_result(tmp_path), whole, 0)
    path.write_bytes(path.read_bytes().replace(b"0.", b"1.", 1))
    with pytest.raises(sace.InputError, match="damaged"):
        sace.load_result(tmp_path)


@pytest.mark.parametrize("name", RUNS)
def test_cut_tables_of_the_release_are_named_too(tmp_path, name):
    folder = shutil.copytree(FOLDER / "batched" / name, tmp_path / "out")
    for path in folder.glob("*.csv"):
        whole = path.read_bytes()
        cut_last_line(path)
        with pytest.raises(sace.InputError, match=f"{path.name} is damaged"):
            sace.load_result(folder)
        path.write_bytes(whole)


def test_replaced_fields_are_an_error(tmp_path):
    first = run(tmp_path, paths=1)
    series = first.path(0)
    more = run(tmp_path, paths=1, resume=True, samples=4)
    assert first.path(0).values().tolist() == more.path(0).values().tolist()
    with pytest.raises(sace.InputError, match=r"replaced.*samples is 4"):
        first.mean_field()
    run(tmp_path, paths=1, overwrite=True, seed=1)
    for use in (first.path, series.values, first.draw_paths):
        with pytest.raises(sace.InputError, match=r"replaced.*seed is 1"):
            use()


def test_a_cut_frame_is_named(tmp_path):
    result = run(tmp_path, paths=1)
    frame = max((tmp_path / "paraview/sample_0").iterdir())
    frame.write_bytes(frame.read_bytes()[:500])
    with pytest.raises(sace.InputError, match=f"{frame.name} is damaged"):
        result.path(0).values()


def test_a_finished_run_repeats_its_warnings(tmp_path, capsys):
    (tmp_path / "p.toml").write_text(SMALL.replace("epsilon = 0.25", "epsilon = 0.1"))
    for _ in range(2):
        assert run_main("run", tmp_path / "p.toml", "-o", tmp_path / "out", "--resume") == 0
        shown = capsys.readouterr()
        assert "WARNING: the mesh" in shown.err and "before you trust" in shown.out
