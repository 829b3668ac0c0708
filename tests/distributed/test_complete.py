"""`distributed.complete` fills a chunked array block by block."""

import math

import dask.array as da
import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy.ndimage import gaussian_filter

from ltrnn_numba import complete, datasets, distributed
from ltrnn_numba.distributed import _blocks, _coarse

slow = pytest.mark.slow


@pytest.fixture
def small_blocks(monkeypatch):
    for name, value in {"_FEWEST_CELLS": 4000, "_WHOLE_AXIS": 12, "_SHORTEST_SIDE": 8}.items():
        monkeypatch.setattr(_blocks, name, value)
    monkeypatch.setattr(_coarse, "_MOST_CELLS", 2000)


def landscape(shape, length, missing):
    rng = np.random.default_rng(0)
    truth = gaussian_filter(rng.normal(size=shape), length)
    truth = 10 + truth / truth.std()
    return truth, np.where(rng.random(shape) < missing, np.nan, truth)


def rms(residuals):
    return np.sqrt(np.mean(residuals**2))


@given(
    st.lists(st.tuples(st.integers(1, 10**5), st.floats(0, 1)), min_size=1, max_size=5),
    st.floats(2e8, 1e11),
)
def test_blocks_cover_the_array_and_fit_the_memory(axes, memory):
    shape, chunk = zip(*((size, max(1, int(size**power))) for size, power in axes), strict=True)
    blocks = _blocks.plan(shape, chunk, memory)
    assert tuple(map(sum, blocks.sides)) == shape
    widest = 1
    for sides, reach in zip(*blocks, strict=True):
        assert min(sides) >= max(2 * reach, 1) and (len(sides) > 1 or not reach)
        widest *= max(sides) + reach * min(len(sides) - 1, 2)
    assert widest <= min(memory / 1000, 2 * max(math.prod(chunk), 2**19))


def test_windows_fade_into_each_other():
    blocks = _blocks.Blocks(((20, 20, 11), (16, 16), (3,)), (5, 4, 0))
    array = np.random.default_rng(0).normal(size=(51, 32, 3))
    windows = blocks.windows(da.from_array(array, 7))
    assert np.array_equal(
        windows.blocks[1, 1].compute(scheduler="sync"), array[blocks.window((1, 1, 0))]
    )
    assert np.array_equal(blocks.blended(windows).compute(scheduler="sync"), array)
    numbered = windows.map_blocks(lambda x, block_id: 0 * x + block_id[0], dtype=float)
    steps = np.diff(blocks.blended(numbered).compute(scheduler="sync")[:, 0, 0])
    assert 0 == steps.min() < steps.max() < 0.16 and steps.sum() == pytest.approx(2)


@slow
def test_blocks_are_as_good_as_the_whole_and_leave_no_seam(client):
    truth, holed = (array.astype(np.float32) for array in landscape((1200, 1000), 3, 0.8))
    lazy = distributed.complete(array := da.from_array(holed, (600, 500)))
    assert isinstance(lazy, da.Array) and (lazy.chunks, lazy.dtype) == (array.chunks, array.dtype)
    filled, gaps = lazy.compute(), np.isnan(holed)
    assert np.array_equal(filled[~gaps], holed[~gaps])
    assert rms(filled - truth) < 1.15 * rms(complete(holed) - truth)
    jumps = np.diff(filled - truth, axis=1)
    assert rms(jumps[5:-5, 499]) < 1.5 * rms(jumps[5:-5, 5:-5])


@slow
def test_a_gap_wider_than_a_block_is_filled_from_around_it(client, small_blocks):
    y, x = np.mgrid[:240, :240] / 240
    truth = 20 * x + 5 * np.sin(3 * y)
    holed, hole = truth.copy(), np.s_[40:200, 40:200]
    holed[hole] = np.nan
    filled = distributed.complete(da.from_array(holed, 60)).compute()
    assert rms((filled - truth)[hole]) < 0.1 * truth[hole].std()
    assert max(np.abs(np.diff(filled - truth, axis=k)).max() for k in (0, 1)) < 0.2


@slow
def test_a_sensor_that_is_out_for_longer_than_a_block_keeps_its_units(client, small_blocks):
    rng = np.random.default_rng(0)
    weather = np.sin(np.arange(6000) / 150)[:, None] + rng.normal(0, 0.05, (6000, 4))
    truth = weather * [1, 300, 0.01, 20] + [15, 1000, 0.5, 50]
    holed = truth.copy()
    holed[1800:4300, 1] = np.nan
    filled = distributed.complete(da.from_array(holed, (1000, 1))).compute()
    assert rms((filled - truth)[1800:4300, 1]) < 0.2 * 300


