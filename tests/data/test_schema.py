"""One reading of a table, whether it comes as a file or as a frame."""

import datetime as dt
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from ltrnn_numba import complete, load, read
from ltrnn_numba._api.complete import options_for
from ltrnn_numba._api.frames import Frame
from ltrnn_numba._data.hints import Hints

from ..problems import rms, wander

pytestmark = pytest.mark.usefixtures("fits_once")


def keys_of(form, count, rng):
    """Return the key columns of one of the ways in which tables say what a row is."""
    times = pd.date_range("2023-11-20", periods=count, freq="D" if "day" in form else "h")
    if "late" in form:
        times += pd.to_timedelta(rng.integers(90, size=count), "s")
    months = pd.date_range("2001-03-01", periods=count, freq="MS")
    return {
        "none": {},
        "time": {"time": times},
        "late": {"time": times},
        "days": {"year": times.year, "month": times.month, "day": times.day},
        "months": {"year": months.year, "month": months.month},
        "date and clock": {"date": times.strftime("%d.%m.%Y"), "time": times.strftime("%H:%M")},
        "depth": {"depth": np.cumsum(rng.uniform(0.2, 2, count)).round(2)},
        "names": {"name": [f"plot {k}" for k in rng.permutation(count)]},
    }[form]


FORMS = ["none", "time", "late", "days", "months", "date and clock", "depth", "names"]


def random_table(seed):
    rng = np.random.default_rng(seed)
    form, count = FORMS[seed % len(FORMS)], int(rng.integers(14, 40))
    sites = 1 if form in ("none", "depth", "names") else int(rng.choice([1, 3]))
    width, parts = int(rng.integers(1 + (form == "none"), 4)), []
    for site in "abc"[:sites]:
        columns = keys_of(form, count, rng) | ({"site": site} if sites > 1 else {})
        for k in range(width):
            values = 10.0**k * (5 + wander(count, 0.9, int(rng.integers(1000))))
            # A blank line is no row of a file, so a table with no keys keeps its first column.
            gaps = (rng.random(count) < 0.15) & (form != "none" or k > 0)
            columns[f"q{k}"] = np.where(gaps, rng.choice([np.nan, -9999]), values.round(3))
        parts.append(pd.DataFrame(columns))
    table = pd.concat(parts, ignore_index=True)
    return table.sample(frac=0.95, random_state=seed) if seed % 3 == 0 and sites > 1 else table


@pytest.mark.filterwarnings("ignore:taken as gaps", "ignore:the frame lacks", "ignore:some slices")
@pytest.mark.parametrize(
    "seed", [*range(4), *(pytest.param(k, marks=pytest.mark.slow) for k in range(4, 24))]
)
def test_the_command_and_python_give_one_fill(seed, command):
    table = random_table(seed)
    table.to_csv("in.csv", index=False)
    command("complete in.csv -o out.csv")
    names = [name for name in table if name.startswith("q")]
    written = pd.read_csv("out.csv")[names][: len(table)]
    assert written.gt(0).all(axis=None)
    for frame in (table, pd.read_csv("in.csv"), pl.from_pandas(table)):
        filled = complete(frame)
        assert_allclose(np.column_stack([filled[x] for x in names]), written, atol=1e-3, rtol=1e-3)


def reading_of(frame, **hints):
    container = Frame(frame)
    job = container.job(None, None, Hints(frame=True, **hints), options_for({}), {})
    return [key.name for key in container._schema.keys], job.data


RNG = np.random.default_rng(0)
HOURS = pd.date_range("2024-03-01", periods=48, freq="h", name="time")
LEVEL = (10 + np.sin(np.arange(48) / 8)).round(3)
HOLED = np.where(np.arange(48) % 9 == 4, np.nan, LEVEL)


@pytest.mark.parametrize(
    "columns",
    [
        {"age": RNG.integers(20, 80, 48), "height": RNG.integers(150, 200, 48)},
        {"year": RNG.integers(1990, 2020, 48), "size": RNG.integers(1, 900, 48)},
        {name: RNG.choice([*"abcde"], 48) for name in ("colour", "shape", "finish", "brand")},
    ],
    ids=["measurements", "a year", "classes"],
)
def test_covariates_are_no_keys(columns, command):
    table = pd.DataFrame(columns | {"price": HOLED})
    keys, data = reading_of(table)
    assert not keys and data.shape == (48, len(table.columns))
    if table.shape[1] < 4:
        table.to_csv("in.csv", index=False)
        assert read("in.csv")[2] == data.shape


