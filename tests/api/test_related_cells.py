"""Cells that belong together: across the date line, the diagonal, and a Dataset's variables."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy.ndimage import gaussian_filter

from ltrnn_numba import complete, load, solve
from ltrnn_numba._data.axes import spans_the_globe

from ..problems import entries, field, rms

GLOBE = gaussian_filter(np.random.default_rng(0).normal(size=(24, 48)), 2.5, mode="wrap")
GLOBE /= GLOBE.std()
SEAM = np.zeros(GLOBE.shape, bool)
SEAM[3:21, :5] = True


def on_globe(values, longitudes):
    return xr.DataArray(values, {"lat": np.linspace(-69, 69, 24), "lon": longitudes})


@pytest.mark.parametrize("form", ["from 0", "westward", "closed"])
@pytest.mark.slow
def test_a_gap_at_the_first_longitudes_is_filled_from_both_sides(form, tmp_path):
    at = np.arange(48 + (form == "closed"))
    truth, gaps = GLOBE[:, at % 48], SEAM[:, at % 48]
    array = on_globe(
        np.where(gaps, np.nan, truth), 180 - 7.5 * at if form == "westward" else 7.5 * at
    )
    filled, model = complete(array, return_model=True)
    flat = complete(array.rename(lon="x"))
    assert rms((filled - truth).values[gaps]) < 0.3 * rms((flat - truth).values[gaps])
    model.save(tmp_path / "model.npz")
    for fit in (load(tmp_path / "model.npz"), solve(*entries(truth, ~gaps), **model.settings)):
        assert_allclose(fit.to_dense()[gaps], filled.values[gaps], atol=1e-3)
        assert fit.interval(np.argwhere(gaps))[0].shape == (gaps.sum(),)


@pytest.mark.slow
def test_the_command_goes_round_too(command):
    array = on_globe(np.where(SEAM, np.nan, GLOBE), 7.5 * np.arange(48)).rename(lon="x")
    array["x"].attrs["units"] = "degrees_east"
    array.to_dataset(name="t").to_zarr("in.zarr", zarr_format=2)
    command("complete in.zarr -o out.npy")
    assert rms((np.load("out.npy") - GLOBE)[SEAM]) < 0.1


@pytest.mark.parametrize(
    ("name", "places", "expected"),
    [
        ("lon", np.arange(0, 360, 10), True),
        ("longitude", (np.arange(0, 360, 10) + 180) % 360 - 180, True),
        ("lon", np.arange(0, 350, 10), False),
        ("lon", np.arange(0, 100, 10), False),
        ("day", np.arange(360), False),
    ],
)
def test_which_axes_go_round(name, places, expected):
    assert spans_the_globe(name, {}, places * 1.0) == expected


def symmetric(size=40):
    rng = np.random.default_rng(0)
    traits, noise = rng.normal(size=(size, 3)), rng.normal(size=(size, size))
    return traits @ traits.T + 0.3 * (noise + noise.T), rng.random((size, size)) < 0.35


@pytest.mark.parametrize("paired", [True, False])
@pytest.mark.slow
def test_a_symmetric_matrix_stays_so(paired, tmp_path):
    truth, known = symmetric()
    known = known | known.T if paired else known
    names = [f"gene{k}" for k in range(40)]
    filled, model = complete(pd.DataFrame(truth, names, names).where(known), return_model=True)
    assert_array_equal(filled, filled.T)
    unknown = ~(known | known.T)
    # Were one cell of a pair held out without the other, the error would look far smaller.
    assert 0.7 < model.held_out_error / rms((filled.to_numpy() - truth)[unknown]) < 1.5
    model.save(tmp_path / "model.npz")
    cells, back = np.argwhere(~known), load(tmp_path / "model.npz")
    assert_allclose(back.predict(cells), filled.to_numpy()[~known])
    assert_array_equal(back.interval(cells), back.interval(cells[:, ::-1]))
    again = solve(*entries(truth, known), **model.settings).to_dense()
    assert_array_equal(again, again.T)


def test_a_square_matrix_need_not_be_symmetric():
    truth, known = symmetric(20)
    filled = complete(np.where(known | known.T, truth + np.arange(20), np.nan))
    assert np.abs(filled - filled.T)[~(known | known.T)].max() > 5


def bands(linked):
    shape = (36, 40)
    rough, other = (field(shape, 1, seed) for seed in (0, 1))
    red, near = 0.1 + 0.02 * rough, 4000 - 500 * (rough if linked else other) + 20 * other
    clouds = field(shape, 3, 2), field(shape, 3, 3)
    truth = xr.Dataset({"red": (("y", "x"), red), "near": (("y", "x"), near)})
    return truth, truth.assign(
        red=truth.red.where(clouds[0] < 0.8), near=truth.near.where(clouds[0] > -1)
    )


@pytest.mark.slow
def test_variables_that_vary_together_are_filled_together(tmp_path):
    truth, holed = bands(True)
    filled, models = complete(holed, return_model=True)
    for name, model in models.items():
        gaps = holed[name].isnull().values
        error = rms((filled - truth)[name].values[gaps])
        alone, its_model = complete(holed[name], return_model=True)
        assert error < 0.3 * rms((alone - truth[name]).values[gaps])
        assert "together with" in repr(model)
        assert error / 2 < model.held_out_error < 0.7 * its_model.held_out_error
        model.save(tmp_path / "model.npz")
        assert_allclose(load(tmp_path / "model.npz").to_dense()[gaps], filled[name].values[gaps])
    assert complete(holed["red"], **models["red"].settings).notnull().all()


@pytest.mark.slow
def test_a_variable_with_no_gaps_helps_in_a_file_too(command):
    truth, holed = bands(True)
    holed.assign(near=truth.near).to_zarr("in.zarr", zarr_format=2)
    assert "together with near" in command("complete in.zarr -o out.zarr")
    assert rms(xr.open_zarr("out.zarr").red - truth.red) < 0.001


@pytest.mark.slow
def test_variables_with_nothing_in_common_are_filled_apart():
    holed = bands(False)[1]
    xr.testing.assert_identical(complete(holed)["red"], complete(holed["red"]))


def test_options_by_variable():
    truth = xr.Dataset({name: ("time", 3 * np.sin(np.arange(40) / 4) + 3) for name in "ab"}).round()
    holed = truth.where(np.arange(40) % 4 != 1 + 0 * truth["a"])
    filled = complete(holed, kinds={"a": "count"}, bounds={"b": (1, 5)})
    assert not (filled["a"] % 1).any() and filled["b"][1::4].min() == 1
    with pytest.raises(ValueError, match="kinds names 'c', which is none of a, b"):
        complete(holed, kinds={"c": "count"})
    with pytest.raises(ValueError, match=r"variable 'b'.*'binary'.*holds 3"):
        complete(holed, kinds={"b": "binary"})


@pytest.mark.parametrize("paint", [0, [255, 0, 0]])
@pytest.mark.slow
def test_a_mask_that_is_true_at_the_gaps_is_refused(paint):
    picture = (128 + 30 * field((12, 12, 3), (2, 2, 0))).astype(np.uint8)
    picture[scratches := np.indices((12, 12)).sum(axis=0) % 5 == 0] = paint
    with pytest.raises(ValueError, match="observed looks inverted"):
        complete(picture, scratches, terms=None)
    assert complete(picture, ~scratches, terms=None)[scratches].std() > 5


def test_a_mask_that_is_true_at_each_nan_is_refused():
    values = np.array([1, np.nan, 3, 4, np.nan, 6])
    with pytest.raises(ValueError, match="inverted"):
        complete(values, np.isnan(values))
