"""Missing-value marks (sentinels): those that the user names, and customary ones like -9999."""

import math
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._base.packing import HUGE
from .._types import Bools, Floats
from .hints import Hints

_CUSTOMARY = {
    sign * (10.0**k - less) for k in range(2, 9) for less in (0.01, 0.1, 1) for sign in (-1, 1)
}
_CUSTOMARY |= {-200.0, -6999.0, -7777.0, -7999.0, -8888.0, -32767.0, -32768.0, 32767.0, 65535.0}
# Powers of ten, NetCDF's default fill, and the largest floats of some formats.
_HUGE_MANTISSAS = ("1.00", "9.99", "9.97", "3.40", "1.70", "1.80")
# A mark is at least this many ranges of the readings away from them; or the second figure, if it
# occurs once. A bearing of 999 is 1.8 ranges beyond 360.
_FAR, _FAR_IF_ALONE = 1.5, 5.0
# Numbers below this, like 99, are also common readings. They must recur, among enough other values.
_SMALL, _FEWEST_IF_SMALL = 999, 5
# A warning names any other repeated extreme that is this many ranges away; or the second figure, if
# it is customary.
_SUSPECT, _SUSPECT_IF_CUSTOMARY = 5.0, 0.5
# A mark lies among the readings if this share of them is on each side of it.
_AMONG = 0.01
_MOST_MARKS = 4


def is_customary(mark: float) -> bool:
    """Return whether `mark` is a number like -9999, which files often put in their gaps."""
    return HUGE < abs(mark) < math.inf or float(f"{mark:.7g}") in _CUSTOMARY


class Extremes(NamedTuple):
    """The `counts` of the customary numbers at the ends of some values, and the rest's range."""

    counts: Counter[float]
    low: float
    high: float
    others: int

    @classmethod
    def of(cls, values: Any) -> "Extremes":
        """Return those of the known `values`, (n,)."""
        counts = Counter[float]()
        for extreme in (np.min, np.max):
            for _ in range(_MOST_MARKS):
                if not len(values) or not is_customary(float(end := extreme(values))):
                    break
                counts[float(end)] = int(np.count_nonzero(values == end))
                values = values[values != end]
        if not len(values):
            return cls(counts, math.inf, -math.inf, 0)
        return cls(counts, float(values.min()), float(values.max()), len(values))

    @classmethod
    def of_chunks(cls, chunks: Iterable["Extremes"]) -> "Extremes":
        """Return those of an array, given those of its `chunks`."""
        counts, lows, highs, others = zip(*chunks, strict=True)
        return cls(sum(counts, Counter()), min(lows), max(highs), sum(others))

    @classmethod
    def of_readings(cls, values: Floats) -> "Extremes":
        """Return those of `values`, (n,), none of which is a mark."""
        return cls(Counter(), float(values.min()), float(values.max()), len(values))

    def marks_among(self, new: Floats) -> list[float]:
        """Return the `new` values that are customary marks, judged by this range."""
        outside = np.unique(new[(new < self.low) | (new > self.high)]).tolist()
        return [value for value in outside if is_customary(value) and self._is_mark(value, 1)]

    def marks(self) -> list[float]:
        """Return the customary numbers that lie too far from the other values to be readings."""
        return [mark for mark, count in self.counts.items() if self._is_mark(mark, count)]

    def _is_mark(self, mark: float, count: int) -> bool:
        if not self.others:
            return -HUGE < mark <= -_SMALL
        if abs(mark) > HUGE:  # Readings may be as large, but then they all are.
            usual = count > 1 or f"{abs(mark):.2e}"[:4] in _HUGE_MANTISSAS
            return usual and abs(mark) > 1e6 * max(-self.low, self.high)
        distance, span = self.low - mark if mark < 0 else mark - self.high, self.high - self.low
        if (
            abs(mark) < _SMALL
            and min(count if mark > 0 else math.inf, self.others) < _FEWEST_IF_SMALL
        ):
            return False
        if mark < 0 <= self.low:
            return span > 0 or mark <= -_SMALL
        far = distance > max(abs(mark) / 2, (_FAR if count > 1 else _FAR_IF_ALONE) * span)
        return far and (span > 0 or mark < 0)


def equal_to(values: Any, marks: Sequence[float]) -> Bools:
    """Return which `values` equal one of the `marks`, in double or in single precision."""
    matches = np.zeros(np.shape(values), bool)
    with np.errstate(over="ignore"):
        for mark in marks:
            matches |= values == np.float64(mark)
            if np.isfinite(single := np.float32(mark)) and (mark % 1 or abs(mark) > HUGE):
                matches |= values == single
    return matches


def _marks_in_array(values: Any, known: Bools) -> list[float]:
    """Return the customary marks of an array. A matrix may be a table, with a range per column."""
    extremes = Extremes.of(values[known])
    marks = extremes.marks()
    if values.ndim == 2 and {*extremes.counts} - {*marks}:
        columns = (column[seen] for column, seen in zip(values.T, known.T, strict=True))
        in_columns = {mark for column in columns for mark in Extremes.of(column).marks()}
        marks += [x for x in extremes.counts if x in in_columns - {*marks} and abs(x) >= _SMALL]
    return marks


