"""Decide which columns of a table are keys, and which are values.

A long table has one column of values, and an axis for each key. A wide table has several, which
make one more axis.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._types import Floats
from .columns import Column, cell_numbers
from .dates import is_datelike
from .headings import KEY, POSITION, ROW_NUMBER, STAMP, VALUE, YEAR, ZONE, heading_matches, words
from .hints import Hints
from .numbers import is_number

# Keys identify the rows if this share of them is distinct: a clock that is put back repeats an
# hour.
_UNIQUE_SHARE = 0.9
# With fewer rows, any pattern can arise by chance.
_FEW = 8
# A long table has at most this many columns of numbers; or the second figure, if it has empty
# values.
_MOST_KEYS, _MOST_KEYS_BESIDE_GAPS = 200, 12
# Seconds since 1970, for the years 1980 to 2100.
_EPOCH = 3e8, 4.2e9


class TableLayout(NamedTuple):
    """The columns that are `keys`, and those that are `values`, in the file's order."""

    keys: list[Column]
    values: list[Column]


def find_layout(columns: list[Column], hints: Hints, notes: list[str]) -> TableLayout:
    """Return the layout, in which the user may have named the keys, the values or both."""
    levels = [column for column in columns if column.is_index]
    if (
        hints.keys is None
        and sum(len(column.parts) for column in levels) > 1
        and are_unique(levels)
    ):
        return _checked(
            TableLayout(levels, [column for column in columns if is_numeric(column)]), hints
        )
    try:
        if hints.keys is None and hints.values is None:
            return _guess(
                [column for column in columns if not _is_remark(column, columns)] or columns, notes
            )
    except ValueError as error:
        if not hints.frame:
            raise ValueError(f"{error}; {hints.advice}") from None
        # A frame with no evident keys is a table of independent rows.
        return _checked(
            TableLayout([], [column for column in columns if is_numeric(column)]), hints, columns
        )
    keys = _named(columns, hints.keys or (), hints.option("keys"), hints.frame)
    values = _named(columns, hints.values or (), hints.option("values"), hints.frame)
    if both := [column.name for column in keys if column in values]:
        raise ValueError(f"{both[0]!r} is named in both --keys and --values")
    rest = [column for column in columns if column not in keys + values]
    if hints.values is None:
        return _checked(TableLayout(keys, [column for column in rest if is_numeric(column)]), hints)
    if hints.keys is None:
        rest = [
            column
            for column in rest
            if not _is_remark(column, columns) and not _is_measure(column, rest)
        ]
        keys = _keys_among(rest)
    return _checked(TableLayout(keys, values), hints)


def _checked(layout: TableLayout, hints: Hints, columns: Sequence[Column] = ()) -> TableLayout:
    if layout.values:
        return layout
    if hints.frame:
        column = f": its column {columns[-1].label!r} holds neither" if columns else ""
        raise TypeError(f"array has no numbers or classes to fill besides its keys{column}")
    raise ValueError(f"it has no column of numbers besides its keys; {hints.advice}")


def _named(columns: list[Column], names: Sequence[Any], option: str, frame: bool) -> list[Column]:
    """Return the columns with these `names`. Those of a file may be in any case, or numbers."""
    selected: list[Column] = []
    for name in names:
        matches = [column for column in columns if column.label == name]
        if not frame:
            matches = matches or [
                column for column in columns if column.name.lower() == name.lower()
            ]
            matches = matches or [column for column in columns if str(column.place + 1) == name]
        if len(matches) != 1:
            listed = ", ".join(column.name for column in columns[:20])
            cause = "several columns" + "; give its number" * (not frame)
            raise ValueError(
                f"{option} names {name!r}, which is {cause if matches else f'none of {listed}'}"
            )
        selected += [column for column in matches if column not in selected]
    return selected


def is_numeric(column: Column) -> bool:
    """Return whether `column` could hold values."""
    return column.content in ("number", "empty") and not column.is_index


