"""One sheet of a workbook: its cells as text, and its XML. This needs the ``tables`` extra."""

import datetime
import posixpath
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from html import escape
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from ..._base.memory import require_memory
from ..._data.dates import spell_duration, without_midnight
from ..._extras import require
from ..contents import decoding
from ..text import plain_spaces
from .body import Sheet

MOST_ROWS, MOST_COLUMNS = 2**20, 2**14
_ROW = re.compile(r"<(\w+:|)row\b([^>]*?)(?:/>|>(.*?)</\1row>)", re.DOTALL)
_CELL = re.compile(r"<(\w+:|)c\b([^>]*?)(?:/>|>(.*?)</\1c>)", re.DOTALL)
_PLACE = re.compile(r"""\sr=["']([A-Z]*)(\d+)["']""")
FORMULA = re.compile(r"<(\w+:|)f\b([^>]*?)(?:/>|>.*?</\1f>)", re.DOTALL)
_RESULT = re.compile(r"""<(\w+:|)v>[^<]|\st=["']str""")
_MERGED = re.compile(rb"""mergeCell\s[^>]*?ref=["']([A-Z]+)(\d+):[A-Z]+(\d+)["']""")
# Excel's day 0. It counts a 29 February 1900, so earlier days are spans of time, and no dates.
_DAY_0, _FIRST_DATE = datetime.datetime(1899, 12, 31), datetime.datetime(1900, 3, 1)


def _utilities() -> Any:
    return require("openpyxl.utils", "tables")


@contextmanager
def opened(path: Path) -> Iterator[Any]:
    """Yield the workbook, with the results of its formulas, to read a row at a time."""
    openpyxl = require("openpyxl", "tables")
    with path.open("rb") as file, warnings.catch_warnings():
        # openpyxl warns of what it would lose on saving, but this workbook is never saved.
        warnings.filterwarnings("ignore", module="openpyxl")
        with decoding("Excel"):
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
        yield book


def _text(value: Any) -> str:
    if isinstance(value, datetime.timedelta):
        return spell_duration(round(value.total_seconds() * 1000) * 10**6)
    if isinstance(value, datetime.datetime):
        # A day's fraction seldom holds a whole second exactly.
        value = value + datetime.timedelta(microseconds=500)
        return value.isoformat(" ", "milliseconds").removesuffix(".000")
    if isinstance(value, float):
        # 1.234 could pass for a grouped 1234 in a workbook whose text has decimal commas.
        return repr(value) + "0" * bool(re.fullmatch(r"-?[1-9]\d{0,2}\.\d{3}", repr(value)))
    return "" if value is None else plain_spaces(str(value))


def _spelt(cells: list[Any]) -> list[str]:
    """Return a column as text. Among times of day, one past 24 hours comes as a day of 1900."""
    if any(isinstance(cell, datetime.time) for cell in cells):
        early = (isinstance(x, datetime.datetime) and x < _FIRST_DATE for x in cells)
        cells = [x - _DAY_0 if is_span else x for x, is_span in zip(cells, early, strict=True)]
    texts = [*map(_text, cells)]
    return without_midnight(texts) if datetime.datetime in map(type, cells) else texts


def read_sheet(path: Path, worksheet: Any) -> Sheet:
    """Return the rows that have cells. A cell that is merged over several rows stands in each."""
    worksheet.reset_dimensions()  # Some programs write them wrongly.
    rows: dict[int, list[Any]] = {}
    for line, values in enumerate(worksheet.iter_rows(values_only=True), 1):
        row = [*values]
        while row and row[-1] in (None, ""):
            row.pop()
        if row:
            rows[line] = row
    width = max(map(len, rows.values()), default=1)
    require_memory(16 * width * len(rows), f"the sheet {worksheet.title!r}", "save less of it")
    with zipfile.ZipFile(path) as zipped:
        merged = _MERGED.findall(zipped.read(member_of(zipped, worksheet.title)))
    for letters, top, bottom in merged:
        k = _utilities().column_index_from_string(letters.decode()) - 1
        if cell := rows.get(int(top), [])[k : k + 1]:
            for line in range(int(top) + 1, min(int(bottom), MOST_ROWS) + 1):
                if row := rows.get(line, []):
                    row[:] = [*(row + [None] * k)[:k], *cell, *row[k + 1 :]]
    columns = [_spelt([x[k] if k < len(x) else None for x in rows.values()]) for k in range(width)]
    return Sheet(columns, {}, np.array([*rows], np.int64))


