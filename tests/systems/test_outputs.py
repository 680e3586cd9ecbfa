"""The files, pictures and stored initial conditions of systems, field by field."""

import shutil

import meshio
import numpy as np
import pytest
import xarray
from PIL import Image
from support import ROOT, python, run_main, stop_after, went_on

import sace

STORED = ROOT / "tests/stored/fields"
FILE = STORED / "problem.toml"
FIELDS = ["a", "φ", "m"]
ALL_OUTPUTS = {
    "monte_carlo.samples": 5,
    "output.paths": 5,
    "output.fields": True,
    "structure.histogram": [-8, 8],
    "structure.bins": 4,
    "structure.spectrum": True,
    "structure.every": 0.25,
    "structure.field": "m",
}
BACK_ENDS = ["batched", pytest.param("assembled", marks=pytest.mark.slow)]


def run(folder, changes=None, **options):
    return sace.load_problem(FILE, ALL_OUTPUTS | (changes or {})).simulate(output=folder, **options)


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("sace.Result.plot", lambda _, path: path.write_bytes(b"no figure"))
        return run(tmp_path_factory.mktemp("fields"))


def on_two_ranks(study, changes, folder, **options):
    script = (
        "import sace; sace.Result.plot = lambda *_: None\n"
        f"file = sace.load_problem({str(FILE)!a}, {changes!a})\n"
        f"file.{study}(output={str(folder)!a}, **{options})"
    )
    python("-c", script, ranks=2, timeout=120)
    return sace.load_result(folder)


def loaded(result):
    with result.arrays() as data:
        return data.load()


def close(found, expected, tolerance=1e-9):
    if isinstance(expected, xarray.DataArray):
        found, expected = xarray.broadcast(found, expected)
    np.testing.assert_allclose(found, expected, 0, tolerance, equal_nan=False)


def at(points, array):
    """The values at `points`, along the last axis."""
    places = {axis: xarray.DataArray(own) for axis, own in zip("xy", points.T, strict=True)}
    return array.sel(places, method="nearest").values


def assert_exact_arrays(data):
    is_ramp = data.initial == "ramp"
    close(data.a, xarray.where(is_ramp, data.x, -1) + data.time + 0.5 * data.W_a)
    close(data["φ"], xarray.where(is_ramp, 3 * data.y, 5) + 2 * data["W_φ"])
    close(data.m, 2 * data.a - data["φ"])
    assert min(data.W_a.std(), data["W_φ"].std()) > 0.1


def assert_exact_outputs(result):
    data = loaded(result)
    assert_exact_arrays(data)
    for initial in ("ramp", "flat"):
        for field in FIELDS:
            own = data[field].sel(initial=initial)
            for series, expected in (
                (result.path(4, initial, field), own.isel(sample=4)),
                (result.mean_field(initial, field), own.mean("sample")),
                (result.variance_field(initial, field), own.var("sample", ddof=1)),
            ):
                close(series.times, data.time.values)
                for frame in (1, -1):
                    close(series.values(frame), at(series.points, expected[frame]))
    assert_structure_of(data.m, result)


def assert_structure_of(field, result):
    """A node's share is that of its triangles in the histogram, and a trapezoid's in C(0)."""
    last, series = field.sel(initial="ramp").isel(time=-1), result.path(0, "ramp")
    shares = np.bincount(series.cells.ravel()) / series.cells.size
    edges = [-np.inf, -8, -4, 0, 4, 8, np.inf]
    counts = [np.histogram(own, edges, weights=shares)[0] for own in at(series.points, last)]
    close(result.histogram(initial="ramp")["share"], np.mean(counts, axis=0))
    mean, square = (own.integrate(["x", "y"]).mean().item() / 2 for own in (last, last**2))
    close(result.correlation(initial="ramp")["mean"][0], square - mean**2)


def test_every_output_has_each_field(result):
    assert result.field_names == FIELDS
    assert_exact_outputs(sace.load_result(result.folder))
    assert list(loaded(result).data_vars) == [*FIELDS, "W_a", "W_φ", "observables"]


