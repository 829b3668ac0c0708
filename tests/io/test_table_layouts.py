"""Tables as agencies, loggers and other programs save them."""

import csv
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from ltrnn_numba import read

from ..files import DOME, GAPS, GIVEN, LONG, ROUGH, SITES, WIDE, dense, holed, save

pytestmark = pytest.mark.usefixtures("fits_once")


def cells(row, gap="", end=""):
    return [f"{x}{end}" if x == x else gap for x in row]


@pytest.mark.parametrize(
    "years",
    [range(2001, 2012), range(2011, 2000, -1), [1950, 1970, 1990, *range(2000, 2008)]],
    ids=str,
)
@pytest.mark.parametrize("labels", ["Land,Kürzel,Reihe", "name,code,"])
def test_years_as_headings(years, labels, command):
    rows = (
        ",".join([site, f"X{site}", "births", *cells(row), ""])
        for site, row in zip(SITES, GIVEN, strict=True)
    )
    save(["Source,An office,", "", ",".join([labels, *map(str, years), ""]), *rows])
    assert_array_equal(dense("in.csv"), GIVEN)


@pytest.mark.parametrize("form", ["{}", "Y{}", "{0} [YR{0}]", "1/1/{}"])
def test_numbers_that_describe_a_row_of_years_are_left(form, command):
    table = pd.DataFrame(GIVEN, pd.Index(SITES, name="site"), map(form.format, range(2001, 2012)))
    table.assign(FIPS=7 * np.arange(9) ** 2, Lat=DOME[:, 0]).to_csv("in.csv")
    assert_array_equal(dense("in.csv"), GIVEN)


def test_wavelengths_as_headings(command):
    table = pd.DataFrame(GIVEN, pd.Index(SITES, name="Probe"), 400 + 2.5 * np.arange(11))
    table.to_csv("in.csv")
    assert_array_equal(dense("in.csv"), GIVEN)


def test_two_rows_of_headings(command):
    pairs = [(f"g{k // 4}", f"v{k % 4}") for k in range(11)]
    WIDE.set_axis(pd.MultiIndex.from_tuples(pairs), axis=1).to_csv("in.csv")
    assert_array_equal(dense("in.csv"), GIVEN)
    assert "get a number" in command(f"complete in.csv -o out.parquet {ROUGH}")
    assert pd.read_parquet("out.parquet").shape == (9, 12)


def test_a_group_of_keys_is_no_axis(command):
    LONG.assign(region=np.where(LONG.site < "s4", "north", "south"))[["region", *LONG]].to_csv(
        "in.csv", index=False
    )
    assert_array_equal(dense("in.csv"), GIVEN)


def test_no_week_is_added_that_the_year_lacks(command):
    weeks = pd.date_range("2020-11-01", periods=70, freq="W").isocalendar()[["year", "week"]]
    weeks.assign(level=np.arange(70) + 0.3).drop(weeks.index[2]).to_csv("in.csv", index=False)
    command(f"complete in.csv -o out.csv {ROUGH}")
    assert (
        sorted(pd.read_csv("out.csv").iloc[:, :2].to_numpy().tolist()) == weeks.to_numpy().tolist()
    )


def test_a_row_of_years_is_data_among_years(command):
    rows = [f"k{k},{1900 + k},{1970 + 2 * k}" for k in range(12)]
    assert len(read(save(rows), keys="1")[1]) == 24


def test_what_has_no_value_is_named(command):
    table = pd.DataFrame(GIVEN.copy(), pd.Index(SITES, name="site"), range(2001, 2012))
    table[[2005, 2011]] = table.loc["s3"] = np.nan
    table.to_csv("in.csv")
    said = command("complete in.csv -o out.csv")
    assert "no value in 2011, which will stay" in said and "no value for s3" in said
    assert pd.read_csv("out.csv").isna().sum()[lambda count: count > 0].to_dict() == {"2011": 9}


