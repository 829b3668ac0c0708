"""Frames of pandas, polars and Arrow: their times, their stations and their text."""

import decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from ltrnn_numba import complete, load, plots, solve

from ..problems import entries, outages, rms, sensors, wander

pytestmark = pytest.mark.usefixtures("fits_once")
HOURS = pd.date_range("2024-03-01", periods=96, freq="h", name="time")
TRUTH = pd.DataFrame(sensors(96, 3), HOURS, list("abc"))
GAPS = outages(TRUTH.shape, 3)
TABLE = TRUTH.mask(GAPS)
SHUFFLE = np.random.default_rng(0).permutation(96)
MODES = np.random.default_rng(1).choice(["off", "eco", "boost"], 96)
LIBRARIES = {
    "pandas": (lambda frame: frame, lambda frame: frame),
    "polars": (pl.from_pandas, lambda frame: frame.to_pandas()),
    "arrow": (pa.Table.from_pandas, lambda table: table.to_pandas()),
}


@pytest.fixture(params=LIBRARIES)
def through(request):
    """Fill a pandas frame as one of another library."""
    there, back = LIBRARIES[request.param]

    def fill(frame, **options):
        table = there(frame.reset_index(drop=True))
        filled = complete(table, **options)
        assert type(filled) is type(table) and filled is not table
        if request.param == "pandas":
            assert filled.dtypes.equals(table.dtypes)
        else:
            assert filled.schema == table.schema
        return back(filled).set_axis(frame.index)

    return fill


@pytest.fixture(scope="module")
def expected():
    return complete(TABLE).to_numpy()


@pytest.mark.slow
def test_a_column_of_times_orders_the_rows(through, expected):
    filled = through(TABLE.reset_index().iloc[SHUFFLE]).sort_index()
    assert (filled["time"] == HOURS).all()
    assert rms(filled[[*"abc"]] - TRUTH.to_numpy()) < 1.5 * rms(expected - TRUTH)


@pytest.mark.parametrize("form", ["%Y-%m-%d %H:%M:%S", "%d.%m.%Y %H:%M", "%b %d, %Y %I:%M %p"])
@pytest.mark.parametrize("place", ["index", "column"])
@pytest.mark.slow
def test_times_as_text(form, place, expected):
    table = TABLE.set_axis(HOURS.strftime(form).rename("time")).iloc[SHUFFLE]
    filled = complete(table if place == "index" else table.reset_index())[[*"abc"]]
    assert rms(filled.to_numpy()[np.argsort(SHUFFLE)] - TRUTH) < 1.5 * rms(expected - TRUTH)


def test_dates_that_sort_in_two_ways_are_refused():
    series = pd.Series([1, np.nan, 1], ["01/02/2024", "02/01/2024", "03/01/2024"])
    with pytest.raises(ValueError, match=r"row 0.*the day or the month first"):
        complete(series)


def stations():
    parts = [
        pd.DataFrame({"time": HOURS, "site": name, "level": 30 * k + wander(96, 0.95, k)})
        for k, name in enumerate("DBAC")
    ]
    return pd.concat(parts, ignore_index=True).sort_values("time", kind="stable")


@pytest.mark.parametrize("form", ["text", "numbers", "ragged", "unaligned", "two keys"])
@pytest.mark.filterwarnings("ignore:the frame lacks rows")
@pytest.mark.slow
def test_each_station_has_its_own_series(through, form):
    truth, rng = stations(), np.random.default_rng(0)
    if form == "numbers":
        truth["site"] = truth["site"].map(ord)
    elif form == "ragged":
        truth = truth.sample(frac=0.8, random_state=0)
    elif form == "unaligned":
        truth["time"] += pd.to_timedelta(rng.permutation(len(truth)), "s")
    elif form == "two keys":
        truth = truth.assign(
            site=truth["site"].map("{}".format).replace({"A": "D", "C": "B"}),
            deep=truth["level"] > 45,
        )
    gaps = rng.random(len(truth)) < 0.15
    filled = through(truth.assign(level=truth["level"].mask(gaps)))
    assert rms((filled["level"] - truth["level"])[gaps]) < 0.4
    assert (filled["site"] == truth["site"]).all()


@pytest.mark.parametrize("index", ["time", "site"])
@pytest.mark.slow
def test_meters_at_stations_with_one_key_as_the_index(index):
    truth = stations().assign(
        level=lambda frame: frame["level"].abs().groupby(frame["site"]).cumsum()
    )
    table = truth.assign(level=truth["level"].mask(outages((384,), 12))).set_index(index)
    filled = complete(table, kinds={"level": "total"}).reset_index()
    assert filled.groupby("site")["level"].is_monotonic_increasing.all()
    assert np.abs(filled["level"].to_numpy() - truth["level"]).max() < 3


@pytest.mark.parametrize("dtype", [object, "category"])
@pytest.mark.slow
def test_text_informs_the_numbers_and_is_filled_from_them(through, dtype):
    power = pd.Series(MODES).map({"off": 0, "eco": 50, "boost": 20}) + 0.1 * wander(96, 0.5)
    table = pd.DataFrame({"mode": MODES, "power": power, "name": [f"n{k}" for k in range(96)]})
    table.loc[::7, "mode"], table.loc[3::7, "power"], table.loc[5, "name"] = None, None, None
    filled = through(table.astype({"mode": dtype}))
    assert np.abs(filled["power"] - power).max() < 2
    assert np.mean(filled["mode"][::7] == MODES[::7]) > 0.6 and filled["mode"].notna().all()
    assert filled["name"].isna().sum() == 1