@pytest.mark.parametrize("assembler", BACK_ENDS)
def test_outputs_survive_a_stop_more_samples_and_a_later_end(assembler, tmp_path, monkeypatch):
    with monkeypatch.context() as patch, pytest.raises(sace.Stopped):
        stop_after(patch, 3)
        run(tmp_path, {"monte_carlo.samples": 3}, assembler=assembler)
    resumed = run(tmp_path, resume=True, assembler=assembler)
    longer = run(tmp_path, {"time.end": 1}, resume=True, assembler=assembler)
    assert went_on(longer) and not any("from time 0" in note for note in resumed.notes)
    assert_exact_outputs(longer)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("assembler", "sharing"), [("batched", 1), ("batched", 2), ("assembled", 2)]
)
def test_two_ranks_carry_on_the_outputs_of_one(assembler, sharing, result, tmp_path):
    folder = shutil.copytree(result.folder, tmp_path / "out")
    changes = ALL_OUTPUTS | {"time.end": 1, "monte_carlo.samples": 7}
    how = {"resume": True, "assembler": assembler, "ranks_per_sample": sharing}
    longer = on_two_ranks("simulate", changes, folder, **how)
    assert went_on(longer)
    assert any(folder.glob("paraview/statistics/*.pvtu")) == (sharing == 2)
    assert_exact_outputs(longer)


def test_a_stored_file_of_a_system_opens_and_grows(tmp_path):
    stored = sace.load_result(STORED / "simulate")
    data, series = loaded(stored), stored.path(0, "flat", "φ")
    assert_exact_arrays(data)
    close(series.values(), at(series.points, data["φ"][0, 1, -1]))

    folder = shutil.copytree(stored.folder, tmp_path / "out")
    longer = sace.load_problem(FILE, {"time.end": 1}).simulate(output=folder, resume=True)
    assert went_on(longer)
    assert_exact_arrays(loaded(longer))


def variables(file):
    return list(meshio.read(file).point_data)[:-1]


def test_paraview_shows_the_names_of_the_fields(result, tmp_path):
    names = [f"{field} ({initial})" for initial in ("ramp", "flat") for field in FIELDS]
    assert variables(result.folder / "paraview/sample_0/000001.vtu") == names
    problem, start = sace.load_problem(FILE).problem, {"a": 0, "φ": 0}
    sace.simulate(problem, start, step=0.125, end=0.125, samples=2, paths=1, output=tmp_path)
    assert variables(tmp_path / "paraview/sample_0/000001.vtu") == FIELDS
    statistics = [f"{kind} {field}" for field in FIELDS for kind in ("mean", "variance")]
    assert variables(tmp_path / "paraview/statistics/000001.vtu") == statistics


def test_the_default_field_is_the_first_with_a_rate(result, tmp_path):
    for series in (result.path, result.mean_field, result.variance_field):
        assert series(initial="ramp").name.endswith("a (ramp)")
    changes = {key: value for key, value in ALL_OUTPUTS.items() if key != "structure.field"}
    by_default = sace.load_problem(FILE, changes).simulate(output=tmp_path)
    assert_structure_of(loaded(by_default).a, by_default)


def test_an_unknown_field_lists_the_fields(result, tmp_path, capsys):
    listed = "there is no field 'u'; Valid here: a, φ, m"
    for ask in (
        lambda: result.path(0, "ramp", "u"),
        lambda: result.mean_field("ramp", field="u"),
        lambda: result.draw_paths(field="u"),
        lambda: run(tmp_path, {"structure.field": "u"}),
    ):
        with pytest.raises(sace.InputError, match=f"field: {listed}"):
            ask()
    assert run_main("plot", result.folder, "--field", "u") == 2
    assert f"--field: {listed}" in capsys.readouterr().err
    assert run_main("plot", ROOT / "tests/stored/v1/converge", "--field", "u") == 2
    assert "holds no paths" in capsys.readouterr().err


