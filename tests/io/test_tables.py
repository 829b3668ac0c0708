"""Wide and long tables: their layout is found, and they come back whole."""

import csv
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from ltrnn_numba import read

from ..files import dense, save

pytestmark = pytest.mark.usefixtures("fits_once")
HOURS = pd.date_range("2024-01-30", periods=48, freq="h")
TRUTH = (20 + np.outer(np.sin(np.arange(48) / 6), [1, 2, 3])).round(2)
GIVEN = np.where(np.random.default_rng(0).random(TRUTH.shape) < 0.15, np.nan, TRUTH)
WIDE = pd.DataFrame(GIVEN, HOURS.rename("time"), ["north", "east", "west"]).reset_index()
FLOW = np.random.default_rng(1).uniform(1, 9, (5, 6)).round(2)


def rows(form):
    return [form.format(i=i, j=j, v=FLOW[i, j], t=1.6e9 + 7919 * i * j + j) for i, j in CELLS]


CELLS = list(np.ndindex(FLOW.shape))
LONG = ["site,day,flow", *rows("s{i},{j},{v}")]


@pytest.mark.parametrize(
    "lines",
    [
        ["user,movie,rating,timestamp", *rows("{i},{j},{v},{t:.0f}")],
        ["flow,site,plot", *rows("{v},s{i},p{j}")],
        ["site,flow,year", *rows("s{i},{v},202{j}")],
        [f"{LONG[0]},notes", f"{LONG[1]},gauge moved", *(f"{line}," for line in LONG[2:])],
        [LONG[0], ",,l/s", *LONG[1:]],
        ["```csv", LONG[0], ",-,-", *LONG[1:], "```"],
        ["Flow, by site, by day", "# logger 1, firmware 9, daily", *LONG, "Source: our survey"],
        [*LONG[:9], LONG[0], *LONG[9:]],
        ['"site" "day" "flow"', *(f'"{k}" {x}' for k, x in enumerate(rows("s{i} {j} {v}"), 1))],
        ["site,day,flow", *rows("s|{i},{j},{v}")],
        ["site,day,flow", *rows("#{i},{j},{v}")],
    ],
    ids=lambda lines: "/".join(lines[:2]),
)
@pytest.mark.filterwarnings("ignore:.*row numbers")
def test_long_layouts(lines, command):
    assert_array_equal(dense(save(lines)), FLOW)


@pytest.mark.parametrize("header", ["day,lat,count", "depth,dose,temp", "when,year,k,x,temp"])
def test_sparse_long_tables_keep_every_key(header, command):
    rng, keys = np.random.default_rng(0), header.split(",")[:-1]
    cells = np.unique(rng.integers(1, 40 if len(keys) == 2 else 9, (30, len(keys))), axis=0)
    forms = {"lat": lambda x: x * 1.37, "dose": lambda x: x / 4, "when": "2024-01-0{}".format}
    frame = pd.DataFrame(cells, columns=keys).apply(lambda x: x.map(forms.get(x.name, int)))
    frame.assign(last=rng.random(len(cells))).to_csv(
        "in.csv", header=header.split(","), index=False
    )
    assert read("in.csv")[2] == tuple(frame.nunique())


def test_a_total_is_left_out_aloud(command):
    with pytest.warns(UserWarning, match="line 32, 'Total', is left out"):
        assert_array_equal(dense(save([*LONG, "Total,,99"])), FLOW)


@pytest.mark.parametrize("mark", ["#DIV/0!", "#VALUE!", "..", "---", "n.a.", ":"])
def test_marks_for_no_value(mark, command):
    WIDE.to_csv("in.csv", index=False, na_rep=mark)
    assert_array_equal(dense("in.csv"), GIVEN)


@pytest.mark.parametrize(
    "form",
    "%d-%b|%b %d|%d/%m|%a %d %b %Y|%d%b%Y|%d/%m/%Y 06:00 UTC|%m/%d/%Y 24:00|%Y%m%d|%B %d, %Y".split(
        "|"
    ),
)
def test_dates_are_in_the_order_of_time(form, command):
    days = [f"{datetime(2024, 1, 25) + timedelta(k):{form}}" for k in range(20)]
    lines = [f'"{day}",{k}.5' for k, day in enumerate(days)]
    assert_array_equal(dense(save(["day,level", *lines[::-1]])), np.arange(20) + 0.5)


