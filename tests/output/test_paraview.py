import json
import os
import shutil
import subprocess

import numpy as np
import pytest
import pyvista
from PIL import Image
from support import SMALL, bump, command, flying

import sace

NAME = 'a, "b" <c> & $d/φ'
PVPYTHON = """
import json, sys
from paraview import servermanager, simple
from vtkmodules.util.numpy_support import vtk_to_numpy

found = []
for path, name in json.loads(sys.argv[1]):
    reader = simple.OpenDataFile(path)
    reader.UpdatePipeline(reader.TimestepValues[-1])
    data = servermanager.Fetch(simple.MergeBlocks(reader))
    arrays = (data.GetPoints().GetData(), data.GetPointData().GetArray(name))
    found.append([list(reader.TimestepValues), *(vtk_to_numpy(a).tolist() for a in arrays)])
print("FOUND", json.dumps(found))
"""


def problem_in(dim):
    return sace.Problem(sace.Box([1] * dim, 4), sace.AllenCahn(0.5, "1 + u"), sace.SineNoise(2, 1))


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    """Series by (file, field), each with the solver's own points and final values."""
    folder, series = tmp_path_factory.mktemp("paraview"), {}
    for dim in (1, 2, 3):
        out, initial = folder / str(dim), {NAME: bump(dim)}
        sace.simulate(problem_in(dim), initial, step=0.1, end=0.3, samples=4, paths=2, output=out)
        with flying(problem_in(dim), initial, 0.1) as batch:
            for _ in range(3):
                batch.advance()
            points, u = batch.ensemble.finest.points, batch.states[0]
        series[out / "paraview/sample_1.pvd", NAME] = (points, u[:, 1])
        series[out / "paraview/statistics.pvd", f"mean {NAME}"] = (points, u.mean(axis=1))
        series[out / "paraview/statistics.pvd", f"variance {NAME}"] = (
            points,
            u.var(axis=1, ddof=1),
        )

    (folder / "p.toml").write_text(SMALL + "[output]\nfields = true")
    changes = {"time.step": 0.1, "time.end": 0.3, "equation.epsilon": 1}
    flags = [word for key, value in changes.items() for word in ("--set", f"{key}={value}")]
    command(
        "run", folder / "p.toml", "-o", folder / "split", *flags, "--ranks-per-sample", 2, ranks=2
    )
    whole = (
        sace.load_problem(folder / "p.toml", changes)
        .simulate(output=folder / "whole")
        .mean_field("bump")
    )
    series[folder / "split/paraview/statistics.pvd", "mean bump"] = (whole.points, whole.values())
    return series


def assert_read_back(times, points, values, expected):
    nodes, wanted = expected
    assert list(times) == [0, 0.1, 0.2, 0.3]
    gaps = np.linalg.norm(np.array(points)[:, None, : nodes.shape[1]] - nodes, axis=2)
    assert gaps.min(axis=0).max() < 1e-7
    np.testing.assert_allclose(values, wanted[gaps.argmin(axis=1)], atol=1e-13)


def test_pyvista_reads_the_solvers_values(stored):
    for (path, name), expected in stored.items():
        reader = pyvista.get_reader(path)
        reader.set_active_time_value(0.3)
        grid = reader.read()[0]
        assert_read_back(reader.time_values, grid.points, grid[name], expected)
        sizes = grid.compute_cell_sizes()
        assert sum(sizes[kind].sum() for kind in ("Length", "Area", "Volume")) == pytest.approx(1)


@pytest.mark.skipif(not (shutil.which("pvpython") or "CI" in os.environ), reason="needs ParaView")
@pytest.mark.slow
def test_paraview_reads_the_solvers_values(stored, tmp_path):
    (tmp_path / "read.py").write_text(PVPYTHON)
    wanted = json.dumps([(str(path), name) for path, name in stored])
    # ParaView must find the system's Python, not this environment's.
    env = {"PATH": os.defpath, "HOME": str(tmp_path), "LC_ALL": "C.UTF-8"}
    words = [shutil.which("pvpython"), tmp_path / "read.py", wanted]
    done = subprocess.run(words, env=env, capture_output=True, text=True, timeout=120)
    assert done.returncode == 0 and "ERR" not in done.stderr, done.stderr
    found = json.loads(done.stdout.partition("FOUND")[2])
    for series, expected in zip(found, stored.values(), strict=True):
        assert_read_back(*series, expected)


def test_functions_come_back(stored):
    for (path, name), expected in stored.items():
        series = sace.FieldSeries(path, name)
        function = series.function()
        points = function.function_space.tabulate_dof_coordinates()
        assert_read_back(series.times, points, function.x.array, expected)


@pytest.mark.parametrize("dim", [2, *(pytest.param(dim, marks=pytest.mark.slow) for dim in (1, 3))])
def test_pictures_without_a_screen(tmp_path, monkeypatch, dim, renderer):
    monkeypatch.delenv("DISPLAY", raising=False)
    result = sace.simulate(
        problem_in(dim), {NAME: bump(dim)}, step=0.02, end=0.06, samples=1, paths=1, output=tmp_path
    )
    pictures = result.draw_paths()
    assert pictures
    snapshots, animation = map(Image.open, pictures)
    assert all(path.parent == tmp_path / "pictures" for path in pictures)
    assert animation.n_frames == 4 and len(np.unique(np.asarray(snapshots))) > 20


def test_a_renderer_that_crashes_costs_only_the_pictures(tmp_path, monkeypatch, capsys):
    (tmp_path / "pyvista.py").write_text("import os; os.abort()")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    result = sace.simulate(
        problem_in(1), 0, step=0.1, end=0.1, samples=1, paths=1, output=tmp_path / "out"
    )
    assert result.draw_paths() == []
    assert "libosmesa6" in capsys.readouterr().err
    assert result.path().times.tolist() == [0, 0.1]