def on_a_line(fields, domain=None):
    noise = sace.CosineNoise(3, "(1 + k)^-2")
    return sace.Problem(
        domain or sace.UnitInterval(8), sace.System(fields), noise, boundary="neumann"
    )


def arrays_of(problem, folder, asked=None):
    start, asked = dict.fromkeys(problem.system.evolving, 0), asked or sace.Arrays(noise=True)
    how = {"step": 0.125, "end": 0.25, "samples": 2, "error_check": False}
    return loaded(sace.simulate(problem, start, **how, arrays=asked, output=folder))


def test_shared_and_conserved_noise_have_their_wiener_paths(tmp_path):
    fields = {
        "W": sace.Field(rate=0, diffusion=1),
        "observables": sace.Field(rate=0, diffusion=3, noise="W"),
        "cells": sace.Field(rate=0, conserved_noise=1),
    }
    data = arrays_of(on_a_line(fields), tmp_path)
    assert list(data.data_vars) == [*fields, "W_W", "W_cells_x"]
    close(data.W, data.W_W)
    close(data.observables, 3 * data.W_W)
    # With the test function x, ∫ x c = −∫ W. Simpson's rule on each cell is exact for x c.
    c, x = data.cells.values[:, 0], data.x.values
    products = (2 * x[:-1] + x[1:]) * c[..., :-1] + (x[:-1] + 2 * x[1:]) * c[..., 1:]
    close(products.sum(axis=-1) / (6 * 8), -data.W_cells_x.integrate("x").values)
    assert data.W_cells_x.std() > 0.05


def test_no_field_takes_a_name_that_the_file_uses(tmp_path):
    line = sace.Mesh((np.linspace(0, 1, 5)[:, None], [[0, 1], [1, 2], [2, 3], [3, 4]]))
    asked, noisy = sace.Arrays(noise=True, observables=True), sace.Field(rate=0, diffusion=1)
    data = arrays_of(on_a_line({"c": noisy}, line), tmp_path / "good", asked)
    used = {*data.variables, *data.dims, "progress"} - {"c", "x"}
    assert {"W_c", "cells", "time"} < used
    for name in [*used, "φ" * 150]:
        with pytest.raises(sace.InputError, match=f"fields.{name}: .*fields.nc; rename the field"):
            arrays_of(on_a_line({"c": noisy, name: 0}, line), tmp_path / "bad", asked)
    assert not (tmp_path / "bad").exists()


def test_conserved_white_noise_has_no_wiener_path_at_the_nodes(tmp_path):
    equation = sace.CahnHilliard(0.1, temperature=0.01)
    problem = sace.Problem(sace.UnitInterval(8), equation, sace.WhiteNoise(), boundary="neumann")
    with pytest.raises(sace.InputError, match=r"arrays.noise: .* fields.c.conserved_noise"):
        arrays_of(problem, tmp_path)


@pytest.mark.slow
def test_fields_in_another_order_are_another_job(tmp_path):
    def simulate(first, second):
        fields = {"c": sace.Field(rate=0, diffusion=1)}
        fields |= {name: sace.Field(equals=f"{len(name)}*c") for name in (first, second)}
        how = {"step": 0.5, "end": 1, "samples": 1, "error_check": False}
        sace.simulate(on_a_line(fields), {"c": 0}, **how, output=tmp_path, resume=True)

    simulate("p", "qq")
    with pytest.raises(sace.InputError, match="fields"):
        simulate("qq", "p")


@pytest.mark.parametrize("key", ["output.paths", "output.fields", "output.arrays"])
def test_the_estimate_of_the_disk_counts_the_fields(key, tmp_path, monkeypatch):
    needs = {}
    monkeypatch.setattr("sace.jobs.job.check_disk", lambda _, own, __: needs.update(own))
    run(tmp_path, {"domain.cells": [24, 24], "output.paths": 1})
    pattern = {"paths": "*/sample_0/*", "fields": "*/statistics/*", "arrays": "fields.nc"}
    files = tmp_path.glob(pattern[key.removeprefix("output.")])
    written = sum(file.stat().st_size for file in files)
    # The tallies of the mean and the variance are in the checkpoints too.
    assert 0.85 < needs[key] / written < (4 if key == "output.fields" else 1.2)


