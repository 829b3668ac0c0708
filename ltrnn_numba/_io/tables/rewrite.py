"""Write delimited text back as it was, but for the filled cells."""

import itertools
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ..._base.atomic import Check, every, expect
from ..._data.keys import protect
from ..._data.numbers import is_missing
from ..._types import Floats
from ..text import FALSE_MARK, plain_lines, write_text
from .delimited import Delimited, is_plain, records
from .edits import Edits

_ROWS_AT_ONCE = 2**16
_LINE = re.compile(r"[^\r\n]*(?:\r\n|\r|\n)|[^\r\n]+")


class _Lines:
    """The lines of a file as they were saved, to be edited a row at a time."""

    def __init__(self, medium: Delimited) -> None:
        self.delimiter, self._starts = medium.delimiter, medium.lines - 1
        saved = medium.text.saved()
        if self.delimiter == " ":  # The reader splits at these too.
            saved = re.sub("[\u00a0\u202f]", " ", saved)
        if len(self.delimiter) > 1:  # And it does not see a mark between two colons.
            saved = re.sub("(?<=:)\ufeff+(?=:)", "", saved)
        plain = medium.text.plain
        self._count = plain.count("\n") + (not plain.endswith("\n"))
        self.lines = _LINE.findall(saved.rstrip("\x1a"))
        self.end = next(
            (ending for ending in ("\r\n", "\n", "\r") if self.lines[0].endswith(ending)), "\n"
        )
        mark = re.escape(self.delimiter)
        self._field = re.compile(rf'\ufeff? *(?:"(?:[^"]|"")*"?)?[^{mark}]*')
        blank = rf"(?:(?!{mark})[\s\x00-\x1f\u200b\ufeff\"'{FALSE_MARK}])*"
        self._risky = re.compile(rf"(?:^|{mark}){blank}(?:[=@]|[-+](?![\d.,]+(?:{mark}|\s*$)))")

    def span(self, row: int) -> slice:
        after = self._starts[row + 1] if row + 1 < len(self._starts) else self._count
        return slice(self._starts[row], after)

    def fields(self, row: int) -> list[str]:
        """Return the cells of `row`, with their quotes and spaces."""
        record = "".join(self.lines[self.span(row)]).rstrip("\r\n")
        if is_plain(record, self.delimiter):
            return record.split(self.delimiter)
        record, fields, at = record.rstrip(" \t") if self.delimiter == " " else record, [], 0
        while at <= len(record) and (match := self._field.match(record, at)):
            fields.append(match[0])
            at = match.end() + 1
        return fields

    def replace(self, row: int, fields: list[str]) -> None:
        old = self.lines[self.span(row)]
        end = (record := "".join(old))[len(record.rstrip("\r\n")) :]
        self.lines[self.span(row)] = [self.delimiter.join(fields) + end] + [""] * (len(old) - 1)

    def protect(self) -> None:
        """Keep a spreadsheet from running any cell."""
        for row in range(len(self._starts)):
            if self._risky.search("".join(self.lines[self.span(row)])):
                fields = self.fields(row)
                if (safe := [*map(_protected, fields)]) != fields:
                    self.replace(row, safe)

    def quoted(self, text: str) -> str:
        """Return `text` as one cell."""
        plain = not re.search(rf'["\r\n{re.escape(self.delimiter)}]', text)
        return text if plain else '"' + text.replace('"', '""') + '"'

    def numbers(self, values: Floats, point: str) -> list[str]:
        """Return a cell for each of `values`."""
        form = '"{}"' if point == self.delimiter else "{}"
        blank = "NA" if self.delimiter == " " else ""
        return [
            form.format(repr(x).replace(".", point)) if x == x else blank for x in values.tolist()
        ]


def _protected(field: str) -> str:
    """Return a saved cell with an apostrophe before the sign that would start a formula."""
    text = field.removeprefix(FALSE_MARK).lstrip("\ufeff").strip()
    if text.startswith('"'):
        text = next(records([text], "\x1f"))[0].strip()
    if text.startswith("'") or is_missing(text) or protect(text) == text:
        return field
    return re.sub("(?=[-+=@])", "'", field, count=1)


def rewrite(path: Path, edits: Edits) -> Check:
    """Write the file that `edits` are for, in its own dialect and encoding."""
    whole = write_text(path, _edited(edits), edits.table.medium.text.encoding)
    return every(whole, lambda: _compare(path, edits))


def _edited(edits: Edits) -> Iterator[str]:
    table, medium = edits.table, edits.table.medium
    lines, rows = _Lines(medium), medium.body.rows.tolist()
    lines.protect()
    width = table.columns[-1].place + 1
    by_type = itertools.groupby((extra for _, extra in edits.extras), lambda extra: extra.dtype)
    extras = [np.column_stack([*group]) for _, group in by_type]
    listed = edits.values[: len(rows)]
    for at in np.flatnonzero(~np.isnan(listed).all(axis=1) | bool(edits.extras)).tolist():
        fields = lines.fields(rows[at])
        fields += [lines.numbers(np.full(1, np.nan), ".")[0]] * (width - len(fields))
        for k in np.flatnonzero(~np.isnan(listed[at])).tolist():
            place = table.layout.values[k].place
            indent = " " * (len(old := fields[place]) - len(old.lstrip(" ")))
            fields[place] = indent + _fill(lines, edits, k, listed[at, k])
        fields[width:width] = [
            x for block in extras for x in lines.numbers(block[at], table.points[0])
        ]
        lines.replace(rows[at], fields)
    if edits.extras and medium.body.header is not None:
        fields = lines.fields(medium.body.header)
        after = width + (lines.delimiter == " " and fields[0].strip("\ufeff ") == "#")
        fields[after:after] = [lines.quoted(protect(name)) for name, _ in edits.extras]
        lines.replace(medium.body.header, fields)
    last, start = lines.span(rows[-1]), 0
    added = _added(lines, edits, rows)
    for before, count in zip(*np.unique(edits.added.before, return_counts=True), strict=True):
        stop = lines.span(rows[before]).start if before < len(rows) else last.stop
        yield from _in_blocks(iter(lines.lines[start:stop]))
        if stop == last.stop and not "".join(lines.lines[last]).endswith(("\r", "\n")):
            yield lines.end
        yield from _in_blocks(itertools.islice(added, count))
        start = stop
    yield from _in_blocks(itertools.islice(lines.lines, start, None))


