"""Put fills into a copy of a workbook.

Only their cells are rewritten, in the sheet's XML. Saving through openpyxl would drop the charts
and the results of formulas, and round the observed numbers to 16 digits.
"""

import posixpath
import re
import zipfile
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree
from xml.sax.saxutils import escape

import numpy as np

from ..._base.warn import warn
from ..._extras import require
from ..._types import Ints
from .body import Body
from .edits import Edits

MOST_ROWS, MOST_COLUMNS = 2**20, 2**14
_ROW = re.compile(r"<(\w+:|)row\b([^>]*?)(?:/>|>(.*?)</\1row>)", re.DOTALL)
_CELL = re.compile(r"<(\w+:|)c\b([^>]*?)(?:/>|>(.*?)</\1c>)", re.DOTALL)
_PLACE = re.compile(r"""\sr=["']([A-Z]*)(\d+)["']""")
_FORMULA = re.compile(r"<(\w+:|)f\b([^>]*?)(?:/>|>.*?</\1f>)", re.DOTALL)
_RESULT = re.compile(r"""<(\w+:|)v>[^<]|\st=["']str""")


class Workbook(NamedTuple):
    """The `sheet` of the file at `path`, the numbers of its rows, `lines`, and its `body`."""

    path: Path
    sheet: str
    lines: Ints
    body: Body


class _Row:
    """The attributes and the content of each cell of one row, by column."""

    def __init__(self, prefix: str, attributes: str = "", content: str | None = None) -> None:
        self._utilities, self.prefix = require("openpyxl.utils", "tables"), prefix
        self._attributes = re.sub(r"""\s(r|spans)=["'][^"']*["']""", "", attributes)
        self.cells: dict[int, tuple[str, str]] = {}
        place = -1
        for _, own, inside in _CELL.findall(content or ""):
            at = _PLACE.search(own)
            place = self._utilities.column_index_from_string(at[1]) - 1 if at else place + 1
            self.cells[place] = _PLACE.sub("", own), inside

    def is_bound(self, place: int) -> bool:
        """Say whether a formula there was never worked out, or is shared with other cells."""
        own, inside = self.cells.get(place, ("", ""))
        formula = _FORMULA.search(inside)
        return bool(formula and ("ref=" in formula[2] or not _RESULT.search(own + inside)))

    def put(self, place: int, value: float | str) -> None:
        """Write a number or text into a cell, which keeps its style."""
        style = re.search(r"""\ss=["']\d+["']""", self.cells.get(place, ("", ""))[0])
        own, x = style[0] if style else "", self.prefix
        if isinstance(value, str):
            self.cells[place] = (
                own + ' t="inlineStr"',
                f"<{x}is><{x}t>{escape(value)}</{x}t></{x}is>",
            )
        elif value == value:
            self.cells[place] = own, f"<{x}v>{float(value)!r}</{x}v>"

    def xml(self, number: int) -> str:
        x, letter = self.prefix, self._utilities.get_column_letter
        cells = "".join(
            f'<{x}c r="{letter(place + 1)}{number}"{own}>{inside}</{x}c>'
            for place, (own, inside) in sorted(self.cells.items())
        )
        return f'<{x}row r="{number}"{self._attributes}>{cells}</{x}row>'


def _member(zipped: zipfile.ZipFile, sheet: str) -> str:
    """Return the name of the XML file of `sheet`."""

    def targets(part: str) -> list[tuple[dict[str, str], str]]:
        folder, name = posixpath.split(part)
        links = ElementTree.fromstring(zipped.read(posixpath.join(folder, "_rels", f"{name}.rels")))
        paths = (posixpath.normpath(posixpath.join(folder, x.attrib["Target"])) for x in links)
        return [(x.attrib, own.lstrip("/")) for x, own in zip(links, paths, strict=True)]

    book = next(own for link, own in targets("") if link["Type"].endswith("/officeDocument"))
    sheets = ElementTree.fromstring(zipped.read(book)).iterfind(".//{*}sheet")
    wanted = next(own.attrib for own in sheets if own.get("name") == sheet)
    name = next(value for key, value in wanted.items() if key.endswith("}id"))
    return next(own for link, own in targets(book) if link["Id"] == name)


def _edited(xml: str, edits: Edits) -> str:
    table, book = edits.table, edits.table.medium
    found, number = {}, 0
    for match in _ROW.finditer(xml):
        number = int(given[2]) if (given := _PLACE.search(match[2])) else number + 1
        found[number] = match
    lines, after = book.lines[book.body.rows].tolist(), table.columns[-1].place + 1
    rows: dict[int, _Row] = {}

    def row(line: int) -> _Row:
        if line not in rows:
            rows[line] = _Row(*found[line].groups()) if line in found else _Row(found[lines[0]][1])
        return rows[line]

    added = edits.added.tolist()
    if added and (lines[-1] < book.lines[-1] or lines[-1] + len(added) > MOST_ROWS):
        warn(f"the sheet has no room for the {len(added):,} cells that it does not list; write CSV")
        added = []
    for examples in added:
        lines.append(lines[-1] + 1)
        for column, example in zip(table.layout.keys, examples, strict=True):
            own, inside = row(lines[example]).cells[column.place]
            row(lines[-1]).cells[column.place] = own, _FORMULA.sub("", inside)
    bound = 0
    for at, k in np.argwhere(~np.isnan(edits.values[: len(lines)])).tolist():
        if row(lines[at]).is_bound(place := table.layout.values[k].place):
            bound += 1
        else:
            row(lines[at]).put(place, edits.values[at, k])
    if bound:
        warn(f"{bound:,} gaps hold formulas that are shared or have no result, and stay gaps")
    for place, (heading, limit) in enumerate(edits.limits.items(), after):
        if book.body.header is not None:
            row(int(book.lines[book.body.header])).put(place, heading)
        for line, value in zip(lines, limit.tolist(), strict=False):
            row(line).put(place, value)
    matches = list(found.values())
    body = (rows[k].xml(k) if k in rows else found[k][0] for k in sorted({*found, *rows}))
    head = xml[: matches[0].start()]
    head = re.sub(r"<(\w+:)?dimension\b[^>]*/>", "", head) if added or edits.limits else head
    return head + "".join(body) + xml[matches[-1].end() :]


def patch(path: Path, edits: Edits) -> None:
    """Write the workbook that `edits` are for."""
    book = edits.table.medium
    with zipfile.ZipFile(book.path) as old, zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as new:
        sheet = _member(old, book.sheet)
        for name in old.namelist():
            data = old.read(name)
            if name == sheet:
                data = _edited(data.decode(), edits).encode()
            elif name.endswith(("[Content_Types].xml", ".rels")):
                # Excel rebuilds its list of formulas, and refuses one that names a filled cell.
                data = re.sub(rb"<[^<>]*calcChain[^<>]*/>", b"", data)
            elif name.endswith("workbook.xml") and b"fullCalcOnLoad" not in data:
                data = data.replace(b"<calcPr", b'<calcPr fullCalcOnLoad="1"')
            if not name.endswith("calcChain.xml"):
                new.writestr(name, data)