CALENDARS = {
    "year,month,day": "{0.year},{0.month},{0.day}",
    "DD,MM,YYYY": "{:%d,%m,%Y}",
    "YEAR,MO,DY,HR": "{:%Y,%m,%d,%H}",
    "yr,mon,day": "{:%y,%b,%d}",
    "#YY,MM,DD,hh,mm": "{:%Y,%m,%d,%H,%M}",
}


@pytest.mark.parametrize("header", CALENDARS)
@pytest.mark.parametrize("width", [1, 3])
def test_a_time_in_several_columns_is_one_axis(header, width, command):
    rows = [
        ",".join([CALENDARS[header].format(t), *cells(row[:width])]) for t, row in WIDE.iterrows()
    ]
    save([",".join([header, *"abc"[:width]]), *rows[::-1]])
    assert_array_equal(dense("in.csv"), GIVEN[:, :width].squeeze())
    command(f"complete in.csv -o out.csv {ROUGH}")
    assert pd.read_csv("out.csv").notna().sum().tolist() == [9] * (header.count(",") + 1 + width)


def test_such_a_time_is_added_and_predicted_in_its_columns(command):
    times = WIDE.index[LONG.site.str[1].astype(int)]
    table = pd.DataFrame({"year": times.year, "month": times.month, "day": times.day})
    table.assign(sensor=LONG.day, level=LONG.level).to_csv("in.csv", index=False)
    command(f"complete in.csv -o out.csv --model m.npz {ROUGH}")
    back = pd.read_csv("out.csv")
    assert len(back) == DOME.size and {*pd.to_datetime(back.iloc[:, :3])} == {*WIDE.index}
    for header in (True, False):
        back.iloc[-2:, :4].to_csv("cells.csv", index=False, header=header)
        command("predict m.npz cells.csv -o values.csv")
        pd.testing.assert_frame_equal(
            pd.read_csv("values.csv"), back[-2:].reset_index(drop=True), atol=1e-3
        )


@pytest.mark.parametrize(
    ("step", "form", "header", "flags"),
    [
        ("MS", "%Y,%m", "year,month", ""),
        ("20D", "%Y,%m,%d", "year,month,day", "--keys year,month,day"),
        ("6h", "%Y-%m-%d,%H", "date,hour", ""),
        ("6h", "%Y-%m-%d,%H:%M", "date,time", ""),
    ],
)
def test_no_row_is_added_outside_the_record(step, form, header, flags, command):
    times = pd.date_range("2023-02-09 12:00", periods=31, freq=step).delete(12)
    save([f"{header},level", *(f"{t:{form}},{k}.5" for k, t in enumerate(times))])
    command(f"complete in.csv -o out.csv {flags} {ROUGH}")
    lines = Path("out.csv").read_text().splitlines()[1:]
    written = pd.to_datetime([line.rpartition(",")[0] for line in lines], format=form)
    assert len(written) > 30 and (written.min(), written.max()) == (written[0], written[29])


@pytest.mark.parametrize("hash", ["#", "# "])
def test_a_header_behind_a_hash(hash, command):
    rows = [" ".join([f"{k}", *cells(row, "MM")]) for k, row in enumerate(GIVEN)]
    save([f"{hash}time " + " ".join(WIDE.columns), *rows], "in.txt")
    assert_array_equal(dense("in.txt"), GIVEN)
    command(f"complete {Path('in.txt').rename('in.csv')} -o out.csv --interval 0.9 --terms none")
    assert Path("out.csv").read_text().split("\n")[0].split()[-23:-21] == ["v10", "v0_low"]


def test_a_word_that_fills_most_of_a_column(command):
    table = WIDE.iloc[:, :3].assign(v2=[1.5, "off", "off", 2.5, "off", "off", 3.5, "off", "off"])
    table.to_csv("in.csv", na_rep="Eqp")
    assert "--missing-value" in command("info in.csv", fails=True)
    assert "'off'" in command("info in.csv --missing-value Eqp", fails=True)
    expected = table.apply(pd.to_numeric, errors="coerce")
    assert_array_equal(dense("in.csv", missing_value=["off", "Eqp"]), expected)


