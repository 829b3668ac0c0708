"""Split CSV or TSV text into columns, past titles, blank rows and stray delimiters."""

import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterator
from typing import Any

# In order of preference: a comma may also be a decimal mark.
_DELIMITERS = "\t;|,"
_SAMPLE_ROWS = 200


def _reader(text: str, delimiter: str) -> Any:
    return csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)


def _filled(row: list[str]) -> int:
    """Return the length of `row` without its trailing empty cells."""
    return next((k for k in range(len(row), 0, -1) if row[k - 1].strip()), 0)


def _shape_of_rows(text: str, delimiter: str) -> tuple[float, int]:
    """Return how many of the first rows split alike, as a share, and into how many cells."""
    try:
        rows = (row for row in _reader(text[: 2**16], delimiter) if _filled(row))
        widths = [len(row) for row in itertools.islice(rows, _SAMPLE_ROWS) if row[0][:1] != "#"]
    except csv.Error:
        return 0.0, 1
    counts = Counter(width for width in widths if width > 1)
    width = max(counts, key=lambda w: (counts[w], w), default=1)
    return (counts.total() + counts[width]) / (2 * len(widths) or 1), width


class Grid:
    """The rows of a delimited text that are as wide as most, as `columns` of cells.

    Blank rows, ``#`` comments and a title above the table are left out. Any other row of another
    width is an error.
    """

    def __init__(self, text: str) -> None:
        declared = re.match(r'"?sep=(.)"?(?=\n)', text)
        self._text = text[declared.end() :] if declared else text
        shapes = {
            d: _shape_of_rows(self._text, d) for d in (declared[1] if declared else _DELIMITERS)
        }
        best = max(share for share, _ in shapes.values())
        self.delimiter = next(d for d, (share, _) in shapes.items() if share >= 0.8 * best)
        self._width = shapes[self.delimiter][1]
        rows = self._rows(_reader(self._text, self.delimiter))
        cells = self._split_if_regular() or list(itertools.chain.from_iterable(rows))
        if not cells:
            raise ValueError("it has no rows")
        columns = (cells[k :: self._width] for k in range(self._width))
        self.columns = [column for column in columns if any(map(str.strip, column))]
        self._skipped = 0

    def _split_if_regular(self) -> list[str]:
        """Return the cells, several times faster, if there is nothing to unquote or leave out."""
        delimiter, lines = self.delimiter, self._text.rstrip("\n").split("\n")
        if '"' in self._text or _filled(lines[0].split(delimiter)) < 2:
            return []
        if set(map(str.count, lines, itertools.repeat(delimiter))) != {self._width - 1}:
            return []
        cells = delimiter.join(lines).split(delimiter)
        return cells if min(cells[:: self._width]) > "$" else []

    def _rows(self, reader: Any) -> Iterator[list[str]]:
        width, started = self._width, False
        try:
            for row in reader:
                if len(row) == width and started and row[0] > "$":
                    yield row  # The usual case, kept short: the first cell is plainly not blank.
                    continue
                filled = _filled(row)
                comment = filled and row[0].startswith("#") and (filled < width - 1 or filled == 1)
                title = not started and filled == 1 < width
                if (
                    not filled
                    or comment
                    or title
                    or (not started and len(row) < width and _is_prose(row))
                ):
                    continue
                if len(row) < width or filled > width:
                    raise ValueError(
                        f"line {reader.line_num} has {len(row)} fields; others have {width}"
                    )
                started = True
                yield row[:width]
        except csv.Error as error:
            raise ValueError(f"line {reader.line_num}: {error}; is a quote left open?") from None

    def pop_row(self) -> list[str]:
        """Remove the first row and return it."""
        self._skipped += 1
        return [column.pop(0) for column in self.columns]

    def line_of(self, row: int) -> int:
        """Return the line of the file that holds `row` of the columns."""
        reader = _reader(self._text, self.delimiter)
        next(itertools.islice(self._rows(reader), row + self._skipped, None))
        return int(reader.line_num)


def _is_prose(row: list[str]) -> bool:
    return any(character.isalpha() for character in "".join(row))