def _is_remark(column: Column, columns: list[Column]) -> bool:
    """Return whether `column` holds occasional text, or a time zone."""
    if heading_matches(column, ZONE) and any(column.content == "date" for column in columns):
        return True
    if column.content == "empty":
        return words(column.heading) in ("note", "notes", "comment", "comments", "remarks", "flag")
    if column.content != "text" or not column.empty or column is columns[0]:
        return False
    return bool(np.mean(column.codes == column.coded[1].index("")) > 0.2)


def is_monotonic(column: Column) -> bool:
    """Return whether the numbers of `column` only rise, or only fall."""
    steps = np.diff(column.rough())
    return bool(len(steps) and ((steps > 0).all() or (steps < 0).all()))


def _is_stepped(column: Column) -> bool:
    """Return whether the numbers of `column` are multiples of 1/8, and so set and not measured."""
    numbers = column.rough()
    return len(numbers) >= _FEW // 2 and not np.any(numbers % 0.125)


def _is_measure(column: Column, columns: list[Column]) -> bool:
    """Return whether `column` is evidently no key: it has gaps, or fractions that seldom recur."""
    if not is_numeric(column) or (heading_matches(column, KEY) and not column.fractional):
        return False
    if column.gappy or not column.fractional:
        return column.gappy
    if column.distinct <= (len(column) / 2 if len(column) >= _FEW else len(column) - 1):
        return False
    leads = column is columns[0] and is_monotonic(column)
    return not (leads or heading_matches(column, KEY) or _is_stepped(column))


def _is_stamp(column: Column) -> bool:
    if column.content != "number" or column.fractional or heading_matches(column, STAMP):
        return heading_matches(column, STAMP)
    return are_timestamps(column.rough())


def are_timestamps(numbers: Floats) -> bool:
    """Return whether `numbers` could be seconds or milliseconds since 1970."""
    within = (np.nanmin(numbers, initial=np.inf), np.nanmax(numbers, initial=0))
    return any(_EPOCH[0] * unit < within[0] <= within[1] < _EPOCH[1] * unit for unit in (1, 1000))


def are_unique(keys: Sequence[Column]) -> bool:
    """Return whether `keys` identify nearly all the rows."""
    if not keys or math.prod(column.distinct for column in keys) < _UNIQUE_SHARE * len(keys[0]):
        return False
    return cell_numbers(keys, len(keys[0]))[1] >= _UNIQUE_SHARE * len(keys[0])


def _is_grid(keys: Sequence[Column]) -> bool:
    """Return whether the rows cover most combinations of several `keys`, once each."""
    sizes, rows = [column.distinct for column in keys], len(keys[0]) if keys else 0
    return (
        bool(keys) and 2 * max(sizes) <= rows and math.prod(sizes) < 2 * rows and are_unique(keys)
    )


def _keys_among(columns: list[Column]) -> list[Column]:
    """Return the fewest `columns` that identify the rows: times first, then text, then codes."""
    rank = {"date": 0, "text": 1}
    tried = sorted(
        columns, key=lambda column: rank.get(column.content, 3 - heading_matches(column, KEY))
    )
    tried = tried[:_MOST_KEYS]
    count = next((k for k in range(1, len(tried)) if are_unique(tried[:k])), len(tried))
    keys = tried[:count]
    # A few repeats may mean that one more key is needed.
    if keys and (distinct_rows := cell_numbers(keys, len(keys[0]))[1]) < len(keys[0]):
        labels = (
            column
            for column in tried[count:]
            if not is_numeric(column) or heading_matches(column, KEY)
        )
        keys += [
            column
            for column in labels
            if cell_numbers([*keys, column], len(column))[1] > distinct_rows
        ][:1]
    for spare_key in keys[-2::-1] if are_unique(keys) else ():
        rest = [other for other in keys if other is not spare_key]
        if cell_numbers(rest, len(spare_key))[1] == cell_numbers(keys, len(spare_key))[1]:
            keys = rest
    return [column for column in columns if column in keys]