SCALAR = """\
[domain]
shape = "box"
size = [1, 2]
cells = [4, 3]
[boundary]
all = "neumann"
[equation]
drift = 0
[initial]
ramp = "7*x"
[time]
step = 0.125
end = 0.125
[output]
paths = 1
"""


def begun_from(file, start, folder):
    """The run of a problem file, with `start` in place of its initial condition "ramp"."""
    changes = {"initial.ramp": start, "time.end": 0.25}
    return sace.load_problem(file, changes).simulate(output=folder)


def test_a_system_begins_where_another_ended(result, tmp_path):
    earlier = {"result": str(result.folder), "initial": "flat", "sample": 2, "time": 0.25}
    later = begun_from(FILE, earlier, tmp_path / "whole")
    before, after = loaded(result).isel(sample=2, initial=1, time=1, drop=True), loaded(later)
    for field in FIELDS:
        close(after[field][:, 0, 0].drop_vars("initial"), before[field])
    assert len(later.run["noise_seeds"]) == 2  # its own noise is new

    mixed = earlier | {"a": earlier | {"field": "m"}}
    after = loaded(begun_from(FILE, mixed, tmp_path / "mixed"))
    close(after.a[0, 0, 0].values, before.m.values)
    close(after["φ"][0, 0, 0].values, before["φ"].values)


@pytest.mark.slow
def test_python_begins_from_saved_paths_and_arrays(result, tmp_path):
    last = loaded(result).isel(sample=0, initial=0, time=-1)
    starts = {
        "paths": {field: result.path(0, "ramp", field) for field in result.field_names},
        "arrays": last[["a", "φ"]],
    }
    problem = sace.load_problem(FILE).problem
    for name, start in starts.items():
        how = {"step": 0.125, "end": 0.125, "samples": 1, "arrays": True}
        later = sace.simulate(problem, start, **how, output=tmp_path / name)
        close(loaded(later).m[0, 0, 0].values, last.m.values)
        assert len(later.run["noise_seeds"]) == 2


def test_a_field_passes_between_a_system_and_a_scalar_problem(result, tmp_path):
    (scalar := tmp_path / "scalar.toml").write_text(SCALAR)
    start = {"result": str(result.folder), "initial": "ramp", "field": "φ", "sample": "mean"}
    series = begun_from(scalar, start, tmp_path / "scalar").path()
    close(series.values(0), at(series.points, loaded(result)["φ"][:, 0, -1].mean("sample")))

    start = {"a": 0, "φ": {"result": str(tmp_path / "scalar")}}
    close(
        begun_from(FILE, start, tmp_path / "back").path(0, "ramp", "φ").values(0), series.values()
    )


def test_a_result_that_does_not_fit_is_refused_by_field(result, tmp_path):
    (scalar := tmp_path / "scalar.toml").write_text(SCALAR)
    sace.load_problem(scalar).simulate(output=tmp_path / "scalar")
    earlier = {"result": str(result.folder), "initial": "ramp"}
    for file, start, message in [
        (scalar, earlier, "ramp.field: is missing; .* name one of a, φ, m"),
        (scalar, earlier | {"field": "b"}, "ramp.field: there is no field 'b'; .* a, φ, m"),
        (FILE, {"result": str(tmp_path / "scalar")}, "ramp.a: is missing, and .* has only u"),
        (FILE, earlier | {"field": "a"}, "ramp.field: applies to one field"),
        (FILE, earlier | {"b": 0}, "ramp.b: unknown key"),
        (FILE, earlier | {"time": 0.3}, "ramp.time: no frame was saved at 0.3"),
        (FILE, {"result": str(tmp_path / "none")}, "ramp.result: "),
    ]:
        with pytest.raises(sace.InputError, match=message):
            sace.load_problem(file, {"initial.ramp": start})


