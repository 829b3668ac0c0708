"""Write delimited text back as it was, but for the filled cells."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ..._types import Floats
from ..text import open_text
from .delimited import Delimited
from .edits import Edits
from .keys import protect
from .numbers import is_missing

_ROWS_AT_ONCE = 2**16
_LINE = re.compile(r"[^\r\n]*(?:\r\n|\r|\n)|[^\r\n]+")


class _Lines:
    """The lines of a file as they were saved, to be edited a row at a time."""

    def __init__(self, medium: Delimited) -> None:
        self.delimiter, self._starts = medium.delimiter, medium.lines - 1
        saved = medium.text.saved()
        if self.delimiter == " ":  # The reader splits at these too.
            saved = re.sub("[\u00a0\u202f]", " ", saved)
        self.lines = _LINE.findall(saved.rstrip("\x1a"))
        self.end = next((own for own in ("\r\n", "\n", "\r") if self.lines[0].endswith(own)), "\n")
        mark = re.escape(self.delimiter)
        self._field = re.compile(rf' *(?:"(?:[^"]|"")*"?)?[^{mark}]*')
        self._risky = re.compile(rf"(?:^|{mark})[ \"']*(?:[=@]|[-+](?![\d.,]+(?:{mark}|\s*$)))")

    def span(self, row: int) -> slice:
        after = self._starts[row + 1] if row + 1 < len(self._starts) else len(self.lines)
        return slice(self._starts[row], after)

    def fields(self, row: int) -> list[str]:
        """Return the cells of `row`, with their quotes and spaces."""
        record = "".join(self.lines[self.span(row)]).rstrip("\r\n")
        if '"' not in record and self.delimiter != " ":
            return record.split(self.delimiter)
        record, fields, at = record.rstrip(" \t") if self.delimiter == " " else record, [], 0
        while at <= len(record) and (match := self._field.match(record, at)):
            fields.append(match[0])
            at = match.end() + 1
        return fields

    def replace(self, row: int, fields: list[str]) -> None:
        old = self.lines[self.span(row)]
        end = old[-1][len(old[-1].rstrip("\r\n")) :]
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
    text = field.strip().removeprefix('"').removesuffix('"').strip()
    if text.startswith("'") or is_missing(text) or protect(text) == text:
        return field
    return field.replace(text, protect(text), 1)


def rewrite(path: Path, edits: Edits) -> None:
    """Write the file that `edits` are for, in its own dialect and encoding."""
    table, medium = edits.table, edits.table.medium
    lines, rows = _Lines(medium), medium.body.rows.tolist()
    lines.protect()
    width = table.columns[-1].place + 1
    limits = [lines.numbers(own[: len(rows)], table.points[0]) for own in edits.limits.values()]
    listed = edits.values[: len(rows)]
    for at in np.flatnonzero(~np.isnan(listed).all(axis=1) | bool(limits)).tolist():
        fields = lines.fields(rows[at])
        for k in np.flatnonzero(~np.isnan(listed[at])).tolist():
            place = table.layout.values[k].place
            indent = " " * (len(old := fields[place]) - len(old.lstrip(" ")))
            fields[place] = indent + lines.numbers(listed[at, k : k + 1], table.points[k])[0]
        fields[width:width] = [own[at] for own in limits]
        lines.replace(rows[at], fields)
    if limits and medium.body.header is not None:
        fields = lines.fields(medium.body.header)
        fields[width:width] = [lines.quoted(protect(name)) for name in edits.limits]
        lines.replace(medium.body.header, fields)
    last = lines.span(rows[-1]).stop
    with open_text(path, medium.text.encoding) as file:
        file.writelines(lines.lines[:last])
        if len(edits.added) and not "".join(lines.lines[lines.span(rows[-1])]).endswith(
            ("\r", "\n")
        ):
            file.write(lines.end)
        file.writelines(_added(lines, edits, rows))
        file.writelines(lines.lines[last:])


def _added(lines: _Lines, edits: Edits, rows: list[int]) -> Iterator[str]:
    """Yield a line for each cell that a long table did not list, with its keys spelt as there."""
    table, count = edits.table, len(rows)
    keys = []
    for column, examples in zip(table.layout.keys, edits.added.T, strict=True):
        keys.append(np.empty(count, object))
        for at in np.unique(examples).tolist():
            keys[-1][at] = lines.fields(rows[at])[column.place]
    width = len(lines.fields(rows[-1])) - len(edits.limits)
    first, after = table.columns[0], table.columns[-1].place + 1
    for start in range(0, len(edits.added), _ROWS_AT_ONCE):
        added = edits.added[start : start + _ROWS_AT_ONCE]
        part = np.s_[count + start : count + start + len(added)]
        columns: list[list[str]] = [lines.numbers(np.full(len(added), np.nan), ".")] * width
        if first.distinct == count:  # Row names must stay distinct.
            columns[first.place] = [*map(str, range(part.start + 1, part.stop + 1))]
        for column, spellings, examples in zip(table.layout.keys, keys, added.T, strict=True):
            columns[column.place] = spellings[examples].tolist()
        columns[table.layout.values[0].place] = lines.numbers(
            edits.values[part, 0], table.points[0]
        )
        columns[after:after] = [
            lines.numbers(x[part], table.points[0]) for x in edits.limits.values()
        ]
        yield from (lines.delimiter.join(row) + lines.end for row in zip(*columns, strict=True))