@slow
def test_from_zarr_to_zarr_with_a_mask_and_packing(client, small_blocks, tmp_path):
    truth, holed = landscape((6, 50, 40), (1, 4, 4), 0.5)
    sea = xr.DataArray(np.add.outer(np.arange(40), np.arange(50)) > 20, dims=("x", "y"))
    dims, days = ("time", "y", "x"), np.datetime64("2024-01-01") + np.array([0, 1, 2, 5, 6, 7])
    data = xr.Dataset(
        {"sst": (dims, holed, {"units": "K"}), "mask": sea, "whole": (dims, truth)}, {"time": days}
    )
    low, step = np.nanmin(holed), np.ptp(holed[holed == holed]) / 250
    packing = {"dtype": "u1", "scale_factor": step, "add_offset": low, "_FillValue": 255}
    plain = {"consolidated": False}
    data.to_zarr(tmp_path / "in.zarr", encoding={"sst": packing | {"chunks": (2, 25, 20)}}, **plain)
    source = xr.open_zarr(tmp_path / "in.zarr", **plain)
    distributed.complete(source, where="mask").to_zarr(tmp_path / "out.zarr", **plain)
    result = xr.open_zarr(tmp_path / "out.zarr", **plain).load()
    assert result.drop_vars("sst").identical(source.drop_vars("sst"))
    assert result.sst.attrs == {"units": "K"} and result.sst.encoding["dtype"] == "u1"
    assert result.sst.where(source.sst.notnull()).equals(source.sst)
    assert (result.sst.isnull() == (source.sst.isnull() & ~sea)).all()
    assert np.nanmax(np.abs(result.sst - truth)) < 0.8 and np.nanstd(result.sst - truth) < 0.06


@slow
@pytest.mark.parametrize("kind", ["observed", "masked", "marked", "float32"])
def test_dtypes_and_ways_to_mark_gaps(client, kind):
    truth, holed = landscape((30, 20, 3), (3, 3, 9), 0.3)
    truth, known = np.rint(truth * 100), ~np.isnan(holed[..., 0])
    values, options = np.where(known[..., None], truth, -9).astype(np.int16), {}
    array = da.from_array(values, 10)
    if kind == "masked":
        array = da.ma.masked_equal(array, -9)
    elif kind == "marked":
        array = xr.DataArray(array, attrs={"_FillValue": -9})
    else:
        array, options = array.astype(kind.replace("observed", "int16")), {"observed": known}
    result = np.asarray(distributed.complete(array, **options).compute())
    assert result.dtype == array.dtype and np.array_equal(result[known], values[known])
    assert rms(result - truth) < 5


@slow
def test_an_empty_column_is_warned_of(client):
    holed = np.random.default_rng(0).normal(size=(200, 8))
    holed[:, 5] = np.nan
    with pytest.warns(UserWarning, match="1 of 8 on axis 1 .first: index 5"):
        distributed.complete(da.from_array(holed, 50))


def test_bad_arrays_are_refused_at_the_call(client):
    array = np.ones((9, 8))
    assert np.array_equal(distributed.complete(da.from_array(array, 4)).compute(), array)
    with pytest.raises(ValueError, match="no observed cell"):
        distributed.complete(da.from_array(array * np.nan, 4))
    with pytest.raises(ValueError, match=r"where has shape \(5,\)"):
        distributed.complete(da.from_array(array, 4), where=da.ones(5, dtype=bool))
    with pytest.raises(TypeError, match="array must hold real numbers"):
        distributed.complete(da.from_array(array.astype(str), 4))
    array[7, 2] = np.inf
    with pytest.raises(ValueError, match=r"infinite at \[7, 2\]"):
        distributed.complete(da.from_array(array, 4))


@pytest.mark.parametrize(
    "option",
    [
        {"beta": 1},
        {"return_model": True},
        {"max_time": 5},
        {"reshape": (3, 3)},
        {"callback": id},
        {"terms": {}},
        {"seeds": 1},
        {"max_gap": 0},
        {"kinds": "angle"},
        {"bounds": {0: (0, 1)}},
    ],
)
def test_an_option_of_the_whole_is_named(option):
    with pytest.raises((ValueError, TypeError), match=next(iter(option))):
        distributed.complete(da.ones(9), **option)


@pytest.mark.slow
def test_kinds_and_bounds_by_variable(client):
    wave = np.maximum(np.sin(np.arange(60) / 4), 0)[:, None] * np.arange(1, 9)
    holed = np.where(datasets.random_mask(wave.shape, 0.3), wave, np.nan)
    dataset = xr.Dataset({name: (("t", "x"), holed) for name in "ab"}).chunk()
    options = {"kinds": {"a": "amount"}, "bounds": {"a": None, "b": (0, 2)}}
    filled = distributed.complete(dataset, **options).compute().where(np.isnan(holed))
    assert filled["a"].min() == 0 and filled["a"].max() > 5 and filled["b"].max() == 2
    with pytest.raises(ValueError, match="holds classes"):
        distributed.complete(dataset["a"].assign_attrs(flag_values=[0, 1]))
