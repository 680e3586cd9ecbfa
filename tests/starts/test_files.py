"""Initial conditions from files lie the right way up, at the nodes or in the cells."""

import numpy as np
import pytest
import xarray
from PIL import Image
from random_problems import toml

import sace
from sace.starts.cell_values import CellValues

BOX = sace.Box([3, 2], [6, 4], [1, -1])
NODES = np.linspace(1, 4, 7), np.linspace(-1, 1, 5)
CENTRES = tuple((it[1:] + it[:-1]) / 2 for it in NODES)


def observed(folder, entry, boundary="neumann"):
    """Return u at an inner node, and its integral."""
    tables = {
        "domain": BOX.describe(),
        "boundary": {"all": boundary},
        "equation": {"drift": 0},
        "initial": {"start": entry},
        "observables": {"value": "u(2, 0.5)", "mass": "integral(u)"},
        "time": {"step": 1, "end": 1},
    }
    (folder / "p.toml").write_text(toml(tables))
    result = sace.load_problem(folder / "p.toml").simulate(error_check=False)
    return [result.mean(name)[0] for name in ("value", "mass")]


@pytest.mark.parametrize("places", [NODES, CENTRES], ids=["nodes", "centres"])
def test_every_format_gives_the_same_plane(tmp_path, places):
    x, y = places
    plane = xarray.DataArray(np.add.outer(x, 10 * y), {"x": x, "y": y}, name="u")
    rows = plane.to_dataframe().reset_index().sample(frac=1, random_state=0)
    xarray.Dataset({"u": plane.T[::-1], "other": -plane}).to_netcdf(tmp_path / "a.nc")
    np.savez(tmp_path / "a.npz", u=plane, other=-plane)
    np.savetxt(tmp_path / "matrix.txt", plane, header="x runs down")
    np.savetxt(tmp_path / "a.dat", rows, header="x y u")
    rows[["u", "y", "x"]].to_csv(tmp_path / "a.csv", index=False)
    for name in ("a.nc", "a.npz", "matrix.txt", "a.dat", "a.csv"):
        entry = {"array": name} | ({"variable": "u"} if name[:3] == "a.n" else {})
        assert observed(tmp_path, entry) == pytest.approx([7, 15]), name


@pytest.mark.parametrize(("kind", "white"), [(np.uint8, 255), (np.uint16, 65535), (bool, True)])
def test_a_picture_lies_as_it_is_seen(tmp_path, kind, white):
    pixels = np.zeros((20, 30), kind)
    pixels[:10, :15] = white  # the upper left quarter
    Image.fromarray(pixels).save(tmp_path / "a.png")
    entry = {"array": "a.png", "range": [-1, 3]}
    assert observed(tmp_path, entry, "periodic") == pytest.approx([3, 0], abs=1e-12)
    problem = sace.Problem(BOX, sace.Equation(0), boundary="periodic")
    how = {"step": 1, "end": 1, "observables": {"mass": "integral(u)"}, "error_check": False}
    assert sace.simulate(problem, tmp_path / "a.png", **how).mean()[0] == pytest.approx(1.5)


@pytest.mark.parametrize("seed", range(6))
def test_cells_of_any_resolution_keep_their_mean_and_their_range(seed):
    rng, dim = np.random.default_rng(seed), 1 + seed % 3
    box = sace.Box(10.0 ** rng.uniform(-6, 3, dim), rng.integers(2, 9, dim), [0] * dim)
    values = rng.uniform(size=rng.integers(1, 30, dim))
    mean = found = CellValues(values).at_nodes("initial", box, (0,) * (seed > 2))
    assert values.min() <= found.min() and found.max() <= values.max()
    assert seed <= 2 or np.array_equal(found[0], found[-1])
    for cells in box.cells:
        mean = np.trapezoid(mean, axis=0) / cells
    assert mean == pytest.approx(values.mean(), rel=1e-12)


@pytest.mark.parametrize(
    ("entry", "key", "words"),
    [
        ({"array": "a.npz"}, "variable", "has a, b"),
        ({"array": "a.npz", "variable": "c"}, "variable", "has no c"),
        ({"array": "a.npz", "variable": "a", "range": [0, 1]}, "range", "pictures alone"),
        ({"array": "a.npz", "variable": "a", "at": "edges"}, "at", "cells"),
        ({"array": "red.png"}, "array", "colours"),
        ({"array": "a.nc"}, "array", "rename them"),
        ({"array": "missing.nc"}, "array", "cannot be read"),
        *(({"array": f"bad.{it}"}, "array", "damaged") for it in ("png", "nc", "npz", "csv")),
    ],
)
def test_a_file_that_does_not_tell_its_values_is_refused(tmp_path, entry, key, words):
    np.savez(tmp_path / "a.npz", a=np.ones((7, 5)), b=[0])
    Image.new("RGB", (4, 4), "red").save(tmp_path / "red.png")
    xarray.DataArray(np.ones((7, 5)), dims=["row", "column"]).to_netcdf(tmp_path / "a.nc")
    for suffix in ("png", "nc", "npz", "csv"):
        (tmp_path / f"bad.{suffix}").write_text("1, 2\nthree\n")
    with pytest.raises(sace.InputError, match=words) as caught:
        observed(tmp_path, entry)
    assert caught.value.key == f"initial.start.{key}"
