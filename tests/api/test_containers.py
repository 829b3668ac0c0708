"""What a frame or a DataArray knows besides its values."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from ltrnn_numba import complete, datasets, solve

from ..problems import entries, field, rms, sensors

pytestmark = pytest.mark.usefixtures("fits_once")
WAVES = np.sin(np.arange(90)[:, None] / [3, 4.7, 7.1])
OBSERVED = datasets.random_mask(WAVES.shape, 0.2)
HOURS = pd.date_range("2024-05-01", periods=90, freq="h")
INDEXES = {
    "times": HOURS,
    "zoned": HOURS.tz_localize("Europe/Brussels"),
    "periods": pd.period_range("2020-01", periods=90, freq="M"),
    "durations": HOURS - HOURS[0],
    "dates": pd.Index(pd.date_range("2024-01-01", periods=90).date),
    "numbers": pd.Index(np.arange(90) / 4),
}


@pytest.mark.parametrize("kind", INDEXES)
@pytest.mark.slow
def test_shuffled_rows_are_put_in_order(kind):
    order = np.random.default_rng(0).permutation(90)
    frame = pd.DataFrame(WAVES, INDEXES[kind]).where(OBSERVED).iloc[order]
    filled = complete(frame)
    assert filled.index.equals(frame.index) and np.abs(filled - WAVES[order]).max(axis=None) < 0.1


@pytest.mark.slow
def test_numbers_that_are_only_names_leave_the_order_alone():
    frame = pd.DataFrame(WAVES, np.random.default_rng(0).permutation(90)).where(OBSERVED)
    assert np.array_equal(complete(frame), complete(frame.to_numpy()))


def test_the_model_keeps_the_callers_cells_and_its_settings_keep_the_order():
    order = np.random.default_rng(0).permutation(90)
    array = xr.DataArray(np.where(OBSERVED, WAVES, np.nan), {"t": HOURS}, ("t", "c"))[order].T
    filled, model = complete(array, return_model=True)
    known = array.notnull().values
    for fit in (model, solve(*entries(array.values, known), **model.settings)):
        np.testing.assert_allclose(fit.predict(np.argwhere(~known)), filled.values[~known])


@pytest.mark.parametrize("direction", [1, -1])
@pytest.mark.slow
def test_nothing_is_carried_across_a_jump_in_time(direction):
    times = HOURS[:40].append(HOURS[:40] + pd.Timedelta(days=180))
    truth = pd.DataFrame(np.repeat([2.0, 22.0], 40)[:, None] + 0.5 * sensors(80, 3), times)
    holed = truth.copy()
    holed.iloc[37:40] = np.nan
    assert (complete(holed[::direction]) - truth).abs().max(axis=None) < 2


def test_uneven_steps_count_by_their_length():
    depth = np.cumsum(np.random.default_rng(0).choice([1.0, 2.5, 20.0], 60))
    truth = np.sin(depth / 60)
    holed = pd.Series(truth, depth).where(np.arange(60) % 4 != 2)
    assert rms(complete(holed) - truth) < 0.2 * rms(holed.interpolate() - truth)


@pytest.mark.parametrize("form", ["series", "swapped", "ragged", "columns"])
@pytest.mark.filterwarnings("ignore:the frame lacks rows")
@pytest.mark.slow
def test_levels_of_an_index_are_axes(form):
    weather = np.linspace(1, 2, 7)[:, None] * np.random.default_rng(0).normal(size=37)
    truth = pd.Series(weather.ravel(), pd.MultiIndex.from_product([list("ABCDEFG"), HOURS[:37]]))
    if form == "swapped":
        truth = truth.swaplevel().sample(frac=1, random_state=0)
    elif form == "ragged":
        truth = truth[datasets.random_mask(truth.shape, 0.1, seed=3)]
    elif form == "columns":
        truth = pd.DataFrame({"a": truth, "b": 1e4 * truth + 5}).T
    observed = datasets.random_mask(truth.shape, 0.15)
    filled = complete(truth.where(observed))
    assert filled.index.equals(truth.index)
    assert np.max(((filled - truth).T / truth.T.std()).abs()) < 0.2


def test_an_index_that_repeats_itself_is_no_obstacle():
    for index in (np.arange(90) // 2, pd.MultiIndex.from_arrays([[0] * 90, np.arange(90) % 3])):
        filled = complete(pd.DataFrame(WAVES, index).where(OBSERVED))
        assert rms((filled.to_numpy() - WAVES)[~OBSERVED]) < 0.15


def test_every_kind_of_column_keeps_its_dtype():
    truth = pd.DataFrame(100 * sensors(60, 5), columns=list("abcde")).round()
    frame = truth.where(datasets.random_mask(truth.shape, 0.2))
    frame = frame.astype({"a": pd.SparseDtype(float), "b": "Int64", "c": object, "d": "Float32"})
    frame["c"] = frame["c"].where(frame["c"].notna(), pd.NA)
    frame.insert(1, "status", ["ok", None] * 30)
    frame = frame.assign(when=HOURS[:60], kind=pd.Categorical([1, 2] * 30))
    before, filled = frame.copy(), complete(frame, observed=frame.notna())
    pd.testing.assert_frame_equal(frame, before)
    pd.testing.assert_series_equal(filled.dtypes, frame.dtypes)
    pd.testing.assert_frame_equal(filled.drop(columns=[*"abcde"]), frame.drop(columns=[*"abcde"]))
    np.testing.assert_allclose(filled[truth.columns].to_numpy(float), truth, atol=30)


def test_where_picks_columns_of_a_frame():
    frame = pd.DataFrame(WAVES).where(OBSERVED).astype({2: "Float64"})
    filled = complete(frame, where=[True, False, False])
    assert filled[0].notna().all()
    pd.testing.assert_frame_equal(filled[[1, 2]], frame[[1, 2]])


def test_an_empty_column_is_named():
    frame = pd.DataFrame(sensors(60, 12)).add_prefix("s").assign(s5=np.nan)
    with pytest.warns(UserWarning, match="no value in s5, which will stay empty"):
        assert complete(frame)["s5"].isna().all()
    with pytest.warns(UserWarning, match="axis 1 .first: index 5"):
        complete(frame.to_numpy())


@pytest.mark.parametrize("name", ["_FillValue", "missing_value"])
@pytest.mark.parametrize(("dtype", "mark"), [("float32", -999.9), ("int16", -32768)])
@pytest.mark.slow
def test_an_undecoded_mark_is_a_gap(name, dtype, mark):
    truth = 100 * WAVES
    raw = xr.DataArray(np.where(OBSERVED, truth, mark).astype(dtype), attrs={name: mark})
    assert np.abs(complete(raw) - truth).max() < 8


@pytest.mark.slow
def test_packing_is_kept_only_if_it_holds_the_fill():
    hill = field((20, 20), 4)
    for observed, kept in ((hill < np.quantile(hill, 0.95), False), (np.abs(hill) > 0.1, True)):
        array, low, high = xr.DataArray(hill).where(observed), hill.min(), hill[observed].max()
        packing = {"scale_factor": (high - low) / 65000, "add_offset": (high + low) / 2}
        array.encoding = packing | {"dtype": "int16", "_FillValue": -32768, "zlib": True}
        assert complete(array).encoding == (array.encoding if kept else {"zlib": True})
