"""One column of a table, and whether its cells are numbers, dates or text."""

import itertools
import re
from collections import defaultdict
from collections.abc import Sequence, Set
from functools import cached_property
from typing import Any

import numpy as np

from .._types import Floats, Ints
from .dates import AmbiguousDate, is_datelike, parse_compact, parse_dates
from .keys import KeyOrder, clean, order_keys
from .numbers import Locator, is_missing, is_number, is_quantity, parse_numbers

SAMPLE = 200
_FRACTION = re.compile(r"[.,]\d*[1-9]")
# In a column of numbers these mark a gap, but each could as well name a class.
_COULD_BE_A_CLASS = ("none", "nil", "x", "mm", "-")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}(,\d{3})+")


def content_of(cells: Sequence[str]) -> str:
    """Return what most non-missing `cells` are: "number", "date", "text" or "empty"."""
    cells = [cell for cell in cells if not is_missing(cell)]
    if not cells:
        return "empty"
    others = [cell for cell in cells if not is_number(cell)]
    if 2 * sum(map(is_datelike, others)) > len(cells):
        return "date"
    words = [cell for cell in others if not is_quantity(cell)]
    # A single distinct word among many numbers marks a missing value, however often it occurs.
    marked = len({*words}) == 1 and len({*cells} - {*others}) > 2
    return "number" if marked or 2 * len(words) <= len(cells) else "text"