def _may_number_rows(column: Column) -> bool:
    plain = column.content != "date" and not column.fractional
    return heading_matches(column, ROW_NUMBER) and plain and column.distinct == len(column)


def _guess(columns: list[Column], notes: list[str]) -> TableLayout:
    first, *rest = columns
    if len(rest) > 1 and _may_number_rows(first):
        layout = _layout(rest) if any(map(is_numeric, rest)) else TableLayout([], [])
        sure = not first.heading or _is_grid(layout.keys) or not any(map(is_numeric, layout.keys))
        if (
            len(layout.keys) == 1
            and is_numeric(layout.keys[0])
            and not heading_matches(layout.keys[0], KEY)
        ):
            # Row numbers start at 0 or 1, unlike years.
            sure &= first.content != "number" or first.rough().min(initial=2) < 2
        if layout.keys and (are_unique(layout.keys) or len(layout.values) == 1) and sure:
            if not first.heading and not first.is_index:
                notes.append("the first column has no heading, so it is taken for row numbers")
            return layout
    return _layout(columns)


def _layout(columns: list[Column]) -> TableLayout:
    numeric = [column for column in columns if is_numeric(column)]
    if not numeric or (
        columns[-1] not in numeric and all(heading_matches(column, KEY) for column in numeric)
    ):
        last = columns[-1]
        word = next((k for k, spelling in enumerate(last.coded[1]) if spelling), 0)
        raise ValueError(
            f"{last.locate_code(word)}: the value {last.coded[1][word][:40]!r} is not a "
            f"number, and no other column looks like values"
        )
    value = numeric[0] if len(numeric) == 1 else None
    if 1 < len(numeric) <= (_MOST_KEYS_BESIDE_GAPS if numeric[-1].gappy else _MOST_KEYS):
        value = _only_value(columns, numeric)
    if value is not None:
        return TableLayout(_long_keys(columns, value), [value])
    keys = _wide_keys(columns)
    values = [column for column in numeric if column not in keys]
    timed = [column for column in values if is_headed_by_a_time(column)]
    numbered = sum(is_number(column.name) for column in {*values} - {*timed})  # As wavelengths are.
    # The other columns describe the rows.
    if len(timed) > 2 and 2 * len(timed) > len(values) and not numbered:
        return TableLayout(keys, timed)
    return TableLayout(keys, [column for column in values if not _is_label(column)] or values)


def is_headed_by_a_time(column: Column) -> bool:
    """Return whether the heading of `column` is a year or a date."""
    heading = column.heading or ""
    return bool(YEAR.fullmatch(words(heading).lstrip("xy"))) or is_datelike(heading)


def _is_label(column: Column) -> bool:
    """Return whether a numeric column that is no key only describes its rows, like an id."""
    fixed = heading_matches(column, POSITION) and 3 * column.distinct <= len(column)
    return (fixed or (heading_matches(column, KEY) and not column.fractional)) and not column.gappy


def _only_value(columns: list[Column], numeric: list[Column]) -> Column | None:
    """Return the one column of values among several `numeric` ones, or None if there are more."""
    *others, last = numeric
    before = columns[: columns.index(last)]
    if _is_grid(before):
        return last
    timed = any(column.content == "date" and are_unique([column]) for column in before)
    if heading_matches(last, VALUE) and not timed and not any(column.empty for column in others):
        return last
    measures = [column for column in others if _is_measure(column, columns)]
    if len(measures) > 1:
        return None
    value = _value_before(columns, measures or others) or last
    if value is last and measures:
        return None
    keys = _keys_among([column for column in columns if column is not value])
    spare = [column for column in others if column not in (*keys, value) and not _is_label(column)]
    return None if spare and _is_evident(keys, spare) else value