@pytest.mark.slow
def test_remarks_are_left_unless_they_are_declared(through):
    table = TABLE[:30].assign(note=["reset", "rain"] * 2 + [None] * 26)
    assert through(table)["note"].isna().sum() == 26
    assert set(through(table, kinds={"note": "class"})["note"]) == {"reset", "rain"}


@pytest.mark.parametrize("kinds", [None, {"mode": "real"}])
def test_text_can_be_left_out(kinds, expected):
    table = TABLE.assign(mode=np.where(GAPS[:, 0], None, MODES))
    filled = complete(table, kinds=kinds)
    assert filled["mode"].equals(table["mode"])
    assert_allclose(filled[[*"abc"]], expected)


def test_text_is_no_amount():
    with pytest.raises(ValueError, match="column 'mode' is declared 'amount', but holds text"):
        complete(TABLE.assign(mode=MODES), kinds={"mode": "amount"})


def test_a_series_of_text_alone():
    truth = pd.Series(np.repeat(["wet", "dry", "icy", "dry"], 15), name="road")
    filled = complete(truth.mask(truth.index % 15 == 7))
    pd.testing.assert_series_equal(filled, truth)


@pytest.mark.slow
def test_the_model_of_a_frame_has_its_numbers_in_their_old_places(tmp_path):
    table = TABLE.copy()
    table.insert(1, "mode", np.where(GAPS[:, 0], None, MODES))
    filled, model = complete(table, TABLE.notna(), return_model=True)
    model.save(tmp_path / "model.npz")
    assert model.shape == TABLE.shape and "class: mode" in repr(model)
    assert_allclose(
        load(tmp_path / "model.npz").to_dense()[GAPS], filled[[*"abc"]].to_numpy()[GAPS]
    )
    assert plots.fill(table, model).axes
    assert_allclose(complete(table, **model.settings)[[*"abc"]], filled[[*"abc"]], atol=0.02)
    assert complete(table, warm_start=model)["mode"].notna().all()
    alone = solve(*entries(TABLE.to_numpy(), ~GAPS), **model.settings)
    assert rms((alone.to_dense() - TRUTH).to_numpy()[GAPS]) < 0.2


@pytest.mark.parametrize("library", ["polars", "arrow"])
def test_every_type_of_column_comes_back(library):
    def holed(values):
        return [None if k % 5 == 2 else x for k, x in enumerate(values)]

    steps = np.arange(30)
    columns = {
        "day": pa.array(pd.date_range("2024", periods=30).date),
        "int": pa.array(holed((2**60 + 1024 * steps + 1).tolist())),
        "small": pa.array(holed(steps.tolist()), "uint8"),
        "nan": pa.array(np.where(steps % 5 == 1, np.nan, steps), "float32"),
        "money": pa.array(holed([decimal.Decimal(k) / 4 for k in range(30)]), pa.decimal128(6, 2)),
        "flag": pa.array(holed((steps > 14).tolist())),
        "list": pa.array(holed([[k] for k in range(30)])),
    }
    table = pa.table(columns, metadata={"source": "test"})
    given = pl.from_arrow(table) if library == "polars" else table
    filled = complete(given)
    assert filled.schema == given.schema
    if library == "arrow":
        assert filled.schema.metadata == table.schema.metadata
    rows = filled.to_dict(as_series=False) if library == "polars" else filled.to_pydict()
    assert np.abs(rows["small"] - steps).max() <= 1 and rows["flag"] == (steps > 14).tolist()
    assert_allclose(
        [np.array(rows["nan"]), 4 * np.array(rows["money"], float)], [steps] * 2, atol=0.1
    )
    assert holed(rows["int"]) == table["int"].to_pylist() and None not in rows["int"]
    assert rows["list"] == table["list"].to_pylist()


def test_polars_series_and_masks():
    series = pl.Series("x", [1.0, None, 3.0, 99.0, 5.0, 6.0, 7.0, 8.0, 9.0, 10.0, 11.0])
    filled = complete(series, series.to_numpy() != 99, where=np.arange(11) < 2)
    assert filled.name == "x" and filled.is_null().arg_true().to_list() == [3]
    assert_array_equal(filled[:3].round(), [1, 2, 3])
    with pytest.raises(TypeError, match="collect"):
        complete(series.to_frame().lazy())


def test_an_hour_that_comes_twice_makes_no_stations(expected):
    times = HOURS[:50].append(HOURS[49:95])
    table = TABLE.reset_index(drop=True).assign(time=times, pump=np.arange(96) // 10 % 2)
    assert rms(complete(table)[[*"abc"]] - TRUTH.to_numpy()) < 1.5 * rms(expected - TRUTH)


def test_a_mask_over_the_rows_hides_no_text():
    table, good = TRUTH[:40].assign(mode=MODES[:40]), np.arange(40) % 4 > 0
    filled = complete(table, good)
    assert filled["mode"].equals(table["mode"]) and (filled["a"] != table["a"])[~good].all()