class Column:
    """The `cells` under `heading`, at `place` among the file's columns, counted from 0.

    The heading is None if the table has no header. The user's `words` stand for no value.
    This class has a file's text. Its subclasses have typed cells, and spell them only on demand.
    """

    is_index = False
    """Whether it is a level of a frame's index, which never holds values."""
    whole = False
    """Whether its type holds only whole numbers."""

    def __init__(
        self,
        heading: str | None,
        place: int,
        cells: Sequence[str],
        locate: Locator,
        words: Set[str] = frozenset(),
    ) -> None:
        self.heading, self.place, self.cells, self.locate = heading, place, cells, locate
        self.words = words
        self.parts: list[Column] = [self]  # The file's own columns that make it up.
        self.noted: list[str] = []  # The numbers with a footnote, once they are read.
        self.classes: list[Any] = []  # The labels that its numbers stand for, if it holds those.

    def _is_gap(self, cell: str) -> bool:
        return is_missing(cell) or cell.strip() in self.words

    def __len__(self) -> int:
        return len(self.cells)

    @property
    def name(self) -> str:
        """The heading, or else the column's number."""
        return self.heading or f"column {self.place + 1}"

    @property
    def label(self) -> Any:
        """What the caller's options call it."""
        return self.name

    @property
    def codes(self) -> Ints:
        """A number for each distinct cell, from 0."""
        return self.coded[0]

    @cached_property
    def coded(self) -> tuple[Ints, list[str]]:
        """A number for each cell's spelling, in order of appearance, and those spellings."""
        codes: defaultdict[str, int] = defaultdict(itertools.count().__next__)
        coded = np.fromiter(map(codes.__getitem__, self.cells), np.int64, len(self))
        return coded, [clean(cell) for cell in codes]

    @property
    def distinct(self) -> int:
        """The number of spellings."""
        return len(self.coded[1])

    def locate_code(self, code: int) -> str:
        """Return where this spelling first occurs, for a message."""
        return self.locate(int(np.argmax(self.coded[0] == code)))

    @cached_property
    def sample(self) -> list[str]:
        """Some cells that have a value, from all over the column."""
        for cells in (self.cells[:: 1 + len(self) // SAMPLE], self.cells):
            if filled_cells := [
                *itertools.islice(itertools.filterfalse(self._is_gap, cells), SAMPLE)
            ]:
                return filled_cells
        return []

    @cached_property
    def content(self) -> str:
        """See `content_of`."""
        return content_of(self.sample)

    @cached_property
    def empty(self) -> bool:
        """Whether some cell is empty."""
        return "" in self.coded[1]

    @cached_property
    def gappy(self) -> bool:
        """Whether some cell is empty, or has a word for a missing value."""
        cells = self.coded[1] if "coded" in vars(self) else self.cells
        return any(
            self._is_gap(cell)
            for cell in cells
            if self.words or not cell[-1:].isdigit() or "#" in cell
        )

    @cached_property
    def fractional(self) -> bool:
        """Whether there are numbers that are not whole."""
        return any(_FRACTION.search(cell) and not _GROUPED.fullmatch(cell) for cell in self.sample)

    @property
    def has_text(self) -> bool:
        """Whether some cell is neither a plain number nor a gap."""
        return not all(is_number(cell) or self._is_gap(cell) for cell in self.coded[1])

    def take_as_classes(self) -> None:
        """Treat a column of text as values: each text's index among its `classes`."""

        def is_gap(cell: str) -> bool:
            # A file marks its gaps in one way. If that is an empty cell, every word is a class.
            is_mark = not self.empty and is_missing(cell) and cell.lower() not in _COULD_BE_A_CLASS
            return is_mark or not cell or cell in self.words

        self.classes = sorted({cell for cell in self.coded[1] if not is_gap(cell)})
        vars(self).update(content="number", gappy=True, fractional=False)

    def order(self, point: str | None = None, as_text: bool = False) -> KeyOrder:
        """Return the column as a key, with the slice of each row as its ranks."""
        codes, spellings = self.coded
        order = order_keys(spellings, self.locate_code, point, as_text)
        return order._replace(ranks=order.ranks[codes])

    def local_times(self) -> Floats | None:
        """Return what the clocks showed in each row, in seconds, if the cells are dates."""
        codes, spellings = self.coded
        dates, given = [cell for cell in spellings if cell], np.array([*map(bool, spellings)])
        try:
            times = parse_dates(dates, local=True)
        except AmbiguousDate:  # It is an error once the column is a key.
            return None
        if (times := parse_compact(dates) if times is None else times) is None:
            return None
        seconds = np.full(len(spellings), np.nan)
        seconds[given] = times
        return seconds[codes]

    def class_numbers(self) -> Floats:
        """Return the index of each row's class, or NaN."""
        places = {label: k for k, label in enumerate(self.classes)}
        return np.array([places.get(spelling, np.nan) for spelling in self.coded[1]])[self.coded[0]]

    def rough(self) -> Floats:
        """Return the numbers assuming a decimal point, or none if any cannot be read."""
        try:
            return self.numbers(".")[0]
        except ValueError:
            return np.empty(0)

    def numbers(self, point: str | None, commas: bool = False) -> tuple[Floats, str | None]:
        """Return what `parse_numbers` does."""
        if "coded" in vars(self):
            return self._numbers_by_spelling(point, commas)
        cells = (
            ["" if x.strip() in self.words else x for x in self.cells] if self.words else self.cells
        )
        return parse_numbers(cells, self.locate, point, commas, self.noted)

    def _numbers_by_spelling(self, point: str | None, commas: bool) -> tuple[Floats, str | None]:
        codes, spellings = self.coded
        spellings = ["" if spelling in self.words else spelling for spelling in spellings]
        values, found_point = parse_numbers(spellings, self.locate_code, point, commas, self.noted)
        return values[codes], found_point


def joined(
    columns: Sequence[Column], form: str, spellings: Sequence[list[str]] | None = None
) -> Column:
    """Return one column with the cells of `columns`, or their `spellings`, put into `form`."""
    spellings = spellings or [column.coded[1] for column in columns]
    cells = (
        np.array(x, object)[column.coded[0]] for column, x in zip(columns, spellings, strict=True)
    )
    heading = " ".join(column.name for column in columns)
    whole = Column(heading, columns[0].place, [*map(form.format, *cells)], columns[0].locate)
    whole.parts = [part for column in columns for part in column.parts]
    whole.is_index = any(column.is_index for column in columns)
    return whole


def cell_numbers(columns: Sequence[Column], rows: int) -> tuple[Ints, int]:
    """Return a number for each row's combination of `columns`, and how many there are."""
    numbers, count = np.zeros(rows, np.int64), 1
    for column in columns:
        if count * column.distinct >= 2**62:
            numbers, count = np.unique(numbers, return_inverse=True)[1], rows
        numbers, count = numbers * column.distinct + column.codes, count * column.distinct
    return numbers, 1 + int(np.count_nonzero(np.diff(np.sort(numbers))))