def marks_by_column(
    table: Floats, hints: Hints, skipped: Collection[int] = ()
) -> list[list[float]]:
    """Return the marks of each column of `table`, (rows, V). Those `skipped` hold classes."""
    if hints.missing is not None:
        return [hints.marks] * table.shape[1]
    extremes = [Extremes.of(column[~np.isnan(column)]) for column in table.T]
    mark_values = [[] if k in skipped else column.marks() for k, column in enumerate(extremes)]
    evident = {mark for marks in mark_values for mark in marks}
    # A column that holds nothing else has the marks of the others.
    return [
        marks if column.others else [*evident & {*column.counts}]
        for marks, column in zip(mark_values, extremes, strict=True)
    ]


def _spelt(number: float) -> str:
    return f"{number:.7g}" if abs(number) > HUGE or number % 1 else f"{number:.0f}"


def counted(counts: Mapping[float, int]) -> str:
    """Spell the `counts` of some marks for a summary: "30 cells of -9999"."""
    return " and ".join(
        f"{n:,} cell{'s' * (n > 1)} of {_spelt(x)}" for x, n in sorted(counts.items())
    )


def taken_as_gaps(counts: str, hints: Hints) -> str:
    """Return the note on the customary marks that were found, with these `counts`."""
    none = "missing_value=()" if hints.frame else "--missing-value none"
    return f"taken as gaps, being far from all other values: {counts}; {none} keeps them as data"


def customary_gaps(values: Any, known: Bools, hints: Hints) -> tuple[Bools, str, list[str]]:
    """Return the cells of an array that hold a customary mark, their count, and any notes.

    There are none if the user has named the marks. Other likely ones then only get a note.
    """
    if np.iscomplexobj(values):
        return np.zeros(values.shape, bool), "", []
    marks = _marks_in_array(values, known) if hints.missing is None else []
    if hints.missing is None and hints.ranges is not None:
        low, high, count = hints.ranges
        marks += Extremes(Counter(), low, high, int(count)).marks_among(values[known])
    gaps = known & equal_to(values, marks)
    counts = counted(Counter(values[gaps].tolist())) if marks else ""
    notes = [taken_as_gaps(counts, hints)] if marks else []
    readings = values[known & ~gaps] if marks else values[known]
    return gaps, counts, notes + suspects([readings], hints)


def _is_suspect(extreme: Any, values: Any) -> bool:
    """Return whether an `extreme` of `values`, (n,), recurs so far out that it may be a mark."""
    mark, count = float(extreme), int(np.count_nonzero(values == extreme))
    customary = is_customary(mark)
    if not 0 < abs(mark) < math.inf or count < (2 if customary else _FEWEST_IF_SMALL):
        return False
    if not len(rest := values[values != extreme]):
        return customary and abs(mark) < HUGE and count > _FEWEST_IF_SMALL
    low, high = float(rest.min()), float(rest.max())
    distance, span = max(low - mark, mark - high), high - low
    if customary:
        far = distance > max(_SUSPECT_IF_CUSTOMARY * span, abs(mark) / 4)
        return span > 0 and (far or mark < 0 <= low)
    # Among a few distinct codes, a far one is just another.
    return (
        distance > _SUSPECT * span and len(np.unique(rest[:: 1 + len(rest) // 1000])) > _MOST_MARKS
    )


def suspects(columns: Iterable[Any], hints: Hints) -> list[str]:
    """Return a note on any repeated extremes of some `columns` that may be marks too."""
    if hints.missing is not None and not hints.missing:
        return []
    candidates = sorted(
        {float(end) for x in columns if len(x) for end in (x.min(), x.max()) if _is_suspect(end, x)}
    )
    if not candidates:
        return []
    marks = [_spelt(mark) if abs(mark) > HUGE else f"{mark:.7g}" for mark in candidates]
    option = f"missing_value=[{', '.join(marks)}]"
    option = option if hints.frame else " ".join(f"--missing-value {mark}" for mark in marks)
    return [
        f"taken as data, though repeated and far from the other values: {', '.join(marks)}; "
        f"if a gap is meant, pass {option}"
    ]


def marks_among_readings(table: Floats, names: Sequence[str], marks: Sequence[float]) -> list[str]:
    """Describe each column in which one of the user's `marks` could well be a reading."""
    notes = []
    for name, column in zip(names, table.T if marks and len(names) > 1 else (), strict=False):
        rest = column[~np.isin(column, marks) & ~np.isnan(column)]
        for mark in marks:
            if (count := np.count_nonzero(column == mark)) and len(rest):
                if np.mean(rest < mark) > _AMONG < np.mean(rest > mark):
                    notes.append(
                        f"{mark:.10g} lies among the values of {name}, where {count:,} cells "
                        "hold it and are taken as gaps"
                    )
    return notes if len(notes) < 6 else [*notes[:4], f"so it is in {len(notes) - 4} more columns"]
