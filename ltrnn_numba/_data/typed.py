"""A column of a frame, whose cells have a type."""

import datetime as dt
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, Literal

import numpy as np

from .._types import Bools, Floats, Ints
from .columns import SAMPLE, Column
from .dates import is_datelike, spell_duration, without_midnight
from .keys import KeyOrder, clean

Type = Literal["number", "binary", "time", "duration", "text", "category", "other"]
Factorised = tuple[Ints, Sequence[Any]]
"""The place of each cell among a column's distinct labels, or -1 at a null; and those labels."""


def seconds_of(labels: Sequence[Any]) -> tuple[Type, Floats, Floats] | None:
    """Return Python's dates, times or durations as seconds: elapsed, and as the clocks showed."""
    if all(isinstance(label, dt.time) for label in labels):
        labels = [dt.datetime.combine(dt.date.min, x, None) - dt.datetime.min for x in labels]
    if all(isinstance(label, dt.timedelta) for label in labels):
        seconds = np.array([label.total_seconds() for label in labels])
        return "duration", seconds, seconds
    if all(isinstance(label, dt.date) for label in labels):
        naive = [x.replace(tzinfo=None) if isinstance(x, dt.datetime) else x for x in labels]
        local = np.array(naive, "M8[us]").astype(np.int64) / 1e6
        offsets = (getattr(x, "tzinfo", None) and x.utcoffset().total_seconds() for x in labels)
        return "time", local - [offset or 0.0 for offset in offsets], local
    if all(hasattr(label, "calendar") for label in labels):  # cftime's, of any calendar.
        seconds = np.array([(label - labels[0]).total_seconds() for label in labels])
        return "duration", seconds, seconds
    return None


