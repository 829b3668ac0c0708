"""Read CSV, TSV and other delimited text."""

import csv
import itertools
import re
import sys
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..._base.memory import require_memory
from ..._data.hints import Hints
from ..._data.numbers import is_number
from ..contents import Contents
from ..text import Text, read_text
from .body import Body, Sheet, find_body
from .table import table_contents

# In order of preference: a comma may also be a decimal mark.
_DELIMITERS = "\t;|,"
# The delimiter of MovieLens and similar ratings. It has no quoting.
_COLONS = "::"
_SAMPLE_LINES = 400
# The memory that a table takes until it is an array, beside three copies of its text.
_BYTES_PER_CELL, _BYTES_PER_ROW, _BYTES_PER_COLUMN = 130, 150, 2000


class Delimited(NamedTuple):
    """A table's `text` and `delimiter`, the `lines` on which its rows start, and its `body`."""

    text: Text
    delimiter: str
    lines: Any
    body: Body


def _lines(text: str) -> Iterator[str]:
    return (match[0] for match in re.finditer(r".*\n|.+", text))


def _reader(lines: Iterable[str], delimiter: str) -> Any:
    if delimiter == " ":
        lines = (
            re.sub(r"[ \t]+$", "", line) if line.rstrip("\n")[-1:].isspace() else line
            for line in lines
        )
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def is_plain(text: str, delimiter: str) -> bool:
    """Return whether `text` can be split at its delimiters, with no quoting."""
    return delimiter == _COLONS or ('"' not in text and delimiter != " ")


def records(lines: Iterable[str], delimiter: str) -> Iterator[list[str]]:
    """Yield the cells of each row, as `split` counts the rows."""
    for line in (rest := iter(lines)):
        if is_plain(line, delimiter):
            yield line.rstrip("\n").split(delimiter)
        else:
            yield next(_reader(itertools.chain([line], rest), delimiter), [])


class _DelimiterTrial(NamedTuple):
    share: float  # The share of the rows that have the usual width.
    width: int
    start: int  # The first line that has it.
    titled: bool  # Whether that line has no number.


def _try(sample: str, delimiter: str) -> _DelimiterTrial:
    reader = _reader(_lines(sample), delimiter)
    rows = []
    try:
        for row in reader:
            if any(map(str.strip, row)) and not re.match("#[ #]|#$", row[0]):
                rows.append((reader.line_num, row))
    except csv.Error:
        pass  # The whole file's error names the line.
    counts = Counter(len(row) for _, row in rows if len(row) > 1)
    if not counts:
        return _DelimiterTrial(0.0, 1, 0, False)
    width = max(counts, key=lambda count: (counts[count], count))
    start, first = next(row for row in rows if len(row[1]) == width)
    titled = not any(map(is_number, re.split(f"[{_DELIMITERS}]", "|".join(first))))
    return _DelimiterTrial((counts.total() + counts[width]) / (2 * len(rows)), width, start, titled)


def _dialect(text: str) -> tuple[str, int]:
    """Return the delimiter, and the number of cells in most rows."""
    sample = "\n".join(text[: 2**22].split("\n", _SAMPLE_LINES)[:_SAMPLE_LINES])
    if declared := re.match(r'"?sep=([^"\n])"?\n', text):
        return declared[1], _try(sample[declared.end() :], declared[1]).width
    lines = [line for line in sample.split("\n") if line.strip() and not line.startswith("#")]
    # Addresses like fe80::1 stand among other delimiters.
    if lines and all(_COLONS in line for line in lines):
        count = Counter(line.count(_COLONS) for line in lines).most_common(1)[0][0]
        if count > 1 or not re.search(f"[{_DELIMITERS}]", lines[0]):
            return _COLONS, count + 1
    splits = {delimiter: _try(sample, delimiter) for delimiter in _DELIMITERS}
    best = max(split.share for split in splits.values())
    spaced = _try(sample, " ")
    if best < 0.5 < spaced.share and spaced.share > 0.7:
        return " ", spaced.width
    close = {delimiter: split for delimiter, split in splits.items() if split.share >= 0.8 * best}
    # A would-be delimiter inside the keys splits every row but the header.
    headed = min((split.start for split in close.values() if split.titled), default=np.inf)
    delimiter = next(d for d, split in close.items() if split.titled or split.start <= headed)
    if spaced.titled and spaced.share > 0.9 and not close[delimiter].titled:
        if spaced.start < close[delimiter].start and delimiter == ",":
            return " ", spaced.width
    return delimiter, close[delimiter].width


