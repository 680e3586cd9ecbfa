"""fields.nc, against closed forms and against what the run reports otherwise."""

import json
import os

import netCDF4
import numpy as np
import pytest
import support
import xarray
from support import SIGMAS, SMALL, assert_same_arrays, run_main, stop_after

import sace

NAMES = ["=1+1", "<b>ü/é</b> 'x'"]
PROBLEM = sace.Problem(
    sace.Box([2, 1], [8, 4], origin=[-1, 3]), sace.Equation("u - u^3", "1 + u/4"),
    sace.CosineNoise(3, "1/(1 + k^2 + l^2)^2"), boundary="neumann",
)  # fmt: skip
EVERYTHING = sace.Arrays(noise=True, observables=True)


def run(folder, arrays=EVERYTHING, **given):
    states = dict(zip(NAMES, [sace.Interpolated("x + 10*y - 35"), sace.Uniform(0, 1)], strict=True))
    observables = {"@corner": "u(1, 3)", "late": "t*integral(u^2)"}
    defaults = {"step": 2**-10, "end": 2**-7, "samples": 5, "error_check": False, "quiet": True}
    return sace.simulate(
        PROBLEM, states, observables=observables, arrays=arrays, output=folder, **defaults | given
    )


def test_a_box_has_named_axes_and_the_numbers_of_the_tables(tmp_path):
    result = run(tmp_path, paths=1)
    with xarray.open_dataset(tmp_path / "fields.nc") as data:
        assert set(data.data_vars) == {"u", "W", "observables"}
        assert data.u.dims == ("sample", "initial", "time", "x", "y")
        assert data.initial.values.tolist() == NAMES
        assert json.loads(data.attrs["problem"]) == result.run["problem"]
        assert (data.attrs["time_step"], data.attrs["format_version"]) == (2**-10, 1)
        np.testing.assert_array_equal(data.time, result.times)
        np.testing.assert_allclose(data.u[3, 0, 0], data.x + 10 * data.y - 35, atol=1e-13)

        corner = data.observables.sel(observable="@corner")
        np.testing.assert_allclose(corner, data.u.sel(x=1, y=3), atol=1e-13)
        late = data.observables.sel(observable="late", initial=NAMES[1])
        np.testing.assert_allclose(late.mean("sample"), result.mean("late", NAMES[1]))
        np.testing.assert_allclose(late[:, -1], result.final("late", NAMES[1]))
        last = data.u[0, 1, -1].values.ravel(order="F")
        np.testing.assert_array_equal(last, result.path(0, NAMES[1]).values())
    assert not list(tmp_path.glob("*unfinished*"))


def test_a_frame_serves_as_a_start(tmp_path):
    with run(tmp_path / "a").arrays() as data:
        last = data.u[:, 0, -1].values
    again = sace.simulate(
        PROBLEM, last, step=1e-3, end=1e-3, samples=5, arrays=True, output=tmp_path
    )
    with again.arrays() as data:
        np.testing.assert_array_equal(data.u[:, 0, 0], last)


def test_options_thin_out_the_same_values(tmp_path):
    fewer = sace.Arrays(noise=True, coarsen=[4, 2], precision="single")
    with (
        run(tmp_path / "all").arrays() as whole,
        run(tmp_path / "few", fewer, frame_every=3 * 2**-10).arrays() as part,
    ):
        assert part.step.values.tolist() == [0, 3, 6, 8] and part.u.shape == (5, 2, 4, 3, 3)
        for name in ("u", "W"):
            expected = whole[name].sel(time=part.time, x=part.x, y=part.y).astype("f4")
            xarray.testing.assert_equal(part[name], expected)


@pytest.mark.parametrize("assembler", ["batched", "grid", "assembled"])
@pytest.mark.parametrize("noise", [sace.WhiteNoise(), sace.FourierNoise(3, "1/(1 + k^2)")])
def test_the_saved_noise_is_the_one_that_drives_the_steps(noise, assembler, tmp_path):
    """With a lumped mass the scheme is that of finite differences."""
    problem = sace.Problem(
        sace.UnitInterval(16), sace.Equation("3*u - u^3", 0.1), noise,
        boundary="periodic", scheme="euler", mass="lumped",
    )  # fmt: skip
    result = sace.simulate(
        problem, "x*(1 - x)", step=0.001, end=0.005, samples=3, error_check=False,
        arrays=sace.Arrays(noise=True), output=tmp_path, assembler=assembler,
    )  # fmt: skip
    with result.arrays() as data:
        u, W = data.u.values[:, 0], data.W.values
    assert not W[:, 0].any() and np.allclose(W[..., 0], W[..., -1], 0, 1e-14)
    before, after, dW = u[:, :-1, :-1], u[:, 1:, :-1], np.diff(W, axis=1)[..., :-1]
    laplacian = 16**2 * (np.roll(after, 1, -1) - 2 * after + np.roll(after, -1, -1))
    expected = before + 0.001 * (3 * before - before**3 + laplacian) + 0.1 * dW
    np.testing.assert_allclose(after, expected, atol=1e-9)


