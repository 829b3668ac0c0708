"""Read an Excel workbook, or write a new one. These need the ``tables`` extra."""

import datetime
import re
import warnings
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from ..._base.memory import require_memory
from ..._extras import require
from ..contents import Contents, Hints, decoding
from ..text import plain_spaces
from .body import Sheet, find_body
from .table import table_contents
from .workbook import MOST_COLUMNS, MOST_ROWS, Workbook

# Of memory, for each byte of a workbook's XML.
_GROWTH = 6


def _text(value: Any) -> str:
    if isinstance(value, datetime.datetime):
        # A day's fraction seldom holds a whole second exactly.
        value = value + datetime.timedelta(microseconds=500)
        text = value.isoformat(" ", "milliseconds")
        return text.removesuffix(".000").removesuffix(" 00:00:00")
    if isinstance(value, float):
        # 1.234 could pass for a grouped 1234 in a workbook whose text has decimal commas.
        return repr(value) + "0" * bool(re.fullmatch(r"-?[1-9]\d{0,2}\.\d{3}", repr(value)))
    return "" if value is None else plain_spaces(str(value))


def _sheet(worksheet: Any) -> Sheet:
    worksheet.reset_dimensions()  # Some programs write them wrongly.
    rows, lines = [], []
    for line, values in enumerate(worksheet.iter_rows(values_only=True), 1):
        row = [*map(_text, values)]
        while row and not row[-1]:
            row.pop()
        if row:
            rows.append(row)
            lines.append(line)
    width = max(map(len, rows), default=1)
    require_memory(16 * width * len(rows), f"the sheet {worksheet.title!r}", "save less of it")
    columns = [[row[k] if k < len(row) else "" for row in rows] for k in range(width)]
    return Sheet(columns, {}, np.array(lines, np.int64))


def read_excel(path: Path, hints: Hints) -> list[Contents]:
    """Read the sheet that is named as the variable, or else the first that holds a table."""
    openpyxl = require("openpyxl", "tables")
    with decoding("Excel"), zipfile.ZipFile(path) as zipped:
        size = sum(member.file_size for member in zipped.infolist())
    require_memory(_GROWTH * size, f"reading {path}", "save the table as Parquet")
    with path.open("rb") as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Of what it would lose on saving, which it never does.
        with decoding("Excel"):
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
        sheets = {own.title: own for own in book.worksheets}
        if hints.variable is not None and hints.variable not in sheets:
            raise ValueError(f"it has no sheet {hints.variable!r}, only {', '.join(sheets)}")
        names = sorted(sheets, key=lambda name: sheets[name].sheet_state != "visible")
        error = ValueError("it has no rows")
        for name in [hints.variable] if hints.variable else names:
            with decoding("Excel"):
                sheet = _sheet(sheets[name])
            notes: list[str] = []
            try:
                body = find_body(sheet, notes)
            except ValueError as cause:
                error = ValueError(f"{cause} (on the sheet {name!r})")
                continue
            if name != names[-1] and not hints.variable:
                if len(body.columns) < 2 or all(own.kind != "number" for own in body.columns):
                    continue
                notes.append(f"the sheet {name!r} is read; --variable names another")
            medium = Workbook(path, name, sheet.lines, body)
            return [table_contents(body.columns, hints, medium, notes)]
    raise error


def write_fresh(path: Path, columns: list[tuple[str, Any]]) -> None:
    """Write one sheet with these headings and cells."""
    openpyxl = require("openpyxl", "tables")
    if len(columns[0][1]) >= MOST_ROWS or len(columns) > MOST_COLUMNS:
        raise ValueError(f"a sheet holds {MOST_ROWS:,} rows of {MOST_COLUMNS:,} cells at most")
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet()

    def cell(value: Any) -> Any:
        if value is None or value != value or value == "":
            return None
        number = not isinstance(value, str) or re.fullmatch(r"-?(0|[1-9]\d{0,14})", value)
        text = openpyxl.cell.cell.ILLEGAL_CHARACTERS_RE.sub(" ", str(value))
        made = openpyxl.cell.WriteOnlyCell(sheet, text)
        # openpyxl would round a float to 16 digits, and take text that starts with = for a formula.
        made.data_type = "n" if number else "s"
        return made

    sheet.append([cell(heading) for heading, _ in columns])
    for row in zip(*(own.tolist() for _, own in columns), strict=True):
        sheet.append([*map(cell, row)])
    book.save(path)