def split(text: str) -> tuple[Sheet, str]:
    """Return the cells of `text`, and its delimiter."""
    delimiter, width = _dialect(text)
    text = re.sub(r'\A"?sep=[^"\n]"?(?=\n)', "", text)
    rows = text.count("\n") + 1
    size = (_BYTES_PER_CELL * width + _BYTES_PER_ROW) * rows + _BYTES_PER_COLUMN * width
    what = f"a table of {rows * width:,} cells"
    require_memory(size + 3 * sys.getsizeof(text), what, "split it, or save its numbers as .npy")
    odd: dict[int, list[str]] = {}
    if not is_plain(text, delimiter):
        cells, starts = _split_quoted(text, delimiter, width, odd)
    else:  # Several times faster.
        mark = delimiter if len(delimiter) == 1 else "\0"
        lines = text.replace(delimiter, mark).split("\n")
        counts = np.fromiter(map(str.count, lines, itertools.repeat(mark)), int, len(lines))
        for at in np.flatnonzero(counts != width - 1).tolist():
            odd[at] = lines[at].split(mark)
            lines[at] = mark.join((odd[at] + [""] * width)[:width])
        text, starts = mark.join(lines), np.arange(1, len(lines) + 1)
        del lines
        cells = text.split(mark)
    return Sheet([cells[k::width] for k in range(width)], odd, starts), delimiter


def _split_quoted(
    text: str, delimiter: str, width: int, odd: dict[int, list[str]]
) -> tuple[list[str], Any]:
    reader, cells, starts = _reader(_lines(text), delimiter), [], [1]
    try:
        for row in reader:
            if len(row) == width + 1 and delimiter == " " and row[0] == "#":
                row[:2] = [f"# {row[1]}"]  # It may be the header, as NumPy writes one.
            if len(row) != width:
                odd[len(starts) - 1] = row or [""]
                row = (row + [""] * width)[:width]
            cells += row
            starts.append(reader.line_num + 1)
    except csv.Error as error:
        raise ValueError(f"line {starts[-1]}: {error}; is a quote left open?") from None
    if (
        len(starts) > 1
        and (starts[-1] - starts[-2] > 1 or text.rstrip().endswith(f'{delimiter}"'))
        and text.count('"') % 2
    ):
        raise ValueError(f"line {starts[-2]}: a quote is left open")
    return cells, np.array(starts[:-1], np.int64)


def read_delimited(path: Path, hints: Hints) -> list[Contents]:
    """Read a CSV or TSV file."""
    notes: list[str] = []
    return [parse_table(read_text(path, notes), hints, notes)]


def parse_table(text: Text, hints: Hints, notes: list[str]) -> Contents:
    """Read the text of a CSV or TSV file."""
    sheet, delimiter = split(text.plain)
    body = find_body(sheet, notes, hints.words)
    if len(body.columns) < 2 and body.columns[0].content != "number":
        raise ValueError(
            f"line {sheet.lines[body.rows[0]]} has one field; its columns must be "
            "separated by commas, semicolons, tabs or spaces"
        )
    medium = Delimited(text, delimiter, sheet.lines, body)
    around = body.leaves_out(sheet)
    del sheet
    contents = table_contents(body.columns, hints, medium, notes, commas=delimiter == ";")
    contents.besides |= {"around": "the lines around its table"} if around else {}
    return contents
