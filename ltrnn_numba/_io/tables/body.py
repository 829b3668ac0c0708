"""Find the header and the rows of a table, among titles, comments, units, totals and footers."""

import itertools
import re
from collections.abc import Sequence, Set
from typing import NamedTuple

import numpy as np

from ..._data.columns import Column, content_of
from ..._data.dates import is_datelike
from ..._data.headings import KEY, YEAR, words
from ..._data.keys import clean
from ..._data.numbers import is_missing, is_number, is_quantity, plain
from ..._types import Ints

_SAMPLE, _MOST_ABOVE, _MOST_BELOW = 60, 500, 100
_UNIT = re.compile(
    r"[(\[].*[)\]]|.*[%\xb0\xb5\u03bc].*|\S{1,5}/\S{1,5}|-+|[kcm]?[mglsvaw][23]?|deg\w*|[hk]?pa|pp[mbt]"
    r"|ts|rn|avg|smp|tot|min|max|mbar|utc|yyyy.*|dd.*yy.*|hh.*|units?"
)
# Under the headings of an RDB file: each field's width, and a letter for its type.
_FIELD = re.compile(r"\d+[sdnSDN]")
_TOTAL = re.compile(r"(grand |sub-?)?(totals?|sum|summe|gesamt|totale|average|mean)\W*")
_NOTE = re.compile(
    r"[*\xa9]|```|.*: |(sources?|notes?|generated|exported|downloaded|end)\b|\(?\d+ rows"
)


class Sheet(NamedTuple):
    """Rows of text as `columns`, all cut or padded to the usual width.

    `odd` holds each row of another width whole, and `lines` the line on which each row starts.
    """

    columns: list[list[str]]
    odd: dict[int, list[str]]
    lines: Ints

    def row(self, at: int) -> list[str]:
        """Return one row's trimmed cells, as many as it has."""
        return [
            cell.strip() for cell in self.odd.get(at) or (column[at] for column in self.columns)
        ]


class Body(NamedTuple):
    """The `columns` that are not blank, their `rows` in the sheet, and the `header`'s row."""

    columns: list[Column]
    rows: Ints
    header: int | None

    def leaves_out(self, sheet: Sheet) -> bool:
        """Return whether `sheet` has more than the table, such as a title or a row of units."""
        around = np.ones(len(sheet.lines), bool)
        around[self.rows] = around[self.rows[0] if self.header is None else self.header] = False
        return any(any(sheet.row(at)) for at in np.flatnonzero(around).tolist())


def _trimmed_length(row: Sequence[str]) -> int:
    """Return the length of `row` without its trailing empty cells."""
    return next((k for k in range(len(row), 0, -1) if row[k - 1].strip()), 0)


def _rows_with_content(sheet: Sheet) -> list[int]:
    """Return the rows that are neither blank nor comments."""
    width, rows = len(sheet.columns), range(len(sheet.lines))
    suspects = {
        at: sheet.row(at) for at, cell in enumerate(sheet.columns[0]) if cell.lstrip() < "$"
    }
    hashed = {at: row for at, row in suspects.items() if row[0].startswith("#")}
    keys = {
        at
        for at, row in hashed.items()
        if len(row) == width and _trimmed_length(row) >= max(2, width - 1)
    }
    if any(hashed[at][0][1:2].strip() and is_number(hashed[at][-1]) for at in keys):
        keys |= {at for at, row in hashed.items() if len(row) == width and row[0][1:2].strip()}
    left_out = {at for at, row in suspects.items() if not any(row)} | (hashed.keys() - keys)
    return list(itertools.filterfalse(left_out.__contains__, rows)) if left_out else list(rows)


def _is_even(numbers: list[str]) -> bool:
    """Return whether `numbers` rise or fall in even steps, as wavelengths do."""
    steps = np.diff([float(plain(cell, ".") or plain(cell, ",") or "nan") for cell in numbers])
    return bool(np.isfinite(steps).all() and np.ptp(steps) < 0.1 * abs(steps.mean()))