def test_a_mesh_has_points_and_cells(meshes, tmp_path):
    mesh = sace.Mesh(meshes["l_shape"])
    problem = sace.Problem(
        mesh, sace.Equation(0, 1), sace.ModalNoise(["x*y"], [4]), boundary="neumann"
    )
    given = {"step": 0.25, "end": 0.5, "samples": 400, "error_check": False, "output": tmp_path}
    with pytest.raises(sace.InputError, match=r"arrays\.coarsen: needs a box"):
        sace.simulate(problem, 0, arrays=sace.Arrays(coarsen=2), **given)
    result = sace.simulate(problem, sace.Interpolated("x - y"), arrays=EVERYTHING, **given)
    with result.arrays() as data:
        assert data.u.dims == ("sample", "initial", "time", "point")
        np.testing.assert_array_equal(data.points, mesh.nodes())
        corners = data.points.values[data.cells.values]
        areas = abs(np.linalg.det(corners[:, 1:] - corners[:, :1])) / 2
        assert areas.sum() == pytest.approx(mesh.measure)
        np.testing.assert_allclose(data.u[7, 0, 0], data.x - data.y, atol=1e-14)
        variance = (data.W[:, -1] ** 2).mean("sample")
        np.testing.assert_allclose(variance, 2 * (data.x * data.y) ** 2, SIGMAS * 0.005**0.5, 1e-20)