def _text(edits: Edits, k: int, value: float) -> str:
    """Return a fill of the value column `k`. Among whole numbers, a whole one has no point."""
    if isinstance(cell := edits.cell(k, float(value)), str):
        return cell
    return repr(cell) if edits.table.layout.values[k].fractional else repr(cell).removesuffix(".0")


def _fill(lines: _Lines, edits: Edits, k: int, value: float) -> str:
    text = _text(edits, k, value)
    if edits.table.layout.values[k].classes:
        return lines.quoted(protect(text))
    return lines.quoted(text.replace(".", edits.table.points[k]))


def _in_blocks(lines: Iterator[str]) -> Iterator[str]:
    while block := [*itertools.islice(lines, 256)]:
        yield "".join(block)


def _added(lines: _Lines, edits: Edits, rows: list[int]) -> Iterator[str]:
    """Yield a line for each row that the table lacked, with its keys spelt as there."""
    table, count, added = edits.table, len(rows), edits.added
    keys = {}
    for column, examples in added.examples.items():
        keys[column] = np.empty(count, object)
        for at in np.unique(examples).tolist():
            keys[column][at] = lines.fields(rows[at])[column.place]
    first, after = table.columns[0], table.columns[-1].place + 1
    width = max(len(lines.fields(rows[-1])) - len(edits.extras), after)
    for start in range(0, len(added.cells), _ROWS_AT_ONCE):
        some = slice(start, min(start + _ROWS_AT_ONCE, len(added.cells)))
        part = slice(count + some.start, count + some.stop)
        blank = lines.numbers(np.full(some.stop - start, np.nan), ".")
        columns: list[list[str]] = [blank] * width
        if first.distinct == count:  # Row names must stay distinct.
            columns[first.place] = [*map(str, range(part.start + 1, part.stop + 1))]
        for column, spellings in keys.items():
            columns[column.place] = spellings[added.examples[column][some]].tolist()
        for column, stamps in added.stamps.items():
            columns[column.place] = [*map(lines.quoted, stamps[some])]
        for k, column in enumerate(table.layout.values):
            fills = edits.values[part, k].tolist()
            columns[column.place] = [
                _fill(lines, edits, k, x) if x == x else blank[0] for x in fills
            ]
        columns[after:after] = [lines.numbers(x[part], table.points[0]) for _, x in edits.extras]
        yield from (lines.delimiter.join(row) + lines.end for row in zip(*columns, strict=True))


def _same(old: list[str], new: list[str]) -> bool:
    """Return whether two rows differ at most by spaces and by protective apostrophes."""
    return (
        old == new
        or len({tuple(x.replace("'", "").strip() for x in row) for row in (old, new)}) == 1
    )


def _compare(path: Path, edits: Edits) -> None:
    """Raise unless the file at `path` has the fills, and every other cell of its source."""
    table, medium = edits.table, edits.table.medium
    old, new = (
        records(plain_lines(content, medium.text.encoding), medium.delimiter)
        for content in (medium.text.data, path)
    )
    rows, width = iter(enumerate(medium.body.rows.tolist())), table.columns[-1].place + 1
    places, count = [column.place for column in table.layout.values], len(medium.body.rows)
    filled: Any = (~np.isnan(edits.values).all(axis=1)).tolist()

    def take_fills(at: int, cells: list[str], was: list[str]) -> None:
        del cells[width : width + len(edits.extras)]
        for k, value in enumerate(edits.values[at].tolist()) if filled[at] else ():
            if value == value:
                cell, text = cells[places[k]], _text(edits, k, value)
                if table.layout.values[k].classes:
                    expect(_same([cell], [text]), "a fill")
                else:
                    expect(cell.strip().replace(",", ".") == text, "a fill")
                cells[places[k]] = was[places[k]]

    def take_added(before: int) -> None:
        for more in range(*firsts[before : before + 2]):
            take_fills(count + more, added := next(new, []), added)

    at, row = next(rows)
    firsts = np.searchsorted(edits.added.before, np.arange(count + 2)).tolist()
    for k, was in enumerate(itertools.islice(old, len(medium.lines))):
        if k == row:
            take_added(at)
        cells = next(new, [])
        if k == row:
            if len(was) < width <= len(cells):  # A short row was padded.
                was += ["NA" * (medium.delimiter == " ")] * (width - len(was))
            take_fills(at, cells, was)
        elif k == medium.body.header and edits.extras:
            start = min(len(was), width + (medium.delimiter == " " and was[0] == "#"))
            del cells[start : start + len(edits.extras)]
        expect(_same(was, cells), f"line {medium.lines[k]} of its source")
        if k == row:
            if at == count - 1:
                take_added(count)
            at, row = next(rows, (at, -1))
    expect(not any(map(any, new)), "its end")