class _RowClassifier:
    """Classifies single rows as header, data or footer, against a sample of later rows."""

    def __init__(self, sheet: Sheet, rows: list[int], gaps: Set[str]) -> None:
        self._sheet, self.width, self._gaps = sheet, len(sheet.columns), gaps
        later = [at for at in rows[len(rows) // 2 :][: 20 * _SAMPLE] if at not in sheet.odd]
        self._sample = [sheet.row(at) for at in later[:: 1 + len(later) // _SAMPLE]]
        self.contents = [
            content_of([row[k] for row in self._sample if row[k] not in gaps])
            for k in range(self.width)
        ]
        self._typed = [
            k for k, content in enumerate(self.contents) if content in ("number", "date")
        ]

    def _tally(self, row: list[str]) -> dict[int, bool]:
        """Return whether each value of `row` fits its column, for the numeric and date columns."""
        fits = {"number": is_quantity, "date": is_datelike}
        cells = ((k, row[k]) for k in self._typed if k < len(row) and not is_missing(row[k]))
        return {k: fits[self.contents[k]](cell) for k, cell in cells if cell not in self._gaps}

    def has_values(self, at: int) -> bool:
        return at not in self._sheet.odd and any(self._tally(self._sheet.row(at)).values())

    def recurs(self, at: int, k: int) -> bool:
        column = self._sheet.columns[k]
        return bool(column[at].strip()) and column.count(column[at]) > 1

    def names_the_keys(self, at: int) -> bool:
        """Return whether the row only names a first column of times or numbers, as in pandas."""
        row = self._sheet.row(at)
        return _trimmed_length(row) == 1 < self.width and self._tally(row) == {0: False}

    def is_heading(self, at: int, first: bool) -> bool:
        """Return whether the row names columns or units. It is the `first` unless another did."""
        row = self._sheet.row(at)
        if len(row) < self.width - 1 or _trimmed_length(row) > self.width:
            return False
        tally = self._tally(row)
        if first and len(row) == self.width and self._has_years_for_headings(row):
            return True
        misfits = [k for k, fits in tally.items() if not fits]
        if not misfits:
            if first and len(row) == self.width and not tally and "empty" in self.contents:
                return all(row)
            return first and len(row) == self.width and self._has_numbers_for_headings(row)
        if first:
            return len(misfits) * 2 >= len(tally) or bool({0, max(tally)} & {*misfits})
        if any(self.recurs(at, k) for k, content in enumerate(self.contents) if content == "text"):
            return False
        return len(misfits) == len(tally) or (0 in misfits and not any(map(str.isdigit, row[0])))

    def _has_years_for_headings(self, row: list[str]) -> bool:
        """Return whether all numbers in `row` are years in order, above other numbers."""
        places = [k for k, cell in enumerate(row) if is_number(cell)]
        if len(places) < 2 or not all(YEAR.fullmatch(row[k].removesuffix(".0")) for k in places):
            return False
        if len({*np.sign(np.diff([float(row[k]) for k in places]))} - {0}) != 1:
            return False
        below = [
            other[k]
            for other in self._sample
            if other != row
            for k in places
            if not is_missing(other[k])
        ]
        return 2 * sum(bool(YEAR.fullmatch(cell.removesuffix(".0"))) for cell in below) < len(below)

    def _has_numbers_for_headings(self, row: list[str]) -> bool:
        """Return whether `row` is a header like ``sample,site,400,402.5`` or ``0,1,2``."""
        row = row[: _trimmed_length(row)]
        labels = [*itertools.takewhile(lambda cell: not is_number(cell), row)]
        cells = row[len(labels) :]
        if len(cells) < 2 or not all(map(is_number, cells)):
            return False
        if labels and all(not cell or KEY.fullmatch(words(cell)) for cell in labels):
            return True
        steps = np.diff([float(plain(cell, ".") or "nan") for cell in cells])
        if labels and len(cells) > 4 and _is_even(cells):
            below = (
                other[len(labels) : len(row)] for other in self._sample if other[: len(row)] != row
            )
            if not any(all(map(is_number, other)) and _is_even(other) for other in below):
                return True
        whole = all(cell.isdigit() for cell in cells)
        # The indices of a list of entries are whole in every row.
        others = (cell for other in self._sample for cell in other[len(labels) : -1])
        evenly = whole and len(cells) > 2 and steps[0] > 0 and not np.ptp(steps)
        return bool(evenly and (len(cells) > 7 or not all(map(str.isdigit, others))))

    def is_footer(self, at: int, notes: list[str]) -> bool:
        """Return whether the row, which is the last so far, is a total or a remark."""
        row = self._sheet.row(at)
        k, first = next((k, cell) for k, cell in enumerate(row) if cell)
        if k >= self.width or is_number(first) or self.recurs(at, k):
            return False
        if _TOTAL.fullmatch(first.lower()):
            alike = self.contents[k] == "text" and all(row) and "total" not in first.lower()
            notes += [] if alike else [f"line {self._sheet.lines[at]}, {first!r}, is left out"]
            return not alike
        if _NOTE.match(first.lower() + " ") and not self.has_values(at):
            return True
        if self.contents[k] == "date" and is_datelike(first) and len(first.split()) < 5:
            return False
        prose = any(map(str.isalpha, first)) and not self.has_values(at)
        short = len(row) < self.width and " " in first
        keyed = (
            self.contents[k] != "text" or sum(content != "number" for content in self.contents) > 1
        )
        return prose and (short or (_trimmed_length(row) == 1 < self.width and keyed))


def _find_header(sheet: Sheet, rows: list[int], reader: _RowClassifier) -> tuple[int | None, int]:
    """Return the header's row, and how many of `rows` come before the data."""
    headings: list[int] = []
    start = 0
    for count, at in enumerate(rows[:_MOST_ABOVE], 1):
        row = sheet.row(at)
        named = any(
            all(sheet.row(heading_row)[1 : _trimmed_length(sheet.row(heading_row))])
            for heading_row in headings
        )
        if _trimmed_length(row) > 1 - (reader.width == 1) and reader.is_heading(at, not named):
            headings.append(at)
            start = count
        elif start == count - 1 and not "".join(row).strip("-=+:|` "):
            start = count  # A rule, or a row of no units.
        elif start == count - 1 and headings and reader.names_the_keys(at):
            start = count
        elif reader.has_values(at) and not row[0].startswith("# "):
            break
        elif start == count - 1 and any(map(str.isalpha, "".join(row))) and not headings:
            start += at in sheet.odd or _trimmed_length(row) == 1 < reader.width

    def merit(at: int) -> tuple[bool, int, int]:
        row = [cell for cell in sheet.row(at) if cell]
        units = 2 * sum(bool(_UNIT.fullmatch(cell.lower())) for cell in row) >= len(row)
        return not (units and at != headings[0]), len(set(row)), at

    return max(headings, key=merit, default=None), start


def _without_field_rows(sheet: Sheet, rows: list[int]) -> list[int]:
    """Drop an RDB file's rows of field widths, and the headings that it repeats for each site."""

    def names(at: int) -> list[str]:
        return [
            re.sub(r"^\d+_", "", cell) for cell in sheet.row(at)
        ]  # Each site numbers its series.

    def is_fields(at: int) -> bool:
        return bool(_FIELD.fullmatch(sheet.columns[0][at])) and all(
            map(_FIELD.fullmatch, sheet.row(at))
        )

    if len(rows) < 3 or is_fields(rows[0]) or not is_fields(rows[1]) or is_fields(rows[2]):
        return rows
    field_rows = [k for k, at in enumerate(rows) if is_fields(at)]
    dropped = {
        *field_rows,
        *(k - 1 for k in field_rows[1:] if names(rows[k - 1]) == names(rows[0])),
    }
    return [at for k, at in enumerate(rows) if k not in dropped]


def find_body(sheet: Sheet, notes: list[str], gaps: Set[str] = frozenset()) -> Body:
    """Return the table on `sheet`, where the words `gaps` stand for no value.

    A row of another width within it is an error.
    """
    rows = _without_field_rows(sheet, _rows_with_content(sheet))
    if not rows:
        raise ValueError("it has no rows")
    reader = _RowClassifier(sheet, rows, gaps)
    header, start = _find_header(sheet, rows, reader)
    if len(rows) == 1 and reader.width > 1 and not reader.has_values(rows[0]):
        start = 1
    del rows[:start]
    for _ in range(min(_MOST_BELOW, len(rows) - 1)):
        if not reader.is_footer(rows[-1], notes):
            break
        rows.pop()
    headings: Sequence[str | None] = [None] * reader.width
    if header is not None:
        names = [clean(cell) for cell in sheet.row(header)]
        headings = _placed(names, sheet, rows)
        if reader.recurs(header, 0):  # Files that were joined repeat it.
            first, header_cells = sheet.columns[0], sheet.row(header)
            rows = [
                at for at in rows if first[at] != first[header] or sheet.row(at) != header_cells
            ]
    if not rows:
        raise ValueError("it has a header but no rows")
    return Body(_columns(sheet, rows, headings, gaps), np.array(rows), header)


def _placed(names: list[str], sheet: Sheet, rows: list[int]) -> list[str]:
    """Return a heading for each column. R gives none to its row names, which come first."""
    width = len(sheet.columns)
    if len(names) < width and any(sheet.columns[-1][at].strip() for at in rows):
        names = ["", *names]
    names[0] = names[0].removeprefix("# ")
    return [*names, ""][:width]


def _columns(
    sheet: Sheet, rows: list[int], headings: Sequence[str | None], gaps: Set[str]
) -> list[Column]:
    width, kept = len(sheet.columns), set(rows) if sheet.odd else ()
    used = max((k for k, name in enumerate(headings, 1) if name != ""), default=width)
    for at, row in sheet.odd.items():
        if at in kept and (len(row) < used or _trimmed_length(row) > width):
            raise ValueError(f"line {sheet.lines[at]} has {len(row)} fields; others have {width}")
    lines = sheet.lines[rows]
    together = rows[-1] - rows[0] == len(rows) - 1
    columns = []
    for place, (heading, all_cells) in enumerate(zip(headings, sheet.columns, strict=True)):
        cells = (
            all_cells[rows[0] : rows[-1] + 1] if together else [*map(all_cells.__getitem__, rows)]
        )
        if heading or any(map(str.strip, cells)):
            columns.append(Column(heading, place, cells, lambda row: f"line {lines[row]}", gaps))
    return columns