@pytest.mark.parametrize("buffer", [1, 25_000])
def test_the_size_of_the_buffer_changes_nothing(buffer, tmp_path, monkeypatch):
    expected = run(tmp_path / "whole")
    monkeypatch.setattr("sace.studies.simulation.arrays.writer.BUFFER", buffer)
    monkeypatch.setattr("sace.output.array_file._COPIED_AT_ONCE", buffer // 20)
    run(tmp_path / "parts", samples=3, end=5 * 2**-10)
    assert_same_arrays(run(tmp_path / "parts", resume=True), expected, 0)


def test_frames_thin_out_with_a_later_end(tmp_path):
    run(tmp_path / "parts", end=5 * 2**-10)
    fewer = {"frame_every": 2**-9, "every": 2**-9}
    parts = run(tmp_path / "parts", resume=True, **fewer)
    assert support.went_on(parts)
    assert_same_arrays(parts, run(tmp_path / "whole", **fewer), 0)


@pytest.mark.parametrize("harm", ["none", "deleted", "cut short", "older"])
def test_a_file_that_lags_behind_the_checkpoint_is_never_trusted(harm, tmp_path, monkeypatch):
    file, older = tmp_path / "parts" / "fields.unfinished.nc", b""
    for _ in range(2):
        older = file.read_bytes() if file.exists() else b""
        with monkeypatch.context() as patch, pytest.raises(sace.Stopped):
            stop_after(patch, 2)
            run(tmp_path / "parts", resume=True)
    assert not (tmp_path / "parts" / "fields.nc").exists()
    if harm == "deleted":
        file.unlink()
    elif harm != "none":
        file.write_bytes(older if harm == "older" else file.read_bytes()[:-999])
    resumed = run(tmp_path / "parts", resume=True)
    assert any("from time 0" in note for note in resumed.notes) == (harm != "none")
    assert_same_arrays(resumed, run(tmp_path / "whole"), 0)


@pytest.mark.slow
def test_kills_on_changing_ranks_leave_the_same_contents(tmp_path):
    (file := tmp_path / "problem.toml").write_text(SMALL)
    changes = {"time.end": 16, "monte_carlo.samples": 200, "scheme.error_check": "false"}
    changes |= {"output.arrays.noise": "true", "output.frame_every": 0.25}
    expected = sace.load_problem(file, changes).simulate(output=tmp_path / "whole")
    words = ["run", file, "-o", tmp_path / "parts", "--resume", "--checkpoint-every", 0.05]
    words += [f"--set={key}={value}" for key, value in changes.items()]
    checkpoint = tmp_path / "parts" / "checkpoint.npz"
    for ranks in (2, 3, 1):
        before = checkpoint.exists() and checkpoint.stat().st_mtime_ns

        def is_new(before=before):
            return checkpoint.exists() and checkpoint.stat().st_mtime_ns != before

        process = support.start("-m", "sace", *words, ranks=ranks)
        support.wait_for(is_new, process)
        support.kill(process)
    support.command(*words, ranks=2)
    assert_same_arrays(sace.load_result(tmp_path / "parts"), expected, 0)


@pytest.mark.slow
def test_a_file_too_large_for_the_disk_is_refused_at_once(tmp_path, monkeypatch):
    size = (run(tmp_path / "fits", samples=300).folder / "fields.nc").stat().st_size
    monkeypatch.setattr("sace.runtime.resources.free_disk", lambda _: size)
    with pytest.raises(sace.InputError, match=r"output\.arrays: the job would write.*single"):
        run(tmp_path / "full", samples=300)
    assert [path.name for path in (tmp_path / "full").iterdir()] == [".lock"]
    with pytest.raises(sace.InputError, match=r"output\.arrays"):  # the old file stays meanwhile
        run(tmp_path / "fits", samples=301, resume=True)
    monkeypatch.setattr("sace.runtime.resources.free_disk", lambda _: 2 * size)
    run(tmp_path / "full", samples=300)


def test_a_disk_that_fills_up_is_named_and_the_run_resumes(tmp_path, monkeypatch):
    def fail(*_):
        raise OSError(28, "No space left on device")

    with monkeypatch.context() as patch, pytest.raises(sace.SaceError, match="No space left"):
        patch.setattr(os, "pwrite", fail)
        run(tmp_path / "parts")
    assert_same_arrays(run(tmp_path / "parts", resume=True), run(tmp_path / "whole"), 0)


def test_only_its_own_file_is_replaced(tmp_path):
    (tmp_path / "fields.nc").write_text("mine")
    with pytest.raises(sace.InputError, match=r"fields\.nc"):
        run(tmp_path, overwrite=True)
    run(tmp_path, False)
    assert (tmp_path / "fields.nc").read_text() == "mine"

    first = run(tmp_path / "own")
    run(tmp_path / "own", False, overwrite=True)
    assert not (tmp_path / "own" / "fields.nc").exists()
    with pytest.raises(sace.InputError, match="replaced"):
        first.arrays()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["run", "--set=output.arrays.noize=true"], "did you mean 'noise'"),
        (["run", "--set=output.arrays.coarsen=3"], "must divide"),
        (["run", "--set=output.arrays.coarsen=[2,2,2]"], "expected 2 entries"),
        (["run", "--set=output.arrays.precision=half"], "output.arrays.precision"),
        (["run", "--set=output.arrays.noise=true", "--set=equation.diffusion=0"], "no noise"),
        (["converge", "--set=output.arrays=true"], "works only in sace run"),
        (["estimate", "--set=output.keep_states=true"], "works only in sace run"),
        (["passage", "--set=output.arrays.noise=true"], "works only in sace run"),
    ],
)
def test_what_cannot_work_is_refused_by_name(words, message, tmp_path, capsys):
    (file := tmp_path / "problem.toml").write_text(SMALL)
    assert run_main(words[0], file, *words[1:], "-o", tmp_path / "out") == 2
    assert message in capsys.readouterr().err


def test_the_file_is_netcdf_4_and_hides_no_value(tmp_path):
    run(tmp_path)
    with netCDF4.Dataset(tmp_path / "fields.nc") as file:
        assert file.data_model == "NETCDF4" and not np.ma.is_masked(file["u"][:])


@pytest.mark.slow
@pytest.mark.parametrize("boundary", ["periodic", "neumann"])
@pytest.mark.parametrize("noise", [sace.WhiteNoise(), sace.MaternNoise(0.2, 1.5)])
def test_without_drift_and_diffusion_a_path_on_a_grid_is_its_noise(noise, boundary, tmp_path):
    equation = sace.Equation(0, 1, diffusivity=1e-14)
    problem = sace.Problem(sace.UnitSquare(64), equation, noise, boundary=boundary)
    options = {"arrays": {"noise": True}, "assembler": "grid", "error_check": False}
    result = sace.simulate(problem, 0, step=0.01, end=0.03, samples=1, output=tmp_path, **options)
    with result.arrays() as data:
        assert abs(data.u[:, 0] - data.W).max() < 1e-8 * abs(data.W).max()