def test_keys_that_only_look_like_decimals(command):
    items = [f"1.{k},{k}.5" for k in range(1, 12)]
    assert_array_equal(dense(save(["item,score", *items])), np.arange(1, 12) + 0.5)
    doses = ["dose,score", '"2,000",3.5', "250,1.5", '"1,000",2.5']
    assert_array_equal(dense(save(doses)), [1.5, 2.5, 3.5])


def test_a_time_may_come_before_its_date(command):
    parts = {"clock": HOURS.strftime("%H:%M"), "day": HOURS.strftime("%d.%m.%Y")}
    WIDE.drop(columns="time").assign(**parts).to_csv("in.csv", index=False)
    assert_array_equal(dense("in.csv"), GIVEN)


def test_thousands_among_decimal_commas_are_not_guessed(command):
    with pytest.raises(ValueError, match=r"line 3.*decimal or a thousands"):
        read(save(["date;a;b", "2024-01-01;2,5;950", "2024-01-02;2,7;1,020"]))


def test_flags_settle_an_ambiguous_table(command):
    save(["a,b,c", *(f"{i},{(i + j) % 6},{j}" for i, j in np.ndindex(6, 6))])
    assert dense("in.csv", keys=["a", "c"], values="b")[2, 3] == 5
    assert "--values names 'z'" in command("info in.csv --values z", fails=True)
    save(["name,colour", "x,red", "y,blue"])
    assert "--keys and --values" in command("info in.csv", fails=True)


@pytest.mark.parametrize(
    "dialect",
    [
        {},
        {"sep": ";", "decimal": ",", "encoding": "utf-8-sig", "lineterminator": "\r\n"},
        {"sep": "\t", "encoding": "utf-16", "na_rep": "NA", "date_format": "%d.%m.%Y %H:%M"},
        {"quoting": csv.QUOTE_ALL},
    ],
    ids=str,
)
def test_a_wide_table_changes_only_in_its_gaps(dialect, command):
    order = np.random.default_rng(0).permutation(48)
    WIDE.assign(note=["checked"] + [""] * 47).iloc[order].to_csv("in.csv", index=False, **dialect)
    assert "wide table" in command("complete in.csv -o out.csv")
    assert_allclose(dense("out.csv"), TRUTH, atol=0.2)
    sep, encoding = dialect.get("sep", ","), dialect.get("encoding", "utf-8")
    old, new = (Path(x).read_bytes().decode(encoding).split(sep) for x in ("in.csv", "out.csv"))
    changed = [a for a, b in zip(old, new, strict=True) if a != b]
    assert len(changed) == np.isnan(GIVEN).sum() and {*changed} <= {"", '""', "NA"}


def test_absent_steps_count_as_elapsed_time(command):
    days = [0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 30, 31, 32, 33, 34, 35, 36, 37, 38, 39]
    level = ["" if day == 9 else day + 0.5 for day in days]
    stamps = pd.Timestamp("2024-01-01") + pd.to_timedelta(days, "D")
    pd.DataFrame({"date": stamps, "level": level}).to_csv("in.csv", index=False)
    command("complete in.csv -o out.csv")
    assert pd.read_csv("out.csv").level.tolist() == pytest.approx(np.add(days, 0.5), abs=1)


def test_cells_that_a_long_table_lacks_are_added(command):
    command(f"complete {save([*LONG[:8], *LONG[9:], 'Source: us'])} -o out.csv")
    lines = Path("out.csv").read_text().splitlines()
    assert lines[:-2] == LONG[:8] + LONG[9:] and lines[-1] == "Source: us"
    assert lines[-2].startswith("s1,1,")