class TypedColumn(Column):
    """The column that a frame calls `label`, at `place`, with cells of a `type`.

    Numbers have their `values`, and times their seconds, with NaN at the gaps. Dates also have the
    `local` seconds that the clocks showed. Ordered categories have the order of their `levels`.
    """

    def __init__(
        self,
        label: Any,
        place: int,
        type: Type,
        factorise: Callable[[], Factorised],
        values: Floats | None = None,
        local: Floats | None = None,
        levels: Sequence[Any] | None = None,
    ) -> None:
        parts = label if isinstance(label, tuple) else () if label is None else [label]
        super().__init__(" ".join(map(str, parts)), place, (), lambda row: f"row {row}")
        self._label, self.type, self._factorise = label, type, factorise
        self.values, self._local, self.levels = values, local, levels

    def __len__(self) -> int:
        return len(self.factorised[0] if self.values is None else self.values)

    @property
    def name(self) -> str:
        """See `Column`. The levels of an index have places below 0."""
        return self.heading or ("the index" if self.place == -1 else f"index level {self.place}")

    @property
    def label(self) -> Any:
        """See `Column`."""
        return self._label

    @property
    def numeric(self) -> bool:
        """Whether its type is one of numbers."""
        return self.type in ("number", "binary")

    @cached_property
    def factorised(self) -> Factorised:
        """Its distinct labels, each in its own type."""
        return self._factorise()

    @cached_property
    def nulls(self) -> Bools:
        """Which cells are null."""
        return self.factorised[0] < 0 if self.values is None else np.isnan(self.values)

    def hide(self, rows: Bools) -> None:
        """Make gaps of some `rows`, before anything else is asked of the column."""
        if self.values is not None:
            self.values = np.where(rows, np.nan, self.values)
        vars(self)["nulls"] = self.nulls | rows

    @cached_property
    def _used(self) -> tuple[Ints, Ints]:
        """The labels that some cell has, with -1 for a null, and each cell's place among those."""
        return np.unique(np.where(self.nulls, -1, self.factorised[0]), return_inverse=True)

    @property
    def codes(self) -> Ints:
        """See `Column`."""
        return self._used[1]

    @property
    def distinct(self) -> int:
        """See `Column`."""
        return len(self._used[0])

    def _spelt(self, rows: Ints) -> list[str]:
        if self.values is None:
            codes, labels = self.factorised
            cells = [clean(str(labels[code])) for code in codes[rows].tolist() if code >= 0]
            return cells or [""] * len(rows)
        values = (self.values if self._local is None else self._local)[rows]
        if self.type == "time":
            stamps = np.datetime_as_string(np.rint(values * 1e3).astype("M8[ms]")).tolist()
            return without_midnight([x.replace("T", " ").removesuffix(".000") for x in stamps])
        if self.type == "duration":
            return [spell_duration(round(x * 1e6) * 1000) for x in values.tolist()]
        return [repr(x).removesuffix(".0") for x in values.tolist()]

    @cached_property
    def coded(self) -> tuple[Ints, list[str]]:
        """See `Column`."""
        rows = np.unique(self.codes, return_index=True)[1]
        return self.codes, [""] * self.empty + self._spelt(rows[self.empty :])

    @cached_property
    def _sample_rows(self) -> Ints:
        rows = np.arange(0, len(self), 1 + len(self) // SAMPLE)
        return (
            rows[~self.nulls[rows]]
            if not self.nulls[rows].all()
            else np.flatnonzero(~self.nulls)[:SAMPLE]
        )

    @cached_property
    def sample(self) -> list[str]:
        """See `Column`."""
        return [cell for cell in self._spelt(self._sample_rows) if cell not in self.words]

    @cached_property
    def content(self) -> str:
        """See `Column`. Text that spells whole numbers counts as labels, unless most differ."""
        if self.nulls.all():
            return "empty"
        if self.type != "text":
            contents = {"time": "date", "duration": "date", "category": "text"}
            return contents.get(self.type, "number")
        content, cells = super().content, (cell for cell in self.coded[1] if cell)
        if content == "number":
            varied = self.empty and 2 * self.distinct > np.count_nonzero(~self.nulls)
            # A stray word among measurements is an error, but only if there is a gap to fill.
            usable = (
                self._spells_a_gap and self.fractional
                if self.has_text
                else self.fractional or varied
            )
            return content if usable else "text"
        return "date" if content == "date" and all(map(is_datelike, cells)) else "text"

    @property
    def _spells_a_gap(self) -> bool:
        return any(map(self._is_gap, self.coded[1]))

    @cached_property
    def empty(self) -> bool:
        """See `Column`."""
        return bool(self.nulls.any())

    @cached_property
    def gappy(self) -> bool:
        """See `Column`."""
        return (
            self._spells_a_gap if self.values is None and self.content == "number" else self.empty
        )

    @cached_property
    def fractional(self) -> bool:
        """See `Column`."""
        if self.values is None:
            return super().fractional
        return self.numeric and bool(
            (self.values[self._sample_rows] != np.rint(self.values[self._sample_rows])).any()
        )

    def numbers(self, point: str | None, commas: bool = False) -> tuple[Floats, str | None]:
        """See `Column`."""
        if self.values is None:
            return self._numbers_by_spelling(point, commas)
        return self.values, None

    def take_as_classes(self) -> None:
        """See `Column`. Only a null is a gap, and each class keeps its type."""
        labels = self.factorised[1]
        used = (labels[code] for code in self._used[0].tolist() if code >= 0)
        self.classes = sorted((x for x in used if str(x) not in self.words), key=str)
        vars(self).update(content="number", gappy=True, fractional=False)

    def class_numbers(self) -> Floats:
        """See `Column`."""
        places, (codes, labels) = {x: k for k, x in enumerate(self.classes)}, self.factorised
        numbers = np.array([*(places.get(label, np.nan) for label in labels), np.nan])
        return np.where(self.nulls, np.nan, numbers[codes])

    def order(self, point: str | None = None, as_text: bool = False) -> KeyOrder:
        """See `Column`."""
        codes, labels = self.factorised
        if self.levels is not None:
            places = {level: k for k, level in enumerate(self.levels)}
            used, ranks = np.unique(
                np.array([places[x] for x in labels])[codes], return_inverse=True
            )
            return KeyOrder(ranks, [self.levels[k] for k in used.tolist()], None)
        if self.values is None:
            return super().order(point, as_text)
        # Whole numbers of over 53 bits, and nanoseconds, may share a float.
        firsts = np.unique(self.codes, return_index=True)[1]
        firsts = firsts[np.argsort(self.values[firsts], kind="stable")]
        coordinates, ranks = self.values[firsts], np.argsort(self.codes[firsts])[self.codes]
        exact = bool((np.diff(coordinates) > 0).all() and np.abs(coordinates).max() < 1e150)
        if self.numeric and 1900e2 < coordinates[0] <= coordinates[-1] < 2100e10 and exact:
            return super().order(point)  # They may be dates like 20240131.
        shown = _Picked(labels, codes[firsts])
        return KeyOrder(ranks, shown, coordinates if exact else None, exact and not self.numeric)

    def local_times(self) -> Floats | None:
        """See `Column`."""
        if self.values is None or self.numeric:
            return super().local_times()
        return self.values if self._local is None else self._local


class _Picked(Sequence[Any]):
    """Some `labels`, at these `places`, looked up lazily: a time stamp is slow to build."""

    def __init__(self, labels: Sequence[Any], places: Ints) -> None:
        self._labels, self._places = labels, places

    def __len__(self) -> int:
        return len(self._places)

    def __getitem__(self, at: Any) -> Any:
        return self._labels[int(self._places[at])]
