import bz2
import gzip
import lzma

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr

from obscov.errors import InputError
from obscov.io import MAX_CHANNELS, MAX_TEXT_BYTES


@pytest.fixture
def array(table):
    return xr.DataArray(table, dims=("date", "sensor"), name="y")


@pytest.mark.parametrize("form", ["NETCDF4", "NETCDF3_CLASSIC", "NETCDF3_64BIT_DATA"])
@pytest.mark.parametrize("shape", ["wide", "turned", "variables", "long"])
def test_netcdf_in_each_shape(form, shape, array, table, load, same, tmp_path):
    dataset = {
        "wide": array,
        "turned": array.T,
        "variables": array.to_dataset("sensor"),
        "long": table.reset_index().melt("date").rename_axis("nobs").to_xarray(),
    }[shape]
    same(load(dataset), table)
    dataset.to_netcdf(path := tmp_path / "y.nc", format=form, engine="netcdf4")
    found = load(path)
    same(found, table, times=False)
    assert list(found.index) == list((table.index - table.index[0]).days)
    with pytest.raises(InputError, match="truncated"):
        load(path.read_bytes()[:-40])


@pytest.mark.parametrize("kind", ["f4", "f8", "i2"])
def test_cells_that_were_never_written_are_gaps(kind, load, tmp_path):
    with netCDF4.Dataset(path := tmp_path / "y.nc", "w") as file:
        file.createDimension("time", 10)
        file.createDimension("x", 2)
        variable = file.createGroup("ObsValue").createVariable("y", kind, ("time", "x"))
        variable.scale_factor = 0.5
        variable[:8] = np.arange(16).reshape(8, 2)
    assert load(path).sum().tolist() == [56, 64]


def test_unclear_dimensions_and_variables_must_be_named(array, table, load, same):
    bare = xr.DataArray(table.to_numpy().T, dims=("a", "b"))
    with pytest.raises(InputError, match=r"'a', 'b' is the time.*--time"):
        load(bare)
    same(load(bare, time="b"), table, times=False, labels=False)
    both = xr.Dataset({"raw": array, "smooth": array * 2})
    with pytest.raises(InputError, match="--value"):
        load(both)
    same(load(both, value="smooth", channels="wind,air"), 2 * table[["wind", "air"]])


def test_further_dimensions_become_channels(array, table, load):
    found = load(xr.concat([array, 2 * array], pd.Index([850, 500], name="level")))
    np.testing.assert_allclose(found["500 air"], 2 * table["air"])


def test_arrays_masks_and_frames(table, load, same):
    masked = np.ma.array(table.fillna(3).to_numpy(), mask=table.isna().to_numpy())
    same(load(masked[::-1], times=table.index[::-1]), table, labels=False)
    same(load(table.astype("Float64")), table)
    same(load(table.to_period("D").rename_axis(None)), table)
    same(load(table.stack().rename("value")), table)
    same(load(table["air"]), table[["air"]])


def test_a_sentinel_is_a_gap_only_where_it_is_no_likely_value(load):
    y = np.random.default_rng(0).normal([1000, 15], 5, (50, 2))
    y[3] = 999.9
    y[4] = -1, np.inf
    before = y.copy()
    found = load(y, missing=[-1])
    assert found.isna().to_numpy()[3:5].tolist() == [[False, True], [True, True]]
    assert "999.9 (1 times)" in found.attrs["notes"]
    np.testing.assert_equal(y, before)


def test_limits(load, tmp_path):
    with pytest.raises(InputError, match="limit is 2,000"):
        load(np.ones((10, MAX_CHANNELS + 1)))
    with netCDF4.Dataset(path := tmp_path / "huge.nc", "w") as file:
        file.createDimension("time", 10**9)
        file.createDimension("channel", 100)
        file.createVariable("y", "f8", ("time", "channel"), chunksizes=(10, 10))
    with pytest.raises(InputError, match="limit is 50,000,000"):
        load(path)
    with (path := tmp_path / "huge.csv").open("wb") as file:
        file.truncate(MAX_TEXT_BYTES + 1)
    with pytest.raises(InputError, match="limit is 1,000,000,000"):
        load(path)


def test_a_gzipped_file_is_read_and_other_archives_are_named(table, load, same):
    data = table.to_csv().encode()
    same(load(gzip.compress(data)), table)
    with pytest.raises(InputError, match=r"gzip.*truncated"):
        load(gzip.compress(data)[:-20])
    for pack in (bz2.compress, lzma.compress):
        with pytest.raises(InputError, match="Unpack it"):
            load(pack(data))
