"""Put fills into a copy of a workbook.

Only their cells are rewritten, in the sheet's XML. Saving through openpyxl would drop the charts
and the results of formulas, and round the observed numbers to 16 digits.
"""

import re
import zipfile
from html import escape
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..._base.atomic import Check, expect
from ..._base.warn import warn
from ..._data.columns import Column
from ..._data.dates import DAY, parse_dates
from ..._data.numbers import is_number
from ..._types import Ints
from . import sheets
from .body import Body
from .edits import Edits
from .sheets import MOST_COLUMNS, MOST_ROWS, Row

_RANGE = re.compile(r"(?<![\w$])(\$?[A-Z]+\$?)(\d+)(:\$?[A-Z]+\$?)(\d+)\b")


class Workbook(NamedTuple):
    """The `sheet` of the file at `path`, the numbers of its rows, `lines`, and its `body`."""

    path: Path
    sheet: str
    lines: Ints
    body: Body


class _EditedSheet:
    """A sheet's `xml` with `edits` made. The table's rows are on `lines`, the added ones last."""

    def __init__(self, xml: str, edits: Edits) -> None:
        self._xml, self._existing, self._edits = xml, sheets.rows_in(xml), edits
        self._rows: dict[int, Row] = {}
        book = edits.table.medium
        self.lines: list[int] = book.lines[book.body.rows].tolist()
        self._last = self.lines[-1]
        self._add_rows()
        self.fills = self._put_fills()
        self._put_extras()

    def _row(self, line: int) -> Row:
        if line not in self._rows:
            match = self._existing.get(line)
            self._rows[line] = Row(*match.groups()) if match else Row(self._existing[self._last][1])
        return self._rows[line]

    def _add_rows(self) -> None:
        added, lines = self._edits.added, self.lines
        count = len(added.cells)
        below = (line for line in self._existing if line > self._last)
        if count and (self._last + count > MOST_ROWS or any(self._row(x).width for x in below)):
            warn(f"the sheet has no room for the {count:,} rows that it lacks; write CSV")
            return
        for k in range(count):
            lines.append(lines[-1] + 1)
            for column, examples in added.examples.items():
                example = examples[k]
                # A merged cell has its value in its first row.
                above = (self._row(x).cells.get(column.place) for x in range(lines[example], 0, -1))
                attributes, inside = next(cell for cell in above if cell and cell[1])
                self._row(lines[-1]).cells[column.place] = (
                    attributes,
                    sheets.FORMULA.sub("", inside),
                )
                if column in added.stamps:
                    self._put_stamp(lines[-1], column, example, added.stamps[column][k])

    def _put_stamp(self, line: int, column: Column, example: int, stamp: str) -> None:
        """Write a `stamp` over the copy of the row `example`. A sheet stores a time in days."""
        row = self._row(line)
        attributes, content = row.cells[column.place]
        stored = re.search(r"v>([^<]+)<", content)
        if not stored or re.search(r"""\st=["'](?!n["'])""", attributes):
            row.put(column.place, stamp)
        elif is_number(stamp):
            row.put(column.place, float(stamp))
        else:
            old, new = parse_dates([column.cells[example], stamp])  # type: ignore[misc]
            row.put(column.place, float(stored[1]) + (new - old) / DAY)

    def _put_fills(self) -> np.ndarray:
        """Return the fills that found a cell, and NaN elsewhere."""
        fills, bound = self._edits.values[: len(self.lines)].copy(), 0
        for at in np.flatnonzero(~np.isnan(fills).all(axis=1)).tolist():
            row = self._row(self.lines[at])
            for k in np.flatnonzero(~np.isnan(fills[at])).tolist():
                if row.is_bound(place := self._edits.table.layout.values[k].place):
                    fills[at, k], bound = np.nan, bound + 1
                row.put(place, self._edits.cell(k, fills[at, k]))
        if bound:
            warn(f"{bound:,} gaps hold formulas that are shared or have no result, and stay gaps")
        return fills

    def _put_extras(self) -> None:
        """Put the further columns past all else in their rows, formulas with no result included."""
        book, limits = self._edits.table.medium, self._edits.extras
        headers = [] if book.body.header is None else [int(book.lines[book.body.header])]
        after = max(self._row(line).width for line in (*headers, *self.lines)) if limits else 0
        if after + len(limits) > MOST_COLUMNS:
            raise ValueError(f"a sheet holds {MOST_COLUMNS:,} columns; write CSV")
        for place, (heading, limit) in enumerate(limits, after):
            for line, value in zip(
                (*headers, *self.lines), [heading] * len(headers) + limit.tolist(), strict=False
            ):
                self._row(line).put(place, value)

    def grown(self, text: str) -> str:
        """Return `text` with each range over the table's rows reaching the added ones too."""

        def longer(match: re.Match[str]) -> str:
            whole = int(match[2]) <= self.lines[0] and int(match[4]) == self._last
            return "".join(match.groups()[:3]) + str(self.lines[-1]) if whole else match[0]

        return _RANGE.sub(longer, text)

    def with_ranges_grown(self, xml: str) -> str:
        """Grow the ranges of named tables, filters, colour rules and checks of input."""
        return re.sub(r"""\s(sq)?ref=["'][^"']*""", lambda match: self.grown(match[0]), xml)

    def xml(self) -> str:
        existing, rows, matches = self._existing, self._rows, list(self._existing.values())
        body = (rows[k].xml(k) if k in rows else existing[k][0] for k in sorted({*existing, *rows}))
        head, tail = self._xml[: matches[0].start()], self._xml[matches[-1].end() :]
        if self.lines[-1] > self._last or self._edits.extras:
            head = re.sub(r"<(\w+:)?dimension\b[^>]*/>", "", head)
        # A merged cell must not swallow the new rows.
        parts = re.split(r"(<(?:\w+:)?mergeCell\s[^>]*>)", tail)
        parts[::2] = map(self.with_ranges_grown, parts[::2])
        return "".join([head, *body, *parts])