def test_a_mark_is_found_under_a_repeated_heading(command):
    table = WIDE.iloc[:, :2].fillna({"v0": 999}).assign(v1=1000 + DOME[:, 0])
    table.set_axis(["level", "level"], axis=1).to_csv("in.csv")
    assert "2 cells of 999" in command("info in.csv")


def test_several_marks(command):
    table = WIDE.iloc[:, :3].fillna({"v0": 99, "v1": 999, "v2": np.inf}).assign(v3=9999)
    table.assign(v4=[90, 95, 99, 101, 104, 103, 98, 97, 96]).to_csv("in.csv")
    said = command("info in.csv --missing-value inf")
    assert "--missing-value 99 --missing-value 999 --missing-value 9999" in said
    with pytest.warns(UserWarning, match="99 lies among the values of v4"):
        assert_array_equal(
            dense("in.csv", missing_value=(99, 999, 9999, np.inf))[:, :3], GIVEN[:, :3]
        )


@pytest.mark.parametrize("suffix", ["tsv", "xlsx", "parquet", "npy"])
def test_a_mark_that_is_left_is_a_gap_in_another_format(suffix, command):
    WIDE.to_csv("in.csv", na_rep="-7")
    np.save("where.npy", DOME > 0.5)
    command(f"complete in.csv -o out.{suffix} --missing-value -7 --where where.npy {ROUGH}")
    assert_array_equal(np.isnan(dense(f"out.{suffix}")), GAPS & (DOME <= 0.5))


def test_rdb_with_two_sites(command):
    lines = []
    for site in (0, 1):
        lines += [
            "# Data for a site",
            f"agency_cd\tsite_no\tdatetime\ttz_cd\t{site}7_00060\t{site}7_00060_cd",
        ]
        lines += ["5s\t15s\t20d\t6s\t14n\t10s"]
        rows = zip(WIDE.index, cells(GIVEN[:, site]), ["EST"] * 4 + ["EDT"] * 5, strict=True)
        lines += [f"USGS\t0{site}\t{time:%Y-%m-%d}\t{zone}\t{x}\tA" for time, x, zone in rows]
    assert_array_equal(dense(save(lines, "in.rdb"))[0].T, GIVEN[:, :2])
    command(f"complete in.rdb -o out.rdb {ROUGH}")
    assert len(Path("out.rdb").read_text().splitlines()) == len(lines)


@pytest.mark.parametrize("mark", [" b", " bu", "e", "*", " (p)", "[1]", "\u2020"])
def test_footnotes_stay_with_their_numbers(mark, command):
    rows = [[f"{k}", *cells(-row, ": c", mark * (k % 3 == 0))] for k, row in enumerate(GIVEN)]
    save(["\t".join(row) for row in (["site", *WIDE.columns], *rows)], "in.tsv")
    with pytest.warns(UserWarning, match="footnote"):
        assert_array_equal(dense("in.tsv"), -GIVEN)
    command(f"complete in.tsv -o out.tsv {ROUGH}")
    back = pd.read_csv("out.tsv", sep="\t", dtype=str).to_numpy()[:, 1:]
    assert_array_equal(back[~GAPS], np.array(rows)[:, 1:][~GAPS])
    assert "does not keep the footnotes" in command(f"complete in.tsv -o out.xlsx {ROUGH}")


@pytest.mark.parametrize(
    "values", [["900", "1.2 k", "1.5k"], ["3 M", "5", "7"], ["30 s", "2 d", "45 s"]]
)
def test_multiples_and_units_are_no_footnotes(values, command):
    save(["site,level", *map("{},{}".format, SITES, values)])
    assert "--keys and --values" in command("info in.csv", fails=True)


@pytest.mark.parametrize(
    ("zone", "start"), [("Europe/Paris", "2023-10-29"), ("America/Denver", "2022-11-06")]
)
@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("long", [False, True])
def test_the_hour_that_repeats(zone, start, order, long, command):
    times = pd.date_range(start, periods=16, freq="20min", tz=zone, name="time").tz_localize(None)
    table = pd.DataFrame(
        np.arange(32).reshape(16, 2) + 0.37, times, pd.Index(["a", "b"], name="site")
    )
    (table.stack().rename("level") if long else table)[::order].to_csv("in.csv")
    with pytest.warns(UserWarning, match="clocks go back"):
        assert_array_equal(dense("in.csv"), table)