def links_of(zipped: zipfile.ZipFile, part: str) -> list[tuple[dict[str, str], str]]:
    """Return the attributes of each link of the XML file `part`, and the file that it names."""
    folder, name = posixpath.split(part)
    if (listing := posixpath.join(folder, "_rels", f"{name}.rels")) not in zipped.namelist():
        return []
    links = ElementTree.fromstring(zipped.read(listing))
    paths = (posixpath.normpath(posixpath.join(folder, x.attrib["Target"])) for x in links)
    return [(x.attrib, target.lstrip("/")) for x, target in zip(links, paths, strict=True)]


def book_of(zipped: zipfile.ZipFile) -> str:
    """Return the name of the XML file that lists the sheets."""
    return next(x for link, x in links_of(zipped, "") if link["Type"].endswith("/officeDocument"))


def member_of(zipped: zipfile.ZipFile, sheet: str) -> str:
    """Return the name of the XML file of `sheet`."""
    sheets = ElementTree.fromstring(zipped.read(book := book_of(zipped))).iterfind(".//{*}sheet")
    wanted = next(element.attrib for element in sheets if element.get("name") == sheet)
    name = next(value for key, value in wanted.items() if key.endswith("}id"))
    return next(target for link, target in links_of(zipped, book) if link["Id"] == name)


def rows_in(xml: str) -> dict[int, re.Match[str]]:
    """Return each row of a sheet's `xml`, by its number. Its groups make a `Row`."""
    rows, number = {}, 0
    for match in _ROW.finditer(xml):
        number = int(given[2]) if (given := _PLACE.search(match[2])) else number + 1
        rows[number] = match
    return rows


class Row:
    """The attributes and the content of each cell of one row, by column."""

    def __init__(self, prefix: str, attributes: str = "", content: str | None = None) -> None:
        self._utilities, self.prefix = _utilities(), prefix
        self._attributes = re.sub(r"""\s(r|spans)=["'][^"']*["']""", "", attributes)
        self.cells: dict[int, tuple[str, str]] = {}
        place = -1
        for _, cell_attributes, inside in _CELL.findall(content or ""):
            at = _PLACE.search(cell_attributes)
            place = self._utilities.column_index_from_string(at[1]) - 1 if at else place + 1
            self.cells[place] = _PLACE.sub("", cell_attributes), inside

    @property
    def width(self) -> int:
        """The number of columns up to its last value or formula."""
        return max((place + 1 for place, (_, inside) in self.cells.items() if inside), default=0)

    def is_bound(self, place: int) -> bool:
        """Return whether a formula there has no stored result, or is shared with other cells."""
        attributes, inside = self.cells.get(place, ("", ""))
        formula = FORMULA.search(inside)
        return bool(formula and ("ref=" in formula[2] or not _RESULT.search(attributes + inside)))

    def put(self, place: int, value: float | str) -> None:
        """Write a number or text into a cell, which keeps its style."""
        style = re.search(r"""\ss=["']\d+["']""", self.cells.get(place, ("", ""))[0])
        attributes, x = style[0] if style else "", self.prefix
        if isinstance(value, str):
            self.cells[place] = (
                attributes + ' t="inlineStr"',
                f"<{x}is><{x}t>{escape(value, quote=False)}</{x}t></{x}is>",
            )
        elif value == value:
            self.cells[place] = attributes, f"<{x}v>{float(value)!r}</{x}v>"

    def xml(self, number: int) -> str:
        """Return the row as that of this `number`."""
        x, letter = self.prefix, self._utilities.get_column_letter
        cells = "".join(
            f'<{x}c r="{letter(place + 1)}{number}"{attributes}>{inside}</{x}c>'
            for place, (attributes, inside) in sorted(self.cells.items())
        )
        return f'<{x}row r="{number}"{self._attributes}>{cells}</{x}row>'
