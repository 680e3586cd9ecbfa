import argparse
import csv
import json
from types import SimpleNamespace

import pytest
from support import SMALL, command, python, run_main

import sace


@pytest.fixture(autouse=True)
def problem(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "p.toml").write_text(SMALL)


def test_help_loads_nothing_heavy():
    out, imports = python("-X", "importtime", "-m", "sace", "run", "--help")
    assert "--resume" in out
    assert not any(name in imports for name in ("numpy", "mpi4py", "dolfinx"))


@pytest.mark.slow
@pytest.mark.draws
def test_init_run_and_plot(tmp_path, capsys):
    assert run_main("init") == 0 and run_main("init") == 2
    smaller = ["--set", "time.end=1.5", "--set", "Monte_Carlo.samples=2", "--set", "output.paths=0"]
    assert run_main("run", "problem.toml", "-o", "out", *smaller) == 0
    assert "average over [1, 1.5]" in capsys.readouterr().out

    with (tmp_path / "out/observables.csv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    assert list(rows[0]) == ["time", "initial", "observable", "mean", "stderr"]
    assert (len(rows), rows[0]["time"], rows[-1]["time"]) == (49 * 2 * 3, "0.0", "1.5")
    run = json.loads((tmp_path / "out/run.json").read_bytes())
    assert {"format_version", "problem", "seed", "versions", "timings"} <= run.keys()
    assert run["problem"]["time"]["step"] == 2**-8

    (tmp_path / "out/figure.png").unlink()
    assert run_main("plot", "out") == 0 and (tmp_path / "out/figure.png").exists()
    assert run_main("plot", ".") == 2


def test_petsc_options_pass_through(petsc_options, capsys):
    words = ["-ksp_type", "cg", "p.toml", "-pc_type", "sor", "-ksp_rtl", "1e-3", "-o", "out"]
    assert run_main("run", *words) == 0
    assert [line for line in capsys.readouterr().err.splitlines() if "PETSc" in line] == [
        "note: PETSc made no use of -ksp_rtl; is it misspelt?"
    ]
    assert sace.load_result("out").run["layout"]["solver"] == "cg with sor"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("words", "kind", "printed"),
    [
        (["ergodicity"], "Ergodicity", "decay rate"),
        (["converge"], "Convergence", "L2 on [0.0625, 0.125]"),
        (["converge", "--set", "convergence.cells=[2, 4]"], "Convergence", "weak l2"),
        (["converge", "--space", "--invariant"], "Wasserstein", "W2 at most"),
        (
            ["estimate", "--rmse", "0.01", "--initial", "rest"],
            "Estimate",
            "within the requested 0.01",
        ),
    ],
)
def test_studies_on_a_problem_file(tmp_path, capsys, words, kind, printed):
    assert run_main(*words, "p.toml", "-o", "out") == 0
    result, out = sace.load_result("out"), capsys.readouterr().out
    assert type(result).__name__ == kind and printed in out and str(result) in out
    assert (tmp_path / "out/figure.png").exists()


def test_check_and_info(capsys):
    assert run_main("check", "p.toml") == 0 and "on mixing: holds" in capsys.readouterr().out
    assert run_main("info") == 0
    out = capsys.readouterr().out
    assert all(word in out for word in ("dolfinx", "petsc", "SIMD width", "cache"))


@pytest.mark.parametrize(
    ("words", "hint"),
    [
        (["run", "p.toml", "-o", "out", "-options_file", "none"], "there is no file none"),
        (["rnu"], "did you mean 'run'"),
        (["run", "p.toml"], "--output"),
        (["run", "p.toml", "-o", "out", "--overwite"], "did you mean '--overwrite'"),
        (["run", "p.toml", "-o", "out", "--resume", "--overwrite"], "choose one"),
        (["run", "p.toml", "-o", "out", "--set", "end"], "KEY=VALUE"),
        (["run", "p.toml", "-o", "out", "--ranks-per-sample", "2"], "must divide"),
        (["run", "p.toml", "-o", "p.toml/out"], "cannot write"),
        (["run", "none.toml", "-o", "out"], "none.toml: cannot be read"),
        (["estimate", "p.toml", "-o", "out", "--rmse", "1"], "--initial"),
    ],
)
def test_bad_command_lines(capsys, words, hint):
    assert run_main(*words) == 2
    assert hint in capsys.readouterr().err


@pytest.mark.slow
def test_options_that_petsc_reads_as_it_starts(tmp_path):
    (tmp_path / "options").write_text("-ksp_type cg\n-pc_type sor\n")
    out, messages = command("run", "p.toml", "-o", "out", "-options_file", "options", "-info")
    assert "misspelt" not in messages and "PetscInitialize" in out
    assert sace.load_result("out").run["layout"]["solver"] == "cg with sor"


def test_a_complex_build_gets_one_message(monkeypatch, capsys):
    monkeypatch.setattr("sace.fem.solvers.PETSc", SimpleNamespace(ScalarType=complex))
    for words in (["run", "p.toml", "-o", "out"], ["check", "p.toml"], ["info"]):
        assert run_main(*words) == 1
        (line,) = capsys.readouterr().err.splitlines()
        assert "complex128" in line and "dolfinx-real-mode" in line


@pytest.mark.slow
def test_the_starter_files_run_prints_twenty_lines_at_most(capsys):
    assert run_main("init") == 0
    capsys.readouterr()
    assert run_main("run", "problem.toml", "-o", "out", "--set", "output.paths=0") == 0
    out, err = capsys.readouterr()
    assert len((out + err).splitlines()) <= 20 and "layout" not in err
    assert out.splitlines()[-1].startswith("Results are in out")

    assert run_main("show", "out", "--verbose") == 0
    assert "errors by source" in capsys.readouterr().out
    assert run_main("show", "out", "--format", "latex") == 0
    assert capsys.readouterr().out.startswith(r"\begin{tabular}")


def test_remarks_on_the_theory_wait_for_verbose(capsys):
    words = ["run", "p.toml", "-o", "out", "--overwrite", "--set", "boundary.all=periodic"]
    assert run_main(*words) == 0
    assert "theorems" not in "".join(capsys.readouterr())
    assert "theorems" in sace.load_result("out").remarks[-1]
    assert run_main(*words, "-v") == 0
    err = capsys.readouterr().err
    assert "remark on the theory" in err and "solver" in err


def test_a_script_may_have_a_verbose_flag_of_its_own():
    parser = argparse.ArgumentParser()
    sace.add_run_options(parser, output="out")
    parser.add_argument("-v", "--verbose", type=int)
    assert "verbose" not in sace.run_options(parser.parse_args(["-v", "2"]))


@pytest.mark.parametrize(
    ("change", "verdict"),
    [
        ("time.end=1", "this is ready to run."),
        ("equation.epsilon=0.02", "do not run this yet"),
        ("domain.cells=3", "this can run, but read the"),
    ],
)
def test_a_check_opens_with_its_verdict(capsys, change, verdict):
    assert run_main("check", "p.toml", "--set", change) == 0
    out = capsys.readouterr().out
    assert out.startswith(f"Verdict: {verdict}") and "the taming exponent" in out