def test_any_other_repeat_is_refused(command):
    times = pd.date_range("2023-07-11", periods=30, freq="h", name="time")
    pd.DataFrame(np.arange(62).reshape(31, 2) + 0.5, times.insert(3, times[3])).add_prefix(
        "v"
    ).to_csv("in.csv")
    assert "--duplicates" in command("complete in.csv -o out.csv", fails=True)


@pytest.mark.parametrize(
    ("name", "delimiter"), [("in.dat", "::"), ("in.csv", "::"), ("u.data", "\t")]
)
def test_ratings_with_times(name, delimiter, command):
    stars = holed(np.ceil(5 * DOME))
    rows = [
        (i + 1, j + 1, int(stars[i, j]), 978_300_000 + 613 * i * j + j)
        for i, j in np.argwhere(~GAPS)
    ]
    lines = [delimiter.join(map(str, row)) for row in rows]
    assert_array_equal(dense(save(lines, name)), stars)
    command(f"complete {name} -o out{Path(name).suffix} {ROUGH}")
    back = Path(f"out{Path(name).suffix}").read_text().splitlines()
    assert (
        back[: len(lines)] == lines and [line.count(delimiter) for line in back] == [3] * DOME.size
    )


@pytest.mark.parametrize(
    "start", ["\t=A", " +A", "\u00a0@A", '"\n-A', '""=A', "\u200b=A"], ids=ascii
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_no_cell_can_run(start, encoding, command):
    end = '"' * (start.count('"') == 1)
    rows = (f"{start}{site}{end},{day},{level}" for site, day, level in LONG.to_numpy())
    Path("in.csv").write_text("\n".join(["=site,day,@level", *rows]), encoding=encoding)
    for output, delimiter in (("out.csv", ","), ("out.tsv", "\t")):
        command(f"complete in.csv -o {output} {ROUGH}")
        code = encoding if encoding == "utf-16" and delimiter == "," else "utf-8-sig"
        with open(output, encoding=code, newline="") as file:
            found = [cell for row in csv.reader(file, delimiter=delimiter) for cell in row]
        assert not [cell for cell in found if re.match(r"[\s\u200b]*([=@]|[-+]A)", cell)]
        assert_array_equal(holed(dense(output)), GIVEN)


SPACED = {"sep": r"\s+", "skiprows": [1]}
PUBLIC = {
    "worldbank_infant_mortality.csv": ({"skiprows": 4}, np.s_[4:-1], (60, 58), []),
    "ndbc_46097.txt": (SPACED, np.s_[5:], (300, 14), []),
    "ndbc_46097h201908qc.txt": (SPACED, np.s_[5:], (300, 13), [99, 999]),
    "RDB1Example.txt": (
        {"sep": "\t", "comment": "#", "header": [0, 1]},
        np.s_[3:4],
        (1, 1, 31),
        [191],
    ),
    "eurostat_une_rt_a.tsv": ({"sep": "\t"}, np.s_[1:], (9, 23), []),
}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*footnote")
@pytest.mark.parametrize("name", PUBLIC)
def test_public_tables_change_only_in_their_gaps(name, shared, command):
    (options, values, shape, marks), source = PUBLIC[name], shared / "formats" / name
    assert read(source, missing_value=marks)[2] == shape
    command(f"complete {source} -o {name} " + " ".join(f"--missing-value {x}" for x in marks))
    old, new = (pd.read_csv(path, dtype=str, **options).fillna("") for path in (source, name))
    before, after = (
        frame.iloc[:, values]
        .apply(lambda x: pd.to_numeric(x.str.rstrip(" bu"), errors="coerce"))
        .replace(marks, np.nan)
        for frame in (old, new)
    )
    filled = (before.isna() & before.notna().any()).reindex_like(old).eq(True)
    assert filled.any(axis=None) and ((old != new) == filled).all(axis=None)
    assert (after.notna() == before.notna().any()).all(axis=None)