def _value_before(columns: list[Column], candidates: list[Column]) -> Column | None:
    """Return one of `candidates` as the values, if the last numbers are a key or a timestamp."""
    last = [column for column in columns if is_numeric(column)][-1]
    stamp = _is_stamp(last)
    if not stamp and not heading_matches(last, KEY) and len(candidates) > 1:
        candidates = [column for column in candidates if heading_matches(column, VALUE)]
    for value in [column for column in candidates if not heading_matches(column, KEY)][::-1][:3]:
        rest = [column for column in columns if column is not value]
        named = all(heading_matches(column, KEY) or not is_numeric(column) for column in rest)
        if (
            stamp
            and len(rest) > 2
            and are_unique([column for column in rest if column is not last])
        ):
            if (
                _is_measure(value, columns)
                or 2 * value.distinct < last.distinct
                or heading_matches(last, STAMP)
            ):
                return value
        if _is_measure(last, columns):
            return None
        sure = _is_measure(value, columns) or heading_matches(value, VALUE)
        if (named and sure and are_unique(rest)) or (
            _is_grid(rest) and (sure or heading_matches(last, KEY))
        ):
            return value
        if _is_grid(rest) and len(last) >= 2 * _FEW:
            raise ValueError(f"either {value.name!r} or {last.name!r} may hold its values")
    return None


def _is_evident(keys: list[Column], spare: list[Column]) -> bool:
    """Return whether `keys` alone identify the rows, beyond chance, so that `spare` are values."""
    if not are_unique(keys):
        return False
    rows = len(keys[0])
    repeats = rows - cell_numbers(keys, rows)[1]
    if repeats and all(3 * column.distinct <= rows for column in spare):
        if cell_numbers([*keys, *spare], rows)[1] == rows < 100 * repeats:
            return False
    if all(column.content == "date" for column in keys) and (len(keys) == 1 or _is_grid(keys)):
        return True
    if rows < _FEW or (spare[0].heading is None and not any(column.fractional for column in spare)):
        return False
    if len(keys) > 1:
        cells = math.prod(column.distinct for column in keys)
        # That many pairs would repeat by chance.
        return rows**2 / (2 * cells) > _FEW * (1 + repeats)
    steps = np.diff(keys[0].rough()) if is_numeric(keys[0]) else np.zeros(1)
    return heading_matches(keys[0], STAMP) or bool(
        len(steps) and np.mean(steps == np.median(steps)) > _UNIQUE_SHARE
    )


def _long_keys(columns: list[Column], value: Column) -> list[Column]:
    at = columns.index(value)
    keys = columns[:at]
    for column in columns[at + 1 :]:
        distinct_rows = cell_numbers(keys, len(column))[1]
        named = heading_matches(column, KEY) and not _is_stamp(column)
        if not column.empty and (
            named or distinct_rows < cell_numbers([*keys, column], len(column))[1]
        ):
            keys += [] if _is_stamp(column) and are_unique(keys) else [column]
    for column in keys[::-1] if len(keys) > 2 else ():
        if len(keys) > 2 and any(
            _is_attribute_of(column, other) for other in keys if other is not column
        ):
            keys.remove(column)
    return keys


def _is_attribute_of(column: Column, key: Column) -> bool:
    """Return whether `column` is determined by `key`: its other name, its group or its position."""
    alike = (
        column.distinct == key.distinct
        or heading_matches(column, POSITION)
        or column.content == "text"
    )
    if not alike or column.distinct < 2 or 3 * key.distinct > len(key):
        return False
    return cell_numbers([key, column], len(key))[1] == key.distinct


def _wide_keys(columns: list[Column]) -> list[Column]:
    """Return the keys of a wide table, or none if its rows are known only by their order."""
    candidates = [column for column in columns if not _is_measure(column, columns)]
    labels = [
        column for column in candidates if not is_numeric(column) or heading_matches(column, KEY)
    ]
    if are_unique(keys := _keys_among(labels)):
        return keys
    first = columns[0]
    if first in candidates and (
        (heading_matches(first, ROW_NUMBER) and are_unique([first])) or is_monotonic(first)
    ):
        return [first]
    if _is_grid(keys := _keys_among(candidates)):
        return keys
    return [column for column in labels if column.content == "date"][:1] if len(labels) == 1 else []
