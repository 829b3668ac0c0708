"""Read an Excel workbook, or write a new one. These need the ``tables`` extra."""

import re
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import zip_longest
from pathlib import Path
from typing import Any

from ..._base.atomic import Check, expect
from ..._base.memory import require_memory
from ..._data.hints import Hints
from ..._extras import require
from ..contents import Contents, decoding
from ..read_back import report_loss
from .body import find_body
from .sheets import opened, read_sheet
from .table import table_contents
from .workbook import Workbook

# Bytes of memory for each byte of a workbook's XML.
_GROWTH = 8
_WHOLE = re.compile(r"0|-?[1-9]\d{0,14}")


def read_excel(path: Path, hints: Hints) -> list[Contents]:
    """Read the sheet that is named as the variable, or else the first that holds a table."""
    require("openpyxl", "tables")
    with decoding("Excel"), zipfile.ZipFile(path) as zipped:
        size = sum(member.file_size for member in zipped.infolist())
    require_memory(_GROWTH * size, f"reading {path}", "save the table as Parquet")
    with opened(path) as book:
        sheets = {sheet.title: sheet for sheet in book.worksheets}
        if hints.variable is not None and hints.variable not in sheets:
            raise ValueError(f"it has no sheet {hints.variable!r}, only {', '.join(sheets)}")
        names = sorted(sheets, key=lambda name: sheets[name].sheet_state != "visible")
        error = ValueError("it has no rows")
        for name in [hints.variable] if hints.variable else names:
            with decoding("Excel"):
                sheet = read_sheet(path, sheets[name])
            notes: list[str] = []
            try:
                body = find_body(sheet, notes, hints.words)
            except ValueError as cause:
                error = ValueError(f"{cause} (on the sheet {name!r})")
                continue
            if name != names[-1] and not hints.variable:
                if len(body.columns) < 2 or all(
                    column.content != "number" for column in body.columns
                ):
                    continue
                notes.append(f"the sheet {name!r} is read; --variable names another")
            medium = Workbook(path, name, sheet.lines, body)
            contents = table_contents(body.columns, hints, medium, notes)
            if len(sheets) > 1 or body.leaves_out(sheet):
                contents.besides["around"] = "the sheets and cells around its table"
            return [contents]
    raise error


def write_fresh(path: Path, columns: list[tuple[str, Any]], may_be_lossy: bool) -> Check:
    """Write one sheet with these headings and cells."""
    openpyxl = require("openpyxl", "tables")
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet()

    def cell(value: Any) -> Any:
        if _is_blank(value):
            return None
        text = openpyxl.cell.cell.ILLEGAL_CHARACTERS_RE.sub(" ", str(value))
        made = openpyxl.cell.WriteOnlyCell(sheet, text)
        # openpyxl would round a float to 16 digits, and take text that starts with = for a formula.
        made.data_type = "s" if isinstance(value, str) and not _WHOLE.fullmatch(value) else "n"
        return made

    try:
        for row in _rows(columns):
            sheet.append([*map(cell, row)])
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as zipped:
            openpyxl.writer.excel.ExcelWriter(book, zipped).write_data()
    except BaseException:
        # If left open, it would print a second error when it is collected.
        with suppress(Exception):
            sheet.close()
        raise
    return lambda: _compare(path, columns, may_be_lossy)


def _is_blank(value: Any) -> bool:
    return value is None or value != value or value == ""


def _rows(columns: list[tuple[str, Any]]) -> Iterator[Sequence[Any]]:
    yield [heading for heading, _ in columns]
    yield from zip(*(values.tolist() for _, values in columns), strict=True)


def _compare(path: Path, columns: list[tuple[str, Any]], may_be_lossy: bool) -> None:
    altered = []
    with opened(path) as book:
        back = book.worksheets[0].iter_rows(values_only=True, max_col=len(columns))
        for row in _rows(columns):
            for meant, read_back in zip_longest(row, next(back, ())):
                if isinstance(meant, str) and meant and read_back is not None:
                    altered += [meant] * (str(read_back) != meant)
                else:
                    expect(read_back is None if _is_blank(meant) else read_back == meant, "a cell")
    if altered:
        texts = f"{len(altered):,} texts like {altered[0][:40]!r}"
        report_loss(texts, "no sheet can hold them", may_be_lossy)


def names_in(path: Path) -> list[str]:
    """Return the names of a workbook's sheets."""
    with opened(path) as book:
        return list(book.sheetnames)
