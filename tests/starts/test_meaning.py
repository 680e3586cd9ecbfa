"""Initial conditions keep their labels, their masks and their past, at any length scale."""

import netCDF4
import numpy as np
import pandas
import pytest
import xarray
from random_problems import toml
from support import SIGMAS, seeds

import sace

X, Y = np.linspace(0, 2, 9), np.linspace(-1, 0, 9)
SLOPE = xarray.DataArray(np.add.outer(X, 10 * Y), {"x": X, "y": Y})


def corner(initial, domain=None, **changes):
    """The value at (2, −1) of each sample, which is −8 for the slope."""
    domain = domain or sace.Box([2, 1], 8, [0, -1])
    problem = sace.Problem(domain, sace.Equation(0, diffusivity=1e-30), boundary="neumann")
    run = {"step": 1, "end": 1, "observables": {"p": "u(2, -1)"}, "error_check": False} | changes
    return sace.simulate(problem, initial, **run).final()


@pytest.mark.parametrize(
    "initial",
    [
        SLOPE.T,
        SLOPE.isel(y=slice(None, None, -1)),
        SLOPE.T.drop_vars(["x", "y"]),
        SLOPE.T.rename(x="X", y="Y").expand_dims(time=[3.0]),
        SLOPE.T.assign_coords(x=np.arange(9), y=Y.astype("f4")),
        SLOPE.T.to_pandas(),
        SLOPE.T.to_series(),
        SLOPE.stack(point=("y", "x")).isel(point=np.random.default_rng(0).permutation(81)),
        pandas.DataFrame(SLOPE.values),
        np.ma.masked_equal(SLOPE.values, -999),
    ],
)
def test_an_array_is_read_as_it_is_labelled(initial):
    assert corner(initial) == pytest.approx([-8])


def test_samples_may_come_last_or_in_a_list():
    both = xarray.concat([SLOPE, 2 * SLOPE], "sample").T
    for initial in (both, [SLOPE.T, 2 * SLOPE.T]):
        assert corner(initial, samples=2) == pytest.approx([-8, -16])


def test_labels_on_a_mesh():
    nodes = sace.Box([2, 1], 8, [0, -1]).nodes()[::-1]
    first = (np.arange(8) + 9 * np.arange(8)[:, None]).reshape(-1, 1)
    mesh = sace.Mesh(
        (nodes, np.vstack([first + np.array([0, 1, 10]), first + np.array([0, 10, 9])]))
    )
    assert corner(SLOPE, mesh) == pytest.approx([-8])


@pytest.mark.parametrize(
    ("initial", "reason"),
    [
        (np.ma.masked_equal(SLOPE.values, -8), "masked"),
        ([np.ma.masked_equal(SLOPE.values, -8)], "masked"),
        (SLOPE.assign_coords(x=X / 2), "not the mesh's 9 nodes from 0 to 2"),
        (SLOPE.rename(y="z"), "dimensions x, z"),
        (SLOPE.expand_dims(time=[0, 1]), "extra dimension time"),
        (SLOPE.stack(point=("x", "y"))[1:], "lack the node"),
    ],
)
def test_what_does_not_fit_is_refused(initial, reason):
    with pytest.raises(sace.InputError, match=reason):
        corner(initial)


def test_a_variable_of_netcdf(tmp_path):
    holed = SLOPE.where(SLOPE != -8)
    xarray.Dataset({"u": SLOPE.T, "holed": holed}).to_netcdf(
        tmp_path / "a.nc", encoding={"holed": {"_FillValue": -999}}
    )
    with netCDF4.Dataset(tmp_path / "a.nc") as file:
        assert corner(file["u"]) == pytest.approx([-8])
        with pytest.raises(sace.InputError, match="not finite"):
            corner(file["holed"])


@pytest.mark.parametrize("dim", seeds([2], [1, 3]))
def test_a_stored_field_on_another_mesh_at_any_scale(dim, tmp_path):
    values = np.random.default_rng(0).uniform(-1, 1, [7] * dim)

    def moved(size, origin=0):
        def run(cells, initial, **options):
            box = sace.Box([size] * dim, cells, [origin] * dim)
            problem = sace.Problem(box, sace.Equation(0, diffusivity=size**2), boundary="neumann")
            how = {"step": 1e-14, "end": 1e-14, "error_check": False, "paths": 1}
            return sace.simulate(
                problem, initial, **how, output=tmp_path / f"{size}-{cells}"
            ).path()

        return run(5, run(6, values)).values(0)

    expected = moved(1)
    for size, origin in ((2e-6, 0), (1e-9, 1e-7), (1e7, 0), (1e-2, 1e3)):
        np.testing.assert_allclose(moved(size, origin), expected, atol=1e-7)


def leg(initial, folder, samples=1, seed=0, **options):
    """u is a Brownian motion over unit time."""
    domain, noise = sace.UnitInterval(options.pop("cells", 4)), sace.ModalNoise(["1"], [1])
    problem = sace.Problem(domain, sace.Equation(0, 1), noise, boundary="neumann")
    run = {"step": 0.25, "end": 1, "observables": {"m": "integral(u)"}, "paths": 1}
    return sace.simulate(
        problem, initial, **run, samples=samples, seed=seed, output=folder, **options
    )


def change(result):
    return result.final()[0] - result.mean()[0]


def test_no_leg_repeats_the_noise_of_an_earlier_one(tmp_path):
    first = leg(0, tmp_path / "1")
    second = leg(first.path(), tmp_path / "2")
    third = leg(second.path().function(), tmp_path / "3", cells=6)
    other = leg(first.path(), tmp_path / "4", seed=1)
    back = leg(other.path(), tmp_path / "5")
    changes = [change(result) for result in (first, second, third, other, back)]
    assert len(set(np.round(changes, 9))) == 5 and "independent" in second.notes[0]
    assert change(other) == pytest.approx(change(leg(0, tmp_path / "6", seed=1)))

    tables = {
        "domain": {"shape": "interval", "cells": 4},
        "boundary": {"all": "neumann"},
        "equation": {"drift": 0, "diffusion": 1},
        "noise": {"kind": "modes", "modes": [1], "eigenvalues": [1]},
        "initial": {"u": {"result": "1"}},
        "time": {"step": 0.25, "end": 1},
        "monte_carlo": {"samples": 1},
        "observables": {"m": "integral(u)"},
    }
    (tmp_path / "p.toml").write_text(toml(tables))
    assert change(sace.load_problem(tmp_path / "p.toml").simulate()) == pytest.approx(changes[1])


def test_two_legs_through_arrays_have_the_variance_of_both(tmp_path):
    first = leg(0, tmp_path / "1", samples=800, arrays=True)
    with xarray.open_dataset(first.folder / "fields.nc") as data:
        second = leg(data.u.isel(initial=0, time=-1), tmp_path / "2", samples=800)
    assert abs(second.final().var() - 2) < SIGMAS * 2 * np.sqrt(2 / 800)