def _book(xml: str, name: str, sheet: _EditedSheet) -> str:
    """Return the list of sheets with the named ranges of the sheet `name` grown."""
    quoted = re.escape(escape(name.replace("'", "''"), quote=False)).replace("'", "(?:'|&apos;)")
    names = rf"(?<=[>,])(?:'|&apos;)?{quoted}(?:'|&apos;)?![$A-Z\d:]+"
    xml = re.sub(names, lambda match: sheet.grown(match[0]), xml)
    return xml if "fullCalcOnLoad" in xml else xml.replace("<calcPr", '<calcPr fullCalcOnLoad="1"')


def patch(path: Path, edits: Edits) -> Check:
    """Write the workbook that `edits` are for."""
    book = edits.table.medium
    with zipfile.ZipFile(book.path) as old, zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as new:
        member, listing = sheets.member_of(old, book.sheet), sheets.book_of(old)
        tables = [x for link, x in sheets.links_of(old, member) if link["Type"].endswith("/table")]
        sheet = _EditedSheet(old.read(member).decode(), edits)
        for name in old.namelist():
            data = sheet.xml().encode() if name == member else old.read(name)
            if name in tables:
                data = sheet.with_ranges_grown(data.decode()).encode()
            elif name.endswith(("[Content_Types].xml", ".rels")):
                # Excel rebuilds its list of formulas, and refuses one that names a filled cell.
                data = re.sub(rb"<[^<>]*calcChain[^<>]*/>", b"", data)
            elif name == listing:
                data = _book(data.decode(), book.sheet, sheet).encode()
            if not name.endswith("calcChain.xml"):
                new.writestr(name, data)
    lines, fills = sheet.lines, sheet.fills
    return lambda: _check(path, edits, lines, fills)


def _check(path: Path, edits: Edits, lines: list[int], fills: np.ndarray) -> None:
    with zipfile.ZipFile(path) as zipped:
        expect(zipped.testzip() is None, "it")
    with sheets.opened(path) as book:
        back = sheets.read_sheet(path, book[edits.table.medium.sheet])
    expect(np.isin(lines, back.lines).all(), "a row")
    rows, values = np.searchsorted(back.lines, lines).tolist(), edits.table.layout.values
    for column in edits.table.columns:
        there = back.columns[column.place] if column.place < len(back.columns) else None
        cells = [there[at] if there else "" for at in rows]
        expected = (
            fills[:, values.index(column)].tolist() if column in values else [np.nan] * len(rows)
        )
        for at, (cell, fill) in enumerate(zip(cells, expected, strict=True)):
            kept = at >= len(column) or cell == column.cells[at]
            if fill == fill:
                meant = edits.cell(values.index(column), fill)
                kept = (cell if isinstance(meant, str) else float(cell or "nan")) == meant
            expect(kept, f"row {lines[at]}")