THRESHOLDS = {
    "observables.mean": "integral(a)/2",
    "passage.above": 1,
    "passage.below": -2,
    "output.arrays": False,
    "output.frame_every": 0.125,
    "time.end": 8,
    "monte_carlo.samples": 8,
}


def assert_replayed(result):
    for initial, first in (("ramp", 0.5), ("flat", -1)):
        a, phi, m = (result.path(0, initial, field) for field in FIELDS)
        shares = np.bincount(a.cells.ravel()) / a.cells.size
        means = [shares @ a.values(frame) for frame in range(len(a.times))]
        assert means[0] == pytest.approx(first)
        assert all(-2 <= mean <= 1 for mean in means[:-1]) and not -2 <= means[-1] <= 1
        for frame in (0, 1, -1):
            close(m.values(frame), 2 * a.values(frame) - phi.values(frame))


@pytest.mark.parametrize("study", ["passage", pytest.param("rare", marks=pytest.mark.slow)])
def test_paths_to_a_threshold_have_each_field(study, tmp_path):
    assert_replayed(getattr(sace.load_problem(FILE, THRESHOLDS), study)(output=tmp_path))


@pytest.mark.slow
def test_ranks_that_share_a_mesh_replay_each_field(tmp_path):
    changes = THRESHOLDS | {"monte_carlo.samples": 2}
    assert_replayed(on_two_ranks("passage", changes, tmp_path, ranks_per_sample=2))


@pytest.mark.slow
def test_a_sweep_of_a_system_is_shown(tmp_path, capsys):
    changes = {"observables.total": "integral(a)", "fields.a.diffusion": 0}
    sace.load_problem(FILE, changes).sweep({"fields.a.rate": [1, 3]}, output=tmp_path)
    close(sace.load_result(tmp_path).mean(initial="flat"), [2 * (-1 + 0.5), 2 * (-1 + 1.5)])
    assert run_main("show", tmp_path) == 0
    assert "fields.a.rate" in capsys.readouterr().out


@pytest.mark.slow
def test_the_noise_of_a_field_is_an_amplitude_in_an_arrhenius_plot():
    file = sace.load_problem(FILE, THRESHOLDS | {"output.paths": 0})
    swept = file.sweep({"fields.a.diffusion": [0.25, 0.5, 1]}, study="passage")
    assert (
        str(swept.arrhenius()) == str(swept.arrhenius(power=-2)) != str(swept.arrhenius(power=-1))
    )


def changes_across_and_up(animation):
    """Whether the colour changes along x and y, in the middle of the first frame's domain."""
    with Image.open(animation) as image:
        pixels = np.asarray(image.convert("RGB"), float)
    row, column = pixels.shape[0] // 2, int(0.42 * pixels.shape[1])
    ends = pixels[row, [column - 50, column + 50]], pixels[[row - 50, row + 50], column]
    return tuple(np.ptp(pair, axis=0).max() > 8 for pair in ends)


@pytest.mark.slow
@pytest.mark.draws
@pytest.mark.usefixtures("renderer")
def test_pictures_show_the_chosen_field(tmp_path):
    """At time 0 of the ramp, a varies along x alone and φ along y alone."""
    result = run(
        tmp_path, {"output.paths": 1, "output.frame_every": 0.5, "structure.spectrum": False}
    )
    assert run_main("plot", tmp_path, "--field", "φ") == 0
    of_phi = sorted(tmp_path.glob("pictures/*.gif"))
    assert [file.name[:10] for file in of_phi] == ["sample_0-1", "sample_0-4"]
    assert changes_across_and_up(of_phi[0]) == (False, True)
    assert result.plot(panel="histogram").axes[0].get_xlabel() == "m"