@pytest.mark.slow
@pytest.mark.parametrize("source", ["csv", "xlsx", "parquet"])
@pytest.mark.parametrize("target", ["csv", "xlsx", "parquet"])
def test_from_each_format_to_each(source, target, command):
    frame = WIDE.rename(columns={"west": "=west"}) if source != "xlsx" else WIDE
    getattr(frame, f"to_{source.replace('xlsx', 'excel')}")(f"in.{source}", index=False)
    command(f"complete in.{source} -o out.{target} --interval 0.9")
    back = getattr(pd, f"read_{target.replace('xlsx', 'excel')}")(f"out.{target}")
    assert back.shape == (48, 10) and (pd.to_datetime(back.time, format="ISO8601") == HOURS).all()
    assert_array_equal(back.iloc[:, 1:4].where(GIVEN == GIVEN), GIVEN)
    assert_allclose(back.iloc[:, 1:4], TRUTH, atol=0.2)
    assert (back.north_low <= back.north_high).all()
    if source != "xlsx":  # A formula would read back as no heading at all.
        assert back.columns[3] == ("'=west" if target == "csv" else "=west")


@pytest.mark.slow
def test_a_workbook_keeps_all_else(command):
    with pd.ExcelWriter("in.xlsx") as book:
        WIDE.to_excel(book, sheet_name="data", index=False)
        book.book["data"]["B2"].number_format = "0.0"
        book.book.create_sheet("sums")["A1"] = "=SUM(data!B:B)"
    command("complete in.xlsx -o out.xlsx")
    book = openpyxl.load_workbook("out.xlsx")
    assert book["sums"]["A1"].value == "=SUM(data!B:B)"
    assert book["data"]["B2"].number_format == "0.0" and book["data"]["A2"].value == HOURS[0]
    assert_allclose(dense("out.xlsx", variable="data"), TRUTH, atol=0.2)


def test_parquet_keeps_its_schema(command):
    frame = WIDE.astype({"north": "float32"}).assign(east=(100 * WIDE.east).round().astype("Int32"))
    frame = frame.set_index("time").tz_localize("UTC")
    frame.to_parquet("in.parquet")
    command("complete in.parquet -o out.parquet")
    back = pd.read_parquet("out.parquet")
    assert back.notna().all(axis=None)
    pd.testing.assert_frame_equal(back.where(frame.notna()), frame, check_freq=False)


def test_a_customary_mark_is_a_gap(command):
    WIDE.to_csv("in.csv", index=False, na_rep="-9999")
    with pytest.warns(UserWarning, match="taken as gaps.*cells of -9999"):
        assert_array_equal(dense("in.csv"), GIVEN)
    assert dense("in.csv", missing_value=()).min() == -9999
    command("complete in.csv -o out.npy --missing-value -9.999e3")
    assert_allclose(np.load("out.npy"), TRUTH, atol=0.2)


def test_predict_names_an_unknown_first_row(command):
    command(f"complete {save(LONG)} --model m.npz")
    assert "s77" in command(f"predict m.npz {save(['s77,9', 's1,2'], 'cells.csv')}", fails=True)


@pytest.mark.parametrize(
    ("name", "shape"),
    [
        ("pm25_missing.txt", (8759, 36)),
        ("AirQualityUCI.csv", (9357, 13)),
        ("AirQualityUCI.xlsx", (9357, 13)),
    ],
)
@pytest.mark.slow
def test_public_tables_come_back_whole(name, shape, shared, command):
    source = shared / "formats" / name
    command(f"complete {source} -o {name} --missing-value -200 --max-time 1")
    given, filled = dense(source, missing_value=-200), dense(name)
    assert given.shape == shape and not np.isnan(filled).any()
    assert_array_equal(np.where(given == given, filled, np.nan), given)
    if name.endswith("xlsx"):
        old, new = (pd.read_excel(x).iloc[:, :2] for x in (source, name))
        pd.testing.assert_frame_equal(old, new)
    else:
        old, new = (Path(x).read_bytes().split(b"\n") for x in (source, name))
        assert old[0] == new[0] and [x[:19] for x in old] == [x[:19] for x in new]
