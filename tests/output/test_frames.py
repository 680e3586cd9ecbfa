"""Tables as pandas frames and xarray datasets."""

import json

import numpy as np
import pytest
from support import ROOT, python

import sace
from sace.output.records import STUDIES, family

STORED = ROOT / "tests/stored"
FOLDERS = sorted(str(path.parent.relative_to(STORED)) for path in STORED.rglob("run.json"))


class Swept(sace.Result):
    def _keys(self, table):
        return self.run["problem"]["swept"]


def swept(keys, **columns):
    table = {name.replace("_", "."): np.array(column) for name, column in columns.items()}
    return Swept({"sweep": table}, {"study": "sweep", "problem": {"swept": keys}})


@pytest.mark.parametrize("folder", FOLDERS)
def test_a_study_registers_the_keys_of_every_table(folder):
    result = sace.load_result(STORED / folder)
    assert all(result._keys(name) for name in result.tables)


@pytest.mark.slow
@pytest.mark.parametrize("folder", FOLDERS)
def test_every_stored_table_converts_without_loss(tmp_path, folder):
    import xarray

    result = sace.load_result(STORED / folder)
    assert any(result.to_pandas().equals(result.to_pandas(name)) for name in result.tables)
    for name, table in result.tables.items():
        frame, dataset = result.to_pandas(name), result.to_xarray(name)
        assert list(frame) == list(table)
        swept_keys = result.run["problem"].get("sweep", ())
        study = STUDIES[family(result.run)]
        keys = (study.tables | study.further_tables)[name]
        assert list(dataset.sizes) == [key for key in (*swept_keys, *keys) if key in table]
        found = dataset.sel({key: xarray.DataArray(table[key]) for key in dataset.sizes})
        for column, values in table.items():
            np.testing.assert_array_equal(frame[column].tolist(), values)
            np.testing.assert_array_equal(found[column], values)
        dataset.to_netcdf(tmp_path / "table.nc")
        xarray.testing.assert_identical(xarray.load_dataset(tmp_path / "table.nc"), dataset)
        assert json.loads(dataset.attrs["problem"]) == result.run["problem"]


@pytest.mark.slow
def test_the_default_table_is_a_copy_with_names_in_their_stated_order():
    result = sace.load_result(STORED / "v1/ergodicity")
    dataset, frame = result.to_xarray(), result.to_pandas()
    assert dataset["mean"].dims == ("time", "initial", "observable")
    assert dataset["initial"].values.tolist() == ["bump", "=rest"]
    dataset["mean"][:] = 7
    frame.loc[:, "mean"] = 7.0
    assert 7 not in result.tables["observables"]["mean"]


def test_an_unknown_table_is_refused():
    with pytest.raises(sace.InputError, match="did you mean 'final'"):
        sace.load_result(STORED / "v1/ergodicity").to_pandas("finals")


@pytest.mark.slow
def test_ragged_tables_have_gaps_and_rising_times():
    dataset = swept(
        ["parameters.a", "time"],
        parameters_a=[3, 3, 1, 1, 1, 2],
        time=[0.0, 2, 0, 1, 2, 0],
        count=[1, 2, 3, 4, 5, 6],
        word=list("abcdef"),
    ).to_xarray()
    assert dataset["parameters.a"].values.tolist() == [3, 1, 2]
    assert dataset["time"].values.tolist() == [0, 1, 2]
    np.testing.assert_array_equal(dataset["count"][0], [1, np.nan, 2])
    assert dataset["word"][2].values.tolist() == ["f", "", ""]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("keys", "values", "sizes"),
    [(["a"], [1, 1], {"a": 1, "row": 2}), ([], [1, 2], {"row": 2}), (["a"], [], {"a": 0})],
)
def test_tables_with_repeated_keys_no_keys_or_no_rows(tmp_path, keys, values, sizes):
    dataset = swept(keys, a=values, mean=values).to_xarray()
    dataset.to_netcdf(tmp_path / "table.nc")
    assert dataset.sizes == sizes and dataset["mean"].values.ravel().tolist() == values


@pytest.mark.slow
def test_a_rank_starts_without_them():
    script = "import sace, sys; sace.simulate; print({'pandas', 'xarray'} & set(sys.modules))"
    assert python("-c", script)[0].strip() == "set()"