def test_each_axis_has_its_role():
    sites = [pd.DataFrame({"site": x, "a": HOLED, "b": LEVEL}, HOURS) for x in "uv"]
    axes = reading_of(pd.concat(sites))[1].axes
    assert [axis.role for axis in axes.each] == ["time", "station", "variable"]


def test_keys_are_named_or_switched_off():
    table = pd.DataFrame({"u": np.arange(48) // 6, "level": HOLED, "v": np.arange(48) % 6})
    assert reading_of(table, keys=["v", "u"])[1].shape == (6, 8)
    assert reading_of(table, keys=())[1].shape == (48, 3)
    with pytest.raises(ValueError, match="keys names 'w', which is none of u, level, v"):
        complete(table, keys="w")
    with pytest.raises(ValueError, match=r"keys do not tell the rows apart.*duplicates"):
        complete(table, keys="u")
    with pytest.raises(ValueError, match="keys is for a frame"):
        complete(HOLED, keys="u")


def test_a_row_needs_its_time_unless_it_is_blank():
    table = pd.DataFrame({"time": HOURS.where(HOURS[7] != HOURS), "level": HOLED})
    with pytest.raises(ValueError, match=r"row 7 has an empty key \(in time\).*keys=\(\)"):
        complete(table)
    table.loc[7, "level"] = np.nan
    assert np.flatnonzero(complete(table)["level"].isna()).tolist() == [7]


def test_a_long_frame_hears_of_the_rows_that_it_lacks():
    table = pd.concat(pd.DataFrame({"time": HOURS, "site": x, "level": HOLED}) for x in "uv")
    with pytest.warns(UserWarning, match="lacks rows for 2 combinations of time, site"):
        assert len(complete(table[2:])) == 94
    with pytest.warns(UserWarning, match="lacks rows for some times; step adds them"):
        complete(pd.Series(LEVEL, HOURS).drop(HOURS[9:12]))


@pytest.mark.slow
def test_the_model_of_a_frame_has_the_frames_own_cells(tmp_path):
    table = pd.concat(pd.DataFrame({"id": k, "time": HOURS, "level": k + HOLED}) for k in (7, 3))
    table = table.sample(frac=1, random_state=0, ignore_index=True)
    filled, model = complete(table, return_model=True)
    model.save(tmp_path / "model.npz")
    gaps = np.flatnonzero(table["level"].isna())
    for fit in (model, load(tmp_path / "model.npz")):
        assert_array_equal(fit.to_dense()[:, 0], table["id"])
        assert_allclose(fit.to_dense()[gaps, 1], filled["level"][gaps])
        low, high = (limit["level"] for limit in fit.fill_interval(table))
        assert (low <= filled["level"]).all() and 0 < (high - low).max() < 1
    assert_allclose(complete(table, **model.settings)["level"], filled["level"], atol=0.02)
    assert complete(table, warm_start=model)["level"].notna().all()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the frame lacks", "ignore:some slices")
def test_a_vast_list_in_a_frame_stays_a_list():
    cells = np.unique(np.random.default_rng(0).integers(3000, size=(9000, 2)) % [3000, 700], axis=0)
    truth, gaps = np.sin(cells[:, 1]), np.arange(len(cells)) % 10 == 0
    table = pd.DataFrame(
        {"user": cells[:, 0], "item": cells[:, 1], "rating": np.where(gaps, np.nan, truth)}
    )
    assert reading_of(table)[1].cells is not None
    assert rms((complete(table)["rating"] - truth)[gaps]) < 0.1


def test_a_single_row_has_no_key():
    with pytest.warns(UserWarning, match="no value in b"):
        assert complete(pd.DataFrame({"a": [1.0], "b": [np.nan]}))["a"][0] == 1


class TestStamps:
    def test_nanoseconds_keep_their_order(self):
        times = pd.Timestamp("2024") + pd.to_timedelta(np.arange(48), "ns")
        assert_array_equal(reading_of(pd.Series(HOLED, times)[::-1])[1].values, HOLED)

    def test_late_ones_count_for_their_step(self):
        late = [HOURS + pd.to_timedelta(RNG.integers(100, size=48), "s") for _ in range(5)]
        table = pd.concat(
            pd.DataFrame({"time": x, "site": f"s{k}", "q": HOLED}) for k, x in enumerate(late)
        )
        assert reading_of(table)[1].shape == (48, 5)

    def test_two_loggers_share_their_rows(self):
        first = pd.Series(LEVEL, HOURS, name="a")
        table = pd.concat([first, (2 * first).rename("b").shift(freq="9s")], axis=1, sort=True)
        filled = complete(table)
        assert filled.index.equals(table.index)
        assert_array_equal(filled, np.repeat(np.outer(LEVEL, [1, 2]), 2, axis=0))

    def test_a_burst_of_readings_keeps_each(self):
        times = HOURS[:12].repeat(4) + pd.to_timedelta(np.arange(48) % 4, "s")
        assert reading_of(pd.Series(HOLED, times))[1].shape == (48,)

    def test_stations_with_clocks_of_their_own_follow_each_other(self, command):
        parts = [
            {"time": HOURS + dt.timedelta(minutes=20 * k), "site": f"s{k}", "q": 9 * k + HOLED}
            for k in range(3)
        ]
        table = pd.concat(map(pd.DataFrame, parts)).sort_values("time")
        assert reading_of(table)[1].shape == (144,)
        table.to_csv("in.csv", index=False)
        command("complete in.csv -o out.csv --model m.npz")
        filled = pd.read_csv("out.csv")
        assert_allclose(filled["q"], np.add.outer(LEVEL, [0, 9, 18]).ravel(), atol=0.1)
        filled[12:15][["time", "site"]].to_csv("cells.csv", index=False)
        command("predict m.npz cells.csv -o values.csv")
        assert_allclose(pd.read_csv("values.csv")["q"], filled["q"][12:15], atol=1e-3)

    @pytest.mark.parametrize(
        ("key", "headings"),
        [
            (
                pd.Index(range(2001, 2005), name="Year"),
                "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split(),
            ),
            (pd.Index(range(2001, 2013), name="year"), ["Q1", "Q2", "Q3", "Q4"]),
            (pd.date_range("2024-01-01", periods=2, name="date"), range(24)),
        ],
    )
    def test_columns_that_divide_a_row_make_one_series(self, key, headings):
        data = reading_of(pd.DataFrame(HOLED.reshape(len(key), -1), key, headings))[1]
        assert_array_equal(data.values, HOLED)


ABSENT = np.isin(np.arange(48), [5, 6, 30])


class TestStep:
    @pytest.mark.parametrize(
        ("times", "step"),
        [
            (HOURS, "1h"),
            (HOURS + dt.timedelta(minutes=30), dt.timedelta(hours=1)),
            (pd.date_range("2024-03-01", periods=48, tz="Europe/Oslo"), "1 day"),
            (pd.date_range("2024-03-30", periods=48, freq="h", tz="Europe/Oslo"), "h"),
            (pd.date_range("2020-01-01", periods=48, freq="MS"), "1 month"),
            (pd.date_range("2020-01-31", periods=48, freq=pd.offsets.MonthEnd()), "1 month"),
            (pd.period_range("2020Q1", periods=48, freq="Q"), "3 months"),
            (pd.to_timedelta(10 * np.arange(48), "s"), "10s"),
            (pd.Index(range(1960, 2008), name="year"), 1),
        ],
        ids=lambda value: str(getattr(value, "dtype", value)),
    )
    def test_absent_rows_are_added_in_their_place(self, times, step):
        truth = pd.Series(LEVEL, times, name="level")
        pd.testing.assert_series_equal(
            complete(truth[~ABSENT], step=step), truth, check_freq=False, atol=0.05
        )

    @pytest.mark.parametrize("library", [pd.DataFrame, pl.from_pandas, pa.Table.from_pandas])
    def test_each_station_gets_its_rows_in_every_library(self, library):
        parts = [{"site": x, "time": HOURS, "level": LEVEL, "count": np.arange(48)} for x in "vu"]
        truth = pd.concat(map(pd.DataFrame, parts), ignore_index=True)
        given = library(truth[~np.append(ABSENT, ABSENT[::-1])].reset_index(drop=True))
        filled = complete(given, step="1h")
        filled = filled if library is pd.DataFrame else filled.to_pandas()
        pd.testing.assert_frame_equal(filled, truth, atol=0.05)

    def test_a_row_keeps_its_own_stamp(self):
        late = HOURS + pd.to_timedelta(RNG.integers(-600, 600, 48), "s")
        filled = complete(pd.Series(LEVEL, late)[~ABSENT], step="1h")
        assert (filled.index == np.where(ABSENT, HOURS, late)).all()

    @pytest.mark.parametrize(
        "form",
        [
            "%Y-%m-%d %H:%M:%S",
            "%d.%m.%Y %H:%M",
            "%m/%d/%y %I:%M %p",
            "%Y%m%d%H",
            "%d %b %Y,%H:%M",
            "%Y,%m,%d,%H",
        ],
    )
    def test_a_file_gets_stamps_that_are_spelt_like_its_own(self, form, command):
        header = {0: "time", 1: "date,time", 3: "year,month,day,hour"}[form.count(",")]
        times = HOURS - dt.timedelta(hours=6)
        lines = np.array(
            [f"{time:{form}},{x},{x + 1:.3f}" for time, x in zip(times, LEVEL, strict=True)]
        )
        Path("in.csv").write_text("\n".join([f"{header},a,b", *lines[~ABSENT]]))
        command("complete in.csv -o out.csv --step 1h")
        written = Path("out.csv").read_text().splitlines()[1:]
        assert [line.rsplit(",", 2)[0] for line in written] == [*times.strftime(form)]
        assert_allclose(pd.read_csv("out.csv")["a"], LEVEL, atol=0.05)

    @pytest.mark.parametrize("source", ["csv", "xlsx", "parquet"])
    @pytest.mark.parametrize("target", ["csv", "xlsx", "parquet"])
    def test_in_every_format(self, source, target, command):
        table = pd.DataFrame({"time": HOURS, "a": LEVEL, "b": (LEVEL + 1).round(3)})
        getattr(table[~ABSENT], f"to_{source.replace('xlsx', 'excel')}")(
            f"in.{source}", index=False
        )
        command(f"complete in.{source} -o out.{target} --step 1h --flags")
        back = getattr(pd, f"read_{target.replace('xlsx', 'excel')}")(f"out.{target}")
        back = back.assign(time=pd.to_datetime(back["time"], format="ISO8601")).sort_values("time")
        assert (back["time"] == HOURS).all() and (back["a_filled"] == ABSENT).all()
        assert_allclose(back["a"], LEVEL, atol=0.05)

    def test_what_cannot_be_a_step(self):
        series = pd.Series(HOLED, HOURS)
        for step, cause in [("soon", "must be a duration"), (-1, "must be"), (3, "like '1h' for")]:
            with pytest.raises(ValueError, match=f"step.*{cause}"):
                complete(series, step=step)
        with pytest.raises(ValueError, match="step needs a column of times"):
            complete(series.reset_index(drop=True), step="1h")
        with pytest.raises(ValueError, match="finer than the times"):
            complete(series.set_axis(pd.date_range("2024", periods=48).date), step="6h")
        with pytest.raises(MemoryError, match="give a longer step"):
            complete(series.set_axis(pd.date_range("1900", periods=48, freq="500D")), step="1ms")


class TestText:
    @pytest.mark.parametrize(
        "classes", [("1st", "2nd"), ("None", "Rain"), ("08:00", "16:00"), ("NA", "EU")]
    )
    def test_any_word_can_be_a_class(self, classes, command):
        truth = np.where(LEVEL > 10, *classes)
        pd.DataFrame({"level": LEVEL, "mode": np.where(HOLED == HOLED, truth, "")}, HOURS).to_csv(
            "in.csv"
        )
        command("complete in.csv -o out.csv --kind mode=class")
        assert (pd.read_csv("out.csv", dtype=str, keep_default_na=False)["mode"] == truth).all()

    def test_numbers_in_a_frames_text_are_filled_as_text(self):
        table = pd.DataFrame({"level": [f"{x}" if x == x else None for x in HOLED]}, HOURS)
        assert_allclose(complete(table)["level"].astype(float), LEVEL, atol=0.02)
        table.iloc[1, 0] = "<0.1"
        with pytest.raises(ValueError, match=r"row 1: the value '<0\.1'.*in level.*missing_value"):
            complete(table)
        assert abs(float(complete(table, missing_value="<0.1").iloc[1, 0]) - LEVEL[1]) < 0.05

    @pytest.mark.parametrize(
        ("scale", "form", "longest"), [(1, "%.1f", 5), (1e-8, "%.2e", 10), (50, "%.0f", 6)]
    )
    def test_fills_have_about_the_digits_of_their_column(self, scale, form, longest, command):
        pd.Series(scale * HOLED, HOURS, name="level").to_csv("in.csv", float_format=form)
        command("complete in.csv -o out.csv")
        cells = pd.read_csv("out.csv", dtype=str)["level"]
        assert cells.str.len().max() <= longest
        assert_allclose(cells.astype(float), scale * LEVEL, rtol=0.02)
