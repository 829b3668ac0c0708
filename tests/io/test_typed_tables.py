"""Workbooks and Parquet, whose cells have types, and what else they hold."""

import datetime
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from numpy.testing import assert_array_equal
from openpyxl.workbook.defined_name import DefinedName
from openpyxl.worksheet.table import Table

from ..files import DOME, GIVEN, LONG, ROUGH, WIDE, dense

pytestmark = pytest.mark.usefixtures("fits_once")


@pytest.mark.parametrize("kind", ["csv", "xlsx", "clock.xlsx", "parquet"])
def test_elapsed_times_are_in_order(kind, command):
    table = WIDE.set_axis(pd.to_timedelta(17 * np.arange(9), "h").rename("time"))[::-1]
    if kind.endswith("xlsx"):
        book = openpyxl.Workbook()
        book.active.append(["time", *table.columns])
        for line, (time, row) in enumerate(table.iterrows(), 2):
            book.active.append(
                [time / datetime.timedelta(1), *(x if x == x else None for x in row)]
            )
            book.active.cell(line, 1).number_format = "h:mm" if "clock" in kind else "[h]:mm"
        book.save(f"in.{kind}")
    else:
        getattr(table, f"to_{kind}")(f"in.{kind}")
    assert_array_equal(dense(f"in.{kind}"), GIVEN)
    command(f"complete in.{kind} -o out.tsv {ROUGH}")
    assert [*pd.to_timedelta(pd.read_csv("out.tsv", sep="\t").time)] == [*table.index]


def test_merged_keys_and_the_ranges_of_a_sheet(command):
    with pd.ExcelWriter("in.xlsx") as book:
        LONG.set_index(["site", "day"]).to_excel(book, sheet_name="my data")
        sheet, last = book.book["my data"], len(LONG) + 1
        sheet.auto_filter.ref = f"A1:C{last}"
        book.book.defined_names["levels"] = DefinedName(
            "levels", attr_text=f"'my data'!$C$2:$C${last}"
        )
    assert_array_equal(dense("in.xlsx"), GIVEN)
    command(f"complete in.xlsx -o out.xlsx {ROUGH}")
    book = openpyxl.load_workbook("out.xlsx")
    assert book.active.auto_filter.ref == "A1:C100" and book.defined_names["levels"].value.endswith(
        "$C$100"
    )
    assert book.active.merged_cells == sheet.merged_cells and np.isfinite(dense("out.xlsx")).all()


@pytest.mark.parametrize("below", [False, True])
def test_a_sheets_formulas_are_spared(below, command):
    with pd.ExcelWriter("in.xlsx") as book:
        LONG.to_excel(book, index=False)
        sheet, last = book.book.active, len(LONG) + 1
        sheet.add_table(Table(displayName="Levels", ref=f"A1:C{last}"))
        sheet["E9"], sheet[f"C{last + 2}"] = "=2*C9", "=SUM(C2:C9)" if below else None
    said = command("complete in.xlsx -o out.xlsx --interval 0.9 --terms none")
    back = openpyxl.load_workbook("out.xlsx").active
    assert back["E9"].value == "=2*C9" and back["F1"].value == "level_low"
    assert back.tables["Levels"].ref == f"A1:C{last if below else 100}"
    assert below == ("no room" in said) == (back[f"C{last + 2}"].value == "=SUM(C2:C9)")


HOURS = pd.date_range("2024-03-30 20:00", periods=11, freq="h", tz="Europe/Oslo")
# A key of each Arrow type, and its first cell in a CSV.
KEYS = {
    "zoned": (HOURS, "2024-03-30 20:00:00+01:00"),
    "from midnight": (pd.date_range("2024", periods=11, freq="h"), "2024-01-01 00:00:00"),
    "quarters": (pd.period_range("2021Q3", periods=11, freq="Q"), "2021Q3"),
    "weeks": (pd.period_range("2024-01-01", periods=11, freq="W"), "2024-01-01"),
    "singles": (np.arange(1, 12, dtype="f4") / 10, "0.1"),
    "bytes": ([f"k{k}".encode() for k in range(11)], "k0"),
    "no text": ([bytes([255, 160 + k]) for k in range(11)], "ffa0"),
    "categories": (pd.Categorical([f"k{k}" for k in range(11)]), "k0"),
}


@pytest.mark.parametrize("kind", KEYS)
def test_parquets_keys(kind, command):
    keys, first = KEYS[kind]
    table = LONG.assign(day=pd.Series(keys).array[LONG.day - 1]).sort_values("day")
    table.to_parquet("in.parquet", index=False)
    assert_array_equal(dense("in.parquet"), GIVEN)
    command(f"complete in.parquet -o out.parquet --model m.npz {ROUGH}")
    back = pd.read_parquet("out.parquet")
    pd.testing.assert_frame_equal(back[: len(table)], table.reset_index(drop=True))
    assert not back.duplicated(["site", "day"]).any() and len(back) == DOME.size
    command(f"complete in.parquet -o out.csv {ROUGH}")
    assert pd.read_csv("out.csv", dtype=str).day[0] == first
    command("predict m.npz out.csv -o values.csv")


@pytest.mark.skipif(int(pa.__version__.split(".")[0]) < 21, reason="Parquet has no views yet")
def test_parquet_with_views_and_lists(command):
    table = pa.Table.from_pandas(LONG.assign(tags=[[1]] * len(LONG))).replace_schema_metadata()
    pq.write_table(table.set_column(0, "site", table["site"].cast(pa.string_view())), "in.parquet")
    command(f"complete in.parquet -o out.parquet {ROUGH}")
    assert pq.read_schema("out.parquet") == pq.read_schema("in.parquet")
    assert "does not keep its lists and structures (tags)" in command(
        f"complete in.parquet -o out.csv {ROUGH}"
    )


def test_an_index_that_pandas_stores_as_a_range(command):
    WIDE.set_axis(pd.RangeIndex(1990, 2035, 5, name="year")).to_parquet("in.parquet")
    command(f"complete in.parquet -o out.csv {ROUGH}")
    assert pd.read_csv("out.csv").year.tolist() == [*range(1990, 2035, 5)]


@pytest.mark.slow
def test_parts_of_different_types(client, command):
    Path("parts").mkdir()
    LONG[:20].assign(level=7).to_parquet("parts/0.parquet")
    LONG[20:].to_parquet("parts/1.parquet")
    flags = f"--beta 40 --missing-value 7 --missing-value 8 --scheduler {client.scheduler.address}"
    assert f"{len(LONG) - 20} entries" in command(f"complete parts --model m.npz {flags}")
