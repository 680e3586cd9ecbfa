"""Overwritten results stay until there are new ones, and a sound file is never called damaged."""

import os
import pickle
import subprocess

import chain
import h5py
import numpy as np
import pytest
import xarray
from support import (
    SMALL,
    assert_same,
    assert_same_arrays,
    assert_same_fields,
    command,
    kill,
    python,
    run_main,
    start,
    stop_after,
    wait_for,
    went_on,
)

import sace
from sace.output.ownership import STAGING

SAVING = {"output.paths": 1, "output.arrays": True, "output.frame_every": 0.0625}


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture
def earlier(tmp_path):
    """A problem file, and a folder with its results."""
    (tmp_path / "p.toml").write_text(SMALL)
    sace.load_problem(tmp_path / "p.toml", SAVING).simulate(output=tmp_path / "out", quiet=True)
    return tmp_path / "p.toml", tmp_path / "out"


BLOW_UP = ["--set=equation.epsilon=0.01", "--set=output.paths=2", "--set=output.frame_every=2^-8"]


@pytest.mark.parametrize(
    ("status", "words"),
    [
        (3, ["run", *BLOW_UP, "--set=output.arrays=true"]),
        (3, ["sweep", *BLOW_UP, "--vary=monte_carlo.seed=1,2"]),
        (2, ["passage", "--set=observables.l2=log(1 + 99*u(0.1, 0.1))", "--set=passage.above=99"]),
    ],
)
def test_a_run_that_fails_leaves_the_old_results(earlier, status, words):
    file, folder = earlier
    before = contents(folder)
    assert run_main(*words, file, "-o", folder, "--overwrite", "-q") == status
    assert contents(folder) == before and not (folder / STAGING).exists()


def test_a_checkpoint_replaces_them(earlier, tmp_path, monkeypatch):
    file, folder = earlier
    other = sace.load_problem(file, SAVING | {"monte_carlo.seed": 1})
    with (
        monkeypatch.context() as patch,
        pytest.raises(sace.Stopped, match=f"checkpoint in {folder} with"),
    ):
        stop_after(patch, 20)
        other.simulate(output=folder, overwrite=True)
    assert not (folder / "run.json").exists() and not (folder / STAGING).exists()
    with xarray.open_dataset(folder / "fields.unfinished.nc") as unfinished:
        assert (
            unfinished.u.isel(time=-1).isnull().all() and unfinished.u.isel(time=1).notnull().all()
        )
    whole = other.simulate(output=tmp_path / "whole")
    resumed = other.simulate(output=folder, resume=True)
    in_one_go = other.simulate(output=folder, overwrite=True, checkpoint_every=1e-9)
    for result in (resumed, in_one_go):
        assert_same(result, whole)
    assert_same_fields(in_one_go, whole)
    assert_same_arrays(in_one_go, whole)


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [None, 2])
def test_a_kill_before_the_first_checkpoint_leaves_them(earlier, ranks):
    file, folder = earlier
    before, words = contents(folder), [file, "-o", folder, "--overwrite", "--set=output.paths=1"]
    process = start("-m", "sace", "run", *words, "--set=time.end=40000", ranks=ranks)
    wait_for((folder / STAGING / "paraview").exists, process)
    kill(process)
    assert (
        contents(folder).items() >= before.items()
        and sace.load_result(folder).path(0, "bump").values().any()
    )
    command("run", *words, "--set=monte_carlo.seed=1", "--set=output.arrays=true", ranks=ranks)
    assert sace.load_result(folder).run["seed"] == 1 and not (folder / STAGING).exists()


@pytest.mark.slow
def test_a_sweep_that_overwrites_is_resumed_after_a_stop_or_a_kill(earlier, tmp_path, monkeypatch):
    _, folder = earlier
    (tmp_path / "q.toml").write_text(chain.FILE)
    file, values = sace.load_problem(tmp_path / "q.toml"), {"monte_carlo.seed": [1, 2]}
    whole = file.sweep(values, study="passage")
    for is_killed in (True, False):
        with monkeypatch.context() as patch, pytest.raises(sace.Stopped):
            stop_after(patch, 3)
            if is_killed:  # nothing is tidied up
                patch.setattr("sace.output.ownership.replace_by_staged", lambda _: None)
                patch.setattr("sace.output.ownership.discard_staged", lambda _: None)
            file.sweep(values, study="passage", output=folder, overwrite=True)
        assert (folder / "run.json").exists() == is_killed
        assert_same(file.sweep(values, study="passage", output=folder, resume=True), whole)
        assert not (folder / "fields.nc").exists() and not (folder / STAGING).exists()
        assert sace.load_result(folder / "points/monte_carlo.seed=2").run["seed"] == 2


def constant(value, folder, **options):
    problem = sace.Problem(sace.UnitInterval(4), sace.Equation(0), boundary="neumann")
    run = {"step": 1, "end": 1, "arrays": True, "quiet": True} | options
    return sace.simulate(problem, value, **run, output=folder)


def test_a_cell_that_is_run_again_shows_the_new_data(tmp_path):
    datasets = [constant(value, tmp_path, overwrite=True).arrays() for value in (1, 2, 3)]
    assert [float(data.u.mean()) for data in datasets] == pytest.approx([1, 2, 3])
    assert float(pickle.loads(pickle.dumps(datasets[2])).u.mean()) == pytest.approx(3)


@pytest.mark.parametrize("name", ["plain", "back\\slash", os.fsdecode(b"caf\xe9")])
def test_open_arrays_at_any_path_are_carried_on(name, tmp_path):
    with constant(1, tmp_path / name).arrays() as data, h5py.File(tmp_path / name / "fields.nc"):
        result = constant(1, tmp_path / name, end=2, resume=True)
        assert went_on(result) and data.sizes["time"] == 2
    with result.arrays() as data:
        np.testing.assert_allclose(data.u, np.ones((1, 1, 3, 5)))


@pytest.mark.slow
def test_arrays_where_the_file_system_has_no_locks(tmp_path):
    source = "#include <errno.h>\nint flock(int file, int how) { errno = ENOLCK; return -1; }\n"
    compiling = ["cc", "-shared", "-fPIC", "-xc", "-", "-o", tmp_path / "nolock.so"]
    subprocess.run(compiling, input=source, text=True, check=True)
    script = (
        "import sace, sys; problem = sace.Problem(sace.UnitInterval(4), sace.Equation(0))\n"
        "result = sace.simulate(problem, 0, step=1, end=1, arrays=True, output=sys.argv[1])\n"
        "print(result.arrays().u.values.shape)"
    )
    environment = os.environ | {"LD_PRELOAD": str(tmp_path / "nolock.so")}
    assert python("-c", script, tmp_path / "out", env=environment)[0] == "(1, 1, 2, 5)\n"


def test_fenicsx_can_be_imported_after_sace():
    assert python("-c", "import sace, dolfinx; print(dolfinx.__name__)")[0] == "dolfinx\n"


def test_users_can_append_to_the_arrays(tmp_path):
    constant(1, tmp_path)
    xarray.Dataset({"mine": 3}).to_netcdf(tmp_path / "fields.nc", mode="a")
    assert xarray.load_dataset(tmp_path / "fields.nc").mine == 3


@pytest.mark.slow
def test_the_command_takes_a_path_that_is_not_utf8(tmp_path):
    (tmp_path / "p.toml").write_text(SMALL)
    folder = tmp_path / os.fsdecode(b"caf\xe9")
    command("run", tmp_path / "p.toml", "-o", folder, "--set=output.arrays=true")
    assert sace.load_result(folder).arrays().u.notnull().all()
