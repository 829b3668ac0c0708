"""One column of a table, and what its cells show it to be."""

import itertools
import re
from collections import defaultdict
from collections.abc import Sequence, Set
from functools import cached_property

import numpy as np

from ..._base.dates import is_datelike
from ..._types import Floats, Ints
from .keys import clean
from .numbers import LineOf, is_missing, is_number, is_quantity, parse_numbers

_SAMPLE = 200
_FRACTION = re.compile(r"[.,]\d*[1-9]")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}(,\d{3})+")


def kind_of(cells: Sequence[str]) -> str:
    """Say what most of `cells` that have a value are: "number", "date", "text" or "empty"."""
    cells = [cell for cell in cells if not is_missing(cell)]
    if not cells:
        return "empty"
    others = [cell for cell in cells if not is_number(cell)]
    if 2 * sum(map(is_datelike, others)) > len(cells):
        return "date"
    words = [cell for cell in others if not is_quantity(cell)]
    # However often it stands there, a lone word among many numbers is a mark for their absence.
    marked = len({*words}) == 1 and len({*cells} - {*others}) > 2
    return "number" if marked or 2 * len(words) <= len(cells) else "text"


class Column:
    """The `cells` under `heading`, at `place` among the file's columns, counted from 0.

    The heading is None if the table has no header. The user's `words` stand for no value.
    """

    def __init__(
        self,
        heading: str | None,
        place: int,
        cells: Sequence[str],
        line_of: LineOf,
        words: Set[str] = frozenset(),
    ) -> None:
        self.heading, self.place, self.cells, self.line_of = heading, place, cells, line_of
        self.words = words
        self.parts: list[Column] = [self]  # The file's own columns that make it up.
        self.noted: list[str] = []  # The numbers with a footnote, once they are read.
        self.classes: list[str] = []  # The texts that its numbers stand for, if it holds those.

    def _is_gap(self, cell: str) -> bool:
        return is_missing(cell) or cell.strip() in self.words

    def __len__(self) -> int:
        return len(self.cells)

    @property
    def name(self) -> str:
        """The heading, or else the column's number."""
        return self.heading or f"column {self.place + 1}"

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

    def line_of_code(self, code: int) -> int:
        """Return the first line with this spelling."""
        return self.line_of(int(np.argmax(self.coded[0] == code)))

    @cached_property
    def sample(self) -> list[str]:
        """Some cells that have a value, from all over the column."""
        for cells in (self.cells[:: 1 + len(self) // _SAMPLE], self.cells):
            if found := [*itertools.islice(itertools.filterfalse(self._is_gap, cells), _SAMPLE)]:
                return found
        return []

    @cached_property
    def kind(self) -> str:
        """See `kind_of`."""
        return kind_of(self.sample)

    @cached_property
    def empty(self) -> bool:
        """Whether a cell has nothing in it."""
        return "" in self.coded[1]

    @cached_property
    def gappy(self) -> bool:
        """Whether a cell has no value."""
        cells = self.coded[1] if "coded" in vars(self) else self.cells
        return any(
            self._is_gap(own) for own in cells if self.words or not own[-1:].isdigit() or "#" in own
        )

    @cached_property
    def fractional(self) -> bool:
        """Whether there are numbers that are not whole."""
        return any(_FRACTION.search(own) and not _GROUPED.fullmatch(own) for own in self.sample)

    def take_as_classes(self) -> None:
        """Have a column of text count as values: each text's place among its `classes`."""
        self.classes = sorted({own for own in self.coded[1] if not self._is_gap(own)})
        vars(self).update(kind="number", gappy=True, fractional=False)

    def class_numbers(self) -> Floats:
        """Return those values."""
        places = {own: k for k, own in enumerate(self.classes)}
        return np.array([places.get(own, np.nan) for own in self.coded[1]])[self.coded[0]]

    def rough(self) -> Floats:
        """Return the numbers, or none at all if some cannot be read."""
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
        return parse_numbers(cells, self.line_of, point, commas, self.noted)

    def _numbers_by_spelling(self, point: str | None, commas: bool) -> tuple[Floats, str | None]:
        codes, spellings = self.coded
        spellings = ["" if own in self.words else own for own in spellings]
        values, own_point = parse_numbers(spellings, self.line_of_code, point, commas, self.noted)
        return values[codes], own_point


def joined(
    columns: Sequence[Column], form: str, spellings: Sequence[list[str]] | None = None
) -> Column:
    """Return one column with the cells of `columns`, or their `spellings`, put into `form`."""
    spellings = spellings or [own.coded[1] for own in columns]
    cells = (np.array(x, object)[own.coded[0]] for own, x in zip(columns, spellings, strict=True))
    heading = " ".join(own.name for own in columns)
    whole = Column(heading, columns[0].place, [*map(form.format, *cells)], columns[0].line_of)
    whole.parts = [part for own in columns for part in own.parts]
    return whole


def cell_numbers(columns: Sequence[Column], rows: int) -> tuple[Ints, int]:
    """Return a number for each row's combination of `columns`, and how many there are."""
    numbers, count = np.zeros(rows, np.int64), 1
    for column in columns:
        if count * column.distinct >= 2**62:
            numbers, count = np.unique(numbers, return_inverse=True)[1], rows
        numbers, count = numbers * column.distinct + column.coded[0], count * column.distinct
    return numbers, 1 + int(np.count_nonzero(np.diff(np.sort(numbers))))
